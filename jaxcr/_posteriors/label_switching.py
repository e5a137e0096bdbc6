"""Posteriors of heavily masked causes, whose labels can be exchanged with little or no change in the density.

K such causes of one family have up to K! copies of each mode, too many for the solver to find or a mixture to cover. So
the mixture q covers one copy. Its point x stands for all the relabellings s(x), with the weight

    sum_s p(s(x)) / sum_s q(s(x)),

and then takes one of them with a chance in proportion to p(s(x)). That holds whether or not the symmetry is exact.
Whatever made a sample, it must also be balanced under each exchange of two causes.
"""

from dataclasses import dataclass, field
from itertools import combinations

import jax
import numpy as np

from .._model.structure import Structure
from .density import PosteriorDensity
from .importance import FINAL_TURN, Effort, SamplerChecks, Weigher, WeightedPoints, judged
from .modes import Modes
from .proposals import REPLICATIONS, Mixture, Stream
from .samples import Cloud

# An order of the free slots: the relabelled point is x[order].
Relabelling = tuple[int, ...]

# Each relabelling costs a density of the proposal, and one of the posterior unless the symmetry is exact.
_MOST_EXACT, _MOST_INEXACT = 120, 24
_ROUNDING = 1e-9
_TRIAL_POINTS, _BALANCE_POINTS = 32, 1024
# Two estimates of a probability agree within so many standard errors, and this much besides.
_ERRORS_APART, _NEGLIGIBLE = 4.5, 0.002
_COMPARED_QUANTILES = np.array([0.1, 0.5, 0.9])


def exchanges(structure: Structure, causes: np.ndarray) -> list[Relabelling]:
    """Each exchange of two of the flagged causes that the model's constraints allow."""
    found, table = [], structure.slot_table
    for one, other in combinations(np.flatnonzero(causes).tolist(), 2):
        if structure.families[one] != structure.families[other]:
            continue
        exchanged, (first, second) = table.copy(), (structure.columns[one], structure.columns[other])
        exchanged[:, first], exchanged[:, second] = table[:, second], table[:, first]
        # A cause takes along the blocks' parameters that it owns, such as its masking chances.
        owned = [
            [
                column
                for column, slot in enumerate(table[0].tolist())
                if structure.joint_owners.get(slot) == cause
            ]
            for cause in (one, other)
        ]
        if len(owned[0]) == len(owned[1]):
            exchanged[:, owned[0]], exchanged[:, owned[1]] = table[:, owned[1]], table[:, owned[0]]
        # A parameter that is fixed for either cause stays where it is.
        exchanged = np.where(np.maximum(table, exchanged) < structure.n_free, exchanged, table)
        order = np.arange(len(structure.transforms))
        order[table] = exchanged
        if (order[table] == exchanged).all() and (exchanged != table).any():
            found.append(tuple(order[: structure.n_free].tolist()))
    return found


def relabellings_of(
    density: PosteriorDensity, modes: Modes, swaps: list[Relabelling]
) -> tuple[np.ndarray, bool]:
    """For one set: all that the swaps make together (relabellings, free), and whether they keep the density.

    The identity is first, and is alone if there would be too many.
    """
    found = [tuple(range(modes.x.shape[-1]))]
    for order in found:  # which grows as it is read
        found += {tuple(order[slot] for slot in swap) for swap in swaps}.difference(found)
        if len(found) > _MOST_EXACT:
            return np.array(found[:1]), True
    orders = np.array([found[0], *sorted(found[1:])])
    sd = np.minimum(np.sqrt(np.diagonal(modes.cov[0, 0])), 1.0)
    trial = modes.x[0, 0] + sd * np.random.default_rng(0).normal(size=(_TRIAL_POINTS, len(sd)))
    logs = np.array([_density_at(density, trial.T[None][:, order])[0] for order in orders])
    exact = bool(np.isfinite(logs).any() and np.allclose(logs, logs[0], rtol=_ROUNDING, atol=_ROUNDING))
    return (orders, exact) if exact or len(orders) <= _MOST_INEXACT else (orders[:1], True)


def _density_at(density: PosteriorDensity, x: np.ndarray) -> np.ndarray:
    """A relabelled point may be outside its new priors' ranges."""
    lower, upper = density.prior.bounds[..., None]
    return np.where(((x >= lower) & (x <= upper)).all(axis=1), density(x), -np.inf)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class RelabelledPoints:
    drawn: WeightedPoints
    choice: np.ndarray  # (sets, points): the relabelling of each
    orders: tuple[Relabelling, ...] = field(metadata={"static": True})

    @property
    def numbers(self) -> np.ndarray:
        return self.drawn.numbers

    @property
    def weights(self) -> np.ndarray:
        return self.drawn.weights

    def points(self) -> np.ndarray:
        return np.take_along_axis(self.drawn.points(), np.array(self.orders)[self.choice].mT, axis=1)


@dataclass(frozen=True)
class SymmetricWeigher(Weigher):
    """Weighs a point together with its relabellings."""

    density: PosteriorDensity
    orders: np.ndarray
    exact: bool

    def __call__(
        self, proposal: Mixture, stream: Stream, numbers: np.ndarray, turn: int, count: int
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        z = proposal.draw(stream, numbers, turn, count)[0]
        log_weights, shares = self._by_relabelling(proposal, z)
        return z, np.logaddexp.reduce(log_weights), shares

    def sampled(
        self, proposal: Mixture, stream: Stream, numbers: np.ndarray, effort: Effort, count: int
    ) -> tuple[RelabelledPoints, SamplerChecks]:
        """Of one set."""
        log_weights = self._by_relabelling(proposal, proposal.draw(stream, numbers, FINAL_TURN, count)[0])[0]
        weights, checks = judged(np.logaddexp.reduce(log_weights), effort)
        # The largest of logs plus Gumbel noise is a draw in proportion to the weights.
        noise = np.random.default_rng([stream.seed, *numbers, count]).gumbel(size=log_weights.shape)
        choice = (log_weights + noise).argmax(axis=0).astype(np.uint8)
        drawn = WeightedPoints(numbers, self.chart, proposal, weights, stream)
        return RelabelledPoints(drawn, choice, tuple(map(tuple, self.orders.tolist()))), checks

    def _by_relabelling(self, proposal: Mixture, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each one's part of the log weight (relabellings, sets, points), and the components' shares of z."""
        (x, log_jacobian), (log_proposal, shares) = self.chart.to_model(z), proposal.log_density(z)
        log_proposal, log_densities = log_proposal - log_jacobian, [self.density(x)]
        for order in self.orders[1:]:
            image = self.chart.from_model(x[:, order])
            own = proposal.log_density(image)[0] - self.chart.to_model(image)[1]
            log_proposal = np.logaddexp(log_proposal, np.where(np.isfinite(own), own, -np.inf))
            log_densities.append(log_densities[0] if self.exact else _density_at(self.density, x[:, order]))
        return np.array(log_densities) - log_proposal, shares


def is_balanced(density: PosteriorDensity, cloud: Cloud, swaps: list[Relabelling]) -> np.ndarray:
    """Whether each set's sample has as much on one side of each swap s as the density says.

    If d(s(x)) = -d(x), then d(x) p(s(x)) / (p(x) + p(s(x))) has a mean of 0 under p. A sample that lacks the mirror
    image of a mode fails that by the image's share of their mass. Here d is the sign of the change in one coordinate.
    """
    balanced = np.ones(len(cloud.numbers), bool)
    if not (swaps and len(balanced)):
        return balanced
    stretches = cloud.weights.astype(float).reshape(len(balanced), REPLICATIONS, -1)
    total, each = stretches.cumsum(axis=-1), _BALANCE_POINTS // REPLICATIONS
    levels = total[..., -1:] * (np.arange(each) + 0.5) / each
    picks = np.array([list(map(np.searchsorted, *pair)) for pair in zip(total, levels, strict=True)])
    picks += stretches.shape[-1] * np.arange(REPLICATIONS)[:, None]
    x = np.take_along_axis(cloud.points(), picks.reshape(len(picks), 1, -1), axis=-1)
    log_density = density(x)
    for swap in swaps:
        image, moved = x[:, list(swap)], np.flatnonzero(swap > np.arange(len(swap)))
        chance = np.nan_to_num(1 / (1 + np.exp(log_density - _density_at(density, image))))
        terms = chance[:, None] * np.sign(image - x)[:, moved]
        means = terms.reshape(*terms.shape[:2], REPLICATIONS, -1).mean(axis=-1)
        # The stretches' scatter is itself noisy, so the error is no less than that of independent points.
        variance = np.maximum(means.var(axis=-1, ddof=1) / REPLICATIONS, terms.var(axis=-1) / _BALANCE_POINTS)
        balanced &= _within_error(means.mean(axis=-1), variance).all(axis=1)
    return balanced


def agree(clouds: list[Cloud], checks: list[SamplerChecks]) -> bool:
    """Whether two independent samples of one set have the same evidence, and the same mass below some quantiles."""
    points, weights = (
        [cloud.points()[0] for cloud in clouds],
        [cloud.weights[0].astype(float) for cloud in clouds],
    )
    cuts = np.quantile(points[0], _COMPARED_QUANTILES, axis=1, weights=weights[0], method="inverted_cdf")
    estimates, variance = [], np.zeros(cuts.size + 1)
    for x, own, check in zip(points, weights, checks, strict=True):
        below = (x <= cuts[..., None]).reshape(cuts.size, -1)
        mass = below @ own
        terms = np.vstack([own * (below - mass[:, None]), own])
        variance += REPLICATIONS * terms.reshape(len(terms), REPLICATIONS, -1).sum(axis=-1).var(
            axis=-1, ddof=1
        )
        estimates.append(np.append(mass, check.log_evidence))
    return bool(_within_error(estimates[0] - estimates[1], variance).all())


def _within_error(difference: np.ndarray, variance: np.ndarray) -> np.ndarray:
    return np.abs(difference) <= _ERRORS_APART * np.sqrt(variance) + _NEGLIGIBLE
