"""The traced side of targets: each quantity as one number on the scale where it is unbounded.

Working on that scale keeps a survival of e^-10000, and the interval around it, from underflowing.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._engine.kernel import Kernel
from .._engine.tracing import Formula
from .._model import quadrature
from .._model.lifetime import SystemLifetime
from .._model.regressions.terms import Conditions
from .._model.structure import Structure
from .._numerics.root_finding import LOG_TIME_LIMIT
from .._numerics.transforms import Transform

# About how many times a cause's hazard is evaluated: by a quadrature, and by anything else.
_QUADRATURE_COST, _PLAIN_COST = 128, 32
# The log time at which a hazard is taken to have its limit at 0, and the least trend there that counts as one.
_LOG_TIME_ZERO, _LEAST_TREND = -300.0, 1e-9


class Arguments(NamedTuple):
    """What a functional is asked about. These are traced, so one kernel serves all causes, groups and times.

    On the host each array has an axis for the target's entries. A functional sees one entry, as JAX arrays.
    """

    group: np.ndarray
    kept: np.ndarray  # the bits of the causes that act
    index: np.ndarray  # type: ignore[assignment]  # a cause, a slot, or an entry of a user's function
    at: np.ndarray  # a time or a probability
    lost: np.ndarray | None = None  # for a user's function: the slots that have no estimate
    limits: np.ndarray | None = None  # and the coordinates that stand in for those
    age: np.ndarray | None = None  # that the unit has reached
    given: Conditions | None = None  # that it runs under
    versus: Conditions | None = None  # that an acceleration factor compares those with

    @property
    def key(self) -> list[object]:
        """Equal for the same question."""
        leaves, shape = jax.tree.flatten(self)
        return [shape, *(leaf.tolist() for leaf in leaves)]

    @property
    def start(self) -> np.ndarray | float:
        """The time from which the unit is followed."""
        return 0.0 if self.age is None else self.age


# The coordinate of one entry of a life target, such as the log of a quantile.
Quantity = Callable[[SystemLifetime, Arguments], Array]


@dataclass(frozen=True)
class Functional:
    """A built-in target as a function of the coordinates `theta` in all the slots."""

    structure: Structure
    quantity: Quantity | None  # None for a parameter
    forever: bool = False  # whether every time asked about is infinite

    @property
    def cost(self) -> int:
        """About the number of times at which it evaluates a hazard."""
        structure = self.structure
        if self.quantity is None:
            return 0
        quick = structure.has_one_shape or (self.forever and quadrature.has_quick_risks(structure))
        integrates = self.quantity is mean_life or (self.quantity is incidence and not quick)
        return (_QUADRATURE_COST if integrates else _PLAIN_COST) * len(structure.families)

    def __call__(self, theta: Array, active: Array, arguments: Arguments) -> Array:
        """`active` holds, for each group, the bits of the causes that have a hazard."""
        if self.quantity is None:  # a sum, since the gradient of an index is slow
            return jnp.where(jnp.arange(len(theta)) == arguments.index, theta, 0.0).sum()
        kept = active[arguments.group].astype(arguments.kept.dtype) & arguments.kept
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
    """A user's function of the parameters, called as a `Functional` is."""

    formula: Formula
    transform: Transform
    quantity, cost = None, 1

    def __call__(self, theta: Array, active: Array, arguments: Arguments) -> Array:
        if arguments.lost is not None and arguments.limits is not None:
            theta = jnp.where(arguments.lost, arguments.limits, theta)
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
    """Of one cause's incidence. Its complement is summed from the other outcomes, to keep its digits near 1."""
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
    """log h."""
    return _log_hazard(lifetime, arguments)[0]


def density(lifetime: SystemLifetime, arguments: Arguments) -> Array:
    """log(h S)."""
    log_hazard, cumulative = _log_hazard(lifetime, arguments)
    return jnp.where(cumulative < jnp.inf, log_hazard - cumulative, -jnp.inf)


def quantile(lifetime: SystemLifetime, arguments: Arguments) -> Array:
    """The log of the time at which H is -log(1 - share)."""
    return lifetime.log_time_at(jnp.log(-jnp.log1p(-arguments.at)))


def acceleration(lifetime: SystemLifetime, arguments: Arguments) -> Array:
    """One of the two log quantiles whose difference is the log of an acceleration factor."""
    return quantile(lifetime, arguments)


def mean_life(lifetime: SystemLifetime, _: Arguments) -> Array:
    """The log of the mean life."""
    return quadrature.log_mean(lifetime)


def _log_time(arguments: Arguments) -> Array:
    return jnp.clip(jnp.log(arguments.at), -LOG_TIME_LIMIT, LOG_TIME_LIMIT)


def _log_hazard(lifetime: SystemLifetime, arguments: Arguments) -> tuple[Array, Array]:
    """log h and H. At time 0 the hazard is its limit: 0, finite or infinite, as its trend there says."""
    x = jnp.where(arguments.at > 0, _log_time(arguments), _LOG_TIME_ZERO) - jnp.array([0.0, 1.0])
    log_rate, cumulative = lifetime.system(x)
    log_hazard = log_rate - x
    trend = jax.lax.stop_gradient(log_hazard[1] - log_hazard[0])
    limit = jnp.where((arguments.at > 0) | (jnp.abs(trend) < _LEAST_TREND), log_hazard[0], trend * jnp.inf)
    return limit, jnp.where(arguments.at > 0, cumulative[0], 0.0)
