"""Failures between inspections, against quadrature and the multinomial law."""

import numpy as np
import pytest
from scipy import integrate, optimize, stats

import jaxcr as cr

NAN = np.nan
ROWS = {
    "time": [1.0, 1, 2, 2, 3, 1.4, 2.6, 3, 2.5],
    "after": [0, 0, 1, 1, 2, NAN, 2.6, NAN, 0.5],
    "cause": ["a", "b", "a", "?", "b", "a", "b", "censored", "a"],
    "count": [2, 5, 6, 3, 2, 1, 1, 7, 2],
    "entry": [0, 0, 0, 0, 0.5, 0, 0, 1, 0.5],
}
RATES = {"a": {"rate": 0.2}, "b": {"rate": 0.3}}


def loglik(params):
    def survival(t):
        return np.exp(-sum((t / own["scale"]) ** own["shape"] for own in params.values()))

    def density(log_time, cause):
        t = np.exp(log_time)
        suspects = [own for name, own in params.items() if cause in (name, "?")]
        return survival(t) * sum(own["shape"] * (t / own["scale"]) ** own["shape"] for own in suspects)

    total = 0.0
    for time, after, cause, count, entry in zip(*ROWS.values(), strict=True):
        if cause == "censored":
            chance = survival(time)
        elif after < time:
            ends = np.log(after) if after else -np.inf, np.log(time)
            chance = integrate.quad(density, *ends, (cause,), epsabs=0, epsrel=1e-12, limit=200)[0]
        else:
            chance = density(np.log(time), cause) / time
        total += count * np.log(chance / survival(entry))
    return total


def weibulls(*values):
    return {"a": {"shape": values[0], "scale": values[1]}, "b": {"shape": values[2], "scale": values[3]}}


@pytest.fixture(scope="module")
def fit():
    return cr.fit(cr.Data(**ROWS), "weibull")


def test_rows_of_every_kind_give_scipys_maximum(fit):
    best = optimize.minimize(lambda v: -loglik(weibulls(*np.exp(v))), [0, 1, 0, 1])
    assert fit.converged and fit.loglik == pytest.approx(-best.fun, abs=1e-7)
    assert fit.params["b"] == pytest.approx(weibulls(*np.exp(best.x))["b"], rel=1e-4)


@pytest.mark.parametrize("values", [(0.1, 50, 8, 2.5), (25, 2.8, 0.3, 9), (1, 1e6, 3, 1e4), (2, 0.3, 1, 0.2)])
def test_the_integrals_hold_for_steep_flat_and_far_lives(values):
    function = cr.likelihood(cr.Data(**ROWS), "weibull")
    assert function.loglik(function.pack(weibulls(*values))) == pytest.approx(
        loglik(weibulls(*values)), rel=1e-8
    )


def test_hours_change_nothing(fit):
    scaled = {name: np.multiply(ROWS[name], 8760) for name in ("time", "after", "entry")}
    found = cr.fit(cr.Data(**ROWS | scaled), "weibull")
    assert found.loglik == pytest.approx(fit.loglik - 2 * np.log(8760), abs=1e-8)


def test_one_inspection_cannot_fix_a_shape():
    data = cr.Data([2.0] * 3, ["a", "b", "censored"], after=[0, 0, NAN], count=[5, 7, 9])
    with pytest.warns(cr.FitWarning):
        assert not cr.fit(data, "weibull").converged


@pytest.mark.parametrize(
    ("scheme", "expected"),
    [
        (cr.Inspection([1, 3]), lambda s: {(1, 0): 1 - s(1), (3, 1): s(1) - s(3), (3, None): s(3)}),
        (
            cr.Inspection([1, 3], removals=[10]),
            lambda s: {(1, None): 0.1, (3, None): (s(1) - 0.1) * s(2), (3, 1): (s(1) - 0.1) * (1 - s(2))},
        ),
        (
            cr.Inspection([1, 3], once=True),
            lambda s: {(1, 0): (1 - s(1)) / 2, (3, 0): (1 - s(3)) / 2, (1, None): s(1) / 2},
        ),
    ],
    ids=["periodic", "removals", "once"],
)
def test_simulated_counts_have_their_means(scheme, expected):
    batch = cr.simulate("exponential", RATES, n=100, censoring=scheme, replicates=300)
    time, after, cause, count = (
        np.concatenate([getattr(data, name) for data in batch])
        for name in ("time", "after", "cause", "count")
    )
    assert count.sum() == 30_000
    for (end, start), share in expected(stats.expon(scale=2).sf).items():
        rows = (time == end) & (cause == "censored" if start is None else (after == start) & (cause == "a"))
        assert count[rows].sum() / 30_000 == pytest.approx(share * (1 if start is None else 0.4), abs=0.008)


def test_the_expected_information_is_the_multinomials():
    times, truth = np.array([1.0, 2, 4]), {"a": {"rate": 0.4}}
    data = cr.simulate("exponential", truth, n=80, censoring=cr.Inspection(times), replicates=1)[0]
    fit = cr.fit(data, "exponential")
    rate, ends = fit.params["a"]["rate"], np.array([0, *times, 1e3])
    chances, slopes = -np.diff(np.exp(-rate * ends)), np.diff(ends * np.exp(-rate * ends))
    found = fit.interval(cr.parameter("a", "rate"), information="expected", scale="plain")
    assert found.upper - rate == pytest.approx(
        stats.norm.ppf(0.975) / np.sqrt(80 * (slopes**2 / chances).sum()), rel=1e-6
    )


def test_what_needs_exact_times_refuses_by_name(fit):
    for call in (
        lambda: cr.ks_test(fit),
        lambda: cr.fit(fit.data, "weibull", method="em"),
        lambda: cr.fit(cr.Data(**ROWS | {"entry": None}), "weibull", estimator=cr.MPS()),
    ):
        with pytest.raises(cr.InputError, match="inspection"):
            call()


@pytest.mark.parametrize("after", [[0, 3], [0, -1]])
def test_an_impossible_interval_is_refused_with_its_row(after):
    with pytest.raises(cr.InputError, match=r"(?i)row.* 1\b"):
        cr.Data([1.0, 2], ["a", "a"], after=after, entry=[0, 0.5])


def test_a_unit_that_entered_late_did_not_fail_before_that(fit):
    found = cr.fit(cr.Data(**ROWS | {"after": [*ROWS["after"][:-1], 0]}), "weibull")
    assert found.loglik == pytest.approx(fit.loglik, abs=1e-10)
