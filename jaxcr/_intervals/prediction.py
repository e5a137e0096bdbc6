"""Prediction limits for the number of running units that will fail.

The estimates' error is one unknown factor on every unit's hazard. Given that factor the count is a sum of binomials,
and the limits are quantiles of the mixture over it.
"""

from bisect import bisect_left
from collections.abc import Callable
from typing import Any

import numpy as np

# Normal scores at which the mixture is summed, and how many of them share one pass over the units.
_SCORES, _STRIDE = np.linspace(-5.6, 5.6, 897), 16
_MASSES = np.exp(-(_SCORES**2) / 2) / np.exp(-(_SCORES**2) / 2).sum()
# Student's t with fewer has no variance, and gives far wider limits than the exact ones of an exponential life.
_LEAST_FREEDOM = 3


def chances(coordinate: np.ndarray) -> np.ndarray:
    """From log(-log(1 - chance))."""
    return -np.expm1(-np.exp(np.minimum(coordinate, 10.0)))


def factor_error(coordinate: np.ndarray, gradient: np.ndarray, count: np.ndarray, cov: np.ndarray) -> float:
    """The standard error of the log factor that gives the expected count its delta-method variance."""
    log_slope = coordinate - np.exp(coordinate)
    weight = count * np.exp(log_slope - log_slope.max())
    slope = weight[weight != 0] @ gradient[weight != 0] / weight.sum()
    used = slope != 0
    return float(np.sqrt(np.maximum(slope[used] @ cov[np.ix_(used, used)] @ slope[used], 0.0)))


def student_factors(error: float, failures: int) -> np.ndarray:
    """Log factors at the scores. The error is itself estimated from the failures, so they follow Student's t."""
    from scipy.special import ndtr, stdtrit

    coarse = stdtrit(max(failures, _LEAST_FREEDOM), ndtr(_SCORES[::4]))
    return error * np.sinh(np.interp(_SCORES, _SCORES[::4], np.arcsinh(coarse)))


def weibayes_factors() -> np.ndarray:
    """Log factors on the rate at which one failure was due, if none was seen: those of an exponential variable."""
    from scipy.special import log_ndtr

    return np.log(-log_ndtr(-_SCORES))


def count_limits(
    coordinate: np.ndarray, count: np.ndarray, log_factors: np.ndarray, tail: float, most: Any = 1.0
) -> tuple[int, int]:
    """The whole numbers that the count falls below, and above, with a chance of `tail` at most.

    A unit's chance is its `most` times that of its coordinate.
    """
    distribution, possible = _mixture(coordinate, count, log_factors, most), range(round(count.sum()))
    return (
        bisect_left(possible, True, key=lambda k: distribution(k) > tail),
        bisect_left(possible, True, key=lambda k: distribution(k) >= 1 - tail),
    )


def _mixture(
    coordinate: np.ndarray, count: np.ndarray, log_factors: np.ndarray, most: Any
) -> Callable[[int], float]:
    """The count's distribution function. A sum of binomials is taken as the binomial of its mean and variance."""
    from scipy.special import betainc

    coarse, units = log_factors[::_STRIDE], count.sum()
    each = (np.maximum(most * chances(coordinate + shift), 1e-150) for shift in coarse)
    mean, squares = np.abs([(count @ chance, count @ chance**2) for chance in each]).T
    # Both are nearly linear in the log factor, and exactly so if the units are alike.
    level = np.log(-np.log1p(-np.minimum(mean / units, 1 - 1e-15)))
    trials = np.exp(np.interp(log_factors, coarse, np.log(mean**2 / squares)))
    chance = np.minimum(units * chances(np.interp(log_factors, coarse, level)) / trials, 1.0)

    def distribution(k: int) -> float:
        more = trials > k + 1e-9
        return 1 - float(_MASSES[more] @ betainc(k + 1, trials[more] - k, chance[more]))

    return distribution
