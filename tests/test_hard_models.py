"""Inspections, covariates and dependent causes where they are hard, against benchmarks/extended_reference.py."""

import numpy as np
import pytest
from benchmark_modules import extended_reference

import jaxcr as cr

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
