"""The plug-in point for predictors: how a unit's conditions change a cause's life."""

import functools
import operator
from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
from jax import Array

from ..._errors import InputError
from ..._families.distribution import Distribution
from ..._families.probing import Probe
from ..._families.units import NO_UNIT, Unit
from ..._numerics.arrays import AnyArray, ArrayModule
from ..._numerics.elementary import log
from ..._numerics.transforms import REAL
from .terms import Conditions, Term

LIFE, HAZARD = "life", "hazard"


class Regression(Distribution):
    """A family with coefficients as further parameters. On its own it is the life of a unit whose terms are all 0.

    Coefficients act through linear *predictors*: one for each parameter of the baseline, then `life`'s and
    `hazard`'s if it has those. Under steps each of the last two is a list, with an entry a stretch.
    """

    power_law = None

    def __init__(self, baseline: Distribution, coefficients: Sequence[tuple[str, Term]]) -> None:
        self._baseline, self.coefficients = baseline, tuple(coefficients)
        for shared in (
            "name",
            "vanishing",
            "support",
            "is_slow_to_compile",
            "rounds",
            "idle_log_time",
        ):
            setattr(self, shared, getattr(baseline, shared))
        self.key, count = (baseline, self.coefficients), len(coefficients)
        self.params = (*baseline.params, *(f"{role}:{term.label}" for role, term in coefficients))
        self.transforms = baseline.transforms + (REAL,) * count
        self.reference = baseline.reference + (0.0,) * count
        used = {role for role, _ in coefficients}
        self.roles = (*baseline.params, *(role for role in (LIFE, HAZARD) if role in used))
        self._varying = {index for index, name in enumerate(baseline.params) if name in used}
        self.units = None
        if baseline.units and not any(
            unit.factor and unit.source in self._varying for unit in baseline.units
        ):
            by_role = {
                name: unit
                for name, unit in zip(baseline.params, baseline.units, strict=True)
                if unit.multiplied
            }
            self.units = (*baseline.units, *(by_role.get(role, NO_UNIT) for role, _ in coefficients))

    @property
    def baseline(self) -> Distribution:
        return self._baseline

    @property
    def probe(self) -> Probe:
        return self._baseline.probe

    def hazards_in_support(self, log_time: Array, coordinates: Sequence[Array]) -> tuple[Array, Array]:
        return self._baseline.hazards_in_support(log_time, coordinates[: len(self._baseline.params)])

    def predictors(self, coordinates: Sequence[AnyArray], conditions: Conditions | None) -> list[Any]:
        assert conditions is not None
        count, found = len(self._baseline.params), []
        for index, role in enumerate(self.roles):
            parts = [
                (coordinates[position], conditions.terms[term.label])
                for position, (own, term) in enumerate(self.coefficients, count)
                if own == role
            ]
            n_stretches = max((len(values) for _, values in parts), default=1)
            if n_stretches > 1 and (index < count or (role == LIFE and self.support)):
                what = "effects=" if index < count else f"life= with {self.name!r}, whose support is bounded,"
                raise InputError(
                    f"{what} cannot follow a stress that steps. Put that stress in "
                    f"{'life= or ' if index < count else ''}hazard=."
                )
            sums = [
                functools.reduce(
                    operator.add,
                    [
                        *coordinates[index:count][:1],
                        *(
                            slope * _like(values[min(stretch, len(values) - 1)], slope)
                            for slope, values in parts
                        ),
                    ],
                )
                for stretch in range(n_stretches)
            ]
            found.append(sums if n_stretches > 1 else sums[0])
        return found

    def hazards_under(
        self, log_time: Array, predictors: Sequence[Any], log_steps: Sequence[Array] = ()
    ) -> tuple[Array, Array]:
        point, life, hazard = self.absorbed(predictors)
        log_steps = [_like(step, log_time) for step in log_steps]

        def before_hazard(x: Array) -> tuple[Array, Array]:
            if len(life) < 2:
                return self._baseline.hazards(x - life[0] if life else x, point)
            # Cumulative exposure: the age is the time spent in each stretch, at that stretch's pace.
            passed: list[Array | float] = [
                0.0,
                *(jnp.exp(jnp.minimum(step - x, 0.0)) for step in log_steps),
                1.0,
            ]
            pace = sum((passed[k + 1] - passed[k]) * jnp.exp(life[0] - eta) for k, eta in enumerate(life))
            log_pace = log(pace) - life[0]
            log_rate, cumulative = self._baseline.hazards(x + log_pace, point)
            return log_rate - log_pace - _in_force(life, log_steps, x), cumulative

        log_rate, cumulative = before_hazard(log_time)
        if len(hazard) < 2:
            return (
                (log_rate + hazard[0], cumulative * jnp.exp(hazard[0])) if hazard else (log_rate, cumulative)
            )
        reached: list[Array | float] = [
            0.0,
            *(before_hazard(jnp.minimum(step, log_time))[1] for step in log_steps),
            cumulative,
        ]
        gains = [
            jnp.where(reached[k] < jnp.inf, reached[k + 1] - reached[k], 0.0) for k in range(len(hazard))
        ]
        total = functools.reduce(
            jnp.add, [gain * jnp.exp(eta) for gain, eta in zip(gains, hazard, strict=True)]
        )
        return log_rate + _in_force(hazard, log_steps, log_time), total

    def log_ends_under(self, predictors: Sequence[Any]) -> tuple[Array, Array]:
        point, life, _ = self.absorbed(predictors)
        low, high = self._baseline.log_ends_under(point)
        return (low + life[0], high + life[0]) if life else (low, high)

    def log_kinks_under(self, predictors: Sequence[Any]) -> Array:
        point, life, _ = self.absorbed(predictors)
        kinks = self._baseline.log_kinks_under(point)
        return kinks + life[0][..., None] if life else kinks

    def absorbed(
        self, predictors: Sequence[Any], xp: ArrayModule = jnp
    ) -> tuple[list[Any], list[Any], list[Any]]:
        """The baseline's coordinates once they have taken up what they can, and what is left of `life` and `hazard`.

        Far from 0 a predictor and a coordinate are both huge, and must cancel before either is exponentiated.
        """
        point, left = list(predictors[: len(self._baseline.params)]), []
        for role in (LIFE, HAZARD):
            etas = predictors[self.roles.index(role)] if role in self.roles else []
            etas = etas if isinstance(etas, list) else [etas]
            if etas and (moved := self._shifted(point, role, etas[0], xp)):
                point, etas = moved, [eta - etas[0] for eta in etas] if len(etas) > 1 else []
            left.append(etas)
        return point, *left  # type: ignore[return-value]

    def absorbs(self, role: str) -> bool:
        """Whether a constant added to that predictor is the same as a change in the baseline's parameters."""
        if role == LIFE:
            return self.units is not None and not any(self.units[index].multiplied for index in self._varying)
        if role == HAZARD and self._baseline.is_weibull and (law := self._baseline.power_law):
            return not (law.slope[1] and law.shape in self._varying)
        return role != HAZARD or self._baseline.hazard_multipliers is not None

    def _shifted(self, point: list[Any], role: str, eta: AnyArray, xp: ArrayModule) -> list[Any] | None:
        baseline = self._baseline
        if role == LIFE:
            units: Sequence[Unit] = baseline.units or ()
            return [
                unit.convert(u, point[unit.source], eta, xp) for unit, u in zip(units, point, strict=False)
            ]
        if baseline.is_weibull and (law := baseline.power_law):
            slope = law.slope[1] * xp.exp(point[law.shape or 0]) if law.slope[1] else law.slope[0]
            return [u + eta / slope if index == law.level else u for index, u in enumerate(point)]
        powers = baseline.hazard_multipliers or ()
        return [u + power * eta if power else u for power, u in zip(powers, point, strict=False)]


def _in_force(by_stretch: Sequence[Array], log_steps: Sequence[Array], x: Array) -> Array:
    """A failure exactly at a step, up to the rounding of its log, belongs to the stretch before it."""
    found = by_stretch[0]
    for step, value in zip(log_steps, by_stretch[1:], strict=True):
        found = jnp.where(x - step > 8 * jnp.finfo(x.dtype).eps * (1 + jnp.abs(x)), value, found)
    return found


def _like(values: Any, other: AnyArray) -> Any:
    """With leading axes added to match."""
    return values[(None,) * (other.ndim - values.ndim)] if getattr(values, "ndim", 0) else values
