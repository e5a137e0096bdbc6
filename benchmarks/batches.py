"""Warm batches, standard errors included. Each benchmark first checks that the baseline finds the same estimates."""

import sys
from functools import partial

import jax
import numpy as np
import workloads
from baselines import scipy_loop, yardstick, yardstick_library
from timing import Result, alternate, duration, rate
from workloads import CENSORING, SETS, WEIBULL_RAYLEIGH, weibull_rayleigh

import jaxcr as cr

MODEL = cr.Model(WEIBULL_RAYLEIGH)
LOOPED, REPLICATES = 12, 100_000


def fitting(batch, model=MODEL, **options):
    return lambda: cr.fit_many(batch, model, **options).se


def against_c(_):
    if yardstick_library() is None:
        print("Skipped the C yardstick, which needs gcc and glibc's libmvec.", file=sys.stderr)
        return
    for n in (25, 50, 100):
        found = []
        for setting in range(len(workloads.SETTINGS)):
            batch = weibull_rayleigh(n, setting)
            fits, in_c = cr.fit_many(batch, MODEL), yardstick(batch)
            # The yardstick has no safeguards, and diverges on up to a quarter of the small samples.
            assert np.isclose(fits.params["1"]["shape"], in_c(), rtol=1e-5).mean() > 0.7
            found.append(alternate(fitting(batch), in_c, rounds=11))
        yield median_setting(f"`fit_many`, n = {n}", SETS, found)


def median_setting(work, sets, times):
    ours, theirs = np.median(times, axis=0)
    ratios = [theirs / ours for ours, theirs in times]
    work += f" (settings from {min(ratios):.2f} to {max(ratios):.2f})"
    return Result(work, rate(sets, ours), f"C: {rate(sets, theirs)}", np.median(ratios))


def studies(_):
    """Warm, and whole: simulating, fitting and the tables. The yardstick only fits."""
    found, design = [], {"n": 50, "replicates": REPLICATES, "censoring": CENSORING, "masking": 0.1}
    for setting in range(len(workloads.SETTINGS)) if yardstick_library() else ():
        study = partial(cr.study, MODEL, workloads.truth_of(setting), **design)
        in_c = yardstick(weibull_rayleigh(50, setting, REPLICATES))
        found.append(alternate(partial(study, targets={}), study, in_c, rounds=3))
    for column, work in enumerate(
        ["A study of the parameters", "The default study, with risks"] * bool(found)
    ):
        yield median_setting(f"{work}, n = 50", REPLICATES, np.array(found)[:, [column, 2]])


def own_family(_):
    weibull = cr.Family(
        "w", params=["shape", "rate"], cumulative_hazard=lambda t, shape, rate: rate * t**shape
    )
    rayleigh = cr.Family("r", params=["sigma"], cumulative_hazard=lambda t, sigma: t**2 / (2 * sigma**2))
    batch, own = weibull_rayleigh(), cr.Model({"1": weibull, "2": rayleigh})
    assert np.allclose(cr.fit_many(batch, own).loglik, cr.fit_many(batch, MODEL).loglik, rtol=0, atol=1e-7)
    ours, built_in, single = alternate(
        fitting(batch, own), fitting(batch), fitting(batch, precision="float32")
    )
    baseline = f"built in: {rate(SETS, built_in)}"
    yield Result("The same, n = 100, through `Family`", rate(SETS, ours), baseline, built_in / ours)
    yield Result("The same, n = 100, in float32", rate(SETS, single), baseline, built_in / single)


def against_scipy(_):
    cases = {"Weibull + Rayleigh, n = 100": (WEIBULL_RAYLEIGH, workloads.truth_of(0), 0.1)}
    for name, values in workloads.FAMILIES.items():
        cases[f"`{name}` + exponential"] = (
            {"1": name, "2": "exponential"},
            {"1": values, "2": {"rate": 0.6}},
            0.1,
        )
    three = workloads.TWO_WEIBULLS | {"3": {"shape": 0.8, "scale": 2.0}}
    masking = cr.Masking(0.05, sets={"1|2": 0.1, "2|3": 0.1})
    cases["Three Weibulls, candidate sets"] = (dict.fromkeys(three, "weibull"), three, masking)
    for work, (families, truth, masking) in cases.items():
        model = cr.Model(families)
        batch = cr.simulate(model, truth, n=100, replicates=4096, censoring=CENSORING, masking=masking)
        loop = scipy_loop(families, batch[:LOOPED])
        assert np.nanmedian(np.abs(cr.fit_many(batch, model).loglik[:LOOPED] - loop())) < 1e-6
        ours, theirs = alternate(fitting(batch, model), loop, rounds=3)
        ratio = theirs / LOOPED / (ours / len(batch))
        yield Result(work, rate(len(batch), ours), f"SciPy: {rate(LOOPED, theirs)}", ratio)


class UniformCensoring(cr.Censoring):
    def censor(self, key, times):
        return jax.random.uniform(key, times.shape, maxval=3.0)


def simulating(_):
    schemes = {
        "Type-II": CENSORING,
        "progressive hybrid": cr.ProgressiveHybrid("even", censored=0.2, time=1.0),
        "adaptive progressive": cr.AdaptiveProgressive("even", censored=0.2, time=0.5),
        "random": cr.RandomCensoring("exponential", {"rate": 0.4}),
        "a user's": UniformCensoring(),
    }
    for name, scheme in schemes.items():
        batch = weibull_rayleigh(censoring=scheme)
        ours, theirs = alternate(lambda scheme=scheme: weibull_rayleigh(censoring=scheme), fitting(batch))
        baseline = f"fitting: {duration(theirs)}"
        yield Result(f"Simulating, {name} censoring", duration(ours), baseline, theirs / ours)


def bootstrap(_):
    data, target = cr.datasets.appliances(), cr.parameter("mode9", "shape")
    loop = scipy_loop(dict.fromkeys(data.causes, "weibull"), [data] * 50)
    assert abs(loop()[0] - cr.fit(data, "weibull").loglik) < 1e-6
    ours, theirs = alternate(
        lambda: cr.fit(data, "weibull").interval(target, method="boot-t", resamples=10_000), loop, rounds=5
    )
    work = "`boot-t` from 10,000 resamples of the appliances"
    yield Result(work, duration(ours), f"50 SciPy fits: {duration(theirs)}", theirs / ours)
