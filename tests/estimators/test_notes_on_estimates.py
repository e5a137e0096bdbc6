"""Notes on estimates that are true maxima and still need care."""

import numpy as np
import pytest
from jax.scipy.stats import norm
from scipy import stats

import jaxcr as cr

TIME = stats.expon.ppf((np.arange(22) + 0.5) / 22)


@pytest.mark.parametrize("last", [["?", "?"], ["b", "b"], ["b", "?"]])
def test_a_maximum_on_the_last_two_failures_has_a_note(last):
    data = cr.Data([*TIME, 4.0, 4.02], ["a"] * 22 + last, causes=["a", "b"])
    with pytest.warns(cr.FitWarning) as caught:
        fit = cr.fit(data, "weibull")
    assert fit.status == "converged" and fit.params["b"]["shape"] > 100
    assert any("'b' rests on the last few failures" in str(own.message) for own in caught)


def test_one_earlier_failure_takes_the_note_away():
    fit = cr.fit(cr.Data([*TIME, 4.0, 4.02, 0.7], ["a"] * 22 + ["b"] * 3), "weibull")
    assert not fit.notes


@pytest.mark.slow
def test_mass_below_zero_is_judged_under_each_units_own_conditions():
    options = {"bounds": {"mu": (None, None)}, "typical": {"mu": 1, "sd": 0.1}}
    normal = cr.Family("normal", params=["mu", "sd"], cdf=lambda t, mu, sd: norm.cdf(t, mu, sd), **options)
    model, spread = cr.Model(normal, effects={"mu": "load"}), np.array([-1.0, -0.5, 0.0, 0.5, 1.0])

    def fitted(means):
        time = np.concatenate([mean + spread for mean in means])
        return cr.fit(cr.Data(time, ["a"] * 10, covariates={"load": np.repeat([10.0, 11.0], 5)}), model)

    with pytest.warns(
        cr.FitWarning, match=f"up to {stats.norm.cdf(0, 1.2, spread.std()):.2%} of its mass below 0"
    ):
        fitted([6.0, 1.2])
    assert not fitted([6.0, 9.0]).notes  # though the mean at a load of 0 is far below 0
