"""Does the solver find the best interior maximum? Compare it with SciPy on simulated life tests.

    python benchmarks/reliability.py [--sets 100] [--cache FOLDER] [--only built-in | catalogue]

SciPy climbs from the truth and from random starts, and judges by its own finite differences whether an end
is an interior maximum. It also checks every estimate that jaxcr reports as converged. The columns:

    interior     sets with an interior maximum: one that SciPy found, or jaxcr's once SciPy has confirmed it
    solved       those of them that are reported converged or on a boundary, no more than 1e-6 below the best
    below        sets reported converged more than 1e-6 below SciPy's best
    above        sets in which jaxcr's confirmed maximum is higher than any that SciPy found
    unconfirmed  sets reported converged at a point that SciPy cannot confirm as a maximum
    ascents      jaxcr's ascents a set; 1 means that no set needed a second start

The catalogue has users' families, typed as papers print them. There `boundary` counts as converged, and:

    wrong             sets reported converged below SciPy's best, or with a log-likelihood that SciPy does not get
    false_no_maximum  sets with an interior maximum that are reported to have none
"""

import argparse
import hashlib
import sys
import warnings
from collections import Counter
from functools import partial
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import catalogue
import catalogue_judge
import numpy as np
import scipy_reference

import jaxcr as cr
from jaxcr._estimators.problem import Problem

TOLERANCE = 1e-6
RANDOM_STARTS = 7
COLUMNS = ("sets", "interior", "solved", "below", "above", "unconfirmed")


class Case(NamedTuple):
    lives: tuple  # (family, parameters) for each cause
    shared: bool = False

    @property
    def families(self):
        return {cause: family for cause, (family, _) in zip("abc", self.lives, strict=False)}

    @property
    def truth(self):
        return {cause: values for cause, (_, values) in zip("abc", self.lives, strict=False)}

    @property
    def model(self):
        return cr.Model(self.families, shared=["shape"] * self.shared)


def alike(family, names, *values, shared=False):
    return Case(tuple((family, dict(zip(names.split(), own, strict=True))) for own in values), shared)


FAMILY_CASES = {
    "exponential": alike("exponential", "rate", [1.0], [0.6]),
    "weibull": alike("weibull", "shape scale", [0.8, 1.6], [2.5, 1.1]),
    "weibull_rate": alike("weibull_rate", "shape rate", [1.5, 1.0], [1.2, 0.7]),
    "rayleigh": alike("rayleigh", "sigma", [1.0], [1.3]),
    "gen_exponential": alike("gen_exponential", "rate power", [0.6, 0.9], [1.6, 3.0]),
    "exp_weibull": alike("exp_weibull", "shape scale power", [1.0, 1.2, 1.2], [2.0, 1.2, 0.8]),
    "lognormal": alike("lognormal", "median sigma", [1.2, 1.2], [1.0, 0.5]),
    "loglogistic": alike("loglogistic", "shape scale", [1.3, 1.3], [3.0, 1.0]),
    "gamma": alike("gamma", "shape rate", [0.9, 0.6], [3.0, 2.6]),
    "gompertz": alike("gompertz", "growth rate", [1.0, 0.4], [2.2, 0.2]),
}
CASES = FAMILY_CASES | {
    "weibull + rayleigh": Case(
        (("weibull_rate", {"shape": 1.75, "rate": 1.25}), ("rayleigh", {"sigma": 0.65}))
    ),
    "shared shape": alike("weibull", "shape scale", [1.5, 1.0], [1.5, 1.5], shared=True),
    "three weibulls": alike("weibull", "shape scale", [0.8, 2.5], [1.5, 1.5], [3.0, 1.2]),
}
DESIGNS = {
    "ordinary": {"n": 100, "censoring": cr.TypeII(censored=0.2), "masking": 0.1},
    "small": {"n": 15, "censoring": cr.TypeII(censored=0.2), "masking": 0.1},
    "80% censored": {"n": 100, "censoring": cr.TypeII(censored=0.8), "masking": 0.2},
    "70% masked": {"n": 30, "censoring": None, "masking": 0.7},
}


def simulate(case, design, sets, seed=0):
    return cr.simulate(case.model, case.truth, replicates=sets, seed=seed, **design)


def fit_quietly(batch, model, **options):
    with warnings.catch_warnings(action="ignore", category=cr.FitWarning):
        return cr.fit_many(batch, model, **options)


def fit_counting_ascents(batch, model):
    """A start that is computed and not climbed from is not counted."""
    with mock.patch.object(Problem, "ascend", autospec=True, side_effect=Problem.ascend) as spy:
        fits = fit_quietly(batch, model)
    calls = [call.args for call in spy.call_args_list]
    return fits, sum(
        len(active) for _, _, active, *settings in calls if not settings or settings[0].max_steps
    )


def references(case, batch):
    for time, cause in zip(batch.time, batch.cause, strict=True):
        # Units censored together become one row, which is quicker.
        rows = Counter(zip(time, cause, strict=True))
        count = np.array(list(rows.values()), float)
        yield scipy_reference.Reference(
            case.families, *zip(*rows, strict=True), count=count, shared=case.shared
        )


def remembered(cache, label, batch, compute):
    """SciPy's results last as long as the data and the judges' code stay the same."""
    if not cache:
        return compute()
    source = b"".join(
        Path(own.__file__).read_bytes() for own in (scipy_reference, catalogue, catalogue_judge)
    )
    key = repr((label, RANDOM_STARTS, batch.time.astype("float32").tolist(), batch.cause.tolist())).encode()
    stored = Path(cache) / f"{hashlib.sha256(source + key).hexdigest()[:24]}.npy"
    if not stored.exists():
        stored.parent.mkdir(parents=True, exist_ok=True)
        np.save(stored, compute())
    return np.load(stored)


def scipy_maxima(case, batch):
    """The height of SciPy's best interior maximum in each set, or -inf."""
    heights = np.full(len(batch), -np.inf)
    for index, reference in enumerate(references(case, batch)):
        truth = reference.pack([list(values.values()) for values in case.truth.values()])
        starts = [truth, *reference.random_starts(RANDOM_STARTS, np.random.default_rng(index))]
        if peak := reference.best_peak(starts):
            heights[index] = peak.loglik
    return heights


def compare(case, batch, cache=None):
    """For each of `COLUMNS`, which sets count, and then the number of ascents made."""
    fits, ascents = fit_counting_ascents(batch, case.model)
    best = remembered(cache, case, batch, partial(scipy_maxima, case, batch))
    loglik, converged = fits.loglik, fits.converged
    confirmed = converged & (np.abs(loglik - best) <= TOLERANCE)
    for index, reference in enumerate(references(case, batch)):
        if converged[index]:
            with np.errstate(divide="ignore"):
                x = reference.pack([[v[index] for v in fits.params[cause].values()] for cause in case.truth])
            peak = (
                scipy_reference.Peak(x, reference.loglik(x)) if confirmed[index] else reference.peak_near(x)
            )
            confirmed[index] = peak is not None and abs(peak.loglik - loglik[index]) <= TOLERANCE
    interior, below = np.isfinite(best) | confirmed, converged & (loglik < best - TOLERANCE)
    # A maximum on the boundary may be higher than the best interior one.
    higher_on_boundary = (fits.status == "boundary") & (loglik >= best - TOLERANCE)
    return {
        "sets": np.ones(len(batch), bool),
        "interior": interior,
        "solved": interior & ((converged & ~below) | higher_on_boundary),
        "below": below,
        "above": confirmed & (loglik > best + TOLERANCE),
        "unconfirmed": converged & ~confirmed,
    }, ascents


def float32_errors(case, batch):
    """Changed statuses, the largest shift of an estimate in standard errors, and of a standard error."""
    double, single = (fit_quietly(batch, case.model, precision=own) for own in ("float64", "float32"))
    both, shifts, ratios = double.converged & single.converged, [], []
    for cause, values in double.params.items():
        for name, value in values.items():
            error = double.se[cause][name][both]
            shifts.append(np.abs(single.params[cause][name][both] - value[both]) / error)
            ratios.append(np.abs(single.se[cause][name][both] / error - 1))
    return int((double.status != single.status).sum()), np.max(shifts), np.max(ratios)


def run_catalogue(sets, cache=None, families=None):
    columns, totals = catalogue_judge.COLUMNS, Counter()
    print(f"{'family':34}{'times':11}{'design':15}" + "".join(f" {name:>8}" for name in columns))
    for name, unit, design in catalogue_judge.cases():
        if families and name not in families:
            continue
        batch = catalogue_judge.simulate(name, unit, design, sets)
        best = remembered(cache, name + unit, batch, partial(catalogue_judge.scipy_maxima, name, unit, batch))
        flags, _ = catalogue_judge.compare(name, unit, batch, best)
        counts = {column: int(flags[column].sum()) for column in columns}
        totals.update(counts)
        cells = "".join(f" {count:{max(8, len(column))}}" for column, count in counts.items())
        print(f"{name:34}{unit:11}{design:15}{cells}", flush=True)
    print(", ".join(f"{column}: {totals[column]}" for column in columns))
    return (
        totals["wrong"] == totals["false_no_maximum"] == 0 and totals["solved"] >= 0.995 * totals["interior"]
    )


def run_built_in(sets, cache=None):
    print(f"{'model':20}{'design':14}" + "".join(f"{name:>12}" for name in (*COLUMNS, "ascents")))
    totals = Counter()
    for name, case in CASES.items():
        for label, design in DESIGNS.items():
            flags, ascents = compare(case, simulate(case, design, sets), cache)
            counts = {column: int(flags[column].sum()) for column in COLUMNS}
            totals.update(counts)
            cells = "".join(f"{count:12}" for count in counts.values())
            print(f"{name:20}{label:14}{cells}{ascents / sets:12.1f}", flush=True)
    print(f"{'all':34}" + "".join(f"{totals[column]:12}" for column in COLUMNS))
    share = totals["solved"] / totals["interior"]
    print(
        f"Solved {share:.2%} of the sets with an interior maximum; {totals['below']} converged below SciPy."
    )

    print("\nfloat32 against float64: the largest differences in 1,000 ordinary sets")
    print(f"{'family':20}{'statuses':>10}{'estimate, in SEs':>20}{'SE, relative':>16}")
    for name, case in FAMILY_CASES.items():
        changed, shift, ratio = float32_errors(case, simulate(case, DESIGNS["ordinary"], 1000))
        print(f"{name:20}{changed:10}{shift:20.1e}{ratio:16.1e}", flush=True)
    return totals["below"] == 0 and share >= 0.999


def main():
    parser = argparse.ArgumentParser(description="Compare jaxcr's maxima with SciPy's.")
    parser.add_argument("--sets", type=int, default=100, help="sets for each model and design")
    parser.add_argument("--cache", help="a folder that keeps SciPy's results between runs")
    parser.add_argument("--only", choices=["built-in", "catalogue"])
    parser.add_argument("--families", nargs="+", help="those of the catalogue to run")
    options = parser.parse_args()
    cr.use_cores()
    passed = options.only == "catalogue" or run_built_in(options.sets, options.cache)
    if options.only != "built-in":
        passed &= run_catalogue(options.sets, options.cache, options.families)
    return int(not passed)


if __name__ == "__main__":
    sys.exit(main())
