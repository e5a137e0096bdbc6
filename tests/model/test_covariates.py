"""Regressions and stress steps, against closed forms and likelihoods written out in SciPy."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import jaxcr as cr

RNG = np.random.default_rng(5)
X, MAKER = RNG.uniform(1, 3, 60), RNG.choice(["A", "B"], 60)
LIVES = np.stack([RNG.weibull(2, 60) * np.exp(0.5 * X), RNG.weibull(1, 60) * 4 * (1 + (MAKER == "B"))])
TIME = np.minimum(LIVES.min(axis=0), 3.5)
CAUSE = np.where(
    TIME == 3.5, "censored", np.where(RNG.random(60) < 0.2, "?", np.array(["a", "b"])[LIVES.argmin(axis=0)])
)
MODEL = cr.Model("weibull", life={"a": "x"}, hazard={"b": "maker"})


def sample(x=X, time=TIME):
    return cr.Data(time, CAUSE, covariates={"x": x, "maker": MAKER})


def laws(p, x, maker):
    a, b = p["a"], p["b"]
    return (
        stats.weibull_min(a["shape"], scale=a["scale"] * np.exp(a["life:x"] * x)),
        stats.weibull_min(
            b["shape"], scale=b["scale"] * np.exp(-b["hazard:maker[B]"] * (maker == "B") / b["shape"])
        ),
    )


def loglik(v):
    a, b = laws(
        {
            "a": {"shape": np.exp(v[0]), "scale": np.exp(v[1]), "life:x": v[2]},
            "b": {"shape": np.exp(v[3]), "scale": np.exp(v[4]), "hazard:maker[B]": v[5]},
        },
        X,
        MAKER,
    )
    first, second = a.pdf(TIME) * b.sf(TIME), b.pdf(TIME) * a.sf(TIME)
    kinds = [CAUSE == "a", CAUSE == "b", CAUSE == "?"]
    return np.log(np.select(kinds, [first, second, first + second], a.sf(TIME) * b.sf(TIME))).sum()


@pytest.fixture(scope="module")
def fit():
    return cr.fit(sample(), MODEL)


def test_a_masked_regression_is_scipys(fit):
    best = optimize.minimize(lambda v: -loglik(v), np.zeros(6))
    assert fit.converged and fit.loglik == pytest.approx(-best.fun, abs=1e-7)
    row = fit.summary().set_index("parameter").loc["life:x"]
    assert (row.estimate, row.ratio) == pytest.approx((best.x[2], np.exp(best.x[2])), rel=1e-4)
    for limit in (lambda found: (found.lower, found.upper))(
        fit.interval(cr.parameter("a", "life:x"), method="profile")
    ):
        held = optimize.minimize(lambda v, limit=limit: -loglik(np.insert(v, 2, limit)), np.delete(best.x, 2))
        assert 2 * (held.fun - best.fun) == pytest.approx(stats.chi2.ppf(0.95, 1), abs=1e-3)


def test_targets_take_their_conditions(fit):
    conditions = pd.DataFrame({"x": [0.5, 2.0], "maker": ["B", "A"]})
    for row, life in zip(
        conditions.to_dict("records"), fit.predict(conditions, cr.quantile(0.1))["estimate"], strict=True
    ):
        a, b = laws(fit.params, **row)
        assert a.sf(life) * b.sf(life) == pytest.approx(0.9, rel=1e-9)
    factor = fit.estimate(cr.acceleration_factor({"x": 3}, {"x": 1}, cause="a"))
    assert factor == pytest.approx(np.exp(2 * fit.params["a"]["life:x"]), rel=1e-8)
    assert "outside" in str(fit.interval(cr.quantile(0.1, given={"x": 0.5, "maker": "A"})))
    assert "outside" not in str(fit.interval(cr.quantile(0.1, given={"x": 2, "maker": "A"})))


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (None, "'x'"),
        ({"x": 1}, "'maker'"),
        ({"x": 1, "maker": "Z"}, "'Z'"),
        ({"x": np.nan, "maker": "A"}, "'x'"),
    ],
)
def test_a_missing_or_unseen_condition_is_named(fit, given, message):
    with pytest.raises(cr.InputError, match=message):
        fit.estimate(cr.quantile(0.1, given=given))


@pytest.mark.parametrize(
    ("factor", "shift", "unit"), [(1e6, 0, 1), (1e-7, 0, 1e5), (1, 300, 1), (-50, 2019, 1e-4)]
)
def test_rescaling_or_shifting_a_term_changes_no_prediction(fit, factor, shift, unit):
    other = cr.fit(sample(X * factor + shift, TIME * unit), MODEL)
    expected = fit.interval(cr.quantile(0.1, given={"x": 0.5, "maker": "A"}))
    found = other.interval(cr.quantile(0.1, given={"x": 0.5 * factor + shift, "maker": "A"}))
    assert (found.lower / unit, found.upper / unit) == pytest.approx(
        (expected.lower, expected.upper), rel=1e-5
    )


def test_a_step_with_exponential_lives_has_its_closed_form():
    time, steps = np.array([0.4, 1.1, 2.0, 2.2, 2.5, 2.9, 3.0]), {"stress": cr.Steps(at=[2], values=[0, 1])}
    data = cr.Data(time, ["a"] * 6 + ["censored"], covariates=steps)
    before, after = 3 / np.minimum(time, 2).sum(), 3 / np.maximum(time - 2, 0).sum()
    found = cr.fit(data, cr.Model("exponential", life="stress")).params["a"]
    assert (found["rate"], found["life:stress"]) == pytest.approx((before, np.log(before / after)), rel=1e-7)


@pytest.mark.parametrize("role", ["life", "hazard"])
def test_simulated_steps_follow_their_law(role):
    model, truth = cr.Model("weibull", **{role: "s"}), {"a": {"shape": 2, "scale": 3, f"{role}:s": 0.7}}
    steps = {"s": cr.Steps(at=[1, 2], values=[0, -1, 1])}
    time = cr.simulate(model, truth, n=4000, covariates=steps, replicates=1, seed=1)[0].time

    def cdf(t):
        ends, pace = np.clip(t[:, None], [0, 1, 2], [1, 2, np.inf]), np.exp(0.7 * np.array([0, -1, 1]))
        if role == "life":
            return -np.expm1(-((((ends - [0, 1, 2]) / pace).sum(axis=1) / 3) ** 2))
        return -np.expm1(-((ends**2 - [0, 1, 4]) * pace).sum(axis=1) / 9)

    assert stats.kstest(time, cdf).pvalue > 0.01


def test_what_needs_alike_units_refuses_by_name(fit):
    for call in (
        lambda: cr.ks_test(fit),
        lambda: cr.fit(sample(), MODEL, method="em"),
        lambda: cr.fit(sample(), MODEL, estimator=cr.MPS()),
        lambda: fit.interval(cr.parameter("a", "scale"), method="inversion"),
        lambda: fit.interval(cr.parameter("a", "scale"), method="weibayes", side="lower"),
    ):
        with pytest.raises(cr.InputError, match="covariates"):
            call()
