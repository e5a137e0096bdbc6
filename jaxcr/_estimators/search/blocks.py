"""Ascents for the free parameter blocks, such as a copula's tau or masking chances.

The objective may have several maxima in a block. So the block is held at each of its trial starts while the other
parameters adapt to it, and only then set free.
"""

from collections.abc import Sequence

import numpy as np

from ..._numerics.arrays import joined, take
from ..problem import Problem
from ..records import HostResults
from .range_ends import range_ends

# A coordinate this far out is within a ten-millionth of the end of its range.
_NEAR_END = 16.0


def block_results(problem: Problem, sets: np.ndarray, active: np.ndarray) -> list[HostResults]:
    """The results (sets, trial starts) for each free block that has any."""
    found = []
    for block, slots in problem.structure.blocks.items():
        if block.trial_starts and min(slots) < problem.structure.n_free:
            adapted = _with_slots_held(problem, sets, active, slots, block.trial_starts)
            job, attempt = np.indices(adapted.stop.shape).reshape(2, -1)
            freed = problem.ascend(sets[job], active[job], start=adapted.x[job, attempt])
            found.append(take(freed, np.arange(len(job)).reshape(len(sets), -1)))
    return found


def near_block_ends(problem: Problem, sets: np.ndarray, active: np.ndarray) -> HostResults | None:
    """The best points (sets, ends) beside each end of a block of one parameter, for `boundaries.py` to go on from.

    Such an end may be a local maximum that no trial start leads to.
    """
    structure = problem.structure
    alone = [
        slots[0] for slots in structure.blocks.values() if len(slots) == 1 and slots[0] < structure.n_free
    ]
    found = [
        _with_slots_held(problem, sets, active, [slot], [[side * _NEAR_END]])
        for slot, side, _ in (range_ends(structure) if alone else ())
        if slot in alone
    ]
    if not found:
        return None
    points = joined(found, axis=1)
    return points._replace(held=np.zeros_like(points.held), interior=np.zeros_like(points.interior))


def _with_slots_held(
    problem: Problem,
    sets: np.ndarray,
    active: np.ndarray,
    slots: Sequence[int],
    trials: Sequence[Sequence[float]],
) -> HostResults:
    """The results (sets, trials) of ascents in which these slots keep each trial's coordinates."""
    job, trial = np.indices((len(sets), len(trials))).reshape(2, -1)
    start = np.full((len(job), problem.structure.n_free), np.nan)
    start[:, list(slots)] = np.array(trials)[trial]
    results = problem.ascend(sets[job], active[job], start=start, held=~np.isnan(start))
    return take(results, np.arange(len(job)).reshape(len(sets), -1))
