"""How a parameter changes with the unit of time."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp

from .._errors import InputError
from .._numerics.arrays import ArrayModule, Numeric
from .._numerics.transforms import POSITIVE, REAL, Transform
from .._text import is_number


class Unit(NamedTuple):
    """When all times are multiplied by c, the parameter is multiplied by c^(power + factor * source).

    `source` is the position of a positive parameter of the same family, such as a Weibull's shape. A
    positive parameter's coordinate is its log, so it shifts, and so does a real location of log time. A real
    parameter that is `multiplied` is its own coordinate, and stretches.
    """

    power: float = 0.0
    factor: float = 0.0
    source: int = 0
    multiplied: bool = False

    def convert(self, coordinate: Any, source: Any, log_c: Numeric, xp: ArrayModule = jnp) -> Any:
        if self.multiplied:
            return coordinate * xp.exp(self.power * log_c)
        if self.factor:
            return coordinate + (self.power + self.factor * xp.exp(source)) * log_c
        return coordinate + self.power * log_c if self.power else coordinate


NO_UNIT = Unit()
TIME = Unit(1.0)
PER_TIME = Unit(-1.0)


def parse_units(
    units: Mapping[str, float | str], params: Sequence[str], transforms: Sequence[Transform]
) -> tuple[Unit, ...]:
    parsed = []
    for name, transform in zip(params, transforms, strict=True):
        power = units.get(name, 0)
        source = power.lstrip("-") if isinstance(power, str) else None
        if source in params and transform == POSITIVE == transforms[params.index(source)]:
            parsed.append(Unit(0.0, -1.0 if str(power).startswith("-") else 1.0, params.index(source)))
        elif is_number(power) and (power == 0 or transform in (POSITIVE, REAL)):
            parsed.append(Unit(float(power), multiplied=transform == REAL and power != 0))
        else:
            raise InputError(
                f"The unit of {name!r} cannot be {power!r}. Give the power of time that a positive or real "
                'parameter carries: a number, or another positive parameter\'s name, as in "-shape".'
            )
    return tuple(parsed)
