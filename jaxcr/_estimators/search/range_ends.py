"""The ends of parameters' ranges at which a family's formula is still a distribution.

They are found by evaluating the formula, so a user's family needs to declare nothing.
"""

from functools import lru_cache
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from ..._families.distribution import Distribution
from ..._families.probing import LEVELLED_OFF, Probe
from ..._model.structure import Structure

# An end is stood for by a coordinate this far out. At the first, its distance from the end underflows to exactly 0.
# The others serve formulas that cannot be evaluated there.
_DISTANCES = (1000.0, 200.0, 60.0, 30.0, 20.0)
# A wide range of times. It leaves out 1, at which a power of time does not depend on its exponent.
_LOG_TIMES = np.linspace(-12.1, 11.9, 31)
# An atom at 0 is looked for at this share of the distance, in log time: early, but not before the limit sets in.
_EARLY = 0.25
# A cumulative hazard below the first is no hazard, and one above the second leaves no survivor to speak of.
_NO_HAZARD, _NO_SURVIVOR = 1e-6, 20.0
_MAX_MASS_AT_ZERO = 1e-2
_RELATIVE_AGREEMENT = 1e-7


class RangeEnd(NamedTuple):
    slot: int
    side: int  # -1 for the lower end, 1 for the upper
    distance: float  # from a typical coordinate to the one that stands for the end


@lru_cache(maxsize=64)
def range_ends(structure: Structure) -> tuple[RangeEnd, ...]:
    """Those of the free slots. A tied parameter has an end only if every family that uses it has."""
    distances: dict[tuple[int, int], float] = {}
    for family, columns in zip(structure.families, structure.columns, strict=True):
        own = _family_ends(family.baseline)
        for (index, column), side in product(enumerate(columns), (-1, 1)):
            for slot in structure.slot_table[:, column].tolist():
                distances[slot, side] = min(distances.get((slot, side), np.inf), own.get((index, side), 0.0))
    for slot in structure.free_joint_slots:
        # A block's parameter may be 0, and a chance may be 1. At a tau of 1 or -1 the lives have no joint density.
        if structure.transforms[slot].lower == 0:
            distances[slot, -1] = _DISTANCES[0]
        if slot in structure.masking_slots:
            distances[slot, 1] = _DISTANCES[0]
    return tuple(
        RangeEnd(slot, side, distance)
        for (slot, side), distance in distances.items()
        if distance and slot < structure.n_free
    )


@lru_cache(maxsize=64)
def _family_ends(family: Distribution) -> dict[tuple[int, int], float]:
    """The distance of each end, by its parameter's position and its side. Thresholds have a search of their own."""
    if family.is_weibull:
        return {}
    thresholds = [threshold.position for threshold in family.support.thresholds] if family.support else []
    found = {}
    for index, side in product(range(len(family.params)), (-1, 1)):
        for far, near in () if index in thresholds else pairwise(_DISTANCES):
            if _has_limit(family.probe, index, side * far, side * near):
                found[index, side] = far
                break
    return found


def _has_limit(probe: Probe, index: int, far: float, near: float) -> bool:
    """Whether two offsets of one coordinate give the same distribution, at most of the family's trial points.

    It must have a hazard, and no atom: neither at 0 nor where H jumps to infinity.
    """
    moved = np.arange(len(probe.points))[:, None] == index
    with np.errstate(all="ignore"):
        log_time = probe.inside(np.append(-_EARLY * abs(far), _LOG_TIMES), probe.points + far * moved)
        log_rate, cumulative = probe.hazards(log_time, probe.points + far * moved)
        nearer = probe.hazards(log_time, probe.points + near * moved)[1]
    # The times that some unit reaches, and the first that none does.
    reached = np.cumprod(cumulative < _NO_SURVIVOR, axis=1).astype(bool)
    up_to_next = np.column_stack([np.ones(len(reached), bool), reached[:, :-1]])
    agrees = np.isclose(cumulative, nearer, rtol=_RELATIVE_AGREEMENT, atol=_RELATIVE_AGREEMENT * _NO_HAZARD)
    converges = (agrees | ~reached)[:, 1:].all(axis=1)
    # Past an atom, H is infinite or goes on growing with the offset.
    bounded = np.isfinite(cumulative) & (cumulative < 2 * nearer + _NO_SURVIVOR)
    has_no_atom = (cumulative[:, 0] < _MAX_MASS_AT_ZERO) & (bounded | ~up_to_next).all(axis=1)
    has_hazard = (reached & (cumulative > _NO_HAZARD) & (log_rate > LEVELLED_OFF)).any(axis=1)
    return bool((converges & has_no_atom & has_hazard).mean() > 0.5)
