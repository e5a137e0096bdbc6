"""One regression's terms, written as combinations of another's over the units of a data set.

A law such as life="log(volts)" has no term in common with a free life at each voltage. It is a special case all the
same, since at the voltages that were tested its term is a constant plus a sum of the other's indicators.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from .._families.distribution import Distribution
from .regressions.covariates import Covariates
from .regressions.regression import HAZARD, LIFE, Regression
from .regressions.terms import Term

# What is left of a term outside a span, as a share of its own spread, that counts as rounding error.
_LEFT_OVER = 1e-8

# Where a term acts (life, hazard or a parameter's name), and the term.
Coefficient = tuple[str, Term]


class Designs(NamedTuple):
    """The same units' covariates, as a smaller model and a larger one read them. Their steps are the same."""

    smaller: Covariates
    larger: Covariates

    def swapped(self) -> "Designs":
        return Designs(self.larger, self.smaller)

    def agree_on(self, term: Term) -> bool:
        return np.array_equal(_column(term, self.smaller), _column(term, self.larger))


def through_the_span(
    point: np.ndarray, slopes: Mapping[Coefficient, np.ndarray], family: Distribution, designs: Designs
) -> np.ndarray | None:
    """Coordinates (parameters, points) in `family`, once further terms have been added to it at `point`.

    Args:
        point: The family's coordinates without those terms.
        slopes: The smaller model's coefficients that the family lacks, each with a value at every point.
        family: The larger model's.
        designs: The conditions under which the two must agree.

    Returns:
        None if the family's own terms cannot do what the further ones do.
    """
    if not family.coefficients:
        return None
    both = Regression(family.baseline, [*family.coefficients, *slopes])
    count, result = len(family.baseline.params), point.copy()
    own = [_column(term, designs.larger) for _, term in family.coefficients]
    for index in range(point.shape[1]):
        directions = _directions(both, point[:count, index], has_steps=bool(designs.larger.steps))
        constant = np.zeros(len(both.roles))
        for (role, term), slope in slopes.items():
            found = _combination(
                directions[role],
                _column(term, designs.smaller),
                [directions[own_role] for own_role, _ in family.coefficients],
                own,
            )
            if found is None:
                return None
            result[count:, index] += slope[index] * found[0]
            constant += slope[index] * found[1]
        baseline = _with_constants(both, point[:count, index], constant)
        if baseline is None:
            return None
        result[:count, index] = baseline
    return result


def _column(term: Term, covariates: Covariates) -> np.ndarray:
    """The term's values for every unit, in every stretch between steps."""
    values = np.array(term.values(covariates))
    return np.broadcast_to(values, (len(covariates.steps) + 1, *values.shape[1:])).ravel()


def _directions(family: Regression, baseline: np.ndarray, *, has_steps: bool) -> dict[str, np.ndarray]:
    """How far each of the family's predictors moves when a role's does by 1.

    Where life or hazard acts just as some parameters do, it is counted as those. So a Weibull's terms in life=,
    hazard= and its scale span one another. Under a stress that steps, they are different models.
    """
    directions = dict(zip(family.roles, np.eye(len(family.roles)), strict=True))
    is_linear = not any(unit.multiplied for unit in family.baseline.units or ())
    for role in {LIFE, HAZARD} & set(family.roles) if is_linear and not has_steps else ():
        if (moved := _with_constants(family, baseline, directions[role])) is not None:
            directions[role] = np.pad(moved - baseline, (0, len(family.roles) - len(baseline)))
    return directions


def _with_constants(family: Regression, baseline: np.ndarray, constants: np.ndarray) -> np.ndarray | None:
    """The baseline's coordinates once they take up a constant in each predictor, or None if they cannot."""
    predictors = constants + np.pad(baseline, (0, len(constants) - len(baseline)))
    for position, role in enumerate(family.roles):
        if role in (LIFE, HAZARD) and not family.absorbs(role):
            if abs(constants[position]) > _LEFT_OVER:
                return None
            predictors[position] = 0.0
    return np.array(family.absorbed(list(predictors), np)[0])


def _combination(
    direction: np.ndarray, column: np.ndarray, directions: Sequence[np.ndarray], columns: Sequence[np.ndarray]
) -> tuple[np.ndarray, np.ndarray] | None:
    """Weights for the `columns` and a constant in each predictor that add up to one term, if there are any."""
    table = np.unique(np.column_stack([*columns, column]), axis=0)
    centre, spread = table.mean(axis=0), table.std(axis=0)
    spread[spread == 0] = 1.0
    # The triangular factor has the columns' inner products, in as many rows as there are columns.
    triangle = np.asarray(np.linalg.qr((table - centre) / spread, mode="r"))
    ways = np.column_stack([*directions, direction])
    effects = (ways[:, None] * triangle[None]).reshape(-1, ways.shape[1])
    weights = np.linalg.lstsq(effects[:, :-1], effects[:, -1])[0]
    missed = np.linalg.norm(effects[:, :-1] @ weights - effects[:, -1])
    if missed > _LEFT_OVER * np.linalg.norm(effects[:, -1]):
        return None
    weights *= spread[-1] / spread[:-1]
    return weights, ways @ (centre * np.append(-weights, 1.0))
