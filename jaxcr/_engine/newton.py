"""Newton's method with a trust radius, for many small maximisation problems at once.

The problems lie along the last axis of every array, and all go through the same loop. Each pass:

1. evaluates the value, the gradient g and the negative Hessian A at each problem's trial point;
2. solves A step = g by sweeps, which alter A where it is not positive definite (`_sweep`);
3. accepts the trial if its value is no lower, and widens or narrows the radius;
4. decides whether the problem is finished (`_stopping_reason`), and sets the next trial.

docs/methods.md derives the step and the stopping rule. Lengths are those of a vector's largest entry.
"""

from collections.abc import Callable
from enum import IntEnum
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from .._numerics.sharding import varying_alike

# From points (coordinates, problems) to the value, the gradient and the negative Hessian there.
Expansion = Callable[[Array], tuple[Array, Array, Array]]

_FIRST_RADIUS, _MAX_RADIUS, _MIN_RADIUS = 1.5, 6.0, 1e-10
# The next radius over the length of the last move, if that was accepted, and its inverse if it was not.
_WIDENING, _NARROWING = 2, 4
# Every problem gets this many steps before `Settings.stragglers` applies.
_STEPS_FOR_ALL = 10
# A value near 0 may be a sum of large terms, so its rounding error is taken to be that of one this much larger.
_VALUE_SCALE = 100.0
# A pivot this small, beside 1 or its own diagonal entry, is rounding error.
_PIVOT_FLOOR = 1e-11
# A coordinate is flat if its pivot and its slope are within these multiples of that floor.
_FLAT_PIVOT, _FLAT_SLOPE = 1e3, 10
# Past this curvature, a step of one unit in the last place changes the value: only a spike is so sharp.
_MAX_CURVATURE = 1e17
# The curvature has settled if no diagonal entry of its inverse grew by more than this factor in the last step.
_SETTLED_GROWTH = 1.5
# With so little to gain, too little gradient is left to pass for curvature.
_NO_GAIN = 1e-24
# A step that is longer than the first and gains less than the second runs along a ridge.
_DRIFT_LENGTH, _DRIFT_GAIN = 0.05, 1e-8
# Keeps a step of length 0 from dividing by 0.
_TINY = 1e-300


class Stop(IntEnum):
    """Why the ascent ended."""

    RUNNING = 0  # it ran out of steps
    MAXIMUM = 1  # the step vanished where the Hessian is negative definite
    FLAT = 2  # the step vanished, but some direction has no curvature
    DRIFT = 3  # the value has levelled off, but the step does not shrink
    SPIKE = 4  # the curvature grew past all bounds
    STUCK = 5  # a saddle, a start where the value is not finite, or no step that helps


class Settings(NamedTuple):
    max_steps: int
    # Leave when no more than this share of the problems is still running: they cost less to redo than to wait for.
    stragglers: float = 0.0
    # The step that ends an ascent is taken, so x is good to the square of this, and the curvature to this.
    tolerance: float = 1e-6
    # The relative rounding error of the value.
    noise: float = 1e-13
    # A step that would gain less than this ends the ascent, for callers who want only the maximum's value.
    least_gain: float = 0.0


class Ascent(NamedTuple):
    """Where each problem's ascent ended."""

    x: Array
    value: Array
    inverse: Array  # of the negative Hessian; a generalised inverse where that is singular
    gain: Array  # twice what the next step was expected to add to the value
    least_curvature: Array  # the smallest diagonal entry of the negative Hessian, or 1 if that is less
    most_curvature: Array  # and the largest in size
    reach: Array  # the length of the next step
    stop: Array


class _Swept(NamedTuple):
    """The matrix [[-inv(A), step], [step', -g'step]], which is what sweeping leaves of [[A, g], [g', 0]]."""

    matrix: Array

    @property
    def negative_inverse(self) -> Array:
        return self.matrix[:-1, :-1]

    @property
    def step(self) -> Array:
        return self.matrix[:-1, -1]

    @property
    def gain(self) -> Array:
        return -self.matrix[-1, -1]


class _Iterate(NamedTuple):
    x: Array  # the last point that was accepted. `value`, `swept` and `curvatures` are those there
    trial: Array  # the point to evaluate next
    value: Array
    swept: _Swept
    curvatures: Array  # the diagonal of the negative Hessian
    radius: Array
    stop: Array
    steps: Array  # one count for all the problems


def ascend(expansion: Expansion, start: Array, frozen: Array, settings: Settings) -> Ascent:
    """Maximise from `start` (coordinates, problems), leaving the `frozen` coordinates as they are.

    A problem that has stopped never changes, so none affects another.
    """
    size, problems = start.shape

    def advance(state: _Iterate) -> _Iterate:
        value, gradient, curvature = expansion(state.trial)
        # A frozen coordinate gets no slope and the identity's row and column, so that its step is 0.
        gradient = jnp.where(frozen, 0.0, gradient)
        curvature = jnp.where(frozen[None] | frozen[:, None], _is_diagonal(size).astype(float), curvature)
        curvatures = jnp.where(_is_diagonal(size), curvature, 0.0).sum(axis=0)
        swept, kind_of_point = _sweep(
            curvature, gradient, curvatures, jnp.maximum(state.radius, _FIRST_RADIUS)
        )

        running = state.stop == Stop.RUNNING
        no_worse = value >= state.value - settings.noise * (_VALUE_SCALE + jnp.abs(state.value))
        accepted = running & no_worse & jnp.isfinite(value + swept.gain + _length(swept.step))
        moved = _length(state.trial - state.x)
        radius = jnp.where(
            accepted, jnp.clip(_WIDENING * moved, state.radius, _MAX_RADIUS), moved / _NARROWING
        )

        reason = _stopping_reason(swept, state.swept, kind_of_point, settings)
        reason = jnp.where(_length(curvatures) > _MAX_CURVATURE * (1.0 + jnp.abs(value)), Stop.SPIKE, reason)
        is_stuck = running & ~(radius > _MIN_RADIUS)
        stop = jnp.where(accepted, reason, jnp.where(is_stuck, Stop.STUCK, state.stop))

        x = jnp.where(accepted[None], state.trial, state.x)
        swept = _Swept(jnp.where(accepted[None, None], swept.matrix, state.swept.matrix))
        share_of_step = jnp.minimum(1.0, radius / jnp.maximum(_length(swept.step), _TINY))
        return _Iterate(
            x=x,
            trial=x + swept.step * share_of_step[None],
            value=jnp.where(accepted, value, state.value),
            swept=swept,
            curvatures=jnp.where(accepted[None], curvatures, state.curvatures),
            radius=radius,
            stop=stop.astype(jnp.int32),
            steps=state.steps + 1,
        )

    def unfinished(state: _Iterate) -> Array:
        n_running = (state.stop == Stop.RUNNING).sum()
        n_allowed = jnp.where(state.steps < _STEPS_FOR_ALL, 0, settings.stragglers * problems)
        return (n_running > n_allowed) & (state.steps < settings.max_steps)

    each = jnp.ones(problems)
    first = _Iterate(
        x=start,
        trial=start,
        value=-jnp.inf * each,
        swept=_Swept(jnp.zeros((size + 1, size + 1, problems))),
        curvatures=jnp.ones_like(start),
        radius=_FIRST_RADIUS * each,
        stop=jnp.full(problems, Stop.RUNNING, jnp.int32),
        steps=jnp.int32(0),
    )
    last = lax.while_loop(unfinished, advance, varying_alike(first))

    # At a maximum the last step is too small to need a check, and doubles the number of correct digits.
    found = last.stop == Stop.MAXIMUM
    return Ascent(
        x=jnp.where(found[None], last.x + last.swept.step, last.x),
        value=jnp.where(found, last.value + last.swept.gain / 2, last.value),
        inverse=jnp.where(frozen[None] | frozen[:, None], 0.0, -last.swept.negative_inverse),
        gain=last.swept.gain,
        least_curvature=last.curvatures.min(axis=0, initial=1.0),
        most_curvature=_length(last.curvatures),
        reach=_length(last.swept.step),
        stop=last.stop,
    )


def _stopping_reason(swept: _Swept, previous: _Swept, kind_of_point: Array, settings: Settings) -> Array:
    """The `Stop` that the step from an accepted point calls for.

    A small gradient is not enough, since it also occurs far out on a ridge. The step itself must vanish.
    """
    length, gain = _length(swept.step), swept.gain
    # Beside a level ridge that is curved, what is left of the gradient passes for curvature along the ridge. That
    # shrinks with every step, while true curvature stays the same. Both diagonals here are negative.
    is_diagonal = _is_diagonal(len(swept.step))
    now, before = (jnp.where(is_diagonal, each.negative_inverse, 0.0) for each in (swept, previous))
    has_settled = (now >= _SETTLED_GROWTH * before).all(axis=(0, 1)) | (gain < _NO_GAIN)
    has_vanished = (length < settings.tolerance) & (gain < settings.tolerance) & has_settled
    drifts = (gain < jnp.where(length > _DRIFT_LENGTH, _DRIFT_GAIN, 0.0)) | (gain < settings.least_gain)
    return jnp.where(has_vanished, kind_of_point, jnp.where(drifts, Stop.DRIFT, Stop.RUNNING))


def _sweep(curvature: Array, gradient: Array, curvatures: Array, longest_move: Array) -> tuple[_Swept, Array]:
    """Solve for the step by one Gauss-Jordan sweep a coordinate, and say what kind of point this is.

    A pivot is raised where it is not positive, or where it would move its coordinate further than `longest_move`, so
    the step always leads uphill. A coordinate with neither curvature nor slope is left where it is.

    Returns:
        The swept matrix, and the `Stop` that applies if the step vanishes: `MAXIMUM`, `FLAT`, or `STUCK` at a saddle.
    """
    size, problems = gradient.shape
    bordered = jnp.concatenate(
        [
            jnp.concatenate([curvature, gradient[:, None]], axis=1),
            jnp.concatenate([gradient[None], jnp.zeros((1, 1, problems))], axis=1),
        ]
    )
    floors = _PIVOT_FLOOR * jnp.maximum(jnp.abs(curvatures), 1.0)

    def sweep_one(k: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        matrix, kind_so_far = state
        row = lax.dynamic_index_in_dim(matrix, k, keepdims=False)
        pivot, floor = (lax.dynamic_index_in_dim(array, k, keepdims=False) for array in (row, floors))
        slope = jnp.abs(row[size])
        is_flat = (jnp.abs(pivot) < _FLAT_PIVOT * floor) & (slope < _FLAT_SLOPE * floor)
        raised_pivot = jnp.maximum(jnp.maximum(jnp.abs(pivot), floor), slope / longest_move)
        reciprocal = jnp.where(is_flat, 0.0, 1.0 / raised_pivot)
        kind = jnp.where(is_flat, Stop.FLAT, jnp.where(pivot > floor, Stop.MAXIMUM, Stop.STUCK))
        # With -1 in the pivot's place, and its row and column cleared, one outer product gives every new entry.
        at_pivot = (jnp.arange(size + 1) == k)[:, None]
        row = jnp.where(at_pivot, -1.0, row)
        cleared = jnp.where(at_pivot[None] | at_pivot[:, None], 0.0, matrix)
        # The codes rise from MAXIMUM through FLAT to STUCK, so the largest is the worst coordinate's.
        worst = jnp.maximum(kind_so_far, kind.astype(jnp.int32))
        return cleared - row[:, None] * row[None] * reciprocal[None, None], worst

    state = bordered, jnp.full(problems, Stop.MAXIMUM, jnp.int32)
    matrix, kind_of_point = lax.fori_loop(0, size, sweep_one, varying_alike(state)) if size else state
    return _Swept(matrix), kind_of_point


def _is_diagonal(size: int) -> Array:
    return jnp.eye(size, dtype=bool)[:, :, None]


def _length(vectors: Array) -> Array:
    return jnp.abs(vectors).max(axis=0, initial=0.0)
