"""Families from the literature, typed as papers print them, each beside a log density derived by hand.

The NumPy side shares no code with jaxcr, and gives log f and log S in forms that keep their digits.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax.scipy.stats import norm
from numpy import exp, expm1, log, log1p, logaddexp
from scipy.special import log_ndtr
from scipy_reference import log_one_minus_exp as log1mexp

import jaxcr as cr

REAL = (None, None)
ROOT_TWO_PI = np.sqrt(2 * np.pi)


class Entry(NamedTuple):
    params: list
    options: dict  # of cr.Family
    by_hand: Callable  # (t, *params) -> log f, log S
    near_one: tuple  # the parameters of two causes
    thousands: tuple | None
    real: dict  # the power of time that each real parameter carries
    threshold: str | None  # "jump" or "smooth", if the last parameter is where the support starts


CATALOGUE = {}


def entry(name, params, near_one, thousands, *, real=None, threshold=None, **options):
    def register(by_hand):
        bounds = {"bounds": dict.fromkeys(real, REAL)} if real else {}
        CATALOGUE[name] = Entry(
            params.split(), options | bounds, by_hand, near_one, thousands, real or {}, threshold
        )
        return by_hand

    return register


@cache
def family(name):
    return cr.Family(name, params=CATALOGUE[name].params, **CATALOGUE[name].options)


def from_hazard(log_hazard, cumulative):
    return log_hazard - cumulative, -cumulative


def log_cdf_of_exponential(log_y):
    """log(1 - exp(-y))."""
    return np.where(log_y < -40, log_y, log1mexp(-exp(log_y)))


def log_one_less_power(log_tail, power):
    """log(1 - (1 - tail)^power)."""
    return np.where(log_tail < -300, log(power) + log_tail, log1mexp(power * log1mexp(log_tail)))


@entry("chen", "lam beta", ([0.4, 0.8], [0.2, 1.6]), ([0.004, 0.2], [0.0005, 0.24]),
       cdf=lambda t, lam, beta: 1 - jnp.exp(lam * (1 - jnp.exp(t**beta))))  # fmt: skip
def _(t, lam, beta):
    return from_hazard(log(lam * beta) + (beta - 1) * log(t) + t**beta, lam * expm1(t**beta))


@entry("lindley", "a", ([1.0], [1.6]), ([4e-4], [7e-4]),
       cdf=lambda t, a: 1 - (1 + a + a * t) / (1 + a) * jnp.exp(-a * t))  # fmt: skip
def _(t, a):
    return 2 * log(a) - log1p(a) + log1p(t) - a * t, log1p(a * t / (1 + a)) - a * t


@entry("power_lindley", "k a", ([0.9, 1.0], [2.0, 1.2]), ([0.9, 1e-3], [1.5, 8e-6]),
       cdf=lambda t, k, a: 1 - (1 + a * t**k / (a + 1)) * jnp.exp(-a * t**k))  # fmt: skip
def _(t, k, a):
    y = t**k
    return log(k / t) + 2 * log(a) - log1p(a) + log1p(y) + k * log(t) - a * y, log1p(a * y / (1 + a)) - a * y


@entry("lomax", "a b", ([1.0, 1.0], [0.6, 0.4]), ([1.0, 3000], [0.6, 1200]),
       cdf=lambda t, a, b: 1 - (1 + t / b) ** (-a))  # fmt: skip
def _(t, a, b):
    return from_hazard(log(a / (b + t)), a * log1p(t / b))


@entry("lomax_as_ratio", "a b", ([1.0, 1.0], [0.6, 0.4]), ([1.0, 3000], [0.6, 1200]),
       survival=lambda t, a, b: (b / (b + t)) ** a)  # fmt: skip
def _(t, a, b):
    return from_hazard(log(a / (b + t)), a * log1p(t / b))


@entry("burr3", "c k", ([2.0, 1.2], [1.2, 1.6]), ([1.0, 3000], [0.7, 250]),
       cdf=lambda t, c, k: (1 + t**-c) ** -k)  # fmt: skip
def _(t, c, k):
    inner = logaddexp(0, -c * log(t))
    log_survival = log_cdf_of_exponential(log(k) + np.where(inner < 1e-300, -c * log(t), log(inner)))
    return log(c * k) - (c + 1) * log(t) - (k + 1) * inner, log_survival


@entry("burr12", "c k", ([1.2, 0.8], [3.0, 0.6]), ([0.6, 0.12], [0.3, 0.15]),
       cdf=lambda t, c, k: 1 - (1 + t**c) ** -k)  # fmt: skip
def _(t, c, k):
    return from_hazard(log(c * k / t) - logaddexp(0, -c * log(t)), k * logaddexp(0, c * log(t)))


@entry("inverse_weibull", "a s", ([1.5, 1.0], [2.5, 1.1]), ([1.5, 3000], [2.5, 3300]),
       cdf=lambda t, a, s: jnp.exp(-((s / t) ** a)))  # fmt: skip
def _(t, a, s):
    z = a * log(s / t)
    return log(a / t) + z - exp(z), log_cdf_of_exponential(z)


@entry("inverted_exp_rayleigh", "a lam", ([0.8, 0.6], [2.0, 1.6]), ([0.8, 5e6], [2.0, 1.4e7]),
       cdf=lambda t, a, lam: 1 - (1 - jnp.exp(-lam / t**2)) ** a)  # fmt: skip
def _(t, a, lam):
    base = log_cdf_of_exponential(log(lam / t**2))
    return log(2 * a * lam / t**3) - lam / t**2 + (a - 1) * base, a * base


@entry("nadarajah_haghighi", "a lam", ([0.4, 4.0], [0.6, 1.2]), ([0.4, 1.3e-3], [0.6, 4e-4]),
       cdf=lambda t, a, lam: 1 - jnp.exp(1 - (1 + lam * t) ** a))  # fmt: skip
def _(t, a, lam):
    return from_hazard(log(a * lam) + (a - 1) * log1p(lam * t), expm1(a * log1p(lam * t)))


@entry("kumaraswamy", "a b", ([1.2, 0.8], [3.0, 2.5]), None,
       cdf=lambda t, a, b: 1 - (1 - t**a) ** b, support=(0, 1))  # fmt: skip
def _(t, a, b):
    base = log1mexp(a * log(t))
    return log(a * b) + (a - 1) * log(t) + (b - 1) * base, b * base


@entry("pareto", "a least", ([1.5, 1.0], [2.5, 1.1]), ([1.5, 3000], [2.5, 3300]), threshold="jump",
       survival=lambda t, a, least: (least / t) ** a, support=lambda a, least: (least, jnp.inf))  # fmt: skip
def _(t, a, least):
    return from_hazard(np.where(t >= least, log(a / t), -np.inf), a * log(np.maximum(t / least, 1)))


@entry("shifted_exponential", "rate start", ([1.0, 0.5], [1.4, 0.6]), ([3e-4, 1500], [5e-4, 1800]), threshold="jump",
       cdf=lambda t, rate, start: 1 - jnp.exp(-rate * (t - start)),
       support=lambda rate, start: (start, None))  # fmt: skip
def _(t, rate, start):
    return from_hazard(np.where(t >= start, log(rate), -np.inf), rate * np.maximum(t - start, 0))


@entry("threshold_weibull", "k s g", ([2.0, 1.0, 0.5], [1.8, 1.4, 0.3]), ([2.0, 3000, 1500], [1.8, 4200, 900]),
       threshold="smooth", cumulative_hazard=lambda t, k, s, g: (jnp.maximum(t - g, 0) / s) ** k)  # fmt: skip
def _(t, k, s, g):
    z = np.maximum(t - g, 0) / s
    return from_hazard(np.where(z > 0, log(k / s) + (k - 1) * log(z), -np.inf), z**k)


@entry("falling_gompertz", "g r", ([-0.7, 0.9], [-0.4, 0.5]), ([-2e-4, 3e-4], [-1e-4, 2e-4]), real={"g": -1},
       cdf=lambda t, g, r: 1 - jnp.exp(-r / g * (jnp.exp(g * t) - 1)), defective=True)  # fmt: skip
def _(t, g, r):
    return from_hazard(log(r) + g * t, r * np.where(g == 0, t, expm1(g * t) / g))


@entry("linear_failure_rate", "a b", ([0.5, 1.0], [0.2, 1.5]), ([1.7e-4, 1e-7], [7e-5, 1.7e-7]),
       cdf=lambda t, a, b: 1 - jnp.exp(-a * t - b * t**2 / 2))  # fmt: skip
def _(t, a, b):
    return from_hazard(log(a + b * t), a * t + b * t * t / 2)


@entry("lai_modified_weibull", "a b lam", ([0.3, 0.5, 1.0], [0.15, 0.8, 1.6]), ([5e-3, 0.5, 3e-4], [2.5e-4, 0.8, 5e-4]),
       cdf=lambda t, a, b, lam: 1 - jnp.exp(-a * t**b * jnp.exp(lam * t)))  # fmt: skip
def _(t, a, b, lam):
    z = log(a) + b * log(t) + lam * t
    return from_hazard(z + log(b / t + lam), exp(z))


@entry("sarhan_modified_weibull", "a b c", ([0.4, 0.6, 4.0], [0.2, 1.0, 3.0]),
       ([1.3e-4, 7e-15, 4.0], [7e-5, 4e-11, 3.0]),
       cdf=lambda t, a, b, c: 1 - jnp.exp(-a * t - b * t**c))  # fmt: skip
def _(t, a, b, c):
    z = log(b) + c * log(t)
    return from_hazard(logaddexp(log(a), z + log(c / t)), a * t + exp(z))


@entry("xie_modified_weibull", "lam a b", ([0.3, 0.5, 0.6], [0.15, 0.4, 0.9]), ([1e-4, 1500, 0.6], [5e-5, 1200, 0.9]),
       survival=lambda t, lam, a, b: jnp.exp(lam * a * (1 - jnp.exp((t / a) ** b))))  # fmt: skip
def _(t, lam, a, b):
    y = (t / a) ** b
    return from_hazard(log(lam * b) + (b - 1) * log(t / a) + y, lam * a * expm1(y))


@entry("flexible_weibull", "a b", ([0.5, 0.8], [1.2, 1.8]), ([1.7e-4, 2400], [4e-4, 5400]),
       cdf=lambda t, a, b: 1 - jnp.exp(-jnp.exp(a * t - b / t)))  # fmt: skip
def _(t, a, b):
    return from_hazard(log(a + b / t**2) + a * t - b / t, exp(a * t - b / t))


@entry("truncated_normal", "mu s", ([1.0, 0.6], [1.1, 0.4]), ([3000, 1800], [3300, 1200]), real={"mu": 1},
       cdf=lambda t, mu, s: (norm.cdf((t - mu) / s) - norm.cdf(-mu / s)) / (1 - norm.cdf(-mu / s)))  # fmt: skip
def _(t, mu, s):
    kept = log_ndtr(mu / s)
    return -(((t - mu) / s) ** 2) / 2 - log(s * ROOT_TWO_PI) - kept, log_ndtr((mu - t) / s) - kept


@entry("lognormal_by_cdf", "mu s", ([0.1, 1.0], [0.2, 0.4]), ([8.1, 1.0], [8.2, 0.4]), real={"mu": 0},
       cdf=lambda t, mu, s: norm.cdf((jnp.log(t) - mu) / s))  # fmt: skip
def _(t, mu, s):
    z = (log(t) - mu) / s
    return -z * z / 2 - log(t * s * ROOT_TWO_PI), log_ndtr(-z)


@entry("birnbaum_saunders", "a b", ([0.9, 1.0], [0.4, 1.1]), ([0.9, 3000], [0.4, 3300]),
       cdf=lambda t, a, b: norm.cdf((jnp.sqrt(t / b) - jnp.sqrt(b / t)) / a))  # fmt: skip
def _(t, a, b):
    z = (t - b) / (a * np.sqrt(t * b))
    return -z * z / 2 + log((t + b) / (2 * a * t * np.sqrt(t * b) * ROOT_TWO_PI)), log_ndtr(-z)


@entry("inverse_gaussian", "m lam", ([1.4, 1.5], [1.2, 6.0]), ([4200, 4500], [3600, 18000]),
       cdf=lambda t, m, lam: norm.cdf(jnp.sqrt(lam / t) * (t / m - 1))
       + jnp.exp(2 * lam / m) * norm.cdf(-jnp.sqrt(lam / t) * (t / m + 1)))  # fmt: skip
def _(t, m, lam):
    root = np.sqrt(lam / t)
    first, second = log_ndtr(-root * (t / m - 1)), 2 * lam / m + log_ndtr(-root * (t / m + 1))
    return log(root / (t * ROOT_TWO_PI)) - (root * (t / m - 1)) ** 2 / 2, first + log1mexp(second - first)


@entry("burr10", "a lam", ([0.6, 0.7], [1.8, 1.1]), ([0.6, 2.3e-4], [1.8, 3.7e-4]),
       cdf=lambda t, a, lam: (1 - jnp.exp(-((lam * t) ** 2))) ** a)  # fmt: skip
def _(t, a, lam):
    y = (lam * t) ** 2
    return log(2 * a * y / t) - y + (a - 1) * log_cdf_of_exponential(log(y)), log_one_less_power(-y, a)


@entry("half_logistic", "s", ([1.0], [0.7]), ([3000], [2100]),
       cdf=lambda t, s: (1 - jnp.exp(-t / s)) / (1 + jnp.exp(-t / s)))  # fmt: skip
def _(t, s):
    return from_hazard(-log(s) - logaddexp(0, -t / s), logaddexp(0, t / s) - log(2))


@entry("marshall_olkin_exponential", "a lam", ([0.5, 0.6], [6.0, 2.0]), ([0.5, 2e-4], [6.0, 7e-4]),
       cdf=lambda t, a, lam: (1 - jnp.exp(-lam * t)) / (1 - (1 - a) * jnp.exp(-lam * t)))  # fmt: skip
def _(t, a, lam):
    below = logaddexp(log_cdf_of_exponential(log(lam * t)), log(a) - lam * t)
    return log(a * lam) - lam * t - 2 * below, log(a) - lam * t - below


@entry("exponential_power", "a b", ([0.8, 1.8], [2.0, 1.3]), ([0.8, 5400], [2.0, 3900]),
       survival=lambda t, a, b: jnp.exp(1 - jnp.exp((t / b) ** a)))  # fmt: skip
def _(t, a, b):
    y = (t / b) ** a
    return from_hazard(log(a / t) + a * log(t / b) + y, expm1(y))


@entry("xgamma", "a", ([1.2], [2.0]), ([6e-4], [1e-3]),
       cdf=lambda t, a: 1 - (1 + a + a * t + a**2 * t**2 / 2) / (1 + a) * jnp.exp(-a * t))  # fmt: skip
def _(t, a):
    return 2 * log(a) - log1p(a) + log1p(a * t * t / 2) - a * t, log1p(
        (a * t + (a * t) ** 2 / 2) / (1 + a)
    ) - a * t


@entry("inverse_lindley", "a", ([1.0], [1.5]), ([2000], [3000]),
       cdf=lambda t, a: (1 + a / ((1 + a) * t)) * jnp.exp(-a / t))  # fmt: skip
def _(t, a):
    return 2 * log(a) - log1p(a) + log1p(t) - 3 * log(t) - a / t, log1mexp(log1p(a / ((1 + a) * t)) - a / t)


@entry("gumbel_type_2", "a b", ([1.5, 1.0], [2.5, 1.3]), ([1.5, 1.6e5], [2.5, 6e8]),
       cdf=lambda t, a, b: jnp.exp(-b * t**-a))  # fmt: skip
def _(t, a, b):
    z = log(b) - a * log(t)
    return log(a / t) + z - exp(z), log_cdf_of_exponential(z)


@entry("dagum", "a b p", ([3.0, 1.4, 0.4], [5.0, 1.1, 0.8]), ([3.0, 4200, 0.4], [5.0, 3300, 0.8]),
       cdf=lambda t, a, b, p: (1 + (t / b) ** -a) ** -p)  # fmt: skip
def _(t, a, b, p):
    z = -a * log(t / b)
    inner = logaddexp(0, z)
    return log(a * p / t) - logaddexp(0, -z) - p * inner, log_cdf_of_exponential(
        log(p) + np.where(z < -300, z, log(inner))
    )
