"""The log posterior: as an objective whose modes the solver finds, and at many points."""

from collections.abc import Callable
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._data.rows import Rows
from .._engine.batching import map_sets
from .._engine.chunks import Chunking, chunking
from .._engine.devices import on_cpu
from .._engine.kernel import Kernel
from .._likelihood.frames import Frame
from .._likelihood.likelihood import LogLikelihood
from .._likelihood.objective import Arithmetic, Derivatives, Objective, Sample
from .._model.layout import Layout
from .._model.structure import Structure, with_fixed
from .._numerics.arrays import Index, Tree
from .._numerics.bits import candidate_dtype
from .priors_and_losses.model_prior import ModelPrior

# The points that one entry of a chunk has.
BLOCK = 256
_ENTRIES_AT_ONCE = 2**14
# Past this share of the way to a prior's end, the search for a mode meets a slope in place of a wall.
_MARGIN = 1e-4


@dataclass(frozen=True)
class LogPrior(Objective):
    """With the Jacobian of the map that takes a prior's ends to infinity, so that the mode is never on one."""

    prior: ModelPrior

    def value(self, sample: Sample, theta: Array) -> Array:
        x, barrier = list(theta[: sample.structure.n_free]), 0.0
        for slot, (low, high) in enumerate(self.prior.bounds.T.tolist()):
            margin = _MARGIN * min(1.0, high - low)
            for end, side in ((low, 1), (high, -1)):
                if np.isfinite(end):
                    distance = side * (x[slot] - end)
                    inside = jnp.maximum(distance, margin)
                    barrier += jnp.log(-jnp.expm1(-inside)) + (distance - inside) / margin
                    x[slot] = end + side * inside
        return self.prior.log_density(jnp.stack(x)) + barrier


@dataclass(frozen=True)
class LogPosterior(Objective):
    prior: ModelPrior
    title = "the posterior"

    def value(self, sample: Sample, theta: Array) -> Array:
        return LogLikelihood().value(sample, theta) + LogPrior(self.prior).value(sample, theta)

    def for_solver(
        self, sample: Sample, frame: Frame, arithmetic: Arithmetic
    ) -> tuple[Callable[[Array], Derivatives], Array | float]:
        likelihood, offset = LogLikelihood().for_solver(sample, frame, arithmetic)
        prior, _ = LogPrior(self.prior).for_solver(sample, frame, arithmetic)
        return lambda theta: jax.tree.map(jnp.add, likelihood(theta), prior(theta)), offset


def every_cause(structure: Structure, n_sets: int) -> np.ndarray:
    n_causes = len(structure.families)
    return np.full((n_sets, structure.n_groups), (1 << n_causes) - 1, candidate_dtype(n_causes))


def log_posterior(prior: ModelPrior, loglik: Array, x: Array) -> Array:
    """At coordinates (free, ...), but for the evidence. Where it is no number, it is minus infinity."""
    found = loglik + prior.log_density(x.reshape(len(x), -1)).reshape(loglik.shape)
    return jnp.where(found < jnp.inf, found, -jnp.inf)


@dataclass(frozen=True)
class DensityKernel(Kernel):
    structure: Structure
    prior: ModelPrior
    at_once: int  # points

    def __call__(self, fixed: Array, jobs: tuple[Rows, Array]) -> Array:
        rows, points = jobs
        sample = Sample.of(self.structure, rows, jnp.asarray(every_cause(self.structure, len(points))))
        x = points.T.reshape(self.structure.n_free, -1, self.at_once, len(points))
        loglik = lax.map(
            lambda some: LogLikelihood().at_points(sample, with_fixed(some, fixed)), x.swapaxes(0, 1)
        )
        return log_posterior(self.prior, loglik, x).reshape(BLOCK, -1).T


@dataclass(frozen=True)
class PosteriorDensity:
    """The log posterior of some sets."""

    layout: Layout
    prior: ModelPrior
    rows: Rows

    def take(self, sets: Index) -> "PosteriorDensity":
        return PosteriorDensity(self.layout, self.prior, self.rows.take(sets))

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """At coordinates (sets, free, points)."""
        _, n_groups, width = self.rows.time.shape
        cost = n_groups * LogLikelihood().row_cost(self.layout.structure, self.rows)
        shape = chunking(width, cost=cost * BLOCK)
        at_once = min(BLOCK, 1 << max(0, (_ENTRIES_AT_ONCE // (shape.width * cost)).bit_length() - 1))
        if on_cpu():  # the callers' threads keep the cores busy
            shape = shape._replace(chunk=1, depth=max(1, min(256, 2**18 // (shape.width * n_groups))))
        kernel = DensityKernel(self.layout.structure, self.prior, at_once if on_cpu() else BLOCK)
        return in_blocks(kernel, self.layout.fixed, self.rows.take, x, shape)


def in_blocks(
    kernel: Kernel, shared: object, of_sets: Callable[[np.ndarray], Tree], x: np.ndarray, shape: Chunking
) -> np.ndarray:
    """A kernel's one number for each of the points (sets, free, points). It takes them a block at a time."""
    n_sets, n_free, count = x.shape
    if count % BLOCK:
        x = np.pad(x, [(0, 0), (0, 0), (0, -count % BLOCK)], "edge")
    blocks = x.reshape(n_sets, n_free, -1, BLOCK)

    def fetch(part: slice) -> tuple[Tree, np.ndarray]:
        owner, block = np.divmod(np.arange(part.start, part.stop), blocks.shape[2])
        return of_sets(owner), blocks[owner, :, block].reshape(len(owner), -1)

    return map_sets(kernel, shared, fetch, n_sets * blocks.shape[2], shape).reshape(n_sets, -1)[:, :count]
