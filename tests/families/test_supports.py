"""Lives that start late, end early or never end."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, optimize, stats

import jaxcr as cr

pytestmark = pytest.mark.slow

PARETO = cr.Family(
    "pareto",
    params=["alpha", "least"],
    survival=lambda t, alpha, least: (least / t) ** alpha,
    support=lambda alpha, least: (least, jnp.inf),
)
CURE = cr.Family(
    "cure", params=["level", "rate"], survival=lambda t, level, rate: jnp.exp(level * jnp.expm1(-rate * t)),
    defective=True,
)  # fmt: skip


def complete(time):
    return cr.Data(time, ["a"] * len(time))


def test_a_pareto_threshold_is_the_first_failure_and_has_no_standard_error():
    time = stats.pareto.rvs(2.5, scale=700, size=25, random_state=0)
    with pytest.warns(cr.FitWarning, match="boundary"):
        fit = cr.fit(complete(time), PARETO)
    alpha = 1 / np.log(time / time.min()).mean()
    assert (fit.status, fit.converged) == ("boundary", False)
    assert fit.params["a"] == pytest.approx({"alpha": alpha, "least": time.min()}, rel=1e-9)
    assert fit.se["a"] == pytest.approx({"alpha": alpha / 5, "least": np.nan}, nan_ok=True, rel=1e-5)
    assert fit.estimate(cr.mean_life()) == pytest.approx(alpha * time.min() / (alpha - 1), rel=1e-6)
    assert fit.estimate(cr.survival(time.min() / 2)) == 1


def test_a_failure_outside_the_support_makes_the_likelihood_minus_infinity():
    lik = cr.likelihood(complete([2.0, 3, 4]), PARETO)
    assert lik.loglik(lik.pack({"a": {"alpha": 1, "least": 2.5}})) == -np.inf
    assert lik.loglik(lik.pack({"a": {"alpha": 1, "least": 1}})) == pytest.approx(-2 * np.log(24))


def test_fits_on_a_boundary_are_usable_in_a_study_and_survive_saving(tmp_path):
    result = cr.study(PARETO, {"a": {"alpha": 3, "least": 100}}, n=25, replicates=400, targets={})
    table = result.table.set_index("target")
    assert table["usable"].tolist() == [400, 400]
    exact = [3 * 25 / 23, 100 * 75 / 74]
    assert (np.abs(table["mean"] - exact) < 4 * table["mean_mcse"]).all()
    result.save(tmp_path / "result")
    assert set(cr.Study.load(tmp_path / "result").estimates()["status"]) == {"boundary"}


def test_a_bounded_life():
    family = cr.Family("power", params=["a"], cdf=lambda t, a: t**a, support=(0, 1))
    time = cr.simulate(family, {"a": {"a": 3}}, n=500).time[0]
    assert stats.kstest(time, stats.powerlaw(3).cdf).pvalue > 0.01
    fit, exact = cr.fit(complete(time), family), -1 / np.log(time).mean()
    assert fit.params["a"]["a"] == pytest.approx(exact)
    assert fit.estimate(cr.mean_life()) == pytest.approx(exact / (exact + 1), rel=1e-6)
    with pytest.raises(cr.InputError, match=r"outside the support \(0, 1\)"):
        cr.fit(complete([0.5, 1.5]), family)


def test_weibull3_finds_the_interior_maximum():
    time = stats.weibull_min.rvs(2.5, 3000, 2000, size=80, random_state=2)
    best = optimize.minimize(
        lambda x: -stats.weibull_min.logpdf(time, x[0], x[2], x[1]).sum(), [2.5, 2000, 3000],
        method="Nelder-Mead", options={"xatol": 1e-7, "fatol": 1e-11, "maxfev": 5000},
    )  # fmt: skip
    fit = cr.fit(complete(time), "weibull3")
    assert (fit.status, fit.loglik) == ("converged", pytest.approx(-best.fun, abs=1e-7))
    assert list(fit.params["a"].values()) == pytest.approx(best.x, rel=1e-4)


def test_weibull3_with_its_threshold_at_zero_is_the_weibull():
    data = complete(stats.gumbel_l.ppf((np.arange(80) + 0.5) / 80, 900, 100))
    with pytest.warns(cr.FitWarning, match="boundary"):
        fit = cr.fit(data, "weibull3")
    assert fit.params["a"] == pytest.approx(cr.fit(data, "weibull").params["a"] | {"threshold": 0}, rel=1e-6)


def test_the_spike_of_weibull3_is_never_the_estimate():
    with pytest.warns(cr.FitWarning, match="threshold"):
        fit = cr.fit(complete(stats.weibull_min.ppf((np.arange(80) + 0.5) / 80, 0.6, 50, 300)), "weibull3")
    assert fit.status == "no_maximum" and np.isnan([fit.loglik, *fit.params["a"].values()]).all()


def test_units_that_never_fail():
    truth = {"a": {"level": 0.7, "rate": 2e-3}, "b": {"level": 0.4, "rate": 1e-3}}
    with pytest.raises(cr.InputError, match="never fail"):
        cr.simulate(CURE, truth, n=50)
    fit = cr.fit(cr.simulate(CURE, truth, n=400, censoring=cr.TypeI(5000), masking=0.1)[0], CURE)
    (level, rate), (other_level, other_rate) = (own.values() for own in fit.params.values())

    def density(t):
        return (
            level
            * rate
            * np.exp(-rate * t + level * np.expm1(-rate * t) + other_level * np.expm1(-other_rate * t))
        )

    risks = [fit.estimate(cr.relative_risk(cause)) for cause in "ab"]
    assert risks[0] == pytest.approx(integrate.quad(density, 0, 4e4, limit=200)[0], rel=1e-6)
    assert sum(risks) == pytest.approx(-np.expm1(-level - other_level), rel=1e-6)
    assert fit.estimate(cr.mean_life()) == fit.estimate(cr.quantile(0.95)) == np.inf


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"survival": lambda t, a: 0.5 + 0.5 * jnp.exp(-a * t)}, "defective=True"),
        ({"cdf": lambda t, a: t**a, "support": (1, 0)}, "lower < upper"),
        ({"cdf": lambda t, a: t**a, "support": "unit"}, "must be a pair"),
        ({"cdf": lambda t, a: t**a, "survival": lambda t, a: 1 - t**a}, "only one"),
    ],
)
def test_refusals_name_the_cure(options, message):
    with pytest.raises(cr.InputError, match=message):
        cr.Family("bad", params=["a"], **options)
