"""Lifetime distributions."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import jax
import numpy as np
from jax import Array

from .._errors import InputError, check_choice, listed
from .._jax_settings import standard_settings
from .definition import KINDS, Definition, define
from .probing import Probe, trial_points
from .ranges import POSITIVE, REAL, Range
from .support import Support, parse_support
from .units import Unit, parse_units

_MAX_PARAMETERS = 10
_LONG_FORMULA = 300  # operations


class Family:
    """A lifetime distribution, from its cumulative hazard, its distribution function or its survival function.

    Type the formula as it is printed, with `jax.numpy`, for one time. It is rewritten to keep its digits in both
    tails. The hazard, sampling, starting values and how each parameter carries the unit of time are all derived.

    Args:
        name: What summaries call it.
        params: The parameters' names.
        cumulative_hazard: H(t, *params).
        cdf: F(t, *params), in its place.
        survival: S(t, *params), in its place.
        support: (lower, upper), or a function of the parameters that gives them, if the life cannot end at
            every positive time. The formula need hold only there.
        defective: Accept a formula under which some units never fail.
        bounds: (lower, upper) for each parameter that is not simply positive; None is no bound.
        units: The power of time that parameters carry, as in {"scale": 1} or {"rate": "-shape"}. It is
            worked out if left out, and checked if given.
        typical: Values at which the formula holds for times near 1, if 1 is no such value for a parameter.

    Raises:
        InputError: If JAX cannot run or differentiate the formula, or it is no lifetime distribution.

    >>> lomax = Family("lomax", params=["shape", "scale"], survival=lambda t, shape, scale: (1 + t / scale) ** -shape)
    >>> lomax
    Family('lomax', params=['shape', 'scale'])
    """

    name: str
    params: tuple[str, ...]
    _ranges: tuple[Range, ...]
    _reference: tuple[float, ...]
    _units: tuple[Unit, ...] | None
    _vanishing: dict[int, float]
    _support: Support | None
    _key: Any
    # For a family with H = level * t^shape, as a function of the coordinates: see builtin.py.
    _power_law: Any = None
    _is_builtin = _is_long = False
    # A log time at which the hazards are finite at the reference parameters.
    _idle_log_time = 0.0

    def __init__(
        self,
        name: str,
        *,
        params: Sequence[str],
        cumulative_hazard: Callable[..., Any] | None = None,
        cdf: Callable[..., Any] | None = None,
        survival: Callable[..., Any] | None = None,
        support: tuple[float | None, float | None] | Callable[..., Any] | None = None,
        defective: bool = False,
        bounds: Mapping[str, tuple[float | None, float | None]] | None = None,
        units: Mapping[str, float | str] | None = None,
        typical: Mapping[str, float] | None = None,
    ) -> None:
        several = isinstance(params, Iterable) and not isinstance(params, str)
        self.name, self.params = str(name), tuple(params if several else [params])  # type: ignore[list-item]
        names = {own for own in self.params if isinstance(own, str)}
        if not 0 < len(names) == len(self.params) <= _MAX_PARAMETERS:
            raise InputError(f"params must list from 1 to {_MAX_PARAMETERS} different names, not {params!r}.")
        formulas = zip(KINDS, (cumulative_hazard, cdf, survival), strict=True)
        functions = {kind: function for kind, function in formulas if function is not None}
        if len(functions) != 1:
            raise InputError(
                f"Give the family {name!r} either cumulative_hazard=, cdf= or survival=, and only one."
            )
        bounds, typical = dict(bounds or {}), dict(typical or {})
        for given in (*bounds, *(units or {}), *typical):
            check_choice(given, self.params, f"parameter of {name!r}:")
        self._arguments: dict[str, Any] = {**functions, "support": support, "defective": defective}
        self._arguments |= {"bounds": bounds, "units": units and dict(units), "typical": typical}
        self._ranges = tuple(
            Range.parse(bounds[p], repr(p)) if p in bounds else POSITIVE for p in self.params
        )
        self._reference = tuple(
            # Formulas often divide by a real parameter, so 0 is a poor place to try one.
            float(span.coordinate(span.check(typical[p], f"The typical {p!r}")))
            if p in typical
            else 0.25 * (span == REAL)
            for p, span in zip(self.params, self._ranges, strict=True)
        )
        ((kind, function),) = functions.items()
        what = f"The {kind.replace('_', ' ')} of {name!r}"
        self._formula = define(kind, function, self.params, self._ranges, what)
        trials = [span.value(u) for span, u in zip(self._ranges, trial_points(self._reference), strict=True)]
        self._support = (
            None
            if support is None
            else parse_support(support, self.params, self._ranges, np.array(trials), name)
        )
        self._check_derivatives(what)
        self._learn_formula()
        self._probe.check(self.params, what, defective=defective)
        self._vanishing = self._probe.vanishing()
        self._units = self._probe.units() if units is None else parse_units(units, self.params, self._ranges)
        if units is not None and not self._probe.obeys(self._units or ()):
            raise InputError(
                f"{what} does not change with the unit of time as units= says. Correct it or drop it."
            )
        self._key = (self._formula, self._support, self._reference, self._units)
        self._signature = self._probe.signature()

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("name", "params", "_arguments", "_signature")}

    def __getattr__(self, name: str) -> Any:
        """A family that was unpickled is traced on first use, since a pool of workers hangs if loading fails."""
        if name.startswith("__") or "_signature" not in vars(self) or "_key" in vars(self):
            raise AttributeError(name)
        rebuilt = Family(self.name, params=self.params, **self._arguments)
        if not np.allclose(rebuilt._signature, self._signature, rtol=1e-9, atol=0, equal_nan=True):
            raise InputError(
                f"The function of the family {self.name!r}, or a value that it reads, has changed since the "
                "family was made. Restore it, or fit again."
            )
        vars(self).update(vars(rebuilt))
        return getattr(self, name)

    def __copy__(self) -> "Family":
        return self

    def __deepcopy__(self, _: Any) -> "Family":
        return self

    def __repr__(self) -> str:
        return f"Family({self.name!r}, params={list(self.params)})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Family) and (self.params, self._key) == (other.params, other._key)

    def __hash__(self) -> int:
        return hash(self._key)

    @property
    def _is_weibull(self) -> bool:
        """Whether H is a power of time for all values of the parameters."""
        return self._power_law is not None and len(self.params) <= 2

    @cached_property
    def _probe(self) -> Probe:
        return self._probe_of(None if self._is_builtin else self._formula)

    def _probe_of(self, formula: Definition | None) -> Probe:
        hazards = self._hazards if formula is None else partial(formula.hazards, checked=False)
        return Probe(hazards, self._reference, self._ranges, self._support)

    def _learn_formula(self) -> None:
        """Find a threshold that is written into the formula, and the way to compute it that reaches furthest."""
        probe = self._probe_of(self._formula)
        if self._support is None and (threshold := probe.threshold()):
            self._support = Support((threshold, math.inf), self._ranges)
            probe = self._probe_of(self._formula)
        if probe.rounds():
            other = self._probe_of(formula := replace(self._formula, from_limits=True))
            if other.rounds():
                self._formula = replace(self._formula, rounds=True)
            else:
                self._formula, probe = formula, other
        self._probe, self._is_long = probe, self._formula.length() > _LONG_FORMULA
        self._idle_log_time = 0.0 if self._support is None else float(probe.inside(np.zeros(1))[0, 0])

    def _check_derivatives(self, what: str) -> None:
        for position, name in enumerate(self.params, 1):
            if not self._formula.formula.uses(position):
                raise InputError(f"{what} does not depend on {name!r}. Use that parameter or remove it.")

        def slope(function: Callable[[Array], Any]) -> Callable[[Array], Any]:
            return lambda point: jax.jvp(function, (point,), (point,))[1]

        try:
            with standard_settings():
                twice = slope(slope(lambda point: self._formula.hazards(point[0], list(point[1:]))))
                jax.eval_shape(twice, np.ones(len(self.params) + 1))
        except (NotImplementedError, TypeError, ValueError) as error:
            raise InputError(
                f"{what} uses a function that JAX cannot differentiate twice in the parameters. Write it "
                f"another way. JAX said: {str(error).splitlines()[0]}"
            ) from error

    def _coordinates(self, values: Mapping[str, float]) -> list[float]:
        """Parameters by name, checked and mapped onto the real line."""
        if not isinstance(values, Mapping) or set(values) != set(self.params):
            raise InputError(
                f"The family {self.name!r} needs a value for each of {listed(self.params)}, not {values!r}."
            )
        pairs = zip(self.params, self._ranges, strict=True)
        return [float(span.coordinate(span.check(values[name], name))) for name, span in pairs]

    def _evaluate(self, log_time: Array, coordinates: Sequence[Array]) -> tuple[Array, Array]:
        """log(t h(t)) and H(t). The first does not depend on the unit of time, as log h would."""
        if self._support is None:
            return self._hazards(log_time, coordinates)
        return self._support.confine(lambda x: self._hazards(x, coordinates), log_time, coordinates)

    def _hazards(self, log_time: Array, coordinates: Sequence[Array]) -> tuple[Array, Array]:
        return self._formula.hazards(log_time, coordinates)
