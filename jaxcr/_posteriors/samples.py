"""Sampled posteriors, kept part by part, and the weighted points of the parts that a target needs."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple, Protocol, Self

import numpy as np

from .._model.layout import Layout
from .._numerics.arrays import take
from .chart import Chart
from .density import PosteriorDensity
from .proposals import REPLICATIONS
from .weights import effective_size

# From the best to the worst. A set's method is the worst of its parts'.
METHODS = ("importance", "mixture", "nuts", "failed", "improper")
BY_ONE_T, BY_MIXTURE, BY_CHAINS, FAILED, IMPROPER = range(len(METHODS))
ENTRIES_AT_ONCE = 2**19
# A joint sample of more parameters than this has fewer points in proportion, down to the least.
_FULL_UP_TO, _LEAST_JOINED = 16, 8192


class Cloud(Protocol):
    """The samples of some sets: a pytree of arrays whose first axis is the sets."""

    @property
    def numbers(self) -> np.ndarray:
        """Which fix each set's points."""

    @property
    def weights(self) -> np.ndarray:
        """(sets, points), in `REPLICATIONS` independent stretches."""

    def points(self) -> np.ndarray:
        """(sets, free, points)."""


@dataclass(frozen=True)
class SampledPart:
    """The posterior of some free slots, in the sets in which nothing links them to the others."""

    slots: np.ndarray
    sets: np.ndarray
    numbers: np.ndarray  # of those sets, as the clouds know them
    density: PosteriorDensity
    chart: Chart
    cov: np.ndarray  # at the mode
    clouds: list[Cloud]  # of the sets that converged
    method: np.ndarray
    ess: np.ndarray
    pareto_k: np.ndarray
    log_total: np.ndarray  # of the density: the log evidence, if the prior is proper
    falls: np.ndarray  # see tails.py

    def of_sets(self, sets: np.ndarray) -> Self:
        """For some of its sets, given in order."""
        places = np.searchsorted(self.sets, sets)
        clouds = (take(cloud, np.isin(cloud.numbers, self.numbers[places])) for cloud in self.clouds)
        arrays = {
            name: value[places]
            for name, value in vars(self).items()
            if isinstance(value, np.ndarray) and name != "slots"
        }
        return replace(
            self,
            density=self.density.take(places),
            chart=take(self.chart, places),
            clouds=[cloud for cloud in clouds if len(cloud.numbers)],
            **arrays,
        )

    def sets_of(self, cloud: Cloud) -> np.ndarray:
        return self.sets[np.searchsorted(self.numbers, cloud.numbers)]


class WeightedSets(NamedTuple):
    """The joint sample of some parts, in some sets."""

    parts: Sequence[SampledPart]
    sets: np.ndarray
    x: np.ndarray  # (sets, the parts' slots, points)
    weights: np.ndarray  # (sets, points)

    @property
    def slots(self) -> np.ndarray:
        return np.concatenate([part.slots for part in self.parts])


class Sampled:
    """The posteriors of some sets. Arrays have one entry a set, unless they are by set and free slot."""

    def __init__(self, layout: Layout, parts: list[SampledPart], n_sets: int, seed: int) -> None:
        self.layout, self.parts, self.seed = layout, parts, seed
        by_slot = (n_sets, layout.structure.n_free)
        self.part_of, self.method_by_slot = np.zeros(by_slot, int), np.zeros(by_slot, np.int8)
        self.mode, self.falls = np.zeros(by_slot), np.zeros((*by_slot, 2))
        self.ess, self.pareto_k = np.full((2, n_sets), np.nan)
        self.log_evidence = np.zeros(n_sets)
        for index, part in enumerate(parts):
            sets, place = part.sets, np.ix_(part.sets, part.slots)
            self.part_of[place], self.method_by_slot[place] = index, part.method[:, None]
            self.mode[place], self.falls[place] = part.chart.mode, part.falls
            self.ess[sets] = np.fmin(self.ess[sets], part.ess)
            self.pareto_k[sets] = np.fmax(self.pareto_k[sets], part.pareto_k)
            self.log_evidence[sets] += part.log_total
        self.method = self.method_by_slot.max(axis=1)

    def __len__(self) -> int:
        return len(self.method)

    def one(self, position: int) -> "Sampled":
        parts = [
            self.parts[index].of_sets(np.array([position])) for index in np.unique(self.part_of[position])
        ]
        renumbered = [replace(part, sets=np.zeros(1, int)) for part in parts]
        one = Sampled(self.layout, renumbered, 1, self.seed)
        one.log_evidence = self.log_evidence[[position]]
        return one

    def has_posterior(self, slots: Sequence[int]) -> np.ndarray:
        """Whether every part that holds one of these converged."""
        return self.method_by_slot[:, slots].max(axis=1) < FAILED

    def combinations(self, slots: Sequence[int]) -> set[tuple[int, ...]]:
        """The parts that hold these slots, in each way that some set is split."""
        return {tuple(np.unique(split[list(slots)]).tolist()) for split in self._splits}

    @cached_property
    def _splits(self) -> np.ndarray:
        return np.unique(self.part_of, axis=0)

    def pieces(self, combination: tuple[int, ...]) -> Iterator[Callable[[], WeightedSets]]:
        """The samples of the sets in which all these parts converged, a few sets at a time. Each is made on demand."""
        parts = [self.parts[index] for index in combination]
        if len(parts) == 1:
            yield from (partial(_alone, parts[0], cloud) for cloud in parts[0].clouds)
            return
        counts = np.zeros((len(parts), len(self)), int)
        for own, part in zip(counts, parts, strict=True):
            for cloud in part.clouds:
                own[part.sets_of(cloud)] = cloud.weights.shape[1]
        largest, size = counts.max(axis=0) * counts.all(axis=0), sum(len(part.slots) for part in parts)
        for most in np.unique(largest[largest > 0]).tolist():
            count = max(min(most, _LEAST_JOINED), most >> ((size - 1) // _FULL_UP_TO).bit_length())
            sets, length = np.flatnonzero(largest == most), max(1, ENTRIES_AT_ONCE // (most * size))
            for first in range(0, len(sets), length):
                yield partial(_joined, parts, sets[first : first + length], count, self.seed)


def systematic(chances: np.ndarray, count: int, generator: np.random.Generator) -> np.ndarray:
    """The places of `count` points that are resampled systematically, in random order."""
    total = chances.cumsum(dtype=float)
    return generator.permutation(
        np.searchsorted(total, total[-1] * (np.arange(count) + generator.random()) / count)
    )


def _alone(part: SampledPart, cloud: Cloud) -> WeightedSets:
    return WeightedSets([part], part.sets_of(cloud), cloud.points(), cloud.weights.astype(float))


def _joined(parts: list[SampledPart], sets: np.ndarray, count: int, seed: int) -> WeightedSets:
    """Pair the parts' points at random, each stretch on its own, so that the stretches stay independent.

    The product of many parts' weights would rest on a few points, and equal weights would lose the tails. So a point
    keeps a power of its weight, as much as the product can bear, and is resampled by the rest.
    """
    chosen = [part.of_sets(sets) for part in parts]
    log_losses = np.zeros(len(sets))
    for part in chosen:
        for cloud in part.clouds:
            share = effective_size(cloud.weights.astype(float)) / cloud.weights.shape[1]
            log_losses[np.searchsorted(sets, part.sets_of(cloud))] -= np.log(share)
    kept_power = 1 / np.sqrt(np.maximum(log_losses, 1.0))

    blocks, weights = [], np.ones((len(sets), count))
    for part in chosen:
        block = np.empty((len(sets), len(part.slots), count))
        for cloud in part.clouds:
            places = np.searchsorted(sets, part.sets_of(cloud))
            for place, number, x, own in zip(
                places, cloud.numbers, cloud.points(), cloud.weights, strict=True
            ):
                generator = np.random.default_rng([seed, number, count])
                picks, kept = _partly_resampled(own.astype(float), kept_power[place], count, generator)
                block[place] = x[:, picks]
                weights[place] *= kept / kept.mean()
        blocks.append(block)
    return WeightedSets(parts, sets, np.concatenate(blocks, axis=1), weights / weights.sum(axis=1)[:, None])


def _partly_resampled(
    weights: np.ndarray, kept_power: float, count: int, generator: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The places of the new points, and their weights."""
    stretches = (weights ** (1 - kept_power)).reshape(REPLICATIONS, -1)
    picks = np.array([systematic(chances, count // REPLICATIONS, generator) for chances in stretches])
    picks += stretches.shape[1] * np.arange(REPLICATIONS)[:, None]
    return picks.ravel(), (weights[picks] ** kept_power * stretches.sum(axis=1, keepdims=True)).ravel()
