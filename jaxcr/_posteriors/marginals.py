"""A target's posterior: its estimates, their Monte Carlo errors, and credible limits."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property

import jax
import numpy as np
from jax import Array

from .._engine.chunks import chunking
from .._engine.dependencies import Dependencies
from .._engine.kernel import Kernel
from .._model.layout import Layout
from .._model.structure import with_fixed
from .._numerics.arrays import take
from .._numerics.transforms import POSITIVE
from .._targets.functionals import Arguments, Functional, UserFunctional
from .._targets.targets import ResolvedTarget
from .density import BLOCK, every_cause, in_blocks
from .importance import MIXTURE_POINTS
from .priors_and_losses.losses import MEAN, MEDIAN, Entropy, Linex, Loss
from .proposals import REPLICATIONS
from .sampler import in_threads
from .samples import ENTRIES_AT_ONCE, Cloud, Sampled, SampledPart, WeightedSets, systematic
from .tails import Tails, far_points
from .tilting import Expectation, tilted_expectation
from .weights import MOST_K

CREDIBLE_METHODS = ("hpd", "equal-tailed")
# Points of less weight than this are out of sight, as they would be to any sampler.
_UNSEEN, _FURTHEST_SEEN = 1e-10, 1e-8
# The weight of points at which a target may be NaN.
_UNDEFINED = 1e-5
# The log odds, of the lower tail to the upper, among which the shortest interval is sought.
_SPLITS = np.linspace(-7.0, 7.0, 71)
# An estimate whose relative error is above this is sought again, by tilting. Large samples must do better.
_IMPRECISE = 0.04

# log |f| and f's sign, from some sets' places and the target's coordinates (sets, points).
Function = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray | float]]


class Marginal:
    """One entry of a target, in some sets. Arrays are (sets, points)."""

    def __init__(self, sampled: Sampled, sample: WeightedSets, target: ResolvedTarget, entry: int) -> None:
        self._sampled, self._sample, self._target, self._entry = sampled, sample, target, entry
        self._transform, weights = target.transform, sample.weights
        coordinate = self._coordinate_at(np.arange(len(weights)), sample.x)
        undefined = np.isnan(coordinate)
        self._known = np.where((weights * undefined).sum(axis=-1) < _UNDEFINED, 1.0, np.nan)
        seen = ~undefined & (weights > _UNSEEN)
        heaviest = np.take_along_axis(coordinate, (weights * seen).argmax(axis=-1)[:, None], axis=-1)
        self._coordinate, self._weights = np.where(seen, coordinate, heaviest), weights * seen
        self._weights /= self._weights.sum(axis=-1, keepdims=True)
        self._tolerance = _IMPRECISE * min(1.0, MIXTURE_POINTS / weights.shape[1]) ** 0.5
        self._estimates: dict[Loss, tuple[np.ndarray, np.ndarray]] = {}

    def _coordinate_at(self, places: np.ndarray, x: np.ndarray) -> np.ndarray:
        """At points of the sample's slots. The other slots, which the target does not read, stay at their mode."""
        layout, slots, target = self._sampled.layout, self._sample.slots, self._target
        if np.array_equal(slots, np.arange(layout.structure.n_free)):
            return coordinates_at(layout, target, self._entry, x)
        if target.is_parameter and (own := np.flatnonzero(slots == target.arguments.index[self._entry])).size:
            return x[:, own[0]]
        found, mode = np.empty_like(x[:, 0]), self._sampled.mode[self._sample.sets[places]]
        length = max(1, ENTRIES_AT_ONCE // (x.shape[-1] * mode.shape[1]))
        for some in (slice(first, first + length) for first in range(0, len(x), length)):
            whole = mode[some, :, None].repeat(x.shape[-1], axis=-1)
            whole[:, slots] = x[some]
            found[some] = coordinates_at(layout, target, self._entry, whole)
        return found

    @cached_property
    def _value(self) -> np.ndarray:
        return self._transform.value(self._coordinate)

    @cached_property
    def _tails(self) -> Tails:
        own = np.ix_(self._sample.sets, self._sample.slots)
        mode, falls = self._sampled.mode[own], self._sampled.falls[own]
        shallow = np.isfinite(falls).any(axis=-1)
        slots, places = np.flatnonzero(shallow.any(axis=0)), np.flatnonzero(shallow.any(axis=1))
        far = far_points(mode[places], slots.tolist())
        values = np.full((len(mode), far.shape[-1]), np.nan)
        if len(places):
            values[places] = self._transform.value(self._coordinate_at(places, far))
        return Tails(falls[:, slots].reshape(len(mode), -1), values)

    @property
    def _is_bounded(self) -> bool:
        return math.isfinite(self._transform.upper - self._transform.lower)

    def estimate(self, loss: Loss) -> tuple[np.ndarray, np.ndarray]:
        """With its Monte Carlo error. Both are NaN if the expectation is not seen to exist."""
        if loss not in self._estimates:
            if isinstance(loss, Entropy):
                self._estimates[loss] = self._under_entropy(loss.q)
            elif isinstance(loss, Linex):
                self._estimates[loss] = self._under_linex(loss.c)
            else:
                self._estimates[loss] = self._median() if loss == MEDIAN else self._mean()
        return self._estimates[loss]

    def _median(self) -> tuple[np.ndarray, np.ndarray]:
        below, middle, above = self.quantiles(np.array([0.45, 0.5, 0.55])).T
        share = self._error((self._value <= middle[:, None]) - 0.5)
        return middle, share * (above - below) / 0.1

    def _mean(self) -> tuple[np.ndarray, np.ndarray]:
        k = self._tails.of_power(1.0)
        mean, error = self._expectation(self._value, k, self._is_bounded)
        doubtful = np.isnan(mean) | self._is_imprecise(mean, error)
        places, found = self._by_tilting(doubtful, k, self._value, lambda _, u: self._log_and_sign(u))
        mean[places] = found.sign * np.exp(found.log_size)
        error[places] = found.relative_error * np.abs(mean[places])
        return mean, error

    def _under_entropy(self, q: float) -> tuple[np.ndarray, np.ndarray]:
        def logs_at(coordinate: np.ndarray) -> np.ndarray:
            return coordinate if self._transform == POSITIVE else np.log(self._transform.value(coordinate))

        k, logs = self._tails.of_power(-q), logs_at(self._coordinate)
        log, error = self._exponential_mean(logs, q, k, q < 0 and self._transform.upper < np.inf)
        doubtful = ~(error <= self._tolerance)
        places, found = self._by_tilting(doubtful, k, -q * logs, lambda _, u: (-q * logs_at(u), 1.0))
        log[places], error[places] = -found.log_size / q, found.relative_error / abs(q)
        estimate = np.exp(log)
        return estimate, estimate * error

    def _under_linex(self, c: float) -> tuple[np.ndarray, np.ndarray]:
        def less_one(_: np.ndarray, coordinate: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            exponent = -c * self._transform.value(coordinate)
            return np.maximum(exponent, 0.0) + np.log(-np.expm1(-np.abs(exponent))), np.sign(exponent)

        end, k = (
            self._transform.lower if c > 0 else self._transform.upper,
            self._tails.of_exponential(-c),
        )
        estimate, error = self._exponential_mean(self._value, c, k, math.isfinite(end))
        doubtful, exponents = np.isnan(estimate) | self._is_imprecise(estimate, error), -c * self._value
        # Where exp(-c g) is 1 at most points, as for an absent cause's rate, all that matters is the rest.
        near_one = (
            (self._weights * (np.abs(exponents) < 0.1)).sum(axis=-1) > 0.5 if doubtful.any() else doubtful
        )
        places, found = self._by_tilting(doubtful & near_one, k, exponents, less_one)
        log_mean = np.where(
            found.sign > 0, np.logaddexp(0.0, found.log_size), np.log1p(-np.exp(found.log_size))
        )
        estimate[places] = -log_mean / c
        error[places] = found.relative_error * np.exp(found.log_size - log_mean) / abs(c)
        places, found = self._by_tilting(
            doubtful & ~near_one, k, exponents, lambda _, u: (-c * self._transform.value(u), 1.0)
        )
        estimate[places], error[places] = -found.log_size / c, found.relative_error / abs(c)
        return estimate, error

    @cached_property
    def sd(self) -> np.ndarray:
        def log_squares(places: np.ndarray, coordinate: np.ndarray) -> tuple[np.ndarray, float]:
            return 2 * np.log(np.abs(self._transform.value(coordinate) - mean[places, None])), 1.0

        mean, k = self.estimate(MEAN)[0], self._tails.of_power(2.0)
        squares = (self._value - mean[:, None]) ** 2
        variance, error = self._expectation(squares, k, self._is_bounded)
        # The sd has half the variance's relative error, and needs fewer digits than a mean.
        doubtful = np.isnan(variance) | (error > 4 * self._tolerance * variance)
        places, found = self._by_tilting(doubtful, k, squares, log_squares)
        variance[places] = np.exp(found.log_size)
        return np.sqrt(variance)

    def masses(self, edges: np.ndarray) -> np.ndarray:
        """Between these values (sets, bins)."""
        pairs = zip(self._value, self._weights, strict=True)
        return np.array([np.histogram(values, edges, weights=weights)[0] for values, weights in pairs])

    def _log_and_sign(self, coordinate: np.ndarray) -> tuple[np.ndarray, np.ndarray | float]:
        if self._transform == POSITIVE:
            return coordinate, 1.0
        value = self._transform.value(coordinate)
        return np.log(np.abs(value)), np.sign(value)

    def _is_imprecise(self, estimate: np.ndarray, error: np.ndarray) -> np.ndarray:
        """A target of both signs may have an estimate of 0, so the error must be large beside its mean size too."""
        found = error > self._tolerance * np.abs(estimate)
        sizes = np.einsum("sn,sn->s", self._weights[found], np.abs(self._value[found]))
        found[found] = error[found] > self._tolerance * sizes
        return found

    def _by_tilting(
        self, doubtful: np.ndarray, k: np.ndarray, seen: np.ndarray, function: Function
    ) -> tuple[np.ndarray, Expectation]:
        """The places of the doubtful sets in which a sample of its own finds E[f], and what it finds.

        `seen` is f, or its log, at the posterior's points. If that is infinite at any, so is the expectation.
        """

        def integrand(places: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            log_size, sign = function(places, self._coordinate_at(places, x))
            return log_size, np.broadcast_to(sign, log_size.shape)

        places = np.flatnonzero(doubtful & (k < 1) & (self._known == 1))
        places = places[(seen[places] < np.inf).all(axis=-1)]
        found = tilted_expectation(
            self._sampled, self._sample, places, integrand, may_overflow=not self._target.is_parameter
        )
        good = np.isfinite(found.log_size)
        return places[good], take(found, good)

    def _exponential_mean(
        self, values: np.ndarray, slope: float, k: np.ndarray, bounded: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """-log E[exp(-slope values)] / slope."""
        top = (-slope * values).max(axis=-1)
        mean, error = self._expectation(np.exp(-slope * values - top[:, None]), k, False, lenient=bounded)
        return -(np.log(mean) + top) / slope, error / mean / abs(slope)

    def _expectation(
        self, values: np.ndarray, k: np.ndarray, bounded: bool, lenient: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """From the posterior's own points, or NaN if they cannot give it. `k` is from `Tails`.

        One that is `lenient` surely exists, but may still rest on a tail that the points do not reach.
        """
        mean = np.einsum("sn,sn->s", self._weights, values)
        offsets = values - mean[:, None]
        sound = np.isfinite(mean) & (k < MOST_K)
        if not bounded:
            sizes = np.where((values >= 0).all(axis=-1, keepdims=True), values, np.abs(offsets))
            sound &= ~self._rests_on_tail(sizes, 0.1 if lenient else 0.01)
        known = np.where(sound, self._known, np.nan)
        return mean * known, self._error(offsets) * known

    def _error(self, offsets: np.ndarray) -> np.ndarray:
        parts = (self._weights * offsets).reshape(len(offsets), REPLICATIONS, -1).sum(axis=-1)
        return np.sqrt(REPLICATIONS * parts.var(axis=-1, ddof=1))

    def _rests_on_tail(self, sizes: np.ndarray, least_share: float) -> np.ndarray:
        """Whether the mean size draws on a tail that is too heavy, by Hill's estimate of its Pareto k.

        That is taken over the last hundredfold fall in mass that the points reach.
        """
        terms, length = self._weights * sizes, sizes.shape[-1] // 10
        furthest = np.argpartition(sizes, -length, axis=-1)[:, -length:]
        furthest = np.take_along_axis(
            furthest, np.argsort(-np.take_along_axis(sizes, furthest, -1), axis=-1), -1
        )
        weights, sizes = (np.take_along_axis(array, furthest, -1) for array in (self._weights, sizes))
        mass = weights.cumsum(axis=-1)
        in_tail = mass <= np.minimum(100 * np.maximum(mass[:, 2:3], _FURTHEST_SEEN), 0.05)
        weights, least = weights * in_tail, np.where(in_tail, sizes, np.inf).min(axis=-1, keepdims=True)
        k = np.nansum(weights * np.log(sizes / least), axis=-1) / weights.sum(axis=-1)
        shares = weights * sizes / terms.sum(axis=-1, keepdims=True)
        return ((shares.sum(axis=-1) > least_share) & (k > MOST_K)) | (shares[:, :3].sum(axis=-1) > 0.3)

    @cached_property
    def _ordered(self) -> tuple[np.ndarray, np.ndarray]:
        """The coordinates in order, and the mass below the middle of each."""
        order = np.argsort(self._coordinate, axis=-1)
        weights = np.take_along_axis(self._weights, order, -1)
        coordinate = np.clip(np.take_along_axis(self._coordinate, order, -1), -1e300, 1e300)
        return coordinate, weights.cumsum(axis=-1) - weights / 2

    def quantiles(self, shares: np.ndarray) -> np.ndarray:
        """(sets, shares), for shares that are the same in all the sets or have a row for each."""
        coordinate, below = self._ordered
        shares = np.broadcast_to(shares, (len(below), shares.shape[-1]))
        found = np.array(list(map(np.interp, shares, below, coordinate)))
        return (
            self._transform.value(np.where(np.abs(found) > 1e280, found * np.inf, found))
            * self._known[:, None]
        )

    def limits(self, method: str, level: float, side: str) -> tuple[np.ndarray, np.ndarray]:
        miss, transform = 1 - level, self._transform
        if side == "both":
            lower_tail = self._shortest(level) if method == "hpd" else np.full(len(self._known), miss / 2)
        else:
            lower_tail = np.full(len(self._known), miss * (side == "lower"))
        lower, upper = self.quantiles(np.column_stack([lower_tail, lower_tail + level])).T
        if side == "both":  # the points may end short of the target's range, as a prior does
            return lower, upper
        return (
            (lower, transform.upper * self._known)
            if side == "lower"
            else (transform.lower * self._known, upper)
        )

    def _shortest(self, level: float) -> np.ndarray:
        """The lower tail of the shortest interval. Its length is nearly level there, so the noise is smoothed first."""
        tails = (1 - level) / (1 + np.exp(-_SPLITS))
        lower, upper = np.split(self.quantiles(np.concatenate([tails, tails + level])), 2, axis=-1)
        lengths = np.log(np.clip(np.nan_to_num(upper - lower, nan=np.inf), 1e-300, 1e300))
        lengths = np.einsum("sa,ba->sb", lengths, _smoother())
        best = lengths.argmin(axis=-1)
        before, at, after = np.take_along_axis(
            lengths, np.clip(best, 1, len(_SPLITS) - 2)[:, None] + [-1, 0, 1], -1
        ).T
        shift = np.clip(np.nan_to_num((before - after) / (2 * (before - 2 * at + after))), -1, 1)
        split = _SPLITS[best] + shift * (_SPLITS[1] - _SPLITS[0])
        return np.select(
            [best == 0, best == len(_SPLITS) - 1], [0.0, 1 - level], (1 - level) / (1 + np.exp(-split))
        )


@cache
def _smoother() -> np.ndarray:
    """A local cubic, which moves no minimum of a skewed curve."""
    rows = []
    for centre in _SPLITS:
        root = np.exp(-((_SPLITS - centre) ** 2) / 3)
        rows.append(np.linalg.pinv(np.vander(_SPLITS - centre, 4) * root[:, None])[-1] * root)
    return np.array(rows)


@dataclass(frozen=True)
class TargetKernel(Kernel):
    """A functional at a block of points."""

    functional: Functional | UserFunctional
    n_free: int

    def __call__(self, shared: tuple[Array, Array], jobs: tuple[Arguments, Array]) -> Array:
        fixed, active = shared

        def of_block(arguments: Arguments, points: Array) -> Array:
            theta = with_fixed(points.reshape(self.n_free, BLOCK), fixed)
            at_once = 1 << min(8, (2**13 // max(1, self.functional.cost)).bit_length())
            return jax.lax.map(
                lambda one: self.functional(one, active, arguments), theta.T, batch_size=at_once
            )

        return jax.vmap(of_block)(*jobs)


def coordinates_at(layout: Layout, target: ResolvedTarget, entry: int, x: np.ndarray) -> np.ndarray:
    """One entry of a target (sets, points), on its unbounded scale, at points (sets, free, points)."""
    n_free, arguments = layout.structure.n_free, take(target.arguments, slice(entry, entry + 1))
    if target.is_parameter:
        slot = arguments.index[0]
        return x[:, slot] if slot < n_free else np.full_like(x[:, 0], layout.fixed[slot - n_free])
    shape = chunking(BLOCK, cost=max(32, target.functional.cost))
    shape = shape._replace(depth=max(shape.depth, 128 // shape.chunk))
    shared = layout.fixed, every_cause(layout.structure, 1)[0]
    return in_blocks(
        TargetKernel(target.functional, n_free), shared, lambda sets: take(arguments, 0 * sets), x, shape
    )


def slots_read(layout: Layout, target: ResolvedTarget) -> list[int]:
    """The free slots that a target may depend on. A constant is given the first, so that it has a sample."""
    structure, arguments = layout.structure, target.arguments
    if isinstance(target.functional, UserFunctional):
        slots = sorted(Dependencies(target.functional.formula).entries())
    elif target.is_parameter:
        slots = np.unique(arguments.index).tolist()
    else:
        acting = structure.cells(np.asarray(arguments.kept))
        slots = np.flatnonzero(structure.uses_slot[arguments.group][acting].any(axis=0)).tolist()
    return [slot for slot in slots if slot < structure.n_free] or [0]


def summarise(
    sampled: Sampled,
    targets: Sequence[ResolvedTarget],
    summary: Callable[[int, Marginal], Sequence[np.ndarray]],
    count: int,
) -> list[np.ndarray]:
    """For each target, the `count` summaries (count, sets, entries) of it that `summary(position, marginal)` gives.

    They are NaN in the sets in which a part that the target needs has no posterior.
    """
    found = [np.full((count, len(sampled), len(target.arguments.index)), np.nan) for target in targets]
    readers: dict[tuple[int, ...], list[int]] = {}
    for position, target in enumerate(targets):
        for combination in sampled.combinations(slots_read(sampled.layout, target)):
            readers.setdefault(combination, []).append(position)

    def fill(job: tuple[Callable[[], WeightedSets], list[int]]) -> None:
        sample = job[0]()
        for position in job[1]:
            for entry in range(found[position].shape[-1]):
                marginal = Marginal(sampled, sample, targets[position], entry)
                found[position][:, sample.sets, entry] = summary(position, marginal)

    jobs = [(piece, own) for combination, own in readers.items() for piece in sampled.pieces(combination)]
    list(in_threads(fill, jobs))
    return found


def resampled(sampled: Sampled, count: int) -> np.ndarray:
    """Equally weighted draws (sets, free, count). Each part's are in a random order of their own."""
    found = np.full((len(sampled), sampled.layout.structure.n_free, count), np.nan)

    def fill(job: tuple[SampledPart, Cloud]) -> None:
        part, cloud = job
        chosen = [
            systematic(weights, count, np.random.default_rng([sampled.seed, number]))
            for number, weights in zip(cloud.numbers, cloud.weights, strict=True)
        ]
        draws = np.take_along_axis(cloud.points(), np.array(chosen)[:, None], axis=-1)
        found[np.ix_(part.sets_of(cloud), part.slots)] = draws

    list(in_threads(fill, [(part, cloud) for part in sampled.parts for cloud in part.clouds]))
    return found
