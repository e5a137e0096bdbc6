"""Batches of fits."""

import contextlib
import pickle

import jax
import numpy as np
import pytest
from benchmark_modules import reliability

import jaxcr as cr
from jaxcr._data.preparation import prepare
from jaxcr._engine.chunks import chunking
from jaxcr._engine.newton import Settings, Stop
from jaxcr._estimators import problem as problems
from jaxcr._estimators.problem import Problem
from jaxcr._likelihood.likelihood import LogLikelihood

pytestmark = [pytest.mark.core, pytest.mark.optimised]

CASE = reliability.CASES["weibull + rayleigh"]
MODEL, TRUTH = CASE.model, CASE.truth
DESIGN = {"n": 25, "censoring": cr.TypeII(censored=0.2), "masking": 0.1}


@pytest.fixture(scope="module")
def batch():
    return cr.simulate(MODEL, TRUTH, replicates=600, **DESIGN)


@pytest.fixture(scope="module")
def fits(batch):
    return cr.fit_many(batch, MODEL)


def numbers(fit):
    return np.array([fit.loglik, fit.aic, fit.bic, *jax.tree.leaves([fit.params, fit.se])])


def test_a_set_of_a_batch_equals_its_own_fit(batch, fits):
    medians = fits.estimate(cr.quantile(0.5))
    for index in range(0, 600, 37):
        alone = cr.fit(batch[index], MODEL)
        np.testing.assert_allclose(numbers(fits)[:, index], numbers(alone), rtol=1e-9)
        np.testing.assert_allclose(numbers(fits[index]), numbers(alone), rtol=1e-9)
        np.testing.assert_allclose(fits.cov[index], alone.cov, rtol=1e-7, atol=1e-12)
    assert medians[-1] == pytest.approx(fits[-1].estimate(cr.quantile(0.5)))


def test_fits_survive_pickling(fits):
    copied = pickle.loads(pickle.dumps(fits[0]))
    assert copied.estimate(cr.quantile(0.5)) == fits[0].estimate(cr.quantile(0.5))


def test_a_bad_set_spoils_no_other(batch, fits):
    time, cause = batch.time.copy(), batch.cause
    time[1] = 1.0
    cause[2], cause[3], cause[4] = "a", "censored", ["b"] * 24 + ["a"]
    time[4] = np.arange(1, 26)
    time[5] *= 1e100
    with pytest.warns(cr.FitWarning, match="2 absent_cause, 2 no_maximum"):
        spoilt = cr.fit_many(cr.Batch(time, cause), MODEL)
    assert spoilt.status[1:6].tolist() == [
        "no_maximum",
        "absent_cause",
        "absent_cause",
        "no_maximum",
        "converged",
    ]
    np.testing.assert_array_equal(numbers(spoilt)[:, 6:], numbers(fits)[:, 6:])
    assert np.isnan(spoilt.estimate(cr.quantile(0.5))[:6]).tolist() == [False, True, False, True, True, False]


def test_sets_that_a_wide_chunk_leaves_behind_end_the_same(monkeypatch):
    """A GPU's chunks are so wide that they do not wait for their slowest sets."""
    batch = cr.simulate(MODEL, TRUTH, replicates=600, **DESIGN | {"masking": 0.6})
    fits, plain, left = reliability.fit_quietly(batch, MODEL), Problem.ascend, []

    def ascend(self, sets, *arguments, **options):
        ends = plain(self, sets, *arguments, **options)
        if sets is None:
            left.append((ends.stop == Stop.RUNNING).sum())
        return ends

    monkeypatch.setattr(problems, "chunking", lambda *a, **k: chunking(*a, **k | {"finer": 1}))
    monkeypatch.setattr(Problem, "ascend", ascend)
    wide = reliability.fit_quietly(batch, MODEL)
    assert left[0] > 0
    np.testing.assert_allclose(numbers(wide), numbers(fits), rtol=1e-9)


def test_a_batch_sees_nothing_of_the_one_before(batch, fits):
    """Both are padded to one width, in memory that is used again."""
    cr.fit_many(cr.simulate(MODEL, TRUTH, replicates=900, **DESIGN | {"n": 32}), MODEL)
    np.testing.assert_array_equal(numbers(cr.fit_many(batch, MODEL)), numbers(fits))


def test_a_list_of_data_of_any_lengths(batch):
    sets = [
        cr.Data(batch.time[i, :rows], batch.cause[i, :rows], count=np.arange(rows) % 3)
        for i, rows in enumerate([25, 12, 18])
    ]
    for data, fit in zip(sets, cr.fit_many(sets, MODEL), strict=True):
        assert fit.data is data
        np.testing.assert_allclose(numbers(fit), numbers(cr.fit(data, MODEL)), rtol=1e-9)


def test_groups_in_a_batch():
    batch = cr.simulate(
        MODEL, {"I": TRUTH, "II": TRUTH}, replicates=5, **(DESIGN | {"n": {"I": 25, "II": 30}})
    )
    fits = cr.fit_many(batch, MODEL)
    np.testing.assert_allclose(numbers(fits)[:, 3], numbers(cr.fit(batch[3], MODEL)), rtol=1e-9)
    assert fits.group("II")[3].params["b"]["sigma"] == fits.params["II"]["b"]["sigma"][3]


def test_float32_is_close_to_float64(batch, fits):
    changed, shift, ratio = reliability.float32_errors(CASE, batch)
    assert changed == 0 and 0 < shift < 1e-4 and ratio < 2e-3
    np.testing.assert_allclose(cr.fit_many(batch, MODEL, precision="float32").loglik, fits.loglik, atol=1e-4)


def test_the_means_of_the_first_weibull_rayleigh_setting():
    batch = cr.simulate(MODEL, TRUTH, n=25, replicates=10_000, censoring=cr.TypeII(censored=0.2))
    params = reliability.fit_quietly(batch, MODEL).params
    found = np.array([params["a"]["shape"], params["a"]["rate"], params["b"]["sigma"]])
    found = found[:, np.isfinite(found).all(axis=0)]
    # The reference means come from as many replicates, so they have the same Monte Carlo error.
    assert (
        np.abs(found.mean(axis=1) - [1.969, 1.572, 0.661]) < 3.5 * np.sqrt(2e-4 * found.var(axis=1))
    ).all()


def test_lbfgs_climbs_to_the_maximum_from_far_away(batch, fits):
    layout, rows = prepare(batch[0], MODEL)
    problem = Problem.of(LogLikelihood(), layout, rows).using(by_lbfgs=True)
    offset = np.array([[0.0, 0, 0], [2, 8, -5], [-6, -9, 7]])
    ends = problem.ascend(np.zeros(3, int), np.full((3, 1), 3), Settings(max_steps=0), offset=offset)
    np.testing.assert_allclose(ends.x, [layout.pack(fits[0].params)] * 3, atol=1e-4)


@contextlib.contextmanager
def compilations():
    """Counts lowerings, which happen even when the persistent cache has the program."""
    seen = []

    def listen(event, *_, **__):
        seen.extend([event] * event.endswith("jaxpr_to_mlir_module_duration"))

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        yield seen
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)


def test_new_values_sizes_and_schemes_compile_nothing():
    def work(shape, n, censoring, replicates):
        truth = TRUTH | {"a": {"shape": shape, "rate": 1.0}}
        batch = cr.simulate(MODEL, truth, n=n, replicates=replicates, censoring=censoring, masking=shape / 10)
        reliability.fit_quietly(batch, MODEL).estimate(cr.quantile(shape / 10))
        cr.fit(batch[0], MODEL).estimate(cr.quantile([0.1] * n, cause="b"))
        cr.fit(batch[0], cr.Model("weibull_rate", fixed={"b": {"shape": shape}}))

    work(1.5, 25, cr.TypeII(censored=0.2), 10)
    with compilations() as seen:
        work(2.5, 30, cr.ProgressiveHybrid("even", censored=0.2, time=2.0), 3000)
        assert not seen
        jax.jit(lambda x: x + 1)(1)
        assert len(seen) == 1


@pytest.mark.parametrize("index", [slice(2, 8, 3), [5, 2], np.arange(10) % 3 == 2, []], ids=str)
def test_slices_lists_and_masks_choose_the_same_sets_of_fits_and_batches(index, batch, fits):
    some, chosen = fits[:10][index], np.arange(10)[index]
    np.testing.assert_array_equal(some.loglik, fits.loglik[chosen])
    np.testing.assert_array_equal(some.batch.time, batch[:10][index].time)
    assert [one.data.time.tolist() for one in some] == batch.time[chosen].tolist()
    np.testing.assert_allclose(some.estimate(cr.quantile(0.1)), fits.estimate(cr.quantile(0.1))[chosen])
    assert some.interval(cr.quantile(0.1)).lower.shape == chosen.shape == (len(some.to_frame()),)


def test_fits_as_a_frame():
    fits = cr.fit_many(cr.Batch([[1.0, 3.0], [2.0, 6.0]], [["a", "a"]] * 2), "exponential")
    frame = fits.to_frame({"mean": cr.mean_life(), "S": cr.survival([2, 4])})
    expected = [[0.5, 0.5 / 2**0.5, 2, 2**0.5, np.exp(-2)], [0.25, 0.25 / 2**0.5, 4, 8**0.5, np.exp(-1)]]
    np.testing.assert_allclose(frame[["a.rate", "a.rate_se", "mean", "mean_se", "S[4]"]], expected, rtol=1e-6)
    with pytest.raises(cr.InputError, match="label"):
        fits.to_frame({"aic": cr.mean_life()})
