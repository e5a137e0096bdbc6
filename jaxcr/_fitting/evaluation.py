"""A target's estimate and standard error in every set of a solution."""

from typing import NamedTuple

import numpy as np

from .._engine.batching import map_sets
from .._engine.geometry import geometry
from .._model.ranges import Range
from . import measures
from .measures import Arguments, Measure, MeasureKernel
from .problem import take
from .solution import AGREEMENT, Solution
from .status import UNIDENTIFIED
from .targets import Bound

# Sets the size of a chunk: about the number of quadrature nodes that each cause brings.
_NODES_A_CAUSE = 128
# What a life target is, on its unbounded scale, for a unit that never fails.
_WITH_NO_HAZARD = {measures.survival: np.inf, measures.quantile: np.inf, measures.mean_life: np.inf}


class Values(NamedTuple):
    """Arrays of shape (sets, entries of the target), on the scale where the target is unbounded."""

    coordinate: np.ndarray  # NaN where the estimate does not exist
    gradient: np.ndarray  # (sets, entries, free)
    on_edge: (
        np.ndarray
    )  # whether the value is a limit that an absent cause imposes, with no variance of its own
    span: Range
    beside_boundary: np.ndarray  # whether some parameter of the set is on its boundary
    on_boundary: np.ndarray  # whether the value rests on those alone

    @property
    def estimate(self) -> np.ndarray:
        """On the natural scale. An infinity that only reflects an absent cause is no estimate."""
        with np.errstate(over="ignore", invalid="ignore"):
            value = self.span.value(self.coordinate)
        return np.where(self.on_edge & np.isinf(value), np.nan, value)

    def error(self, cov: np.ndarray) -> np.ndarray:
        """The delta method's standard error of the coordinate, given the covariances (sets, free, free)."""
        with np.errstate(invalid="ignore", over="ignore"):
            error = np.sqrt(np.maximum((self.gradient @ cov * self.gradient).sum(axis=-1), 0.0))
        return np.where(np.isfinite(self.coordinate) & ~self.on_edge & ~self.on_boundary, error, np.nan)

    def natural_error(self, cov: np.ndarray) -> np.ndarray:
        with np.errstate(invalid="ignore", over="ignore"):
            return self.error(cov) * np.exp(self.span.log_slope(self.coordinate))


def evaluate(solution: Solution, bound: Bound) -> Values:
    arguments = arguments_by_set(solution, bound)
    coordinate, gradient = _run(solution, bound, solution.table(), arguments)
    on_edge = np.zeros(coordinate.shape, bool)
    if not solution.status.any():
        return Values(coordinate, gradient, on_edge, bound.span, on_edge, on_edge)

    gradient = np.where(solution.lost[:, None, : gradient.shape[-1]], 0.0, gradient)
    vague = np.flatnonzero((solution.estimates.cell_status == UNIDENTIFIED).any(axis=(1, 2)))
    if len(vague):
        part = solution.take(vague)
        other, _ = _run(part, bound, part.table(part.estimates.twin), take(arguments, vague))
        agree = np.isclose(
            other, coordinate[vague], rtol=AGREEMENT / 100, atol=AGREEMENT * _size(bound, other)
        )
        coordinate[vague] = np.where(agree, coordinate[vague], np.nan)

    if not isinstance(bound.measure, Measure):
        some = np.flatnonzero(solution.absent.any(axis=(1, 2)))
        if len(some):  # a function that turns to NaN with an absent cause's parameters depends on them
            part, own = solution.take(some), take(arguments, some)
            on_edge[some] = np.isnan(
                _run(part, bound, part.table(), own._replace(limits=own.limits * np.nan))[0]
            )
    elif bound.measure.quantity is None:
        coordinate, on_edge = _parameter_limits(solution, bound.arguments, coordinate)
    else:
        coordinate, on_edge = _life_limits(solution, bound, coordinate)
    held = solution.estimates.held[:, None]
    beside = held.any(axis=-1) & ~on_edge & ~np.isnan(coordinate)
    resting = beside & (held | ~(np.abs(gradient) > 0)).all(axis=-1)
    if isinstance(bound.measure, Measure) and bound.measure.quantity is None:
        resting &= bound.arguments.index < held.shape[-1]
    return Values(coordinate, np.where(held, 0.0, gradient), on_edge, bound.span, beside, resting)


def arguments_by_set(solution: Solution, bound: Bound) -> Arguments:
    """The target's arguments with leading axes (sets, entries)."""
    shape = (len(solution), len(bound.arguments.index))
    arguments = Arguments(*(np.broadcast_to(own, shape) for own in bound.arguments[:4]))
    if isinstance(bound.measure, Measure):
        return arguments
    lost, limits = (
        np.broadcast_to(own[:, None], (*shape, own.shape[1])) for own in (solution.lost, solution.limits)
    )
    return arguments._replace(lost=lost, limits=limits)


def _run(
    solution: Solution, bound: Bound, table: np.ndarray, arguments: Arguments
) -> tuple[np.ndarray, np.ndarray]:
    shape, n_free = arguments.index.shape, solution.layout.structure.n_free
    if isinstance(bound.measure, Measure) and bound.measure.quantity is None:  # a coordinate needs no kernel
        slots = bound.arguments.index
        return table[:, slots], np.broadcast_to(slots[:, None] == np.arange(n_free), (*shape, n_free)).astype(
            float
        )

    def fetch(part: slice) -> tuple[np.ndarray, np.ndarray, Arguments]:
        which = np.divmod(np.arange(part.start, part.stop), shape[1])
        return table[which[0]], solution.active[which[0]], take(arguments, which)

    nodes = _NODES_A_CAUSE * len(solution.layout.causes)
    layout = geometry(nodes)._replace(chunk=8, n_devices=1, brief=True) if solution.alone else geometry(nodes)
    value, gradient = map_sets(MeasureKernel(bound.measure), None, fetch, shape[0] * shape[1], layout)
    return value.reshape(shape), gradient[:, :n_free].reshape(*shape, n_free)


def _size(bound: Bound, values: np.ndarray) -> np.ndarray | float:
    """What 1 is to a target: a factor of e on a log scale, and its own size on an unbounded one."""
    return np.nan_to_num(np.abs(values), posinf=0.0) if bound.span == Range() else 1.0


def _parameter_limits(
    solution: Solution, arguments: Arguments, coordinate: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """An absent cause's rate is estimated as 0, unless its meaning rests on a shape that has no estimate."""
    slot, group, cause = arguments.index[0], arguments.group[0], int(arguments.kept[0]).bit_length() - 1
    siblings = solution.layout.structure.users[group, cause]
    undefined = (solution.lost & np.isnan(solution.limits))[:, siblings].any(axis=1)
    lost = solution.lost[:, slot]
    limit = np.where(undefined, np.nan, solution.limits[:, slot])
    return np.where(lost[:, None], limit[:, None], coordinate), (lost & solution.absent[:, group, cause])[
        :, None
    ]


def _life_limits(solution: Solution, bound: Bound, coordinate: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    assert isinstance(bound.measure, Measure)
    arguments, quantity = bound.arguments, bound.measure.quantity
    group, kept = arguments.group[0], solution.layout.structure.cells(arguments.kept[:1])[0]
    acting = ~solution.absent[:, group] & kept
    on_edge = np.broadcast_to(~acting.any(axis=1, keepdims=True), coordinate.shape)
    limit = np.full(coordinate.shape, _WITH_NO_HAZARD.get(quantity, -np.inf))  # type: ignore[arg-type]
    if quantity is measures.incidence:
        forever, own = np.isinf(arguments.at), acting[:, arguments.index[0], None]
        limit[on_edge & forever] = np.nan
        sole = own & forever & (acting.sum(axis=1, keepdims=True) == 1) & (kept.sum() > 1)
        limit[sole] = np.inf
        on_edge = on_edge | ~own | sole
    coordinate = np.where(on_edge, limit, coordinate)
    coordinate[(solution.unsolved[:, group] & kept).any(axis=1)] = np.nan
    return coordinate, on_edge & ((arguments.at > 0) | (quantity in (measures.hazard, measures.density)))
