"""The plain likelihood against NumPy, the fast derivatives against the plain likelihood, and cr.likelihood."""

import re
import runpy
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from benchmark_modules import scipy_reference
from scipy import stats

import jaxcr as cr
from jaxcr._data.preparation import prepare
from jaxcr._families.builtin import FAMILIES
from jaxcr._likelihood.frames import Frame
from jaxcr._likelihood.likelihood import LogLikelihood
from jaxcr._likelihood.objective import Arithmetic, Sample
from jaxcr._likelihood.row_blocks import ROW_BLOCK
from jaxcr._model.structure import with_fixed
from jaxcr._numerics import sums

pytestmark = pytest.mark.core

ROOT = Path(__file__).parents[2]


def random_data(labels, rows=24, groups=1, late=True):
    rng = np.random.default_rng(0)
    time = rng.uniform(0.1, 2, rows)
    return cr.Data(
        time,
        np.resize([*labels, "censored"], rows),
        count=rng.integers(0, 4, rows),
        entry=time * rng.uniform(-1, 1, rows).clip(0) if late else None,
        group=rng.integers(groups, size=rows) if groups > 1 else None,
    )


def test_all_families_at_once_against_numpy():
    families = dict(zip("abcdefghij", scipy_reference.FAMILIES, strict=True))
    data = random_data([*families, "?", "a|f", "c|g|i"], rows=60)
    reference = scipy_reference.Reference(families, data.time, data.cause, count=data.count, entry=data.entry)
    lik = cr.likelihood(data, cr.Model(families))
    for x in np.random.default_rng(1).normal(0, 0.5, (10, len(lik.names))):
        assert lik.loglik(x) == pytest.approx(reference.loglik(x), rel=1e-12)


@pytest.mark.parametrize("family", scipy_reference.FAMILIES)
def test_the_manuals_conversion_to_scipy(family):
    page = (ROOT / "docs" / "models.md").read_text(encoding="utf-8")
    names, call = re.search(rf"^\| `{family}` \| (.*?) \|.*`(.*)` \|$", page, re.MULTILINE).groups()
    values, time = dict(zip(FAMILIES[family].params, (1.7, 0.6, 2.3), strict=False)), np.array([0.2, 1.1])
    assert names == ", ".join(values)
    cumulative = scipy_reference.FAMILIES[family][0](time, **values)[1]
    np.testing.assert_allclose(-eval(f"stats.{call}", {"stats": stats}, values).logsf(time), cumulative)


MIXED = cr.Model(
    {"a": "weibull", "b": "lognormal", "c": "weibull", "d": "gompertz"}, shared=["shape"], pooled=["sigma"]
)
PATHS = {
    "unrolled": (cr.Model({"a": "loglogistic", "b": "gompertz"}), random_data("ab?"), True),
    "power laws": (
        cr.Model({"a": "weibull", "b": "rayleigh", "c": "weibull_rate"}),
        random_data([*"abc?", "a|c"], late=False),
        True,
    ),
    "power laws, late and tied": (
        cr.Model({"a": "weibull", "b": "exponential", "c": "weibull"}, shared=["shape"]),
        random_data("abc?", groups=2),
        True,
    ),
    "unmasked": (cr.Model("weibull", fixed={"a": {"shape": 2}}), random_data("ab"), False),
    "stacked": (MIXED, random_data([*"abcd?", "b|c"], groups=2, late=False), True),
    "stacked, unmasked": (cr.Model("weibull"), random_data("abcd", late=False), False),
    "blocks": (cr.Model("weibull"), random_data("ab?", rows=2 * ROW_BLOCK, late=False), True),
}


@pytest.mark.parametrize(
    ("path", "counted"), [*((path, True) for path in PATHS), ("unrolled", False), ("power laws", False)]
)
def test_the_fast_derivatives_equal_jax_hessian(path, counted):
    model, data, masked = PATHS[path]
    layout, rows = prepare(data, model)
    rows = rows if counted else rows._replace(count=None)
    structure, everything = layout.structure, (1 << len(layout.causes)) - 1

    @jax.jit
    def both(x, rows, active):
        sample = Sample.of(structure, rows, active)

        def table(x):
            return with_fixed(x[:, None], jnp.asarray(layout.fixed))

        def plain(x):
            return LogLikelihood().value(sample, table(x))[0]

        expansion, offset = LogLikelihood().for_solver(
            sample, Frame(jnp.zeros(1), {}, {}), Arithmetic(masked)
        )
        value, *quick = expansion(table(x))
        return [own[..., 0] for own in (value + offset, *quick)], (
            plain(x),
            jax.grad(plain)(x),
            -jax.hessian(plain)(x),
        )

    x = np.random.default_rng(2).normal(0, 0.4, structure.n_free)
    for active in (everything, everything - 1):
        with jax.enable_x64(True):
            found = jax.device_get(both(x, rows, np.full((1, structure.n_groups), active, np.int8)))
        for quick, plain in zip(*found, strict=True):
            assert np.isfinite(plain).all()
            np.testing.assert_allclose(quick, plain, rtol=1e-10, atol=1e-10)


@pytest.mark.parametrize("factor", [2**0.5 * 0.9999, 2**-0.5 * 1.0001, 1e-300, 1e300, 0.0])
def test_one_log_serves_the_longest_product(factor):
    with jax.enable_x64(True):
        factors = jnp.full(sums.MAX_FACTORS, factor)
        (found,) = sums.sum_each_with_logs([jnp.ones_like(factors)], factors)
        assert float(found) == pytest.approx(float((1 + jnp.log(factors)).sum()), rel=1e-12)


@pytest.fixture(scope="module")
def fitted():
    data, model = cr.datasets.appliances(), cr.Model("weibull_rate", shared=["shape"])
    fit, lik = cr.fit(data, model), cr.likelihood(data, model)
    return fit, lik, lik.pack(fit.params)


def test_the_pure_functions_agree_with_the_fit(fitted):
    fit, lik, x = fitted
    assert lik.names == ("shape", "mode9.rate", "other.rate") == tuple(fit.cov.index)
    assert lik.loglik(x) == pytest.approx(fit.loglik, abs=1e-9)
    np.testing.assert_allclose(lik.score(x), 0, atol=1e-8)
    np.testing.assert_allclose(
        np.linalg.inv(lik.information(x)) * np.outer(np.exp(x), np.exp(x)), fit.cov, rtol=1e-5
    )
    assert lik.unpack(x)["other"] == pytest.approx(fit.params["other"])
    assert lik.log_jacobian(x) == pytest.approx(x.sum())


def test_the_pure_functions_under_jit_grad_and_vmap(fitted):
    _, lik, x = fitted
    points = x + np.random.default_rng(0).normal(0, 0.1, (3, 3))
    expected = [lik.score(point) for point in points]
    with jax.enable_x64(True):
        round_trip = jax.grad(lambda x: lik.loglik(lik.pack(lik.unpack(x))))
        np.testing.assert_allclose(jax.jit(jax.vmap(round_trip))(points), expected, rtol=1e-10)


def test_the_optax_example_reaches_the_maximum(monkeypatch, capsys):
    monkeypatch.setattr("jaxcr.use_cores", jax.device_count)
    runpy.run_path(str(ROOT / "examples" / "optax_loop.py"), run_name="__main__")
    assert capsys.readouterr().out.count("-336.3873, shapes: mode9 1.7474, other 0.6168") == 2


def test_the_pure_functions_refuse_misuse(fitted):
    fit, lik, x = fitted
    with pytest.raises(cr.InputError, match="jax_enable_x64"):
        jax.jit(lik.loglik)(x)
    with pytest.raises(cr.InputError, match="3 values"):
        lik.loglik(x[:2])
    with pytest.raises(cr.InputError, match="ties it"):
        lik.pack(fit.params | {"other": {"shape": 2.0, "rate": 1.0}})
