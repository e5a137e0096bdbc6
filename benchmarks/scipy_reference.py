"""A competing-risks likelihood and a multi-start fitter in NumPy and SciPy, sharing no code with jaxcr.

Parameters are handled as logs, in the order in which jaxcr's families list them. Derivatives are finite
differences, taken for a whole stencil of points in one call.
"""

import itertools
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

# Curvature below this cannot be told from the error of the finite differences.
LEAST_CURVATURE = 1e-5


def exponential(t, rate):
    return np.log(rate) + 0 * t, rate * t


def weibull(t, shape, scale):
    z = shape * np.log(t / scale)
    return np.log(shape / t) + z, np.exp(z)


def weibull_rate(t, shape, rate):
    return np.log(rate * shape) + (shape - 1) * np.log(t), rate * t**shape


def rayleigh(t, sigma):
    return np.log(t / sigma**2), t**2 / (2 * sigma**2)


def exp_weibull(t, shape, scale, power):
    z = shape * np.log(t / scale)
    y = np.exp(z)
    log_base = np.where(z < -40, z, log_one_minus_exp(-y))
    log_survival = np.where(y > 200, np.log(power) - y, log_one_minus_exp(power * log_base))
    log_density = np.log(power * shape / t) + (z - log_base) - y + power * log_base
    return log_density - log_survival, -log_survival


def gen_exponential(t, rate, power):
    return exp_weibull(t, 1.0, 1 / rate, power)


def lognormal(t, median, sigma):
    z = np.log(t / median) / sigma
    log_survival = special.log_ndtr(-z)
    return -z * z / 2 - np.log(t * sigma * np.sqrt(2 * np.pi)) - log_survival, -log_survival


def loglogistic(t, shape, scale):
    z = shape * np.log(t / scale)
    cumulative = np.logaddexp(0, z)
    return np.log(shape / t) + z - cumulative, cumulative


def gamma(t, shape, rate):
    y = rate * t
    log_survival = np.log(special.gammaincc(shape, y))
    return shape * np.log(y) - y - np.log(t) - special.gammaln(shape) - log_survival, -log_survival


def gompertz(t, growth, rate):
    return np.log(rate) + growth * t, rate * np.expm1(growth * t) / growth


def log_one_minus_exp(x):
    return np.where(x > -0.7, np.log(-np.expm1(x)), np.log1p(-np.exp(x)))


# Each family's log hazard and cumulative hazard, and its parameters for a life near m with steepness k.
FAMILIES = {
    "exponential": (exponential, lambda m, k: [1 / m]),
    "weibull": (weibull, lambda m, k: [k, m]),
    "weibull_rate": (weibull_rate, lambda m, k: [k, m**-k]),
    "rayleigh": (rayleigh, lambda m, k: [m]),
    "gen_exponential": (gen_exponential, lambda m, k: [k / m, np.expm1(min(k, 12)) / 1.7]),
    "exp_weibull": (exp_weibull, lambda m, k: [k, m, 1.0]),
    "lognormal": (lognormal, lambda m, k: [m, 1 / k]),
    "loglogistic": (loglogistic, lambda m, k: [k, m]),
    "gamma": (gamma, lambda m, k: [k * k, k * k / m]),
    "gompertz": (gompertz, lambda m, k: [k / m, k / m / np.expm1(min(k, 12))]),
}


class Peak(NamedTuple):
    x: np.ndarray
    loglik: float


class Reference:
    """One data set under one family a cause, given as a dict. `shared` ties the causes' first parameters."""

    # Every ascent stays within this distance of 0 in the log of each parameter, so times should be near 1.
    box = 14.0

    def __init__(self, families, time, cause, *, count=None, entry=None, shared=False):
        self.families, self.time, self.entry = list(families.values()), np.asarray(time), entry
        self.count = np.ones(len(time)) if count is None else count
        self.candidate = np.array([[c == "?" or own in c.split("|") for c in cause] for own in families])
        self.failed = self.candidate.any(axis=0)
        fresh = itertools.count(int(shared))
        self.positions = [
            [0 if shared and index == 0 else next(fresh) for index in range(len(FAMILIES[name][1](1, 1)))]
            for name in self.families
        ]
        self.size = next(fresh)

    def pack(self, values):
        """The point at which each cause has these parameters."""
        x = np.empty(self.size)
        for positions, own in zip(self.positions, values, strict=True):
            x[positions] = np.log(own)
        return x

    def hazards(self, cause, time, logs):
        return FAMILIES[self.families[cause]][0](time, *np.exp(logs))

    def loglik(self, x):
        """At points (..., size). It is -inf wherever the arithmetic fails."""
        with np.errstate(all="ignore"):
            log_hazard, exposure = -np.inf, 0.0
            for cause, (positions, candidate) in enumerate(zip(self.positions, self.candidate, strict=True)):
                own = [x[..., p, None] for p in positions]
                log_own, cumulative = self.hazards(cause, self.time, own)
                log_hazard = np.logaddexp(log_hazard, np.where(candidate, log_own, -np.inf))
                exposure = exposure + cumulative
                if self.entry is not None:
                    exposure = exposure - np.where(
                        self.entry > 0, self.hazards(cause, self.entry, own)[1], 0.0
                    )
            total = (np.where(self.failed, log_hazard, 0.0) - exposure) @ self.count
        return np.where(np.isfinite(total), total, -np.inf).astype(float)

    def best_peak(self, starts, above=-np.inf):
        """The highest interior maximum past `above` that an ascent from any of the starts reaches, or None."""
        ends = sorted((self._climb(start) for start in starts), key=lambda end: -end.loglik)
        tried, peaks = [], []
        for end in ends:
            lower = peaks and end.loglik < max(peak.loglik for peak in peaks) - 0.01
            if end.loglik > above and not lower and all(np.abs(end.x - x).max() > 0.01 for x in tried):
                tried.append(end.x)
                peaks += filter(None, [self.peak_near(end.x)])
        return max(
            (peak for peak in peaks if peak.loglik > above), key=lambda peak: peak.loglik, default=None
        )

    def random_starts(self, count, rng):
        """Lives of any steepness that end anywhere from among the failures to well past them."""
        for _ in range(count):
            steepness = np.exp(rng.normal(0.5, 0.9, len(self.families)))
            middle = self.time.max() * np.exp(rng.normal(0.2, 0.8, len(self.families)) / steepness)
            lives = zip(self.families, middle, steepness, strict=True)
            yield self.pack([FAMILIES[name][1](m, k) for name, m, k in lives])

    def peak_near(self, x):
        """The interior maximum at which Newton's method settles from x, or None if it settles at none.

        The step must vanish where the curvature is positive. A ridge can pass for that, so the likelihood
        must also be lower, however the rest is chosen, a short way to each side along the weakest direction.
        """
        axes, sharpest = np.eye(self.size), np.nan
        for _ in range(25):
            slope, curvature = self._expand(x, axes)
            if not np.isfinite(curvature).all():
                return None
            inverse = np.linalg.inv(axes)
            strengths, directions = np.linalg.eigh(inverse.T @ curvature @ inverse)
            # Until the curvature holds steady, a pass only finds axes along which differences are accurate.
            before, sharpest = sharpest, max(np.abs(strengths).max(), 1.0)
            if 0.1 < sharpest / before < 10:
                if strengths[0] < LEAST_CURVATURE:
                    return None
                step = axes @ np.linalg.solve(curvature, slope)
                x = x + step / max(1.0, 2 * np.abs(step).max())
                if np.abs(step).max() < 1e-4:
                    break
            axes = directions / np.sqrt(np.maximum(np.abs(strengths), 1.0))
        else:
            return None
        height, reach = float(self.loglik(x)), min(0.05, 0.05 / np.sqrt(strengths[0]))

        for side in (-reach, reach):
            if self._climb(x + side * directions[:, 0], axes[:, 1:]).loglik > height - 1e-10:
                return None
        return Peak(x, height)

    def _climb(self, start, axes=None):
        """L-BFGS-B inside the box, or without bounds along some axes only."""
        boxed = axes is None
        start, axes = (np.clip(start, -self.box, self.box), np.eye(self.size)) if boxed else (start, axes)
        size, step = axes.shape[1], 1e-5
        if not size:
            return Peak(start, float(self.loglik(start)))
        stencil = np.concatenate([np.zeros((1, self.size)), step * axes.T, -step * axes.T])
        level = max(float(self.loglik(start)), -1e3) - 10

        def loss(u):
            drop = level - np.maximum(self.loglik(start + axes @ u + stencil), -1e300)
            # Far below the start the loss grows as a log, so that a line search can come back from there.
            drop = np.minimum(drop, 0) + np.log1p(np.maximum(drop, 0))
            return drop[0], (drop[1 : size + 1] - drop[size + 1 :]) / (2 * step)

        bounds = optimize.Bounds(-self.box - start, self.box - start) if boxed else None
        options = {"ftol": 1e-13, "gtol": 1e-6, "maxfun": 200, "maxcor": 20}
        end = optimize.minimize(
            loss, np.zeros(size), jac=True, method="L-BFGS-B", bounds=bounds, options=options
        )
        return Peak(start + axes @ end.x, float(self.loglik(start + axes @ end.x)))

    def _expand(self, x, axes):
        """The gradient and minus the Hessian along the axes, from two step sizes by Richardson's rule."""
        plus, minus = axes.T[:, None] + axes.T[None], axes.T[:, None] - axes.T[None]
        estimates = []
        for step in (1e-3, 2e-3):
            up, down, left, right = self.loglik(x + step * np.stack([plus, -plus, minus, -minus]))
            with np.errstate(invalid="ignore", over="ignore"):
                estimates.append(
                    (np.diag(up - down) / (4 * step), (left + right - up - down) / (4 * step**2))
                )
        with np.errstate(invalid="ignore", over="ignore"):
            return [(4 * fine - coarse) / 3 for fine, coarse in zip(*estimates, strict=True)]
