"""The middle link of the chain rule: from each cause's own log(t h) and H to the density of the system's life.

Under either law here, a failure's density is exp(common) times the sum over its candidates of exp(rate_j), where
rate_j depends on cause j alone. A running unit's survival is exp(common). docs/methods.md derives both.
"""

from collections.abc import Sequence
from functools import partial, reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from .._model.laws.system_law import LogSlopeDerivatives, SystemLaw
from .expansions import Curvatures, Expansion, OuterProducts, RowExpansion, Slopes

# H is held within this factor of 1 where a power of it could overflow.
_HUGE = 1e100


class DensityParts(NamedTuple):
    rates: list[Expansion]  # for each `CausesOfFamily`
    common: RowExpansion


def can_expand(law: SystemLaw) -> bool:
    return law.is_independent or law.is_archimedean


def density_parts(
    law: SystemLaw, rates: list[Expansion], cumulatives: list[Expansion], failed: Array, *, precise: bool
) -> DensityParts:
    """From the causes' own log(t h) and H. If `precise`, even a tiny H of the system keeps all of its digits."""
    if law.is_independent:
        return DensityParts(rates, _minus_the_sum(cumulatives))
    return _under_copula(law, rates, cumulatives, failed, precise)


def _minus_the_sum(cumulatives: Sequence[Expansion]) -> RowExpansion:
    return RowExpansion(
        -reduce(jnp.add, [over_causes(own.value) for own in cumulatives]),
        {(family, a): -slope for family, own in enumerate(cumulatives) for a, slope in enumerate(own.first)},
        {
            (family, *pair): -entry
            for family, own in enumerate(cumulatives)
            for pair, entry in own.second.items()
        },
        [],
    )


def over_causes(values: Array) -> Array:
    return values if len(values) == 1 else values.sum(axis=0, keepdims=True)


def _under_copula(
    copula: SystemLaw, rates: list[Expansion], cumulatives: list[Expansion], failed: Array, precise: bool
) -> DensityParts:
    """The system's H solves phi(H) = sum phi(H_j). With L = log phi', its slope in H_j is k_j = exp(L(H_j) - L(H)).

    So rate_j = log(t h_j) + L(H_j), and common = G(H), which is -H, less L(H) for a failure. Here -L(H) is moved
    into the rates' *values*, where it cancels L(H_j), and only its derivatives stay in `common`.

    Every derivative of an H is taken relative to that H, so that no power of a tiny one overflows.
    """

    def relative(derivatives: LogSlopeDerivatives, cumulative: Array) -> tuple[Array, Array]:
        """H L'(H) and H^2 L''(H)."""
        held = jnp.clip(cumulative, 1 / _HUGE, _HUGE)
        return derivatives.first * held, derivatives.second * held * held

    def reciprocal(cumulative: Array) -> Array:
        return 1 / jnp.where(cumulative > 0, cumulative, 1.0)

    at = copula.slopes([own.value for own in cumulatives], precise=precise)
    system_first, system_second = relative(at.of_system, at.system)
    common_first = -jnp.where(failed[None], system_first, 0.0) - at.system  # H G'(H)
    # H^2 (G''(H) - G'(H) L'(H)), since d k_j / d H_i has the part -k_j k_i L'(H).
    common_second = -jnp.where(failed[None], system_second, 0.0) - common_first * system_first

    joined_rates: list[Expansion] = []
    changes: Slopes = {}  # of the system's H, relative to it
    within: Curvatures = {}
    for family, (rate, own) in enumerate(zip(rates, cumulatives, strict=True)):
        log_factor = at.log_factors[family]
        first, second = relative(at.of_causes[family], own.value)
        _, slopes, curvatures = jax.tree.map(partial(jnp.multiply, reciprocal(own.value)), own)
        elasticity = jnp.exp(log_factor) * own.value * reciprocal(at.system)  # of H in H_j
        joined_rates.append(
            Expansion(
                rate.value + log_factor,
                [slope + first * slopes[a] for a, slope in enumerate(rate.first)],
                {
                    (a, b): entry + first * curvatures[a, b] + second * slopes[a] * slopes[b]
                    for (a, b), entry in rate.second.items()
                },
            )
        )
        changes |= {(family, a): elasticity * slope for a, slope in enumerate(slopes)}
        for (a, b), curvature in curvatures.items():
            of_own = common_first * elasticity * (curvature + first * slopes[a] * slopes[b])
            within[family, a, b] = of_own + common_second * changes[family, a] * changes[family, b]
    common = RowExpansion(
        -at.system,
        {key: common_first * change for key, change in changes.items()},
        within,
        [OuterProducts(common_second, [(changes, changes)])],
    )
    return DensityParts(joined_rates, common)
