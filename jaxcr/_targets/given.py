"""The conditions at which a target is asked for."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from .._data.covariate_columns import checked_covariates, columns_by_name
from .._errors import InputError, RowError, check_choice, hint, listed
from .._families.distribution import Distribution
from .._model.layout import Layout
from .._model.regressions.covariates import Covariates, Levels
from .._model.regressions.predictors import UNNAMED
from .._model.regressions.regression import Regression
from .._model.regressions.terms import Conditions, Term, check_terms, conditions_of
from .._text import in_order, label
from .inputs import CovariateValues


class Given:
    """A dict of values or of lists, or a data frame, whose other columns may be anything."""

    def __init__(self, given: CovariateValues | None, option: str = "given") -> None:
        self._columns = {} if given is None else columns_by_name(given, option)
        self._option, self._is_table = option, not isinstance(given, Mapping)
        shapes = {np.shape(column) for column in self._columns.values()} - {()}
        if len(shapes) > 1 or any(len(shape) > 1 or not shape[0] for shape in shapes):
            raise InputError(f"{option}= must give each covariate one value, or lists of one length.")
        self.shape = next(iter(shapes), ())

    def __bool__(self) -> bool:
        return bool(self._columns)

    def __repr__(self) -> str:
        return (
            "..." if self.shape else repr({name: np.asarray(v).item() for name, v in self._columns.items()})
        )

    def conditions(
        self, layout: Layout, causes: Collection[int], needed: Callable[[Term], bool] = lambda _: True
    ) -> Conditions | None:
        """With an entry for each row. A term of none of these causes is 0, and so is one that is not `needed`."""
        structure, size = layout.structure, self.shape or (1,)
        if self and not structure.terms:
            raise InputError(
                f"The model has no covariates, so {hint(self._option)} means nothing. Drop it, "
                "or give the model a formula."
            )
        if not structure.terms:
            return None
        terms = [term for cause in causes for _, term in structure.families[cause].coefficients]
        terms = [term for term in terms if set(term.columns) <= set(self._columns) or needed(term)]
        levels = tuple(entry for entry in structure.levels if any(entry[0] in term.columns for term in terms))
        for name in () if self._is_table else self._columns:
            check_choice(name, dict(structure.levels), f"covariate in {self._option}=:")
        if missing := [name for name, _ in levels if name not in self._columns]:
            example = f"{self._option}={{{missing[0]!r}: ...}}"
            raise InputError(
                f"This quantity depends on {listed(missing)}. Say at what value, as in "
                f"{hint(self._option, f'{missing[0]}=VALUE', text=example)}."
            )
        found = Conditions({})
        try:
            if levels:
                check_terms(terms, covariates := self._coded(levels, size))
                found = conditions_of(terms, covariates)
        except RowError as error:
            row = f", row {error.rows[0] + 1}" if self.shape else ""
            raise InputError(f"In {self._option}={row}: {error.problem}") from None
        return found._replace(terms={term.label: (np.zeros(size),) for term in structure.terms} | found.terms)

    def _coded(self, levels: Levels, size: tuple[int, ...]) -> Covariates:
        """The given values of these covariates, with each category as its position among the model's."""
        columns = {
            name: _codes(name, self._columns[name], categories) if categories else self._columns[name]
            for name, categories in levels
        }
        found = checked_covariates(columns, size)
        assert found is not None
        for name, texts in found.levels:
            if texts:
                raise InputError(f"In {self._option}=, {name!r} must be a number, not {texts[0]!r}.")
        return Covariates(found.values, found.steps, levels)


def _codes(name: str, column: ArrayLike, categories: tuple[str, ...]) -> np.ndarray:
    texts = [label(value) for value in np.asarray(column, object).ravel()]
    # A model made from coefficients alone does not know its reference category's name, so the first that fits is it.
    if categories[0] == UNNAMED and in_order([*texts, *categories[1:]])[1:] == categories[1:]:
        categories = in_order([*texts, *categories[1:]])
    for text in dict.fromkeys(texts):
        check_choice(text, [known for known in categories if known], f"category of {name!r}:")
    return np.array([categories.index(text) for text in texts], float).reshape(np.shape(column))


def moves_parameter(family: Distribution, name: str, term: Term) -> bool:
    """Whether a unit's own value of the family's parameter depends on the term."""
    if not isinstance(family, Regression) or name not in family.baseline.params:
        return False
    # A NaN in the term spreads to whatever is computed from it.
    terms = {own.label: (np.array(np.nan if own == term else 0.0),) for _, own in family.coefficients}
    point, *_ = family.absorbed(family.predictors(list(np.ones(len(family.params))), Conditions(terms)), np)
    return bool(np.isnan(point[family.params.index(name)]))


def parameters_under(
    layout: Layout, theta: Array, group: int, cause: int, conditions: Conditions | None
) -> dict[str, Array]:
    """The parameters of a cause's own family for a unit under these conditions."""
    structure = layout.structure
    family = structure.families[cause]
    if not isinstance(family, Regression):
        return {}
    coordinates = [theta[slot] for slot in structure.slot_table[group, structure.columns[cause]].tolist()]
    point, *left = family.absorbed(family.predictors(coordinates, conditions))
    if any(left):
        raise InputError(
            f"Under those conditions the life of {layout.causes[cause]!r} is no {family.name!r} life, so it has no "
            "parameters of its own. Ask for a quantity such as cr.quantile(0.1, given=...)."
        )
    return {
        name: t.value(u, jnp) for name, t, u in zip(family.params, family.transforms, point, strict=False)
    }
