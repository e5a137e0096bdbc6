"""A formula names columns, numbers and four transforms. It may come from a file, so nothing else is ever run."""

import builtins

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxcr as cr
from jaxcr._model.regressions.formulas import TRANSFORMS, parse_formula, value_of

PIECES = """x z `a b` log sqrt inverse arrhenius exp eval __import__ open os.system lambda for in if ( ) ( ) [ ] { }
    + - * / ** : ~ | ^ @ , ; . = ! $ # \\ ' " ` 1 0 2.5 1e999 ² \uff58"""
ARITHMETIC = st.recursive(
    st.sampled_from(["x", "z", "2", "0.5", "1e1"]),
    lambda inner: st.one_of(
        st.tuples(inner, st.sampled_from("+-*/"), inner).map(" ".join),
        inner.map("({})".format),
        inner.map("-{}".format),
    ),
    max_leaves=6,
)


def is_plain(expression):
    if isinstance(expression, tuple):
        return expression[0] in (*TRANSFORMS, *"+-*/") and all(map(is_plain, expression[1:]))
    return type(expression) in (str, float)


def coefficients(formula, **covariates):
    data = cr.Data([1.0, 2, 3], ["a"] * 3, covariates=covariates)
    return [
        name.removeprefix("a.life:")
        for name in cr.likelihood(data, cr.Model("exponential", life=formula)).names[1:]
    ]


@settings(max_examples=1500)
@given(
    st.lists(st.sampled_from([*PIECES.split(), " ", "\n", "\x00"]), max_size=9).map("".join)
    | st.text(max_size=20)
)
def test_any_text_is_refused_or_becomes_plain_data(text):
    try:
        products = parse_formula(text, "life")
    except cr.InputError as error:
        assert "life" in str(error) and min(str(error)) >= " "
    else:
        assert all(is_plain(factor.expression) for product in products for factor in product)


@pytest.mark.parametrize(
    "text",
    [
        "print(1)", "__import__('os')", "log(print(x))", "x.sum()", "I(x**2)", "{x + 1}", "C(x)", "np.log(x)", "x[0]",
        "y ~ x", "x - 1", "0 + x", "log(2)", "log(x, 2)", "", "(" * 900 + "x" + ")" * 900, "log(" + "-" * 900 + "x)",
        "x + " * 600 + "x", "*".join("abcdefghijklmnopqrstuvw"), 3,
    ],
    ids=lambda text: str(text)[:20],
)  # fmt: skip
def test_what_is_no_formula_is_refused_and_not_run(text, monkeypatch):
    calls = []
    monkeypatch.setattr(builtins, "print", calls.append)
    with pytest.raises(cr.InputError, match="formula"):
        cr.Model("weibull", life=text)
    assert not calls


@settings(max_examples=200)
@given(ARITHMETIC)
def test_arithmetic_has_pythons_precedence(text):
    columns = {"x": np.float64(1.7), "z": np.float64(-0.31)}
    ((factor,),) = parse_formula(f"inverse(x + {text})", "life")
    with np.errstate(all="ignore"):
        try:
            expected = 1 / eval(f"x + {text}", {}, columns)
        except ZeroDivisionError:
            return
        np.testing.assert_allclose(value_of(factor.expression, columns, np), expected, rtol=1e-14)


@pytest.mark.parametrize(
    ("formula", "names"),
    [
        ("x * maker", ["x", "maker[B]", "maker[C]", "x:maker[B]", "x:maker[C]"]),
        ("x:maker", ["x:maker[A]", "x:maker[B]", "x:maker[C]"]),
        ("1 + log( x ) + log(x) + `on time`", ["log(x)", "on time"]),
        ("arrhenius(('on time' - 32) / 1.8)", ["arrhenius((`on time` - 32) / 1.8)"]),
    ],
)
def test_the_names_of_coefficients(formula, names):
    assert coefficients(formula, x=[1, 2, 4], maker=list("CAB"), **{"on time": [3, 1, 2]}) == names


@pytest.mark.parametrize(
    ("formula", "column", "message"),
    [
        ("x", [1, np.nan, 3], r"(?i)row.* 1\b"),
        ("x", ["A", None, "B"], r"(?i)row.* 1\b"),
        ("log(x)", [1, 2, 0], r"(?i)row.* 2\b"),
        ("log(x)", [1, "high", 3], "high"),
        ("arrhenius(x)", [20, -273.15, 40], "absolute zero"),
        ("volts", [1, 2, 3], "volts"),
    ],
)
def test_a_faulty_covariate_is_named(formula, column, message):
    with pytest.raises(cr.InputError, match=message):
        coefficients(formula, x=column)
