"""The likelihood in NumPy, sharing no code with jaxcr: with inspections, covariates, stress steps, copulas, right
truncation and masking that depends on the cause.

It is climbed by the fitter of scipy_reference.py. A point holds the logs of the families' parameters, and the
coefficients as they are. Parameters are named as in a fit, such as "life:z", where z is a numeric covariate.
A share and a chance of masking are held as log odds.
"""

import copy
from collections import Counter
from functools import cache

import numpy as np
from scipy import integrate, optimize, special
from scipy_reference import FAMILIES, Reference

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
# How far below an inspection, in log time, the panels of an interval from 0 end.
_DEPTHS = np.array([0, 0.06, 0.2, 0.5, 1.1, 2.5, 6, 14, 35, 90, 240, 600])


def limited_weibull(t, shape, scale, odds):
    share, z = odds / (1 + odds), (t / scale) ** shape
    cumulative = -np.log1p(share * np.expm1(-z))
    return np.log(share * shape / t) + shape * np.log(t / scale) - z + cumulative, cumulative


HAZARDS = {name: hazards for name, (hazards, _) in FAMILIES.items()} | {"limited_weibull": limited_weibull}


# From the causes' H (causes, ...), each gives log S, and the log of each cause's density over its own hazard.
def independent(cumulative, _):
    log_survival = -cumulative.sum(axis=0)
    return log_survival, log_survival


def clayton(cumulative, tau):
    theta = 2 * tau / (1 - tau)
    top = theta * cumulative.max(axis=0)
    log_sum = top + np.log(
        np.exp(theta * cumulative - top).sum(axis=0) - (len(cumulative) - 1) * np.exp(-top)
    )
    return -log_sum / theta, theta * cumulative - (1 + 1 / theta) * log_sum


def gumbel(cumulative, tau):
    theta, logs = 1 / (1 - tau), np.log(np.maximum(cumulative, 1e-300))
    log_system = np.logaddexp.reduce(theta * logs) / theta
    return -np.exp(log_system), (theta - 1) * (logs - log_system) - np.exp(log_system)


def frank(cumulative, tau):
    theta, survival = frank_theta(tau), np.exp(-cumulative)
    product = np.expm1(-theta) * (np.expm1(-theta * survival) / np.expm1(-theta)).prod(axis=0)
    slope = -product / (1 + product) / np.expm1(theta * survival)
    return np.log(-np.log1p(product) / theta), np.log(slope) - cumulative


@cache
def frank_theta(tau):
    def tau_of(theta):
        return 1 - 4 / theta * (1 - integrate.quad(lambda u: u / np.expm1(u), 0, theta)[0] / theta)

    return np.sign(tau) * optimize.brentq(lambda theta: tau_of(theta) - abs(tau), 1e-3, 200, xtol=1e-14)


COPULAS = {own.__name__: own for own in (independent, clayton, gumbel, frank)}


class Law:
    """The joint law of the lives, with parameters named as in `truth`. `step` is the time at which the covariate
    "stress" goes from 0 to 1. `chances` are each cause's known chance of being masked, or "estimated"."""

    def __init__(
        self, families, truth, *, shared=(), copula="independent", tau=None, step=None, chances=None
    ):
        self.families, self.copula, self.tau, self.step = families, COPULAS[copula], tau, step
        slots = {}
        self.positions = {
            cause: {name: slots.setdefault((name, name in shared or cause), len(slots)) for name in own}
            for cause, own in truth.items()
        }
        self.chances = chances
        self.size = len(slots) + (len(truth) if chances == "estimated" else 0)

    def pack(self, params):
        x = np.empty(self.size)
        for cause, positions in self.positions.items():
            for name, position in positions.items():
                value = params[cause][name]
                x[position] = (
                    value if ":" in name else special.logit(value) if name == "share" else np.log(value)
                )
        if self.chances == "estimated":
            x[-len(self.positions) :] = [
                special.logit(params["masking"]["?"][cause]) for cause in self.positions
            ]
        return x

    def log_report_chances(self, x, masked):
        """(causes, ..., rows): for a failure of each cause, the log chance of being reported as it was."""
        if self.chances == "estimated":
            chances = special.expit(np.moveaxis(x[..., -len(self.positions) :], -1, 0))[..., None]
        else:
            chances = np.reshape([self.chances[cause] for cause in self.positions], (-1, *[1] * x.ndim))
        return np.log(np.where(masked, chances, 1 - chances))

    def hazards(self, cause, x, time, covariates):
        """One cause's log hazard and cumulative hazard, as (..., times)."""
        sums = {"life": 0.0, "hazard": 0.0}
        for name, position in self.positions[cause].items():
            role, _, term = name.partition(":")
            factor = covariates[term] if term and self.step is None else 1.0
            sums[role] = sums.get(role, 0.0) + x[..., position, None] * factor
        life, hazard, *logs = sums.values()
        family, values = HAZARDS[self.families[cause]], [np.exp(own) for own in logs]
        if self.step is None:
            log_hazard, cumulative = family(time * np.exp(-life), *values)
            return log_hazard - life + hazard, cumulative * np.exp(hazard)
        before = np.minimum(time, self.step)
        log_hazard, cumulative = family(before + (time - before) * np.exp(-life), *values)
        reached = family(before, *values)[1]
        log_hazard = log_hazard + (time > self.step) * (hazard - life)
        return log_hazard, reached + (cumulative - reached) * np.exp(hazard)

    def at(self, x, time, covariates):
        """The system's log survival, and each cause's log density."""
        log_hazards, cumulative = np.stack(
            [self.hazards(own, x, time, covariates) for own in self.positions], 1
        )
        log_survival, log_factors = self.copula(cumulative, self.tau)
        return log_survival, log_hazards + log_factors

    def quantile(self, x, share, covariates):
        def excess(time):
            return self.at(x, np.array([time]), covariates)[0][0] - np.log1p(-share)

        return optimize.brentq(excess, 1e-6, 10.0, xtol=1e-13)


class ExtendedReference(Reference):
    """One data set, whose failures are all exact or all found at inspections."""

    splits = 1  # of each panel

    def __init__(self, law, time, cause, count, after, covariates, *, until=None, reported=None):
        self.law, self.size, self.until = law, law.size, until
        after = np.full(len(time), -1.0) if after is None else np.nan_to_num(after, nan=-1.0)
        rows = Counter()
        masked = np.asarray(cause if reported is None else reported) == "?"
        for units, *row in zip(count, cause, masked, time, after, *covariates.values(), strict=True):
            rows[*row] += units
        cause, self.masked, self.time, self.after, *columns = map(np.array, zip(*+rows, strict=True))
        self.count = np.array(list((+rows).values()), float)
        self.covariates = dict(zip(covariates, columns, strict=True))
        self.candidate = np.array([(cause == "?") | (cause == own) for own in law.positions])
        self.failed, self.inspected = self.candidate.any(axis=0), (self.after >= 0).any()
        if self.inspected:
            # Rows that differ only in their causes share a quadrature.
            table = np.stack([np.maximum(self.after, 0), self.time, *columns])[:, self.failed]
            self.spans, self.span_of = np.unique(table, axis=1, return_inverse=True)

    def loglik(self, x):
        with np.errstate(all="ignore"):
            terms, log_densities = self.law.at(x, self.time, self.covariates)
            log_chances = self._between_inspections(x) if self.inspected else log_densities[..., self.failed]
            if self.law.chances:
                log_chances = log_chances + self.law.log_report_chances(x, self.masked[self.failed])
            candidate = self.candidate[:, *[None] * (x.ndim - 1), self.failed]
            terms[..., self.failed] = np.logaddexp.reduce(np.where(candidate, log_chances, -np.inf))
            if self.until is not None:
                terms -= np.log(
                    -np.expm1(self.law.at(x, np.full_like(self.time, self.until), self.covariates)[0])
                )
            total = terms @ self.count
        return np.where(np.isfinite(total), total, -np.inf)

    def peak_near(self, x):
        """With as many panels as the densities at x need, since a coarse rule can make a false peak."""
        for splits in (1, 4, 16, 64):
            coarse, fine = self.with_splits(splits), self.with_splits(4 * splits)
            if abs(coarse.loglik(x) - fine.loglik(x)) < 1e-9:
                peak = Reference.peak_near(coarse, x)
                if peak is None or abs(fine.loglik(peak.x) - peak.loglik) < 1e-7:
                    return peak
        return None

    def with_splits(self, splits):
        other = copy.copy(self)
        other.splits = splits
        return other

    def _between_inspections(self, x):
        """The log of each cause's chance, by Gauss's rule on panels of log time."""
        after, time, *columns = self.spans
        covariates = dict(zip(self.covariates, columns, strict=True))
        even = np.linspace(0, 1, (len(_DEPTHS) - 1) * self.splits + 1)
        from_zero = np.interp(even, even[:: self.splits], _DEPTHS)
        depths = np.where(after[:, None] > 0, np.log(time / after)[:, None] * even, from_zero)
        half = np.diff(depths)[..., None] / 2
        nodes = (time[:, None, None] * np.exp(-depths[:, :-1, None] - half * (_NODES + 1))).reshape(
            len(time), -1
        )
        repeated = {name: column.repeat(nodes.shape[1]) for name, column in covariates.items()}
        densities = np.exp(self.law.at(x, nodes.ravel(), repeated)[1])
        weights = nodes * (half * _WEIGHTS).reshape(nodes.shape)
        chances = (densities.reshape(*densities.shape[:-1], *nodes.shape) * weights).sum(axis=-1)
        # Only a cause with a shape near 0 has failures before the first panel, and it has no rival there.
        earliest = [
            self.law.hazards(own, x, time * np.exp(-_DEPTHS[-1]), covariates)[1] for own in self.law.positions
        ]
        chances -= np.expm1(-np.stack(earliest)) * (after == 0)
        # The exact total keeps a steep density, which the rule may overrate, from making a false peak.
        begin = np.where(after > 0, self.law.at(x, after, covariates)[0], 0.0)
        total = np.log(-np.expm1(self.law.at(x, time, covariates)[0] - begin)) + begin
        return (total + np.log(chances / chances.sum(axis=0)))[..., self.span_of]
