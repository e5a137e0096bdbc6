"""Rows as users' own JAX functions see them."""

from typing import Any, NamedTuple

import numpy as np

from .._numerics.bits import as_members
from .rows import Rows


class PureRows(NamedTuple):
    """One life test as arrays with one entry a row."""

    time: Any
    """In the user's unit."""
    count: Any
    """The units that the row stands for: 0 in padding."""
    candidates: Any
    """Booleans (rows, causes): the causes that may have ended the units. All are false if they are censored."""
    entry: Any = None
    group: Any = None
    """Positions in `Pure.groups`."""
    after: Any = None
    """When the units were last seen running: before `time` if they failed between inspections, and else equal to it."""
    covariates: Any = None
    """A dict of columns. A category is its position in sorted order. With `steps`, a stress has a column a stretch."""
    steps: Any = None
    """(rows, steps): the times at which the stresses change."""


def as_pure_rows(rows: Rows, n_causes: int, group: Any, xp: Any = np) -> PureRows:
    """From columns whose last axis is the rows of all the groups."""
    count = (rows.time > 0) | (rows.candidates != 0) if rows.count is None else rows.count
    found = PureRows(
        rows.time, 1.0 * count, as_members(rows.candidates, n_causes), rows.entry, group, rows.after
    )
    if rows.covariates is None:
        return found
    columns = {
        name: xp.stack(stretches, axis=-1) if len(stretches) > 1 else stretches[0]
        for name, stretches in rows.covariates.by_name().items()
    }
    steps = xp.stack(rows.covariates.steps, axis=-1) if rows.covariates.steps else None
    return found._replace(covariates=columns, steps=steps)
