"""The plug-in point for objectives: what the solver maximises."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from functools import partial
from typing import ClassVar, NamedTuple, Self, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._data.rows import LogRows, Rows, log_rows
from .._model.structure import Structure
from .._numerics.arrays import assert_shape
from .frames import Frame

# A function's value (sets), gradient (free, sets) and negative Hessian (free, free, sets).
Derivatives = tuple[Array, Array, Array]
_Result = TypeVar("_Result")


class Shortcuts(NamedTuple):
    """What an objective promises of a model and some rows. The solver assumes none of it otherwise."""

    separate_groups: bool = False  # it is a sum over the groups
    separate_causes: bool = False  # and over the causes that no parameter or masked failure links
    drop_absent_causes: bool = False  # a cause with no failures does best with no hazard
    concave_for_weibulls: bool = False  # as the likelihood is: see trust.py


class Sample(NamedTuple):
    """A chunk of data sets, as an objective sees it."""

    structure: Structure
    rows: Rows
    logs: LogRows  # the same rows
    active: Array  # (sets, groups): the bits of the causes that have a hazard

    @classmethod
    def of(cls, structure: Structure, rows: Rows, active: Array) -> Self:
        logs = log_rows(rows, active, structure.terms, with_reported=structure.masking is not None)
        return cls(structure, rows, logs, active)


class Arithmetic(NamedTuple):
    """Savings that a fast path may make."""

    masked: bool = True  # whether any row has two candidates
    precision: str = "float64"
    in_logs: bool = False  # whether hazards must be kept in logs, so that none underflows
    nodes: int = 0  # of a plain rule for integrals, or 0 for one that is sure


class Objective(ABC):
    """Implementations are frozen dataclasses, since compiled programs are looked up by them."""

    # AIC, profiles, likelihood-ratio tests and the expected information refuse any other.
    is_likelihood: ClassVar[bool] = False
    title: ClassVar[str] = "its objective"
    # Whether it suits the ties that resampling units makes. If not, a bootstrap is parametric by default.
    suits_ties: ClassVar[bool] = True

    @abstractmethod
    def value(self, sample: Sample, theta: Array) -> Array:
        """One number a set, at coordinates (slots, sets) in the user's unit of time."""

    def check(self, structure: Structure, rows: Rows) -> None:  # noqa: B027
        """Refuse a model or a kind of row that it is not defined for."""

    def row_cost(self, structure: Structure, rows: Rows) -> int:
        """The memory that a row takes, in plain rows."""
        return 1

    def node_counts(self, structure: Structure, rows: Rows) -> tuple[int, ...]:
        """The values of `Arithmetic.nodes` that are worth trying first, in order."""
        return ()

    def is_rough(self, sample: Sample, frame: Frame, nodes: int, theta: Array) -> Array:
        """Whether so many nodes are too few for each set, at these coordinates of the solver's."""
        raise NotImplementedError

    def arranged(self, sample: Sample) -> Sample:
        """The sample as `value` takes it: any work that does not depend on the parameters."""
        return sample

    def shortcuts(self, structure: Structure, rows: Rows) -> Shortcuts:
        return Shortcuts()

    def for_solver(
        self, sample: Sample, frame: Frame, arithmetic: Arithmetic
    ) -> tuple[Callable[[Array], Derivatives], Array | float]:
        """The derivatives as a function of the solver's coordinates, and a constant left out of the value."""
        sample = self.arranged(sample)

        def value(theta: Array) -> Array:
            found = self.value(sample, frame.to_user(sample.structure, theta))
            assert_shape(found, frame.log_unit.shape)
            return found

        return by_autodiff(value, sample.structure.n_free), 0.0


def with_slopes(
    slots: Iterable[int], function: Callable[[Array], _Result], theta: Array
) -> tuple[_Result, _Result]:
    """A function's result at `theta` (slots, sets), and its slopes in some coordinates along a new first axis.

    It is in forward mode, since a NaN in the unused side of a user's `where` would poison a reverse pass.
    """

    def along(direction: Array) -> tuple[_Result, _Result]:
        return jax.jvp(function, (theta,), (direction + jnp.zeros_like(theta),))

    return jax.vmap(along, out_axes=(None, 0))(jnp.asarray(np.eye(len(theta))[list(slots), :, None]))


def by_autodiff(value: Callable[[Array], Array], n_free: int) -> Callable[[Array], Derivatives]:
    """The general path, which assumes nothing of the function."""

    def derivatives(theta: Array) -> Derivatives:
        free = range(n_free)
        (total, gradient), (_, hessian) = with_slopes(free, partial(with_slopes, free, value), theta)
        return total, gradient, -hessian

    return derivatives
