"""The chance that a scheme still keeps a unit on test, given that the unit has not failed.

Under a `Plan` it depends on time only through the system's cumulative hazard, so one table serves all models.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import jax
import numpy as np

from .._families.family import as_family
from .._jax_settings import standard_settings
from .._numerics.root_finding import LOG_TIME_LIMIT
from .schemes import Censoring, Complete, Plan, RandomCensoring, plan_of

KNOTS, PANEL_ENDS = 4096, 32
# The law of the time of each of the first failures is solved for. Later ones are all but gamma variables.
_EXACT_FAILURES = 400
_LATER_TERMS = 200


class CensoringSurvival(NamedTuple):
    """The chance as a table over log H, or over log time if `by_time`."""

    knots: Any
    early: Any  # before the log time `earliest`, when the last planned failure does not end the test
    late: Any
    ends: Any  # where a quadrature should end its panels
    by_time: Any
    earliest: Any = -np.inf
    latest: Any = np.inf


def censoring_survival(censoring: Censoring | None, n: int) -> CensoringSurvival | None:
    """The table for a test of n units, or None if only a simulation can tell."""
    censoring = censoring or Complete()
    if type(censoring) is RandomCensoring:
        return _of_random(censoring)
    plan = plan_of(censoring, n)
    return _of_fixed_rules(censoring, n) if plan and plan.has_fixed_course else None


@lru_cache(maxsize=64)
def _of_random(scheme: RandomCensoring) -> CensoringSurvival:
    family = as_family(scheme.family)
    point = list(np.array(family.coordinates(scheme.params))[:, None])
    hazards = jax.jit(family.hazards)

    def kept(x: np.ndarray) -> np.ndarray:
        with standard_settings():
            cumulative = np.asarray(hazards(x, point)[1])
        # A formula that overflows to NaN does so far to the right.
        return np.stack([np.nan_to_num(np.exp(-cumulative))] * 2)

    return _tabulate(kept, -LOG_TIME_LIMIT, LOG_TIME_LIMIT, by_time=True)


@lru_cache(maxsize=256)
def _of_fixed_rules(scheme: Censoring, n: int) -> CensoringSurvival:
    plan = plan_of(scheme, n)
    assert plan is not None
    table = _tabulate(_kept_by_level(plan, n), np.log(1e-8 / n), np.log(50.0), by_time=False)
    with np.errstate(divide="ignore"):
        return table._replace(earliest=np.log(plan.earliest), latest=np.log(plan.latest))


def _kept_by_level(plan: Plan, n: int) -> Callable[[np.ndarray], np.ndarray]:
    """The early and late chances as a function of log H.

    Watch one unit that does not fail. On the scale of H, the wait for the next failure among the others is
    exponential with their number as its rate, and each failure may be the one at which this unit is withdrawn.
    """
    removals = plan.removals[: plan.failures]
    others = n - 1 - np.concatenate([[0], np.cumsum(removals + 1)[:-1]])
    rates = others[others > 0].astype(float)
    staying = np.cumprod(np.concatenate([[1.0], 1 - removals[: len(rates)] / rates]))
    leaving = np.stack([-np.diff(staying)] * 2)
    if len(rates) == plan.failures:  # with none left but the watched unit, the last failure never comes
        leaving[1, -1] = staying[-2]

    def kept(log_level: np.ndarray) -> np.ndarray:
        levels, gone = np.exp(log_level), np.zeros((2, len(log_level)))
        if (first := leaving[:, :_EXACT_FAILURES]).any():
            gone += first @ _first_failures(rates[:_EXACT_FAILURES], levels)
        if leaving[:, _EXACT_FAILURES:].any():
            gone += _later_failures(rates, leaving, levels)
        return np.clip(1 - gone, 0.0, 1.0)

    return kept


def _first_failures(rates: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """The chance (failures, levels) that each failure has come, from the equations of the pure-death chain."""
    from scipy.integrate import odeint

    def flow(come: np.ndarray, _: float) -> np.ndarray:
        return -rates * np.diff(come, prepend=1.0)

    return odeint(
        flow,
        np.zeros(len(rates)),
        np.concatenate([[0.0], levels]),
        ml=min(1, len(rates) - 1),
        mu=0,
        rtol=1e-10,
        atol=1e-12,
        mxstep=100_000,
    )[1:].T


def _later_failures(rates: np.ndarray, leaving: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """The chance (early or late, levels) of having left at a later failure.

    Neighbouring failures are taken together, as a shifted gamma variable with their first three moments.
    """
    from scipy.special import gammainc

    mean, variance, third = (np.cumsum(rates**-power)[_EXACT_FAILURES:] for power in (1, 2, 3))
    leaving = leaving[:, _EXACT_FAILURES:]
    chance = leaving[1]
    # A new term starts with each equal step in the chance or in the number of failures, and at the last.
    starts = np.diff(np.floor(np.cumsum(chance) / chance.sum() * _LATER_TERMS), prepend=-1) > 0
    starts[:: 1 + len(chance) // _LATER_TERMS] = starts[-1] = True
    term = np.cumsum(starts) - 1
    totals = np.stack([np.bincount(term, course) for course in leaving])

    def average(values: np.ndarray) -> np.ndarray:
        return np.bincount(term, chance * values) / np.maximum(totals[1], 1e-300)

    used, centre = totals[1] > 0, average(mean)
    spread = average(variance + (mean - centre[term]) ** 2)[used, None]
    scale = average(third)[used, None] / spread
    shape = spread / scale**2
    return totals[:, used] @ gammainc(shape, np.maximum(shape + (levels - centre[used, None]) / scale, 0.0))


def _tabulate(
    kept: Callable[[np.ndarray], np.ndarray], low: float, high: float, *, by_time: bool
) -> CensoringSurvival:
    """Draw the knots towards the places where the chance bends, which are narrow in a large test."""
    knots = np.linspace(low, high, KNOTS)
    for _ in range(2):
        bends = _share_of_bends(knots, kept(knots))
        knots = np.interp(np.linspace(0, 1, KNOTS), 0.8 * bends + 0.2 * (knots - low) / (high - low), knots)
    early, late = values = kept(knots)
    ends = np.interp(np.linspace(0.002, 0.998, PANEL_ENDS), _share_of_bends(knots, values), knots)
    return CensoringSurvival(knots, early, late, ends, by_time)


def _share_of_bends(knots: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Rises from 0 to 1 with a low power of the slope, so that the flanks of a drop get their share."""
    widths = np.diff(knots)
    drops = np.maximum(np.abs(np.diff(values)).sum(axis=0) - 1e-10, 0.0)
    total = np.concatenate([[0.0], np.cumsum(((drops / widths) ** 0.25 + 1e-9) * widths)])
    return total / total[-1]
