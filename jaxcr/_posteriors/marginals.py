"""A target's posterior: its estimates, their Monte Carlo errors, and credible limits."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import jax
import numpy as np
from jax import Array

from .._engine.chunks import chunking
from .._model.layout import Layout
from .._model.structure import with_fixed
from .._numerics.arrays import put, take
from .._numerics.transforms import POSITIVE, Transform
from .._targets.functionals import Arguments, Functional, UserFunctional
from .._targets.targets import ResolvedTarget
from .density import BLOCK, every_cause, in_blocks
from .losses import MEAN, MEDIAN, Entropy, Loss
from .proposals import REPLICATIONS
from .sampler import Cloud, Sampled
from .tails import Tails, far_points
from .weights import MOST_K

CREDIBLE_METHODS = ("hpd", "equal-tailed")
# Points of less weight than this are out of sight, as they would be to any sampler.
_UNSEEN, _FURTHEST_SEEN = 1e-10, 1e-8
# The weight of points at which a target may be NaN.
_UNDEFINED = 1e-5
# The log odds, of the lower tail to the upper, among which the shortest interval is sought.
_SPLITS = np.linspace(-7.0, 7.0, 71)


class Marginal:
    """One entry of a target, in some sets. Arrays are (sets, points)."""

    def __init__(
        self, coordinate: np.ndarray, weights: np.ndarray, transform: Transform, tails: Tails
    ) -> None:
        undefined = np.isnan(coordinate)
        self._known = np.where((weights * undefined).sum(axis=-1) < _UNDEFINED, 1.0, np.nan)
        seen = ~undefined & (weights > _UNSEEN)
        heaviest = np.take_along_axis(coordinate, (weights * seen).argmax(axis=-1)[:, None], axis=-1)
        self._coordinate, self._transform = np.where(seen, coordinate, heaviest), transform
        self._weights, self._tails = weights * seen, tails
        self._weights /= self._weights.sum(axis=-1, keepdims=True)

    @cached_property
    def _value(self) -> np.ndarray:
        return self._transform.value(self._coordinate)

    def estimate(self, loss: Loss) -> tuple[np.ndarray, np.ndarray]:
        """With its Monte Carlo error. Both are NaN if the expectation is not seen to exist."""
        if loss == MEDIAN:
            below, middle, above = self.quantiles(np.array([0.45, 0.5, 0.55])).T
            share = self._error((self._value <= middle[:, None]) - 0.5)
            return middle, share * (above - below) / 0.1
        bounded = math.isfinite(self._transform.upper - self._transform.lower)
        if isinstance(loss, str):
            mean, error = self._expectation(self._value, bounded)
            exists = self._tails.has_power(1.0)
            return mean * exists, error * exists
        if isinstance(loss, Entropy):
            logs = self._coordinate if self._transform == POSITIVE else np.log(self._value)
            estimate, error = self._tilted(logs, loss.q, loss.q < 0 and self._transform.upper < np.inf)
            estimate = np.exp(estimate) * self._tails.has_power(-loss.q)
            return estimate, estimate * error
        end = self._transform.lower if loss.c > 0 else self._transform.upper
        estimate, error = self._tilted(self._value, loss.c, math.isfinite(end))
        exists = self._tails.has_exponential(-loss.c)
        return estimate * exists, error * exists

    @cached_property
    def sd(self) -> np.ndarray:
        bounded = math.isfinite(self._transform.upper - self._transform.lower)
        mean = self.estimate(MEAN)[0]
        return np.sqrt(
            self._expectation((self._value - mean[:, None]) ** 2, bounded)[0]
        ) * self._tails.has_power(2.0)

    def _tilted(self, values: np.ndarray, slope: float, bounded: bool) -> tuple[np.ndarray, np.ndarray]:
        """-log E[exp(-slope values)] / slope."""
        top = (-slope * values).max(axis=-1)
        mean, error = self._expectation(np.exp(-slope * values - top[:, None]), False, lenient=bounded)
        return -(np.log(mean) + top) / slope, error / mean / abs(slope)

    def _expectation(
        self, values: np.ndarray, bounded: bool, lenient: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """One that is `lenient` surely exists, but may still rest on a tail that the points do not reach."""
        mean = np.einsum("sn,sn->s", self._weights, values)
        offsets = values - mean[:, None]
        sound = np.isfinite(mean)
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
class TargetKernel:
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


def summarise(
    sampled: Sampled,
    targets: Sequence[ResolvedTarget],
    summary: Callable[[int, Marginal], Sequence[np.ndarray]],
    count: int,
) -> list[np.ndarray]:
    """For each target, the `count` summaries (count, sets, entries) of it that `summary(position, marginal)` gives.

    They are NaN in the sets that have no posterior.
    """

    def of_cloud(cloud: Cloud) -> list[Any]:
        x, weights = cloud.points(), cloud.weights.astype(float)
        sets = np.searchsorted(sampled.numbers, cloud.numbers)
        falls = sampled.falls[sets]
        shallow = np.isfinite(falls).any(axis=1)
        far = far_points(sampled.layout.structure, sampled.mode[sets[shallow]])

        def of_entry(position: int, target: ResolvedTarget, entry: int) -> Any:
            coordinate = coordinates_at(sampled.layout, target, entry, x)
            values = np.full((len(sets), far.shape[-1]), np.nan)
            if len(far):
                values[shallow] = target.transform.value(coordinates_at(sampled.layout, target, entry, far))
            return summary(position, Marginal(coordinate, weights, target.transform, Tails(falls, values)))

        return [
            np.stack(
                [of_entry(position, target, entry) for entry in range(len(target.arguments.index))], axis=-1
            )
            for position, target in enumerate(targets)
        ]

    found = [np.full((count, len(sampled), len(target.arguments.index)), np.nan) for target in targets]
    for sets, parts in sampled.map(of_cloud):
        put(found, (slice(None), sets), parts)
    return found


def resampled(sampled: Sampled, count: int, seed: int) -> np.ndarray:
    """Equally weighted draws (sets, free, count), by systematic resampling and then a shuffle."""

    def of_cloud(cloud: Cloud) -> np.ndarray:
        chosen = []
        for number, weights in zip(cloud.numbers, cloud.weights, strict=True):
            generator, total = np.random.default_rng([seed, number]), weights.cumsum(dtype=float)
            places = np.searchsorted(total, total[-1] * (np.arange(count) + generator.random()) / count)
            chosen.append(generator.permutation(places))
        return np.take_along_axis(cloud.points(), np.array(chosen)[:, None], axis=-1)

    found = np.full((len(sampled), sampled.layout.structure.n_free, count), np.nan)
    for sets, draws in sampled.map(of_cloud):
        found[sets] = draws
    return found
