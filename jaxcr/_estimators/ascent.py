"""The compiled fit of one chunk of data sets: starting values, ascent, and the way back to the user's unit."""

from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._data.rows import Rows
from .._engine import lbfgs
from .._engine.newton import Settings, ascend
from .._families.units import NO_UNIT
from .._likelihood.frames import Frame, is_curved
from .._likelihood.objective import Arithmetic, Derivatives, Objective, Sample
from .._model.structure import Structure, with_fixed
from .._numerics.transforms import REAL
from .pilot import pilot
from .spikes import worth_checking
from .starts import starting_values
from .trend import trend
from .trust import verdicts

_SMALL = 12


class QuadraticPenalty(NamedTuple):
    """stiffness / 2 * (target - centre)^2, which draws a target towards a value."""

    arguments: Any
    centre: Any
    stiffness: Any


class Task(NamedTuple):
    """One ascent for each set."""

    rows: Rows
    active: Any  # (sets, groups): the bits of the causes whose hazard is not 0
    start: Any  # (sets, free), in the user's unit; NaN stands for the start computed from the data
    nudge: Any  # (sets, free): added to the start, in the solver's unit
    held: Any  # (sets, free): the coordinates that stay at their start
    # (sets, 2): other computed starts. The first is added to the log of the pilot's shape. If the second is 1, the
    # nudge comes before the family is matched to the pilot.
    variant: Any
    restart: Any  # (sets): see second_opinion.py
    penalty: QuadraticPenalty | None = None

    @classmethod
    def of(
        cls, rows: Any, active: Any, n_free: int, start: Any = np.nan, nudge: Any = 0.0, held: Any = False,
        variant: Any = 0.0, restart: Any = 0, penalty: QuadraticPenalty | None = None,
    ) -> Self:  # fmt: skip
        start, nudge, held = (np.broadcast_to(given, (len(active), n_free)) for given in (start, nudge, held))
        variant, restart = np.broadcast_to(variant, (len(active), 2)), np.broadcast_to(restart, len(active))
        return cls(rows, active, start, nudge, held, variant, restart, penalty)


class OptimiserResult(NamedTuple):
    """Where each ascent ended. Coordinates and heights are in the user's unit."""

    x: Any
    cov: Any
    height: Any  # of the objective, without any penalty
    stop: Any
    gain: Any
    least_curvature: Any
    most_curvature: Any
    reach: Any
    held: Any
    distance_from_start: Any  # the computed one, in the solver's unit
    known: Any  # (sets, groups, causes): failures that are surely of each cause
    failures: Any  # the same, with an even share of the masked failures
    interior: Any  # this and the next three are the verdicts of trust.py
    concave: Any
    leaning: Any
    trusted: Any
    restarted: Any  # whether the first restarts were made, and so had their say in that
    surpassed: Any  # whether one of them rose higher, towards an edge
    may_be_near_spike: Any
    target_value: Any = None  # if there is a penalty
    rough: Any = None  # if a plain rule took the integrals: whether it was too coarse


@dataclass(frozen=True)
class FitKernel:
    objective: Objective
    structure: Structure
    arithmetic: Arithmetic = field(default_factory=Arithmetic)
    target: Any = None  # a `Functional`, for a penalty
    by_lbfgs: bool = False

    @property
    def is_small(self) -> bool:
        return (
            not (self.target and self.target.cost)
            and not self.by_lbfgs
            and self.structure.slot_table.size <= _SMALL
            and all(len(family.params) <= _SMALL // 2 for family in self.structure.families)
        )

    def __call__(self, shared: tuple[Array, Settings], task: Task) -> OptimiserResult:
        return self.climb(shared, task)[0]

    def climb(
        self,
        shared: tuple[Array, Settings],
        task: Task,
        assigned: Array | None = None,
        origin: Array | None = None,
    ) -> tuple[OptimiserResult, Array]:
        """The result, and the computed start in the solver's unit.

        That start is computed as if the rows had the candidates `assigned`. Distances are from `origin`, unless NaN.
        """
        fixed, settings = shared
        structure, n_free = self.structure, self.structure.n_free
        sample = Sample.of(structure, task.rows, task.active)
        frame = Frame.of(structure, jnp.zeros(len(task.active)), sample.logs.weight, sample.logs.conditions)
        slopes = trend(structure, sample.logs.at_midpoints(), frame)
        logs = slopes.rows
        rough = pilot(
            logs if assigned is None else logs._replace(candidates=assigned), len(structure.families)
        )
        log_unit = rough.centre if structure.units else jnp.zeros_like(rough.centre)
        frame = frame._replace(log_unit=log_unit)
        given = frame.to_solver(structure, with_fixed(task.start.T, fixed))
        constants = given[n_free:]
        idle = ~structure.slots_of(structure.cells(task.active)).T[:n_free]
        nudge, (steepness, early) = jnp.where(idle, 0.0, task.nudge.T), task.variant.T
        # Turned about the last time, no shape makes the pilot's hazard large.
        anchor = jnp.where(((steepness != 0) & (early == 0))[None, :, None], rough.last, rough.anchor)
        rough = rough._replace(anchor=anchor, log_shape=rough.log_shape + steepness[None, :, None])
        computed = starting_values(structure, rough, given, log_unit, nudge * early[None])
        computed = slopes.into(computed, rough.log_shape)
        start = jnp.where(jnp.isnan(given[:n_free]), computed, given[:n_free]) + nudge * (1 - early[None])

        computed = computed if origin is None else jnp.where(jnp.isnan(origin), computed, origin)

        def to_natural(x: Array, constants: Array = constants, frame: Frame = frame) -> Array:
            return frame.to_user(structure, jnp.concatenate([x, constants]))

        def target(
            x: Array, constants: Array, frame: Frame, active: Array, penalty: QuadraticPenalty
        ) -> Array:
            return self.target(to_natural(x, constants, frame), active, penalty.arguments)

        def for_each_set(function: Any, x: Array) -> Any:
            return jax.vmap(function, (1, 1, 0, 0, 0), -1)(x, constants, frame, task.active, task.penalty)

        def by_lbfgs(start: Array, constants: Array, frame: Frame, rows: Rows, active: Array) -> Array:
            one = self.objective.arranged(Sample.of(structure, rows.take(None), active[None]))
            return lbfgs.climb(
                lambda x: self.objective.value(one, to_natural(x, constants, frame)[:, None])[0], start
            )

        if self.by_lbfgs:
            start = jax.vmap(by_lbfgs, (1, 1, 0, 0, 0), 1)(start, constants, frame, task.rows, task.active)
        # Only a plain ascent may fail by underflow, since only that has a second attempt.
        in_logs = self.arithmetic.in_logs or self.by_lbfgs or not n_free
        derivatives, offset = self.objective.for_solver(
            sample, frame, self.arithmetic._replace(in_logs=in_logs)
        )
        stretch = _stretch(structure, start)

        def expansion(z: Array) -> Derivatives:
            value, score, information = derivatives(jnp.concatenate([z * stretch, constants]))
            if task.penalty is not None:
                lost, slope, curvature = for_each_set(partial(_penalty_derivatives, target), z * stretch)
                value, score, information = value - lost, score - slope, information + curvature
            return value, score * stretch, information * stretch[None] * stretch[:, None]

        end = ascend(expansion, start / stretch, idle | task.held.T, settings)
        x, height, cov, target_value = (
            end.x * stretch,
            end.value + offset,
            end.inverse * stretch[None] * stretch[:, None],
            None,
        )
        if task.penalty is not None:
            target_value = for_each_set(target, x)
            height += task.penalty.stiffness / 2 * (target_value - task.penalty.centre) ** 2
        if is_curved(structure):
            carry = jax.vmap(lambda column: jax.jvp(to_natural, (x,), (column,))[1][:n_free], out_axes=1)
            cov = carry(carry(cov))
        known, failures = jnp.moveaxis(rough.known, 0, -1), jnp.moveaxis(rough.failures, 0, -1)
        variance = end.inverse.max(axis=(0, 1), initial=0.0)
        verdict = verdicts(self.objective, sample, self.arithmetic, known, failures, end.stop, variance)
        not_yet = jnp.zeros_like(verdict[0])
        distance = jnp.abs((x - computed) / stretch).max(axis=0, initial=0.0)
        nodes = self.arithmetic.nodes
        coarse = (
            self.objective.is_rough(sample, frame, nodes, jnp.concatenate([x, constants])) if nodes else None
        )
        return OptimiserResult(
            to_natural(x)[:n_free].T, jnp.moveaxis(cov, -1, 0), height, end.stop, end.gain, end.least_curvature,
            end.most_curvature, end.reach, task.held, distance,
            known, failures, *verdict, not_yet, not_yet, worth_checking(structure, rough, distance),
            target_value, coarse,
        ), computed  # fmt: skip


def _stretch(structure: Structure, start: Array) -> Array:
    """What 1 is to each coordinate. A real parameter with no known unit may be of any size."""
    units = structure.units or [NO_UNIT] * len(structure.transforms)
    wide = np.array(
        [
            transform == REAL and unit == NO_UNIT
            for transform, unit in zip(structure.transforms, units, strict=True)
        ]
    )
    wide[list(structure.slot_terms)] = False
    return jnp.where(wide[: len(start), None], jnp.maximum(jnp.abs(start) / 4, 1.0), 1.0)


def _penalty_derivatives(target: Any, x: Array, *point: Any) -> Derivatives:
    """The penalty's value, gradient and Hessian in one set."""

    def cost(x: Array) -> Array:
        return point[-1].stiffness / 2 * (target(x, *point) - point[-1].centre) ** 2

    (value, slope), (_, curvature) = jax.vmap(
        lambda direction: jax.jvp(jax.value_and_grad(cost), (x,), (direction,)), out_axes=(None, 0)
    )(jnp.eye(len(x)))
    return value, slope, curvature
