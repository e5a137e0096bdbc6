"""With truths drawn from the prior, credible intervals must cover at their level, under any scheme.

The tests are simulated in NumPy, each from its own truth, and censored at a fixed time.
"""

import argparse
import time
import warnings

import numpy as np

import jaxcr as cr

LEVEL = 0.9


def weibull_lives(params, levels):
    return (levels / params["rate"]) ** (1 / params["shape"])


def lomax_lives(params, levels):
    return params["scale"] * np.expm1(levels / params["shape"])


def lomax():
    return cr.Family(
        "lomax", params=["shape", "scale"], survival=lambda t, shape, scale: (1 + t / scale) ** -shape
    )


# A family, its lives from exponential draws, gamma priors, the causes, the units and the masked share.
CASES = {
    "small": (lambda: "weibull_rate", weibull_lives, {"shape": (4, 2), "rate": (2, 2)}, "ab", 12, 0.4),
    "own": (lomax, lomax_lives, {"shape": (3, 1), "scale": (4, 2)}, "ab", 30, 0.2),
    "three": (lambda: "weibull_rate", weibull_lives, {"shape": (4, 2), "rate": (2, 2)}, "abc", 30, 0.2),
}


def coverage(case, replicates, seed=0):
    """The posteriors, and by parameter and method the share of the intervals that hold the truth."""
    family, lives_of, gammas, causes, n, masked = CASES[case]
    rng, shape = np.random.default_rng(seed), (len(causes), replicates, 1)
    truth = {name: rng.gamma(a, 1 / b, shape) for name, (a, b) in gammas.items()}
    lives = lives_of(truth, rng.exponential(size=(*shape[:2], n)))
    cause = np.where(rng.random(lives.shape[1:]) < masked, "?", np.array(list(causes))[lives.argmin(axis=0)])
    first = lives.min(axis=0)
    batch = cr.Batch(np.minimum(first, 1.0), np.where(first < 1, cause, "censored"), causes=list(causes))
    posteriors = cr.posterior_many(
        batch, family(), {name: cr.prior.gamma(*pair) for name, pair in gammas.items()}
    )
    found = {}
    for (index, label), name, method in (
        (pair, name, method)
        for pair in enumerate(causes)
        for name in gammas
        for method in ("hpd", "equal-tailed")
    ):
        interval = posteriors.interval(cr.parameter(label, name), method=method, level=LEVEL)
        held = (interval.lower <= truth[name][index, :, 0]) & (truth[name][index, :, 0] <= interval.upper)
        found[f"{label}.{name}", method] = held[posteriors.converged].mean()
    return posteriors, found


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=10_000)
    parser.add_argument("--only", nargs="+", choices=CASES, default=list(CASES))
    options = parser.parse_args()
    cr.use_cores()
    warnings.simplefilter("ignore", cr.FitWarning)
    print(f"Monte Carlo error {(LEVEL * (1 - LEVEL) / options.replicates) ** 0.5:.4f}")
    for name in options.only:
        start = time.perf_counter()
        result, shares = coverage(name, options.replicates)
        low, high = min(shares.values()), max(shares.values())
        print(
            f"{name}: {result}, coverage {low:.4f} to {high:.4f}, {time.perf_counter() - start:.0f} s",
            flush=True,
        )
