"""What must hold of limits and forecasts, however awkward the fit."""

import jax.numpy as jnp
import numpy as np
import pytest

import jaxcr as cr

pytestmark = pytest.mark.filterwarnings("ignore::jaxcr.FitWarning")

FLAWED = cr.Family(
    "flawed",
    params=["share"],
    cdf=lambda t, share: -share * jnp.expm1(-t / 5),
    bounds={"share": (0, 1)},
    defective=True,
)
# Each has two groups, and a cause "b" that is absent from one or both. Beside it: how the lives of "a" are drawn.
MODELS = {
    "known shapes": (
        cr.Model({"a": "rayleigh", "b": "exponential"}),
        lambda rng, n: 9 * rng.weibull(2, n),
    ),
    "threshold": (
        cr.Model({"a": "weibull3", "b": "exponential"}, fixed={"a": {"shape": 3}}),
        lambda rng, n: 3 + 6 * rng.weibull(3, n),
    ),
    "defective": (
        cr.Model({"a": FLAWED, "b": "exponential"}),
        lambda rng, n: np.where(np.arange(n) % 2, rng.exponential(5, n), np.inf),
    ),
}
CASES = [pytest.param(name, marks=pytest.mark.slow) for name in MODELS]
END, SIZE = 12.0, 24


def fitted(name, seed):
    (model, draw), rng = MODELS[name], np.random.default_rng(seed)
    group = np.repeat(["x", "y"], SIZE)
    of_a, of_b = draw(rng, 2 * SIZE), rng.exponential(40, 2 * SIZE)
    of_b[(group == "y") | (seed % 2 == 0)] = np.inf
    if seed % 3 == 2:  # a group with no failure at all
        of_a[group == "y"] = np.inf
    time = np.minimum(np.minimum(of_a, of_b), END)
    cause = np.select([time == of_a, time == of_b], ["a", "b"], "censored")
    return cr.fit(cr.Data(time, cause, group=group, causes=["a", "b"]), model), rng


@pytest.mark.parametrize("name", CASES)
def test_an_estimate_is_within_its_limits_and_a_higher_level_widens_them(name):
    for seed in (1, 2):
        fit, rng = fitted(name, seed)
        for group in fit.groups:
            options = {"group": group, "age": rng.uniform(0.1, 2)}
            times = options["age"] + np.array([0, 0.3, 2, 9])
            for target in (
                *(cr.survival(times, without=without, **options) for without in (None, "a", "b")),
                *(cr.quantile([0.02, 0.2], cause=cause, **options) for cause in "ab"),
            ):
                narrow, wide = (fit.interval(target, level=level) for level in (0.8, 0.97))
                estimate = np.where(np.isnan(narrow.estimate), np.inf, narrow.estimate)
                ordered = np.array([wide.lower, narrow.lower, estimate, narrow.upper, wide.upper])
                assert (ordered[:-1] <= ordered[1:] * (1 + 1e-6)).all(), (seed, target, ordered)
                if repr(target).startswith("survival"):  # no failure in the last stretch is ever certain
                    assert narrow.lower[-1] < 1


@pytest.mark.parametrize("name", CASES)
def test_a_relative_risk_is_the_incidence_at_a_far_time(name):
    for seed in range(2):
        fit, rng = fitted(name, seed)
        for group in fit.groups:
            for cause in fit.causes:
                options = {"group": group, "age": rng.uniform(0.1, 4)}
                risk, far = cr.relative_risk(cause, **options), cr.incidence(cause, 1e7, **options)
                assert fit.estimate(risk) == pytest.approx(fit.estimate(far), abs=1e-7)


@pytest.mark.parametrize("name", CASES)
def test_the_forecast_for_a_part_is_within_that_for_the_whole(name):
    for seed in (1, 2):
        fit, rng = fitted(name, seed)
        age, count = rng.uniform(0, 1, 8) ** 2 * 2 * END, rng.integers(1, 3000, 8)
        group = np.tile(fit.groups, 4)

        def forecast(chosen, level=0.9, fit=fit, age=age, count=count, group=group):
            running = cr.Data(
                age[chosen], ["censored"] * chosen.sum(), count=count[chosen], group=group[chosen]
            )
            return fit.forecast(0.5, running=running, level=level)[["lower", "expected", "upper"]].to_numpy()

        whole, wider = forecast(age >= 0), forecast(age >= 0, 0.98)
        assert (whole[1:] <= whole[0] + 1e-6).all()
        assert (whole[:, 0] <= whole[:, 1]).all() and (np.floor(whole[:, 1]) <= whole[:, 2]).all()
        assert (wider[:, 0] <= whole[:, 0]).all() and (whole[:, 2] <= wider[:, 2]).all()
        for part in (group == "x", group == "y", age > np.median(age), age < np.median(age)):
            assert (forecast(part) <= whole + 1e-6).all(), (seed, part)
