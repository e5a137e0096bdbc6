"""Maps between a range and the real line."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from .._errors import InputError
from .._text import is_number
from .arrays import ArrayModule, NumericT


@dataclass(frozen=True)
class Transform:
    """An open interval with an increasing map onto the real line: a log, a logit or the identity.

    The methods take `xp`, which is NumPy on the host and `jax.numpy` in traced code.
    """

    lower: float = -math.inf
    upper: float = math.inf

    @classmethod
    def parse(cls, bounds: object, name: str) -> "Transform":
        try:
            lower, upper = cast(Iterable[float | None], bounds)
        except (TypeError, ValueError):
            raise InputError(f"The bounds of {name} must be a pair (lower, upper), not {bounds!r}.") from None
        lower, upper = -math.inf if lower is None else lower, math.inf if upper is None else upper
        if not (is_number(lower) and is_number(upper) and lower < upper):
            raise InputError(
                f"The bounds of {name} must be numbers or None, the lower first, not {bounds!r}."
            )
        return cls(float(lower), float(upper))

    def value(self, u: NumericT, xp: ArrayModule = np) -> NumericT:
        if self.lower == -math.inf:
            return u if self.upper == math.inf else self.upper - xp.exp(-u)
        if self.upper == math.inf:
            return self.lower + xp.exp(u)
        return self.lower + (self.upper - self.lower) * xp.exp(-xp.logaddexp(0.0, -u))

    def coordinate(self, value: NumericT, xp: ArrayModule = np) -> NumericT:
        if self == REAL:
            return value
        above = xp.log(value - self.lower) if self.lower > -math.inf else 0.0
        return cast(NumericT, above - xp.log(self.upper - value) if self.upper < math.inf else above)

    def log_slope(self, u: NumericT, xp: ArrayModule = np) -> NumericT:
        """The log of the derivative of `value`."""
        if self.lower == -math.inf:
            return xp.zeros_like(u) if self.upper == math.inf else xp.negative(u)
        if self.upper == math.inf:
            return u
        return math.log(self.upper - self.lower) - xp.logaddexp(0.0, u) - xp.logaddexp(0.0, -u)

    def check(self, value: Any, name: str) -> float:
        if not (is_number(value) and self.lower < value < self.upper):
            raise InputError(
                f"{name} must be a number strictly between {self.lower:g} and {self.upper:g}, not {value!r}."
            )
        return float(value)


REAL = Transform()
POSITIVE = Transform(0.0)
PROBABILITY = Transform(0.0, 1.0)
