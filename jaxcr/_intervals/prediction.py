"""Prediction limits for the number of running units that will fail.

The estimates' error is one unknown factor on every unit's hazard. Given that factor the count is a sum of binomials,
and the limits are quantiles of the mixture over it. A unit's chance is held as its coordinate, log(-log(1 - chance)),
to which the log of the factor is added.
"""

from bisect import bisect_left
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._numerics.arrays import take

# Normal scores at which the mixture is summed, and how many of them share one pass over the units.
_SCORES, _STRIDE = np.linspace(-5.6, 5.6, 897), 16
_MASSES = np.exp(-(_SCORES**2) / 2) / np.exp(-(_SCORES**2) / 2).sum()
# Student's t with fewer has no variance, and gives far wider limits than the exact ones of an exponential life.
_LEAST_FREEDOM = 3
# The coordinate of a chance that rounds to 1.
CERTAIN = 10.0
# Past this many kinds of unit, those are merged whose coordinates, and logs of errors, are within these steps.
_MOST_KINDS, _COORDINATE_STEP, _ERROR_STEP = 2048, 0.01, 0.2
# A binomial count is never this many standard deviations from its mean.
_SPREADS = 8.0
# How many parts of a fleet are tried for a limit beyond the whole's.
_PARTS_TRIED = 24


class UnitChances(NamedTuple):
    """The chances of one kind of failure, with one entry for each kind of unit."""

    coordinate: np.ndarray
    gradient: np.ndarray  # of the coordinate, in the free slots
    units: np.ndarray  # how many there are of the kind
    most: np.ndarray  # a unit's chance is this times that of its coordinate


def chances(coordinate: np.ndarray) -> np.ndarray:
    """From log(-log(1 - chance))."""
    return -np.expm1(-np.exp(np.minimum(coordinate, CERTAIN)))


def prediction_limits(fleet: UnitChances, cov: np.ndarray, failures: int, tail: float) -> tuple[float, float]:
    """The limits for the count, if the estimates have this covariance and rest on so many failures.

    One factor for all the units averages their errors, so adding well-known units to doubtful ones could lower the
    upper limit. It is therefore raised to that of the most doubtful units alone, and the lower limit to that of the
    best known.
    """
    from scipy.special import stdtrit

    used = (fleet.gradient != 0).any(axis=0)
    fleet, cov = fleet._replace(gradient=fleet.gradient[:, used]), cov[np.ix_(used, used)]
    if np.isnan(fleet.coordinate.sum() + fleet.most.sum() + _factor_error(fleet, cov)):
        return np.nan, np.nan
    if len(fleet.units) > _MOST_KINDS:
        fleet = _merged(fleet, cov)

    def limits(part: UnitChances) -> tuple[int, int]:
        factors = student_factors(_factor_error(part, cov), failures)
        return count_limits(part.coordinate, part.units, factors, tail, part.most)

    found, by_error = list(limits(fleet)), np.argsort(_errors(fleet, cov))
    sizes = np.unique(np.linspace(1, len(by_error), _PARTS_TRIED).round().astype(int))
    reach = -stdtrit(max(failures, _LEAST_FREEDOM), tail)
    for end, side in enumerate((-1, 1)):
        parts = [take(fleet, by_error[::-side][:size]) for size in sizes[::-1]]
        means = [
            part.units @ (part.most * chances(part.coordinate + side * reach * _factor_error(part, cov)))
            for part in parts
        ]
        if best := int(np.argmax(np.nan_to_num(means))):  # the first part is the whole
            found[end] = max(found[end], limits(parts[best])[end])
    return found[0], found[1]


def unseen_limit(coordinate: np.ndarray, units: np.ndarray, tail: float) -> int:
    """The upper limit for a cause that was not seen, from its chances where seeing none had the chance `tail`.

    The failures that were due in the data, as none came, follow an exponential law. At those chances they were
    -log(tail), which gives the factor.
    """
    from scipy.special import log_ndtr

    if not len(units):
        return 0
    return count_limits(coordinate, units, np.log(log_ndtr(-_SCORES) / np.log(tail)), tail)[1]


def student_factors(error: float, failures: int) -> np.ndarray:
    """Log factors at the scores. The error is itself estimated from the failures, so they follow Student's t."""
    from scipy.special import ndtr, stdtrit

    coarse = stdtrit(max(failures, _LEAST_FREEDOM), ndtr(_SCORES[::4]))
    return error * np.sinh(np.interp(_SCORES, _SCORES[::4], np.arcsinh(coarse)))


def count_limits(
    coordinate: np.ndarray,
    units: np.ndarray,
    log_factors: np.ndarray,
    tail: float,
    most: np.ndarray | float = 1.0,
) -> tuple[int, int]:
    """The whole numbers that the count falls below, and above, with a chance of `tail` at most."""
    distribution, possible = _mixture(coordinate, units, log_factors, most), range(round(units.sum()))
    return (
        bisect_left(possible, True, key=lambda k: distribution(k) > tail),
        bisect_left(possible, True, key=lambda k: distribution(k) >= 1 - tail),
    )


def _errors(fleet: UnitChances, cov: np.ndarray) -> np.ndarray:
    """The standard error of each coordinate."""
    return np.sqrt(np.maximum((fleet.gradient @ cov * fleet.gradient).sum(axis=1), 0.0))


def _factor_error(fleet: UnitChances, cov: np.ndarray) -> float:
    """The standard error of the log factor that gives the expected count its delta-method variance."""
    log_slope = fleet.coordinate - np.exp(fleet.coordinate)
    weight = fleet.units * np.exp(log_slope - log_slope.max())
    slope = weight[weight != 0] @ fleet.gradient[weight != 0] / weight.sum()
    return float(np.sqrt(np.maximum(slope @ cov @ slope, 0.0)))


def _merged(fleet: UnitChances, cov: np.ndarray) -> UnitChances:
    """Fewer kinds of unit, each the mean of some whose chances and errors are nearly the same."""
    by_error = np.round(np.log(np.clip(np.nan_to_num(_errors(fleet, cov)), 1e-3, 1e3)) / _ERROR_STEP)
    by_chance = np.round(np.minimum(fleet.coordinate, CERTAIN) / _COORDINATE_STEP)
    kind = np.unique(by_chance * (np.ptp(by_error) + 1) + by_error, return_inverse=True)[1]
    weight = np.abs(fleet.units) + 1e-300  # interpolated ages can have weights below 0
    weight /= np.bincount(kind, weight)[kind]

    def mean(values: np.ndarray) -> np.ndarray:
        return np.bincount(kind, weight * values)

    gradient = np.zeros((kind.max() + 1, len(cov)))
    for slot, slopes in enumerate(fleet.gradient.T):
        gradient[:, slot] = mean(slopes)
    return UnitChances(mean(fleet.coordinate), gradient, np.bincount(kind, fleet.units), mean(fleet.most))


def _mixture(
    coordinate: np.ndarray, units: np.ndarray, log_factors: np.ndarray, most: np.ndarray | float
) -> Callable[[int], float]:
    """The count's distribution function. A sum of binomials is taken as the binomial of its mean and variance."""
    from scipy.special import betainc

    coarse, size = log_factors[::_STRIDE], units.sum()
    each = (np.maximum(most * chances(coordinate + shift), 1e-150) for shift in coarse)
    mean, squares = np.abs([(units @ chance, units @ chance**2) for chance in each]).T
    # Both are nearly linear in the log factor, and exactly so if the units are alike.
    level = np.log(-np.log1p(-np.minimum(mean / size, 1 - 1e-15)))
    trials = np.exp(np.interp(log_factors, coarse, np.log(mean**2 / squares)))
    chance = np.minimum(size * chances(np.interp(log_factors, coarse, level)) / trials, 1.0)

    means = trials * chance
    reach = _SPREADS * (np.sqrt(means * (1 - chance)) + 1)

    def distribution(k: int) -> float:
        near = (trials > k + 1e-9) & (np.abs(means - k) < reach)
        above = _MASSES[near] @ betainc(k + 1, trials[near] - k, chance[near])
        return 1 - float(above + _MASSES[means >= k + reach].sum())

    return distribution
