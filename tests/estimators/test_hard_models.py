"""Inspections, covariates and dependent causes where they are hard, against benchmarks/extended_reference.py."""

import numpy as np
import pytest
from benchmark_modules import extended_reference, validation

import jaxcr as cr

pytestmark = pytest.mark.slow

ONE_SHOT = cr.Data(
    time=[0.4, 0.4, 0.4, 0.8, 0.8, 0.8, 1.3, 1.3, 1.3],
    cause=["censored", "a", "?", "censored", "b", "a", "b", "a", "?"],
    count=[4, 3, 1, 5, 1, 2, 3, 4, 1],
    after=[np.nan, 0, 0, np.nan, 0, 0, 0, 0, 0],
)


@pytest.mark.parametrize("shape", [1e-4, 1e-3, 0.005, 0.02, 0.3])
def test_a_shape_near_zero_keeps_the_failures_at_the_very_start(shape):
    # An error of 1e-4 here is enough to make a peak on the ridge along which the shape vanishes.
    params = {"a": {"shape": shape, "rate": 0.57}, "b": {"shape": 12.7, "rate": 3.1}}
    law = extended_reference.Law(dict.fromkeys("ab", "weibull_rate"), params)
    columns = ONE_SHOT.time, ONE_SHOT.cause, ONE_SHOT.count, ONE_SHOT.after
    expected = extended_reference.ExtendedReference(law, *columns, {}).with_splits(8).loglik(law.pack(params))
    likelihood = cr.likelihood(ONE_SHOT, "weibull_rate")
    assert likelihood.loglik(likelihood.pack(params)) == pytest.approx(expected, abs=1e-6)


KIND = validation.KINDS["hazard"]
QUIET = pytest.mark.filterwarnings("ignore::jaxcr.FitWarning")


@pytest.fixture(scope="module")
def batch():
    return KIND.simulate(90, 8)


def changed(batch, unit=1.0, cause=None, **columns):
    cause = batch.cause if cause is None else cause
    return cr.Batch(batch.time * unit, cause, covariates=batch.covariates | columns, causes=batch.causes)


def b10(fits, z):
    found = fits.interval(cr.quantile(0.1, given={"z": z, "w": 0}))
    return np.array([found.lower, found.estimate, found.upper])


def test_fits_with_covariates_are_scipys_best(batch):
    flags, _ = validation.compare(KIND, batch)
    assert flags["converged"].all()
    assert not (flags["below"] | flags["unconfirmed"]).any()


@QUIET
@pytest.mark.parametrize(
    ("unit", "factor", "shift"), [(1e4, 1, 2019), (1e-6, 1, 1e6), (1e9, 1e9, 0), (1e-9, 1e-9, 0)]
)
def test_units_and_origins_change_no_interval(batch, unit, factor, shift):
    moved = changed(batch, unit, z=batch.covariates["z"] * factor + shift)
    found = b10(cr.fit_many(moved, KIND.model), -1.5 * factor + shift) / unit
    np.testing.assert_allclose(found, b10(cr.fit_many(batch, KIND.model), -1.5), rtol=2e-4, equal_nan=False)


def test_a_term_too_far_from_zero_for_its_intervals_is_refused(batch):
    shifts = np.where(np.arange(len(batch)) == 5, 1e8, 0.0)[:, None]
    moved = changed(batch, z=batch.covariates["z"] + shifts)
    for fit, data in (
        (cr.fit_many, moved),
        (cr.fit, moved[5]),
        (cr.fit_many, [cr.Data([1.0], ["a"], covariates={"z": [0], "w": [0]}), moved[5]]),
    ):
        with pytest.raises(cr.InputError, match=r"'z' lies between 99999999 and 100000001.*Subtract"):
            fit(data, KIND.model)


def test_a_scale_that_overflows_is_put_down_to_the_covariate(batch):
    with pytest.warns(cr.FitWarning, match="subtract a typical value"):
        cr.fit_many(changed(batch, z=batch.covariates["z"] + 1e6), KIND.model)


@QUIET
@pytest.mark.parametrize(
    "column",
    [
        lambda z: 1.8 * z + 32,
        lambda z: 0 * z + 2019.3,
        lambda z: np.where(z > 0, 0.1 + 0.2, 0.3),
        lambda z: 0 * z,
    ],
    ids=["collinear", "constant", "constant but for rounding", "zero"],
)
def test_a_redundant_term_is_unidentified(batch, column):
    fits = cr.fit_many(changed(batch, w=column(batch.covariates["z"])), KIND.model)
    assert set(fits.status) == {"unidentified"}
    assert np.isnan(fits.params["a"]["hazard:w"]).all()
    assert np.isfinite(fits.params["a"]["shape"]).all()


@QUIET
@pytest.mark.parametrize("label", ["censored", "a"])
def test_a_category_without_a_failure_of_some_cause_never_converges(batch, label):
    cause = np.where(batch.covariates["w"] == 1, label, batch.cause)
    fits = cr.fit_many(changed(batch, cause=cause), KIND.model)
    assert set(fits.status) == {"no_maximum"}
    assert np.isnan(fits.params["b"]["hazard:w"]).all()


def test_terms_that_differ_only_by_rounding_are_suspected(batch):
    rounded = (1.8 * batch.covariates["z"] + 32.1).astype(np.float32)
    with pytest.warns(cr.FitWarning) as caught:
        fit = cr.fit(changed(batch, w=rounded)[0], KIND.model)
    assert not fit.converged
    assert any("collinear" in str(own.message) for own in caught)
