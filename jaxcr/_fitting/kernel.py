"""The compiled fit of one chunk of data sets: starting values, ascent, and the way back to the user's unit."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._engine import lbfgs
from .._engine.newton import Settings, ascend
from .._model.derivatives import derivatives
from .._model.likelihood import log_likelihood, log_time_jacobian
from .._model.pilot import pilot
from .._model.ranges import REAL
from .._model.rows import LogRows, Rows, log_rows
from .._model.starts import starting_values
from .._model.structure import Structure, with_fixed
from .._model.sums import largest_each
from .._model.units import NO_UNIT

_SMALL = 12


class Pull(NamedTuple):
    """A spring that draws a target towards a value, by subtracting stiffness / 2 * (target - centre)^2."""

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
    pull: Pull | None = None


class Ends(NamedTuple):
    """Where each ascent ended. Coordinates and the log-likelihood are in the user's unit."""

    x: Any
    cov: Any
    loglik: Any
    stop: Any
    gain: Any
    least_curvature: Any
    most_curvature: Any
    reach: Any
    held: Any
    travel: Any  # the distance from the computed start, in the solver's unit
    vagueness: Any  # the largest variance of a coordinate, in the solver's unit
    known: Any  # (sets, groups, causes): failures that are surely of each cause
    failures: Any  # the same, with an even share of the masked failures
    lead: Any  # (sets, groups): see `_masked_lead`
    pulled: Any = None  # the value of the target, if there is a pull


@dataclass(frozen=True)
class FitKernel:
    structure: Structure
    masked: bool
    precision: str = "float64"
    target: Any = None  # a `Measure`, for a pull
    by_lbfgs: bool = False
    in_logs: bool = False  # hazards, so that none underflows

    @property
    def _is_direct(self) -> bool:
        """Only a plain ascent may fail by underflow, since only that has a second attempt."""
        return self.target is None and self.structure.n_free > 0 and not (self.by_lbfgs or self.in_logs)

    @property
    def is_small(self) -> bool:
        return self.target is None and not self.by_lbfgs and self.structure.slot_table.size <= _SMALL

    def __call__(self, shared: tuple[Array, Settings], task: Task) -> Ends:
        fixed, settings = shared
        structure, n_free = self.structure, self.structure.n_free

        natural_rows = log_rows(task.rows, task.active)
        rough = pilot(natural_rows, len(structure.families))
        log_unit = rough.centre if structure.units else jnp.zeros_like(rough.centre)
        rows = natural_rows.in_unit(log_unit).astype(self.precision)
        given = structure.convert(with_fixed(task.start.T, fixed), -log_unit)
        constants = given[n_free:]
        idle = ~structure.slots_of(structure.cells(task.active)).T[:n_free]
        nudge, (steepness, early) = jnp.where(idle, 0.0, task.nudge.T), task.variant.T
        # Turned about the last time, no shape makes the pilot's hazard large.
        anchor = jnp.where(((steepness != 0) & (early == 0))[None, :, None], rough.last, rough.anchor)
        rough = rough._replace(anchor=anchor, log_shape=rough.log_shape + steepness[None, :, None])
        computed = starting_values(structure, rough, given, log_unit, nudge * early[None])
        start = jnp.where(jnp.isnan(given[:n_free]), computed, given[:n_free]) + nudge * (1 - early[None])
        frozen = idle | task.held.T

        def to_natural(x: Array, constants: Array = constants, log_unit: Array = log_unit) -> Array:
            return structure.convert(jnp.concatenate([x, constants]), log_unit)

        def target(x: Array, constants: Array, log_unit: Array, active: Array, pull: Pull) -> Array:
            return self.target(to_natural(x, constants, log_unit), active, pull.arguments)

        def penalty(*point: Any) -> Array:
            return point[-1].stiffness / 2 * (target(*point) - point[-1].centre) ** 2

        def for_each_set(function: Any, x: Array) -> Any:
            return jax.vmap(function, (1, 1, 0, 0, 0), -1)(x, constants, log_unit, task.active, task.pull)

        def objective(x: Array) -> tuple[Array, Array, Array]:
            value, score, information = derivatives(
                structure,
                jnp.concatenate([x, constants]),
                rows,
                task.active,
                masked=self.masked,
                counted=task.rows.count is not None,
                direct=self._is_direct,
            )
            if task.pull is None:
                return value, score, information
            cost, slope, curvature = for_each_set(_second_order(penalty), x)
            return value - cost, score - slope, information + curvature

        if self.by_lbfgs:
            start = jax.vmap(self._climb, (1, 1, 0, 0), 1)(start, constants, rows, task.active)
        end = _ascend_stretched(structure, objective, start, frozen, settings)
        stretch = _stretch(structure, start)

        loglik, pulled, cov = (
            end.value + log_time_jacobian(natural_rows),
            None,
            end.inverse * stretch[None] * stretch[:, None],
        )
        if task.pull is not None:
            pulled = for_each_set(target, end.x)
            loglik += task.pull.stiffness / 2 * (pulled - task.pull.centre) ** 2
        if any(unit.factor or unit.multiplied for unit in structure.units or ()):
            carry = jax.vmap(lambda column: jax.jvp(to_natural, (end.x,), (column,))[1][:n_free], out_axes=1)
            cov = carry(carry(cov))
        return Ends(
            x=to_natural(end.x)[:n_free].T,
            cov=jnp.moveaxis(cov, -1, 0),
            loglik=loglik,
            stop=end.stop,
            gain=end.gain,
            least_curvature=end.least_curvature,
            most_curvature=end.most_curvature,
            reach=end.reach,
            held=task.held,
            travel=jnp.abs((end.x - computed) / stretch).max(axis=0, initial=0.0),
            vagueness=end.inverse.max(axis=(0, 1), initial=0.0),
            known=jnp.moveaxis(rough.known, 0, -1),
            failures=jnp.moveaxis(rough.failures, 0, -1),
            lead=_masked_lead(natural_rows) if self.masked else jnp.zeros(task.active.shape),
            pulled=pulled,
        )

    def _climb(self, start: Array, constants: Array, rows: LogRows, active: Array) -> Array:
        alone = jax.tree.map(lambda column: column[None], rows)

        def value(x: Array) -> Array:
            return log_likelihood(
                self.structure, jnp.concatenate([x, constants])[:, None], alone, active[None]
            )[0]

        return lbfgs.climb(value, start)


def _stretch(structure: Structure, start: Array) -> Array:
    """What 1 is to each coordinate. A real parameter with no known unit may be of any size."""
    units = structure.units or [NO_UNIT] * len(structure.ranges)
    wide = np.array(
        [span == REAL and unit == NO_UNIT for span, unit in zip(structure.ranges, units, strict=True)]
    )
    return jnp.where(wide[: len(start), None], jnp.maximum(jnp.abs(start) / 4, 1.0), 1.0)


def _ascend_stretched(
    structure: Structure, objective: Any, start: Array, frozen: Array, settings: Settings
) -> Any:
    stretch = _stretch(structure, start)

    def stretched(z: Array) -> tuple[Array, Array, Array]:
        value, score, information = objective(z * stretch)
        return value, score * stretch, information * stretch[None] * stretch[:, None]

    end = ascend(stretched, start / stretch, frozen, settings)
    return end._replace(x=end.x * stretch)


def _masked_lead(rows: LogRows) -> Array:
    """How far the first masked failure precedes all known ones, over the span of log time that follows."""
    assert rows.log_longest is not None
    bits, age = rows.candidates, jnp.abs(rows.log_longest - rows.log_time)
    masked = bits & (bits - 1) != 0
    first, sure = largest_each([jnp.where(masked, age, 0.0), jnp.where((bits != 0) & ~masked, age, 0.0)])
    return (first - sure) / sure


def _second_order(function: Any) -> Any:
    """The function's value, gradient and Hessian in its first argument."""

    def gradient(*point: Any) -> tuple[Array, tuple[Array, Array]]:
        value, slope = jax.value_and_grad(function)(*point)
        return slope, (value, slope)

    def expansion(*point: Any) -> tuple[Array, Array, Array]:
        curvature, (value, slope) = jax.jacfwd(gradient, has_aux=True)(*point)
        return value, slope, curvature

    return expansion
