"""A table of targets at many conditions."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from typing import TYPE_CHECKING

import numpy as np

from .._data.covariate_columns import columns_by_name
from .._errors import InputError
from .._targets.constructors import quantile
from .._targets.inputs import CovariateValues
from .._targets.targets import LifeTarget, Target, TargetLike, as_target, under
from .interval import Interval

if TYPE_CHECKING:
    import pandas as pd

_COLUMNS = ("target", "at", "estimate", "lower", "upper")


def prediction_table(
    conditions: CovariateValues,
    targets: TargetLike | Mapping[str, TargetLike] | None,
    interval: Callable[[Target], Interval],
) -> pd.DataFrame:
    import pandas as pd

    from .limits_table import with_level

    columns = _of_one_length(columns_by_name(conditions, "conditions"))
    given = pd.DataFrame({name: np.atleast_1d(column) for name, column in columns.items()})
    table = given.rename(columns={name: _free_name(name, given.columns) for name in _COLUMNS})
    if targets is None:
        targets = {"B10 life": quantile(0.1), "median life": quantile(0.5)}
    by_label = targets if isinstance(targets, Mapping) else {repr(as_target(targets)): targets}
    if not by_label:
        raise InputError("targets is empty. Give one, as in targets={'b10': cr.quantile(0.1)}.")
    parts, notes = [], []
    for name, target in by_label.items():
        found = interval(under(target, given))
        each = np.size(found.estimate) // len(table)
        part = table.loc[table.index.repeat(each)].assign(target=str(name))
        if each > 1:
            part["at"] = np.tile(_places(target, each), len(table))
        parts.append(part.assign(**{key: np.ravel(getattr(found, key)) for key in _COLUMNS[2:]}))
        notes += [f"{name}: {note}" for note in found.notes]
    whole = pd.concat(parts).sort_index(kind="stable").reset_index(drop=True)
    method = "Wald" if found.method == "wald" else found.method
    kind = f"{method} limits" if found.side == "both" else f"{method} {found.side} limits"
    return with_level(
        whole[[*table, *(name for name in _COLUMNS if name in whole)]], found.level, kind, notes
    )


def _free_name(name: str, taken: Collection[str]) -> str:
    """Another name for a column of the conditions that is called as one of the result's is."""
    name += "_given"
    return _free_name(name, taken) if name in taken else name


def _places(target: TargetLike, count: int) -> np.ndarray:
    """What tells a target's entries apart: their times or shares, or else their ages, or else their positions."""
    if isinstance(target, LifeTarget):
        several = [
            values.ravel()
            for values in (target.at, target.age)
            if values is not None and values.size == count
        ]
        return next((values for values in several if np.ptp(values)), several[0])
    return np.arange(count)


def _of_one_length(columns: Mapping[str, object]) -> dict[str, np.ndarray]:
    try:
        return dict(zip(columns, np.broadcast_arrays(*map(np.asarray, columns.values())), strict=True))
    except ValueError:
        raise InputError(
            "The conditions must give each covariate one value, or lists of one length."
        ) from None
