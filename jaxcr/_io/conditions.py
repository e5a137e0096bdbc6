"""The columns that are read as covariates."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._data.labels import as_labels, factorize
from .._errors import InputError, RowError, hint, quoted
from .._model.regressions.covariates import Steps
from .._text import in_order, label
from . import headers
from .assignment import SHARED_WITH_COVARIATES, Assignment
from .marks import is_gap
from .numerals import looks_numeric
from .table import Column, Table, all_quoted

# Roles whose loss would change the likelihood with no sign of it.
_ROLES_TO_CONFIRM = ("count", "entry", "after")


def covariate_headers(given: Any, source: Any, table: Table, named: Mapping[str, Any]) -> dict[str, str]:
    """Each covariate's header, by its name: those asked for, or else those that `Data.to_frame` left on a frame."""
    if isinstance(given, Mapping) or hasattr(given, "columns"):
        raise InputError(
            f"{hint('covariates')} takes the names of columns, as in {hint('covariates', ['volts'])}."
        )
    if given is not None:
        names = [] if given is False else as_labels(given)
        for role in _ROLES_TO_CONFIRM:
            if role in names and role not in named:
                also = f"{hint(role, role)} if it is that too, or " if role in SHARED_WITH_COVARIATES else ""
                raise InputError(
                    f"The covariate {quoted(role)} is named like the {role} column. Pass {also}"
                    f"{hint(role, False)} if it is only a covariate."
                )
        return {name: name for name in names}
    attributes = getattr(source, "attrs", {})
    return {
        attributes.get("covariate_names", {}).get(header, header): header
        for header in as_labels(attributes.get("covariates", ()))
        if any(headers.same_name(header, column.name) for column in table.columns)
        and not any(headers.same_name(header, other) for other in named.values())
    }


def numeric_covariates(found: Assignment) -> dict[str, Column]:
    """Those that are mostly numbers, under keys for `read_numbers`."""
    return {
        _key(name): column
        for name, column in found.covariates.items()
        if not column.is_categorical
        and not _has_steps(column)
        and 2 * sum(map(looks_numeric, column.values)) >= len(column.values)
    }


def read_covariates(found: Assignment, numbers: Mapping[str, np.ndarray]) -> dict[str, Any]:
    """The covariates as `Data` takes them."""
    values: dict[str, Any] = {}
    for name, column in found.covariates.items():
        if _key(name) in numbers:
            values[name] = numbers[_key(name)]
            _refuse(
                column, ~np.isfinite(values[name]), "is not a finite number. Correct it or remove the row."
            )
        elif _has_steps(column):
            values[name] = column.cells
        else:
            values[name] = _categories(found, column)
    return values


def _key(name: str) -> str:
    return f"covariate {name}"


def _has_steps(column: Column) -> bool:
    return column.cells.dtype.kind == "O" and Steps in set(map(type, column.cells.tolist()))


def _categories(found: Assignment, column: Column) -> Any:
    if column.cells.dtype.kind in "bmM":
        return column.cells
    texts, positions = factorize(column.cells)
    missing = [not text if column.is_categorical else is_gap(text) or text == "?" for text in texts]
    _refuse(column, np.array(missing)[positions], "stands for a missing value. Fill it in or remove the row.")
    _refuse(
        column,
        np.array([text.startswith("Steps(at=") for text in texts])[positions],
        "is a step stress written as text. Give it as cr.Steps in a data frame.",
    )
    cells = np.array(texts, object)[positions]
    if not set(texts) <= {"True", "False"} or column.is_categorical:
        found.note(f"{quoted(column.name)} was read as categories ({all_quoted(in_order(texts))}).")
    if not column.is_categorical:
        return cells
    import pandas as pd

    return pd.Categorical(cells)


def _refuse(column: Column, rows: np.ndarray, problem: str) -> None:
    if rows.any():
        text = label(column.cells[rows.argmax()])
        cell = quoted(text) if text else "an empty cell"
        raise RowError(
            np.flatnonzero(rows), f"{cell} in the covariate column {quoted(column.name)} {problem}"
        )
