"""Safeguarded Newton ascent for many small problems at once. The problems lie along the last axis."""

from collections.abc import Callable
from enum import IntEnum
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from .._numerics.sharding import varying_alike

# x (P, problems) -> value, gradient, negative Hessian
Expansion = Callable[[Array], tuple[Array, Array, Array]]

_FIRST_RADIUS, _MAX_RADIUS = 1.5, 6.0
_STEPS_FOR_ALL = 10  # before any problem counts as a straggler
# A pivot this small, beside 1 or its own diagonal entry, is rounding error.
_PIVOT_FLOOR = 1e-11
# Past this curvature, a step of one unit in the last place changes the value: only a spike is so sharp.
_MAX_CURVATURE = 1e17
# With so little to gain, too little gradient is left to lift a pivot off its floor.
_NO_GAIN = 1e-24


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
    # A step that would gain less than this ends the ascent, for callers who want only the height.
    least_gain: float = 0.0


class Ascent(NamedTuple):
    x: Array
    value: Array
    inverse: Array  # of the negative Hessian; a generalised inverse where that is singular
    gain: Array  # twice what the next step was expected to add to the value
    least_curvature: Array  # the smallest diagonal entry of the negative Hessian
    most_curvature: Array  # and the largest in size
    reach: Array  # the length of the next step
    stop: Array


class _State(NamedTuple):
    x: Array
    trial: Array
    value: Array
    swept: Array
    curvatures: Array  # the diagonal of the negative Hessian
    radius: Array
    stop: Array
    steps: Array


def ascend(expansion: Expansion, start: Array, frozen: Array, settings: Settings) -> Ascent:
    """Climb from `start`, leaving the `frozen` coordinates as they are.

    Each pass evaluates one trial point for every problem. A trial that lowers the value or is not finite is
    dropped and the radius shrinks. A problem that has stopped never changes, so none affects another.
    """
    size, problems = start.shape
    diagonal = jnp.eye(size, dtype=bool)[:, :, None]

    def advance(state: _State) -> _State:
        value, gradient, curvature = expansion(state.trial)
        gradient = jnp.where(frozen, 0.0, gradient)
        curvature = jnp.where(frozen[None] | frozen[:, None], diagonal.astype(float), curvature)
        own_curvature = jnp.where(diagonal, curvature, 0.0).sum(axis=0)
        swept, rank = _sweep(curvature, gradient, own_curvature, jnp.maximum(state.radius, _FIRST_RADIUS))
        length, gain = _longest(swept[:size, size]), -swept[size, size]

        running = state.stop == Stop.RUNNING
        no_worse = value >= state.value - settings.noise * (100.0 + jnp.abs(state.value))
        accepted = running & no_worse & jnp.isfinite(value + gain + length)
        moved = _longest(state.trial - state.x)
        radius = jnp.where(accepted, jnp.clip(2 * moved, state.radius, _MAX_RADIUS), moved / 4)

        # Beside a level crest that bends, what is left of the gradient poses as curvature, and shrinks with
        # every step. True curvature holds steady.
        now, before = (jnp.where(diagonal, matrix[:size, :size], 0.0) for matrix in (swept, state.swept))
        steady = (now >= 1.5 * before).all(axis=(0, 1)) | (gain < _NO_GAIN)
        vanished = (length < settings.tolerance) & (gain < settings.tolerance) & steady
        verdict = jnp.where(
            (gain < jnp.where(length > 0.05, 1e-8, 0.0)) | (gain < settings.least_gain),
            Stop.DRIFT,
            Stop.RUNNING,
        )
        verdict = jnp.where(vanished, rank, verdict)
        verdict = jnp.where(
            _longest(own_curvature) > _MAX_CURVATURE * (1.0 + jnp.abs(value)), Stop.SPIKE, verdict
        )
        stop = jnp.where(accepted, verdict, jnp.where(running & ~(radius > 1e-10), Stop.STUCK, state.stop))

        x = jnp.where(accepted[None], state.trial, state.x)
        swept = jnp.where(accepted[None, None], swept, state.swept)
        step = swept[:size, size]
        return _State(
            x,
            x + step * jnp.minimum(1.0, radius / jnp.maximum(_longest(step), 1e-300))[None],
            jnp.where(accepted, value, state.value),
            swept,
            jnp.where(accepted[None], own_curvature, state.curvatures),
            radius,
            stop.astype(jnp.int32),
            state.steps + 1,
        )

    def unfinished(state: _State) -> Array:
        running = (state.stop == Stop.RUNNING).sum()
        return (running > jnp.where(state.steps < _STEPS_FOR_ALL, 0, settings.stragglers * problems)) & (
            state.steps < settings.max_steps
        )

    each = jnp.ones(problems)
    swept, running = jnp.zeros((size + 1, size + 1, problems)), jnp.zeros(problems, jnp.int32)
    first = _State(
        start,
        start,
        -jnp.inf * each,
        swept,
        jnp.ones_like(start),
        _FIRST_RADIUS * each,
        running,
        jnp.int32(0),
    )
    end = lax.while_loop(unfinished, advance, varying_alike(first))

    # The last step is too small to need a check, and doubles the number of correct digits.
    found, gain = end.stop == Stop.MAXIMUM, -end.swept[size, size]
    x = jnp.where(found[None], end.x + end.swept[:size, size], end.x)
    inverse = jnp.where(frozen[None] | frozen[:, None], 0.0, -end.swept[:size, :size])
    return Ascent(
        x, jnp.where(found, end.value + gain / 2, end.value), inverse, gain,
        end.curvatures.min(axis=0, initial=1.0), _longest(end.curvatures), _longest(end.swept[:size, size]), end.stop,
    )  # fmt: skip


def _sweep(matrix: Array, gradient: Array, diagonal: Array, reach: Array) -> tuple[Array, Array]:
    """Gauss-Jordan sweeps of [[A, g], [g', 0]], which leave [[-inv(A), step], [step', -g'step]].

    A pivot is raised where it is not positive, or where it would move its coordinate further than `reach`, so
    the step always leads uphill. A direction with neither curvature nor slope is left out. Also returns the
    verdict that a vanishing step would earn.
    """
    size, problems = gradient.shape
    corner = jnp.zeros((1, 1, problems))
    bordered = jnp.concatenate(
        [
            jnp.concatenate([matrix, gradient[:, None]], axis=1),
            jnp.concatenate([gradient[None], corner], axis=1),
        ]
    )
    verdict = jnp.full(problems, Stop.MAXIMUM, jnp.int32)
    floors = _PIVOT_FLOOR * jnp.maximum(jnp.abs(diagonal), 1.0)

    def eliminate(k: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        swept, verdict = state
        row = lax.dynamic_index_in_dim(swept, k, keepdims=False)
        pivot, floor = (lax.dynamic_index_in_dim(a, k, keepdims=False) for a in (row, floors))
        slope = jnp.abs(row[size])
        flat = (jnp.abs(pivot) < 1e3 * floor) & (slope < 10 * floor)
        inverse = jnp.where(flat, 0.0, 1.0 / jnp.maximum(jnp.maximum(jnp.abs(pivot), floor), slope / reach))
        outcome = jnp.where(flat, Stop.FLAT, jnp.where(pivot > floor, Stop.MAXIMUM, Stop.STUCK))
        at_pivot = (jnp.arange(size + 1) == k)[:, None]
        row = jnp.where(at_pivot, -1.0, row)
        kept = jnp.where(at_pivot[None] | at_pivot[:, None], 0.0, swept)
        return kept - row[:, None] * row[None] * inverse[None, None], jnp.maximum(
            verdict, outcome.astype(jnp.int32)
        )

    return (
        lax.fori_loop(0, size, eliminate, varying_alike((bordered, verdict))) if size else (bordered, verdict)
    )


def _longest(vectors: Array) -> Array:
    return jnp.abs(vectors).max(axis=0, initial=0.0)
