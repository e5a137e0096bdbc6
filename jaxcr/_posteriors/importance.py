"""Adaptive importance sampling: from one Student's t, and from a mixture where that is not enough."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple, Protocol, Self

import jax
import numpy as np

from .._numerics.arrays import put, take
from .chart import Chart
from .modes import Modes
from .proposals import Mixture, Stream
from .weights import MOST_K, effective_size, normalised, pareto_k

COMPONENTS, MIXTURE_POINTS = 8, 8192
# The most free parameters for which a mixture is worth trying, and the multiples of its effort that are tried.
MOST_FOR_MIXTURE, ESCALATION = 16, (1, 4)
FINAL_TURN = 1000
# The last component has all the points' covariance times this, and so guards the tails.
_DEFENCE = 4.0
# A weight below this over the root of the number of points does no harm, whatever k the few largest suggest.
_HARMLESS = 0.2


class LogDensity(Protocol):
    """Of some sets, up to a constant."""

    def take(self, sets: np.ndarray) -> Self: ...

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """(sets, points), at coordinates (sets, free, points)."""


@dataclass(frozen=True)
class Weigher:
    """Draws from a proposal in the chart, and weighs the points by the density."""

    density: LogDensity
    chart: Chart

    def take(self, sets: np.ndarray) -> Self:
        return replace(self, density=self.density.take(sets), chart=take(self.chart, sets))

    def __call__(
        self, proposal: Mixture, stream: Stream, numbers: np.ndarray, turn: int, count: int
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Points in the chart, their log weights, and each component's share of them."""
        z, standard = proposal.draw(stream, numbers, turn, count)
        (x, log_jacobian), (log_proposal, shares) = self.chart.to_model(z), proposal.log_density(z, standard)
        return z, self.density(x) + log_jacobian - log_proposal, shares


class Effort(NamedTuple):
    points: int  # in each round of adaptation
    least_rounds: int
    most_rounds: int
    enough: float  # the effective share of the points at which adaptation ends
    acceptable: float  # and that which the final sample needs

    def times(self, more: int) -> Self:
        """With more points, of which the same number must be effective."""
        return self._replace(points=more * self.points, acceptable=self.acceptable / more)


ONE_T = Effort(256, 1, 5, 0.4, 0.3)
MIXTURE = Effort(2048, 3, 14, 0.45, 0.05)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class WeightedPoints:
    """Some sets' samples. The points are made again when they are needed, which saves most of the memory."""

    numbers: np.ndarray
    chart: Chart
    proposal: Mixture
    weights: np.ndarray  # (sets, points)
    stream: Stream = field(metadata={"static": True})

    def in_chart(self) -> np.ndarray:
        return self.proposal.draw(self.stream, self.numbers, FINAL_TURN, self.weights.shape[1])[0]

    def points(self) -> np.ndarray:
        """(sets, free, points)."""
        return self.chart.to_model(self.in_chart())[0]


class SamplerChecks(NamedTuple):
    """One entry a set."""

    passed: np.ndarray
    ess: np.ndarray
    pareto_k: np.ndarray
    log_evidence: np.ndarray


def one_t(chart: Chart, modes: Modes) -> Mixture:
    return Mixture(*(part[:, None] for part in chart.locate(modes.x[:, 0], modes.cov[:, 0])))


def over_modes(chart: Chart, modes: Modes) -> Mixture:
    """One component at least for each mode, and the rest by their shares. They start apart, and so can differ."""
    located = [chart.locate(modes.x[:, place], modes.cov[:, place]) for place in range(modes.x.shape[1])]
    means, covs = (np.stack(part, axis=1) for part in zip(*located, strict=True))
    counts, each = (modes.share > 0).astype(int), np.arange(len(means))
    counts[:, 0] += 1  # the last component, which will guard the tails
    for _ in range(COMPONENTS):
        counts[each, (modes.share / (counts + 0.5)).argmax(axis=1)] += counts.sum(axis=1) < COMPONENTS
    owner = (np.arange(COMPONENTS)[::-1, None] >= counts.cumsum(axis=1)[:, None]).sum(axis=-1)
    mean, cov = means[each[:, None], owner], covs[each[:, None], owner]
    assert chart.linear_within is not None
    # A plateau's curvature says nothing of the stretched chart.
    shrinking = np.minimum(1.0, chart.linear_within[:, None] / np.sqrt(np.diagonal(cov, axis1=2, axis2=3)))
    mixture = Mixture(mean, cov * shrinking[..., None] * shrinking[..., None, :])
    return spread_apart(mixture, counts[each[:, None], owner, None] > 1)


def spread_apart(mixture: Mixture, moved: np.ndarray | bool) -> Mixture:
    """Components that start as one would stay so."""
    offsets = 0.5 * np.random.default_rng(0).normal(size=(COMPONENTS, mixture.mean.shape[-1], 1))
    return mixture._replace(mean=mixture.mean + moved * (mixture.root() @ offsets)[..., 0])


def adapted(
    weigher: Weigher, proposal: Mixture, stream: Stream, numbers: np.ndarray, effort: Effort
) -> Mixture:
    proposal, going = Mixture(*map(np.array, proposal)), np.arange(len(numbers))
    size = proposal.mean.shape[-1]
    count = effort.points << max(0, (size - 1).bit_length() - (2 if effort is ONE_T else 3))
    for turn in range(effort.most_rounds):
        old = take(proposal, going)
        z, log_weights, shares = weigher.take(going)(old, stream, numbers[going], turn, count)
        effective = effective_size(normalised(log_weights)[0])
        # A few points that take all the weight would collapse the proposal onto themselves.
        least = max(count // 20, 4 * size)
        poor = np.flatnonzero(effective < least)
        ordered = np.sort(log_weights[poor], axis=-1)
        cap = ordered[np.arange(len(poor)), -np.clip(np.isfinite(ordered).sum(axis=-1), 1, least)]
        log_weights[poor] = np.minimum(log_weights[poor], cap[:, None])
        weights = normalised(log_weights)[0][:, None]
        if len(old.mean[0]) > 1:
            shares[:, -1], old.cov[:, -1] = 1.0, old.cov[:, -1] / (_DEFENCE if turn else 1.0)
        new = old.fitted(z, weights * shares)
        new.cov[:, -1] *= _DEFENCE if len(old.mean[0]) > 1 else 1.0
        new.cov[effective == 0] *= 4.0
        put(proposal, going, new)
        going = going[(effective < effort.enough * count) | (turn + 1 < effort.least_rounds)]
        if not len(going):
            break
    return proposal


def sampled(
    weigher: Weigher, proposal: Mixture, stream: Stream, numbers: np.ndarray, effort: Effort, count: int
) -> tuple[WeightedPoints, SamplerChecks]:
    weights, checks = judged(weigher(proposal, stream, numbers, FINAL_TURN, count)[1], effort)
    return WeightedPoints(numbers, weigher.chart, proposal, weights, stream), checks


def judged(log_weights: np.ndarray, effort: Effort) -> tuple[np.ndarray, SamplerChecks]:
    """The weights as they are kept, and whether they can be trusted."""
    (weights, log_evidence), count = normalised(log_weights), log_weights.shape[-1]
    ess, k = effective_size(weights), pareto_k(weights)
    light_tail = (k < MOST_K) | (weights.max(axis=-1) * count**0.5 < _HARMLESS)
    passed = (ess >= effort.acceptable * count) & light_tail
    return weights.astype(np.float32), SamplerChecks(passed, ess, k, log_evidence)
