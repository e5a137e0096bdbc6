"""A table of targets at many conditions."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from .._data.covariate_columns import columns_by_name
from .._errors import InputError
from .._targets.constructors import quantile
from .._targets.targets import as_target, under
from .interval import Interval

if TYPE_CHECKING:
    import pandas as pd

_COLUMNS = ("target", "at", "estimate", "lower", "upper")


def prediction_table(conditions: Any, targets: Any, interval: Callable[[Any], Interval]) -> pd.DataFrame:
    import pandas as pd

    columns = columns_by_name(conditions, "conditions")
    if taken := [name for name in columns if name in _COLUMNS]:
        raise InputError(f"The conditions have a column {taken[0]!r}, as the result will. Rename it.")
    table = pd.DataFrame({name: np.atleast_1d(column) for name, column in _of_one_length(columns).items()})
    if targets is None:
        targets = {"B10 life": quantile(0.1), "median life": quantile(0.5)}
    parts = []
    for name, target in (
        targets.items() if isinstance(targets, Mapping) else [(repr(as_target(targets)), targets)]
    ):
        found = interval(under(target, table))
        each = np.size(found.estimate) // len(table)
        part = table.loc[table.index.repeat(each)].assign(target=str(name))
        if each > 1:
            part["at"] = np.tile(
                np.ravel(at) if np.size(at := getattr(target, "at", 0)) == each else np.arange(each),
                len(table),
            )
        parts.append(part.assign(**{key: np.ravel(getattr(found, key)) for key in _COLUMNS[2:]}))
    whole = pd.concat(parts).sort_index(kind="stable").reset_index(drop=True)
    return whole[[*table, *(name for name in _COLUMNS if name in whole)]]


def _of_one_length(columns: dict[str, Any]) -> dict[str, np.ndarray]:
    try:
        return dict(zip(columns, np.broadcast_arrays(*map(np.asarray, columns.values())), strict=True))
    except ValueError:
        raise InputError(
            "The conditions must give each covariate one value, or lists of one length."
        ) from None
