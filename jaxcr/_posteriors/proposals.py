"""Mixtures of Student's t, in equal parts, and the quasi-random points that are drawn from them."""

import math
from functools import lru_cache
from threading import Lock
from typing import NamedTuple

import numpy as np

from .._numerics.randomness import splitmix

# The points fall into this many parts that are scrambled apart, and whose scatter gives the Monte Carlo error.
REPLICATIONS = 8
_FREEDOM = 5.0
# A t with a posterior's own covariance has a narrower core than it.
_WIDENING = 1.3
_LEAST_POOL, _LEAST_BLOCK = 2**16, 256
_making = Lock()


class Stream(NamedTuple):
    """Scrambled Sobol points. Each set takes its own stretch of them, with its own signs."""

    size: int  # of a point
    seed: int
    points: int  # in a set's final sample

    def standard(
        self, numbers: np.ndarray, turn: int, count: int
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Standard t points (sets, size, count), their log densities, and signs (sets, size) for their axes."""
        block = max(_LEAST_BLOCK, self.points // REPLICATIONS)
        words = np.asarray(
            splitmix(
                splitmix(np.uint64(turn), numbers.astype(np.uint64))[:, None],
                np.arange(self.size + 1, dtype=np.uint64),
            )
        )
        length, total = min(block, count), max(_LEAST_POOL, count, self.points)
        chosen = ((words[:, :1] >> 32).astype(int) + np.arange(count // length)) % (total // length)
        with _making:
            pool = _pool(self.size, self.seed, block, total)
            pool.make(chosen * length // block)
        pieces = pool.points.reshape(self.size, -1, length)
        return (
            pieces[:, chosen].reshape(self.size, len(numbers), count).swapaxes(0, 1),
            pool.log_density.reshape(-1, length)[chosen].reshape(-1, count),
            1.0 - 2.0 * (words[:, 1:] >> 63),
        )


class _Pool:
    """Blocks of standard t points, each with a scrambling of its own. They are made when they are first wanted."""

    def __init__(self, size: int, seed: int, block: int, length: int) -> None:
        self.points, self.log_density = np.empty((size, length)), np.empty(length)
        self._seed, self._block, self._made = seed, block, np.zeros(length // block, bool)

    def make(self, blocks: np.ndarray) -> None:
        from scipy import special
        from scipy.stats import qmc

        for number in np.unique(blocks[~self._made[blocks]]).tolist():
            sobol = qmc.Sobol(len(self.points) + 1, rng=np.random.default_rng([self._seed, number]))
            cube = sobol.random(self._block).T + 2.0**-31  # to the middle of its cell, which is never 0
            points = special.ndtri(cube[1:]) * np.sqrt(_FREEDOM / special.chdtri(_FREEDOM, cube[0]))
            place = slice(number * self._block, (number + 1) * self._block)
            self.points[:, place] = points
            self.log_density[place] = _log_standard((points * points).sum(axis=0), len(points))
            self._made[number] = True


_pool = lru_cache(maxsize=4)(_Pool)


def _log_standard(square: np.ndarray, size: int) -> np.ndarray:
    half = (_FREEDOM + size) / 2
    constant = math.lgamma(half) - math.lgamma(_FREEDOM / 2) - size / 2 * math.log(_FREEDOM * math.pi)
    return constant - half * np.log(1.0 + square / _FREEDOM)


class Mixture(NamedTuple):
    """Arrays (sets, components, ...)."""

    mean: np.ndarray
    cov: np.ndarray

    def root(self) -> np.ndarray:
        """Of each component's scale matrix."""
        sd = np.sqrt(np.diagonal(self.cov, axis1=-2, axis2=-1))
        values, vectors = np.linalg.eigh(self.cov / sd[..., None] / sd[..., None, :])
        scale = math.sqrt(_WIDENING * (_FREEDOM - 2) / _FREEDOM)
        return (
            scale * sd[..., None] * (vectors * np.sqrt(np.maximum(values, 1e-14))[..., None, :]) @ vectors.mT
        )

    def draw(
        self, stream: Stream, numbers: np.ndarray, turn: int, count: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Points (sets, size, count), and each one's log density as a standard t."""
        standard, log_density, signs = stream.standard(numbers, turn, count)
        root, (n_sets, n_parts, size) = self.root() * signs[:, None, None], self.mean.shape
        if n_parts == 1:
            return root[:, 0] @ standard + self.mean[:, 0, :, None], log_density
        by_part = standard.reshape(n_sets, size, REPLICATIONS, n_parts, -1).transpose(0, 2, 3, 1, 4)
        points = root[:, None] @ by_part + self.mean[:, None, :, :, None]
        return points.transpose(0, 3, 1, 2, 4).reshape(n_sets, size, count), log_density

    def log_density(self, z: np.ndarray, standard: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        """With each component's share of it (sets, components, points). `standard` is from `draw`."""
        root = self.root()
        log_volume = np.linalg.slogdet(root)[1]
        if standard is not None and root.shape[1] == 1:
            return standard - log_volume, np.ones((len(z), 1, 1))
        inverse, parts = np.linalg.inv(root), np.empty((len(z), root.shape[1], z.shape[-1]))
        for part in range(root.shape[1]):
            white = inverse[:, part] @ (z - self.mean[:, part, :, None])
            parts[:, part] = _log_standard(np.einsum("sdn,sdn->sn", white, white), z.shape[1])
        parts -= log_volume[..., None]
        top = parts.max(axis=1)
        shares = np.exp(parts - top[:, None])
        total = shares.sum(axis=1)
        return top + np.log(total / root.shape[1]), shares / total[:, None]

    def fitted(self, z: np.ndarray, weights: np.ndarray) -> "Mixture":
        """Each component moved towards the moments of the points under its own weights (sets, components, points)."""
        means, covs, size = self.mean.copy(), self.cov.copy(), z.shape[1]
        for part in range(weights.shape[1]):
            own = weights[:, part] / np.maximum(weights[:, part].sum(axis=-1, keepdims=True), 1e-300)
            mean = (z @ own[..., None])[..., 0]
            offsets = z - mean[..., None]
            cov = (offsets * own[:, None]) @ offsets.mT
            # Few points say little of a large matrix.
            effective = own.sum(axis=-1) / np.maximum((own * own).sum(axis=-1), 1e-300)
            trust = (effective / (effective + size * (size + 1) / 2))[:, None]
            means[:, part] += (effective / (effective + size))[:, None] * (mean - means[:, part])
            covs[:, part] += trust[..., None] * (cov - covs[:, part])
        return Mixture(means, covs)
