"""Spikes of the likelihood at the largest time, and the true maxima that lie beside them.

A cause with a free shape can put all its mass on one time. If that time is the last and the cause needs no earlier
failure, the likelihood has no bound there. If it takes the last two or three failures instead, the likelihood has a
true maximum, but at a huge shape that says little about the cause.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array

from .._data.rows import Rows
from .._model.structure import Structure
from .._numerics.bits import is_masked, union
from .cell_hazards import cell_hazards
from .starts.pilot import Pilot

# "The last few" are at most so many failures and this share of them all. Fewer than two make no maximum.
_MOST_FAILURES, _LARGEST_SHARE, _FEWEST_FAILURES = 5, 0.25, 2
# A cause rests on those if the fit expects less than this share of its failures before them.
_EARLIER_SHARE = 0.2
# The quick test: the cause's failures lie this much nearer to the last time than failures do on average, in logs...
_LATE = 0.25
# ... or the ascent has come this far from its start.
_FAR_FROM_START = 1.0


def may_spike(structure: Structure, rows: Rows, active: np.ndarray) -> np.ndarray:
    """For each set, whether a cause with a free shape could have failures at the largest time and need no others."""
    bits = rows.counted_candidates() & active[..., None]
    time = rows.time if rows.count is None else np.where(rows.count > 0, rows.time, 0.0)
    last = time == time.max(axis=-1, keepdims=True)
    at_end, earlier = union(bits, last), union(bits, ~last & ~is_masked(bits))
    return (structure.cells(at_end & ~earlier) & structure.can_spike).any(axis=(1, 2))


def worth_checking(structure: Structure, pilot: Pilot, distance_from_start: Array) -> Array:
    """A quick test, on the device and with no pass over the rows, for the sets that `near_spike` should look at."""
    few = jnp.minimum(_MOST_FAILURES, _LARGEST_SHARE * pilot.failures.sum(axis=0, keepdims=True))
    steep = (pilot.relative_depth < _LATE) | (distance_from_start > _FAR_FROM_START)[None, :, None]
    suspect = structure.can_spike.T[:, None] & (pilot.known <= few) & (few >= _FEWEST_FAILURES) & steep
    return suspect.any(axis=(0, 2))


def near_spike(structure: Structure, theta: np.ndarray, rows: Rows, cells: np.ndarray) -> np.ndarray:
    """Which of the `cells` (sets, groups, causes) rest on their group's last few failures, at these coordinates."""
    bits, units = rows.counted_candidates(), np.broadcast_to(rows.unit_counts(), rows.time.shape)
    cut = _time_before_last_few(rows.time, np.where(bits != 0, units, 0))
    late, known = rows.time > cut, ~is_masked(bits)
    is_last = rows.time == np.where(bits != 0, rows.time, 0.0).max(axis=-1, keepdims=True)
    # Known failures that another cause's outlasts bound the shape as surely as they do anywhere else.
    could_spike = union(bits, late & (is_last | ~known)) & ~union(bits, ~late & known)
    found = cells & structure.can_spike & structure.cells(could_spike)
    for cause in np.flatnonzero(found.any(axis=(0, 1))).tolist():
        sets = np.flatnonzero(found[..., cause].any(axis=1))
        earlier, total = (
            _expected_failures(structure, cause, theta[sets], rows.take(sets), until)
            for until in (cut[sets], np.inf)
        )
        found[sets, :, cause] &= earlier < _EARLIER_SHARE * total
    return found


def _time_before_last_few(time: np.ndarray, failures: np.ndarray) -> np.ndarray:
    """The latest failure (sets, groups, 1) that is not among the last few. Infinity if there are too few in all."""
    order = np.argsort(-time, axis=-1)
    from_last = np.take_along_axis(failures, order, axis=-1).cumsum(axis=-1)
    few = np.minimum(_MOST_FAILURES, _LARGEST_SHARE * from_last[..., -1:])
    row = np.take_along_axis(order, (from_last > few).argmax(axis=-1, keepdims=True), axis=-1)
    return np.where(few >= _FEWEST_FAILURES, np.take_along_axis(time, row, axis=-1), np.inf)


def _expected_failures(
    structure: Structure, cause: int, theta: np.ndarray, rows: Rows, until: np.ndarray | float
) -> np.ndarray:
    """The cause's cumulative hazard up to a time, summed over the units while they were at risk: (sets, groups)."""

    def up_to(time: np.ndarray) -> np.ndarray:
        counts = rows.has_units() & (time > 0)
        log_time = np.log(np.where(counts, np.minimum(time, until), 1.0))
        cumulative = cell_hazards(structure, cause, theta, rows, log_time)[1]
        return (np.where(counts, cumulative, 0.0) * rows.unit_counts()).sum(axis=-1)

    return up_to(rows.time) - (0.0 if rows.entry is None else up_to(rows.entry))
