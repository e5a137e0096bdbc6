"""The conditions that units ran under, as users name them."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from .._model.regressions.covariates import Steps
from .._numerics.arrays import take
from .data import Data, flat_rows

# Each covariate's name and value: a number, a category or `Steps`.
Condition = tuple[tuple[str, Any], ...]
# Data with more are no test at a few stress levels.
MOST_LEVELS = 12


def stress_levels(data: Data, names: Sequence[str]) -> list[Condition] | None:
    """The distinct values of these covariates, in order, or None if there are too many."""
    covariates = flat_rows(data)[0].covariates
    assert covariates is not None
    covariates = take(
        covariates.coded_as(tuple((name, dict(covariates.levels)[name]) for name in names)), data.count > 0
    )
    table = np.column_stack([*(column for own in covariates.values for column in own), *covariates.steps])
    first = np.unique(table, axis=0, return_index=True)[1]
    if len(first) > MOST_LEVELS:
        return None
    columns = take(covariates, first).decoded()
    return list(
        dict.fromkeys(
            tuple(zip(names, row, strict=True)) for row in zip(*map(list, columns.values()), strict=True)
        )
    )


def rows_under(columns: Mapping[str, np.ndarray], condition: Condition) -> Any:
    """Which rows of `Data.covariates` have this condition."""
    return np.all([columns[name] == value for name, value in condition], axis=0)


def condition_in_words(condition: Iterable[tuple[str, Any]]) -> str:
    return ", ".join(f"{name} = {value_in_words(value)}" for name, value in condition)


def value_in_words(value: Any) -> str:
    if isinstance(value, Steps):
        later = (
            f", then {level:.6g} from {at:.6g}" for at, level in zip(value.at, value.values[1:], strict=True)
        )
        return f"{value.values[0]:.6g}{''.join(later)}"
    return value if isinstance(value, str) else f"{value:.6g}"
