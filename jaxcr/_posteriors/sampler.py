"""From rows to posteriors. Each set goes on to a costlier method until one passes its own checks."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from .._data.rows import Rows
from .._engine.batching import in_order
from .._engine.devices import available_cores
from .._engine.tracing import run_once
from .._errors import InputError, check_whole
from .._limits import MAX_POINTS
from .._model.layout import Layout
from .._numerics.arrays import put, take
from . import importance
from .chains import Draws, run_chains
from .chart import Chart
from .density import Density
from .importance import MIXTURE, ONE_T, Verdict, WeightedPoints
from .model_prior import ModelPrior
from .modes import Modes, along_axes, find_modes, never_falls
from .proposals import REPLICATIONS, Mixture, Stream
from .tails import falls_of, rays_of

METHODS = ("importance", "mixture", "nuts", "failed", "improper")
BY_ONE_T, BY_MIXTURE, BY_CHAINS, FAILED, IMPROPER = range(len(METHODS))
BATCH_POINTS, LEAST_POINTS = 2048, 1024
_MIXTURE_POINTS = 8192
# The most free parameters for which each kind of proposal is worth trying.
_MOST_FOR_ONE_T, _MOST_FOR_MIXTURE = 60, 16
_SETS_AT_ONCE, _ENTRIES_AT_ONCE = 4096, 2**19

Cloud = WeightedPoints | Draws


@dataclass(frozen=True)
class Sampled:
    """The posteriors of some sets. Only those that converged are in a cloud."""

    layout: Layout
    numbers: np.ndarray  # which fix each set's points
    clouds: list[Cloud]
    method: np.ndarray
    ess: np.ndarray
    pareto_k: np.ndarray
    log_evidence: np.ndarray
    mode: np.ndarray
    falls: np.ndarray  # see tails.py

    def __len__(self) -> int:
        return len(self.numbers)

    def one(self, position: int) -> "Sampled":
        number = self.numbers[position]
        clouds = [take(cloud, cloud.numbers == number) for cloud in self.clouds if number in cloud.numbers]
        arrays: dict[str, Any] = {
            name: value[[position]] for name, value in vars(self).items() if isinstance(value, np.ndarray)
        }
        return replace(self, clouds=clouds, **arrays)

    def map(self, function: Callable[[Cloud], Any]) -> Iterator[tuple[np.ndarray, Any]]:
        """For each cloud, the positions of its sets and the function's result."""
        for cloud, found in zip(self.clouds, _in_threads(function, self.clouds), strict=True):
            yield np.searchsorted(self.numbers, cloud.numbers), found


def check_points(points: Any) -> int | None:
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
    density, stream = Density(layout, prior, rows), Stream(size, seed, points)
    shapes = [n_sets, n_sets, n_sets, (n_sets, size), (n_sets, len(rays_of(layout.structure)))]
    found = Sampled(
        layout,
        first + np.arange(n_sets),
        [],
        np.full(n_sets, FAILED, np.int8),
        *(np.full(shape, np.nan) for shape in shapes),
    )
    with np.errstate(all="ignore"):
        for begin in range(0, n_sets, at_once := max(1, min(_SETS_AT_ONCE, _SETS_AT_ONCE * 64 // size**2))):
            sets = np.arange(begin, min(n_sets, begin + at_once))
            _Stages(found, sets, density.take(sets), stream, single).run()
        if _is_improper(prior):
            found.log_evidence[:] = np.nan
    return found


class _Stages:
    def __init__(
        self, found: Sampled, sets: np.ndarray, density: Density, stream: Stream, single: bool
    ) -> None:
        self._found, self._sets, self._density, self._stream = found, sets, density, stream
        self._numbers, self._modes = found.numbers[sets], find_modes(density, single=single)
        modes = self._modes
        found.mode[sets], found.falls[sets] = modes.x[:, 0], falls_of(density, modes)
        self._chart = Chart.around(
            density.layout.structure, modes.bounds.swapaxes(0, 1), modes.x[:, 0], modes.cov[:, 0]
        )

    def run(self) -> None:
        size, modes, method = self._stream.size, self._modes, self._found.method
        method[self._sets[modes.improper]] = IMPROPER
        simple = ~modes.improper & (modes.share[:, 0] == 1) & (size <= _MOST_FOR_ONE_T)
        self._in_pieces(self._by_one_t, np.flatnonzero(simple), self._stream.points)
        self._in_pieces(self._with_care, np.flatnonzero(method[self._sets] == FAILED), self._careful_points)

    @property
    def _careful_points(self) -> int:
        return max(_MIXTURE_POINTS, self._stream.points)

    def _in_pieces(self, stage: Callable[[np.ndarray], list[Cloud]], some: np.ndarray, points: int) -> None:
        length = max(1, _ENTRIES_AT_ONCE // (points * self._stream.size))
        for clouds in _in_threads(
            stage, [some[first : first + length] for first in range(0, len(some), length)]
        ):
            self._found.clouds.extend(cloud for cloud in clouds if len(cloud.numbers))

    def _record(self, some: np.ndarray, method: int, cloud: Any, verdict: Verdict) -> Cloud:
        found, passed = self._found, verdict.passed
        put((found.ess, found.pareto_k), self._sets[some], (verdict.ess, verdict.pareto_k))
        put(
            (found.method, found.log_evidence),
            self._sets[some[passed]],
            (method, verdict.log_evidence[passed]),
        )
        return take(cloud, passed)

    def _by_one_t(self, some: np.ndarray) -> list[Cloud]:
        density, chart, where = (
            self._density.take(some),
            take(self._chart, some),
            (self._stream, self._numbers[some]),
        )
        proposal = importance.adapted(
            density, chart, importance.one_t(chart, take(self._modes, some)), *where, ONE_T
        )
        cloud, verdict = importance.sampled(density, chart, proposal, *where, ONE_T, self._stream.points)
        return [self._record(some, BY_ONE_T, cloud, verdict)]

    def _with_care(self, some: np.ndarray) -> list[Cloud]:
        """A mixture; the same adapted further, with more points; and then Markov chains."""
        modes: Modes = take(self._modes, some)
        chart = take(self._chart, some)
        sd = np.sqrt(np.diagonal(importance.one_t(chart, modes).cov[:, 0], axis1=1, axis2=2))
        chart = chart.stretched(self._density.layout.structure, sd)
        proposal, clouds = importance.over_modes(chart, modes), []
        for more in (1, 4) if self._stream.size <= _MOST_FOR_MIXTURE else ():
            density, where = self._density.take(some), (self._stream, self._numbers[some])
            effort = MIXTURE._replace(points=more * MIXTURE.points, acceptable=MIXTURE.acceptable / more)
            proposal = importance.adapted(density, chart, proposal, *where, effort)
            count = max(self._careful_points, more * _MIXTURE_POINTS)
            cloud, verdict = importance.sampled(density, chart, proposal, *where, effort, count)
            clouds.append(self._record(some, BY_MIXTURE, cloud, verdict))
            # With no point of any density, a chain would have nowhere to start.
            some, chart, proposal = take((some, chart, proposal), ~verdict.passed & (verdict.ess > 0))
            if not len(some):
                return clouds
        rough = Mixture(*(part[:, :-1].mean(axis=1, keepdims=True) for part in proposal))
        starts = proposal.mean[:, :REPLICATIONS].mT
        draws, verdict = run_chains(
            self._density.take(some), chart, rough, starts, self._stream, self._numbers[some]
        )
        return [*clouds, self._record(some, BY_CHAINS, draws, verdict)]


def _is_improper(prior: ModelPrior) -> bool:
    """A joint prior is taken to integrate to 1, unless it is seen not to fall."""
    if prior.by_slot:
        return bool(prior.may_be_improper.any())
    far = along_axes(np.zeros((1, len(prior.transforms))), prior.may_be_improper)[0]
    return bool(never_falls(run_once(prior.log_density, far)[None], prior.bounds[None])[0])


def _in_threads(function: Callable[[Any], Any], jobs: Sequence[Any]) -> Iterator[Any]:
    """While one thread waits for the devices, another does its share of the host's arithmetic."""
    context = copy_context()

    def quietly(job: Any) -> Any:
        with np.errstate(all="ignore"):
            return function(job)

    return in_order(lambda job: context.copy().run(quietly, job), jobs, _pool(), 2 * available_cores() + 2)


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(available_cores() + 1, thread_name_prefix="jaxcr-posterior")
