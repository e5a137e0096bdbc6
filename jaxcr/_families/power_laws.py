"""Families whose H is a power of time, and how a user's formula is recognised as one."""

from collections.abc import Sequence
from typing import NamedTuple, cast

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend import core

from .._engine.fingerprints import shapes_of
from .._numerics.arrays import Numeric, NumericT
from .._numerics.transforms import POSITIVE
from .probing import Probe

# A formula made of these alone is analytic. If it is a power law on a grid, it is one everywhere.
_ANALYTIC = "add convert_element_type div exp integer_pow jit log mul neg pow reshape sqrt square sub"


class PowerLaw(NamedTuple):
    """Says that H = level * t^shape when any parameters past these two are 1.

    Such a family starts in closed form, and the papers' closed-form methods apply to it.
    """

    shape: int | None  # the shape's position, or None if it is always `known_shape`
    level: int
    # log level = (slope[0] + slope[1] * shape) * coordinate + offset[0] + offset[1] * log shape
    slope: tuple[float, float] = (1.0, 0.0)
    offset: tuple[float, float] = (0.0, 0.0)
    known_shape: float = 1.0

    def shape_at(self, coordinates: Sequence[Array]) -> float | Array:
        return self.known_shape if self.shape is None else jnp.exp(coordinates[self.shape])

    def level_coordinate(self, log_level: NumericT, shape: Numeric) -> NumericT:
        xp = jnp if isinstance(shape, Array) else np
        offset = self.offset[0] + self.offset[1] * xp.log(shape) if self.offset[1] else self.offset[0]
        return cast(NumericT, (log_level - offset) / self._slope(shape))

    def hazards(self, log_time: Array, coordinates: Sequence[Array]) -> tuple[Array, Array]:
        shape = self.shape_at(coordinates)
        log_shape = float(np.log(shape)) if self.shape is None else coordinates[self.shape]
        log_level = self._slope(shape) * coordinates[self.level] + self.offset[0] + self.offset[1] * log_shape
        log_cumulative = log_level + shape * log_time
        return log_cumulative + log_shape, jnp.exp(log_cumulative)

    def _slope(self, shape: Numeric) -> Numeric:
        return self.slope[0] + self.slope[1] * shape if self.slope[1] else self.slope[0]


def recognise(jaxpr: core.Jaxpr, probe: Probe) -> PowerLaw | None:
    """The power law that a formula is, to the last digits. A likeness is not enough: it replaces the formula."""
    if len(probe.transforms) > 2 or set(probe.transforms) != {POSITIVE} or not _is_analytic(jaxpr):
        return None
    points, x = 6 * (probe.points - probe.points[:, :1]), np.linspace(-31, 31, 32)
    if len(points) == 2:  # a shape of more than a few would overflow
        points /= 2
    log_rate, cumulative = probe.hazards(x, points)
    shape = (log_rate[:, -1] - log_rate[:, 0]) / (x[-1] - x[0])
    if not (np.isfinite(log_rate).all() and (shape > 0).all()):
        return None
    log_level = log_rate[:, :1] - np.log(shape[:, None]) - shape[:, None] * x[0]
    position = None if len(points) == 1 else int(np.abs(points - np.log(shape)).max(axis=1).argmin())
    level = int(position == 0)
    u, log_shape = points[level], np.log(shape)
    columns = [u, 1 + 0 * u] if position is None else [u, 1 + 0 * u, u * shape, log_shape]
    weights = np.linalg.lstsq(np.column_stack(columns), log_level[:, 0])[0]
    slope, offset, steepening, shrinking = (_tidy(weight) for weight in [*weights, 0.0, 0.0][:4])
    law = PowerLaw(
        position,
        level,
        (slope, steepening),
        (offset, shrinking),
        1.0 if len(points) == 2 else _tidy(shape[0]),
    )
    if slope * steepening != 0 or not (slope or steepening):
        return None
    expected = Probe(law.hazards, probe.points[:, 0].tolist(), probe.transforms, None).hazards(x, points)
    moderate = np.abs(log_rate) < 200
    same = np.allclose(log_rate, expected[0], rtol=1e-13, atol=1e-12) and np.allclose(
        cumulative[moderate], expected[1][moderate], rtol=1e-11, atol=0
    )
    return law if same else None


def _tidy(number: float) -> float:
    """Without its rounding error, if it is a plain fraction."""
    fraction = round(120 * number) / 120
    return fraction if abs(fraction - number) < 1e-11 else float(number)


def _is_analytic(jaxpr: core.Jaxpr) -> bool:
    return all(
        equation.primitive.name in _ANALYTIC.split() and shapes_of(equation.outvars)[0].dtype == np.float64
        for equation in jaxpr.eqns
    ) and all(map(_is_analytic, core.subjaxprs(jaxpr)))
