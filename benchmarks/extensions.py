"""The speed of fits with covariates, inspections and copulas, beside the plain model's and that of R's survreg.

Batches have 100 units a test, and are timed warm. Every comparison with survreg checks that the log-likelihoods agree.
"""

import argparse
import statistics
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from processes import has_survreg
from run import line
from timing import Result, alternate, duration, in_new_process, rate
from workloads import SETS, TWO_WEIBULLS

import jaxcr as cr

UNITS, LONG_TERMS, PEER_SETS = 100, 10, 500
COVARIATES = {"z": np.linspace(-1, 1, UNITS), "w": np.resize([0.0, 1.0], UNITS)}
SLOPES = {"life:z": -0.4, "life:w": 0.3}
# Options of the model, and of the simulation.
WORK = {
    "plain": ({}, {}),
    "two covariates": ({"life": "z + w"}, {"covariates": COVARIATES}),
    "five inspections": ({}, {"censoring": cr.Inspection([0.25, 0.5, 0.75, 1.0, 1.25])}),
} | {name: ({"dependence": cr.Copula(name, tau=0.3)}, {}) for name in ("clayton", "gumbel", "frank")}


def workload(name, causes, sets):
    model, design = cr.Model("weibull", **WORK[name][0]), {"censoring": cr.TypeI(1.25)} | WORK[name][1]
    truth = {cause: TWO_WEIBULLS[cause] | (SLOPES if "covariates" in design else {}) for cause in causes}
    masking = 0.1 if len(causes) > 1 else None
    return cr.simulate(model, truth, n=UNITS, replicates=sets, masking=masking, **design), model


def fitted(batch, model):
    fits = cr.fit_many(batch, model)
    assert fits.converged.mean() > 0.99 and fits.se
    return fits


def for_survreg(batch):
    time, failed = batch.time, batch.cause != "censored"
    low = time if batch.after is None else np.where(np.isnan(batch.after), time, batch.after)
    ends = np.where(low > 0, low, np.nan), np.where(failed, time, np.nan)
    table = np.stack([np.indices(time.shape)[0], *ends, *batch.covariates.values()], axis=-1)
    return table.reshape(time.size, -1).repeat(batch.count.ravel().astype(int), axis=0)


def survreg(path, terms):
    return in_new_process("survreg_models.R", path, terms, python="Rscript")


def against_plain(options):
    runs = [partial(fitted, *workload(name, "12", options.sets)) for name in WORK]
    plain, *others = alternate(*runs, rounds=options.rounds)
    for name, seconds in zip(list(WORK)[1:], others, strict=True):
        baseline = f"plain: {rate(options.sets, plain)}"
        yield Result(
            f"Two causes, 10% masked, {name}", rate(options.sets, seconds), baseline, plain / seconds
        )


def against_survreg(options):
    """With one cause, which is all that survreg can fit to inspections."""
    path, count = options.scratch / "batch.bin", min(options.sets, PEER_SETS)
    for name in list(WORK)[:3] if has_survreg() else ():
        batch, model = workload(name, "1", options.sets)
        for_survreg(batch[:count]).tofile(path)
        ours, theirs = [], []
        for _ in range(min(3, options.rounds)):
            ours += alternate(partial(fitted, batch, model), rounds=options.rounds)
            found = survreg(path, len(batch.covariates))
            theirs.append(found["seconds"] / count)
        np.testing.assert_allclose(fitted(batch, model).loglik[:count], found["logliks"], rtol=0, atol=1e-5)
        each, peer = statistics.median(ours) / options.sets, statistics.median(theirs)
        yield Result(f"One cause, {name}", rate(1, each), f"survreg: {rate(1, peer)}", peer / each)


def long_data(options):
    """Each in a fresh process with no compilation cache, from the columns in memory to the standard errors."""
    rng, path = np.random.default_rng(0), options.scratch / "long.bin"
    terms = rng.normal(size=(options.rows, LONG_TERMS))
    life = np.exp(terms @ np.linspace(-0.3, 0.3, LONG_TERMS)) * rng.weibull(1.5, options.rows)
    np.column_stack([0 * life, np.minimum(life, 1.5), np.where(life < 1.5, life, np.nan), terms]).tofile(path)
    ours = in_new_process("fresh.py", "long_regression", path, LONG_TERMS)
    theirs = survreg(path, LONG_TERMS) if has_survreg() else None
    if theirs:
        np.testing.assert_allclose(ours["logliks"], theirs["logliks"], rtol=1e-9)
    measures = {
        "seconds": "the fit",
        "cpu": "its CPU time",
        "wall": "the process",
        "gigabytes": "peak memory",
    }
    for key, what in measures.items():
        show = "{:.2f} GB".format if key == "gigabytes" else duration
        baseline = (f"survreg: {show(theirs[key])}", theirs[key] / ours[key]) if theirs else ("none", np.nan)
        yield Result(f"{options.rows:,} rows and ten terms, {what}", show(ours[key]), *baseline)


def main():
    parts = {own.__name__: own for own in (against_plain, against_survreg, long_data)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--sets", type=int, default=SETS, help="in each batch")
    parser.add_argument("--rounds", type=int, default=9, help="of timing, whose median is taken")
    parser.add_argument("--rows", type=int, default=1_000_000, help="of the long data set")
    options = parser.parse_args()
    cr.use_cores()
    warnings.simplefilter("ignore", cr.FitWarning)
    print("| Work | jaxcr | Baseline | Ratio |\n|---|---|---|--:|")
    with tempfile.TemporaryDirectory() as scratch:
        options.scratch = Path(scratch)
        for name in options.only:
            for result in parts[name](options):
                print(line(result), flush=True)


if __name__ == "__main__":
    main()
