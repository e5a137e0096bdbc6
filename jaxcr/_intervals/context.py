"""What interval methods take and give: their options, the fits with all that is derived from them, and limits."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import Any, NamedTuple, TypeVar

import numpy as np

from .._data.design import Design
from .._data.rows import Rows
from .._estimators.estimator import Solution
from .._information.covariance import ExpectedCovariance, expected_covariance
from .._numerics.arrays import joined
from .._replicates.bootstraps import bootstrap_estimates
from .._simulation.resampling import default_resampling, resample_keys, resampled_rows
from .._targets.evaluation import Estimates, evaluate
from .._targets.targets import ResolvedTarget
from .region import LikelihoodRegion

_Kept = TypeVar("_Kept")
_REMEMBERED = 8


@dataclass(frozen=True)
class Options:
    """The arguments of `Fit.interval`, once checked."""

    method: str
    level: float
    side: str
    scale: str
    information: str
    resamples: int
    seed: int
    resampling: str | None
    design: Design | None

    @property
    def tail(self) -> float:
        """The chance of a miss on each side that has a limit."""
        return (1 - self.level) / (2 if self.side == "both" else 1)

    @property
    def z(self) -> float:
        """A profile limit is where the log-likelihood has fallen by z^2 / 2."""
        return -NormalDist().inv_cdf(self.tail)

    @property
    def no_failure_z(self) -> float:
        """The z of a limit that rests on seeing no failure.

        The drop in the log-likelihood is then minus the log of the chance of seeing none, which is `tail` at the limit.
        """
        return math.sqrt(-2 * math.log(self.tail))


class Limits(NamedTuple):
    """Arrays (sets, entries), on the natural scale."""

    lower: np.ndarray
    upper: np.ndarray
    lower_open: Any = False
    upper_open: Any = False
    unusable: Any = 0  # resamples without an estimate


class InferenceContext:
    """Fitted sets with their design. Resamples and the like are made once, and serve every target.

    `first` is the number of the first set. A set's resamples depend on its number and the seed alone.
    If the `targets` are known beforehand, resamples are made, fitted and summarised on the devices.
    """

    def __init__(
        self,
        solution: Solution,
        design: Design | None,
        *,
        first: int = 0,
        precision: str = "float64",
        targets: Sequence[ResolvedTarget] = (),
    ) -> None:
        self._targets = targets
        self.solution, self._design, self._first, self._precision = solution, design, first, precision
        self._memory: deque[tuple[object, Any]] = deque(maxlen=_REMEMBERED)

    def __getstate__(self) -> dict[str, object]:
        """What is remembered may hold traced functions, and can be made again."""
        return vars(self) | {"_memory": deque(maxlen=_REMEMBERED)}

    def covariance(self, options: Options) -> np.ndarray:
        return self.solution.cov if options.information == "observed" else self._expected(options).cov

    def simulation_error(self, options: Options) -> float:
        """The largest relative Monte Carlo error of the standard errors that `covariance` gives."""
        return (
            0.0
            if options.information == "observed"
            else float(self._expected(options).simulation_error.max())
        )

    def _expected(self, options: Options) -> ExpectedCovariance:
        design = options.design or self._design
        return self.remembered(("expected", design), lambda: expected_covariance(self.solution, design))

    def region(self, z: float) -> LikelihoodRegion:
        return self.remembered(("region", z), lambda: LikelihoodRegion(self.solution, z))

    def resampling(self, options: Options) -> tuple[str, Design | None]:
        """The kind of resampling, and the design that a parametric one follows."""
        simulates = options.design or not self.solution.estimator.objective.suits_ties
        kind = options.resampling or ("parametric" if simulates else default_resampling(self._design))
        return kind, (options.design or self._design) if kind == "parametric" else None

    def can_resample(self, options: Options) -> np.ndarray:
        """Which sets can be resampled: a simulation needs every cause's estimate."""
        return np.logical_or(
            ~self.solution.unsolved.any(axis=(1, 2)), self.resampling(options)[0] != "parametric"
        )

    def resampled_rows(self, options: Options) -> Iterable[Rows]:
        return resampled_rows(
            self.solution, self._keys(options), options.resamples, *self.resampling(options)
        )

    def resamples(self, options: Options) -> Solution:
        """The fits of each set's resamples in turn, without their rows."""
        key = (options.resamples, options.seed, *self.resampling(options))
        return self.remembered(key, lambda: self.refit(self.resampled_rows(options), options.resamples))

    def resampled(self, target: ResolvedTarget, options: Options) -> Estimates:
        """A target's estimates in those resamples."""
        key: tuple[object, ...] = (options.resamples, options.seed, *self.resampling(options))
        place = next((place for place, known in enumerate(self._targets) if known is target), None)
        if place is not None and (found := self.remembered((*key, "all"), lambda: self._on_devices(options))):
            return found[place]
        resamples = self.resamples(options)
        key += (target.functional, target.transform, target.arguments.key)
        return self.remembered(key, lambda: evaluate(resamples, target).with_errors(resamples.cov))

    def _keys(self, options: Options) -> np.ndarray:
        return resample_keys(options.seed, self._first + np.arange(len(self.solution)))

    def _on_devices(self, options: Options) -> list[Estimates] | None:
        kind, design = self.resampling(options)
        return bootstrap_estimates(
            self.solution,
            self._targets,
            self._keys(options),
            options.resamples,
            kind,
            design,
            self._precision,
        )

    def refit(self, pieces: Iterable[Rows], each: int) -> Solution:
        """The fits of `each` variants of every set, without their rows."""
        done, parts = 0, []
        for rows in pieces:
            owners = np.arange(done, done := done + len(rows.time)) // each
            parts.append(
                replace(
                    self.solution.refit(rows, owners, self._precision), rows=Rows(time=None, candidates=None)
                )
            )
        return joined(parts)

    def remembered(self, key: tuple[object, ...], make: Callable[[], _Kept]) -> _Kept:
        """Keys are only compared, since a user's scheme need not be hashable."""
        position = next((index for index, (known, _) in enumerate(self._memory) if known == key), None)
        if position is None:
            value = make()
        else:  # it moves to the end, to be forgotten last
            value = self._memory[position][1]
            del self._memory[position]
        self._memory.append((key, value))
        return value
