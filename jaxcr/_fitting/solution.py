"""The numbers that fitting a batch gives, and which of them can be reported."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._model.inversion import LOG_TIME_LIMIT
from .._model.layout import Layout
from .._model.probing import Probe, mass_at_infinity, mass_below_zero
from .._model.rows import Rows
from .._model.structure import as_bits
from .problem import take
from .status import ABSENT_CAUSE, NO_MAXIMUM

# Two points that fit equally well agree on a quantity if their coordinates of it differ by less than this.
AGREEMENT = 1e-5


class Estimates(NamedTuple):
    """One entry a set. Coordinates are in the user's unit, and are finite placeholders where none exists."""

    x: Any
    cov: Any  # of x
    loglik: Any
    cell_status: Any  # (sets, groups, causes)
    twin: Any  # a second point that fits as well; x itself unless the set is unidentified
    surpassed: Any  # whether the likelihood is higher at an edge than at the maximum
    held: Any  # (sets, free): the coordinates that are on a boundary
    obstacle: Any

    @classmethod
    def of(cls, x: np.ndarray, cov: np.ndarray, loglik: np.ndarray, cell_status: np.ndarray) -> "Estimates":
        """With nothing out of the ordinary."""
        flags, codes = np.zeros(len(x), bool), np.zeros(len(x), np.int8)
        return cls(x, cov, loglik, cell_status, x.copy(), flags, np.zeros(x.shape, bool), codes)


@dataclass(frozen=True)
class Solution:
    layout: Layout
    rows: Rows
    estimates: Estimates
    alone: bool  # whether its kernels are laid out for a single set
    start: np.ndarray | None = None  # the user's: (sets, free)

    @classmethod
    def at(cls, layout: Layout, x: np.ndarray, cell_status: np.ndarray | None = None) -> "Solution":
        """Given coordinates (sets, free) in the guise of fits, for evaluating targets and simulating."""
        count, size = x.shape
        if cell_status is None:
            cell_status = np.zeros((count, layout.structure.n_groups, len(layout.causes)), np.int8)
        estimates = Estimates.of(x, np.zeros((count, size, size)), np.zeros(count), cell_status)
        return cls(layout, Rows(None, None), estimates, alone=count == 1)

    def __len__(self) -> int:
        return len(self.estimates.x)

    def take(self, sets: Any) -> "Solution":
        return Solution(
            self.layout, self.rows.take(sets), take(self.estimates, sets), self.alone, take(self.start, sets)
        )

    @cached_property
    def status(self) -> np.ndarray:
        # NumPy reduces short last axes slowly.
        return np.moveaxis(self.estimates.cell_status, 0, -1).copy().max(axis=(0, 1))

    @cached_property
    def absent(self) -> np.ndarray:
        """The cells (sets, groups, causes) whose hazard is 0."""
        return self.estimates.cell_status == ABSENT_CAUSE

    @cached_property
    def unsolved(self) -> np.ndarray:
        """The cells that have no estimate."""
        return self.estimates.cell_status >= NO_MAXIMUM

    @cached_property
    def active(self) -> np.ndarray:
        """The bits (sets, groups) of the cells that have a hazard and an estimate of it."""
        return as_bits(~self.absent & ~self.unsolved)

    def table(self, x: np.ndarray | None = None) -> np.ndarray:
        """The free coordinates, or these in their place, followed by the fixed ones: (sets, slots)."""
        fixed = np.broadcast_to(self.layout.fixed, (len(self), len(self.layout.fixed)))
        return np.concatenate([self.estimates.x if x is None else x, fixed], axis=1)

    @cached_property
    def lost(self) -> np.ndarray:
        """The slots (sets, slots) of free parameters that belong only to absent or unsolved cells."""
        structure = self.layout.structure
        lost = ~structure.slots_of(~self.absent & ~self.unsolved)
        lost[:, structure.n_free :] = False
        return lost

    @cached_property
    def limits(self) -> np.ndarray:
        """What stands for a lost coordinate: the infinity that makes an absent cause's hazard 0, or NaN."""
        structure = self.layout.structure
        limits = np.full(self.lost.shape, np.nan)
        some = np.flatnonzero(self.absent.any(axis=(1, 2)))
        columns = structure.vanishing_column(~self.absent[some])
        by_column = np.array(
            [f._vanishing.get(i, np.nan) for f in structure.families for i in range(len(f.params))]
        )
        position, group, cause = np.nonzero(self.absent[some] & (columns >= 0))
        column = columns[position, group, cause]
        limits[some[position], structure.slot_table[group, column]] = by_column[column]
        return limits

    @cached_property
    def reported(self) -> tuple[np.ndarray, np.ndarray]:
        """The free parameters on their natural scale (sets, free), and each one's slope in its coordinate.

        A parameter that the data do not determine is NaN or its limit, and its slope is NaN.
        """
        x, n_free = self.estimates.x, self.layout.structure.n_free
        known = x
        if self.status.any():
            known = np.where(self.lost[:, :n_free] | (np.abs(x - self.estimates.twin) > AGREEMENT), np.nan, x)
            x = np.where(self.lost[:, :n_free], self.limits[:, :n_free], known)
        values, slopes = np.empty_like(x), np.empty_like(x)
        with np.errstate(over="ignore", invalid="ignore"):
            for slot, span in enumerate(self.layout.structure.ranges[:n_free]):
                values[:, slot] = span.value(x[:, slot])
                slopes[:, slot] = np.exp(span.log_slope(known[:, slot])) + 0 * known[:, slot]
        if self.estimates.held.any():
            slopes[self.estimates.held] = np.nan
            self._round_to_failures(values)
        return values, slopes

    def _round_to_failures(self, values: np.ndarray) -> None:
        """A threshold that is held at a failure is that very time, whatever its log lost."""
        for index, slot in np.argwhere(self.estimates.held) if self.rows.time is not None else ():
            times = self.rows.time[index].ravel()
            nearest = times[np.abs(times - values[index, slot]).argmin()]
            if abs(nearest - values[index, slot]) < 1e-13 * nearest:
                values[index, slot] = nearest

    def mass_below_zero(self) -> np.ndarray:
        """The chance (sets, groups, causes) that each cell's formula gives to negative lives."""
        return self._by_cell(lambda probe: probe.may_start_below_zero, mass_below_zero, -LOG_TIME_LIMIT)

    def mass_at_infinity(self) -> np.ndarray:
        """The chance that each cell gives to a life without end."""
        return self._by_cell(lambda probe: probe.may_level_off, mass_at_infinity, LOG_TIME_LIMIT)

    def _by_cell(
        self, concerns: Callable[[Probe], bool], mass: Callable[..., Any], log_time: float
    ) -> np.ndarray:
        structure, found = self.layout.structure, np.zeros(self.absent.shape)
        for cause, family in enumerate(structure.families):
            if not family._is_builtin and concerns(family._probe):
                points = self.table()[:, structure.slot_table[:, structure.columns[cause]]]
                found[..., cause] = mass(*family._probe.at_one_time(log_time, points))
        return np.where(self.absent | self.unsolved, 0.0, found)

    def standard_errors(self) -> np.ndarray:
        """On the natural scale: (sets, free)."""
        with np.errstate(invalid="ignore", over="ignore"):
            return self.reported[1] * np.sqrt(np.diagonal(self.estimates.cov, axis1=1, axis2=2))

    def covariance(self) -> np.ndarray:
        """On the natural scale: (sets, free, free)."""
        slopes = self.reported[1]
        with np.errstate(invalid="ignore", over="ignore"):
            return slopes[:, :, None] * self.estimates.cov * slopes[:, None]
