"""Make, fit and summarise many sets without their rows leaving the devices. The hard few are left to the caller.

The three stages are programs of their own. The solver's takes the longest to compile, and so one copy of it serves
every design, every list of targets, the restarts and `fit_many`.
"""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import pairwise

import numpy as np

from .._data.rows import Rows
from .._engine.batching import map_sets
from .._engine.newton import Settings
from .._estimators.estimator import Estimator, Solution
from .._estimators.maximiser import Maximiser
from .._estimators.problem import PATIENT, Problem
from .._estimators.restarts import CONFIRM_IF_LINKED
from .._estimators.trust import may_be_multimodal
from .._likelihood import features
from .._model.layout import Layout
from .._numerics.arrays import put, take
from .._simulation.resampling import ROWS_AT_ONCE
from .._targets.evaluation import Estimates
from .._targets.targets import ResolvedTarget
from .sources import ReplicateSource
from .summaries import DOUBTFUL, SETTLED, summary_stage

# Larger models are better solved group by group.
_MAX_FREE = 12


def can_chain(
    layout: Layout, estimator: Estimator, start: np.ndarray | None, rows: Rows | None = None
) -> bool:
    """For sets like these `rows`, or else for sets that are only times and candidates."""
    structure = layout.structure
    small = structure.n_free > 0 and (structure.n_groups == 1 or structure.n_free <= _MAX_FREE)
    covered = features.ON_DEVICES.covers(structure, _no_rows(layout, 0) if rows is None else rows)
    plain = small and covered and not may_be_multimodal(structure)
    return isinstance(estimator, Maximiser) and start is None and plain


def _no_rows(layout: Layout, width: int) -> Rows:
    empty = np.zeros((0, layout.structure.n_groups, width), np.int8)
    return Rows(time=empty, candidates=empty)


class Chain:
    def __init__(self, layout: Layout, estimator: Estimator, source: ReplicateSource, precision: str) -> None:
        assert isinstance(estimator, Maximiser)
        self._layout, self._estimator, self._source, self._precision = layout, estimator, source, precision
        problem = Problem.of(estimator.objective, layout, _no_rows(layout, source.width))
        self._problem = problem.using(masked=source.masked and len(layout.causes) > 1)

    def estimates(
        self, count: int, targets: Sequence[ResolvedTarget], *, counts_spikes: bool = False
    ) -> tuple[list[Estimates], np.ndarray]:
        """Each target's in the source's first sets, and the numbers of the hard sets, whose entries mean nothing."""
        shape = self._problem.chunking
        summary = summary_stage(self._layout, targets, shape.width, counts_spikes=counts_spikes)

        def run(
            numbers: np.ndarray, problem: Problem, settings: Settings, restart: int
        ) -> tuple[np.ndarray, ...]:
            kernel, shared = self._source.stage(shape.width, restart)
            then = [problem.stage(settings), summary]
            return map_sets(
                kernel, shared, lambda part: self._source.inputs(numbers[part]), len(numbers), shape, then
            )

        found = coordinate, error, verdict = run(
            np.arange(count), *self._problem.first_stage(self._precision), 0
        )
        if len(doubtful := np.flatnonzero(verdict == DOUBTFUL)):
            put(found, doubtful, run(doubtful, self._problem, PATIENT, CONFIRM_IF_LINKED))
        ends = np.cumsum([0, *(len(target.arguments.index) for target in targets)])
        parts = [take((coordinate, error), (slice(None), slice(*pair))) for pair in pairwise(ends)]
        with np.errstate(all="ignore"):
            estimates = [
                Estimates(np.array(target.transform.value(part[0])), *part)
                for target, part in zip(targets, parts, strict=True)
            ]
        return estimates, np.flatnonzero(verdict != SETTLED)

    def solve(self, numbers: np.ndarray) -> Iterator[tuple[np.ndarray, Solution]]:
        """The whole search of these sets, which takes their rows to the host: some of the numbers, and their fits."""
        shape = self._problem.chunking
        at_once = max(1, ROWS_AT_ONCE // (shape.width * self._layout.structure.n_groups))
        for first in range(0, len(numbers), at_once):
            some = numbers[first : first + at_once]
            inputs = self._source.inputs(some)
            rows = map_sets(*self._source.stage(shape.width, 0), partial(take, inputs), len(some), shape).rows
            self._source.check(rows)
            yield some, self._estimator.estimate(self._layout, rows, like=self._problem)
