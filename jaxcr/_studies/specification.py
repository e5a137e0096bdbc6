"""All that a study does to a replicate, and the work on a run of them."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np

from .._data.data import Data, data_from_rows
from .._data.rows import Rows
from .._diagnostics.likelihood_ratio import ratio_statistics
from .._engine.chunks import call_entries
from .._engine.devices import local_devices, on_cpu
from .._estimators.estimator import Estimator
from .._estimators.status import CONVERGED, NOT_CONVERGED, STORED_CODES, UNIDENTIFIED
from .._estimators.user_function import UserFunction
from .._intervals.context import InferenceContext, Limits, Options
from .._intervals.methods import METHODS, limits_of, needs_only_errors, regular_limits
from .._model.layout import Layout
from .._numerics.arrays import put
from .._posteriors.marginals import Marginal, summarise
from .._posteriors.sampler import FAILED, sample
from .._replicates.chain import Chain, can_chain
from .._replicates.sources import Simulated
from .._simulation.resampling import ROWS_AT_ONCE
from .._simulation.samplers import SAMPLES, stream_keys
from .._simulation.unit_sampler import sampler_for
from .._targets.evaluation import Estimates, evaluate
from .arms import Arm, PosteriorSummary
from .blocks import Block, joined_arms, side_by_side
from .grid import Cell
from .requests import Estimand, Method, Null, fits_for

_MAX_BLOCK = 8192  # checkpoints hold blocks of the sizes that follow from this
_MOST_AT_ONCE = 2**14
_FITS_A_POSTERIOR = 64
_MAX_COMMON_WIDTH, _ROWS_WORTH_A_COMPILATION = 256, 50_000_000


@dataclass(frozen=True)
class Specification:
    layout: Layout
    arms: list[Arm]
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

    @property
    def compares(self) -> bool:
        """Whether it was given estimators, so that its results have an axis for them."""
        return self.arms[0].label is not None

    def interval_columns(self, arm: Arm) -> Iterator[tuple[str, Method]]:
        for name, estimand in self.estimands.items():
            for method in arm.methods:
                if name in method.estimands:
                    yield from ((label, method) for label in estimand.labels)

    def cost(self, cell: Cell) -> int:
        """The work and memory that one replicate takes, in rows."""
        fits = [1, *(fits_for(method.options) for method in self.methods)]
        fits += [_FITS_A_POSTERIOR for arm in self.arms if isinstance(arm.estimator, PosteriorSummary)]
        free, entries = self.layout.structure.n_free, len(self.labels)
        return max(fits) * max(len(cell.sampler.sizes) * max(cell.sampler.sizes), free * max(free, entries))

    def block_size(self, cell: Cell) -> int:
        return min(_MAX_BLOCK, 1 << max(0, (ROWS_AT_ONCE // self.cost(cell)).bit_length() - 1))

    def rows(self, cell: Cell, replicates: np.ndarray) -> Rows:
        rows = cell.sampler.from_truth(cell.source, self.seed, replicates, self.width)
        return rows.recoded(cell.source.layout.causes, self.layout.causes)

    def stays_on_devices(self, cell: Cell, arm: Arm) -> bool:
        """Whether only the hard replicates' rows need come to the host."""
        if isinstance(arm.estimator, PosteriorSummary) or arm.nulls:
            return False
        plain = all(needs_only_errors(method.options) for method in arm.methods)
        return plain and cell.sampler.can_chain and can_chain(self.layout, arm.estimator, self.start)

    def blocks_at_once(self, cell: Cell) -> int:
        """How many are computed together, so that all the devices have work and the doubtful sets share calls."""
        rows = 2 * call_entries() * len(local_devices())
        if on_cpu() and not all(self.stays_on_devices(cell, arm) for arm in self.arms):
            rows = max(rows // 4, ROWS_AT_ONCE)
        sets = min(rows // self.cost(cell), _MOST_AT_ONCE * len(local_devices()) * (1 if on_cpu() else 16))
        return max(1, sets // self.block_size(cell))

    def run(self, cell: Cell, first: int, stop: int) -> Block:
        replicates = np.arange(first, stop)
        blocks: dict[str | None, Block] = {}
        rows = (
            None
            if all(self.stays_on_devices(cell, arm) for arm in self.arms)
            else self.rows(cell, replicates)
        )
        for arm in self.arms:
            if isinstance(arm.estimator, PosteriorSummary):
                assert rows is not None
                if arm.label not in blocks:
                    blocks |= self._from_posterior(arm.estimator, rows, first)
            elif rows is None:
                blocks[arm.label] = self._on_devices(arm, arm.estimator, cell, replicates)
            else:
                blocks[arm.label] = self._on_host(arm, arm.estimator, cell, rows, first)
        return joined_arms([blocks[arm.label] for arm in self.arms]) if self.compares else blocks[None]

    def _on_host(self, arm: Arm, estimator: Estimator, cell: Cell, rows: Rows, first: int) -> Block:
        # A user's function should meet no padding that the test itself does not have.
        if isinstance(estimator, UserFunction):
            rows = rows.take((..., slice(max(cell.sampler.sizes))))
        solution = estimator.estimate(self.layout, rows, precision=self.precision, start=self.start)
        names = {
            name for _, options, names in arm.methods if METHODS[options.method].resamples for name in names
        }
        resampled = [estimand.resolved for name, estimand in self.estimands.items() if name in names]
        context = InferenceContext(
            solution, cell.design, first=first, precision=self.precision, targets=resampled
        )
        return self._block_of(arm, context)

    def _on_devices(self, arm: Arm, estimator: Estimator, cell: Cell, replicates: np.ndarray) -> Block:
        keys, targets = (
            stream_keys(self.seed, SAMPLES),
            [estimand.resolved for estimand in self.estimands.values()],
        )
        source = Simulated(self.layout, cell.sampler, cell.source, keys, replicates, self.width)
        chain = Chain(self.layout, estimator, source, self.precision)
        estimates, hard = chain.estimates(len(replicates), targets, counts_spikes=True)
        block = self._block(
            arm,
            np.zeros(len(replicates), np.int8),
            estimates,
            lambda place, options: regular_limits(estimates[place], targets[place].transform, options),
            np.empty((len(replicates), 0)),
        )
        for some, solution in chain.solve(hard):
            put(block, some, self._block_of(arm, InferenceContext(solution, cell.design)))
        return block

    def _from_posterior(self, like: PosteriorSummary, rows: Rows, first: int) -> dict[str | None, Block]:
        """The blocks of all the arms that share this posterior."""
        arms = [
            arm
            for arm in self.arms
            if isinstance(arm.estimator, PosteriorSummary) and arm.estimator[:2] == like[:2]
        ]
        losses, methods, names = (
            [cast(PosteriorSummary, arm.estimator).loss for arm in arms],
            arms[0].methods,
            list(self.estimands),
        )

        def summary(place: int, marginal: Marginal) -> list[np.ndarray]:
            found = [marginal.sd, *(marginal.estimate(loss)[0] for loss in losses)]
            for _, options, suited in methods:
                wanted = names[place] in suited
                found += (
                    marginal.limits(options.method, options.level, options.side) if wanted else found[:1] * 2
                )
            return found

        sampled = sample(self.layout, like.prior, rows, seed=self.seed, points=like.points, first=first)
        targets = [estimand.resolved for estimand in self.estimands.values()]
        numbers = summarise(sampled, targets, summary, 1 + len(losses) + 2 * len(methods))
        limits = [
            of_target[1 + len(losses) + 2 * index :][:2]
            for name, of_target in zip(names, numbers, strict=True)
            for index, method in enumerate(methods)
            if name in method.estimands
        ]
        none = np.empty((len(sampled), 0))
        lower, upper = (side_by_side([none, *(pair[end] for pair in limits)]) for end in (0, 1))
        status = STORED_CODES[np.where(sampled.method < FAILED, CONVERGED, NOT_CONVERGED)]
        sd, *estimates = (
            side_by_side([of_target[row] for of_target in numbers]) for row in range(1 + len(arms))
        )
        closed = np.zeros(lower.shape, bool)
        return {
            arm.label: Block(
                status=status,
                estimate=estimate,
                se=sd,
                lower=lower,
                upper=upper,
                is_open=closed,
                unusable=closed.astype(int),
                statistic=none,
                near_spike=np.zeros(len(status), bool),
            )
            for arm, estimate in zip(arms, estimates, strict=True)
        }

    def _block_of(self, arm: Arm, context: InferenceContext) -> Block:
        solution = context.solution
        found = [evaluate(solution, estimand.resolved) for estimand in self.estimands.values()]
        statistics = np.empty((len(solution), len(arm.nulls)))
        for column, (null, _) in enumerate(arm.nulls.values()):
            smaller = solution.estimator.estimate(
                null, solution.rows.recoded(self.layout.causes, null.causes)
            )
            # Where parameters are unidentified, the degrees of freedom are not those of the test.
            regular = (smaller.status != UNIDENTIFIED) & (solution.status != UNIDENTIFIED)
            statistics[:, column] = np.where(regular, ratio_statistics(smaller, solution), np.nan)
        return self._block(
            arm,
            STORED_CODES[solution.status],
            [estimates.with_errors(solution.cov) for estimates in found],
            lambda place, options: limits_of(context, found[place], options, unestimated=False),
            statistics,
        )._replace(near_spike=solution.near_spike.max(axis=(1, 2)))

    def _block(
        self,
        arm: Arm,
        status: np.ndarray,
        estimates: list[Estimates],
        limits_at: Callable[[int, Options], Limits],
        statistics: np.ndarray,
    ) -> Block:
        none = np.empty((len(status), 0))
        errors, limits = [], [Limits(none, none, none > 0, none > 0, none.astype(int))]
        for place, (name, estimand) in enumerate(self.estimands.items()):
            errors.append(estimates[place].natural_error(estimand.resolved.transform))
            limits += [limits_at(place, method.options) for method in arm.methods if name in method.estimands]
        lower, upper, lower_open, upper_open, unusable = map(side_by_side, zip(*limits, strict=True))
        return Block(
            status=status,
            estimate=side_by_side([found.value for found in estimates]),
            se=side_by_side(errors),
            lower=lower,
            upper=upper,
            is_open=lower_open | upper_open,
            unusable=unusable,
            statistic=statistics,
            near_spike=np.zeros(len(status), bool),
        )


class Replay:
    """Simulates a replicate again. It holds nothing traced, so that a study pickles."""

    def __init__(self, layout: Layout, seed: int, cells: Sequence[Cell]) -> None:
        self._causes, self._seed = layout.causes, seed
        self._cells = [(cell.source, cell.sizes, cell.design, cell.allocation) for cell in cells]

    def __call__(self, cell: int, index: int) -> Data:
        source, sizes, design, allocation = self._cells[cell]
        rows = (
            sampler_for(source.layout, sizes, design, allocation)
            .from_truth(source, self._seed, np.array([index]))
            .take(0)
        )
        return data_from_rows(
            rows.recoded(source.layout.causes, self._causes), self._causes, source.layout.groups, design
        )


def common_width(cells: Sequence[Cell], replicates: int, methods: Sequence[Method]) -> int:
    """In a short study, padding the sizes to one width costs less than compiling for each."""
    sizes = [max(cell.sampler.sizes) for cell in cells]
    width = max((n for n in sizes if n <= _MAX_COMMON_WIDTH), default=0)
    padding = replicates * len(cells[0].sampler.sizes) * sum(max(0, width - n) for n in sizes)
    refits = any(fits_for(method.options) > 1 for method in methods)
    return 0 if refits or padding > _ROWS_WORTH_A_COMPILATION else width
