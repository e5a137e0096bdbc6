"""shared, pooled and fixed."""

import numpy as np
import pytest
from scipy import optimize

import jaxcr as cr

APPLIANCES = cr.datasets.appliances()
RNG = np.random.default_rng(0)
TIME, CAUSE = 300 * RNG.weibull(1.6, 90), RNG.choice(["a", "b", "censored"], 90)
GROUP = RNG.choice(["I", "II"], 90)
GROUPED = cr.Data(TIME, CAUSE, group=GROUP)


def common_shape(cells):
    """The shape of Weibull cells (group, cause) that have their own scales, from its profile equation."""

    def score(shape):
        total = 0.0
        for group, cause in cells:
            time, own = TIME[group == GROUP], CAUSE[group == GROUP] == cause
            total += (1 / shape + np.log(time[own]) - np.average(np.log(time), weights=time**shape)).sum()
        return total

    return optimize.brentq(score, 0.1, 10)


@pytest.mark.parametrize(
    ("options", "classes"),
    [
        ({}, ["Ia", "Ib", "IIa", "IIb"]),
        ({"shared": ["shape"]}, ["Ia Ib", "IIa IIb"]),
        ({"pooled": {"shape": ["b"]}}, ["Ia", "IIa", "Ib IIb"]),
        ({"shared": ["shape"], "pooled": ["shape"]}, ["Ia Ib IIa IIb"]),
    ],
)
def test_tied_shapes(options, classes):
    fit = cr.fit(GROUPED, cr.Model("weibull_rate", **options))
    assert fit.n_params == 4 + len(classes) == len(fit.cov)
    for members in classes:
        cells = [(member[:-1], member[-1]) for member in members.split()]
        shape = common_shape(cells)
        for group, cause in cells:
            rate = (CAUSE[group == GROUP] == cause).sum() / (TIME[group == GROUP] ** shape).sum()
            assert fit.group(group).params[cause] == pytest.approx({"shape": shape, "rate": rate}, rel=1e-7)


def test_pooling_everything_is_ignoring_the_groups():
    pooled = cr.fit(GROUPED, cr.Model("weibull", pooled=["shape", "scale"]))
    plain = cr.fit(cr.Data(TIME, CAUSE), "weibull")
    assert pooled.loglik == pytest.approx(plain.loglik, abs=1e-9)
    np.testing.assert_allclose(pooled.cov, plain.cov, rtol=1e-5, atol=1e-12)


def test_fixed_values_give_the_nested_family():
    fixed = cr.fit(APPLIANCES, cr.Model("exp_weibull", fixed={"power": 1}))
    assert (fixed.n_params, fixed.params["other"]["power"], fixed.se["other"]["power"]) == (4, 1, 0)
    assert fixed.loglik == pytest.approx(-336.387276, abs=1e-6)
    rayleigh = cr.fit(APPLIANCES, cr.Model("weibull_rate", fixed={"mode9": {"shape": 2}}))
    assert rayleigh.loglik == pytest.approx(-336.861786, abs=1e-6)


def test_a_fixed_scale_is_in_the_users_unit():
    fit = cr.fit(APPLIANCES, cr.Model("weibull", fixed={"mode9": {"scale": 4966.22918}}))
    assert fit.loglik == pytest.approx(-336.387276, abs=1e-6)
    assert fit.params["mode9"]["shape"] == pytest.approx(1.74743953, rel=1e-5)


def test_everything_fixed():
    fit = cr.fit(APPLIANCES, cr.Model("exponential", fixed={"rate": 2e-4}))
    assert (fit.status, fit.n_params) == ("converged", 0)
    assert fit.loglik == pytest.approx(36 * np.log(2e-4) + 3 * np.log(2) - 4e-4 * APPLIANCES.time.sum())


def test_a_constraint_that_depends_on_the_unit_warns():
    model = cr.Model("weibull_rate", shared=["rate"])
    with pytest.warns(cr.FitWarning, match="unit of time"):
        fit, lik = cr.fit(APPLIANCES, model), cr.likelihood(APPLIANCES, model)
    best = optimize.minimize(lambda x: -lik.loglik(x), [0, -8, 0], method="Nelder-Mead", tol=1e-9)
    assert fit.loglik == pytest.approx(-best.fun, abs=1e-7)


def test_a_shared_shape_survives_an_absent_cause():
    with pytest.warns(cr.FitWarning, match="absent_cause"):
        data = cr.Data(
            TIME[GROUP == "I"], np.where(CAUSE == "a", "a", "censored")[GROUP == "I"], causes=["a", "b"]
        )
        fit = cr.fit(data, cr.Model("weibull_rate", shared=["shape"]))
    assert fit.params["b"] == pytest.approx({"shape": common_shape([("I", "a")]), "rate": 0.0})


@pytest.mark.parametrize(
    ("family", "options", "message"),
    [
        ("weibul", {}, "Did you mean 'weibull'"),
        ("weibull", {"shared": ["rate"]}, "Unknown parameter 'rate'"),
        ("weibull", {"fixed": {"shape": -1}}, "strictly between"),
        (
            "weibull",
            {"shared": ["shape"], "fixed": {"mode9": {"shape": 1}, "other": {"shape": 2}}},
            "two different",
        ),
        ("weibull", {"fixed": {"wear": {"shape": 1}}}, "Unknown cause 'wear'"),
        ({"mode9": "weibull"}, {}, "no family for 'other'"),
    ],
)
def test_mistakes_are_named(family, options, message):
    with pytest.raises(cr.InputError, match=message):
        cr.fit(APPLIANCES, cr.Model(family, **options))
