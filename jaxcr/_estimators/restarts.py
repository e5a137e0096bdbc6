"""Restarts whose starts are made on the device, by the same program as the first ascent.

A task's `restart` says which to make. They are numbered from 1:

- Two *outward* restarts begin on either side of the first maximum, along its least determined direction. If that
  point was really on a ridge, one of them goes on rising.
- Then come the *assigning* restarts, one for each stretch and cause. Their start is computed as if a stretch of the
  masked failures that could be the cause's were its own, and the rest were not. The likelihood is a sum over all the
  ways to assign masked failures, and its maxima lie near the likeliest ways.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._data.rows import Rows, log_rows
from .._engine.kernel import Kernel
from .._likelihood.frames import Frame, is_curved
from .._model.structure import Structure, with_fixed
from .._numerics.arrays import ArrayT
from .._numerics.bits import is_masked
from .ascent import FitKernel, Shared, by_delta_method
from .records import OptimiserResult, Task
from .trust import TIE, may_be_multimodal

# Codes for `restart`: make the *first restarts*, and trust the first ascent if they lead back to it. The second does
# so only where a masked failure links all the causes, since the parts of other sets are each searched on their own.
CONFIRM, CONFIRM_IF_LINKED = -1, -2
# Where each stretch begins and ends, as shares of the masked failures in order of time.
STRETCHES = np.array([(0.0, 1.0), (0.9, 1.0), (0.5, 1.0), (0.0, 0.0), (0.0, 0.25), (0.3, 0.7), (0.7, 1.0)])
# The first restarts are the outward ones, and the assigning ones for so many stretches.
N_OUTWARD, _N_FIRST_STRETCHES = 2, 2
# An outward restart begins so many standard errors away, but no further than this in the solver's frame.
_STANDARD_ERRORS, MAX_DISTANCE = 3, 2.5
_POWER_ITERATIONS, _BISECTIONS = 12, 20
# Just over a half, so that a tie rounds up whatever its last digit is.
_ROUND_UP = 0.51


def start_offsets(n_free: int, count: int) -> np.ndarray:
    """Offsets (count, free) for a start, in opposite pairs. They are fixed, so that a fit depends on its data alone."""
    half = np.random.default_rng(0).normal(size=(count // 2, n_free))
    return np.concatenate([half, -half])


class _Progress(NamedTuple):
    """The state of the loop that makes one ascent a round in every set."""

    result: OptimiserResult[Array]  # of the first ascent, unless a numbered restart has replaced it
    origin: Array  # the first ascent's computed start
    pending: Array  # (sets, first restarts): those still to be made. A numbered restart takes the first place
    agreed: Array  # whether the restarts so far leave the first maximum standing
    rounds: Array


@dataclass(frozen=True)
class RestartingKernel(Kernel):
    """The first ascent and any restarts share one copy of the solver, in a loop, since it is slow to compile."""

    fit: FitKernel

    @property
    def is_small(self) -> bool:
        return self.fit.is_small

    def __call__(self, shared: Shared, task: Task) -> OptimiserResult[Array]:
        structure, (n_sets, n_free) = self.fit.structure, task.start.shape
        task = task._replace(start=jnp.asarray(task.start))
        ascend = jax.jit(self.fit.ascend)
        bits = task.rows.candidates & task.active[..., None]
        bits = bits if task.rows.count is None else jnp.where(task.rows.count > 0, bits, 0)

        def advance(state: _Progress) -> _Progress:
            is_due = state.pending.any(axis=1)
            number = jnp.where(
                is_due, jnp.where(task.restart > 0, task.restart, state.pending.argmax(axis=1) + 1), 0
            )
            start, assigned = self._start_of(shared[0], task, bits, state, number)
            found, origin = ascend(shared, task._replace(start=start), assigned, state.origin)
            return self._after(task, bits, state._replace(origin=origin), found)

        origin = jnp.full((n_free, n_sets), np.nan, float)
        shapes = jax.eval_shape(ascend, shared, task, bits, origin)[0]
        blank = jax.tree.map(lambda leaf: jnp.zeros(leaf.shape, leaf.dtype), shapes)
        none_pending = jnp.zeros((n_sets, N_OUTWARD + _N_FIRST_STRETCHES * len(structure.families)), bool)
        final = lax.while_loop(
            lambda state: (state.rounds == 0) | state.pending.any(),
            advance,
            _Progress(blank, origin, none_pending, agreed=jnp.ones(n_sets, bool), rounds=jnp.int32(0)),
        )
        restarted = _only_if(
            final.rounds > 1, lambda: self._may_confirm(task, bits, final.result), blank.restarted
        )
        confirmed = restarted & final.agreed
        return final.result._replace(
            trusted=final.result.trusted | confirmed,
            restarted=restarted,
            surpassed=final.result.surpassed & confirmed,
        )

    def _start_of(
        self, fixed: Array, task: Task, bits: Array, state: _Progress, number: Array
    ) -> tuple[Array, Array]:
        """The start of each set's restart `number`, or of its first ascent, and the candidates to compute it from."""
        structure, assigning = self.fit.structure, number > N_OUTWARD
        direction = jnp.where(number == 1, 1.0, jnp.where(number == 2, -1.0, 0.0))
        start = _only_if(
            state.rounds > 0,
            lambda: _outward(structure, fixed, task.rows, state.result, direction),
            jnp.asarray(task.start),
        )
        assigned = bits
        if self.fit.arithmetic.masked:
            assigned = _only_if(
                assigning.any(), lambda: _assigned(structure, task.rows.time, bits, number), bits
            )
        return jnp.where(assigning[:, None], jnp.nan, start), assigned

    def _after(self, task: Task, bits: Array, state: _Progress, found: OptimiserResult[Array]) -> _Progress:
        """The state once this round's ascents are taken into account."""
        first, is_first, is_due = state.result, state.rounds == 0, state.pending.any(axis=1)
        confirming = is_due & (task.restart < 0)
        returned = found.interior & (jnp.abs(found.objective_value - first.objective_value) < TIE)
        # Where every cause has enough known failures, a restart that finds no maximum casts no doubt on the first.
        harmless = ~found.interior & ~first.few_known
        higher = confirming & (found.objective_value > first.objective_value + TIE)
        first = first._replace(surpassed=first.surpassed | higher)
        if found.rough is not None and first.rough is not None:
            first = first._replace(rough=first.rough | (confirming & found.rough))

        replaces = is_first | (is_due & ~confirming)
        result = jax.tree.map(
            lambda new, old: jnp.where(replaces.reshape(-1, *[1] * (new.ndim - 1)), new, old), found, first
        )
        wanted = _only_if(
            is_first & (task.restart != 0).any(), lambda: self._wanted_after(task, bits, found), state.pending
        )
        just_made = jnp.arange(wanted.shape[1])[None] == state.pending.argmax(axis=1)[:, None]
        return state._replace(
            result=result,
            pending=wanted & (is_first | ~just_made),
            agreed=state.agreed & (~confirming | returned | harmless),
            rounds=state.rounds + 1,
        )

    def _may_confirm(self, task: Task, bits: Array, first: OptimiserResult[Array]) -> Array:
        """The sets in which the first restarts are asked for, are needed, and can settle the matter."""
        structure = self.fit.structure
        linked = (bits == task.active[..., None]).any(axis=(1, 2)) & (structure.n_groups == 1)
        asked = (linked & (task.restart == CONFIRM_IF_LINKED)) | (task.restart == CONFIRM)
        return asked & first.interior & ~first.trusted & (not may_be_multimodal(structure))

    def _wanted_after(self, task: Task, bits: Array, first: OptimiserResult[Array]) -> Array:
        """The restarts (sets, first restarts) that are to follow the first ascent."""
        has_masked = (first.failures > first.known).any(axis=1) & first.few_known[:, None]
        outward = jnp.ones((len(bits), N_OUTWARD), bool)
        useful = jnp.concatenate([outward, *[has_masked] * _N_FIRST_STRETCHES], axis=1)
        numbered = (task.restart > 0)[:, None] & (np.arange(useful.shape[1]) == 0)[None]
        return (useful & self._may_confirm(task, bits, first)[:, None]) | numbered


def _only_if(condition: Array, function: Callable[[], Array], otherwise: Array) -> Array:
    """`cond` as a loop of one turn or none, which XLA can join with the loops around it."""
    return lax.while_loop(
        lambda state: state[0], lambda _: (jnp.array(False), function()), (condition, otherwise)
    )[1]


def _outward(
    structure: Structure, fixed: Array, rows: Rows, first: OptimiserResult[Array], direction: Array
) -> Array:
    """A start (sets, free) beside the first maximum, on the side of its least determined axis that is asked for."""
    # The step is taken in a frame that follows each set's own times, so it is the same in every user's unit.
    log_unit = jnp.log(jnp.maximum(rows.time.max(axis=(1, 2)), 1e-300))
    logs = log_rows(rows, jnp.zeros(rows.time.shape[:2], rows.candidates.dtype), structure.terms)
    frame = Frame.of(structure, log_unit, logs.weight, logs.conditions)

    def to_frame(x: Array) -> Array:
        return frame.to_solver(structure, with_fixed(x, fixed))

    x, cov = first.x.T, jnp.moveaxis(first.cov, 0, -1)
    if is_curved(structure):
        cov = by_delta_method(lambda x: to_frame(x)[: len(x)], x, cov)
    axis, variance = _largest_eigenpair(cov)
    distance = jnp.minimum(MAX_DISTANCE, _STANDARD_ERRORS * jnp.sqrt(variance))
    step = jnp.nan_to_num(axis * (direction * distance)[None])
    # Not by .at[].add, whose scatter would keep the loops from joining.
    return frame.to_user(structure, to_frame(x) + with_fixed(step, jnp.zeros_like(fixed)))[: len(x)].T


def _largest_eigenpair(cov: Array) -> tuple[Array, Array]:
    """The eigenvector (free, sets) and its eigenvalue, by power iteration from the axis of the largest variance."""

    def iterate(_: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        product = (cov * state[0][None]).sum(axis=1)
        length = jnp.sqrt((product * product).sum(axis=0))
        return product / length[None], length

    variances = (cov * np.eye(len(cov))[:, :, None]).sum(axis=0)
    widest = (variances == variances.max(axis=0, keepdims=True)).astype(float)
    return lax.fori_loop(0, _POWER_ITERATIONS, iterate, (widest, variances[0]))


def rank_at(share: ArrayT, last: ArrayT) -> ArrayT:
    """Where a stretch begins or ends, among masked failures that are numbered from 0 to `last`."""
    return (last * share + _ROUND_UP).astype(int)


def _assigned(structure: Structure, time: Array, bits: Array, number: Array) -> Array:
    """The candidates once each set's restart has assigned its stretch.

    The times at which the stretch begins and ends are found by bisection, since sorting is slow on a device.
    """
    stretch, cause = jnp.divmod(jnp.maximum(number - N_OUTWARD - 1, 0), len(structure.families))
    bit = ((number > N_OUTWARD) << cause).astype(bits.dtype)[:, None, None]
    suspect = (bits & bit != 0) & is_masked(bits)
    last = jnp.maximum(suspect.sum(axis=-1, keepdims=True) - 1, 0)
    # Positive floats are in the order of their bits, and evenly so in their logs.
    key = jnp.where(suspect, lax.bitcast_convert_type(time, jnp.int64), np.iinfo(np.int64).max)
    ranks = rank_at(jnp.asarray(STRETCHES.T)[:, stretch, None, None], last[None])

    def bisect(_: Array, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
        low, high = bracket
        middle = low + (high - low) // 2
        reached = (key[None] <= middle).sum(axis=-1, keepdims=True) > ranks
        return jnp.where(reached, low, middle), jnp.where(reached, middle, high)

    ends = key.min(axis=-1, keepdims=True) - 1, jnp.where(suspect, key, 0).max(axis=-1, keepdims=True)
    low, high = lax.fori_loop(
        0, _BISECTIONS, bisect, tuple(jnp.broadcast_to(end, ranks.shape) for end in ends)
    )
    return jnp.where(suspect, jnp.where((key > low[0]) & (key <= high[1]), bit, bits & ~bit), bits)
