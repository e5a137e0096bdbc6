"""The few variables in which a cause's hazards are differentiated, and how its parameters enter them.

Without covariates they are the family's coordinates. With covariates they are its linear predictors, so that a
regression on ten terms costs autodiff no more than one on a single term. A coefficient of a stress that steps is a
variable of its own, since it enters a predictor differently in each stretch.

Every variable is linear in the parameters: parameter c enters variable `entered[c]`, times any term.
"""

from collections.abc import Sequence

from jax import Array

from .._families.distribution import Distribution
from .._model.regressions.regression import Regression
from .._model.regressions.terms import Conditions


class Variables:
    def __init__(self, family: Distribution, conditions: Conditions | None) -> None:
        self._family, self._conditions = family, conditions
        n_own = len(family.baseline.params)
        # For each parameter, its predictor and its term's values by stretch. The family's own have no term.
        self._roles = list(range(n_own))
        self._terms: list[tuple[Array, ...]] = [()] * n_own
        self._n_predictors = n_own
        if isinstance(family, Regression):
            assert conditions is not None
            self._roles += [family.roles.index(role) for role, _ in family.coefficients]
            self._terms += [conditions.terms[term.label] for _, term in family.coefficients]
            self._n_predictors = len(family.roles)
        self._stepping = [c for c, stretches in enumerate(self._terms) if len(stretches) > 1]
        # The predictors that have a part which is the same in every stretch. Those parts are the first variables.
        self._steady = sorted({role for c, role in enumerate(self._roles) if c not in self._stepping})
        self.count = len(self._steady) + len(self._stepping)
        self.entered = [
            len(self._steady) + self._stepping.index(c) if c in self._stepping else self._steady.index(role)
            for c, role in enumerate(self._roles)
        ]

    @property
    def has_steps(self) -> bool:
        return bool(self._stepping)

    def at(self, coordinates: Sequence[Array]) -> list[Array]:
        """The variables at the parameters' coordinates, which are (causes, sets, groups, 1)."""
        predictors = self._family.predictors(coordinates, self._conditions)  # which refuses what cannot step
        if not self._stepping:
            return predictors
        parts = [self.times_factor(u, c) for c, u in enumerate(coordinates)]
        members = [
            [part for part, own in zip(parts, self.entered, strict=True) if own == a]
            for a in range(self.count)
        ]
        return [sum(others, first) for first, *others in members]

    def predictors(self, variables: Sequence[Array]) -> list[Array | list[Array]]:
        """What the family takes: each predictor, as a list by stretch if it steps."""
        if not self._stepping:
            return list(variables)
        found: list[Array | list[Array]] = []
        for role in range(self._n_predictors):
            steady = [variables[self._steady.index(role)]] if role in self._steady else []
            stepping = [
                [variables[self.entered[c]] * value[None] for value in self._terms[c]]
                for c in self._stepping
                if self._roles[c] == role
            ]
            by_stretch = [sum([*others, *steady], first) for first, *others in zip(*stepping, strict=True)]
            found.append(by_stretch or steady[0])
        return found

    def times_factor(self, values: Array, parameter: int) -> Array:
        """Values by row, multiplied by the slope in a parameter of the variable that it enters."""
        if len(self._terms[parameter]) != 1:
            return values
        (term,) = self._terms[parameter]
        return values * term[(None,) * (values.ndim - term.ndim)]
