"""Limits from the standard error."""

import numpy as np

from .._numerics.transforms import Transform
from .._targets.evaluation import Estimates, TargetEstimates
from .context import InferenceContext, Limits, Options


def wald(context: InferenceContext, estimates: TargetEstimates, options: Options) -> Limits:
    return from_errors(
        estimates.with_errors(context.covariance(options)), estimates.target.transform, options
    )


def from_errors(estimates: Estimates, transform: Transform, options: Options) -> Limits:
    centre, error = on_scale(estimates, transform, options)
    return from_scale(transform, options, centre - options.z * error, centre + options.z * error)


def on_scale(estimates: Estimates, transform: Transform, options: Options) -> tuple[np.ndarray, np.ndarray]:
    """Estimates and standard errors on the scale where limits are built."""
    if options.scale == "plain":
        return estimates.value, estimates.natural_error(transform)
    return estimates.coordinate, estimates.error


def from_scale(transform: Transform, options: Options, lower: np.ndarray, upper: np.ndarray) -> Limits:
    if options.scale == "plain":
        return Limits(lower, upper)
    return Limits(transform.value(lower), transform.value(upper))
