"""Data sets and a structure, ready for any number of ascents."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import jax
import numpy as np

from .._engine.batching import map_sets
from .._engine.geometry import Geometry, geometry
from .._engine.newton import Settings
from .._errors import InputError
from .._limits import MAX_JOINT_PARAMETERS
from .._model.derivatives import ROW_BLOCK
from .._model.rows import Rows, candidate_dtype
from .._model.structure import Structure
from .kernel import Ends, FitKernel, Pull, Task

PATIENT = Settings(max_steps=200)
# A pulled ascent may need a quadrature at every step, and the last rounds of a profile have few sets.
_PULL_COST = 16
# One fit of so few rows takes a millisecond however it is compiled, and optimising it would take hundreds.
_BRIEF_ROWS = 512


@dataclass(frozen=True)
class Problem:
    kernel: FitKernel
    fixed: np.ndarray
    rows: Rows
    alone: bool
    start: np.ndarray | None = None  # the user's: (sets, free)

    @classmethod
    def of(
        cls,
        structure: Structure,
        fixed: np.ndarray,
        rows: Rows,
        *,
        alone: bool,
        start: np.ndarray | None = None,
    ) -> "Problem":
        if structure.n_free > MAX_JOINT_PARAMETERS:
            raise InputError(
                f"{structure.n_free} parameters would have to be solved for together, past the limit of "
                f"{MAX_JOINT_PARAMETERS}. Merge causes or groups, or tie more parameters."
            )
        bits = rows.candidates
        # One kernel serves every single fit of a model, so that the next data set compiles nothing.
        masked = len(structure.families) > 1 and (alone or _has_masked(bits[:64]) or _has_masked(bits))
        return cls(FitKernel(structure, masked), fixed, rows, alone, start)

    @property
    def structure(self) -> Structure:
        return self.kernel.structure

    @cached_property
    def geometry(self) -> Geometry:
        n_groups, n_columns = self.structure.slot_table.shape
        cost = n_groups * max(1, n_columns // 4)
        if self.kernel.target is not None and not self.alone:
            cost *= _PULL_COST
        cheap = all(family._is_weibull for family in self.structure.families)
        # With three parameters, sets differ so much in their steps that each does best on its own.
        uneven = any(len(family.params) > 2 for family in self.structure.families)
        finer = (64 if uneven else 4 if cheap else 8) if self.kernel.is_small else 1
        shape = geometry(self.rows.time.shape[-1], cost=cost, alone=self.alone, block=ROW_BLOCK, finer=finer)
        return shape._replace(
            brief=self.alone and cheap and self.kernel.is_small and shape.width <= _BRIEF_ROWS
        )

    @cached_property
    def jumps(self) -> list[bool]:
        """Whether the density is finite and positive at each threshold, whatever the free parameters are."""
        structure = self.structure
        return [
            all(
                structure.families[cause]._probe.has_density_at(
                    own.side, structure.trial_points(cause, self.fixed)
                )
                for cause in np.flatnonzero(structure.users[..., own.position].any(axis=0)).tolist()
            )
            for own in structure.thresholds
        ]

    def using(self, **changes: Any) -> "Problem":
        """The same problem with other options for its kernel."""
        return replace(self, kernel=replace(self.kernel, **changes))

    def ascend(
        self,
        sets: np.ndarray | None,
        active: np.ndarray,
        settings: Settings = PATIENT,
        *,
        start: np.ndarray | None = None,
        nudge: np.ndarray | None = None,
        held: np.ndarray | None = None,
        variant: np.ndarray | None = None,
        pull: Pull | None = None,
        edit: Callable[[Rows, slice], Rows] | None = None,
    ) -> Ends:
        """One ascent for each entry of `sets`, which may repeat, or for every set if that is None.

        The other arrays have one entry an ascent. `edit` may change the rows of a slice of the ascents.
        """
        shape = (len(active), self.structure.n_free)
        task = Task(
            rows=None,  # type: ignore[arg-type]
            active=active.astype(candidate_dtype(len(self.structure.families))),
            start=np.broadcast_to(np.nan if start is None else start, shape),
            nudge=np.broadcast_to(0.0 if nudge is None else nudge, shape),
            held=np.broadcast_to(False if held is None else held, shape),
            variant=np.broadcast_to(0.0 if variant is None else variant, (len(active), 2)),
            pull=pull,
        )

        def fetch(part: slice) -> Task:
            rows = self.rows.take(part if sets is None else sets[part])
            return take(task, part)._replace(rows=edit(rows, part) if edit else rows)

        return map_sets(self.kernel, (self.fixed, settings), fetch, len(active), self.geometry)


def _has_masked(bits: np.ndarray) -> bool:
    return bool((bits & (bits - 1)).any())


def take(arrays: Any, index: Any) -> Any:
    """Index every array of a tuple alike."""
    return jax.tree.map(lambda array: array[index], arrays)


def put(arrays: Any, index: Any, values: Any) -> None:
    for array, value in zip(jax.tree.leaves(arrays), jax.tree.leaves(values), strict=True):
        array[index] = value
