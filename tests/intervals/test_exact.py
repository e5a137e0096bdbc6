import math
import warnings

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

import jaxcr as cr
from jaxcr._intervals.inversion import inversion_limits
from jaxcr._targets.targets import resolve

TAILS = (0.025, 0.025)
SIZES = (10, 20, 30, 40, 50)
# Kundu and Basu (2000). Tables 1 and 2, by masked share: the bias as the second mean goes from 1.25 to 2.5.
BIASES = {
    0.1: [
        [0.1284, 0.1041, 0.0868, 0.0741, 0.0646, 0.0572],
        [0.0528, 0.0431, 0.0363, 0.0315, 0.0277, 0.0248],
        [0.0330, 0.0271, 0.0231, 0.0201, 0.0177, 0.0159],
        [0.0241, 0.0198, 0.0169, 0.0147, 0.0130, 0.0117],
        [0.0189, 0.0156, 0.0133, 0.0116, 0.0103, 0.0093],
    ],
    0.2: [
        [0.1469, 0.1207, 0.1011, 0.0867, 0.0756, 0.0669],
        [0.0610, 0.0495, 0.0417, 0.0360, 0.0317, 0.0284],
        [0.0377, 0.0309, 0.0263, 0.0228, 0.0202, 0.0181],
        [0.0273, 0.0225, 0.0192, 0.0167, 0.0148, 0.0133],
        [0.0214, 0.0177, 0.0151, 0.0132, 0.0117, 0.0105],
    ],
}
# Tables 3 and 4, by threshold: the chance of passing it as the first mean goes from 1 to 3.
EXCEEDANCES = {
    1.0: [
        [0.475, 0.685, 0.815, 0.890, 0.933, 0.958, 0.973, 0.982, 0.987],
        [0.483, 0.766, 0.905, 0.962, 0.985, 0.994, 0.997, 0.999, 0.999],
        [0.486, 0.818, 0.948, 0.986, 0.996, 0.999, 1.000, 1.000, 1.000],
        [0.488, 0.855, 0.971, 0.995, 0.999, 1.000, 1.000, 1.000, 1.000],
        [0.489, 0.883, 0.983, 0.998, 1.000, 1.000, 1.000, 1.000, 1.000],
    ],
    2.0: [
        [0.045, 0.130, 0.246, 0.371, 0.486, 0.585, 0.667, 0.732, 0.784],
        [0.009, 0.058, 0.172, 0.329, 0.491, 0.630, 0.738, 0.817, 0.873],
        [0.002, 0.028, 0.125, 0.297, 0.492, 0.661, 0.785, 0.868, 0.920],
        [0.000, 0.014, 0.093, 0.271, 0.493, 0.686, 0.821, 0.903, 0.949],
        [0.000, 0.007, 0.070, 0.249, 0.494, 0.708, 0.849, 0.927, 0.966],
    ],
}


def limits(data, model, target, tails=TAILS):
    """(lower or upper, entries) for a data set, and (lower or upper, sets, entries) for a batch."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cr.FitWarning)
        solution = (cr.fit if isinstance(data, cr.Data) else cr.fit_many)(data, model)._solution
    found = np.array(inversion_limits(solution, resolve(target, solution.layout), tails))
    return found[:, 0] if isinstance(data, cr.Data) else found


def counted(own, others, masked):
    return cr.Data([1.0, 2.0, 3.0], ["a", "b", "?"], count=[own, others, masked])


@pytest.mark.parametrize("share", BIASES)
def test_biases_match_tables_1_and_2(share):
    found = [
        [
            cr.MeanLifeDistribution([1, b], n=n, masked=round(share * n)).bias
            for b in np.arange(1.25, 2.6, 0.25)
        ]
        for n in SIZES
    ]
    np.testing.assert_allclose(found, BIASES[share], atol=6e-4)


@pytest.mark.parametrize("threshold", EXCEEDANCES)
def test_tails_match_tables_3_and_4(threshold):
    found = [
        [cr.MeanLifeDistribution([a, 2], n=n, masked=n // 10).sf(threshold) for a in np.arange(1, 3.1, 0.25)]
        for n in SIZES
    ]
    np.testing.assert_allclose(found, EXCEEDANCES[threshold], atol=6e-4)


def test_density_integrates_to_the_distribution_and_its_moments():
    law = cr.MeanLifeDistribution([3.0, 4.0, 9.0], n=12, masked=3)
    assert integrate.quad(law.pdf, 0, 2.5)[0] == pytest.approx(law.cdf(2.5))
    for order in (-1, 0.5, 1, 2):
        expected = integrate.quad(lambda x, order=order: x**order * law.pdf(x), 0, np.inf)[0]
        assert law.moment(order) == pytest.approx(expected)
    assert (law.mean, law.variance) == pytest.approx((law.moment(1), law.moment(2) - law.moment(1) ** 2))
    assert law.moment(-12) == math.inf
    assert law.cdf([-1, 0, np.inf]) == pytest.approx([0, 0, 1])
    assert law.pdf([[-1, 0, np.inf]]).tolist() == [[0, 0, 0]]


def test_far_tail_with_thousands_of_units_matches_mpmath():
    n, known, own = 2000, 300, mpmath.mpf(2) / 3
    expected = sum(
        mpmath.binomial(known, i)
        * own**i
        * (1 - own) ** (known - i)
        * mpmath.gammainc(n, 2.5 * 1.5 * n * i / known, regularized=True)
        for i in range(1, known + 1)
    )
    law = cr.MeanLifeDistribution([1, 2], n=n, masked=n - known)
    assert expected < 1e-30
    assert law.sf(2.5) == pytest.approx(float(expected), rel=1e-9, abs=0)


def test_a_million_units_reach_the_asymptotic_variance():
    n, known = 10**6, 8 * 10**5
    law = cr.MeanLifeDistribution([1, 2], n=n, masked=n - known)
    assert law.variance == pytest.approx((known * 2 + n) / (known * n * 2), rel=1e-4)
    assert law.cdf(law.mean + law.variance**0.5) == pytest.approx(stats.norm.cdf(1), abs=1e-4)


def test_closed_forms_match_the_paper_and_the_solver():
    data = cr.datasets.appliances()
    found = cr.exact_estimates(data)
    assert [own["mean_life"] for own in found.values()] == pytest.approx([5351.45, 5685.91], abs=0.01)
    assert found["mode9"]["relative_risk"] == pytest.approx(17 / 33)
    assert found["mode9"]["rate_umvue"] == pytest.approx(35 * 17 / (33 * 99245))
    sigma = cr.fit(data, "rayleigh").params["other"]["sigma"]
    squared = cr.exact_estimates(data, shape=2)["other"]
    assert (squared["rate"], squared["mean_life"]) == pytest.approx(
        (0.5 / sigma**2, sigma * (np.pi / 2) ** 0.5)
    )


def test_closed_forms_by_group_and_for_an_absent_cause():
    data = cr.Data(
        [1.0, 3.0, 2.0, 6.0], ["a", "?", "a", "b"], group=["I", "I", "II", "II"], count=[1, 1, 2, 1]
    )
    found = cr.exact_estimates(data)
    assert (found["I"]["a"]["rate"], found["I"]["b"]["rate"], found["II"]["a"]["rate"]) == pytest.approx(
        (0.5, 0, 0.2)
    )
    assert math.isnan(found["I"]["b"]["mean_life"])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: cr.exact_estimates(cr.datasets.mice()), "censored"),
        (lambda: cr.exact_estimates(cr.Data([1, 2], ["a", "b"], after=[0, None])), "between inspections"),
        (lambda: cr.exact_estimates(counted(0, 0, 3)), "known cause"),
        (lambda: cr.MeanLifeDistribution([1, 2], n=5, masked=5), "below n"),
        (lambda: cr.MeanLifeDistribution([1, -2], n=5), "positive"),
        (lambda: cr.MeanLifeDistribution(1.0, n=5), "must list"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(cr.InputError, match=message):
        call()


@pytest.mark.parametrize(
    ("cause", "expected"), [("mode9", [3475.67908, 8934.91768]), ("other", [3642.68469, 9657.94594])]
)
def test_inversion_on_the_appliances_matches_an_independent_solver(cause, expected):
    found = limits(cr.datasets.appliances(), "exponential", cr.mean_life(cause=cause))
    assert found[:, 0] == pytest.approx(expected, rel=1e-7)


@given(st.integers(1, 3000), st.integers(1, 3000), st.integers(0, 500), st.floats(0.001, 0.3))
def test_limits_give_the_estimate_the_stated_tail_chances(own, others, masked, tail):
    data = counted(own, others, masked)
    lowest, highest = limits(data, "exponential", cr.parameter("a", "rate"), (tail, tail / 2))[:, 0]
    a, b = (found["mean_life"] for found in cr.exact_estimates(data).values())

    def law(rate):
        return cr.MeanLifeDistribution([1 / rate, b], n=data.n, masked=masked)

    assert law(highest).sf(a) == pytest.approx(tail / 2)
    assert law(lowest).cdf(a) == pytest.approx(tail) if lowest else law(1e-12).cdf(a) >= tail


def test_a_sole_cause_gets_the_chi_squared_interval():
    found = limits(counted(5, 0, 2), "exponential", cr.parameter("a", "rate"))[:, 0]
    assert found == pytest.approx(stats.chi2.ppf([0.025, 0.975], 14) / 22)


def test_open_one_sided_and_missing_limits():
    mean = cr.mean_life(cause="a")
    lower, upper = limits(counted(1, 8, 1), "exponential", mean)[:, 0]
    assert 0 < lower < upper == np.inf
    assert limits(counted(1, 8, 1), "exponential", mean, (0.025, 0))[:, 0].tolist() == [lower, np.inf]
    assert limits(counted(6, 3, 1), "exponential", mean, (0, 0.05))[0, 0] == 0
    assert np.isnan(limits(counted(0, 8, 1), "exponential", mean)).all()
    assert np.isnan(limits(counted(0, 0, 4), "exponential", mean)).all()


def test_every_monotone_target_follows_the_rate_of_the_squared_times():
    data = cr.datasets.appliances()
    rate = limits(cr.Data(data.time**2, data.cause), "exponential", cr.parameter("mode9", "rate"))
    scale, times = rate[::-1] ** -0.5, np.array([[0.0, 2000.0]])
    for model, target, expected in [
        (cr.Model("weibull", fixed={"shape": 2}), cr.parameter("mode9", "scale"), scale),
        ("rayleigh", cr.parameter("mode9", "sigma"), scale / 2**0.5),
        ("rayleigh", cr.survival(times[0], without="other"), np.exp(-rate[::-1] * times**2)),
        ("rayleigh", cr.hazard(times[0], cause="mode9"), 2 * rate * times),
        ("rayleigh", cr.quantile(0.1, cause="mode9"), scale * (-np.log(0.9)) ** 0.5),
    ]:
        np.testing.assert_allclose(limits(data, model, target), expected, rtol=1e-7)


def test_other_causes_merge_and_other_groups_do_not_matter():
    split = cr.Data(
        [1.0, 2.0, 2.0, 3.0, 5.0, 7.0],
        ["a", "b", "c", "?", "a", "censored"],
        count=[6, 2, 3, 2, 1, 1],
        group=["I"] * 4 + ["II"] * 2,
    )
    np.testing.assert_allclose(
        limits(split, "exponential", cr.parameter("a", "rate", group="I")),
        limits(counted(6, 5, 2), "exponential", cr.parameter("a", "rate")),
    )


def test_a_batch_covers_the_truth_and_equals_its_sets():
    truth, rate = {"a": {"rate": 1.0}, "b": {"rate": 0.5}}, cr.parameter("a", "rate")
    batch = cr.simulate("exponential", truth, n=30, replicates=4000, masking=0.1)
    found = limits(batch, "exponential", rate)
    assert ((found[0] < 1) & (found[1] > 1)).mean() == pytest.approx(0.95, abs=0.015)
    np.testing.assert_allclose(found[:, 17], limits(batch[17], "exponential", rate))


@pytest.mark.parametrize(
    ("data", "model", "target", "message"),
    [
        (cr.Data([1, 2, 3], ["a", "b", "censored"]), "exponential", None, "censored"),
        (cr.Data([1, 2], ["a", "b"], entry=[0, 1]), "exponential", None, "entered late"),
        (cr.Data([1, 2, 3, 4], ["a", "b", "c", "a|b"]), "exponential", None, "candidate"),
        (None, "weibull", None, "known shape"),
        (None, {"a": "exponential", "b": "rayleigh"}, None, "known shape"),
        (None, cr.Model("exponential", shared=["rate"]), None, "of its own"),
        (None, "exponential", cr.relative_risk("a"), "one cause's"),
        (None, "exponential", cr.mean_life(), "one cause's"),
        (None, "exponential", cr.density(1, cause="a"), "one cause's"),
        (None, "exponential", cr.Target(lambda p: p["a"]["rate"]), "one cause's"),
        (None, cr.Model("weibull", fixed={"shape": 2}), cr.parameter("a", "shape"), "one cause's"),
    ],
)
def test_inversion_says_why_it_does_not_apply(data, model, target, message):
    with pytest.raises(cr.InputError, match=f"{message}.*profile"):
        limits(data or counted(3, 3, 1), model, target or cr.mean_life(cause="a"))
