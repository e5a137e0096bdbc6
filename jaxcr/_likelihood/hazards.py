"""The model's values in every row: each cause's own hazards, the system's, and the readings that terms ask for.

This is the plain way, which any of JAX's transformations can go through. `chain_rule.py` gives the same values with
their first two derivatives, faster. Arrays are (sets, groups, rows), after any axis of causes.
"""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from .._data.rows import LogRows
from .._model.structure import Structure
from .._numerics.arrays import assert_shape
from .._numerics.bits import has_bits
from .._numerics.elementary import log
from .._numerics.mixture import mixture
from .expansions import sum_over_nodes
from .readings import Density, Integral, QuadratureRule, Reading, Survival
from .variables import Variables

# Each entry holds some causes of one family: their log(t h) and H.
Latent = list[tuple[Array, Array]]
_Key = TypeVar("_Key")
_Found = TypeVar("_Found")
_LARGEST_CUMULATIVE = 1e30
# How far before its inspection, in log time, a failure from new is evaluated if H overflows at the inspection.
_FAR_BEFORE = 40.0


class CausesOfFamily:
    """Some causes that have the same family, evaluated together along a first axis."""

    def __init__(
        self, structure: Structure, theta: Array, rows: LogRows, active: Array, causes: Sequence[int]
    ) -> None:
        self.causes, self.acts = causes, has_bits(active[..., None], causes)
        self._family = family = structure.families[causes[0]]
        # An absent cause is evaluated somewhere harmless, since an overflow times a weight of 0 would be NaN.
        coordinates = [
            jnp.where(self.acts, u[..., None], harmless)
            for u, harmless in zip(structure.coordinates_of(theta, causes), family.reference, strict=True)
        ]
        self.parameters = Variables(family, rows.conditions)
        self.variables = self.parameters.at(coordinates)
        # A family that is tied to the user's unit of time is evaluated in it.
        self._shift = rows.log_unit if family.units is None and rows.log_unit is not None else 0.0
        self._log_steps = (
            [step + self._shift for step in rows.conditions.log_steps] if rows.conditions else []
        )

    def hazards(self, log_time: Array, variables: Sequence[Array]) -> tuple[Array, Array]:
        """log(t h) and H of the causes' own lives. The times may have an axis of causes too."""
        times = log_time[None] if log_time.ndim == 3 else log_time
        times = jnp.where(self.acts, times + self._shift, self._family.idle_log_time)
        found = self._family.hazards_under(times, self.parameters.predictors(variables), self._log_steps)
        assert_shape(found[1], (len(self.causes), *log_time.shape[-3:]))
        return found

    def log_threshold(self) -> Array | None:
        """The log time before which the causes cannot end a life, if their family has a bounded support."""
        if not self._family.support:
            return None
        return self._family.log_ends_under(self.parameters.predictors(self.variables))[0] - self._shift

    def at_nodes(self, rule: QuadratureRule, variables: Sequence[Array]) -> tuple[Array, Array]:
        """The same with a first axis of nodes."""

        def hazards(log_time: Array) -> tuple[Array, Array]:
            return self.hazards(log_time, variables)

        return jax.vmap(hazards)(rule.log_times) if rule.evaluate is None else rule.evaluate(hazards)


class SystemHazards:
    """The causes together, at the coordinates `theta` (slots, sets).

    `active` (sets, groups) has the bits of the causes that have a hazard. The blocks' parameters come from
    `block_theta`, if it is given. `log_weights` (causes, ...) are those that the terms give to the candidates.
    """

    def __init__(
        self,
        structure: Structure,
        theta: Array,
        rows: LogRows,
        active: Array,
        block_theta: Array | None = None,
        log_weights: Array | None = None,
    ) -> None:
        self.structure, self.active, self._log_weights = structure, active, log_weights
        together = len(structure.families) > 2 or structure.repeats_long_formula
        self.by_family = [
            CausesOfFamily(structure, theta, rows, active, causes)
            for causes in structure.cause_groups(by_family=together)
        ]
        block_theta = theta if block_theta is None else block_theta
        self._law = structure.dependence.at(
            [block_theta[slot][:, None, None] for slot in structure.dependence_slots]
        )
        self.log_thresholds = [family.log_threshold() for family in self.by_family]
        self._finite_log_time: Array | None = None
        self._joined_at_nodes = once_for_each(self._join_at_nodes)

    def latent(self, log_time: Array) -> Latent:
        return [family.hazards(log_time, family.variables) for family in self.by_family]

    def cumulative(self, log_time: Array) -> Array:
        """The system's H."""
        return self._joined(self.latent(log_time))[1]

    def at(self, log_time: Array, candidates: Array | None = None) -> tuple[Array, Array, Array]:
        """log(t h) of each row's candidates together, the system's H, and the system's log(t h)."""
        log_rates, cumulative = self._joined(self.latent(log_time))
        of_all = mixture(log_rates, [family.acts for family in self.by_family])[0][0]
        return of_all if candidates is None else self._log_rate(log_rates, candidates), cumulative, of_all

    def finite_log_time(self, rows: LogRows) -> Array:
        """Each row's log time, or an earlier one at which H is finite if it failed long before its inspection."""
        if rows.spans is None:
            return rows.log_time
        if self._finite_log_time is None:
            earlier = jnp.where(rows.spans.from_new, rows.log_time - _FAR_BEFORE, rows.spans.log_after)
            endless = rows.spans.inspected & ~(self.cumulative(rows.log_time) < _LARGEST_CUMULATIVE)
            self._finite_log_time = jnp.where(endless, earlier, rows.log_time)
        return self._finite_log_time

    def read(self, reading: Reading) -> Array:
        match reading:
            case Survival(log_time):
                return -self.cumulative(log_time)
            case Density(log_time, candidates):
                log_rates, cumulative = self._joined(self.latent(log_time))
                return self._log_rate(log_rates, candidates) - cumulative
            case Integral():
                return self._integral(reading)

    def _joined(self, latent: Latent) -> tuple[Sequence[Array], Array]:
        return self._law(latent, [family.acts for family in self.by_family])

    def _join_at_nodes(self, rule: QuadratureRule) -> tuple[Sequence[Array], Array]:
        return jax.vmap(self._joined)([family.at_nodes(rule, family.variables) for family in self.by_family])

    def _candidates(
        self, log_rates: Sequence[Array], candidates: Array, weighted: bool = True
    ) -> tuple[list[Array], list[Array]]:
        return weighted_candidates(
            self.by_family, log_rates, candidates, self._log_weights if weighted else None
        )

    def _log_rate(self, log_rates: Sequence[Array], candidates: Array) -> Array:
        return mixture(*self._candidates(log_rates, candidates))[0][0]

    def _integral(self, reading: Integral) -> Array:
        rule, candidates, weighted = reading

        def log_densities(log_rates: Sequence[Array], cumulative: Array) -> list[Array]:
            return candidates_log_densities(
                *self._candidates(log_rates, candidates, weighted), -cumulative[None]
            )

        logs = jax.vmap(log_densities)(*self._joined_at_nodes(rule))
        scale = largest_log(logs) if rule.in_logs else jnp.zeros((1, 1, 1))
        densities = reduce(jnp.add, [jnp.exp(own - scale[None, None]).sum(axis=1) for own in logs])
        return scale + log(sum_over_nodes(rule.weights * densities))


def once_for_each(function: Callable[[_Key], _Found]) -> Callable[[_Key], _Found]:
    """The function, traced once for each object that it is given. Readings share their times in this way."""
    done: list[tuple[_Key, _Found]] = []

    def remembered(key: _Key) -> _Found:
        for earlier, found in done:
            if earlier is key:
                return found
        done.append((key, function(key)))
        return done[-1][1]

    return remembered


def of_causes(by_cause: Array, causes: Sequence[int]) -> Array:
    """Some entries along the first axis, by slices, since the gradient of an index is a slow scatter."""
    if list(causes) == list(range(causes[0], causes[-1] + 1)):
        return by_cause[causes[0] : causes[-1] + 1]
    return jnp.stack([by_cause[cause] for cause in causes])


def weighted_candidates(
    by_family: Sequence[CausesOfFamily],
    log_rates: Sequence[Array],
    candidates: Array,
    log_weights: Array | None,
) -> tuple[list[Array], list[Array]]:
    """The weighted log rates, and whether each cause is a candidate."""
    weighted = [
        own if log_weights is None else own + of_causes(log_weights, family.causes)
        for own, family in zip(log_rates, by_family, strict=True)
    ]
    return weighted, [has_bits(candidates, family.causes) for family in by_family]


def candidates_log_densities(
    log_rates: Sequence[Array], is_candidate: Sequence[Array], log_survival: Array
) -> list[Array]:
    """The log of each candidate's part of f_C, and minus infinity for the other causes.

    In a row with no candidate, the survival takes the place of the first cause's part.
    """
    failed = reduce(jnp.logical_or, [own.any(axis=0, keepdims=True) for own in is_candidate])
    is_first = (jnp.arange(len(log_rates[0])) == 0).reshape(-1, 1, 1, 1)
    otherwise: list[Array | float] = [
        jnp.where(is_first & ~failed, 0.0, -jnp.inf),
        *[-jnp.inf] * (len(log_rates) - 1),
    ]
    return [
        jnp.where(candidate, own, other) + log_survival
        for own, candidate, other in zip(log_rates, is_candidate, otherwise, strict=True)
    ]


def largest_log(logs: Sequence[Array]) -> Array:
    """Over the nodes and causes of arrays (nodes, causes, ...). It is finite, and has no derivative."""
    largest = reduce(jnp.maximum, [own.max(axis=(0, 1)) for own in lax.stop_gradient(logs)])
    return jnp.where(largest > -jnp.inf, largest, 0.0)
