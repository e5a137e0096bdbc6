"""The compiled fit of one chunk of data sets.

`FitKernel.ascend` has three steps. `_begin` moves each set into the solver's frame, in which its times and terms are
of size 1, and chooses its start. `_newton` maximises there. `_result` moves back to the user's frame, and judges
where the ascent stopped. Inside this file the sets lie along the last axis of coordinates, as the solver wants them.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._data.rows import Rows
from .._engine import lbfgs, newton
from .._engine.kernel import Kernel
from .._engine.newton import Ascent, Settings
from .._families.units import NO_UNIT
from .._likelihood.frames import Frame, is_curved
from .._likelihood.objective import Arithmetic, Derivatives, Objective, Sample
from .._model.structure import Structure, with_fixed
from .._numerics.arrays import Tree
from .._numerics.transforms import REAL
from .records import OptimiserResult, QuadraticPenalty, Task
from .spikes import worth_checking
from .starts.matching import starting_values
from .starts.pilot import Pilot, fit_pilot
from .starts.trend import trend
from .trust import assess

# A small kernel has at most so many parameters in all its cells, and half as many in any one family.
_SMALL = 12
# A real parameter with no known unit is measured in this share of its start, if that is more than 1.
_SHARE_OF_START = 0.25

# What all the sets of a call have in common: the fixed coordinates, and when to stop.
Shared = tuple[Array, Settings]


class PenalisedTarget(Protocol):
    """A function of one set's coordinates, its active causes and `QuadraticPenalty.arguments`."""

    @property
    def cost(self) -> int:
        """The work that it takes, in rows."""

    def __call__(self, theta: Array, active: Array, arguments: Any, /) -> Array: ...


class _Coordinates(NamedTuple):
    """What turns the solver's free coordinates into all of the user's."""

    frame: Frame
    constants: Array  # (fixed, sets), in the solver's frame

    def with_constants(self, x: Array) -> Array:
        return jnp.concatenate([x, self.constants])

    def to_user(self, structure: Structure, x: Array) -> Array:
        return self.frame.to_user(structure, self.with_constants(x))


# The axes of a `_Coordinates` along which the sets lie, for `vmap`.
_BY_SET = _Coordinates(frame=0, constants=1)  # type: ignore[arg-type]


class _Beginning(NamedTuple):
    """A chunk that is ready for the solver. The last three are (free, sets), in its frame."""

    sample: Sample
    pilot: Pilot
    coordinates: _Coordinates
    start: Array
    computed_start: Array
    unused: Array  # the coordinates that belong to no active cause


@dataclass(frozen=True)
class FitKernel(Kernel):
    """One ascent for each set of a `Task`."""

    objective: Objective
    structure: Structure
    arithmetic: Arithmetic = field(default_factory=Arithmetic)
    target: PenalisedTarget | None = None
    by_lbfgs: bool = False  # whether L-BFGS improves the start first

    @property
    def is_small(self) -> bool:
        return (
            not (self.target and self.target.cost)
            and not self.by_lbfgs
            and self.structure.slot_table.size <= _SMALL
            and all(len(family.params) <= _SMALL // 2 for family in self.structure.families)
        )

    def __call__(self, shared: Shared, task: Task) -> OptimiserResult[Array]:
        return self.ascend(shared, task)[0]

    def ascend(
        self, shared: Shared, task: Task, assigned: Array | None = None, origin: Array | None = None
    ) -> tuple[OptimiserResult[Array], Array]:
        """The result, and the point (free, sets) in the solver's frame from which it measures distance.

        That point is `origin`, or the computed start where `origin` is NaN. The start is computed as if the rows had
        the candidates `assigned`.
        """
        fixed, settings = shared
        begun = self._begin(fixed, task, assigned)
        origin = (
            begun.computed_start
            if origin is None
            else jnp.where(jnp.isnan(origin), begun.computed_start, origin)
        )
        if self.by_lbfgs:
            begun = begun._replace(start=self._after_lbfgs(begun, task))
        scale = _typical_sizes(self.structure, begun.start)
        ascent = self._newton(begun, task, scale, settings)
        return self._result(begun, task, scale, ascent, origin), origin

    def _begin(self, fixed: Array, task: Task, assigned: Array | None) -> _Beginning:
        structure, n_free = self.structure, self.structure.n_free
        sample = Sample.of(structure, task.rows, jnp.asarray(task.active))
        frame = Frame.of(structure, jnp.zeros(len(task.active)), sample.logs.weight, sample.logs.conditions)
        regression = trend(structure, sample.logs.at_midpoints(), frame)
        rows = regression.rows if assigned is None else regression.rows._replace(candidates=assigned)
        pilot = fit_pilot(rows, len(structure.families))
        # A model that depends on the unit of time is solved in the user's.
        log_unit = pilot.centre if structure.units else jnp.zeros_like(pilot.centre)
        frame = frame._replace(log_unit=log_unit)

        given = frame.to_solver(structure, with_fixed(jnp.asarray(task.start).T, fixed))
        unused = ~structure.slots_of(structure.cells(sample.active)).T[:n_free]
        offset, before = jnp.where(unused, 0.0, task.offset.T), task.offset_before_matching[None]
        pilot = _with_other_shape(pilot, task)
        computed = starting_values(structure, pilot, given, log_unit, offset * before)
        computed = regression.added_to(computed, pilot.log_shape)
        start = jnp.where(jnp.isnan(given[:n_free]), computed, given[:n_free]) + offset * (1 - before)
        return _Beginning(sample, pilot, _Coordinates(frame, given[n_free:]), start, computed, unused)

    def _after_lbfgs(self, begun: _Beginning, task: Task) -> Array:
        def of_one_set(start: Array, coordinates: _Coordinates, rows: Rows, active: Array) -> Array:
            sample = self.objective.arranged(Sample.of(self.structure, rows.take(None), active[None]))
            return lbfgs.maximise(
                lambda x: self.objective.value(sample, coordinates.to_user(self.structure, x)[:, None])[0],
                start,
            )

        return jax.vmap(of_one_set, (1, _BY_SET, 0, 0), 1)(
            begun.start, begun.coordinates, task.rows, begun.sample.active
        )

    def _newton(self, begun: _Beginning, task: Task, scale: Array, settings: Settings) -> Ascent:
        """Maximise the objective less any penalty, over the coordinates divided by `scale`."""
        # Only a plain ascent may fail by underflow, since only that has a second attempt.
        in_logs = self.arithmetic.in_logs or self.by_lbfgs or not self.structure.n_free
        derivatives, constant = self.objective.for_solver(
            begun.sample, begun.coordinates.frame, self.arithmetic._replace(in_logs=in_logs)
        )

        def expansion(scaled: Array) -> Derivatives:
            x = scaled * scale
            value, score, information = derivatives(begun.coordinates.with_constants(x))
            if task.penalty is not None:
                cost, slope, curvature = _in_each_set(self._penalty_derivatives, x, begun, task.penalty)
                value, score, information = value - cost, score - slope, information + curvature
            return value, score * scale, information * scale[None] * scale[:, None]

        ascent = newton.ascend(expansion, begun.start / scale, begun.unused | task.held.T, settings)
        return ascent._replace(value=ascent.value + constant)

    def _result(
        self, begun: _Beginning, task: Task, scale: Array, ascent: Ascent, origin: Array
    ) -> OptimiserResult[Array]:
        structure, (sample, pilot, coordinates, *_) = self.structure, begun
        x, value, target_value, rough = ascent.x * scale, ascent.value, None, None
        if task.penalty is not None:
            target_value = _in_each_set(self._target_value, x, begun, task.penalty)
            value += _cost(task.penalty, target_value)
        if nodes := self.arithmetic.nodes:
            rough = self.objective.is_rough(sample, coordinates.frame, nodes, coordinates.with_constants(x))

        def to_user(x: Array) -> Array:
            return coordinates.to_user(structure, x)[: structure.n_free]

        cov = ascent.inverse * scale[None] * scale[:, None]
        cov = by_delta_method(to_user, x, cov) if is_curved(structure) else cov
        known, failures = jnp.moveaxis(pilot.known, 0, -1), jnp.moveaxis(pilot.failures, 0, -1)
        distance = jnp.abs((x - origin) / scale).max(axis=0, initial=0.0)
        assessment = assess(self.objective, sample, self.arithmetic, known, failures, ascent)
        return OptimiserResult(
            x=to_user(x).T,
            cov=jnp.moveaxis(cov, -1, 0),
            objective_value=value,
            held=jnp.asarray(task.held),
            stop=ascent.stop,
            gain=ascent.gain,
            step_length=ascent.reach,
            least_curvature=ascent.least_curvature,
            most_curvature=ascent.most_curvature,
            distance_from_start=distance,
            known=known,
            failures=failures,
            interior=assessment.interior,
            concave=assessment.concave,
            few_known=assessment.few_known,
            trusted=assessment.trusted,
            may_be_near_spike=worth_checking(structure, pilot, distance),
            restarted=jnp.zeros_like(assessment.trusted),
            surpassed=jnp.zeros_like(assessment.trusted),
            target_value=target_value,
            rough=rough,
        )

    def _target_value(
        self, x: Array, coordinates: _Coordinates, active: Array, penalty: QuadraticPenalty
    ) -> Array:
        """In one set."""
        assert self.target is not None
        return self.target(coordinates.to_user(self.structure, x), active, penalty.arguments)

    def _penalty_derivatives(
        self, x: Array, coordinates: _Coordinates, active: Array, penalty: QuadraticPenalty
    ) -> Derivatives:
        """The penalty's value, gradient and Hessian in one set."""
        with_gradient = jax.value_and_grad(
            lambda x: _cost(penalty, self._target_value(x, coordinates, active, penalty))
        )
        (value, slope), (_, curvature) = jax.vmap(
            lambda direction: jax.jvp(with_gradient, (x,), (direction,)), out_axes=(None, 0)
        )(jnp.eye(len(x)))
        return value, slope, curvature


def by_delta_method(change: Callable[[Array], Array], x: Array, cov: Array) -> Array:
    """The covariance (free, free, sets) of change(x), from that of x (free, sets)."""
    times_jacobian = jax.vmap(lambda column: jax.jvp(change, (x,), (column,))[1], out_axes=1)
    return times_jacobian(times_jacobian(cov))


def _in_each_set(
    function: Callable[[Array, _Coordinates, Array, QuadraticPenalty], Tree],
    x: Array,
    begun: _Beginning,
    penalty: QuadraticPenalty,
) -> Tree:
    return jax.vmap(function, (1, _BY_SET, 0, 0), -1)(x, begun.coordinates, begun.sample.active, penalty)


def _cost(penalty: QuadraticPenalty, target_value: Array) -> Array:
    return (target_value - penalty.centre) ** 2 * (penalty.stiffness / 2)


def _with_other_shape(pilot: Pilot, task: Task) -> Pilot:
    """Unless an offset comes before the matching, H is kept at the last time, so that no shape makes it large."""
    keeps_last = (task.log_shape_offset != 0) & (task.offset_before_matching == 0)
    return pilot._replace(
        anchor=jnp.where(keeps_last[None, :, None], pilot.last, pilot.anchor),
        log_shape=pilot.log_shape + task.log_shape_offset[None, :, None],
    )


def _typical_sizes(structure: Structure, start: Array) -> Array:
    """The size (free, sets) of a large step in each coordinate: 1, unless it is a real parameter with no known unit."""
    units = structure.units or [NO_UNIT] * len(structure.transforms)
    of_any_size = np.array(
        [
            transform == REAL and unit == NO_UNIT
            for transform, unit in zip(structure.transforms, units, strict=True)
        ]
    )
    of_any_size[list(structure.slot_terms)] = False
    return jnp.where(of_any_size[: len(start), None], jnp.maximum(_SHARE_OF_START * jnp.abs(start), 1.0), 1.0)
