"""The derivatives of a Weibull cause, as polynomials in what differs from row to row.

Let y = log H = level + shape * log t, where the level is linear in any terms z. The slope of y in the log of the shape
is shape * log t plus a constant, which is again linear in y and z. Its slope in a coefficient is a constant times that
coefficient's z. So every first and second derivative of y is a polynomial of degree 1 in y and z, whose coefficients
are the same in all the rows of a set. Autodiff finds them once, at t = 1.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ..._families.distribution import Distribution
from ..._model.regressions.regression import Regression
from ..._model.structure import Structure
from ..expansions import expand, lower_triangle

# The numbers of the factors in a product. Cause j's y has the number j, and the terms follow. () stands for 1.
Monomial = tuple[int, ...]
# Each monomial's coefficient, as a number or an array (1, sets, groups).
Polynomial = dict[Monomial, Array | float]


class WeibullCause(NamedTuple):
    """One cause in each set. Lists are by parameter."""

    log_level: Polynomial  # y at t = 1
    shape: Array | float
    log_shape: Array | float
    slopes: list[Polynomial]  # of y
    rate_slopes: list[Polynomial]  # of log(t h) = y + log(shape)
    curvatures: dict[tuple[int, int], Polynomial]  # of both


def are_weibulls(structure: Structure) -> bool:
    """Whether every unit's causes are Weibulls, with shapes that do not depend on its covariates."""

    def is_weibull(family: Distribution) -> bool:
        law = family.baseline.power_law
        if law is None or not family.baseline.is_weibull:
            return False
        return all(predictor != law.shape for predictor, _ in _coefficients(family))

    return all(map(is_weibull, structure.families))


def _coefficients(family: Distribution) -> list[tuple[int, str]]:
    """For each coefficient, the predictor that it enters and the label of its term."""
    if not isinstance(family, Regression):
        return []
    return [(family.roles.index(role), term.label) for role, term in family.coefficients]


def weibull_cause(
    family: Distribution,
    cause: int,
    coordinates: Sequence[Array],
    acts: Array,
    term_numbers: Mapping[str, int],
) -> WeibullCause:
    """At coordinates (1, sets, groups). Where the cause does not act, they are replaced by harmless ones."""
    law, n_own = family.baseline.power_law, len(family.baseline.params)
    assert law is not None
    point = [jnp.where(acts, u, 0.0) for u in coordinates]
    # For each parameter, the predictor that it enters and the monomial that multiplies it there.
    entries: list[tuple[int, Monomial]] = [(own, ()) for own in range(n_own)]
    entries += [(predictor, (term_numbers[label],)) for predictor, label in _coefficients(family)]
    n_predictors = max(predictor for predictor, _ in entries) + 1

    def log_shape(predictors: Sequence[Array]) -> Array | float:
        return math.log(law.known_shape) if law.shape is None else predictors[law.shape]

    def log_level(*predictors: Array) -> tuple[Array]:
        return (family.hazards_under(jnp.zeros_like(predictors[0]), predictors)[0] - log_shape(predictors),)

    # The level of a unit whose terms are all 0, with its derivatives in the predictors.
    (level,) = expand(log_level, point[:n_own] + [jnp.zeros_like(point[0])] * (n_predictors - n_own))

    def linear_in_terms(constant: Array, slope_in: Callable[[int], Array]) -> Polynomial:
        """From its value where the terms are 0, and its slope in each predictor."""
        found: Polynomial = {(): constant}
        for coefficient, (predictor, monomial) in zip(point[n_own:], entries[n_own:], strict=True):
            found[monomial] = found.get(monomial, 0) + coefficient * slope_in(predictor)
        return found

    def mixed_with_shape(predictor: int) -> Array:
        """The level's second derivative in a predictor and in the log of the shape."""
        assert law.shape is not None
        return level.second[max(predictor, law.shape), min(predictor, law.shape)]

    def in_log_shape(of_level: Array) -> Polynomial:
        """A derivative of y in the log of the shape: that of the level, plus shape * log t, which is y - level."""
        without_y = linear_in_terms(
            of_level - level.value, lambda own: mixed_with_shape(own) - level.first[own]
        )
        return without_y | {(cause,): 1}

    def slopes(of_log_shape: float) -> list[Polynomial]:
        """Those of y, plus `of_log_shape` times the log of the shape."""
        return [
            in_log_shape(level.first[predictor] + of_log_shape)
            if predictor == law.shape
            else {monomial: level.first[predictor]}
            for predictor, monomial in entries
        ]

    def curvature(a: int, b: int) -> Polynomial:
        """y is linear in all the other parameters, so only a pair that holds the shape has any."""
        if a == b == law.shape:
            return in_log_shape(level.second[a, a])
        if law.shape not in (a, b):
            return {}
        predictor, monomial = entries[b if a == law.shape else a]
        return {monomial: mixed_with_shape(predictor)}

    return WeibullCause(
        log_level=linear_in_terms(level.value, level.first.__getitem__),
        shape=law.known_shape if law.shape is None else jnp.where(acts, law.shape_at(point), 0.0),
        log_shape=log_shape(point),
        slopes=slopes(0.0),
        rate_slopes=slopes(1.0),
        curvatures={(a, b): curvature(a, b) for a, b in lower_triangle(len(entries))},
    )
