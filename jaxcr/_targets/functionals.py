"""The traced side of targets: each quantity as one number on the scale where it is unbounded.

Working on that scale keeps a survival of e^-10000, and the interval around it, from underflowing.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from .._engine.kernel import Kernel
from .._engine.tracing import Formula
from .._model import quadrature
from .._model.lifetime import SystemLifetime
from .._model.structure import Structure
from .._numerics.root_finding import LOG_TIME_LIMIT
from .._numerics.transforms import Transform

_NODES_A_CAUSE = 128


class Arguments(NamedTuple):
    """What a functional is asked about. These are traced, so one kernel serves all causes, groups and times."""

    group: Any
    kept: Any  # the bits of the causes that act
    index: Any  # a cause, a slot, or an entry of a user's function
    at: Any  # a time or a probability
    lost: Any = None  # for a user's function: the slots that `limits` stands in for
    limits: Any = None
    age: Any = None  # that the unit has reached
    given: Any = None  # the `Conditions` that it runs under
    versus: Any = None  # and those that they are compared with

    @property
    def key(self) -> list[Any]:
        """Equal for the same question."""
        leaves, shape = jax.tree.flatten(self)
        return [shape, *(leaf.tolist() for leaf in leaves)]

    @property
    def start(self) -> Any:
        return 0.0 if self.age is None else self.age


@dataclass(frozen=True)
class Functional:
    structure: Structure
    quantity: Callable[[SystemLifetime, Arguments], Array] | None  # None for a single coordinate
    forever: bool = False  # whether every time asked about is infinite

    @property
    def cost(self) -> int:
        """About the number of times at which it evaluates a hazard."""
        if self.quantity is None:
            return 0
        quick = self.quantity is incidence and (self.structure.has_one_shape or self.forever)
        if self.quantity not in (incidence, mean_life) or (
            quick and quadrature.has_quick_risks(self.structure)
        ):
            return 32 * len(self.structure.families)
        return _NODES_A_CAUSE * len(self.structure.families)

    def __call__(self, theta: Array, active: Array, arguments: Arguments) -> Array:
        if self.quantity is None:
            return jnp.where(
                jnp.arange(len(theta)) == arguments.index, theta, 0.0
            ).sum()  # an index has a slow gradient
        kept = arguments.kept & active[arguments.group].astype(arguments.kept.dtype)
        log_age = None if arguments.age is None else jnp.maximum(jnp.log(arguments.age), -LOG_TIME_LIMIT)
        lifetime = SystemLifetime(self.structure, theta, arguments.group, kept, log_age, arguments.given)
        if self.quantity is acceleration:
            other = SystemLifetime(self.structure, theta, arguments.group, kept, None, arguments.versus)
            return acceleration(lifetime, arguments) - acceleration(other, arguments)
        if self.quantity is incidence and self.forever:
            return _logit(*quadrature.relative_risks(lifetime), arguments)
        return self.quantity(lifetime, arguments)


@dataclass(frozen=True)
class UserFunctional:
    formula: Formula
    transform: Transform
    quantity, cost = None, 1

    def __call__(self, theta: Array, active: Array, arguments: Arguments) -> Array:
        theta = theta if arguments.lost is None else jnp.where(arguments.lost, arguments.limits, theta)
        return self.transform.coordinate(self.formula(theta).ravel()[arguments.index], jnp)


@dataclass(frozen=True)
class FunctionalKernel(Kernel):
    """A functional's value and gradient in each set."""

    functional: Functional | UserFunctional
    is_small = True

    def __call__(self, _: None, sets: tuple[Array, Array, Arguments]) -> tuple[Array, Array]:
        return jax.vmap(jax.value_and_grad(self.functional))(*sets)


def incidence(lifetime: SystemLifetime, arguments: Arguments) -> Array:
    """The logit of a cause's cumulative incidence; at an infinite time, of its relative risk."""
    return _logit(*quadrature.incidences(lifetime, _log_time(arguments)), arguments)


def _logit(parts: Array, survival: Array, arguments: Arguments) -> Array:
    is_asked = jnp.arange(len(parts)) == arguments.index
    rest = jnp.where(is_asked, 0.0, parts).sum() + survival
    return jnp.where(
        arguments.at > arguments.start,
        jnp.log(jnp.where(is_asked, parts, 0.0).sum()) - jnp.log(rest),
        -jnp.inf,
    )


def survival(lifetime: SystemLifetime, arguments: Arguments) -> Array:
    """-log(-log S)."""
    return jnp.where(
        arguments.at > arguments.start, -jnp.log(lifetime.system(_log_time(arguments))[1]), jnp.inf
    )


def hazard(lifetime: SystemLifetime, arguments: Arguments) -> Array:
    return _log_hazard(lifetime, arguments)[0]


def density(lifetime: SystemLifetime, arguments: Arguments) -> Array:
    log_hazard, cumulative = _log_hazard(lifetime, arguments)
    return jnp.where(cumulative < jnp.inf, log_hazard - cumulative, -jnp.inf)


def quantile(lifetime: SystemLifetime, arguments: Arguments) -> Array:
    return lifetime.log_time_at(jnp.log(-jnp.log1p(-arguments.at)))


def acceleration(lifetime: SystemLifetime, arguments: Arguments) -> Array:
    """One side of the ratio."""
    return quantile(lifetime, arguments)


def mean_life(lifetime: SystemLifetime, _: Arguments) -> Array:
    return quadrature.log_mean(lifetime)


def _log_time(arguments: Arguments) -> Array:
    return jnp.clip(jnp.log(arguments.at), -LOG_TIME_LIMIT, LOG_TIME_LIMIT)


def _log_hazard(lifetime: SystemLifetime, arguments: Arguments) -> tuple[Array, Array]:
    """log h and H. At time 0 the hazard is its limit: 0, finite or infinite, as its trend there says."""
    x = jnp.where(arguments.at > 0, _log_time(arguments), -300.0) - jnp.array([0.0, 1.0])
    log_rate, cumulative = lifetime.system(x)
    log_hazard = log_rate - x
    trend = jax.lax.stop_gradient(log_hazard[1] - log_hazard[0])
    limit = jnp.where((arguments.at > 0) | (jnp.abs(trend) < 1e-9), log_hazard[0], trend * jnp.inf)
    return limit, jnp.where(arguments.at > 0, cumulative[0], 0.0)
