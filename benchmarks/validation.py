"""Are fits right beyond the plain model? Check them on simulated life tests.

    python benchmarks/validation.py [--sets 500] [--replicates 5000] [--only KIND ...]

At each of two sizes, SciPy climbs an independent likelihood from the truth and from a random start. The columns:

    converged    sets that jaxcr reports as converged
    below        those of them with an interior maximum of SciPy's that is more than 1e-6 higher
    unconfirmed  those of them where SciPy gets another height, or finds no maximum at an estimate far from the truth
    missed       other sets, in which SciPy finds an interior maximum above any estimate that stands

Then come the least and greatest coverage of the parameters' 95% Wald intervals at n = 300, and that of the B10 life's.
"""

import argparse
import sys
from collections import Counter
from dataclasses import replace
from operator import itemgetter
from typing import NamedTuple

import jax
import numpy as np
from extended_reference import ExtendedReference, Law
from reliability import TOLERANCE, fit_quietly
from scipy_reference import Peak

import jaxcr as cr

COVERAGE_SIZE = 300
# An estimate this far from the truth in some coordinate may be on a ridge, so SciPy probes around it.
FAR = 1.0
COLUMNS = ("sets", "converged", "below", "unconfirmed", "missed")
STEP, USE = 0.6, {"z": -1.5, "w": 0.0}
WEIBULLS = {"a": {"shape": 1.2, "scale": 1.5}, "b": {"shape": 2.5, "scale": 1.2}}
LOGNORMALS = {"a": {"median": 1.2, "sigma": 1.0}, "b": {"median": 1.0, "sigma": 0.5}}
PERIODIC = cr.Inspection([0.3, 0.6, 0.9, 1.2, 1.5], withdraw=[0.1] * 4)
UNEQUAL = cr.Masking({"a": 0.5, "b": 0.2})


class Kind(NamedTuple):
    truth: dict
    options: dict  # of the model
    censoring: cr.Censoring | None = cr.TypeI(1.5)
    family: str | dict = "weibull"
    sizes: tuple = (24, 90)
    masking: float | cr.Masking = 0.2
    until: float | None = None

    @property
    def model(self):
        return cr.Model(self.family, **self.options)

    @property
    def terms(self):
        return sorted({name.partition(":")[2] for name in self.truth["a"]} - {""})

    @property
    def law(self):
        options = {"shared": self.options.get("shared", ()), "step": STEP if "stress" in self.terms else None}
        if isinstance(copula := self.options.get("dependence"), cr.Copula):
            options |= {"copula": copula.family, "tau": copula.tau}
        if masking := self.options.get("masking"):
            options["chances"] = masking if masking == "estimated" else masking.share
        families = self.family if isinstance(self.family, dict) else dict.fromkeys(self.truth, self.family)
        return Law(families, self.truth, **options)

    @property
    def true_point(self):
        return self.law.pack(self.truth | {"masking": {"?": getattr(self.masking, "share", None)}})

    def simulate(self, n, sets, seed=0):
        columns = {
            "z": np.resize([-1.0, 0.0, 1.0], n),
            "w": np.resize([0.0, 1.0], n),
            "stress": cr.Steps(at=[STEP], values=[0, 1]),
        }
        design = {
            "censoring": self.censoring,
            "covariates": {name: columns[name] for name in self.terms} or None,
            "masking": self.masking,
            "until": self.until,
        }
        return cr.simulate(self.model, self.truth, n=n, replicates=sets, seed=seed, **design)


def sloped(lives, slopes):
    """With each coefficient's values for the causes in turn."""
    return {
        cause: own | {name: values[index] for name, values in slopes.items()}
        for index, (cause, own) in enumerate(lives.items())
    }


def joined(copula, tau):
    return Kind(WEIBULLS, {"dependence": cr.Copula(copula, tau=tau)})


KINDS = {
    "periodic": Kind(WEIBULLS, {}, PERIODIC),
    "one-shot": Kind(WEIBULLS, {}, cr.Inspection([0.3, 0.7, 1.2], once=True), sizes=(60, 150)),
    "life": Kind(
        sloped(LOGNORMALS, {"life:z": (-0.5, -0.2), "life:w": (0.3, 0.0)}),
        {"life": "z + w"},
        family="lognormal",
    ),
    "hazard": Kind(sloped(WEIBULLS, {"hazard:z": (0.6, 0.2), "hazard:w": (-0.4, 0.3)}), {"hazard": "z + w"}),
    "effects": Kind(
        sloped(WEIBULLS, {"life:z": (-0.4, -0.2), "shape:z": (0.2, -0.1)}),
        {"life": "z", "effects": {"shape": "z"}},
    ),
    "life-steps": Kind(sloped(WEIBULLS, {"life:stress": (-0.7, -0.4)}), {"life": "stress"}),
    "hazard-steps": Kind(sloped(WEIBULLS, {"hazard:stress": (0.7, 0.4)}), {"hazard": "stress"}),
    "periodic-life": Kind(sloped(WEIBULLS, {"life:z": (-0.5, -0.2)}), {"life": "z"}, PERIODIC),
    "clayton": joined("clayton", 0.5),
    "gumbel": joined("gumbel", 0.5),
    "frank": joined("frank", 0.5),
    "shock": Kind(
        {cause: {"shape": 1.5, "rate": rate} for cause, rate in {"a": 0.6, "b": 0.4, "a&b": 0.3}.items()},
        {"shared": ["shape"], "dependence": cr.CommonShock()},
        family="weibull_rate",
    ),
    "truncated": Kind(WEIBULLS, {}, None, until=1.8),
    "truncated-periodic": Kind(WEIBULLS, {}, cr.Inspection([0.3, 0.6, 0.9, 1.2, 1.5, 1.8]), until=1.8),
    "known-masking": Kind(WEIBULLS, {"masking": UNEQUAL}, masking=UNEQUAL),
    "second-stage": Kind(WEIBULLS, {"masking": "estimated"}, masking=replace(UNEQUAL, resolved=0.4)),
    "limited": Kind(
        {"a": {"shape": 1.5, "scale": 0.3, "share": 0.3}, "b": WEIBULLS["b"]},
        {},
        family={"a": "limited_weibull", "b": "weibull"},
    ),
}


def references(kind, batch):
    law, time, cause, count, after = kind.law, batch.time, batch.cause, batch.count, batch.after
    columns = {} if law.step else batch.covariates
    reported = batch.reported
    for i in range(len(batch)):
        own = {name: column[i] for name, column in columns.items()}
        yield ExtendedReference(
            law,
            time[i],
            cause[i],
            count[i],
            None if after is None else after[i],
            own,
            until=kind.until,
            reported=None if reported is None else reported[i],
        )


def compare(kind, batch):
    """For each of `COLUMNS`, which sets count; and the statuses."""
    fits, law = fit_quietly(batch, kind.model), kind.law
    params, loglik, status, truth = (
        fits.params | {"masking": fits.masking},
        fits.loglik,
        fits.status,
        kind.true_point,
    )
    converged, stands = status == "converged", np.isin(status, ["converged", "absent_cause", "boundary"])
    higher, confirmed = np.zeros((2, len(batch)), bool)
    for i, reference in enumerate(references(kind, batch)):
        starts = [truth, truth + np.random.default_rng(i).normal(0, 0.7, law.size)]
        higher[i] = bool(reference.best_peak(starts, above=loglik[i] + TOLERANCE if stands[i] else -np.inf))
        if converged[i]:
            x = law.pack(jax.tree.map(itemgetter(i), params))
            peak = reference.peak_near(x) if np.abs(x - truth).max() > FAR else Peak(x, reference.loglik(x))
            confirmed[i] = peak is not None and abs(peak.loglik - loglik[i]) <= TOLERANCE
    flags = (
        np.ones(len(batch), bool),
        converged,
        converged & higher,
        converged & ~confirmed,
        ~converged & higher,
    )
    return dict(zip(COLUMNS, flags, strict=True)), status


def coverage(kind, replicates):
    """By parameter, and last for the system's B10 life. A set without an interval counts as a miss."""
    fits, law = fit_quietly(kind.simulate(COVERAGE_SIZE, replicates, seed=1), kind.model), kind.law
    targets = [(cr.parameter(c, name), value) for c, own in kind.truth.items() for name, value in own.items()]
    if kind.options.get("masking") == "estimated":
        targets += [(cr.masking_chance(cause, "?"), chance) for cause, chance in kind.masking.share.items()]
    # The B10 life comes before the step.
    given = {name: USE.get(name, 0.0) for name in kind.terms}
    targets.append((cr.quantile(0.1, given=given or None), law.quantile(kind.true_point, 0.1, given)))
    intervals = [(fits.interval(target, method="wald"), value) for target, value in targets]
    return [np.mean((own.lower <= value) & (value <= own.upper)) for own, value in intervals]


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--sets", type=int, default=500, help="compared with SciPy, of each kind and size")
    parser.add_argument("--replicates", type=int, default=5000, help="for coverage, of each kind")
    parser.add_argument("--sizes", type=int, nargs="+", help="in place of each kind's own two")
    parser.add_argument("--only", nargs="+", choices=KINDS, default=list(KINDS))
    options, passed = parser.parse_args(), True
    cr.use_cores()
    for name in options.only:
        for n in options.sizes or KINDS[name].sizes if options.sets else ():
            flags, status = compare(KINDS[name], KINDS[name].simulate(n, options.sets))
            counts = [f"{flags[column].sum()} {column}" for column in COLUMNS]
            others = dict(Counter(status[status != "converged"].tolist()))
            print(f"{name}, n = {n}: {', '.join(counts)}; {others}", flush=True)
            for column in COLUMNS[2:]:
                if flags[column].any():
                    print(f"    {column}: sets {np.flatnonzero(flags[column]).tolist()}")
            passed &= not flags["below"].any()
        if options.replicates:
            *shares, life = coverage(KINDS[name], options.replicates)
            print(f"{name}, coverage: {min(shares):.2%} to {max(shares):.2%}, B10 {life:.2%}", flush=True)
            passed &= all(0.935 <= share <= 0.965 for share in (*shares, life))
    return int(not passed)


if __name__ == "__main__":
    sys.exit(main())
