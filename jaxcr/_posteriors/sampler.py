"""From rows to posteriors. Each set, or each part of it, goes on to a costlier method until one passes its checks."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from functools import cache
from typing import TypeVar

import numpy as np

from .._data.rows import Rows
from .._engine.batching import in_order
from .._engine.devices import available_cores
from .._engine.tracing import run_once
from .._errors import InputError, check_whole
from .._limits import MAX_BATCH_POINTS, MAX_POINTS
from .._model.layout import Layout
from .._numerics.arrays import joined, put, take
from . import importance, label_switching
from .chains import run_chains
from .chart import Chart
from .density import PosteriorDensity
from .importance import MIXTURE, MIXTURE_POINTS, ONE_T, SamplerChecks, Weigher
from .label_switching import SymmetricWeigher
from .modes import Modes, ModeSearch, along_axes, distinct, never_falls
from .priors_and_losses.model_prior import ModelPrior
from .proposals import Mixture, Stream
from .samples import (
    BY_CHAINS,
    BY_MIXTURE,
    BY_ONE_T,
    ENTRIES_AT_ONCE,
    FAILED,
    IMPROPER,
    Cloud,
    Sampled,
    SampledPart,
)
from .submodels import submodels_of
from .tails import falls_of

BATCH_POINTS, LEAST_POINTS = 2048, 1024
# The most free parameters for which each kind of proposal is worth trying.
_MOST_FOR_ONE_T, _MOST_FOR_MIXTURE = 60, importance.MOST_FOR_MIXTURE
# Up to so many, one t is tried on a whole model that could be split: that spares a batch the compiling of the parts.
_MOST_TRIED_WHOLE = 8
_SETS_AT_ONCE = 4096
# With more relabellings than this, a sample has fewer points in proportion.
_FEW_RELABELLINGS = 8
# The seeds of independent runs are multiples of this apart.
_OTHER_SEED = 2**64
# Twice the largest error of a log evidence whose sample passes.
_LOST_LOG_MASS = 0.1

Work = TypeVar("Work")
Result = TypeVar("Result")


def check_points(points: object) -> int | None:
    if points is None:
        return None
    count = check_whole(points, "points", least=LEAST_POINTS, most=MAX_POINTS)
    if count & (count - 1):
        raise InputError(f"points must be a power of 2, such as {1 << count.bit_length()}, not {count}.")
    return count


def sample(
    layout: Layout,
    prior: ModelPrior,
    rows: Rows,
    *,
    seed: int,
    points: int,
    first: int = 0,
    single: bool = False,
) -> Sampled:
    """A set's points depend on the seed and its number, which counts from `first`."""
    n_sets, size = len(rows.time), layout.structure.n_free
    whole, parts = PosteriorDensity(layout, prior, rows), list[SampledPart]()

    def add(density: PosteriorDensity, slots: np.ndarray, sets: np.ndarray, persist: np.ndarray) -> None:
        """`density` has these sets alone. Those that do not `persist` are left out unless one t serves them."""
        # No two parts of a set have the same first slot, and so their points differ.
        numbers = first + sets if len(slots) == size else (first + sets) * size + slots[0]
        stream = Stream(len(slots), seed, points)
        at_once = max(1, min(_SETS_AT_ONCE, _SETS_AT_ONCE * 64 // len(slots) ** 2))
        for some in (slice(begin, begin + at_once) for begin in range(0, len(sets), at_once)):
            part = _Stages(density.take(some), slots, sets[some], numbers[some], stream, single).run(
                persist[some]
            )
            kept = persist[some] | (part.method < FAILED)
            if kept.any():
                parts.append(part if kept.all() else part.of_sets(part.sets[kept]))

    with np.errstate(all="ignore"):
        submodels, pending = submodels_of(whole), np.ones(n_sets, bool)
        if size <= _MOST_TRIED_WHOLE:
            is_linked = np.zeros(n_sets, bool)
            for submodel, sets in submodels.items():
                is_linked[sets] = submodel.is_all_of(layout)
            add(whole, np.arange(size), np.arange(n_sets), is_linked)
            for part in parts:
                pending[part.sets] = False
        submodels = {
            submodel: sets[pending[sets]] for submodel, sets in submodels.items() if pending[sets].any()
        }
        _check_room(sum(map(len, submodels.values())), points)
        for submodel, sets in submodels.items():
            own = whole if len(sets) == n_sets else whole.take(sets)
            add(*submodel.density(own), sets, np.ones(len(sets), bool))
        found = Sampled(layout, parts, n_sets, seed)
        if _is_improper(prior):
            found.log_evidence[:] = np.nan
    return found


def _check_room(n_samples: int, points: int) -> None:
    if n_samples * points > MAX_BATCH_POINTS:
        raise InputError(
            f"The sets have {n_samples:,} separate posteriors of {points:,} points, past the limit of "
            f"{MAX_BATCH_POINTS:,} points in all. Take the batch in slices, or give fewer points."
        )


class _Stages:
    """The sampling of one part in some sets. The methods take places among those sets."""

    def __init__(
        self,
        density: PosteriorDensity,
        slots: np.ndarray,
        sets: np.ndarray,
        numbers: np.ndarray,
        stream: Stream,
        single: bool,
    ) -> None:
        self._density, self._structure = density, density.layout.structure
        self._stream, self._numbers = stream, numbers
        search = ModeSearch(density, single=single)
        self._modes = modes = search.modes()
        self._heavy = search.heavily_masked() & ~modes.improper[:, None]
        self._masked_sets = masked = np.flatnonzero(self._heavy.any(axis=1))
        if len(masked):
            # Each of two runs has starts of its own.
            own, other = (
                search.from_random_starts(masked, np.random.default_rng([stream.seed, run])) for run in (0, 1)
            )
            self._peaks_by_run = joined([take(search.peaks, masked), own], axis=1), other
            put(modes[:3], masked, distinct(joined(self._peaks_by_run, axis=1)))
        self._chart = Chart.around(
            self._structure, modes.bounds.swapaxes(0, 1), modes.x[:, 0], modes.cov[:, 0]
        )
        ess, pareto_k, log_total = np.full((3, len(sets)), np.nan)
        self._found = SampledPart(
            slots=slots,
            sets=sets,
            numbers=numbers,
            density=density,
            chart=self._chart,
            cov=modes.cov[:, 0].copy(),
            clouds=[],
            method=np.where(modes.improper, IMPROPER, FAILED).astype(np.int8),
            ess=ess,
            pareto_k=pareto_k,
            log_total=log_total,
            falls=falls_of(density, modes.x[:, 0], modes.cov[:, 0], modes.bounds),
        )

    def run(self, persist: np.ndarray) -> SampledPart:
        size, modes, method = self._stream.size, self._modes, self._found.method
        feasible = ~modes.improper & ~modes.out_of_reach
        simple = feasible & (modes.share[:, 0] == 1) & (size <= _MOST_FOR_ONE_T)
        self._in_pieces(self._by_one_t, simple, ENTRIES_AT_ONCE // (self._stream.points * size))
        left, is_masked = persist & feasible & (method == FAILED), self._heavy.any(axis=1)
        self._in_pieces(self._with_care, left & ~is_masked, ENTRIES_AT_ONCE // (self._careful_points * size))
        self._in_pieces(self._over_labels, left & is_masked, 1)
        return self._found

    @property
    def _careful_points(self) -> int:
        return max(MIXTURE_POINTS, self._stream.points)

    @property
    def _escalation(self) -> tuple[int, ...]:
        return importance.ESCALATION if self._stream.size <= _MOST_FOR_MIXTURE else ()

    def _in_pieces(self, stage: Callable[[np.ndarray], list[Cloud]], chosen: np.ndarray, length: int) -> None:
        some, length = np.flatnonzero(chosen), max(1, length)
        for clouds in in_threads(
            stage, [some[first : first + length] for first in range(0, len(some), length)]
        ):
            self._found.clouds.extend(cloud for cloud in clouds if len(cloud.numbers))

    def _record(self, some: np.ndarray, method: int, cloud: Cloud, checks: SamplerChecks) -> Cloud:
        """The cloud of the sets that pass. Heavily masked ones must also be balanced."""
        found, passed = self._found, checks.passed.copy()
        masked = np.flatnonzero(passed & self._heavy[some].any(axis=1))
        for causes in np.unique(self._heavy[some[masked]], axis=0):
            alike = masked[(self._heavy[some[masked]] == causes).all(axis=1)]
            swaps = label_switching.exchanges(self._structure, causes)
            passed[alike] = label_switching.is_balanced(
                self._density.take(some[alike]), take(cloud, alike), swaps
            )
        put((found.ess, found.pareto_k), some, (checks.ess, checks.pareto_k))
        put((found.method, found.log_total), some[passed], (method, checks.log_evidence[passed]))
        return take(cloud, passed)

    def _by_one_t(self, some: np.ndarray) -> list[Cloud]:
        weigher = Weigher(self._density, self._chart).take(some)
        stream, numbers = self._stream, self._numbers[some]
        proposal = importance.one_t(weigher.chart, take(self._modes, some))
        proposal = importance.adapted(weigher, proposal, stream, numbers, ONE_T)
        cloud, checks = importance.sampled(weigher, proposal, stream, numbers, ONE_T, stream.points)
        return [self._record(some, BY_ONE_T, cloud, checks)]

    def _with_care(self, some: np.ndarray) -> list[Cloud]:
        """A mixture; the same adapted further, with more points; and then Markov chains."""
        chart, stream = self._stretched(some), self._stream
        proposal, clouds = importance.over_modes(chart, take(self._modes, some)), []
        for more in self._escalation:
            weigher, numbers = Weigher(self._density.take(some), chart), self._numbers[some]
            effort, count = MIXTURE.times(more), max(self._careful_points, more * MIXTURE_POINTS)
            proposal = importance.adapted(weigher, proposal, stream, numbers, effort)
            cloud, checks = importance.sampled(weigher, proposal, stream, numbers, effort, count)
            clouds.append(self._record(some, BY_MIXTURE, cloud, checks))
            # With no point of any density, a chain would have nowhere to start.
            some, chart, proposal = take((some, chart, proposal), ~checks.passed & (checks.ess > 0))
            if not len(some):
                return clouds
        return [*clouds, self._by_chains(some, chart, proposal)]

    def _over_labels(self, one: np.ndarray) -> list[Cloud]:
        """For a heavily masked set: two independent runs of a mixture over all relabellings, which must agree."""
        density, chart, modes = self._density.take(one), self._stretched(one), take(self._modes, one)
        swaps = label_switching.exchanges(self._structure, self._heavy[one[0]])
        weigher = SymmetricWeigher(density, chart, *label_switching.relabellings_of(density, modes, swaps))
        place, numbers = np.searchsorted(self._masked_sets, one), self._numbers[one]
        proposals = [
            importance.over_modes(chart, Modes(*distinct(take(peaks, place), weigher.orders), *modes[3:]))
            for peaks in self._peaks_by_run
        ]
        points = self._stream.points >> ((len(weigher.orders) - 1) // _FEW_RELABELLINGS).bit_length()
        streams = self._stream, Stream(self._stream.size, self._stream.seed + _OTHER_SEED, MIXTURE_POINTS)
        log_totals = [-np.inf]
        # Chains seldom pass between modes, so the last effort is made twice before they are tried.
        for turn, more in enumerate(self._escalation + self._escalation[-1:]):
            effort, least = MIXTURE.times(more), more * MIXTURE_POINTS
            clouds, checks = list[Cloud](), list[SamplerChecks]()
            for run, count in enumerate((max(points, least), least)):
                stream = streams[run]._replace(seed=streams[run].seed + 2 * turn * _OTHER_SEED)
                proposals[run] = importance.adapted(weigher, proposals[run], stream, numbers, effort)
                cloud, check = weigher.sampled(proposals[run], stream, numbers, effort, count)
                clouds.append(cloud)
                checks.append(check)
            if not checks[0].ess[0] > 0:
                return []
            passed = [run for run, check in enumerate(checks) if check.passed[0]]
            precise = min(check.ess[0] for check in checks) >= effort.acceptable * least
            # The second run's smaller sample stands in for the first only after more effort has been made.
            usable = checks[0].passed[0] or (passed and turn > 0)
            if usable and precise and label_switching.agree(clouds, checks):
                kept = self._record(one, BY_MIXTURE, clouds[passed[0]], checks[passed[0]])
                if len(kept.numbers):
                    return [kept]
            log_totals += [checks[run].log_evidence[0] for run in passed]
            if not turn:  # each goes on from all that either has found
                proposals = [joined(proposals, axis=1)] * len(streams)
        return [self._by_chains(one, chart, importance.over_modes(chart, modes), max(log_totals))]

    def _by_chains(
        self, some: np.ndarray, chart: Chart, proposal: Mixture, log_seen: float = -np.inf
    ) -> Cloud:
        """Chains fail if they find clearly less mass than importance sampling has seen."""
        rough = Mixture(*(part[:, :-1].mean(axis=1, keepdims=True) for part in proposal))
        draws, checks = run_chains(
            self._density.take(some), chart, rough, proposal.mean.mT, self._stream, self._numbers[some]
        )
        complete = ~(checks.log_evidence < log_seen - _LOST_LOG_MASS)
        return self._record(some, BY_CHAINS, draws, checks._replace(passed=checks.passed & complete))

    def _stretched(self, some: np.ndarray) -> Chart:
        return take(self._chart, some).stretched(self._structure, self._found.cov[some])


def _is_improper(prior: ModelPrior) -> bool:
    """A joint prior is taken to integrate to 1, unless it is seen not to fall."""
    if prior.by_slot:
        return bool(prior.may_be_improper.any())
    far = along_axes(np.zeros((1, len(prior.transforms))), prior.may_be_improper)[0]
    return bool(never_falls(run_once(prior.log_density, far)[None], prior.bounds[None])[0])


def in_threads(function: Callable[[Work], Result], jobs: Sequence[Work]) -> Iterator[Result]:
    """While one thread waits for the devices, another does its share of the host's arithmetic."""
    context = copy_context()

    def quietly(job: Work) -> Result:
        with np.errstate(all="ignore"):
            return function(job)

    return in_order(lambda job: context.copy().run(quietly, job), jobs, _pool(), 2 * available_cores() + 2)


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(available_cores() + 1, thread_name_prefix="jaxcr-posterior")
