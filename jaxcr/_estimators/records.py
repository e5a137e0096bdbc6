"""What goes into an ascent, and what comes out. Every array has one entry for each set along its first axis."""

from typing import Generic, NamedTuple, Self, TypeAlias

import numpy as np

from .._data.rows import Rows
from .._numerics.arrays import AnyArray, ArrayT, Numeric


class QuadraticPenalty(NamedTuple):
    """stiffness / 2 * (target - centre)^2, which draws a target towards a value."""

    arguments: object  # the target's own, which the solver only hands on
    centre: AnyArray
    stiffness: AnyArray


class Task(NamedTuple):
    """One ascent for each set. The *computed start* is the one that `starts/` works out from the data."""

    rows: Rows
    active: AnyArray  # (sets, groups): the bits of the causes whose hazard is not 0
    start: AnyArray  # (sets, free), in the user's frame; NaN stands for the computed start
    offset: AnyArray  # (sets, free): added to the start, in the solver's frame
    held: AnyArray  # (sets, free): the coordinates that stay at their start
    log_shape_offset: (
        AnyArray  # (sets): added to the log of the pilot's shape, which gives another computed start
    )
    # (sets): 1 to add the offset before the family is matched to the pilot, and 0 to add it afterwards.
    offset_before_matching: AnyArray
    restart: AnyArray  # (sets): a code of restarts.py, or 0 for a plain ascent
    penalty: QuadraticPenalty | None = None

    @classmethod
    def of(
        cls,
        rows: Rows,
        active: AnyArray,
        n_free: int,
        *,
        start: Numeric = np.nan,
        offset: Numeric = 0.0,
        held: np.ndarray | bool = False,
        log_shape_offset: Numeric = 0.0,
        offset_before_matching: bool = False,
        restart: np.ndarray | int = 0,
        penalty: QuadraticPenalty | None = None,
    ) -> Self:
        """With each option broadcast to every set."""
        by_set, by_slot = (len(active),), (len(active), n_free)
        return cls(
            rows=rows,
            active=active,
            start=np.broadcast_to(start, by_slot),
            offset=np.broadcast_to(offset, by_slot),
            held=np.broadcast_to(held, by_slot),
            log_shape_offset=np.broadcast_to(np.asarray(log_shape_offset, float), by_set),
            offset_before_matching=np.broadcast_to(float(offset_before_matching), by_set),
            restart=np.broadcast_to(restart, by_set),
            penalty=penalty,
        )


class OptimiserResult(NamedTuple, Generic[ArrayT]):
    """Where each ascent stopped. Coordinates and values are in the user's frame, unless a comment says otherwise."""

    x: ArrayT  # (sets, free)
    cov: ArrayT  # (sets, free, free): the inverse of the negative Hessian
    objective_value: ArrayT  # without any penalty
    held: ArrayT  # (sets, free): the task's. On the host, search/boundaries.py puts a `Hold` here

    # How Newton's method ended, in the solver's frame.
    stop: ArrayT  # a `Stop`
    gain: ArrayT  # twice what one more step was expected to add to the value
    step_length: ArrayT  # of that step
    least_curvature: ArrayT  # on the diagonal of the negative Hessian
    most_curvature: ArrayT
    distance_from_start: ArrayT  # the computed one, in the coordinate that has moved furthest

    # What the rows hold, as arrays (sets, groups, causes).
    known: ArrayT  # the failures that are surely of each cause
    failures: ArrayT  # those, and an even share of the masked ones

    # What trust.py and spikes.py make of all that.
    interior: ArrayT  # a local maximum over the coordinates that are not held
    concave: ArrayT  # the objective can have no other maximum
    few_known: ArrayT  # some cause has few known failures beside its masked ones
    trusted: ArrayT  # no further search is needed
    may_be_near_spike: ArrayT

    # What restarts.py adds.
    restarted: ArrayT  # the first restarts were made, and `trusted` reflects them
    surpassed: ArrayT  # one of them rose above this maximum without finding another

    target_value: ArrayT | None = None  # if there is a penalty
    rough: ArrayT | None = None  # if a Gauss rule took the integrals: whether it had too few nodes


# Results that have been fetched from the devices. In a search, an axis of attempts follows that of the sets.
HostResults: TypeAlias = OptimiserResult[np.ndarray]
