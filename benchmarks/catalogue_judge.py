"""SciPy's verdict on jaxcr's fits of the families in catalogue.py."""

import itertools
import warnings
from collections import Counter

import numpy as np
from catalogue import CATALOGUE, family
from scipy import optimize
from scipy_reference import Peak, Reference

import jaxcr as cr

TOLERANCE = 1e-6
UNITS = {"near 1": 1.0, "thousands": 3000.0}
DESIGNS = ("two causes", "another family")
COLUMNS = ("sets", "interior", "solved", "wrong", "false_no_maximum", "above", "unconfirmed")
CLOUD, CLIMBS = 600, 8
INWARDS = 9.0  # a parameter is a little way from its end at this distance from a typical value, in logs


def cases():
    for name, unit, design in itertools.product(CATALOGUE, UNITS, DESIGNS):
        if unit == "near 1" or CATALOGUE[name].thousands:
            yield name, unit, design


def truths(name, unit):
    entry = CATALOGUE[name]
    return entry.near_one if unit == "near 1" else entry.thousands


def simulate(name, unit, design, sets, seed=0):
    """Two causes of the family, censored and masked; or Weibull and lognormal lives, some with an early failure."""
    if design == "two causes":
        truth = {
            c: dict(zip(CATALOGUE[name].params, v, strict=True))
            for c, v in zip("ab", truths(name, unit), strict=True)
        }
        endless = CATALOGUE[name].options.get("defective")
        censoring = cr.TypeI(2 * UNITS[unit]) if endless else cr.TypeII(censored=0.2)
        return cr.simulate(
            family(name), truth, n=60, replicates=sets, censoring=censoring, masking=0.2, seed=seed
        )
    times = []
    for index in range(sets):
        rng = np.random.default_rng([seed, index])
        time = [rng.weibull(0.8, 40), rng.weibull(3, 40), rng.lognormal(0, 0.7, 40)][index % 3]
        time[0] *= 1e-3 if index % 4 == 0 else 1
        times.append(time / (1 + time) if CATALOGUE[name].thousands is None else time * UNITS[unit])
    return cr.Batch(times, np.full(np.shape(times), "a"))


class Judge(Reference):
    """A real parameter's coordinate is its value in the data's unit. `held` thresholds are no coordinates."""

    box = 200.0

    def __init__(self, name, unit, time, cause, held=None):
        self.entry_, self.unit, self.given = CATALOGUE[name], UNITS[unit], (name, unit, time, cause)
        causes = "ab" if set(cause) != {"a"} else "a"
        rows = Counter(zip(time, cause, strict=True))
        self.time, labels = (np.array(own) for own in zip(*rows, strict=True))
        self.count, self.entry = np.array(list(rows.values()), float), None
        self.candidate = np.array([(labels == own) | (labels == "?") for own in causes])
        self.failed = self.candidate.any(axis=0)
        self.held = held or [None] * len(causes)
        fresh = itertools.count()
        self.positions = [
            [next(fresh) for _ in self.entry_.params[: -1 if own is not None else None]] for own in self.held
        ]
        self.size = next(fresh)

    def hazards(self, cause, time, logs):
        entry, held = self.entry_, self.held[cause]
        if np.abs(logs).max() > 600:  # a rate beside a very large shape
            logs = np.array(logs, np.longdouble)
        values = [
            u * self.unit ** entry.real[p] if p in entry.real else np.exp(u)
            for p, u in zip(entry.params, logs, strict=False)
        ]
        log_density, log_survival = entry.by_hand(time, *values, *[held] * (held is not None))
        # Past this, the difference of the two has lost its digits.
        return np.where(log_survival > -1e8, log_density - log_survival, np.nan), -log_survival

    def pack(self, values):
        entry, x = self.entry_, np.empty(self.size)
        with np.errstate(all="ignore"):
            for positions, own in zip(self.positions, values, strict=False):
                x[positions] = [
                    v / self.unit ** entry.real[p] if p in entry.real else np.log(v)
                    for p, v, _ in zip(entry.params, own, positions, strict=False)
                ]
        return x

    def first_failures(self, cause):
        """The failures that could be this cause's first."""
        sure = self.time[self.candidate[cause] & (self.candidate.sum(axis=0) == 1)].min(initial=np.inf)
        return np.sort(self.time[self.candidate[cause] & (self.time <= sure)])

    def best(self, truth, rng):
        """The best interior maximum, or the best with thresholds on their boundary."""
        causes = range(len(self.held))
        options = {None: lambda _: [None], "jump": self.first_failures, "smooth": lambda _: [None, 0.0]}
        peaks = []
        for held in itertools.product(*map(options[self.entry_.threshold], causes)):
            judge = Judge(*self.given, list(held))
            peak = judge.best_peak(judge.starts(truth, rng))
            peaks += [peak] if peak and judge.falls_inwards(peak) else []
        return max((peak.loglik for peak in peaks), default=-np.inf)

    def falls_inwards(self, peak):
        for cause in np.flatnonzero([own == 0 for own in self.held]):
            held = [1e-6 * self.time.min() if index == cause else own for index, own in enumerate(self.held)]
            if Judge(*self.given, held).loglik(peak.x) > peak.loglik + 1e-10:
                return False
        return True

    def starts(self, truth, rng):
        """The truth, and the best few of a cloud around it, for each of several spreads."""
        centre = self.pack(truth)
        found = [centre]
        for spread in (0.5, 1.5, 4.0, 10.0):
            cloud = centre + spread * rng.normal(size=(CLOUD, self.size)) * rng.random((CLOUD, self.size))
            for cause, positions in enumerate(self.positions):
                if self.entry_.threshold and self.held[cause] is None:
                    cloud[:, positions[-1]] = np.log(
                        rng.choice(self.first_failures(cause), CLOUD) * rng.random(CLOUD) ** 0.3
                    )
            found += list(cloud[np.argsort(-self.loglik(cloud))[: CLIMBS // 4]])
        return [own for own in found if np.isfinite(self.loglik(own))][
            : 2 if self.entry_.threshold == "jump" else None
        ]


def scipy_maxima(name, unit, batch):
    pairs = enumerate(zip(batch.time, batch.cause, strict=True))
    with np.errstate(all="ignore"):
        return np.array(
            [Judge(name, unit, *own).best(truths(name, unit), np.random.default_rng(i)) for i, own in pairs]
        )


def is_boundary_maximum(judge, x, sides, typical):
    """Whether SciPy gains nothing over the other coordinates, nor by moving one at an end a little way inwards."""
    free, top = sides == 0, judge.loglik(x)

    def loss(own):
        point = x.copy()
        point[free] = own
        return -float(np.nan_to_num(judge.loglik(point), nan=-1e300, neginf=-1e300))

    with np.errstate(all="ignore"):
        values = [-optimize.minimize(loss, x[free], method="Nelder-Mead").fun] if free.any() else []
        for slot in np.flatnonzero(sides):
            values.append(judge.loglik(np.where(np.arange(len(x)) == slot, typical + INWARDS * sides, x)))
    return bool(np.nanmax(values) <= top + TOLERANCE)


def compare(name, unit, batch, best):
    """For each of `COLUMNS`, which sets count, given the heights of SciPy's maxima. And the fits."""
    with warnings.catch_warnings(action="ignore", category=cr.FitWarning):
        fits = cr.fit_many(batch, family(name))
    stands, loglik = np.isin(fits.status, ["converged", "boundary"]), fits.loglik
    agrees, confirmed = np.zeros((2, len(batch)), bool)
    for index in np.flatnonzero(stands):
        values = [[own[index] for own in by_name.values()] for by_name in fits.params.values()]
        errors = [list(by_name.values())[-1][index] for by_name in fits.se.values()]
        held = [
            own[-1] if CATALOGUE[name].threshold and np.isnan(error) else None
            for own, error in zip(values, errors, strict=True)
        ]
        judge = Judge(name, unit, batch.time[index], batch.cause[index], held)
        x = judge.pack(values)
        # A value that underflows, is at an end of its range, or has dropped out: jaxcr holds a finite coordinate.
        if not np.isfinite(x).all():
            x = np.where(np.isfinite(x), x, fits._solution.x[index])
        agrees[index] = abs(judge.loglik(x) - loglik[index]) <= TOLERANCE
        if fits.status[index] == "boundary" and not CATALOGUE[name].threshold:
            confirmed[index] = is_boundary_maximum(
                judge, x, fits._solution.at_range_end[index], judge.pack(truths(name, unit))
            )
            continue
        with np.errstate(all="ignore"):
            peak = (
                Peak(x, best[index]) if abs(best[index] - loglik[index]) <= TOLERANCE else judge.peak_near(x)
            )
        confirmed[index] = peak is not None and abs(peak.loglik - loglik[index]) <= TOLERANCE
    interior, wrong = np.isfinite(best) | confirmed, stands & (~agrees | (loglik < best - TOLERANCE))
    return {
        "sets": np.ones(len(batch), bool),
        "interior": interior,
        "solved": interior & stands & ~wrong,
        "wrong": wrong,
        "false_no_maximum": interior & (fits.status == "no_maximum"),
        "above": confirmed & (loglik > best + TOLERANCE),
        "unconfirmed": stands & ~confirmed,
    }, fits
