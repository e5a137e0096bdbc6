"""The inverse of the expected information at each of many estimates."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import jax
import numpy as np
from jax import Array

from .._data.design import Design
from .._engine.batching import map_sets
from .._engine.chunks import chunking
from .._engine.kernel import Kernel
from .._errors import InputError
from .._estimators.estimator import Solution
from .._estimators.points import Points
from .._likelihood import features
from .._model.structure import Structure
from .._numerics.arrays import AnyArray, joined, take
from .._simulation.resampling import alike_sets
from .expected import entries_a_kind, information_of
from .life_tests import LifeTest, life_tests
from .simulation import simulated_watching, units_simulated
from .watching import AsSimulated

# An eigenvalue this small, once the information has a unit diagonal, is rounding error.
_SINGULAR = 1e-12
# Simulations come in rounds of so many, whose spread gives the error.
_SIMULATIONS_A_ROUND = 8
# Rounds go on until standard errors are good to this share, or there have been so many rounds or units for a set.
_WANTED_ERROR, _MOST_ROUNDS, _MOST_UNITS = 0.01, 32, 2**24
_UNITS_AT_ONCE = 2**22
# The entries of `entries_a_kind` that take the memory of one plain row.
_ENTRIES_A_ROW = 4
# With more entries than this in all, a program runs for longer than it takes to compile well.
_BRIEF_ENTRIES = 2**19


class ExpectedCovariance(NamedTuple):
    # (sets, free, free). It is 0 for slots that are lost or on a boundary. The rest is NaN where the design cannot
    # tell the parameters apart, and where some cause has no estimate, since the number at risk depends on every cause.
    cov: np.ndarray
    # (sets): a bound on the relative Monte Carlo error of any standard error, or 0 if nothing was simulated.
    simulation_error: np.ndarray


def expected_covariance(solution: Solution, design: Design | None) -> ExpectedCovariance:
    """For tests of each set's own units under the design. Masking that it does not state is read off each set."""
    _check(solution, design)
    found = []
    for sets, own_design, sizes in alike_sets(solution, design or Design()):
        tests = life_tests(solution.layout, own_design, sizes, solution.rows.take(sets.start))
        found.append(covariance_at(solution.take(sets), tests, own_design))
    return joined(found)


def _check(solution: Solution, design: Design | None) -> None:
    structure, rows = solution.layout.structure, solution.rows
    solution.loglik("The expected information")
    features.EXPECTED_INFORMATION.require(structure, rows)
    if structure.thresholds:
        raise InputError(
            "The expected information is infinite or means nothing for a model with a free threshold. Use the "
            "observed information."
        )
    if design is None and rows.unit_counts()[rows.candidates == 0].any():
        raise InputError(
            "The expected information depends on how the test was censored, which the data do not record. "
            "Say so with design=, as in design=cr.TypeI(time=500), or use the observed information."
        )
    if design is None and rows.after is not None:
        raise InputError(
            "The expected information depends on the times of the inspections, which the rows do not record. "
            "Give them, as in design=cr.Inspection([100, 200, 400]), or use the observed information."
        )


def covariance_at(points: Points, tests: Sequence[LifeTest], design: Design) -> ExpectedCovariance:
    """For the `tests` that the design is made of."""
    n_free = points.layout.structure.n_free
    solved = np.asarray(~points.unsolved.any(axis=(1, 2)))
    estimated = ~points.lost[:, :n_free] & ~points.held
    pairs = estimated[:, :, None] & estimated[:, None]
    exact = np.zeros(pairs.shape)
    for test in tests:
        if test.scheme is not None:
            exact += _information(points, solved, test, design, range(1))[:, 0]
    exact = np.where(pairs, exact, 0.0)

    if to_simulate := [test for test in tests if test.scheme is None]:
        information, error = _with_simulated(exact, points, solved, pairs, to_simulate, design)
    else:
        information, error = exact, np.zeros(len(points))
    root, rank = _root_of_inverse(information)
    # An unidentified fit reports only what the data determine, and any generalised inverse serves for that.
    determined = (rank == estimated.sum(axis=1)) | (points.has_rival & (rank > 0))
    cov = np.where((solved & determined)[:, None, None], root @ root.mT, np.nan)
    return ExpectedCovariance(np.where(pairs, cov, 0.0), error)


def _with_simulated(
    exact: np.ndarray,
    points: Points,
    solved: np.ndarray,
    pairs: np.ndarray,
    tests: Sequence[LifeTest],
    design: Design,
) -> tuple[np.ndarray, np.ndarray]:
    """The whole information, and its error. Each set is simulated until that is small."""
    information, error = exact.copy(), np.zeros(len(points))
    units_a_round = _SIMULATIONS_A_ROUND * max(map(units_simulated, tests))
    most = _SIMULATIONS_A_ROUND * min(_MOST_ROUNDS, max(1, _MOST_UNITS // units_a_round))
    sets = np.flatnonzero(solved)
    samples = np.zeros((len(sets), 0, *exact.shape[1:]))
    while len(sets) and (done := samples.shape[1]) < most:
        numbers, some = range(done, done + _SIMULATIONS_A_ROUND), points.take(sets)
        new = exact[sets, None] + sum(
            _information(some, solved[sets], test, design, numbers) for test in tests
        )
        samples = np.concatenate([samples, np.where(pairs[sets, None], new, 0.0)], axis=1)
        information[sets], error[sets] = samples.mean(axis=1), _simulation_error(samples)
        sets, samples = take((sets, samples), error[sets] > _WANTED_ERROR)
    return information, error


def _simulation_error(samples: np.ndarray) -> np.ndarray:
    """From independent estimates (sets, simulations, free, free) of the information.

    Where their mean is the identity, an error D changes the variance along a unit vector v by v'Dv, whose square is at
    most v'DDv. A standard error changes by half as much as a variance.
    """
    count, mean = samples.shape[1], samples.mean(axis=1)
    root = _root_of_inverse(mean)[0][:, None]
    errors = root.mT @ np.nan_to_num(samples - mean[:, None], posinf=0.0, neginf=0.0) @ root
    largest = np.linalg.eigvalsh((errors @ errors).sum(axis=1)).max(axis=1, initial=0.0)
    return np.sqrt(largest / (count * (count - 1))) / 2


def _root_of_inverse(information: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """R such that R R' is a generalised inverse, and the rank, which is 0 if the information is not finite.

    Scaling to a unit diagonal keeps a rate in a large unit of time from looking singular.
    """
    information = np.where(np.isfinite(information).all(axis=(1, 2), keepdims=True), information, 0.0)
    size = np.sqrt(np.maximum(np.diagonal(information, axis1=1, axis2=2), 0.0))
    scale = np.divide(1.0, size, out=np.zeros_like(size), where=size > 0)
    values, vectors = np.linalg.eigh(scale[:, :, None] * information * scale[:, None])
    regular = values > _SINGULAR
    lengths = np.where(regular, np.maximum(values, _SINGULAR) ** -0.5, 0.0)
    return scale[:, :, None] * vectors * lengths[:, None], regular.sum(axis=1)


def _information(
    points: Points, wanted: np.ndarray, test: LifeTest, design: Design, numbers: range
) -> np.ndarray:
    """One test's information (sets, numbers, free, free), from each of those simulations if it needs any."""
    structure, slots = points.layout.structure.of_group(test.group)
    n_free, free = points.layout.structure.n_free, slots[: structure.n_free]
    found = np.zeros((len(points), len(numbers), n_free, n_free))
    sets = np.flatnonzero(wanted & (points.active[:, test.group] != 0))
    if not (len(sets) and len(free)):
        return found
    entries = entries_a_kind(structure, test) * len(test.units)
    shape = chunking(1, cost=max(1, entries // (_ENTRIES_A_ROW * chunking(1).width)))
    if entries * len(points) < _BRIEF_ENTRIES:
        few = shape.for_points(len(points))
        shape = few._replace(chunk=min(few.chunk, shape.chunk))
    at_once = len(sets)
    if test.scheme is None:
        at_once, shape = (
            max(1, _UNITS_AT_ONCE // (len(numbers) * units_simulated(test))),
            shape._replace(depth=1),
        )

    def run(own: GroupPoint) -> np.ndarray:
        # The kernel has only one group, so that groups of one form share it.
        shared = replace(test, group=0)
        return map_sets(
            InformationKernel(structure), shared, lambda part: take(own, part), len(own.theta), shape
        )

    for first in range(0, len(sets), at_once):
        some = sets[first : first + at_once]
        each = some.repeat(len(numbers))
        watching = (
            None if test.scheme else simulated_watching(points.take(some), test, design.censoring, numbers)
        )
        own = run(GroupPoint(points.theta()[each][:, slots], points.active[each, test.group], watching))
        found[np.ix_(some, np.arange(len(numbers)), free, free)] = own.reshape(
            len(some), -1, len(free), len(free)
        )
    return found


class GroupPoint(NamedTuple):
    """One group of one set."""

    theta: AnyArray
    active: AnyArray
    simulated: AsSimulated | None


@dataclass(frozen=True)
class InformationKernel(Kernel):
    structure: Structure  # of one group

    def __call__(self, test: LifeTest, points: GroupPoint) -> Array:
        def at(point: GroupPoint) -> Array:
            own = replace(test, scheme=test.scheme or point.simulated)
            return information_of(self.structure, point.theta, point.active, own)

        return jax.vmap(at)(points)
