"""The built-in families. Each function takes log t and the parameters' coordinates, and gives log(t h) and H.

A positive parameter's coordinate is its log, and a share's is its log odds.
"""

import math
from collections.abc import Callable, Mapping, Sequence

import jax.numpy as jnp
from jax import Array

from .._numerics.elementary import log, log1p
from .._numerics.incomplete_gamma import gamma_hazards
from .._numerics.tails import exponential_cdf_logs, log_mean_growth, normal_hazards, sigmoid, softplus
from .._numerics.transforms import POSITIVE, PROBABILITY, Transform
from .distribution import Distribution
from .power_laws import PowerLaw
from .quantities import largest_log
from .support import Support, Threshold
from .traits import Traits
from .units import NO_UNIT, PER_TIME, TIME, Unit

Pair = tuple[Array, Array]
_LOG_TWO = math.log(2)
_REGULAR = Traits(
    needs_start_search=False, may_be_multimodal=False, may_level_off=False, may_start_below_zero=False
)
# A limited Weibull starts where its defective units' H at the last time is this. Their failures then lie as far
# before that time as the pilot's do, on average, if their shape is so many times the pilot's.
_LAST_H, _STEEPENING = 1.5, 1.35
_LARGEST_START_SHARE = 0.9


def _exponential(x: Array, log_rate: Array) -> Pair:
    # Written so that the rows' exponential does not depend on the parameter, and leaves the solver's loop.
    return log_rate + x, jnp.exp(log_rate) * jnp.exp(x)


def _weibull(x: Array, log_shape: Array, log_scale: Array) -> Pair:
    return _power_of_time(jnp.exp(log_shape) * (x - log_scale), log_shape)


def _weibull_rate(x: Array, log_shape: Array, log_rate: Array) -> Pair:
    return _power_of_time(jnp.exp(log_shape) * x + log_rate, log_shape)


def _rayleigh(x: Array, log_sigma: Array) -> Pair:
    return 2 * (x - log_sigma), 0.5 * jnp.square(jnp.exp(-log_sigma) * jnp.exp(x))


def _weibull3(x: Array, log_shape: Array, log_scale: Array, log_threshold: Array) -> Pair:
    log_share = log(-jnp.expm1(log_threshold - x))  # of the time that is past the threshold
    log_rate, cumulative = _weibull(x + log_share, log_shape, log_scale)
    return log_rate - log_share, cumulative


def _power_of_time(log_cumulative: Array, log_shape: Array) -> Pair:
    return log_cumulative + log_shape, jnp.exp(log_cumulative)


def _gen_exponential(x: Array, log_rate: Array, log_power: Array) -> Pair:
    return _exponentiated(log_rate + x, log_power)


def _exp_weibull(x: Array, log_shape: Array, log_scale: Array, log_power: Array) -> Pair:
    log_rate, cumulative = _exponentiated(jnp.exp(log_shape) * (x - log_scale), log_power)
    return log_rate + log_shape, cumulative


def _exponentiated(z: Array, log_power: Array) -> Pair:
    """log(dH/dz) and H for F = (1 - exp(-e^z))^power. The map that gives -log F also gives -log(1 - F)."""
    _, log_excess, inner_sum = exponential_cdf_logs(z)
    log_minus_log_cdf = log_power + log_excess - jnp.exp(z)
    cumulative, _, outer_sum = exponential_cdf_logs(log_minus_log_cdf)
    return outer_sum - jnp.exp(log_minus_log_cdf) + inner_sum - log_excess, cumulative


def _lognormal(x: Array, log_median: Array, log_sigma: Array) -> Pair:
    log_hazard, cumulative = normal_hazards((x - log_median) * jnp.exp(-log_sigma))
    return log_hazard - log_sigma, cumulative


def _loglogistic(x: Array, log_shape: Array, log_scale: Array) -> Pair:
    z = jnp.exp(log_shape) * (x - log_scale)
    return log_shape - softplus(-z), softplus(z)


def _gamma(x: Array, log_shape: Array, log_rate: Array) -> Pair:
    return gamma_hazards(x + log_rate, jnp.exp(log_shape))


def _gompertz(x: Array, log_growth: Array, log_rate: Array) -> Pair:
    y = jnp.exp(jnp.minimum(log_growth + x, 80.0))  # H overflows long before, and must not come back as 0
    return log_rate + x + y, jnp.exp(log_rate + x + log_mean_growth(y))


def _limited_weibull(x: Array, log_shape: Array, log_scale: Array, log_odds: Array) -> Pair:
    """F = share (1 - e^-y), where y is the Weibull's H. Among survivors, the log odds of the defect are lower by y."""
    z = jnp.exp(log_shape) * (x - log_scale)
    y = jnp.exp(jnp.minimum(z, largest_log(z)))
    # The slope of expm1 is its value plus 1, which loses the right tail.
    failed = sigmoid(log_odds) * jnp.where(y < 1, -jnp.expm1(-y), 1 - jnp.exp(-y))
    few = failed < 0.5
    # H = softplus(log odds) - softplus(log odds - y), with the smaller of y and the log odds taken out.
    rest = jnp.where(y < log_odds, y - softplus(y - log_odds), log_odds - softplus(log_odds - y))
    cumulative = jnp.where(few, -log1p(-jnp.where(few, failed, 0.0)), rest + softplus(-log_odds))
    return log_shape + z - softplus(y - log_odds), cumulative


def _limited_weibull_start(
    anchor: Array, log_cumulative: Array, log_shape: Array, last: Array
) -> list[Array]:
    """The life whose defective units have mostly failed by the last time, and which agrees with the pilot there."""
    cumulative = jnp.exp(log_cumulative + jnp.exp(log_shape) * (last - anchor))
    share = jnp.minimum(jnp.expm1(-cumulative) / math.expm1(-_LAST_H), _LARGEST_START_SHARE)
    log_shape += math.log(_STEEPENING)
    log_scale = last - log(jnp.maximum(cumulative, _LAST_H)) * jnp.exp(-log_shape)
    return [log_shape, log_scale, log(share / (1 - share))]


class Builtin(Distribution):
    """A family whose function keeps its digits in both tails as it is written.

    Args:
        hazards: That function. The family takes its name, less any leading underscore.
        units: Each parameter's unit, in order.
        vanishing: The limit of each coordinate that sends the hazard to 0 on its own.
        power_law: How H is a power of time, if it is.
        threshold: The parameter before which no unit fails, if there is one.
        ranges: The range of each parameter that is not simply positive.
        traits: What else may be assumed of it.
    """

    is_slow_to_compile = False
    rounds = False

    def __init__(
        self,
        hazards: Callable[..., Pair],
        units: dict[str, Unit],
        vanishing: dict[str, float],
        power_law: PowerLaw | None = None,
        threshold: Threshold | None = None,
        *,
        ranges: Mapping[str, Transform] | None = None,
        traits: Traits = _REGULAR,
    ) -> None:
        self.name = self.key = hazards.__name__.lstrip("_")
        self.params, self.units = tuple(units), tuple(units.values())
        self.transforms = tuple((ranges or {}).get(name, POSITIVE) for name in units)
        self.reference = (0.0,) * len(units)
        self._traits = traits._replace(standard_name=self.name)
        self.vanishing = {self.params.index(name): limit for name, limit in vanishing.items()}
        self._function, self.power_law = hazards, power_law
        self.support = threshold and Support((threshold, math.inf), self.transforms)
        self.idle_log_time = 1.0 if threshold else 0.0

    def __reduce__(self) -> tuple[Callable[[str], Distribution], tuple[str]]:
        return builtin_family, (self.name,)

    def hazards_in_support(self, log_time: Array, coordinates: Sequence[Array]) -> Pair:
        return self._function(log_time, *coordinates)


_UP, _DOWN = math.inf, -math.inf
_BY_SCALE = PowerLaw(0, 1, slope=(0.0, -1.0))

FAMILIES = {
    family.name: family
    for family in (
        Builtin(_exponential, {"rate": PER_TIME}, {"rate": _DOWN}, PowerLaw(None, 0)),
        Builtin(_weibull, {"shape": NO_UNIT, "scale": TIME}, {"scale": _UP}, _BY_SCALE),
        Builtin(
            _weibull_rate,
            {"shape": NO_UNIT, "rate": Unit(factor=-1.0, source=0)},
            {"rate": _DOWN},
            PowerLaw(0, 1),
        ),
        Builtin(
            _rayleigh,
            {"sigma": TIME},
            {"sigma": _UP},
            PowerLaw(None, 0, (-2.0, 0.0), (-_LOG_TWO, 0.0), known_shape=2.0),
        ),
        Builtin(_gen_exponential, {"rate": PER_TIME, "power": NO_UNIT}, {"rate": _DOWN, "power": _UP}),
        Builtin(
            _exp_weibull,
            {"shape": NO_UNIT, "scale": TIME, "power": NO_UNIT},
            {"scale": _UP, "power": _UP},
            _BY_SCALE,
        ),
        Builtin(_lognormal, {"median": TIME, "sigma": NO_UNIT}, {"median": _UP}),
        Builtin(_loglogistic, {"shape": NO_UNIT, "scale": TIME}, {"scale": _UP}),
        Builtin(_gamma, {"shape": NO_UNIT, "rate": PER_TIME}, {"rate": _DOWN, "shape": _UP}),
        Builtin(_gompertz, {"growth": PER_TIME, "rate": PER_TIME}, {"rate": _DOWN}),
        Builtin(
            _weibull3,
            {"shape": NO_UNIT, "scale": TIME, "threshold": TIME},
            {"scale": _UP},
            threshold=Threshold(2, -1),
        ),
        Builtin(
            _limited_weibull,
            {"shape": NO_UNIT, "scale": TIME, "share": NO_UNIT},
            {"scale": _UP, "share": _DOWN},
            ranges={"share": PROBABILITY},
            traits=_REGULAR._replace(start=_limited_weibull_start, may_level_off=True),
        ),
    )
}


def builtin_family(name: str) -> Distribution:
    return FAMILIES[name]
