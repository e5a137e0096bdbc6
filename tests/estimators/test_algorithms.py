"""EM, the fixed-point iteration and the probabilities of the causes of masked failures."""

import warnings

import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, stats

import jaxcr as cr
from jaxcr._data.data import rows_of
from jaxcr._data.preparation import prepare
from jaxcr._estimators.classical import em
from jaxcr._estimators.classical.fixed_point import PooledGroups, common_shape
from jaxcr._estimators.problem import Problem
from jaxcr._likelihood.likelihood import LogLikelihood

pytestmark = pytest.mark.slow

APPLIANCES = cr.datasets.appliances()
COMMON = cr.Model("weibull_rate", shared=["shape"])
METHODS = ["em", "fixed-point"]


def quiet_fit(data, model, method="newton"):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cr.FitWarning)
        return cr.fit(data, model, method=method)


def assert_agrees_with_newton(data, model, method):
    own, newton = quiet_fit(data, model, method), quiet_fit(data, model)
    assert (own.method, own.status, own.notes) == (method, newton.status, newton.notes)
    assert_allclose(own.loglik, newton.loglik, atol=1e-7, rtol=0)
    assert_allclose(own.summary()["estimate"], newton.summary()["estimate"], rtol=1e-6)
    size = np.outer(*[np.diag(newton.cov) ** 0.5] * 2)
    assert_allclose(own.cov / size, newton.cov / size, atol=1e-5)
    return own


def sample(seed, labels=("a", "b", "?", "censored"), *, shape=1.5, unit=1.0, groups=None, late=False):
    rng = np.random.default_rng(seed)
    time = unit * rng.weibull(shape, 48)
    return cr.Data(
        time,
        np.resize(labels, 48),
        count=rng.integers(1, 4, 48),
        group=None if groups is None else np.repeat(groups, 48 // len(groups)),
        entry=time * rng.uniform(-0.5, 0.5, 48).clip(0) if late else None,
    )


@pytest.mark.parametrize("method", METHODS)
def test_the_common_shape_of_the_appliances_matches_an_independent_fit(method):
    fit = assert_agrees_with_newton(APPLIANCES, COMMON, method)
    assert fit.steps > 1
    assert fit.loglik == pytest.approx(-344.018067, abs=1e-6)
    assert fit.params["mode9"] == pytest.approx({"shape": 1.03138679, "rate": 0.000144069533}, rel=1e-5)
    assert fit.se["other"] == pytest.approx({"shape": 0.137446002, "rate": 0.000158120434}, rel=1e-3)


@pytest.mark.parametrize("method", METHODS)
def test_nelsons_groups_match_table_1_of_kundu_and_sarhan(public, method):
    fit = assert_agrees_with_newton(cr.read(public / "nelson_appliances_mode11.csv"), COMMON, method)
    shapes = [own["mode11"]["shape"] for own in fit.params.values()]
    assert shapes == pytest.approx([0.59869, 1.39692, 1.77172], abs=1e-5)


@pytest.mark.parametrize("method", METHODS)
@given(st.integers(0, 10**6), st.sampled_from([0.15, 1.0, 12.0]), st.sampled_from([1e-5, 1.0, 1e5]))
def test_both_agree_with_newton_at_any_shape_and_unit(method, seed, shape, unit):
    assert_agrees_with_newton(sample(seed, shape=shape, unit=unit), COMMON, method)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("data", "model"),
    [
        (sample(1, groups=["I", "II", "III"]), cr.Model("weibull", shared=["shape"], pooled=["shape"])),
        (
            sample(2, groups=["I", "II", "III"]),
            cr.Model("weibull", shared=["shape"], pooled=["shape", "scale"]),
        ),
        (sample(3), cr.Model("weibull", shared=["shape", "scale"])),
        (sample(4, ["a", "b", "c", "a|b", "b|c", "?", "censored"], late=True), COMMON),
        (cr.Data([0, 1, 2, 3, 4], ["?", "a", "b", "a", "censored"]), "exponential"),
    ],
    ids=["one shape", "groups alike", "causes alike", "sets and late entry", "known shape"],
)
def test_both_agree_with_newton_under_constraints(data, model, method):
    assert assert_agrees_with_newton(data, model, method).converged


LOMAX = cr.Family(
    "lomax", params=["shape", "scale"], cumulative_hazard=lambda t, shape, scale: shape * jnp.log1p(t / scale)
)


@pytest.mark.parametrize(
    "model", ["weibull", cr.Model({"mode9": "lognormal", "other": LOMAX}, fixed={"shape": 0.5})]
)
def test_louis_information_is_the_hessian_in_any_family(model):
    assert assert_agrees_with_newton(APPLIANCES, model, "em").converged


def test_em_copes_with_most_causes_masked():
    data = sample(5, ["a", "b", *"?" * 10])
    assert assert_agrees_with_newton(data, "weibull", "em").steps > 30


def test_em_alone_finds_the_published_maximum_for_candidate_sets(public):
    layout, rows = prepare(cr.read(public / "guo2013_masked.csv"), cr.Model("weibull"))
    end = next(em.maxima(Problem.of(LogLikelihood(), layout, rows), np.array([0b111])))
    assert end.objective_value == pytest.approx(-228.685114, abs=1e-6)
    assert np.exp(end.x[:2]) == pytest.approx([1.25760649, 994.371129], rel=1e-5)
    assert np.exp(end.x[0]) * end.cov[0, 0] ** 0.5 == pytest.approx(0.348982901, rel=1e-3)


def test_em_leaves_the_saddle_between_causes_that_are_never_known():
    rng = np.random.default_rng(0)
    time = np.minimum(3 * rng.weibull(0.5, 150), rng.weibull(6, 150))
    assert_agrees_with_newton(cr.Data(time, ["?"] * 150, causes=["a", "b"]), "weibull", "em")


def test_em_survives_a_group_with_one_failure():
    data = cr.Data([48, 36, 168, 632, 13.5], [*"abbbb"], group=["I", "II", "III", "I", "II"])
    assert_agrees_with_newton(data, cr.Model("weibull", shared=["shape"], pooled=["shape"]), "em")


def test_an_iteration_that_falls_short_says_so(monkeypatch):
    monkeypatch.setattr(em, "_MAX_STEPS", 2)
    with pytest.warns(cr.FitWarning, match="did not reach the best maximum"):
        fit = cr.fit(APPLIANCES, "weibull", method="em")
    assert (fit.method, fit.steps) == ("newton", None)
    assert fit.loglik == pytest.approx(-336.387276, abs=1e-6)


@pytest.mark.parametrize("start", [1e-3, 0.2, 1.0, 500.0])
@pytest.mark.parametrize(
    ("time", "count", "failed"),
    [([1, 1.1, 30], [200, 200, 1], [1, 1, 1]), ([1e-3, 5, 6], [1000, 1, 1], [0, 1, 1])],
    ids=["swings", "negative"],
)
def test_damping_settles_where_the_plain_iteration_does_not(time, count, failed, start):
    x, count, failed = np.log(time), np.array(count), np.array(failed)

    def inverse(k):
        return np.average(x, weights=count * np.exp(k * x)) - np.average(x, weights=count * failed)

    root = optimize.brentq(lambda k: k * inverse(k) - 1, 0.01, 100, xtol=1e-14)
    assert inverse(0.2) < 0 or abs(1 / inverse(root + 1e-6) - root) > 1e-6
    rows = rows_of(cr.Data(time, np.where(failed, "a", "censored"), count=count), ["a"], ())
    assert common_shape([PooledGroups(rows.take(0), np.array([True]))], start)[0] == pytest.approx(
        root, rel=1e-10
    )


@pytest.mark.parametrize("method", METHODS)
def test_causes_without_an_estimate_leave_the_others_theirs(method):
    absent = cr.Data([1, 2, 3, 5, 8], ["a", "?", "a", "a", "censored"], causes=["a", "b"])
    assert assert_agrees_with_newton(absent, COMMON, method).status == "absent_cause"
    one_tied = cr.Data([1, 2, 3, 5, 4, 4, 4], [*"ab?aab?"], group=[*"xxxxyyy"])
    fit = assert_agrees_with_newton(one_tied, COMMON, method)
    assert (fit.group("x").status, fit.group("y").status) == ("converged", "no_maximum")


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("time", "cause", "status"), [([2, 2, 2], "ab?", "no_maximum"), ([1, 2, 4], "???", "unidentified")]
)
def test_no_number_is_invented_where_there_is_no_maximum(time, cause, status, method):
    with pytest.warns(cr.FitWarning, match=status):
        fit = cr.fit(cr.Data(time, [*cause], causes=["a", "b"]), COMMON, method=method)
    assert fit.status == status
    assert np.isnan(fit.params["a"]["rate"])
    assert fit.cause_probabilities().isna().all(axis=None)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ("weibull", "one shape"),
        ("lognormal", "one shape"),
        ({"a": "exponential", "b": "rayleigh"}, "one shape"),
        (cr.Model("weibull", shared=["shape"], fixed={"a": {"scale": 1}}), "fixed"),
        (cr.Model("weibull", shared=["shape"], pooled=["scale"]), "pool every"),
        (cr.Model("exponential", pooled={"rate": "a"}), "pool every"),
    ],
)
def test_the_fixed_point_says_where_it_does_not_apply(model, message):
    with pytest.raises(cr.InputError, match=f'{message}.*method="em"'):
        cr.fit(sample(0, groups=["I", "II"]), model, method="fixed-point")


def test_an_unknown_method_is_refused():
    with pytest.raises(cr.InputError, match="Did you mean 'fixed-point'"):
        cr.fit(APPLIANCES, COMMON, method="fixed_point")


def test_cause_probabilities_are_ratios_of_scipy_hazards():
    fit = cr.fit(APPLIANCES, "weibull")
    table, time = fit.cause_probabilities(), np.array([2565, 6367, 13403])
    laws = [stats.weibull_min(own["shape"], scale=own["scale"]) for own in fit.params.values()]
    hazards = np.array([law.pdf(time) / law.sf(time) for law in laws])
    assert_allclose(table, (hazards / hazards.sum(axis=0)).T)
    assert table.columns.tolist() == ["mode9", "other"]
    assert table.index.tolist() == [(19, 2565, "?", 1), (32, 6367, "?", 1), (35, 13403, "?", 1)]
    assert cr.fit(cr.datasets.mice(), "weibull").cause_probabilities().shape == (0, 2)


def test_cause_probabilities_follow_the_rows_through_groups_sets_and_absent_causes():
    data = cr.Data(
        [1, 2, 3, 4, 5, 6, 7, 8, 9],
        ["a|b", "?", "a", "time", "b", "?", "time", "b", "?"],
        count=[4, 1, 1, 3, 3, 2, 2, 1, 0],
        group=[*"xyxyxxxyx"],
    )
    fit = quiet_fit(data, "exponential")
    table = fit.cause_probabilities()
    assert table.index.get_level_values("row").tolist() == [0, 1, 5]
    assert_allclose(table, [[0.25, 0.75, 0], [0, 0.25, 0.75], [0.2, 0.6, 0.2]], atol=1e-9)
    assert fit.group("y").cause_probabilities().index.tolist() == [(1, "y", 2, "?", 1)]
