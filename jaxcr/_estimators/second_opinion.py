"""Restarts whose starts are made on the device, by the same program as the first ascent.

A task's `restart` says which. They are numbered from 1: two that go outward from the first peak, then one for each
stretch and cause. In those, the start is computed as if a stretch of the cause's masked failures were its own, and
the rest not. The likelihood is a sum over all the ways to assign them, and its maxima lie near the likeliest.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._data.rows import Rows, log_rows
from .._engine.newton import Settings
from .._likelihood.frames import Frame, is_curved
from .._model.structure import Structure, with_fixed
from .._numerics.bits import is_masked
from .ascent import FitKernel, OptimiserResult, Task
from .trust import TIE, is_intricate

# Make the first restarts, and trust the first ascent if they lead back to it. The second code does so only where a
# masked failure links all the causes, since the parts of other sets are each searched on their own.
CONFIRM, CONFIRM_IF_LINKED = -1, -2
# From and to, in order of time. The first restarts take the first two.
STRETCHES = np.array([(0.0, 1.0), (0.9, 1.0), (0.5, 1.0), (0.0, 0.0), (0.0, 0.25), (0.3, 0.7), (0.7, 1.0)])
N_OUTWARD, _N_FIRST_STRETCHES = 2, 2
STRIDE = 2.5
_POWER_STEPS, _HALVINGS = 12, 20


class _State(NamedTuple):
    result: OptimiserResult  # the first, until a single restart replaces it
    origin: Array
    pending: Array  # (sets, first restarts)
    agreed: Array
    rounds: Array


@dataclass(frozen=True)
class RestartingKernel:
    fit: FitKernel

    @property
    def is_small(self) -> bool:
        return self.fit.is_small

    def __call__(self, shared: tuple[Array, Settings], task: Task) -> OptimiserResult:
        structure, (n_sets, n_free) = self.fit.structure, task.start.shape
        n_first, climb = N_OUTWARD + _N_FIRST_STRETCHES * len(structure.families), jax.jit(self.fit.climb)
        bits = task.rows.candidates & task.active[..., None]
        bits = bits if task.rows.count is None else jnp.where(task.rows.count > 0, bits, 0)

        def advance(state: _State) -> _State:
            first, is_first, is_due = state.result, state.rounds == 0, state.pending.any(axis=1)
            number = jnp.where(task.restart > 0, task.restart, state.pending.argmax(axis=1) + 1) * is_due
            outward, assigning = is_due & (number <= N_OUTWARD), number > N_OUTWARD
            start = _only_if(
                ~is_first,
                lambda: _outward(structure, shared[0], task.rows, first, (3.0 - 2 * number) * outward),
                task.start,
            )
            assigned = bits
            if self.fit.arithmetic.masked:
                assigned = _only_if(
                    assigning.any(), lambda: _assigned(structure, task.rows.time, bits, number), bits
                )
            start = jnp.where(assigning[:, None], jnp.nan, start)
            found, origin = climb(shared, task._replace(start=start), assigned, state.origin)

            confirming = is_due & (task.restart < 0)
            returned = found.interior & (jnp.abs(found.height - first.height) < TIE)
            harmless = ~found.interior & ~first.leaning  # it ran off to an edge
            first = first._replace(
                surpassed=first.surpassed | (confirming & (found.height > first.height + TIE))
            )
            if found.rough is not None:
                first = first._replace(rough=first.rough | (confirming & found.rough))
            taken = is_first | (is_due & ~confirming)
            place = jnp.arange(n_first)[None]
            wanted = _only_if(
                is_first & (task.restart != 0).any(), lambda: wanted_after(found), state.pending
            )
            return _State(
                jax.tree.map(
                    lambda new, old: jnp.where(taken.reshape(-1, *[1] * (new.ndim - 1)), new, old),
                    found,
                    first,
                ),
                origin,
                wanted & (is_first | (place != state.pending.argmax(axis=1)[:, None])),
                state.agreed & (~confirming | returned | harmless),
                state.rounds + 1,
            )

        def may_confirm(first: OptimiserResult) -> Array:
            linked = (bits == task.active[..., None]).any(axis=(1, 2)) & (structure.n_groups == 1)
            asked = (task.restart == CONFIRM) | ((task.restart == CONFIRM_IF_LINKED) & linked)
            return asked & first.interior & ~first.trusted & (not is_intricate(structure))

        def wanted_after(first: OptimiserResult) -> Array:
            suspects = (first.failures > first.known).any(axis=1) & first.leaning[:, None]
            useful = jnp.concatenate(
                [jnp.ones((n_sets, N_OUTWARD), bool), *[suspects] * _N_FIRST_STRETCHES], axis=1
            )
            single = (task.restart > 0)[:, None] & (np.arange(n_first) == 0)[None]
            return single | (useful & may_confirm(first)[:, None])

        origin = jnp.full((n_free, n_sets), np.nan, float)
        shapes = jax.eval_shape(climb, shared, task._replace(start=jnp.asarray(task.start)), bits, origin)[0]
        blank = jax.tree.map(lambda leaf: jnp.zeros(leaf.shape, leaf.dtype), shapes)
        end = lax.while_loop(
            lambda state: (state.rounds == 0) | state.pending.any(),
            advance,
            _State(blank, origin, jnp.zeros((n_sets, n_first), bool), jnp.ones(n_sets, bool), jnp.int32(0)),
        )
        restarted = _only_if(end.rounds > 1, lambda: may_confirm(end.result), blank.restarted)
        confirmed = restarted & end.agreed
        return end.result._replace(
            trusted=end.result.trusted | confirmed,
            restarted=restarted,
            surpassed=end.result.surpassed & confirmed,
        )


def _only_if(condition: Array, function: Any, otherwise: Array) -> Array:
    """`cond` as a loop of one turn or none, which XLA can join with the loops around it."""
    return lax.while_loop(
        lambda state: state[0], lambda _: (jnp.array(False), function()), (condition, otherwise)
    )[1]


def _outward(structure: Structure, fixed: Array, rows: Rows, first: OptimiserResult, way: Array) -> Array:
    """Along the least determined direction: a ridge that looks like a peak goes on rising."""
    # A unit that follows each set's own, so that a straight line in it is the same in all users' units.
    log_unit = jnp.log(jnp.maximum(rows.time.max(axis=(1, 2)), 1e-300))

    logs = log_rows(rows, jnp.zeros(rows.time.shape[:2], rows.candidates.dtype), structure.terms)
    frame = Frame.of(structure, log_unit, logs.weight, logs.conditions)

    def convert(x: Array) -> Array:
        return frame.to_solver(structure, with_fixed(x, fixed))[: len(x)]

    x, cov = first.x.T, jnp.moveaxis(first.cov, 0, -1)
    if is_curved(structure):
        carry = jax.vmap(lambda column: jax.jvp(convert, (x,), (column,))[1], out_axes=1)
        cov = carry(carry(cov))

    def stretch(_: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        longer = (cov * state[0][None]).sum(axis=1)
        variance = jnp.sqrt((longer * longer).sum(axis=0))
        return longer / variance[None], variance

    variances = (cov * np.eye(len(x))[:, :, None]).sum(axis=0)
    widest = 1.0 * (variances == variances.max(axis=0, keepdims=True))
    direction, variance = lax.fori_loop(0, _POWER_STEPS, stretch, (widest, variances[0]))
    step = jnp.nan_to_num(direction * (way * jnp.minimum(STRIDE, 3 * jnp.sqrt(variance)))[None])
    # Not by .at[].add, whose scatter would keep the loops from joining.
    moved = frame.to_solver(structure, with_fixed(x, fixed)) + with_fixed(step, jnp.zeros_like(fixed))
    return frame.to_user(structure, moved)[: len(x)].T


def rank_at(share: Any, last: Any) -> Any:
    """Where a stretch begins or ends, among masked failures that are numbered from 0 to `last`."""
    return (last * share + 0.51).astype(int)


def _assigned(structure: Structure, time: Array, bits: Array, number: Array) -> Array:
    """The candidates once each set's restart has assigned its stretch."""
    stretch, cause = jnp.divmod(jnp.maximum(number - N_OUTWARD - 1, 0), len(structure.families))
    bit = ((number > N_OUTWARD) << cause).astype(bits.dtype)[:, None, None]
    suspect = (bits & bit != 0) & is_masked(bits)
    last = jnp.maximum(suspect.sum(axis=-1, keepdims=True) - 1, 0)
    # Positive floats are in the order of their bits, and evenly so in their logs.
    key = jnp.where(suspect, lax.bitcast_convert_type(time, jnp.int64), 2**63 - 1)
    ranks = rank_at(jnp.asarray(STRETCHES.T)[:, stretch, None, None], last[None])

    def halve(_: Array, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
        low, high = bracket
        middle = low + (high - low) // 2
        reached = (key[None] <= middle).sum(axis=-1, keepdims=True) > ranks
        return jnp.where(reached, low, middle), jnp.where(reached, middle, high)

    ends = key.min(axis=-1, keepdims=True) - 1, jnp.where(suspect, key, 0).max(axis=-1, keepdims=True)
    low, high = lax.fori_loop(0, _HALVINGS, halve, tuple(jnp.broadcast_to(end, ranks.shape) for end in ends))
    return jnp.where(suspect, jnp.where((key > low[0]) & (key <= high[1]), bit, bits & ~bit), bits)
