"""All that a study does to a replicate, and the work on a run of them."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._data.data import Data, data_from_rows
from .._data.rows import Rows
from .._diagnostics.likelihood_ratio import ratio_statistics
from .._engine.chunks import call_entries
from .._engine.devices import local_devices, on_cpu
from .._estimators.estimator import Estimator
from .._estimators.status import STORED_CODES, UNIDENTIFIED
from .._intervals.context import InferenceContext, Limits, Options
from .._intervals.methods import METHODS, limits_of, needs_only_errors, regular_limits
from .._model.layout import Layout
from .._numerics.arrays import put
from .._replicates.chain import Chain, can_chain
from .._replicates.sources import Simulated
from .._simulation.resampling import ROWS_AT_ONCE
from .._simulation.simulate import SAMPLES, Sampler, stream_keys
from .._targets.evaluation import Estimates, evaluate
from .grid import Cell
from .requests import Estimand, Method, Null

_MAX_BLOCK = 8192  # checkpoints hold blocks of the sizes that follow from this
_MOST_AT_ONCE = 2**14
_MAX_COMMON_WIDTH, _ROWS_WORTH_A_COMPILATION = 256, 50_000_000


class Block(NamedTuple):
    """The results of some replicates of one cell, as arrays (replicates, ...). Checkpoints store these."""

    status: np.ndarray
    estimate: np.ndarray  # by entry of a target
    se: np.ndarray
    lower: np.ndarray  # by `Specification.interval_columns`
    upper: np.ndarray
    is_open: np.ndarray
    unusable: np.ndarray
    statistic: np.ndarray  # by test


@dataclass(frozen=True)
class Specification:
    layout: Layout
    estimator: Estimator
    estimands: dict[str, Estimand]  # the free parameters come first
    methods: list[Method]
    nulls: dict[str, Null]
    level: float
    seed: int
    precision: str
    width: int = 0  # the rows that shorter tests are padded to: see `common_width`
    start: np.ndarray | None = None

    @property
    def labels(self) -> list[str]:
        return [label for estimand in self.estimands.values() for label in estimand.labels]

    def interval_columns(self) -> Iterator[tuple[str, Method]]:
        for name, estimand in self.estimands.items():
            for method in self.methods:
                if name in method.estimands:
                    yield from ((label, method) for label in estimand.labels)

    def cost(self, cell: Cell) -> int:
        """The work and memory that one replicate takes, in rows."""
        fits = [1] + [
            options.resamples if METHODS[options.method].resamples else METHODS[options.method].fits
            for _, options, _ in self.methods
        ]
        free, entries = self.layout.structure.n_free, len(self.labels)
        return max(fits) * max(len(cell.sampler.sizes) * max(cell.sampler.sizes), free * max(free, entries))

    def block_size(self, cell: Cell) -> int:
        return min(_MAX_BLOCK, 1 << max(0, (ROWS_AT_ONCE // self.cost(cell)).bit_length() - 1))

    def rows(self, cell: Cell, replicates: np.ndarray) -> Rows:
        rows = cell.sampler.from_truth(cell.source, self.seed, replicates, self.width)
        return rows.recoded(cell.source.layout.causes, self.layout.causes)

    @property
    def stays_on_devices(self) -> bool:
        """Whether only the hard replicates' rows need come to the host."""
        plain = not self.nulls and all(needs_only_errors(method.options) for method in self.methods)
        return plain and can_chain(self.layout, self.estimator, self.start)

    def blocks_at_once(self, cell: Cell) -> int:
        """How many are computed together, so that all the devices have work and the doubtful sets share calls."""
        rows = 2 * call_entries() * len(local_devices())
        if on_cpu() and not self.stays_on_devices:
            rows = max(rows // 4, ROWS_AT_ONCE)
        sets = min(rows // self.cost(cell), _MOST_AT_ONCE * len(local_devices()) * (1 if on_cpu() else 16))
        return max(1, sets // self.block_size(cell))

    def run(self, cell: Cell, first: int, stop: int) -> Block:
        return (self._on_devices if self.stays_on_devices else self._on_host)(cell, np.arange(first, stop))

    def _on_host(self, cell: Cell, replicates: np.ndarray) -> Block:
        rows = self.rows(cell, replicates)
        solution = self.estimator.estimate(self.layout, rows, precision=self.precision, start=self.start)
        names = {
            name for _, options, names in self.methods if METHODS[options.method].resamples for name in names
        }
        resampled = [estimand.resolved for name, estimand in self.estimands.items() if name in names]
        return self._block_of(
            InferenceContext(
                solution, cell.design, first=replicates[0], precision=self.precision, targets=resampled
            )
        )

    def _on_devices(self, cell: Cell, replicates: np.ndarray) -> Block:
        keys, targets = (
            stream_keys(self.seed, SAMPLES),
            [estimand.resolved for estimand in self.estimands.values()],
        )
        source = Simulated(self.layout, cell.sampler, cell.source, keys, replicates, self.width)
        chain = Chain(self.layout, self.estimator, source, self.precision)
        estimates, hard = chain.estimates(len(replicates), targets)
        block = self._block(
            np.zeros(len(replicates), np.int8),
            estimates,
            lambda place, options: regular_limits(estimates[place], targets[place].transform, options),
            np.empty((len(replicates), 0)),
        )
        for some, solution in chain.solve(hard):
            put(block, some, self._block_of(InferenceContext(solution, cell.design)))
        return block

    def _block_of(self, context: InferenceContext) -> Block:
        solution = context.solution
        found = [evaluate(solution, estimand.resolved) for estimand in self.estimands.values()]
        statistics = np.empty((len(solution), len(self.nulls)))
        for column, (null, _) in enumerate(self.nulls.values()):
            smaller = self.estimator.estimate(null, solution.rows.recoded(self.layout.causes, null.causes))
            # Where parameters are unidentified, the degrees of freedom are not those of the test.
            regular = (smaller.status != UNIDENTIFIED) & (solution.status != UNIDENTIFIED)
            statistics[:, column] = np.where(regular, ratio_statistics(smaller, solution), np.nan)
        return self._block(
            STORED_CODES[solution.status],
            [estimates.with_errors(solution.cov) for estimates in found],
            lambda place, options: limits_of(context, found[place], options, unestimated=False),
            statistics,
        )

    def _block(
        self,
        status: np.ndarray,
        estimates: list[Estimates],
        limits_at: Callable[[int, Options], Limits],
        statistics: np.ndarray,
    ) -> Block:
        none = np.empty((len(status), 0))
        errors, limits = [], [Limits(none, none, none > 0, none > 0, none.astype(int))]
        for place, (name, estimand) in enumerate(self.estimands.items()):
            errors.append(estimates[place].natural_error(estimand.resolved.transform))
            limits += [
                limits_at(place, method.options) for method in self.methods if name in method.estimands
            ]
        lower, upper, lower_open, upper_open, unusable = map(_side_by_side, zip(*limits, strict=True))
        return Block(
            status, _side_by_side([found.value for found in estimates]), _side_by_side(errors),
            lower, upper, lower_open | upper_open, unusable, statistics,
        )  # fmt: skip


def _side_by_side(parts: Sequence[np.ndarray]) -> np.ndarray:
    """With each column in one piece of memory, as the sums over it are fastest so."""
    return np.concatenate([part.T for part in parts]).T


class Replay:
    """Simulates a replicate again. It holds nothing traced, so that a study pickles."""

    def __init__(self, layout: Layout, seed: int, cells: Sequence[Cell]) -> None:
        self._causes, self._seed = layout.causes, seed
        self._cells = [(cell.source, cell.sampler.sizes, cell.design) for cell in cells]

    def __call__(self, cell: int, index: int) -> Data:
        source, sizes, design = self._cells[cell]
        rows = Sampler(source.layout, sizes, design).from_truth(source, self._seed, np.array([index])).take(0)
        return data_from_rows(
            rows.recoded(source.layout.causes, self._causes), self._causes, source.layout.groups, design
        )


def common_width(cells: Sequence[Cell], replicates: int, methods: Sequence[Method]) -> int:
    """In a short study, padding the sizes to one width costs less than compiling for each."""
    sizes = [max(cell.sampler.sizes) for cell in cells]
    width = max((n for n in sizes if n <= _MAX_COMMON_WIDTH), default=0)
    padding = replicates * len(cells[0].sampler.sizes) * sum(max(0, width - n) for n in sizes)
    refits = any(
        METHODS[method.options.method].resamples or METHODS[method.options.method].fits > 1
        for method in methods
    )
    return 0 if refits or padding > _ROWS_WORTH_A_COMPILATION else width
