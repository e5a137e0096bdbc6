"""Limits from the standard error."""

import numpy as np

from .._targets.evaluation import TargetEstimates
from .context import InferenceContext, Limits, Options


def wald(context: InferenceContext, estimates: TargetEstimates, options: Options) -> Limits:
    centre, error = on_scale(estimates, context.covariance(options), options)
    return from_scale(estimates, options, centre - options.z * error, centre + options.z * error)


def on_scale(estimates: TargetEstimates, cov: np.ndarray, options: Options) -> tuple[np.ndarray, np.ndarray]:
    """Estimates and standard errors on the scale where limits are built."""
    if options.scale == "plain":
        return estimates.value, estimates.natural_error(cov)
    return estimates.coordinate, estimates.error(cov)


def from_scale(estimates: TargetEstimates, options: Options, lower: np.ndarray, upper: np.ndarray) -> Limits:
    if options.scale == "plain":
        return Limits(lower, upper)
    return Limits(estimates.target.transform.value(lower), estimates.target.transform.value(upper))
