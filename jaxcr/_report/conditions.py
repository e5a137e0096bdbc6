"""The condition at which a model with covariates is described, and where it lies among the data."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from .._data.data import Data, flat_rows
from .._data.distinct_conditions import condition_in_words, value_in_words
from .._data.preparation import check_regression
from .._errors import InputError, check_choice, hint
from .._model.layout import Layout
from .._model.model import Model, covariates_of, layout_of
from .._targets.given import Given
from .._text import label
from .questions import Questions

# A condition whose leverage is this many times the largest among the failures is unlike them all.
_UNLIKE = 1.05
_ON_TRUST = "The answers there rest on the formula, which their limits take as right."


def with_condition(questions: Questions, data: Data, model: Model) -> Questions:
    """With the given values checked and of the data's types, or else with typical ones."""
    names, given, columns = covariates_of(model), questions.given, data.covariates
    if not names and given:
        raise InputError(
            f"{hint('given')} sets covariates, and the model has none. Add {hint('life')} or {hint('hazard')}."
        )
    if not names:
        return replace(questions, given=None)
    if not given:
        typical = {name: _typical(columns[name], data.count) for name in names}
        return replace(questions, given=typical, is_typical=True)
    by_case = {name.casefold(): name for name in names}
    values = {
        name if name in names else by_case.get(name.casefold(), name): value for name, value in given.items()
    }
    for name, value in values.items():
        is_category = columns[check_choice(name, names, f"covariate in {hint('given')}:")].dtype == object
        try:
            values[name] = label(value) if is_category else float(value)
        except ValueError:
            raise InputError(f"In {hint('given')}, {name!r} must be a number, not {value!r}.") from None
    if data.causes:  # a mistake is better found before the fit
        check_regression(layout := layout_of(model, data.causes, data.groups, flat_rows(data)[0].levels))
        Given(values).conditions(layout, range(len(layout.causes)))
    return replace(questions, given={name: values[name] for name in names if name in values})


def _typical(column: np.ndarray, count: np.ndarray) -> str | float:
    """The commonest category, or the median unit's value."""
    values, which = np.unique(column, return_inverse=True)
    units = np.bincount(which, count)
    if column.dtype == object:
        return values[units.argmax()]
    return float(values[np.searchsorted(units.cumsum(), units.sum() / 2)])


def outside_the_data(data: Data, layout: Layout, given: Mapping[str, str | float]) -> Iterator[str]:
    """A sentence for each way in which the condition is an extrapolation."""
    rows, columns, found = flat_rows(data)[0], data.covariates, False
    failed = rows.counted_candidates() != 0
    if not failed.any():
        return
    for name, value in given.items():
        seen, tested, words = (
            columns[name][failed],
            columns[name][data.count > 0],
            condition_in_words([(name, value)]),
        )
        if isinstance(value, str):
            if found_here := value not in seen:
                yield f"No unit failed at {words}."
        elif found_here := not seen.min() <= value <= seen.max():
            where = f"the data, which run from {_extent(tested)}"
            if tested.min() <= value <= tested.max():
                where = f"the failures in the data, which run from {_extent(seen)}"
            elif _extent(seen) != _extent(tested):
                where += f", with failures only from {_extent(seen)}"
            yield f"{words} lies outside {where}. {_ON_TRUST}"
        found |= found_here
    if not found and len(given) > 1 and _is_unlike(data, layout, given, failed):
        yield (
            f"The combination {condition_in_words(given.items())} lies outside the data, though each value is within "
            f"them. {_ON_TRUST}"
        )


def _extent(values: np.ndarray) -> str:
    return f"{value_in_words(values.min())} to {value_in_words(values.max())}"


def _is_unlike(data: Data, layout: Layout, given: Mapping[str, str | float], failed: np.ndarray) -> bool:
    covariates, terms = flat_rows(data)[0].covariates, layout.structure.terms
    asked = Given(given).conditions(layout, range(len(layout.causes)))
    assert covariates is not None
    assert asked is not None
    table = np.column_stack(
        [np.append(term.values(covariates)[0][failed], asked.terms[term.label][0]) for term in terms]
    )
    table = (table - table[:-1].mean(axis=0)) / np.maximum(np.ptp(table, axis=0), 1e-300)
    spread = table[:-1].T @ table[:-1] + 1e-9 * np.eye(len(terms))
    leverage = (table * np.linalg.solve(spread, table.T).T).sum(axis=1)
    return bool(leverage[-1] > _UNLIKE * leverage[:-1].max())
