"""A user's formula for a life, and its hazards."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend import core

from .._engine.tracing import Formula
from .._errors import InputError
from .._jax_settings import standard_settings
from .._numerics import elementary
from .._numerics.arrays import Numeric, Tree
from .._numerics.forward_mode import by_forward_mode
from .._numerics.transforms import POSITIVE, Transform
from . import quantities, terms
from .quantities import Flag, Quantity
from .rewriting import Interpreter
from .terms import Subformula

# How each kind of formula gives the cumulative hazard.
KINDS: dict[str, Callable[[Array], Array]] = {
    "cumulative_hazard": lambda cumulative: cumulative,
    "cdf": lambda chance: -jnp.log(1 - chance),
    "survival": lambda chance: -jnp.log(chance),
}
# Where 1 - F is lost to rounding, it still has five digits at this H.
_LAST_ROUNDED = 25.0


@dataclass(frozen=True)
class Definition:
    formula: Formula  # of the cumulative hazard
    program: Interpreter = field(compare=False)
    transforms: tuple[Transform, ...]
    from_limits: bool = False  # see terms.py
    rounds: bool = False  # whether the right tail is lost all the same

    @property
    def key(self) -> str:
        return self.formula.fingerprint

    def hazards(
        self, log_time: Array, coordinates: Sequence[Array], *, checked: bool = True
    ) -> tuple[Array, Array]:
        """log(t h) and H. If `checked`, H is NaN where the formula is negative or falls, as no life's does."""
        arguments = [log_time, *coordinates]
        shape = jnp.broadcast_shapes(*map(jnp.shape, arguments))
        # Mapping only the axes that an argument has keeps work on parameters out of the loop over rows.
        shapes = [(1,) * (len(shape) - jnp.ndim(a)) + jnp.shape(a) for a in arguments]

        def at_one_time(x: Array, *point: Array) -> tuple[Array, Array]:
            if not self.formula.needs_forward_mode:
                return self._at_one_time(x, point, checked)
            of_vector = by_forward_mode(lambda both: self._at_one_time(both[0], list(both[1:]), checked))
            return of_vector(jnp.stack([x, *point]).astype(x.dtype))

        function: Callable[..., tuple[Array, Array]] = at_one_time
        for axis in reversed(range(len(shape))):
            if shape[axis] != 1:
                function = jax.vmap(function, tuple(None if padded[axis] == 1 else 0 for padded in shapes))
        log_rate, cumulative = function(*(jnp.squeeze(a) for a in arguments))
        return log_rate.reshape(shape), cumulative.reshape(shape)

    def length(self) -> int:
        """The number of operations in the hazards."""

        def count(jaxpr: core.Jaxpr) -> int:
            return len(jaxpr.eqns) + sum(map(count, core.subjaxprs(jaxpr)))

        with standard_settings():
            traced = jax.make_jaxpr(lambda x, *point: self.hazards(x, point))(
                *np.ones(len(self.transforms) + 1)
            )
        return count(traced.jaxpr)

    def _at_one_time(
        self, log_time: Array, coordinates: Sequence[Array], checked: bool
    ) -> tuple[Array, Array]:
        dtype, cap = log_time.dtype, quantities.largest_log(log_time)
        parameters = [
            _parameter(transform, u) for transform, u in zip(self.transforms, coordinates, strict=True)
        ]

        def cumulative_hazard(x: Array) -> tuple[tuple[Array, Array | None], Flag | bool]:
            time = terms.exp(Subformula(Quantity(lambda: x), varies=True, diverges=1))
            found = self.program([time, *parameters], dtype, from_limits=self.from_limits)
            quantity = found.plain
            values = (
                jnp.asarray(quantity.value, dtype),
                jnp.asarray(quantity.log.value, dtype) if quantity.has_log else None,
            )
            signs.append(quantity.sign)
            return values, False if found.undefined is None else found.undefined

        signs: list[int] = []
        (value, log_value), (slope, log_slope), undefined = jax.jvp(
            cumulative_hazard, (log_time,), (jnp.ones_like(log_time),), has_aux=True
        )
        if log_value is None:
            log_rate = _log_of_rate(slope)
        elif signs[0] > 0:
            log_rate, slope = _log_of_rate(log_slope) + log_value, log_slope
        else:  # a sum may cancel to nothing where its slope is still exact
            small = slope <= math.exp(-cap / 2)
            log_rate = _log_of_rate(jnp.where(small, log_slope, slope)) + jnp.where(small, log_value, 0.0)
            log_rate = jnp.where(slope < 0, -jnp.inf, log_rate)
        # Sizes near the cap stand for infinity.
        endless = value > (_LAST_ROUNDED if self.rounds and checked else math.exp(0.9 * cap))
        log_rate = jnp.where(log_rate < -math.exp(0.75 * cap), -jnp.inf, log_rate)
        value = jnp.where((value == 0) & (log_rate == -jnp.inf), 0.0, value)  # which clears its slopes
        if checked:
            slack = jnp.finfo(dtype).eps ** 0.5
            undefined |= (value < -slack) | (slope < -slack * (1.0 + jnp.abs(value)))
        return (
            jnp.where(undefined | (endless & self.rounds), jnp.nan, log_rate),
            jnp.where(undefined, jnp.nan, jnp.where(endless, jnp.inf, value)),
        )


def _parameter(transform: Transform, coordinate: Array) -> Subformula:
    if transform == POSITIVE:
        return terms.exp(Subformula(Quantity(lambda: coordinate)))
    if transform.lower == 0:  # a share keeps its distance from 0 and from its upper bound
        odds = terms.add(terms.constant(1.0), terms.exp(Subformula(Quantity(lambda: -coordinate))))
        return terms.multiply(terms.constant(transform.upper), terms.integer_power(odds, -1))
    return Subformula(
        Quantity(lambda: transform.value(coordinate, jnp), (transform.lower >= 0) - (transform.upper <= 0))
    )


def _log_of_rate(rate: Array) -> Array:
    is_zero = rate <= 1e3 * jnp.finfo(rate.dtype).tiny
    rate = jnp.where(is_zero, 1.0, rate)
    # The second derivative of a log squares its argument, which underflows unless that is scaled to 1 first.
    size = jax.lax.stop_gradient(rate)
    # Equal to the log at 1 in its value and first three derivatives.
    near_one = elementary.polynomial(rate * (1.0 / size) - 1.0, [0.0, 1.0, -1 / 2, 1 / 3])
    return jnp.where(is_zero, -jnp.inf, elementary.log(size) + near_one)


def with_names(function: Callable[..., Tree], params: Sequence[str], skip: int) -> Callable[..., Tree]:
    """The function with its parameters passed by name, if it has theirs after `skip` other arguments."""
    names = getattr(getattr(function, "__code__", None), "co_varnames", ())[skip : len(params) + skip]
    if set(names) != set(params):
        return function
    return lambda *given: function(*given[:skip], **dict(zip(params, given[skip:], strict=True)))


def define(
    kind: str,
    function: Callable[..., Numeric],
    params: Sequence[str],
    transforms: tuple[Transform, ...],
    what: str,
) -> Definition:
    def call(*arguments: Array) -> Array:
        return KINDS[kind](jnp.asarray(with_names(function, params, 1)(*arguments), float).reshape(()))

    try:
        formula = Formula(call, *[np.ones(())] * (len(params) + 1))
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{what} cannot be run by JAX as f(t, {', '.join(params)}) giving one number. Write it with "
            f"jax.numpy, and jnp.where in place of `if`. JAX said: {str(error).splitlines()[0]}"
        ) from error
    return Definition(formula, Interpreter(formula.jaxpr), transforms)
