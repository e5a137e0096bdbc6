import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import jaxcr as cr
from jaxcr._data.batch import batch_rows
from jaxcr._estimators.points import Points, true_point
from jaxcr._estimators.status import STATUSES
from jaxcr._information.covariance import covariance_at
from jaxcr._information.life_tests import life_tests
from jaxcr._likelihood.likelihood import LogLikelihood
from jaxcr._likelihood.objective import Sample

pytestmark = pytest.mark.slow

RATES = {"a": {"rate": 1.0}, "b": {"rate": 0.5}}
EXPONENTIAL, WEIBULL = cr.Model("exponential"), cr.Model("weibull_rate")
COMMON_SHAPE = cr.Model("weibull_rate", shared=["shape"])
SHAPES = {"a": {"shape": 0.8, "rate": 0.6}, "b": {"shape": 2.5, "rate": 0.9}}
MIXED = cr.Model({"a": "weibull", "b": "lognormal", "c": "weibull"})
THREE = {"a": {"shape": 0.9, "scale": 2}, "b": {"median": 1.5, "sigma": 0.6}, "c": {"shape": 3, "scale": 1.8}}


class UniformCensoring(cr.Censoring):
    def censor(self, key, times):
        return jax.random.uniform(key, times.shape, maxval=2.0)


def expected_covariance(points, design, sizes):
    return covariance_at(points, life_tests(points.layout, design, sizes), design).cov


def covariance(model, truth, n, censoring=None, masking=None):
    return expected_covariance(true_point(model, truth), cr.Design(censoring, masking), np.atleast_1d(n))[0]


def expected_failures(censoring, n):
    """An exponential cause's information about its log rate is its expected number of failures."""
    return np.trace(np.linalg.inv(covariance(EXPONENTIAL, RATES, n, censoring)))


def mean_observed_information(model, truth, n, censoring, masking):
    """At the truth, by automatic differentiation of the likelihood of all the simulated tests together."""
    source, tests = true_point(model, truth), 8000
    batch = cr.simulate(model, truth, n=n, replicates=tests, censoring=censoring, masking=masking, seed=3)
    rows = jax.tree.map(lambda a: a.reshape(1, 1, -1), batch_rows(batch, source.layout.causes))

    def total(x, rows):
        active = jnp.asarray(source.active, rows.candidates.dtype)
        return LogLikelihood().value(Sample.of(source.layout.structure, rows, active), x[:, None])[0]

    with jax.enable_x64(True):
        return -np.array(jax.jit(jax.hessian(total))(source.x[0], rows)) / tests


def assert_close(found, expected, tolerance):
    size = np.sqrt(np.outer(np.diag(expected), np.diag(expected)))
    np.testing.assert_allclose(found / size, expected / size, atol=tolerance, rtol=0)


@given(st.floats(-9, 9), st.floats(0.01, 100), st.integers(2, 500), st.floats(0, 0.9))
def test_exponential_means_match_kundu_and_basu(log_first, ratio, n, share):
    first = 10**log_first
    truth = {"a": {"rate": 1 / first}, "b": {"rate": 1 / (first * ratio)}}
    m = n - int(share * n + 1e-9)
    # Of the log means. The paper prints the off-diagonal entry with the wrong sign.
    expected = np.array([[m + n / ratio, m - n], [m - n, m + n * ratio]]) / (m * n)
    assert_close(covariance(EXPONENTIAL, truth, n, masking=cr.Masking(share, exact=True)), expected, 1e-7)


@pytest.mark.parametrize(("shape", "unit"), [(1.4, 1.0), (0.1, 1e-9), (25.0, 1e9)])
def test_common_shape_matches_the_digamma_forms_in_any_unit(shape, unit):
    n, m, risks = 40, 30, np.array([0.7, 0.3])
    truth = {c: {"shape": shape, "rate": risk * unit**-shape} for c, risk in zip("ab", risks, strict=True)}
    # The information about (log shape, log rates) where the total rate is 1, then carried to the unit.
    information = np.empty((3, 3))
    information[0, 0] = n * (1 + special.polygamma(1, 2) + special.digamma(2) ** 2)
    information[0, 1:] = information[1:, 0] = n * risks * special.digamma(2)
    information[1:, 1:] = m * np.diag(risks) + (n - m) * np.outer(risks, risks)
    back = np.eye(3)
    back[1:, 0] = shape * np.log(unit)
    found = back @ covariance(COMMON_SHAPE, truth, n, masking=0.25) @ back.T
    assert_close(found, np.linalg.inv(information), 1e-6)


SEEN = stats.binom(30, -np.expm1(-1.5 * 0.6))


@pytest.mark.parametrize(
    ("censoring", "n", "expected"),
    [
        (cr.TypeI(0.6), 30, SEEN.mean()),
        (cr.TypeI(1e-7), 30, 30 * -np.expm1(-1.5e-7)),
        (cr.TypeII(failures=1), 1, 1),
        (cr.TypeII(failures=1), 2, 1),
        (cr.TypeII(failures=24), 30, 24),
        (cr.TypeII(failures=3), 100_000, 3),
        (cr.TypeII(censored=0.2), 1_000_000, 800_000),
        (cr.Hybrid(time=0.6, failures=18), 30, SEEN.expect(lambda d: np.minimum(d, 18))),
        (cr.Hybrid(time=0.6, failures=18, type=2), 30, SEEN.expect(lambda d: np.maximum(d, 18))),
        (cr.Progressive([10, 0, 0, 15, 0]), 30, 5),
        (cr.Progressive("first", failures=50), 5000, 50),
        (cr.Progressive("even", failures=420), 1000, 420),
        (cr.Progressive("even", censored=0.5), 20_000, 10_000),
        (cr.RandomCensoring("exponential", {"rate": 3.0}), 30, 10),
    ],
)
def test_the_number_at_risk_gives_the_expected_number_of_failures(censoring, n, expected):
    assert expected_failures(censoring, n) == pytest.approx(expected, rel=3e-5)


def test_schemes_without_a_table_are_simulated_reproducibly():
    adaptive = cr.AdaptiveProgressive("even", failures=15, time=0.3)
    assert expected_failures(adaptive, 30) == pytest.approx(15, rel=0.02)
    assert expected_failures(adaptive, 30) == expected_failures(adaptive, 30)
    assert expected_failures(UniformCensoring(), 30) == pytest.approx(30 * (1 + np.expm1(-3) / 3), rel=0.02)


@pytest.mark.parametrize(
    ("model", "truth", "censoring", "masking"),
    [
        (WEIBULL, SHAPES, cr.TypeII(censored=0.3), 0.3),
        (WEIBULL, SHAPES, cr.ProgressiveHybrid("even", failures=18, time=0.9), 0.2),
        (WEIBULL, SHAPES, cr.ProgressiveHybrid("first", failures=20, time=1.4, type=2), None),
        (MIXED, THREE, cr.TypeI(1.6), cr.Masking(0.1, sets={"a|b": 0.4, "b|c": 0.3})),
    ],
)
def test_it_is_the_mean_observed_information(model, truth, censoring, masking):
    found = np.linalg.inv(covariance(model, truth, 30, censoring, masking))
    assert_close(found, mean_observed_information(model, truth, 30, censoring, masking), 0.025)


def test_pooled_groups_add_their_information_and_fixed_parameters_drop_out():
    censoring = cr.TypeII(censored=0.2)
    each = [np.linalg.inv(covariance(WEIBULL, SHAPES, n, censoring, 0.2)) for n in (10, 25)]
    pooled = cr.Model("weibull_rate", pooled=["shape", "rate"], fixed={"a": {"shape": 0.8}})
    found = covariance(pooled, {"I": SHAPES, "II": SHAPES}, [10, 25], censoring, 0.2)
    assert_close(found, np.linalg.inv(sum(each)[1:, 1:]), 1e-9)


def test_each_set_of_a_batch_gets_its_own():
    layout = true_point(EXPONENTIAL, RATES).layout
    x = np.random.default_rng(0).normal(size=(300, 2))
    status = np.zeros((300, 1, 2), np.int8)
    status[0, 0, 1], status[1, 0, 1] = (
        STATUSES.index("absent_cause"),
        STATUSES.index("no_maximum"),
    )
    found = expected_covariance(Points.at(layout, x, status), cr.Design(cr.TypeI(0.5)), [20])
    rates = np.exp(x) * (status[:, 0] == 0)
    total = rates.sum(axis=1, keepdims=True)
    failures = 20 * rates / total * -np.expm1(-0.5 * total)
    np.testing.assert_allclose(found[2:] * failures[2:, None], np.tile(np.eye(2), (298, 1, 1)), atol=1e-7)
    np.testing.assert_allclose(found[:2], [[[1 / failures[0, 0], 0], [0, 0]], [[np.nan, 0], [0, 0]]])


def test_a_design_that_hides_every_cause_determines_no_rate():
    assert np.isnan(covariance(EXPONENTIAL, RATES, 20, masking=1.0)).all()


def test_late_entry_is_refused():
    fit = cr.fit(cr.Data([1, 2], ["a", "b"], entry=[0, 1]), EXPONENTIAL)
    with pytest.raises(cr.InputError, match="late entry"):
        fit.interval(cr.parameter("a", "rate"), information="expected", design=cr.Design())
