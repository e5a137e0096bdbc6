"""Points of a model's parameter space: estimates, or a truth. Targets and simulations take these."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import jax
import numpy as np

from .._data.labels import check_causes
from .._data.rows import Rows
from .._errors import InputError, check_whole
from .._families.probing import mass_at_infinity, mass_below_zero
from .._families.traits import Traits
from .._limits import MAX_GROUPS
from .._model.layout import Layout
from .._model.masking import MaskingChances
from .._model.model import Model, layout_of, levels_named
from .._model.regressions.covariates import Levels
from .._numerics.arrays import Index, take
from .._numerics.bits import as_bits
from .._numerics.root_finding import LOG_TIME_LIMIT
from .._text import in_order, is_number, label
from .cell_hazards import cell_hazards
from .status import ABSENT_CAUSE, NO_MAXIMUM, UNIDENTIFIED

# Two points that fit equally well agree on a quantity if their coordinates of it differ by less than this.
AGREEMENT = 1e-5


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Points:
    """One entry a set. Coordinates are in the user's unit, and are finite placeholders where none exists."""

    layout: Layout = field(metadata={"static": True})
    x: np.ndarray  # (sets, free)
    cell_status: np.ndarray  # (sets, groups, causes)
    # A second point that fits as well. It is x, unless the set is unidentified or on a ridge, or a parameter is inert.
    alternative: np.ndarray
    held: np.ndarray  # (sets, free): the coordinates that are on a boundary
    # (sets, free): -1 or 1 for a parameter that is at the lower or upper end of its range, or that runs off towards
    # it where there is no maximum; otherwise 0.
    runs_to: np.ndarray

    @staticmethod
    def at(layout: Layout, x: np.ndarray, cell_status: np.ndarray | None = None) -> "Points":
        if cell_status is None:
            cell_status = np.zeros((len(x), layout.structure.n_groups, len(layout.causes)), np.int8)
        return Points(layout, x, cell_status, x, np.zeros(x.shape, bool), np.zeros(x.shape, np.int8))

    def take(self, sets: Index) -> Self:
        return take(self, sets)

    def __len__(self) -> int:
        return len(self.x)

    @cached_property
    def status(self) -> np.ndarray:
        # NumPy reduces short last axes slowly.
        return np.moveaxis(self.cell_status, 0, -1).copy().max(axis=(0, 1))

    @cached_property
    def absent(self) -> np.ndarray:
        """The cells (sets, groups, causes) whose hazard is 0."""
        return self.cell_status == ABSENT_CAUSE

    @cached_property
    def at_range_end(self) -> np.ndarray:
        """-1 or 1 (sets, free) for an estimate that is the lower or upper end of its range, and otherwise 0."""
        return np.where(self.held, self.runs_to, np.int8(0))

    @cached_property
    def inert(self) -> np.ndarray:
        """The parameters (sets, free) that drop out of the formula because another is at an end of its range."""
        return self.held & (self.x != self.alternative)

    @cached_property
    def unsolved(self) -> np.ndarray:
        """The cells that have no estimate."""
        return (self.cell_status >= NO_MAXIMUM) & ~self.on_ridge

    @cached_property
    def on_ridge(self) -> np.ndarray:
        """The cells with no maximum that have two points on the way to the supremum. What those agree on stands."""
        structure, runaway = self.layout.structure, self.cell_status == NO_MAXIMUM
        if not (structure.terms and runaway.any()):
            return np.zeros_like(runaway)
        moved = (self.x != self.alternative)[:, None, None]
        return runaway & (structure.uses_slot[..., : structure.n_free] & moved).any(axis=-1)

    @cached_property
    def has_rival(self) -> np.ndarray:
        """The sets in which only what `x` and `alternative` agree on is estimated."""
        return ((self.cell_status == UNIDENTIFIED) | self.on_ridge).any(axis=(1, 2)) | self.inert.any(axis=1)

    @cached_property
    def active(self) -> np.ndarray:
        """The bits (sets, groups) of the cells that have a hazard and an estimate of it."""
        return as_bits(~self.absent & ~self.unsolved)

    def theta(self, x: np.ndarray | None = None) -> np.ndarray:
        """The free coordinates, or these in their place, followed by the fixed ones: (sets, slots)."""
        fixed = np.broadcast_to(self.layout.fixed, (len(self), len(self.layout.fixed)))
        return np.concatenate([self.x if x is None else x, fixed], axis=1)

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
            [f.vanishing.get(i, np.nan) for f in structure.families for i in range(len(f.params))]
        )
        position, group, cause = np.nonzero(self.absent[some] & (columns >= 0))
        column = columns[position, group, cause]
        limits[some[position], structure.slot_table[group, column]] = by_column[column]
        return limits

    def mass_below_zero(self, rows: Rows | None = None) -> np.ndarray:
        """The chance (sets, groups, causes) that each cell's formula gives to negative lives.

        With covariates it is the largest under the conditions of any of the `rows`, or else that at terms of 0.
        """
        return self._by_cell(
            lambda traits: traits.may_start_below_zero, mass_below_zero, -LOG_TIME_LIMIT, rows
        )

    def mass_at_infinity(self) -> np.ndarray:
        """The chance that each cell gives to a life without end."""
        return self._by_cell(lambda traits: traits.may_level_off, mass_at_infinity, LOG_TIME_LIMIT, None)

    def _by_cell(
        self,
        concerns: Callable[[Traits], bool],
        mass: Callable[[np.ndarray, np.ndarray], np.ndarray],
        log_time: float,
        rows: Rows | None,
    ) -> np.ndarray:
        structure, found = self.layout.structure, np.zeros(self.absent.shape)
        for cause, family in enumerate(structure.families):
            if not concerns(family.traits):
                continue
            if rows is not None and family.coefficients:
                hazards = cell_hazards(
                    structure, cause, self.theta(), rows, np.full(rows.time.shape, log_time)
                )
                found[..., cause] = np.where(rows.has_units(), mass(*hazards), 0.0).max(axis=-1)
            else:
                points = self.theta()[
                    :, structure.slot_table[:, structure.columns[cause][: len(family.baseline.params)]]
                ]
                found[..., cause] = mass(*family.probe.at_one_time(log_time, points))
        return np.where(self.absent | self.unsolved, 0.0, found)


def true_point(model: Model, truth: Mapping[Any, object], levels: Levels | None = None) -> Points:
    """The model at given parameters, over the causes and groups that those name.

    Without the covariates' `levels`, their categories are those that the coefficients name.
    """
    groups, by_cause = groups_of(truth), _without_blocks(truth)
    causes = check_causes([label(cause) for cause in (next(iter(by_cause.values())) if groups else by_cause)])
    if levels is None:
        levels = levels_named(model, _innermost_keys(truth))
    chances = truth.get(MaskingChances.key) if MaskingChances.key not in by_cause else None
    layout = layout_of(model, causes, groups, levels, list(chances) if isinstance(chances, Mapping) else ())
    return Points.at(layout, layout.pack(truth)[None])


def groups_of(truth: Mapping[Any, object]) -> tuple[str, ...]:
    nested = _without_blocks(truth) if isinstance(truth, Mapping) else {}
    if not nested or not all(isinstance(by_name, Mapping) for by_name in nested.values()):
        raise InputError(
            f'The parameters must be a dict like {{"wear": {{"shape": 2, "scale": 100}}}}, not {truth!r}.'
        )
    grouped = any(isinstance(inner, Mapping) for by_name in nested.values() for inner in by_name.values())
    groups = in_order(map(label, nested)) if grouped else ()
    check_whole(len(groups), "The number of groups", least=0, most=MAX_GROUPS)
    return groups


def _without_blocks(truth: Mapping[Any, object]) -> dict[object, Any]:
    """The entries for causes or groups. One of those may have a block's name, but not its kind of value."""
    chances = MaskingChances.over((), n_causes=2)
    return {
        key: value
        for key, value in truth.items()
        if not (key == "tau" and is_number(value)) and not (key == chances.key and chances.is_given_by(value))
    }


def _innermost_keys(nested: Mapping[Any, object]) -> Iterator[str]:
    for key, value in nested.items():
        yield from _innermost_keys(value) if isinstance(value, Mapping) else [str(key)]
