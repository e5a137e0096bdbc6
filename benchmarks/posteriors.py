"""Posteriors a second, and their errors: `cr.posterior_many` against BlackJAX's NUTS on a hand-written density.

Both give the posterior means of two Weibull causes, from 50 units with Type-II censoring and masking. NUTS is compiled
once and takes 500 + 2,000 steps a posterior. It is timed by its CPU time and credited with every core.
"""

import argparse
import time

import jax
import jax.numpy as jnp
import numpy as np

import jaxcr as cr

TRUTH = {"a": {"shape": 1.5, "rate": 1.0}, "b": {"shape": 0.8, "rate": 0.7}}
GAMMAS = {"shape": (2.0, 1.0), "rate": (1.0, 0.5)}
PRIOR = {name: cr.prior.gamma(*pair) for name, pair in GAMMAS.items()}
WARM_UP, DRAWS, REFERENCE_POINTS = 500, 2000, 2**17


def log_density(x, log_time, candidates):
    """Of the logs of the parameters (causes, shape and rate)."""
    a, b = np.array(list(GAMMAS.values())).T
    shape = jnp.exp(x[:, :1])
    cumulative = jnp.exp(x[:, 1:] + shape * log_time)
    rate = jnp.where(candidates.any(axis=0), (candidates * shape * cumulative).sum(axis=0), 1.0)
    return jnp.log(rate).sum() - cumulative.sum() + (a * x - b * jnp.exp(x)).sum()


@jax.jit
def nuts_means(key, log_time, candidates):
    import blackjax  # which sets up JAX's devices, and so must follow use_cores

    def density(x):
        return log_density(x.reshape(2, 2), log_time, candidates)

    def advance(state, key):
        state = step(key, state)[0]
        return state, state.position

    warming, drawing = jax.random.split(key)
    (state, tuned), _ = blackjax.window_adaptation(blackjax.nuts, density).run(warming, jnp.zeros(4), WARM_UP)
    step = blackjax.nuts(density, **tuned).step
    return jnp.exp(jax.lax.scan(advance, state, jax.random.split(drawing, DRAWS))[1]).mean(axis=0)


def by_nuts(batch):
    candidates = np.stack([(batch.cause == cause) | (batch.cause == "?") for cause in TRUTH], axis=1)
    with jax.enable_x64(True):
        jobs = enumerate(zip(np.log(batch.time), candidates, strict=True))
        return np.array([nuts_means(jax.random.key(index), *rows) for index, rows in jobs])


def by_jaxcr(batch):
    params = cr.posterior_many(batch, "weibull_rate", PRIOR).params
    return np.column_stack([params[cause][name] for cause in TRUTH for name in GAMMAS])


def timed(method, batch):
    """The means, and the seconds and CPU seconds a posterior, once it is compiled."""
    method(batch)
    wall, cpu = time.perf_counter(), time.process_time()
    means = method(batch)
    return means, (time.perf_counter() - wall) / len(batch), (time.process_time() - cpu) / len(batch)


def simulated(count):
    design = {"n": 50, "censoring": cr.TypeII(censored=0.2), "masking": 0.1}
    return cr.simulate("weibull_rate", TRUTH, replicates=count, **design)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sets", type=int, default=10_000, help="in the batch")
    parser.add_argument(
        "--chains", type=int, default=100, help="the sets that NUTS takes, and that are judged"
    )
    options = parser.parse_args()
    cores, few = cr.use_cores(), simulated(options.chains)

    ours, wall, cpu = timed(by_jaxcr, simulated(options.sets))
    theirs, nuts_wall, nuts_cpu = timed(by_nuts, few)
    reference = cr.posterior_many(few, "weibull_rate", PRIOR, points=REFERENCE_POINTS, seed=1).summary()
    mean, sd = (reference[column].to_numpy().reshape(len(few), -1) for column in ("mean", "sd"))
    nuts_rate = cores / min(nuts_cpu, nuts_wall)
    for name, means, rate in (("jaxcr", ours[: len(few)], 1 / wall), ("NUTS", theirs, nuts_rate)):
        error = np.sqrt(np.mean(((means - mean) / sd) ** 2))
        print(f"{name:6}{rate:8,.1f} a second on {cores} cores, RMS error {error:.4f} standard deviations")
    print(f"Ratio {1 / wall / nuts_rate:.1f}; by CPU time alone {cores / cpu / nuts_rate:.1f}")
