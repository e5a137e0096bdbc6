"""Data sets and a structure, ready for any number of ascents."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self, TypedDict, Unpack, cast

import numpy as np

from .._data.rows import Rows
from .._engine.batching import map_sets
from .._engine.chunks import Chunking, chunking
from .._engine.kernel import Stage
from .._engine.newton import Settings
from .._errors import InputError
from .._likelihood.objective import Arithmetic, Objective, Shortcuts
from .._likelihood.row_blocks import ROW_BLOCK
from .._limits import MAX_JOINT_PARAMETERS
from .._model.layout import Layout
from .._model.structure import Structure
from .._numerics.arrays import Numeric, put, take
from .._numerics.bits import candidate_dtype, is_masked
from .ascent import FitKernel, PenalisedTarget
from .records import HostResults, QuadraticPenalty, Task
from .restarts import RestartingKernel

PATIENT = Settings(max_steps=200)
_IN_FLOAT32 = Settings(max_steps=20, tolerance=3e-4, noise=1e-5)
_WORTH_LEAVING = 64  # a smaller chunk waits for its slowest set, which costs less than another call
# A penalised ascent may need a quadrature at every step, and the last rounds of a profile have few sets.
_PENALTY_COST = 16
# One fit of so few rows takes a millisecond however it is compiled, and optimising it would take hundreds.
_BRIEF_ROWS = 512
# A chunk stops once no more than this share of its sets is still running.
_STRAGGLERS = 1 / 16
# A glance at so many sets usually finds a masked failure, which saves reading the rest.
_FIRST_SETS = 64


class ArithmeticOptions(TypedDict, total=False):
    """The fields of an `Arithmetic`."""

    masked: bool
    precision: str
    in_logs: bool
    nodes: int


class TaskOptions(TypedDict, total=False):
    """The options of `Task.of`."""

    start: Numeric
    offset: Numeric
    held: np.ndarray | bool
    log_shape_offset: Numeric
    offset_before_matching: bool
    restart: np.ndarray | int
    penalty: QuadraticPenalty | None


@dataclass(frozen=True)
class Problem:
    """The host's handle on the solver: it cuts the sets into chunks, and runs a compiled kernel on each."""

    kernel: FitKernel
    layout: Layout
    rows: Rows
    single: bool  # whether the rows are one data set's, so that compiling is most of the work
    start: np.ndarray | None = None  # the user's: (sets, free)

    @classmethod
    def of(
        cls,
        objective: Objective,
        layout: Layout,
        rows: Rows,
        start: np.ndarray | None = None,
        n_sets: int = 0,
    ) -> Self:
        """`n_sets` counts the data sets, if the rows have them in parts."""
        structure, bits, single = layout.structure, rows.candidates, (n_sets or len(rows.time)) == 1
        if structure.n_free > MAX_JOINT_PARAMETERS:
            raise InputError(
                f"{structure.n_free} parameters would have to be solved for together, past the limit of "
                f"{MAX_JOINT_PARAMETERS}. Merge causes or groups, or tie more parameters."
            )
        # One kernel serves every single fit of a model, so that the next data set compiles nothing.
        masked = len(structure.families) > 1 and bool(
            single or is_masked(bits[:_FIRST_SETS]).any() or is_masked(bits).any()
        )
        return cls(FitKernel(objective, structure, Arithmetic(masked)), layout, rows, single, start)

    @property
    def shortcuts(self) -> Shortcuts:
        return self.kernel.objective.shortcuts(self.structure, self.rows)

    @property
    def structure(self) -> Structure:
        return self.kernel.structure

    @property
    def fixed(self) -> np.ndarray:
        return self.layout.fixed

    @cached_property
    def chunking(self) -> Chunking:
        n_groups, n_columns = self.structure.slot_table.shape
        cost = n_groups * max(1, n_columns // 4)
        if self.kernel.target is not None and self.kernel.target.cost and not self.single:
            cost *= _PENALTY_COST
        cost *= self.kernel.arithmetic.nodes // 3 or self.kernel.objective.row_cost(self.structure, self.rows)
        cheap = self.structure.is_weibull and self.rows.after is None
        shape = chunking(
            self.rows.time.shape[-1],
            cost=cost,
            single=self.single,
            block=ROW_BLOCK,
            finer=self._chunk_divisor(cheap),
        )
        return shape._replace(
            brief=self.single and cheap and self.kernel.is_small and shape.width <= _BRIEF_ROWS
        )

    def _chunk_divisor(self, cheap: bool) -> int:
        """How much smaller than usual a chunk is. Each set waits for its chunk's slowest, so small ones waste less."""
        if not self.kernel.is_small:
            return 1
        # With three parameters, sets differ so much in their steps that each does best on its own.
        if any(len(family.baseline.params) > 2 for family in self.structure.families):
            return 64
        if self.structure.terms:
            return 2
        return 4 if cheap else 8

    @cached_property
    def density_jumps(self) -> list[bool]:
        """Whether the density is finite and positive at each threshold, whatever the free parameters are."""
        structure = self.structure
        return [
            all(
                structure.families[cause].probe.has_density_at(
                    threshold.side, structure.trial_points(cause, self.fixed)
                )
                for cause in np.flatnonzero(structure.uses_slot[..., threshold.position].any(axis=0)).tolist()
            )
            for threshold in structure.thresholds
        ]

    def using(
        self,
        *,
        target: PenalisedTarget | None = None,
        by_lbfgs: bool = False,
        **arithmetic: Unpack[ArithmeticOptions],
    ) -> "Problem":
        """The same problem with further options for its kernel."""
        kernel = replace(
            self.kernel,
            arithmetic=self.kernel.arithmetic._replace(**arithmetic),
            target=target or self.kernel.target,
            by_lbfgs=by_lbfgs or self.kernel.by_lbfgs,
        )
        return replace(self, kernel=kernel)

    # The step cap is an argument of the compiled ascent, so these two need no program of their own.
    def starts(self, sets: np.ndarray, active: np.ndarray, **options: Unpack[TaskOptions]) -> HostResults:
        """Where these ascents would begin."""
        return self.ascend(sets, active, Settings(max_steps=0), **options)

    def evaluate(self, sets: np.ndarray | None, active: np.ndarray, x: np.ndarray) -> HostResults:
        """The objective's value and inverse curvature at x."""
        return self.ascend(sets, active, Settings(max_steps=1), start=x)

    def stage(self, settings: Settings, *, restarts: bool = True) -> Stage:
        """A batch has one program for all its ascents. One set seldom needs `restarts`, and compiles sooner without."""
        plain = self.kernel.target is None and not self.kernel.by_lbfgs and self.structure.n_free
        restarting = plain and (restarts or not self.single)
        return RestartingKernel(self.kernel) if restarting else self.kernel, (self.fixed, settings)

    def first_stage(self, precision: str) -> tuple["Problem", Settings]:
        """How every set is first fitted. A set that its chunk leaves behind starts again, and so ends the same."""
        stragglers = _STRAGGLERS if self.chunking.chunk >= _WORTH_LEAVING else 0.0
        settings = _IN_FLOAT32 if precision == "float32" else PATIENT
        return self.using(precision=precision), settings._replace(stragglers=stragglers)

    def ascend(
        self,
        sets: np.ndarray | None,
        active: np.ndarray,
        settings: Settings = PATIENT,
        **options: Unpack[TaskOptions],
    ) -> HostResults:
        """One ascent for each entry of `sets`, which may repeat, or for every set if that is None.

        The `options` are those of a `Task`.
        """
        bits = active.astype(candidate_dtype(len(self.structure.families)))
        # The rows are fetched call by call, so that those of sets that repeat are never all in memory.
        task = Task.of(cast(Rows, None), bits, self.structure.n_free, **options)
        counts = () if self.kernel.by_lbfgs else self.kernel.objective.node_counts(self.structure, self.rows)
        # One fit gains nothing by the fewest nodes. A count of 0 stands for the rule that is always accurate.
        return self._by_rules(sets, task, settings, (*(counts[-1:] if self.single else counts), 0))

    def _by_rules(
        self, sets: np.ndarray | None, task: Task, settings: Settings, node_counts: tuple[int, ...]
    ) -> HostResults:
        """With the first number of nodes, and again with the next for the ascents that end where it is too few."""

        def fetch(part: slice) -> Task:
            return take(task, part)._replace(rows=self.rows.take(part if sets is None else sets[part]))

        problem = self.using(nodes=node_counts[0]) if node_counts[0] else self
        stage = problem.stage(settings, restarts=bool(task.restart.any()))
        results = map_sets(*stage, fetch, len(task.active), problem.chunking)
        if results.rough is None:
            return results
        again, results = np.flatnonzero(results.rough), results._replace(rough=None)
        if len(again) and settings.max_steps:
            some = again if sets is None else sets[again]
            put(results, again, self._by_rules(some, take(task, again), settings, node_counts[1:]))
        return results
