"""BlackJAX's No-U-Turn sampler, for the posteriors that importance sampling cannot serve."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._data.rows import Rows
from .._engine.batching import map_sets
from .._engine.chunks import chunking
from .._engine.kernel import Kernel
from .._engine.tracing import lightly_compiled
from .._likelihood.likelihood import LogLikelihood
from .._likelihood.objective import Sample
from .._model.structure import Structure, with_fixed
from .._numerics.arrays import AnyArray, take
from .chart import Chart
from .density import PosteriorDensity, every_cause, log_posterior
from .importance import SamplerChecks
from .priors_and_losses.model_prior import ModelPrior
from .proposals import REPLICATIONS, Mixture, Stream
from .weights import normalised

if TYPE_CHECKING:
    from blackjax.mcmc.hmc import HMCState

_WARM_UP, _DRAWS, _DOUBLINGS, _ACCEPTANCE = 500, 1024, 8, 0.9
_MOST_RHAT, _LEAST_ESS, _MOST_DIVERGENT = 1.02, 400, 0.001
_DENSE_UP_TO = 20


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Draws:
    """Some sets' chains, one after another."""

    numbers: np.ndarray
    x: np.ndarray  # (sets, free, points)

    @property
    def weights(self) -> np.ndarray:
        return np.full((len(self.x), self.x.shape[-1]), 1 / self.x.shape[-1])

    def points(self) -> np.ndarray:
        return self.x


class ChainJob(NamedTuple):
    """One chain. It moves in coordinates that `mean` and `root` have made roughly standard."""

    rows: Rows
    chart: Chart
    mean: AnyArray
    root: AnyArray  # flattened
    start: AnyArray
    key: AnyArray


@dataclass(frozen=True)
class ChainKernel(Kernel):
    structure: Structure
    prior: ModelPrior
    gives_rows = True

    def __call__(self, fixed: Array, jobs: ChainJob) -> tuple[Array, Array]:
        return jax.vmap(lambda job: self._chain(fixed, job))(jobs)

    def _chain(self, fixed: Array, job: ChainJob) -> tuple[Array, Array]:
        """The draws (free, draws) in the chart, and how many diverged."""
        import blackjax

        size = self.structure.n_free
        sample = Sample.of(self.structure, job.rows.take(None), jnp.asarray(every_cause(self.structure, 1)))
        mean, root = jnp.asarray(job.mean), jnp.reshape(job.root, (size, size))

        def log_density(white: Array) -> Array:
            x, log_jacobian = job.chart.to_model((mean + root @ white)[:, None], jnp)
            loglik = LogLikelihood().value(sample, with_fixed(x, fixed))
            return (log_posterior(self.prior, loglik, x) + log_jacobian)[0]

        warming, drawing = jax.random.split(jax.random.wrap_key_data(jnp.asarray(job.key)))
        adaptation = blackjax.window_adaptation(
            blackjax.nuts, log_density, is_mass_matrix_diagonal=size > _DENSE_UP_TO,
            target_acceptance_rate=_ACCEPTANCE, max_num_doublings=_DOUBLINGS,
        )  # fmt: skip
        (state, tuned), _ = adaptation.run(warming, job.start, _WARM_UP)
        step = blackjax.nuts(log_density, **tuned).step

        def advance(state: "HMCState", key: Array) -> tuple["HMCState", tuple[Array, Array]]:
            state, report = step(key, state)
            return state, (state.position, report.is_divergent)

        white, divergent = lax.scan(advance, state, jax.random.split(drawing, _DRAWS))[1]
        return mean[:, None] + root @ white.T, divergent.sum()


def run_chains(
    density: PosteriorDensity,
    chart: Chart,
    rough: Mixture,
    starts: np.ndarray,
    stream: Stream,
    numbers: np.ndarray,
) -> tuple[Draws, SamplerChecks]:
    """`rough` has one component, and `starts` (sets, free, chains) are in the chart."""
    (n_sets, size, _), root = starts.shape, rough.root()[:, 0]
    owner = np.repeat(np.arange(n_sets), REPLICATIONS)
    white = np.linalg.solve(root, starts - rough.mean[:, 0, :, None]).mT.reshape(-1, size)
    seeds = [np.random.SeedSequence(stream.seed, spawn_key=(int(number),)) for number in numbers]
    keys = np.concatenate([seed.generate_state(2 * REPLICATIONS).reshape(-1, 2) for seed in seeds])
    jobs = ChainJob(
        density.rows.take(owner),
        take(chart, owner),
        rough.mean[owner, 0],
        root[owner].reshape(len(owner), -1),
        white,
        keys,
    )
    shape = chunking(density.rows.time.shape[-1])._replace(chunk=1, depth=REPLICATIONS // 2)
    kernel = ChainKernel(density.layout.structure, density.prior)
    z, divergent = map_sets(kernel, density.layout.fixed, lambda part: take(jobs, part), len(owner), shape)

    z = z.reshape(n_sets, REPLICATIONS, size, _DRAWS).swapaxes(1, 2)
    rhat, ess = np.array([mixing(chains) for chains in z]).T
    few_divergent = divergent.reshape(n_sets, -1).mean(axis=1) <= _MOST_DIVERGENT * _DRAWS
    z = z.reshape(n_sets, size, -1)
    passed = (rhat <= _MOST_RHAT) & (ess >= _LEAST_ESS) & few_divergent
    log_evidence = np.full(n_sets, np.nan)
    if passed.any():
        good = np.flatnonzero(passed)
        log_evidence[good] = _bridged(
            density.take(good), take(chart, good), take(rough, good), z[good], stream, numbers[good]
        )
    return Draws(numbers, chart.to_model(z)[0]), SamplerChecks(
        passed, ess, np.full(n_sets, np.nan), log_evidence
    )


@lightly_compiled
def _diagnostics(bulk: Array, folded: Array) -> tuple[Array, Array]:
    from blackjax import diagnostics

    rhat = jnp.stack([diagnostics.potential_scale_reduction(scores, 1, 2) for scores in (bulk, folded)])
    return rhat.max(), diagnostics.effective_sample_size(bulk, 1, 2).min()


def mixing(chains: np.ndarray) -> tuple[float, float]:
    """The worst R-hat and effective size of chains (free, chains, draws), as in Vehtari and others (2021).

    R-hat is the larger of the draws' and that of their distances from the median, which tells apart chains that differ
    only in spread. The oldest BlackJAX that is allowed has no `rhat`, so the halving and ranking are done here.
    """
    from scipy import special, stats

    def normal_scores(values: np.ndarray) -> np.ndarray:
        shares = (stats.rankdata(values, axis=1) - 3 / 8) / (values.shape[1] + 1 / 4)  # Blom's
        return special.ndtri(shares).reshape(len(chains), 2 * chains.shape[1], -1)

    draws = chains.reshape(len(chains), -1)
    distances = np.abs(draws - np.median(draws, axis=1, keepdims=True))
    return _diagnostics(normal_scores(draws), normal_scores(distances))


def _bridged(
    density: PosteriorDensity,
    chart: Chart,
    rough: Mixture,
    z: np.ndarray,
    stream: Stream,
    numbers: np.ndarray,
) -> np.ndarray:
    """The log evidence by the bridge sampling of Meng and Wong (1996), from a t fitted to half of the draws."""
    fitting, judging = np.split(z, 2, axis=-1)
    proposal = rough.fitted(fitting, np.ones((len(z), 1, fitting.shape[-1])))

    def log_ratios(points: np.ndarray) -> np.ndarray:
        x, log_jacobian = chart.to_model(points)
        return density(x) + log_jacobian - proposal.log_density(points)[0]

    drawn, proposed = log_ratios(judging), log_ratios(proposal.draw(stream, numbers, 0, judging.shape[-1])[0])
    found = np.median(drawn, axis=-1)
    for _ in range(100):
        above, below = proposed - np.logaddexp(proposed, found[:, None]), -np.logaddexp(drawn, found[:, None])
        found = normalised(above)[1] - normalised(below)[1]
    return found
