"""Percentile, studentised and bias-corrected accelerated bootstrap limits, for many sets at once."""

from collections.abc import Iterator

import numpy as np

from .._data.rows import Rows
from .._numerics.arrays import joined
from .._simulation.resampling import ROWS_AT_ONCE, with_counts
from .._targets.evaluation import TargetEstimates, evaluate
from .context import InferenceContext, Limits, Options
from .wald import from_scale, on_scale

# A jackknife leaves out one unit at a time, or one of this many random parts of a longer set.
_MAX_DELETIONS = 400


def percentile(context: InferenceContext, estimates: TargetEstimates, options: Options) -> Limits:
    resampled = _by_set(context.resampled(estimates.target, options).value, options)
    lower, upper = _quantiles(resampled, options.tail, 1 - options.tail)
    return Limits(lower, upper, unusable=np.isnan(resampled).sum(axis=-1))


def studentised(context: InferenceContext, estimates: TargetEstimates, options: Options) -> Limits:
    """Each limit subtracts the opposite quantile of (resampled - estimate) / resampled standard error."""
    transform = estimates.target.transform
    centre, error = on_scale(estimates.with_errors(context.solution.cov), transform, options)
    others, errors = on_scale(context.resampled(estimates.target, options), transform, options)
    pivots = (_by_set(others, options) - centre[..., None]) / _by_set(errors, options)
    low, high = _quantiles(pivots, options.tail, 1 - options.tail)
    limits = from_scale(transform, options, centre - high * error, centre - low * error)
    return limits._replace(unusable=np.isnan(pivots).sum(axis=-1))


def accelerated(context: InferenceContext, estimates: TargetEstimates, options: Options) -> Limits:
    """Efron's BCa: percentiles moved for the median bias, and for the skewness that a jackknife finds."""
    from scipy.special import ndtr, ndtri

    resampled = _by_set(context.resampled(estimates.target, options).value, options)
    centre, usable = estimates.value[..., None], (~np.isnan(resampled)).sum(axis=-1)
    tied = np.isclose(resampled, centre, rtol=1e-9, atol=0)
    below = ((resampled < centre) & ~tied).sum(axis=-1) + tied.sum(axis=-1) / 2
    bias, skew = ndtri(np.clip(below, 0.5, usable - 0.5) / usable), _acceleration(context, estimates)

    def moved(z: float) -> np.ndarray:
        return ndtr(bias + (bias + z) / np.maximum(1 - skew * (bias + z), 1e-9))

    lower, upper = _quantiles(resampled, moved(-options.z), moved(options.z))
    return Limits(lower, upper, unusable=options.resamples - usable)


def _by_set(values: np.ndarray, options: Options) -> np.ndarray:
    """From (sets * resamples, entries) to (sets, entries, resamples)."""
    return values.reshape(-1, options.resamples, values.shape[-1]).swapaxes(1, 2)


def _quantiles(values: np.ndarray, *shares: np.ndarray | float) -> list[np.ndarray]:
    """Order statistic (B + 1) * share of the B values that are not NaN, interpolated."""
    ordered, usable = np.sort(values, axis=-1), (~np.isnan(values)).sum(axis=-1)
    last, found = np.maximum(usable - 1, 0), []
    for share in shares:
        place = np.clip(np.nan_to_num((usable + 1) * share - 1), 0, last)
        low, high = (
            np.take_along_axis(ordered, rank.astype(int)[..., None], -1)[..., 0]
            for rank in (np.floor(place), np.ceil(place))
        )
        between = np.where(
            np.isinf(low), low, np.where(np.isinf(high), high, low + (high - low) * (place % 1))
        )
        found.append(np.where(usable > 1, between, np.nan))
    return found


def _acceleration(context: InferenceContext, estimates: TargetEstimates) -> np.ndarray:
    """A sixth of the skewness of the units' influences, centred within each group."""
    counts = context.solution.rows.unit_counts()
    each = min(counts[0].size, _MAX_DELETIONS)
    fits = context.remembered(("jackknife",), lambda: context.refit(_deleted(context.solution.rows), each))
    left_out = evaluate(fits, estimates.target).value
    if counts[0].size > _MAX_DELETIONS:
        counts = np.ones((len(counts), 1, _MAX_DELETIONS))
    left_out = left_out.reshape(*counts.shape, -1)
    weights = np.where(np.isfinite(left_out), counts[..., None], 0)
    left_out, sizes = np.where(weights > 0, left_out, 0.0), np.maximum(weights.sum(axis=2, keepdims=True), 1)
    influence = ((weights * left_out).sum(axis=2, keepdims=True) / sizes - left_out) * (sizes - 1) / sizes
    influence /= np.where(weights > 0, np.abs(influence), 0.0).max(axis=(1, 2), keepdims=True)
    second, third = ((weights * influence**power).sum(axis=(1, 2)) for power in (2, 3))
    return np.nan_to_num(third / (6 * second**1.5))


def _deleted(rows: Rows) -> Iterator[Rows]:
    """Each set without one unit of each row in turn, or without each of its random parts."""
    waiting: list[Rows] = []
    for index, counts in enumerate(rows.unit_counts()):
        for gone in _deletions(counts.ravel()):
            waiting.append(with_counts(rows.take(index), counts - gone.reshape(-1, *counts.shape)))
            if len(waiting) * waiting[0].time.size >= ROWS_AT_ONCE:
                yield joined(waiting)
                waiting = []
    if waiting:
        yield joined(waiting)


def _deletions(counts: np.ndarray) -> Iterator[np.ndarray]:
    if len(counts) <= _MAX_DELETIONS:
        yield np.diag(np.minimum(counts, 1.0))
        return
    generator, left = np.random.default_rng(0), counts.copy()
    for remaining in range(_MAX_DELETIONS, 0, -1):
        gone = generator.binomial(left, 1 / remaining)
        left -= gone
        yield gone.astype(float)
