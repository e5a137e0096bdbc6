"""A target's estimate and standard error at any points."""

from functools import partial
from typing import NamedTuple

import jax
import numpy as np

from .._engine.batching import map_sets
from .._engine.chunks import Chunking, chunking
from .._estimators.points import AGREEMENT, Points
from .._numerics.arrays import take
from .._numerics.transforms import Transform
from . import functionals
from .functionals import Arguments, FunctionalKernel
from .targets import ResolvedTarget

# What a life target is, on its unbounded scale, for a unit that never fails.
_WITH_NO_HAZARD = {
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
    on_edge: (
        np.ndarray
    )  # whether the value is a limit that an absent cause imposes, with no variance of its own
    target: ResolvedTarget
    beside_boundary: np.ndarray  # whether some parameter of the set is on its boundary
    on_boundary: np.ndarray  # whether the value rests on those alone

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
    arguments = arguments_by_set(points, target)
    run = partial(_values_and_gradients, chunking(max(64, target.functional.cost)).for_points(len(points)))
    coordinate, gradient = run(points, target, points.theta(), arguments)
    on_edge = np.zeros(coordinate.shape, bool)
    if not points.status.any():
        return TargetEstimates(coordinate, gradient, on_edge, target, on_edge, on_edge)

    gradient = np.where(points.lost[:, None, : gradient.shape[-1]], 0.0, gradient)
    vague = np.flatnonzero(points.has_rival)
    if len(vague):
        part = points.take(vague)
        other, _ = run(part, target, part.theta(part.alternative), take(arguments, vague))
        agree = np.isclose(
            other, coordinate[vague], rtol=AGREEMENT / 100, atol=AGREEMENT * _size(target, other)
        )
        coordinate[vague] = np.where(agree, coordinate[vague], np.nan)

    if target.is_users:
        some = np.flatnonzero(points.absent.any(axis=(1, 2)))
        if len(some):  # a function that turns to NaN with an absent cause's parameters depends on them
            part, of_part = points.take(some), take(arguments, some)
            on_edge[some] = np.isnan(
                run(part, target, part.theta(), of_part._replace(limits=of_part.limits * np.nan))[0]
            )
    elif (
        target.is_parameter
        and (slot := target.arguments.index[0]) in points.layout.structure.free_joint_slots
    ):
        on_edge = points.held[:, [slot]]  # like an absent cause's rate, a tau of 0 has a one-sided bound
        coordinate = np.where(points.lost[:, [slot]], np.nan, np.where(on_edge, -np.inf, coordinate))
    elif target.is_parameter:
        coordinate, on_edge = _parameter_limits(points, target.arguments, coordinate)
    else:
        coordinate, on_edge = _life_limits(points, target, coordinate)
    held = points.held[:, None]
    beside = held.any(axis=-1) & ~on_edge & ~np.isnan(coordinate)
    resting = beside & (held | ~(np.abs(gradient) > 0)).all(axis=-1)
    if target.is_parameter:
        resting &= target.arguments.index < held.shape[-1]
    return TargetEstimates(coordinate, np.where(held, 0.0, gradient), on_edge, target, beside, resting)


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
    """An absent cause's rate is estimated as 0, unless its meaning rests on a shape that has no estimate."""
    slot, group, cause = arguments.index[0], arguments.group[0], int(arguments.kept[0]).bit_length() - 1
    siblings = points.layout.structure.users[group, cause]
    undefined = (points.lost & np.isnan(points.limits))[:, siblings].any(axis=1)
    lost = points.lost[:, slot]
    limit = np.where(undefined, np.nan, points.limits[:, slot])
    return np.where(lost[:, None], limit[:, None], coordinate), (lost & points.absent[:, group, cause])[
        :, None
    ]


def _life_limits(
    points: Points, target: ResolvedTarget, coordinate: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    arguments, quantity = target.arguments, target.functional.quantity
    group, kept = arguments.group[0], points.layout.structure.cells(arguments.kept[:1])[0]
    acting = ~points.absent[:, group] & kept
    on_edge = np.broadcast_to(~acting.any(axis=1, keepdims=True), coordinate.shape)
    limit = np.full(coordinate.shape, _WITH_NO_HAZARD.get(quantity, -np.inf))  # type: ignore[arg-type]
    if quantity is functionals.incidence:
        forever, acts = np.isinf(arguments.at), acting[:, arguments.index[0], None]
        limit[on_edge & forever] = np.nan
        sole = acts & forever & (acting.sum(axis=1, keepdims=True) == 1) & (kept.sum() > 1)
        limit[sole] = np.inf
        on_edge = on_edge | ~acts | sole
    coordinate = np.where(on_edge, limit, coordinate)
    coordinate[(points.unsolved[:, group] & kept).any(axis=1)] = np.nan
    return coordinate, on_edge & (
        (arguments.at > arguments.start) | (quantity in (functionals.hazard, functionals.density))
    )
