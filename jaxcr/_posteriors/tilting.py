"""Expectations that a few far points would decide, as under a vague prior.

E[f] is the integral of the posterior times |f|, with f's signs, over that of the posterior. The product is a density
too, so it is sampled where its own mass lies. If it has no finite integral, it fails the checks that a
posterior must pass.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from .._numerics.arrays import put, take
from . import importance
from .chart import Chart
from .density import PosteriorDensity
from .importance import COMPONENTS, MIXTURE, MIXTURE_POINTS, MOST_FOR_MIXTURE, Weigher
from .modes import along_axes, never_falls
from .proposals import REPLICATIONS, Mixture, Stream
from .samples import Sampled, WeightedSets
from .weights import normalised

# log |f| and f's sign (sets, points), from some sets' places and the points (sets, free, points).
Integrand = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]

_POINTS_AT_ONCE = 2**17
# Between two points 300 apart, gamma(0.001, b) falls by 0.3.
_LEAST_FALL = 0.003
# A function whose log is this far above that of its sample mean is near overflow, which would pass for the end of its
# tail. At most the share below of its expectation may lie there.
_NEAR_OVERFLOW, _MOST_NEAR_OVERFLOW = 200.0, 1e-3
_PILOT_TURN = 999


class Expectation(NamedTuple):
    """Of some sets, with NaN where it was not found."""

    log_size: np.ndarray
    sign: np.ndarray
    relative_error: np.ndarray


@dataclass(frozen=True)
class TiltedDensity:
    """The log of some parts' joint posterior times |f|."""

    parts: Sequence[PosteriorDensity]
    integrand: Integrand
    places: np.ndarray

    def take(self, sets: np.ndarray) -> Self:
        return replace(self, parts=[part.take(sets) for part in self.parts], places=self.places[sets])

    def __call__(self, x: np.ndarray) -> np.ndarray:
        ends = np.cumsum([part.layout.structure.n_free for part in self.parts])
        found = self.integrand(self.places, x)[0]
        for part, own in zip(self.parts, np.split(x, ends[:-1], axis=1), strict=True):
            found = found + part(own)
        return np.where(found < np.inf, found, -np.inf)


def tilted_expectation(
    sampled: Sampled, sample: WeightedSets, places: np.ndarray, integrand: Integrand, *, may_overflow: bool
) -> Expectation:
    """For the sets at these `places` of the sample."""
    found = Expectation(*np.full((3, len(places)), np.nan))
    if len(sample.slots) <= MOST_FOR_MIXTURE:
        length = max(1, _POINTS_AT_ONCE // max(MIXTURE_POINTS, sample.x.shape[-1]))
        for first in range(0, len(places), length):
            some = slice(first, first + length)
            put(found, some, _of_few_sets(sampled, sample, places[some], integrand, may_overflow))
    return found


def _of_few_sets(
    sampled: Sampled, sample: WeightedSets, places: np.ndarray, integrand: Integrand, may_overflow: bool
) -> Expectation:
    parts = [part.of_sets(sample.sets[places]) for part in sample.parts]
    chart = Chart.side_by_side([p.chart.stretched(p.density.layout.structure, p.cov) for p in parts])
    weigher = Weigher(TiltedDensity([part.density for part in parts], integrand, places), chart)
    x, weights, numbers = sample.x[places], sample.weights[places], parts[0].numbers
    log_terms = np.nan_to_num(np.log(weights) + integrand(places, x)[0], nan=-np.inf, posinf=-np.inf)
    terms, log_mean = normalised(log_terms)
    ceiling = log_mean + np.log(x.shape[-1]) + (_NEAR_OVERFLOW if may_overflow else np.inf)
    proposal = _first_proposal(chart.from_model(x), weights, terms)
    stream = Stream(x.shape[1], sampled.seed, max(MIXTURE_POINTS, x.shape[-1]))

    def signs_and_overflow(some: np.ndarray, z: np.ndarray, own: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        log_size, sign = integrand(places[some], take(chart, some).to_model(z)[0])
        overflows = (own * (log_size > ceiling[some, None])).sum(axis=-1) > _MOST_NEAR_OVERFLOW
        return np.nan_to_num(sign), overflows

    # Most expectations that do not exist show it at once, far along an axis or in a first few points.
    heaviest = np.take_along_axis(x, terms.argmax(axis=-1)[:, None, None], axis=-1)[..., 0]
    far = weigher.density(along_axes(heaviest, np.ones(x.shape[1], bool), chart.mode))
    endless = never_falls(far, np.stack([chart.lower, chart.upper], axis=1), _LEAST_FALL)
    z, log_weights, _ = weigher(proposal, stream, numbers, _PILOT_TURN, MIXTURE.points)
    endless |= signs_and_overflow(np.arange(len(places)), z, normalised(log_weights)[0])[1]

    log_total = np.sum([part.log_total for part in parts], axis=0)
    scatter = _by_stretch(weights).var(axis=-1, ddof=1)
    found, some = Expectation(*np.full((3, len(places)), np.nan)), np.flatnonzero(~endless)
    for more in importance.ESCALATION:
        if not len(some):
            break
        effort, own = MIXTURE.times(more), weigher.take(some)
        put(proposal, some, importance.adapted(own, take(proposal, some), stream, numbers[some], effort))
        cloud, checks = importance.sampled(
            own,
            take(proposal, some),
            stream,
            numbers[some],
            effort,
            max(stream.points, more * MIXTURE_POINTS),
        )
        sign, overflows = signs_and_overflow(some, cloud.in_chart(), cloud.weights)
        signed = _by_stretch(cloud.weights * sign)
        mean = signed.sum(axis=-1)
        variance = REPLICATIONS * (signed.var(axis=-1, ddof=1) / mean**2 + scatter[some])
        log_size = checks.log_evidence - log_total[some] + np.log(np.abs(mean))
        good = checks.passed & ~overflows
        put(found, some[good], take((log_size, np.sign(mean), np.sqrt(variance)), good))
        some = some[~checks.passed & ~overflows & (checks.ess > 0)]
    return found


def _by_stretch(terms: np.ndarray) -> np.ndarray:
    return terms.reshape(len(terms), REPLICATIONS, -1).sum(axis=-1)


def _first_proposal(z: np.ndarray, weights: np.ndarray, terms: np.ndarray) -> Mixture:
    """Components at the points that make most of the expectation so far, and no narrower than the posterior."""
    z, size = np.nan_to_num(z, posinf=0.0, neginf=0.0), z.shape[1]
    standard = Mixture(np.zeros((len(z), 1, size)), np.tile(np.eye(size), (len(z), 1, 1, 1)))
    cov = standard.fitted(z, weights[:, None]).cov
    shares = (np.arange(COMPONENTS) + 0.5) / COMPONENTS
    picks = (terms.cumsum(axis=-1)[:, None] >= shares[:, None]).argmax(axis=-1)
    mixture = Mixture(np.take_along_axis(z, picks[:, None], axis=-1).mT, cov.repeat(COMPONENTS, axis=1))
    return importance.spread_apart(mixture, True)
