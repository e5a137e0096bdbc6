"""The plug-in point for estimators, and what they give."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import ClassVar

import jax
import numpy as np

from .._data.rows import Rows
from .._errors import InputError
from .._likelihood.objective import Objective
from .._model.layout import Layout
from .._numerics.arrays import Index, take
from .points import AGREEMENT, Points
from .spikes import near_spike
from .status import UNIDENTIFIED


class Estimator(ABC):
    """Implementations are frozen dataclasses."""

    name: ClassVar[str]  # as `Fit.method` gives it
    objective: Objective
    has_errors: ClassVar[bool] = True

    @abstractmethod
    def estimate(
        self, layout: Layout, rows: Rows, *, precision: str = "float64", start: np.ndarray | None = None
    ) -> "Solution":
        """Fit each set of the rows. `start` is the user's: (1 or sets, free)."""


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Outcome(Points):
    """What an estimator found in each set. The stages of a search hand these on, and so do its parts."""

    cov: np.ndarray  # (sets, free, free), of x
    objective_value: np.ndarray  # the supremum if there is no maximum, and NaN if there is neither
    surpassed: np.ndarray  # whether the objective is higher towards an edge than at the maximum
    obstacle: np.ndarray  # an `Obstacle`
    may_be_near_spike: np.ndarray  # the sets that `Solution.near_spike` has to look at


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Solution(Outcome):
    """An outcome, with the rows and the estimator that gave it."""

    rows: Rows
    start: np.ndarray | None  # the user's
    estimator: Estimator = field(metadata={"static": True})
    steps: int | None = field(default=None, metadata={"static": True})
    notes: tuple[str, ...] = field(default=(), metadata={"static": True})

    @classmethod
    def of(cls, outcome: Outcome, rows: Rows, start: np.ndarray | None, estimator: Estimator) -> "Solution":
        found = {own.name: getattr(outcome, own.name) for own in fields(Outcome)}
        return cls(**found, rows=rows, start=start, estimator=estimator)

    def refit(self, rows: Rows, sets: Index = slice(1), precision: str = "float64") -> "Solution":
        """The same fit of other rows, such as resamples of these `sets`."""
        return self.estimator.estimate(self.layout, rows, precision=precision, start=take(self.start, sets))

    def loglik(self, what: str) -> np.ndarray:
        if not self.estimator.objective.is_likelihood:
            raise InputError(
                f"{what} needs a maximum of the likelihood, but these estimates come from "
                f"{self.estimator.objective.title}. Fit again without estimator=."
            )
        return self.objective_value

    @cached_property
    def near_spike(self) -> np.ndarray:
        """The cells (sets, groups, causes) whose maximum rests on the last few failures."""
        found, sets = np.zeros(self.cell_status.shape, bool), np.flatnonzero(self.may_be_near_spike)
        structure = self.layout.structure
        if len(sets) and self.estimator.objective.is_likelihood and structure.can_spike.any():
            estimated = (self.cell_status[sets] < UNIDENTIFIED) & ~self.absent[sets]
            found[sets] = near_spike(structure, self.theta()[sets], self.rows.take(sets), estimated)
        return found

    @cached_property
    def reported(self) -> tuple[np.ndarray, np.ndarray]:
        """The free parameters on their natural scale (sets, free), and each one's slope in its coordinate.

        A parameter that the data do not determine is NaN or its limit, and its slope is NaN.
        """
        x, n_free = self.x, self.layout.structure.n_free
        known = x
        if self.status.any():
            known = np.where(self.lost[:, :n_free] | self._disputed() | self.inert, np.nan, x)
            x = np.where(self.lost[:, :n_free], self.limits[:, :n_free], known)
            x = np.where(self.at_range_end != 0, np.copysign(np.inf, self.at_range_end), x)
        values, slopes = np.empty_like(x), np.empty_like(x)
        with np.errstate(over="ignore", invalid="ignore"):
            for slot, transform in enumerate(self.layout.structure.transforms[:n_free]):
                values[:, slot] = transform.value(x[:, slot])
                slopes[:, slot] = np.exp(transform.log_slope(known[:, slot]))
        slopes[~np.isfinite(known)] = np.nan
        if self.held.any():
            slopes[self.held] = np.nan
            self._round_to_failures(values)
        return values, slopes

    def _disputed(self) -> np.ndarray:
        """The coordinates on which equally good points differ. A coefficient's size depends on its term's unit."""
        size, slopes = np.ones_like(self.x), list(self.layout.structure.coefficient_slots)
        size[:, slopes] = np.abs(self.x[:, slopes]) + np.sqrt(np.abs(self.cov[:, slopes, slopes]))
        size[:, slopes] = np.minimum(size[:, slopes], 10 * np.abs(self.x[:, slopes]) + 1e-6 * size[:, slopes])
        return np.abs(self.x - self.alternative) > AGREEMENT * size

    def _round_to_failures(self, values: np.ndarray) -> None:
        """A threshold that is held at a failure is that very time, whatever its log lost."""
        for index, slot in (
            np.argwhere(self.held & (self.runs_to == 0) & ~self.inert) if self.rows.time is not None else ()
        ):
            times = self.rows.time[index].ravel()
            nearest = times[np.abs(times - values[index, slot]).argmin()]
            if abs(nearest - values[index, slot]) < 1e-13 * nearest:
                values[index, slot] = nearest

    def standard_errors(self) -> np.ndarray:
        """On the natural scale: (sets, free)."""
        with np.errstate(invalid="ignore", over="ignore"):
            return self.reported[1] * np.sqrt(np.diagonal(self.cov, axis1=1, axis2=2))

    def covariance(self) -> np.ndarray:
        """On the natural scale: (sets, free, free)."""
        slopes = self.reported[1]
        with np.errstate(invalid="ignore", over="ignore"):
            return slopes[:, :, None] * self.cov * slopes[:, None]
