"""Rows that are alike, gathered into counts. Inspections leave few kinds of row, and each costs a quadrature."""

import jax
import numpy as np

from .rows import Rows

_GLANCE = 4096  # entries that mostly show all of a column's values
_MAX_CODE = 2**22
_FEW_VALUES = 12  # which are quicker to compare with than to search


def tabulated(rows: Rows) -> Rows:
    """One row for each kind that any set has, or the rows as they are if that saves less than a quarter."""
    shape, described = rows.time.shape, rows._replace(count=None)
    code, size = np.zeros(rows.time.size, np.int16), 1
    for column in jax.tree.leaves(described):
        position, count = _positions(np.broadcast_to(column, shape).ravel())
        if 4 * count > 3 * shape[-1]:
            return rows
        size *= count
        code = (code if size < 2**15 else code.astype(np.int64)) * count + position
        if size > _MAX_CODE:
            code, size = _positions(code)
    code, example = code.astype(np.intp), np.full(size, -1)
    example[code] = np.arange(len(code))
    present = example >= 0
    n_kinds = int(present.sum())
    if 4 * n_kinds > 3 * shape[-1]:
        return rows
    cell = (np.cumsum(present) - 1)[code].reshape(-1, shape[-1]) + n_kinds * np.arange(shape[0] * shape[1])[
        :, None
    ]
    weights = None if rows.count is None else rows.count.ravel()
    counts = (
        np.bincount(cell.ravel(), weights, len(cell) * n_kinds).reshape(*shape[:2], n_kinds).astype(float)
    )
    place = np.unravel_index(example[present], shape)
    kinds = described.map(lambda column: np.broadcast_to(np.broadcast_to(column, shape)[place], counts.shape))
    return kinds._replace(count=counts * ((kinds.time > 0) | (kinds.candidates != 0)))


def _positions(column: np.ndarray) -> tuple[np.ndarray, int]:
    """Each entry's place among the column's values, and their number."""
    values = np.unique(column[:_GLANCE])
    if len(values) <= _FEW_VALUES:
        position, found = np.zeros(len(column), np.uint8), 0
        for place, value in enumerate(values):
            equal = column == value
            position += equal.view(np.uint8) * np.uint8(place)
            found += int(np.count_nonzero(equal))
        if found == len(column):
            return position, len(values)
    nearest = np.minimum(np.searchsorted(values, column), len(values) - 1)
    if (new := values[nearest] != column).any():
        values = np.union1d(values, column[new])
        nearest = np.searchsorted(values, column)
    return nearest, len(values)
