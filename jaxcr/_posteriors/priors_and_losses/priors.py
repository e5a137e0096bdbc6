"""The prior of one parameter, on its natural scale and in the user's unit of time."""

import inspect
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import jax.numpy as jnp
from jax import Array

from ..._errors import InputError, check_choice, check_positive
from ..._numerics.transforms import POSITIVE, PROBABILITY, REAL, Transform
from ..._text import is_number

_LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)
_VAGUE_SHAPE, _VAGUE_SIGMA = 0.25, 10.0

Made = TypeVar("Made")


class PriorKind(NamedTuple):
    """Its functions take the prior's arguments last."""

    log_density: Callable[..., Array]  # of the value and its log
    support: Callable[..., Transform]
    # Of `scipy.special` and a value inside the support; None if it is improper.
    cdf: Callable[..., float] | None
    # Whether its mass spreads over tens of decades or more.
    is_vague: Callable[..., bool] = lambda *_: False


def _normal(v: Array, mean: float, sd: float) -> Array:
    return -0.5 * ((v - mean) / sd) ** 2 - math.log(sd) - _LOG_ROOT_TWO_PI


def _beta(v: Array, log_v: Array, a: float, b: float) -> Array:
    log_rest = jnp.log(jnp.maximum(-jnp.expm1(log_v), 1e-300))
    return (a - 1) * log_v + (b - 1) * log_rest + math.lgamma(a + b) - math.lgamma(a) - math.lgamma(b)


KINDS = {
    "gamma": PriorKind(
        lambda v, log_v, a, b: (a - 1) * log_v - b * v + a * math.log(b) - math.lgamma(a),
        lambda *_: POSITIVE,
        lambda special, v, a, b: special.gammainc(a, b * v),
        lambda a, b: a < _VAGUE_SHAPE,
    ),
    "inverse_gamma": PriorKind(
        lambda v, log_v, a, b: -(a + 1) * log_v - b * jnp.exp(-log_v) + a * math.log(b) - math.lgamma(a),
        lambda *_: POSITIVE,
        lambda special, v, a, b: special.gammaincc(a, b / v),
        lambda a, b: a < _VAGUE_SHAPE,
    ),
    "lognormal": PriorKind(
        lambda v, log_v, median, sigma: _normal(log_v, math.log(median), sigma) - log_v,
        lambda *_: POSITIVE,
        lambda special, v, median, sigma: special.ndtr(math.log(v / median) / sigma),
        lambda median, sigma: sigma > _VAGUE_SIGMA,
    ),
    "normal": PriorKind(
        lambda v, log_v, mean, sd: _normal(v, mean, sd),
        lambda *_: REAL,
        lambda special, v, mean, sd: special.ndtr((v - mean) / sd),
    ),
    "beta": PriorKind(
        _beta,
        lambda *_: PROBABILITY,
        lambda special, v, a, b: special.betainc(a, b, v),
        lambda a, b: min(a, b) < _VAGUE_SHAPE,
    ),
    "uniform": PriorKind(
        lambda v, log_v, low, high: jnp.full_like(v, -math.log(high - low)),
        Transform,
        lambda special, v, low, high: (v - low) / (high - low),
    ),
    "flat": PriorKind(lambda v, log_v: jnp.zeros_like(v), lambda: REAL, None),
    "log_flat": PriorKind(lambda v, log_v: -log_v, lambda: POSITIVE, None),
}


@dataclass(frozen=True)
class Prior:
    """One parameter's prior. The functions of `cr.prior` make one."""

    kind: str
    arguments: tuple[float, ...] = ()

    def __repr__(self) -> str:
        return f"{self.kind}({', '.join(f'{value:.12g}' for value in self.arguments)})"


def support_within(prior: Prior, bounds: Transform) -> Transform:
    support = KINDS[prior.kind].support(*prior.arguments)
    return Transform(max(support.lower, bounds.lower), min(support.upper, bounds.upper))


def mass_within(prior: Prior, bounds: Transform) -> float:
    """What the density adds up to in a parameter's range: infinity if it is improper there."""
    kind, within = KINDS[prior.kind], support_within(prior, bounds)
    whole = kind.support(*prior.arguments)
    if within.lower >= within.upper:
        return 0.0
    if kind.cdf is None:
        if prior.kind == "flat":
            return within.upper - within.lower
        return math.log(within.upper / within.lower) if within.lower else math.inf
    if within == whole:
        return 1.0
    from scipy import special

    below = 0.0 if within.lower == whole.lower else kind.cdf(special, within.lower, *prior.arguments)
    return float(
        (1.0 if within.upper == whole.upper else kind.cdf(special, within.upper, *prior.arguments)) - below
    )


def _positive(kind: str, **arguments: float) -> Prior:
    return Prior(
        kind, tuple(check_positive(value, f"The {kind} prior's {name}") for name, value in arguments.items())
    )


def _finite(value: float, name: str) -> float:
    if not (is_number(value) and math.isfinite(value)):
        raise InputError(f"The prior's {name} must be a finite number, not {value!r}.")
    return float(value)


def gamma(shape: float, rate: float) -> Prior:
    """The density is proportional to v^(shape - 1) exp(-rate v).

    Args:
        shape: Positive.
        rate: Positive. The mean is shape / rate.

    Returns:
        A prior.

    Raises:
        InputError: If an argument is out of range.

    >>> gamma(2, 1)
    gamma(2, 1)
    """
    return _positive("gamma", shape=shape, rate=rate)


def inverse_gamma(shape: float, scale: float) -> Prior:
    """The density is proportional to v^-(shape + 1) exp(-scale / v).

    Args:
        shape: Positive.
        scale: Positive.

    Returns:
        A prior.

    Raises:
        InputError: If an argument is out of range.

    >>> inverse_gamma(3, 200)
    inverse_gamma(3, 200)
    """
    return _positive("inverse_gamma", shape=shape, scale=scale)


def lognormal(median: float, sigma: float) -> Prior:
    """The parameter's log is normal.

    Args:
        median: The parameter's own, and not its log's.
        sigma: The standard deviation of the log.

    Returns:
        A prior.

    Raises:
        InputError: If an argument is out of range.

    >>> lognormal(1000, 0.5)
    lognormal(1000, 0.5)
    """
    return _positive("lognormal", median=median, sigma=sigma)


def normal(mean: float, sd: float) -> Prior:
    """A normal density, cut off at the parameter's range.

    Args:
        mean: Its centre.
        sd: Its standard deviation.

    Returns:
        A prior.

    Raises:
        InputError: If an argument is out of range.

    >>> normal(0.7, 0.1)
    normal(0.7, 0.1)
    """
    return Prior("normal", (_finite(mean, "mean"), check_positive(sd, "The normal prior's sd")))


def beta(a: float, b: float) -> Prior:
    """The density is proportional to v^(a - 1) (1 - v)^(b - 1), between 0 and 1.

    Args:
        a: Positive.
        b: Positive.

    Returns:
        A prior.

    Raises:
        InputError: If an argument is out of range.

    >>> beta(2, 2)
    beta(2, 2)
    """
    return _positive("beta", a=a, b=b)


def uniform(lower: float, upper: float) -> Prior:
    """A constant density between two ends.

    Args:
        lower: The lower end.
        upper: The upper end.

    Returns:
        A prior.

    Raises:
        InputError: If an argument is out of range.

    >>> uniform(0.5, 4)
    uniform(0.5, 4)
    """
    if not _finite(lower, "lower end") < _finite(upper, "upper end"):
        raise InputError(f"A uniform prior's lower end must come first, unlike in ({lower!r}, {upper!r}).")
    return Prior("uniform", (float(lower), float(upper)))


def flat() -> Prior:
    """A constant density over the parameter's range. It is improper unless that is finite.

    Returns:
        A prior.

    >>> flat()
    flat()
    """
    return Prior("flat")


def log_flat() -> Prior:
    """The improper density 1 / v, which is flat on the log scale.

    Returns:
        A prior.

    >>> log_flat()
    log_flat()
    """
    return Prior("log_flat")


def from_text(text: str, makers: dict[str, Callable[..., Made]], what: str) -> Made:
    """What a name and its numbers stand for, as in gamma:2,1."""
    name, _, numbers = text.partition(":")
    name = check_choice(name.strip().lower().replace("-", "_"), makers, what)
    wanted = list(inspect.signature(makers[name]).parameters)
    try:
        values = [float(number) for number in numbers.split(",")] if numbers.strip() else []
    except ValueError:
        values = None
    if values is None or len(values) != len(wanted):
        form = f"{name}:{','.join(wanted).upper()}" if wanted else name
        raise InputError(f"The {what} {text!r} must have the form {form}, with a point as the decimal mark.")
    return makers[name](*values)


def prior_from_text(text: str) -> Prior:
    makers: tuple[Callable[..., Prior], ...] = (
        gamma,
        inverse_gamma,
        lognormal,
        normal,
        beta,
        uniform,
        flat,
        log_flat,
    )
    return from_text(text, {maker.__name__: maker for maker in makers}, "prior")
