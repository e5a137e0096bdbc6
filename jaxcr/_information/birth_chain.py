"""The chance that a scheme which counts failures still watches a unit that has not failed, among units that are alike.

Follow one such unit. On the scale of the system's H, the failures among the others make a pure-birth chain whose rates
are their numbers at risk, and each failure may be the one at which this unit leaves. So the chance depends on time
only through H, and one table serves all models. The chain's closed form has alternating sums, which lose every digit
in a long scheme, so its equations are solved instead.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .._censoring.schemes import Censoring, plan_of
from .._numerics.arrays import AnyArray

_KNOTS, _PANEL_ENDS = 1024, 18
# The law of the time of each of the first failures is solved for. Later ones are all but gamma variables.
_EXACT_FAILURES = 400
_LATER_TERMS = 200
# The table runs from where this many failures are expected, up to this H.
_FEWEST_FAILURES, _HIGHEST_LEVEL = 1e-10, 50.0
# The share of the knots that is spread evenly, and of the bends that lies outside the panels' ends on each side.
_EVEN_KNOTS, _OUTER_BENDS = 0.2, 0.0005
# A smaller drop between two knots is the solver's noise.
_LEAST_DROP = 1e-12


class WatchedTable(NamedTuple):
    """The chance by log H, in each of two phases: before the scheme's rule changes at a set time, and after."""

    knots: AnyArray
    chances: AnyArray  # (phases, knots)
    slopes: AnyArray
    panel_ends: AnyArray  # the levels of log H at which a quadrature should end its panels


@lru_cache(maxsize=256)
def watched_table(scheme: Censoring, n: int, last_failures: tuple[int | None, int | None]) -> WatchedTable:
    """In each phase the test ends at the failure of this number, or at none."""
    plan = plan_of(scheme, n)
    assert plan is not None
    watched = _watched_by_level(plan.removals[: plan.failures], n, last_failures)
    low, high = np.log(_FEWEST_FAILURES / n), np.log(_HIGHEST_LEVEL)
    knots = evenly = np.linspace(low, high, _KNOTS)
    for _ in range(
        2
    ):  # draw the knots towards the places where the chance bends, which are narrow in a large test
        places = (1 - _EVEN_KNOTS) * _share_of_bends(knots, watched(knots)) * (high - low)
        knots = np.interp(evenly, low + places + _EVEN_KNOTS * (knots - low), knots)
    chances = watched(knots)
    shares = np.linspace(_OUTER_BENDS, 1 - _OUTER_BENDS, _PANEL_ENDS)
    panel_ends = np.interp(shares, _share_of_bends(knots, chances), knots)
    return WatchedTable(knots, chances, np.gradient(chances, knots, axis=1), panel_ends)


def _watched_by_level(
    removals: np.ndarray, n: int, last_failures: tuple[int | None, ...]
) -> Callable[[np.ndarray], np.ndarray]:
    """The chances (phases, levels) as a function of log H."""
    others = n - 1 - np.concatenate([[0], np.cumsum(removals + 1)[:-1]])
    rates = others[others > 0].astype(float)
    # By phase, the chance that the unit is still there after no failure, one failure, and so on.
    staying = np.tile(np.cumprod(np.append(1.0, 1 - removals[: len(rates)] / rates)), (len(last_failures), 1))
    for own, last in zip(staying, last_failures, strict=True):
        if last is not None:
            own[last:] = 0.0
    leaving = -np.diff(staying)

    def watched(log_levels: np.ndarray) -> np.ndarray:
        # A sum of positive terms, so that a small chance keeps its digits.
        levels, found = np.exp(log_levels), np.tile(staying[:, -1:], len(log_levels))
        if (first := leaving[:, :_EXACT_FAILURES]).any():
            found += first @ _first_failures_to_come(rates[:_EXACT_FAILURES], levels)
        for own, own_leaving in zip(found, leaving, strict=True):
            if own_leaving[_EXACT_FAILURES:].any():
                own += _leaving_later(rates, np.trim_zeros(own_leaving, "b"), levels)
        return np.clip(found, 0.0, 1.0)

    return watched


def _first_failures_to_come(rates: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """The chance (failures, levels) that each failure has yet to come, from the chain's equations."""
    from scipy.integrate import odeint

    def flow(to_come: np.ndarray, _: float) -> np.ndarray:
        return -rates * np.diff(to_come, prepend=0.0)

    return odeint(
        flow,
        np.ones(len(rates)),
        np.concatenate([[0.0], levels]),
        ml=min(1, len(rates) - 1),
        mu=0,
        rtol=1e-10,
        atol=1e-15,
        mxstep=100_000,
    )[1:].T


def _leaving_later(rates: np.ndarray, leaving: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """The chance, at each level, that the unit leaves at one of the later failures and that this has yet to come.

    Neighbouring failures are taken together, as a shifted gamma variable with their first three moments.
    """
    from scipy.special import gammaincc

    mean, variance, third = (
        np.cumsum(rates[: len(leaving)] ** -power)[_EXACT_FAILURES:] for power in (1, 2, 3)
    )
    chance = leaving[_EXACT_FAILURES:]
    # A new term starts with each equal step in the chance or in the number of failures, and at the last.
    starts = np.diff(np.floor(np.cumsum(chance) / chance.sum() * _LATER_TERMS), prepend=-1) > 0
    starts[:: 1 + len(chance) // _LATER_TERMS] = starts[-1] = True
    term = np.cumsum(starts) - 1
    totals = np.bincount(term, chance)
    used = totals > 0

    def average(values: np.ndarray) -> np.ndarray:
        return np.bincount(term, chance * values) / np.where(used, totals, 1.0)

    centre = average(mean)
    spread = average(variance + (mean - centre[term]) ** 2)[used, None]
    scale = average(third)[used, None] / spread
    shape = spread / scale**2
    return totals[used] @ gammaincc(shape, np.maximum(shape + (levels - centre[used, None]) / scale, 0.0))


def _share_of_bends(knots: np.ndarray, chances: np.ndarray) -> np.ndarray:
    """Rises from 0 to 1 with a low power of the slope, so that the flanks of a drop get their share."""
    widths = np.diff(knots)
    drops = np.maximum(np.abs(np.diff(chances)).sum(axis=0) - _LEAST_DROP, 0.0)
    total = np.concatenate([[0.0], np.cumsum(((drops / widths) ** 0.25 + _LEAST_DROP) * widths)])
    return total / total[-1]
