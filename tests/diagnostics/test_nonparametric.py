import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import jaxcr as cr

TIME = [1, 1, 2, 2, 2, 3, 4, 4, 5, 5, 5, 6, 7, 7, 8, 9, 9, 10]
CAUSE = [{"-": "censored"}.get(letter, letter) for letter in "a-ab-cbbac--abab--"]
COUNT = [2, 1, 1, 3, 1, 1, 1, 2, 1, 1, 2, 1, 2, 1, 1, 1, 1, 2]
ENTRY = [0, 0, 0, 1, 0, 0, 2, 0, 0, 4, 1, 0, 2, 5, 0, 3, 0, 7]
GRID = [2, 3, 5, 7, 10]
TIED = cr.Data(TIME, CAUSE, count=COUNT)

# From survfit(..., conf.type = "log-log") of R's survival 3.5.3: estimate, standard error, lower, upper.
R_INCIDENCE = {
    "a": [
        [0.12181818, 0.12181818, 0.16609626, 0.28786096, 0.34874332],
        [0.06596755, 0.06596755, 0.07605743, 0.10162250, 0.10824106],
        [0.03064160, 0.03064160, 0.05183996, 0.11411182, 0.15309418],
        [0.28038709, 0.28038709, 0.33658684, 0.48947293, 0.55360773],
    ],
    "b": [
        [0.12545455, 0.12545455, 0.25828877, 0.31917112, 0.38005348],
        [0.06771723, 0.06771723, 0.09093896, 0.10153549, 0.10844759],
        [0.03156757, 0.03156757, 0.10500403, 0.13925417, 0.17824450],
        [0.28737971, 0.28737971, 0.44349843, 0.51604770, 0.58117472],
    ],
}
R_SURVIVAL = {
    None: [
        [0.75272727, 0.70844920, 0.48705882, 0.30441176, 0.18264706],
        [0.08771541, 0.09306267, 0.10408121, 0.10574304, 0.09205089],
        [0.53007259, 0.48312837, 0.27591084, 0.12145140, 0.04785362],
        [0.88063161, 0.84932951, 0.66906004, 0.51120179, 0.38635307],
    ],
    "b": [
        [0.86363636, 0.86363636, 0.70170455, 0.61399148, 0.46049361],
        [0.07316500, 0.07316500, 0.10312935, 0.12196235, 0.16136381],
        [0.63443832, 0.63443832, 0.44985764, 0.33838489, 0.15256218],
        [0.95386335, 0.95386335, 0.85462638, 0.80286103, 0.72627499],
    ],
}


@pytest.mark.parametrize("cause", R_INCIDENCE)
def test_incidence_matches_r(cause):
    assert_allclose(cr.nonparametric(TIED).incidence(cause, GRID)[1:], R_INCIDENCE[cause], atol=1e-8)


@pytest.mark.parametrize("cause", R_SURVIVAL)
def test_survival_matches_r(cause):
    assert_allclose(cr.nonparametric(TIED).survival(GRID, cause=cause)[1:], R_SURVIVAL[cause], atol=1e-8)


def test_late_entry_matches_r():
    curves = cr.nonparametric(cr.Data(TIME, CAUSE, count=COUNT, entry=ENTRY))
    expected = [
        [0.59523810, 0.54563492, 0.32738095, 0.16369048, 0.09821429],
        [0.12660267, 0.12539381, 0.10638200, 0.08541103, 0.06254882],
    ]
    assert_allclose(curves.survival(GRID)[1:3], expected, atol=1e-8)
    incidence = [0.22619048, 0.22619048, 0.26711310, 0.37624008, 0.40897817]
    assert_allclose(curves.incidence("a", GRID).estimate, incidence, atol=1e-8)
    assert curves.to_frame(GRID)["at_risk"].tolist() == [14, 12, 10, 6, 2] * 4


ROWS = st.lists(
    st.tuples(st.integers(0, 6), st.sampled_from(["a", "b", "c", "a|b", "?", "censored"]), st.integers(0, 3)),
    max_size=25,
)


@given(ROWS, st.sampled_from(["share", "apart"]))
def test_curves_sum_to_one_stay_in_range_and_ignore_order_and_counts(rows, masked):
    time, cause, count = map(np.array, zip((3, "a", 1), (2, "b", 1), (6, "c", 1), *rows, strict=True))
    curves = cr.nonparametric(cr.Data(time, cause, count=count), masked=masked)
    every = [curves.survival(), *map(curves.incidence, curves.causes)]
    assert_allclose(sum(curve.estimate for curve in every), 1.0)
    for curve in [*every, curves.survival(cause="a")]:
        assert (
            np.diff([0 * curve.time, curve.lower, curve.estimate, curve.upper, 1 + 0 * curve.time], axis=0)
            > -1e-11
        ).all()
        assert (curve.lower < curve.upper).all()
    units = cr.nonparametric(cr.Data(time.repeat(count)[::-1], cause.repeat(count)[::-1]), masked=masked)
    assert_allclose(units.incidence("a"), curves.incidence("a"), atol=1e-7)


def test_the_grid_changes_nothing_and_ends_with_the_data():
    curves = cr.nonparametric(TIED)
    at = curves.incidence("a", [[7.5, 0.0], [2.0, 11.0]]).estimate
    assert_allclose(at, [[0.28786096, 0.0], [0.12181818, np.nan]], atol=1e-8)
    assert curves.survival(2.999).estimate == pytest.approx(0.75272727)
    assert cr.nonparametric(cr.Data([1, 2], ["a", "b"])).incidence("a", 1e9).estimate == 0.5


def test_a_cause_not_seen_has_the_exact_binomial_bound():
    curves = cr.nonparametric(cr.Data(np.arange(1, 21), ["a"] * 20, causes=["a", "b"]), level=0.9)
    assert curves.incidence("b", 10)[1:] == pytest.approx((0, 0, 0, 1 - 0.05 ** (1 / 20)))
    assert curves.survival(0)[1:] == pytest.approx((1, 0, 0.05 ** (1 / 20), 1))


def test_masked_failures_kept_apart_are_one_more_cause():
    masked = [{"c": "a|b"}.get(cause, cause) for cause in CAUSE]
    curves = cr.nonparametric(cr.Data(TIME, masked, count=COUNT), masked="apart")
    assert curves.causes == ("a", "b", "?")
    assert_allclose(curves.incidence("a", GRID)[1:], R_INCIDENCE["a"], atol=1e-8)
    assert_allclose(curves.incidence("?"), cr.nonparametric(TIED).incidence("c"))


def masked_sample(rng, n):
    """Hazards 1 and 2t, so that blame shifts with time, and more masking early on than late."""
    lives = np.stack([rng.exponential(size=n), rng.weibull(2, n), rng.uniform(0, 4, n)])
    time, cause = lives.min(axis=0), np.array(["a", "b", "censored"])[lives.argmin(axis=0)]
    hidden = (cause != "censored") & (rng.random(n) < np.where(time < 0.4, 0.6, 0.3))
    return cr.Data(time, np.where(hidden, "?", cause))


def test_shared_failures_give_the_true_incidence_with_honest_errors():
    from scipy.integrate import quad

    rng, truth = np.random.default_rng(1), quad(lambda t: np.exp(-t - t * t), 0, 0.6)[0]
    curves = [cr.nonparametric(masked_sample(rng, 400)) for _ in range(400)]
    for each, true in (
        ([own.incidence("a", 0.6) for own in curves], truth),
        ([own.survival(0.6, cause="a") for own in curves], np.exp(-0.6)),
    ):
        _, estimate, se, lower, upper = np.array(each).T
        assert estimate.mean() == pytest.approx(true, abs=0.006)
        assert se.mean() == pytest.approx(estimate.std(), rel=0.12)
        assert 0.91 < ((lower < true) & (true < upper)).mean() < 0.98


def test_candidate_sets_are_shared_at_the_multinomial_maximum():
    data = cr.Data([1] * 5, ["a", "b", "c", "a|b", "?"], count=[10, 30, 40, 20, 100])
    curves = cr.nonparametric(data)
    assert_allclose([curves.incidence(cause, 1).estimate for cause in "abc"], [0.15, 0.45, 0.4], atol=1e-7)


def test_causes_never_seen_apart_have_no_curves():
    with pytest.warns(cr.FitWarning, match="'a', 'b' are only ever"):
        curves = cr.nonparametric(cr.Data([1, 2, 3, 4], ["a|b", "c", "a|b", "c"]))
    assert np.isnan(curves.incidence("a", 3).estimate)
    assert curves.incidence("c", 3).estimate == pytest.approx(0.25)


def test_a_risk_set_that_empties_before_others_enter_warns():
    with pytest.warns(cr.FitWarning, match="failed at 1, before"):
        cr.nonparametric(cr.Data([1, 5, 6], ["a"] * 3, entry=[0, 2, 2]))


def test_groups_and_bad_arguments():
    data = cr.Data([*TIME, 0.5], [*CAUSE, "a"], count=[*COUNT, 1], group=["x"] * 18 + ["y"])
    assert_allclose(cr.nonparametric(data, group="x").survival(GRID)[1:], R_SURVIVAL[None], atol=1e-8)
    for call, message in (
        (lambda: cr.nonparametric(data), "Say which"),
        (lambda: cr.nonparametric(TIED, group="x"), "no groups"),
        (lambda: cr.nonparametric(TIED, level=95), "level"),
        (lambda: cr.nonparametric(TIED, masked="drop"), "share"),
        (lambda: cr.nonparametric(TIED).incidence("d"), "Unknown cause"),
        (lambda: cr.nonparametric(TIED).survival(-1), "not negative"),
    ):
        with pytest.raises(cr.InputError, match=message):
            call()
