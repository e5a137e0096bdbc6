"""The times at which a life can end."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, cast

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._engine.tracing import Formula
from .._errors import InputError
from .._numerics.arrays import ArrayModule, Numeric, NumericT
from .._numerics.transforms import POSITIVE, Transform
from .._text import is_number
from .definition import with_names

# The log of an end that is no end: past that of every time.
NO_END = 1e4
# The coordinate of a positive threshold that is 0. Its exponential underflows to exactly that.
ZERO_THRESHOLD = -750.0
# The ends as a user gives them: a pair in which None is no end, or a function of the parameters that gives one.
GivenSupport = tuple[float | None, float | None] | Callable[..., tuple[Numeric | None, Numeric | None]]


class Threshold(NamedTuple):
    """An end of the support that is `factor` times a parameter to a `power`."""

    position: int  # of the parameter, or of its slot
    side: int  # -1 for the lower end, 1 for the upper
    factor: float = 1.0
    power: float = 1.0

    def coordinate(self, transform: Transform, log_end: NumericT, xp: ArrayModule = np) -> NumericT:
        log_value = (log_end - math.log(self.factor)) / self.power
        if transform == POSITIVE:
            return cast(NumericT, log_value)
        return transform.coordinate(xp.exp(log_value), xp)


@dataclass(frozen=True)
class Support:
    """Each end is a number, a threshold, or a formula of the parameters."""

    ends: tuple[float | Threshold | Formula, float | Threshold | Formula]
    transforms: tuple[Transform, ...]

    @property
    def thresholds(self) -> tuple[Threshold, ...]:
        return tuple(end for end in self.ends if isinstance(end, Threshold))

    @property
    def fixed_ends(self) -> tuple[float, float]:
        """The widest that it can be."""
        lower, upper = self.ends
        return lower if isinstance(lower, float) else 0.0, upper if isinstance(upper, float) else math.inf

    def log_ends(self, coordinates: Sequence[Array]) -> tuple[Array, Array]:
        coordinates = coordinates[: len(self.transforms)]

        def log_end(end: float | Threshold | Formula) -> Array:
            if isinstance(end, Threshold) and self.transforms[end.position] == POSITIVE:
                return math.log(end.factor) + end.power * coordinates[end.position]
            values = [
                transform.value(u, jnp) for transform, u in zip(self.transforms, coordinates, strict=True)
            ]
            if isinstance(end, Formula):
                time = jnp.vectorize(end)(*(value.astype(float) for value in values)).astype(values[0].dtype)
            elif isinstance(end, Threshold):
                time = end.factor * (
                    values[end.position] if end.power == 1 else values[end.position] ** end.power
                )
            else:
                time = jnp.full_like(values[0], end)
            finite = (time > 0) & (time < jnp.inf)
            return jnp.where(
                finite, jnp.log(jnp.where(finite, time, 1.0)), jnp.where(time > 0, NO_END, -NO_END)
            )

        return log_end(self.ends[0]), log_end(self.ends[1])

    def confine(
        self, hazards: Callable[[Array], tuple[Array, Array]], x: Array, coordinates: Sequence[Array]
    ) -> tuple[Array, Array]:
        """`hazards` inside, with none before it and no survival after. An end belongs to it, up to rounding."""
        low, high = self.log_ends(coordinates)
        gap = 1000 * jnp.finfo(x.dtype).eps
        early, late = x < low - gap, x > high + gap
        inside = jnp.where(early, jnp.minimum(low + 1, (low + high) / 2), x)
        inside = jnp.where(late, jnp.maximum(high - 1, (low + high) / 2), inside)
        log_rate, cumulative = hazards(
            inside + lax.stop_gradient(jnp.clip(inside, low + gap, high - gap) - inside)
        )
        return jnp.where(early | late, -jnp.inf, log_rate), jnp.where(
            early, 0.0, jnp.where(late, jnp.inf, cumulative)
        )


def parse_support(
    support: GivenSupport,
    params: Sequence[str],
    transforms: tuple[Transform, ...],
    trials: np.ndarray,
    name: str,
) -> Support | None:
    """`trials` are values (parameters, points) at which to find out what each end depends on."""
    ends = []
    for position, side in enumerate((-1, 1)):

        def end(*values: Array, position: int = position) -> Array:
            lower, upper = with_names(support, params, 0)(*values) if callable(support) else support
            given = (lower, upper)[position]
            if not (given is None or isinstance(given, Array) or is_number(given)):
                raise TypeError(f"{given!r} is no number")
            return jnp.asarray((0.0, math.inf)[position] if given is None else given, float).reshape(())

        try:
            ends.append(_simplified(Formula(end, *[np.ones(())] * len(params)), side, trials))
        except (TypeError, ValueError) as error:
            raise InputError(
                f"The support of {name!r} must be a pair (lower, upper), or a function f({', '.join(params)}) "
                f"that gives one with jax.numpy. It failed with: {str(error).splitlines()[0]}"
            ) from error
    found = Support((ends[0], ends[1]), transforms)
    lower, upper = found.fixed_ends
    if not 0 <= lower < upper:
        raise InputError(f"The support of {name!r} must have 0 <= lower < upper, not ({lower:g}, {upper:g}).")
    return None if found.ends == (0.0, math.inf) else found


def _simplified(formula: Formula, side: int, trials: np.ndarray) -> float | Threshold | Formula:
    ends = formula.at_each(*trials)
    used = [index for index in range(len(trials)) if formula.uses(index)]
    if not used:
        return float(ends[0])
    values = trials[used[0]]
    if len(used) == 1 and np.array_equal(ends, values):
        return Threshold(used[0], side)
    if len(used) == 1 and (values > 0).all() and (ends > 0).all() and np.isfinite(ends).all():
        power, log_factor = np.polyfit(np.log(values), np.log(ends), 1)
        power = round(power, 9)
        if power and np.allclose(np.log(ends), log_factor + power * np.log(values), rtol=0, atol=1e-12):
            return Threshold(used[0], side, float(np.median(ends / values**power)), float(power))
    return formula
