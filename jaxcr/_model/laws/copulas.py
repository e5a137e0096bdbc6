"""Archimedean survival copulas, in the causes' cumulative hazards H = -log S.

With a generator phi(H) that rises from phi(0) = 0, the system's H solves phi(H) = sum_j phi(H_j). Its slope in H_j,
phi'(H_j) / phi'(H), turns cause j's marginal hazard into its cause-specific one.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from itertools import accumulate

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero
from jax.scipy.special import xlogy

from ..._numerics.debye import frank_theta
from ..._numerics.elementary import log, log1p, moderate_exp
from ..._numerics.quotients import log1p_ratio, log_mean_decay, mean_decay
from ..._numerics.tails import softplus
from .system_law import GeneratorSlopes, LogSlopeDerivatives

# Past this H the largest cause stands for the system, so that squares of H stay finite.
_LARGEST = 1e100
# Past this H, Frank's generator is a straight line to the last digit.
_STRAIGHT = 45.0


class Generator(ABC):
    """One family of copulas. Implementations are frozen dataclasses, since compiled programs are looked up by them.

    A generator is only defined up to a factor. So `phi` and `inverse` are told `top`, the largest of the causes'
    H, and one that would overflow works in a unit that depends on it.
    """

    @abstractmethod
    def tau_range(self, causes: int) -> tuple[float, float]:
        """The least and greatest Kendall's tau. Both are allowed, except 1."""

    @abstractmethod
    def theta(self, tau: Array) -> Array:
        """The generator's parameter. Work it out once, outside the rows."""

    @abstractmethod
    def phi(self, theta: Array, cumulative: Array, top: Array) -> Array:
        """The generator at the survival exp(-cumulative)."""

    @abstractmethod
    def inverse(self, theta: Array, total: Array, top: Array) -> Array:
        """The H at which `phi` is `total`."""

    @abstractmethod
    def sample(self, key: Array, tau: Array, n: int, causes: int) -> Array:
        """Each cause's H at its failure (causes, n): unit exponentials that the copula joins. Tau is a scalar."""

    def log_slope(self, theta: Array, cumulative: Array) -> Array:
        """log phi'(H), up to a constant. A generator whose unit depends on `top` must give its own."""
        ones = jnp.ones_like(cumulative)
        return log(jax.jvp(lambda at: self.phi(theta, at, ones), (cumulative,), (ones,))[1])

    def joint(self, theta: Array, cumulatives: Array) -> tuple[Array, Array]:
        """The system's H (...), and the log of its slope in each cause's H (causes, ...).

        Theta is a scalar, or broadcasts against one cause's H. Where every H is 0, the slopes are 1.
        """
        theta = jnp.asarray(theta, cumulatives.dtype)
        theta = lax.expand_dims(theta, range(cumulatives.ndim - 1 - theta.ndim))
        greatest, held = _greatest(cumulatives), jnp.where(cumulatives > _LARGEST, _LARGEST, cumulatives)
        system = _system(self, 0, theta, held)
        steep = self.log_slope(lax.stop_gradient(theta), jnp.full_like(theta, jnp.inf)) == jnp.inf
        outrun = (cumulatives < jnp.inf) & (steep & (greatest == jnp.inf))[None]
        log_factors = jnp.where(outrun, -jnp.inf, _log_factors(self, theta, held, system))
        return jnp.where(greatest > _LARGEST, greatest, system), log_factors

    def slopes(self, theta: Array, cumulatives: Sequence[Array]) -> GeneratorSlopes:
        """What the likelihood's chain rule needs, from arrays (causes, ...) of the causes' H."""

        def derivatives(cumulative: Array) -> LogSlopeDerivatives:
            held, ones = jnp.clip(cumulative, 1 / _LARGEST, _LARGEST), jnp.ones_like(cumulative)

            def first(at: Array) -> Array:
                return jax.jvp(partial(self.log_slope, theta), (at,), (ones,))[1]

            return LogSlopeDerivatives(*jax.jvp(first, (held,), (ones,)))

        system, log_factors = self.joint(theta[0], jnp.concatenate(cumulatives))
        ends = accumulate(map(len, cumulatives))
        factors = [log_factors[end - len(own) : end] for own, end in zip(cumulatives, ends, strict=True)]
        return GeneratorSlopes(
            system[None], factors, list(map(derivatives, cumulatives)), derivatives(system[None])
        )

    def quick_slopes(self, theta: Array, cumulatives: Sequence[Array]) -> GeneratorSlopes:
        """A shorter form of `slopes`, which need have no derivatives, and may lose the digits of a tiny H."""
        return self.slopes(theta, cumulatives)


def _greatest(cumulatives: Array) -> Array:
    # Not `max`, whose derivative shares out ties at the cost of a division.
    return reduce(lambda a, b: jnp.where(a >= b, a, b), list(cumulatives))


def _log_factors(copula: Generator, theta: Array, cumulatives: Array, system: Array) -> Array:
    at_zero = copula.log_slope(lax.stop_gradient(theta), jnp.zeros_like(theta))

    def log_slope(cumulative: Array) -> Array:
        singular = (cumulative == 0) & ~jnp.isfinite(at_zero)[None]
        return copula.log_slope(theta[None], jnp.where(singular, 1.0, cumulative))

    not_begun = (cumulatives == 0) & ((at_zero == -jnp.inf) & (system > 0))[None]
    return jnp.where(not_begun, -jnp.inf, log_slope(cumulatives) - log_slope(system[None]))


def _in_theta(order: int, function: Callable[[Array], Array], theta: Array) -> Array:
    if not order:
        return function(theta)
    return jax.jvp(partial(_in_theta, order - 1, function), (theta,), (jnp.ones_like(theta),))[1]


@partial(jax.custom_jvp, nondiff_argnums=(0, 1))
@partial(jax.jit, static_argnums=(0, 1))
def _system(copula: Generator, order: int, theta: Array, cumulatives: Array) -> Array:
    """The system's H, differentiated `order` times in theta."""
    top = _greatest(cumulatives)

    def solve(theta: Array) -> Array:
        total = reduce(jnp.add, list(copula.phi(theta[None], cumulatives, top[None])))
        return copula.inverse(theta, total, top)

    return _in_theta(order, solve, theta)


def _system_jvp(
    copula: Generator,
    order: int,
    primals: tuple[Array, Array],
    tangents: tuple[Array | SymbolicZero, Array | SymbolicZero],
) -> tuple[Array, Array]:
    """The slopes in H are the factors, so autodiff goes through the generator only in theta, and only if it moves."""
    theta, cumulatives = primals

    def factors(theta: Array) -> Array:
        return jnp.exp(_log_factors(copula, theta, cumulatives, _system(copula, 0, theta, cumulatives)))

    terms = []
    if not isinstance(tangents[0], SymbolicZero):
        terms.append(_system(copula, order + 1, *primals) * tangents[0])
    if not isinstance(tangents[1], SymbolicZero):
        terms += list(_in_theta(order, factors, theta) * tangents[1])
    return _system(copula, order, *primals), reduce(jnp.add, terms)


_system.defjvp(_system_jvp, symbolic_zeros=True)


@dataclass(frozen=True)
class Clayton(Generator):
    """phi = (e^(theta H) - 1) / theta, in units of e^(theta top). Long lives go together."""

    def tau_range(self, causes: int) -> tuple[float, float]:
        return 0.0, 1.0

    def theta(self, tau: Array) -> Array:
        return 2 * tau / (1 - tau)

    def phi(self, theta: Array, cumulative: Array, top: Array) -> Array:
        return cumulative * mean_decay(theta * cumulative) * jnp.exp(theta * (cumulative - top))

    def inverse(self, theta: Array, total: Array, top: Array) -> Array:
        others = total - top * mean_decay(theta * top)
        return top + others * log1p_ratio(theta * others)

    def log_slope(self, theta: Array, cumulative: Array) -> Array:
        return theta * cumulative

    def sample(self, key: Array, tau: Array, n: int, causes: int) -> Array:
        # Given the causes before it, each adds an exponential step to their system's H.
        theta = jnp.maximum(self.theta(tau), 1e-100)
        steps = jax.random.exponential(key, (causes, n)) * theta / (1 + theta * jnp.arange(causes)[:, None])
        return softplus(jnp.cumsum(steps, axis=0) + log(-jnp.expm1(-steps))) / theta


@dataclass(frozen=True)
class Gumbel(Generator):
    """phi = H^theta, in units of top^theta. Early failures go together."""

    def tau_range(self, causes: int) -> tuple[float, float]:
        return 0.0, 1.0

    def theta(self, tau: Array) -> Array:
        return 1 / (1 - tau)

    def phi(self, theta: Array, cumulative: Array, top: Array) -> Array:
        own, unit = (log(jnp.where(part == 0, 1.0, part)) for part in (cumulative, top))
        return jnp.where(cumulative == 0, 0.0, jnp.exp(theta * jnp.where(cumulative == 0, 0.0, own - unit)))

    def inverse(self, theta: Array, total: Array, top: Array) -> Array:
        return top * jnp.exp(log(jnp.where(top == 0, 1.0, total)) * (1 / theta))

    def log_slope(self, theta: Array, cumulative: Array) -> Array:
        return (theta - 1) * log(cumulative)

    def sample(self, key: Array, tau: Array, n: int, causes: int) -> Array:
        # The causes share a positive stable frailty of index 1 - tau, which Kanter's formula draws.
        first, second = jax.random.split(key)
        angle = jnp.pi * jax.random.uniform(first, (1, n), minval=2.0**-53)
        logs, index = log(jax.random.exponential(second, (causes + 1, n))), 1 - tau
        frailty = xlogy(index, jnp.sin(index * angle)) + xlogy(tau, jnp.sin(tau * angle)) - tau * logs[:1]
        return jnp.exp(index * logs[1:] - frailty) * jnp.sin(angle)


@dataclass(frozen=True)
class Frank(Generator):
    """phi = -log((1 - e^(-theta S)) / (1 - e^-theta)). Neither tail is dependent."""

    def tau_range(self, causes: int) -> tuple[float, float]:
        # There theta is 198. Much further, the powers of e^theta in the derivatives overflow.
        return -0.98 if causes <= 2 else 0.0, 0.98

    def theta(self, tau: Array) -> Array:
        return frank_theta(jnp.asarray(tau, float))

    def phi(self, theta: Array, cumulative: Array, top: Array) -> Array:
        survival, failed = jnp.exp(-cumulative), cumulative * mean_decay(cumulative)
        unit = 1 / mean_decay(theta)
        lost = jnp.exp(-theta * survival) * unit * failed * mean_decay(theta * failed)
        early = lost < 0.5
        excess = jnp.where(early, -lost, 0.0)
        return jnp.where(early, -log1p(excess), cumulative - log_mean_decay(theta * survival) - log(unit))

    def inverse(self, theta: Array, total: Array, top: Array) -> Array:
        early = total < 0.7
        part = jnp.where(
            early, total * mean_decay(total) * mean_decay(-theta), -jnp.exp(-total) * mean_decay(theta)
        )
        ratio = log1p_ratio(theta * part)
        failed = jnp.where(early, part * ratio, 0.0)
        return jnp.where(early, -log1p(-failed), total - log(ratio * mean_decay(theta)))

    def log_slope(self, theta: Array, cumulative: Array) -> Array:
        return -log_mean_decay(-theta * jnp.exp(-cumulative))

    def quick_slopes(self, theta: Array, cumulatives: Sequence[Array]) -> GeneratorSlopes:
        """In x = theta S, the system's (1 - e^-x) / (1 - e^-theta) is the product of the causes' own."""

        def derivatives(ratio: Array, decay: Array) -> LogSlopeDerivatives:
            """From x / (1 - e^-x) and e^-x."""
            return LogSlopeDerivatives(ratio - 1.0, ratio * (ratio * decay - 1.0))

        least_decay, unit = jnp.exp(-theta), -1 / jnp.expm1(-theta)
        # The system's 1 - e^-x and e^-x are both kept, since either may be tiny.
        system_rise, system_decay, beyond = 1 / unit, least_decay, 0.0 * theta
        of_causes = []
        for cumulative in cumulatives:
            x = theta * jnp.exp(-jnp.minimum(cumulative, _STRAIGHT))
            decay, decay_less_one = moderate_exp(-x)
            for cause in range(len(cumulative)):
                own_decay, own_rise = decay[cause][None], -decay_less_one[cause][None]
                system_decay = (own_decay - least_decay + system_decay * own_rise) * unit
                system_rise = system_rise * own_rise * unit
                beyond += jnp.maximum(cumulative[cause][None] - _STRAIGHT, 0.0)
            of_causes.append((-x / decay_less_one, decay))
        system_decay = jnp.where(system_rise < 0.5, 1.0 - system_rise, system_decay)
        at_zero = system_decay == 1
        system_ratio = jnp.where(at_zero, 1.0, -log(system_decay)) / jnp.where(
            at_zero, 1.0, 1.0 - system_decay
        )
        return GeneratorSlopes(
            jnp.maximum(beyond - log(system_ratio * system_rise * (1 / theta)), 0.0),
            [log(ratio * decay / (system_ratio * system_decay)) for ratio, decay in of_causes],
            [derivatives(ratio, decay) for ratio, decay in of_causes],
            derivatives(system_ratio, system_decay),
        )

    def sample(self, key: Array, tau: Array, n: int, causes: int) -> Array:
        theta = self.theta(tau)
        if causes == 2:
            # The second given the first, which holds for a negative tau too.
            first, step = jax.random.exponential(key, (2, n))
            total = log1p(jnp.expm1(step) * jnp.exp(-theta * jnp.exp(-first)))
            return jnp.stack([first, self.inverse(theta, total, first)])
        # The causes share a logarithmic frailty, which is a mixture of geometric ones (Kemp).
        draws = jax.random.exponential(key, (causes + 2, n))
        frailty = 1 + jnp.floor(draws[:1] / -log1p(-jnp.exp(-theta * jnp.exp(-draws[1:2]))))
        return self.inverse(theta, draws[2:] / frailty, frailty)


GENERATORS: dict[str, Generator] = {"clayton": Clayton(), "gumbel": Gumbel(), "frank": Frank()}
