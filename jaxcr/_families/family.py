"""Lifetime distributions."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import numpy as np
from jax import Array

from .._choices import FAMILY_NAMES
from .._errors import InputError, check_choice
from .._jax_settings import standard_settings
from .._numerics.arrays import Numeric, Tree
from .._numerics.transforms import POSITIVE, REAL, Transform
from .builtin import builtin_family
from .definition import KINDS, Definition, define
from .distribution import Distribution
from .kinks import find_kinks
from .power_laws import recognise
from .probing import Probe, trial_points
from .support import GivenSupport, Support, parse_support
from .traits import Traits
from .units import parse_units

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

    def __init__(
        self,
        name: str,
        *,
        params: Sequence[str],
        cumulative_hazard: Callable[..., Numeric] | None = None,
        cdf: Callable[..., Numeric] | None = None,
        survival: Callable[..., Numeric] | None = None,
        support: GivenSupport | None = None,
        defective: bool = False,
        bounds: Mapping[str, tuple[float | None, float | None]] | None = None,
        units: Mapping[str, float | str] | None = None,
        typical: Mapping[str, float] | None = None,
    ) -> None:
        formulas = dict(zip(KINDS, (cumulative_hazard, cdf, survival), strict=True))
        self._distribution = UserDistribution(
            name, params, formulas, support, defective, bounds, units, typical
        )
        self.name, self.params = self._distribution.name, self._distribution.params

    def __repr__(self) -> str:
        return f"Family({self.name!r}, params={list(self.params)})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Family) and self._distribution == other._distribution

    def __hash__(self) -> int:
        return hash(self._distribution)


def as_family(family: Family | Distribution | str) -> Distribution:
    if isinstance(family, Family | Distribution):
        return family._distribution if isinstance(family, Family) else family
    if not isinstance(family, str):
        raise InputError(f"A family is a name such as 'weibull' or a cr.Family, not {family!r}.")
    return builtin_family(check_choice(family, FAMILY_NAMES, "family"))


class UserDistribution(Distribution):
    """The arguments are those of `Family`, with the formulas by their kind."""

    def __init__(
        self,
        name: str,
        params: Sequence[str],
        formulas: Mapping[str, Callable[..., Numeric] | None],
        support: GivenSupport | None,
        defective: bool,
        bounds: Mapping[str, tuple[float | None, float | None]] | None,
        units: Mapping[str, float | str] | None,
        typical: Mapping[str, float] | None,
    ) -> None:
        self.name = str(name)
        self.params = (
            (params,) if isinstance(params, str) or not isinstance(params, Iterable) else tuple(params)
        )
        names = {given for given in self.params if isinstance(given, str)}
        if not 0 < len(names) == len(self.params) <= _MAX_PARAMETERS:
            raise InputError(f"params must list from 1 to {_MAX_PARAMETERS} different names, not {params!r}.")
        functions = {kind: function for kind, function in formulas.items() if function is not None}
        if len(functions) != 1:
            raise InputError(
                f"Give the family {name!r} either cumulative_hazard=, cdf= or survival=, and only one."
            )
        bounds, typical = dict(bounds or {}), dict(typical or {})
        for given in (*bounds, *(units or {}), *typical):
            check_choice(given, self.params, f"parameter of {name!r}:")
        self._arguments = (functions, support, defective, bounds, units and dict(units), typical)
        self.transforms = tuple(
            Transform.parse(bounds[p], repr(p)) if p in bounds else POSITIVE for p in self.params
        )
        self.reference = tuple(
            # Formulas often divide by a real parameter, so 0 is a poor place to try one.
            float(transform.coordinate(transform.check(typical[p], f"The typical {p!r}")))
            if p in typical
            else 0.25 * (transform == REAL)
            for p, transform in zip(self.params, self.transforms, strict=True)
        )
        ((kind, function),) = functions.items()
        what = f"The {kind.replace('_', ' ')} of {name!r}"
        self.formula = define(kind, function, self.params, self.transforms, what)
        trials = [
            transform.value(u)
            for transform, u in zip(self.transforms, trial_points(self.reference), strict=True)
        ]
        self.support = (
            None
            if support is None
            else parse_support(support, self.params, self.transforms, np.array(trials), name)
        )
        self._check_derivatives(what)
        self._learn_formula()
        self.probe.check(self.params, what, defective=defective)
        self.vanishing = self.probe.vanishing()
        self.units = self.probe.units() if units is None else parse_units(units, self.params, self.transforms)
        if units is not None and not self.probe.obeys(self.units or ()):
            raise InputError(
                f"{what} does not change with the unit of time as units= says. Correct it or drop it."
            )
        plain = self.support is None and self.units is not None and not self.rounds
        self.power_law = recognise(self.formula.formula.jaxpr.jaxpr, self.probe) if plain else None
        self.is_slow_to_compile &= not self.power_law
        # Targets take a reverse pass through the kinks, which a loop would not allow.
        comparisons = [] if self.formula.formula.needs_forward_mode else self.formula.program.comparisons()
        self._traits = Traits(
            kinks=find_kinks(comparisons, self.probe),
            may_level_off=self.probe.may_level_off,
            may_start_below_zero=self.probe.may_start_below_zero,
        )
        self.key = (self.formula, self.support, self.reference, self.units)
        self.signature = self.probe.signature()

    def __getstate__(self) -> dict[str, object]:
        return {name: getattr(self, name) for name in ("name", "params", "_arguments", "signature")}

    def __getattr__(self, name: str) -> Any:
        """A family that was unpickled is traced on first use, since a pool of workers hangs if loading fails."""
        if name.startswith("__") or "signature" not in vars(self) or "key" in vars(self):
            raise AttributeError(name)
        rebuilt = UserDistribution(self.name, self.params, *self._arguments)
        if not np.allclose(rebuilt.signature, self.signature, rtol=1e-9, atol=0, equal_nan=True):
            raise InputError(
                f"The function of the family {self.name!r}, or a value that it reads, has changed since the "
                "family was made. Restore it, or fit again."
            )
        vars(self).update(vars(rebuilt))
        return getattr(self, name)

    def _probe_of(self, formula: Definition) -> Probe:
        return Probe(partial(formula.hazards, checked=False), self.reference, self.transforms, self.support)

    def _learn_formula(self) -> None:
        """Find a threshold that is written into the formula, and the way to compute it that reaches furthest."""
        probe = self._probe_of(self.formula)
        if self.support is None and (threshold := probe.threshold()):
            self.support = Support((threshold, math.inf), self.transforms)
            probe = self._probe_of(self.formula)
        if probe.rounds():
            other = self._probe_of(formula := replace(self.formula, from_limits=True))
            if other.rounds():
                self.formula = replace(self.formula, rounds=True)
            else:
                self.formula, probe = formula, other
        self.probe, self.is_slow_to_compile = probe, self.formula.length() > _LONG_FORMULA
        self.rounds = self.formula.rounds
        self.idle_log_time = 0.0 if self.support is None else float(probe.inside(np.zeros(1))[0, 0])

    def _check_derivatives(self, what: str) -> None:
        for position, name in enumerate(self.params, 1):
            if not self.formula.formula.uses(position):
                raise InputError(f"{what} does not depend on {name!r}. Use that parameter or remove it.")

        def slope(function: Callable[[Array], Tree]) -> Callable[[Array], Tree]:
            return lambda point: jax.jvp(function, (point,), (point,))[1]

        try:
            with standard_settings():
                twice = slope(slope(lambda point: self.formula.hazards(point[0], list(point[1:]))))
                jax.eval_shape(twice, np.ones(len(self.params) + 1))
        except (NotImplementedError, TypeError, ValueError) as error:
            raise InputError(
                f"{what} uses a function that JAX cannot differentiate twice in the parameters. Write it "
                f"another way. JAX said: {str(error).splitlines()[0]}"
            ) from error

    def hazards_in_support(self, log_time: Array, coordinates: Sequence[Array]) -> tuple[Array, Array]:
        return (self.power_law or self.formula).hazards(log_time, coordinates)
