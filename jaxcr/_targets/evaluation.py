"""A target's estimate and standard error at any points.

A fit that is not an ordinary maximum holds placeholders for some coordinates. So after the target is computed, its
value is replaced wherever the fit's status decides it: by a limit if a cause is absent, and by NaN if there is none.
"""

from functools import partial
from typing import NamedTuple

import jax
import numpy as np

from .._engine.batching import map_sets
from .._engine.chunks import Chunking, chunking
from .._estimators.points import AGREEMENT, Points
from .._families.support import ZERO_THRESHOLD
from .._numerics.arrays import take
from .._numerics.transforms import Transform
from . import functionals
from .functionals import Arguments, FunctionalKernel, Quantity
from .targets import ResolvedTarget

# What a life target is, on its unbounded scale, for a unit that never fails.
_WITH_NO_HAZARD: dict[Quantity | None, float] = {
    functionals.survival: np.inf,
    functionals.quantile: np.inf,
    functionals.mean_life: np.inf,
    functionals.acceleration: np.nan,
}


class Estimates(NamedTuple):
    """What most intervals need of a target, as arrays (sets, entries)."""

    value: np.ndarray
    coordinate: np.ndarray
    error: np.ndarray  # of the coordinate

    def natural_error(self, transform: Transform) -> np.ndarray:
        with np.errstate(invalid="ignore", over="ignore"):
            return self.error * np.exp(transform.log_slope(self.coordinate))


class TargetEstimates(NamedTuple):
    """Arrays of shape (sets, entries of the target), on the scale where the target is unbounded."""

    coordinate: np.ndarray  # NaN where the estimate does not exist
    gradient: np.ndarray  # (sets, entries, free)
    on_edge: np.ndarray  # whether an absent cause imposes the value, which then has no variance
    target: ResolvedTarget
    beside_boundary: np.ndarray  # whether some parameter of the set is on its boundary
    on_boundary: np.ndarray  # whether the value rests on those alone
    on_ridge: np.ndarray  # whether it has no estimate because it runs off with a coefficient

    @property
    def value(self) -> np.ndarray:
        """On the natural scale. An infinity that only reflects an absent cause is no estimate."""
        with np.errstate(over="ignore", invalid="ignore"):
            value = self.target.transform.value(self.coordinate)
        return np.where(self.on_edge & np.isinf(value), np.nan, value)

    def take(self, sets: slice) -> "TargetEstimates":
        return take(self._replace(target=None), sets)._replace(target=self.target)  # type: ignore[arg-type]

    def error(self, cov: np.ndarray) -> np.ndarray:
        """The delta method's standard error of the coordinate, given the covariances (sets, free, free)."""
        with np.errstate(invalid="ignore", over="ignore"):
            error = np.sqrt(np.maximum((self.gradient @ cov * self.gradient).sum(axis=-1), 0.0))
        return np.where(np.isfinite(self.coordinate) & ~self.on_edge & ~self.on_boundary, error, np.nan)

    def natural_error(self, cov: np.ndarray) -> np.ndarray:
        return self.with_errors(cov).natural_error(self.target.transform)

    def with_errors(self, cov: np.ndarray) -> Estimates:
        return Estimates(self.value, self.coordinate, self.error(cov))


def evaluate(points: Points, target: ResolvedTarget) -> TargetEstimates:
    """The target and its gradient in each set, with what each set's status makes of them."""
    arguments = arguments_by_set(points, target)
    run = partial(_values_and_gradients, chunking(max(64, target.functional.cost)).for_points(len(points)))
    coordinate, gradient = run(points, target, points.theta(), arguments)
    on_edge, disputed = np.zeros((2, *coordinate.shape), bool)
    if not points.status.any():
        return TargetEstimates(coordinate, gradient, on_edge, target, on_edge, on_edge, on_edge)

    n_free = gradient.shape[-1]
    gradient = np.where(points.lost[:, None, :n_free], 0.0, gradient)
    if len(ambiguous := np.flatnonzero(points.has_rival)):  # only what both points agree on is estimated
        part = points.take(ambiguous)
        other, _ = run(part, target, part.theta(part.alternative), take(arguments, ambiguous))
        tolerance = AGREEMENT * _size(target, other)
        disputed[ambiguous] = ~np.isclose(other, coordinate[ambiguous], rtol=AGREEMENT / 100, atol=tolerance)

    if target.is_users:
        some = np.flatnonzero(points.absent.any(axis=(1, 2)))
        if len(some):  # a function that turns to NaN with an absent cause's parameters depends on them
            part, of_part = points.take(some), take(arguments, some)
            without = of_part._replace(limits=np.full((*of_part.index.shape, part.lost.shape[1]), np.nan))
            on_edge[some] = np.isnan(run(part, target, part.theta(), without)[0])
    elif target.is_parameter:
        coordinate, on_edge = _parameter_limits(points, target.arguments, coordinate)
    else:
        coordinate, on_edge = _life_limits(points, target, coordinate)
    varies = ~on_edge & ~np.isnan(coordinate) & ~target.is_constant(n_free)
    # Far along a ridge, a hazard can underflow at both points.
    on_ridge = varies & (disputed | np.isinf(coordinate)) & has_runaway_coefficient(points)[:, None]
    coordinate = np.where((disputed & (~on_edge | target.is_users)) | on_ridge, np.nan, coordinate)

    held = points.held[:, None]
    beside = held.any(axis=-1) & varies & ~np.isnan(coordinate)
    resting = beside & (held | ~(np.abs(gradient) > 0)).all(axis=-1)
    gradient = np.where(held, 0.0, gradient)
    return TargetEstimates(coordinate, gradient, on_edge, target, beside, resting, on_ridge)


def has_runaway_coefficient(points: Points) -> np.ndarray:
    """The sets in which the likelihood rises without end along a coefficient, as for a category with no failure."""
    slots = list(points.layout.structure.coefficient_slots)
    one, other = points.x[:, slots], points.alternative[:, slots]
    apart = np.abs(one - other) > AGREEMENT * (np.abs(one) + np.abs(other))
    return points.on_ridge.any(axis=(1, 2)) & apart.any(axis=1)


def arguments_by_set(points: Points, target: ResolvedTarget) -> Arguments:
    """The target's arguments with leading axes (sets, entries)."""
    shape = (len(points), len(target.arguments.index))
    arguments = jax.tree.map(lambda argument: np.broadcast_to(argument, shape), target.arguments)
    if not target.is_users:
        return arguments
    lost, limits = (
        np.broadcast_to(by_slot[:, None], (*shape, by_slot.shape[1]))
        for by_slot in (points.lost, points.limits)
    )
    return arguments._replace(lost=lost, limits=limits)


def _values_and_gradients(
    chunks: Chunking, points: Points, target: ResolvedTarget, theta: np.ndarray, arguments: Arguments
) -> tuple[np.ndarray, np.ndarray]:
    shape, n_free = arguments.index.shape, points.layout.structure.n_free
    if target.is_parameter:  # a coordinate needs no kernel
        slots = target.arguments.index
        return theta[:, slots], np.broadcast_to(slots[:, None] == np.arange(n_free), (*shape, n_free)).astype(
            float
        )

    if not len(points):
        return np.empty(shape), np.empty((*shape, n_free))

    def fetch(part: slice) -> tuple[np.ndarray, np.ndarray, Arguments]:
        which = np.divmod(np.arange(part.start, part.stop), shape[1])
        return theta[which[0]], points.active[which[0]], take(arguments, which)

    value, gradient = map_sets(FunctionalKernel(target.functional), None, fetch, shape[0] * shape[1], chunks)
    return value.reshape(shape), gradient[:, :n_free].reshape(*shape, n_free)


def _size(target: ResolvedTarget, values: np.ndarray) -> np.ndarray | float:
    """What 1 is to a target: a factor of e on a log scale, and its own size on an unbounded one."""
    return np.nan_to_num(np.abs(values), posinf=0.0) if target.transform == Transform() else 1.0


def _parameter_limits(
    points: Points, arguments: Arguments, coordinate: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A parameter's coordinate, and whether an absent cause imposes it.

    An absent cause's rate is estimated as 0, unless its meaning rests on a shape that has no estimate.
    """
    structure, slot, group = points.layout.structure, arguments.index[0], arguments.group[0]
    lost = points.lost[:, [slot]]
    if slot < structure.n_free:
        end = points.at_range_end[:, [slot]]
        coordinate = np.where(end != 0, np.copysign(np.inf, end), coordinate)
        coordinate = np.where(points.held[:, [slot]] & (coordinate <= ZERO_THRESHOLD), -np.inf, coordinate)
    if slot in structure.joint_slots:  # it belongs to no cause
        return np.where(lost, np.nan, coordinate), np.zeros_like(lost)
    cause = int(arguments.kept[0]).bit_length() - 1
    undefined = (points.lost & np.isnan(points.limits))[:, structure.uses_slot[group, cause]].any(axis=1)
    limit = np.where(undefined, np.nan, points.limits[:, slot])
    return np.where(lost, limit[:, None], coordinate), lost & points.absent[:, group, [cause]]


def _life_limits(
    points: Points, target: ResolvedTarget, coordinate: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A life target's coordinate, and whether absent causes impose it."""
    arguments, quantity, structure = target.arguments, target.functional.quantity, points.layout.structure
    group, kept = arguments.group[0], structure.cells(arguments.kept[:1])[0]
    acting = ~points.absent[:, group] & kept
    on_edge = np.broadcast_to(~acting.any(axis=1, keepdims=True), coordinate.shape)
    limit = np.full(coordinate.shape, _WITH_NO_HAZARD.get(quantity, -np.inf))
    if quantity is functionals.incidence:
        forever, acts = np.isinf(arguments.at), acting[:, arguments.index[0], None]
        limit[on_edge & forever] = np.nan
        # The only cause that was seen ends every unit, unless some never fail of it.
        sole = acts & forever & (acting.sum(axis=1, keepdims=True) == 1) & (kept.sum() > 1)
        sole &= ~np.isfinite(coordinate)
        limit[sole] = np.inf
        on_edge = on_edge | ~acts | sole
    coordinate = np.where(on_edge, limit, coordinate)
    coordinate[(points.unsolved[:, group] & kept).any(axis=1)] = np.nan
    return coordinate, on_edge & ~target.is_constant(structure.n_free)
