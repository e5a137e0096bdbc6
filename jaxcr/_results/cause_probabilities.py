"""The table of each cause's probability for each masked row."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .._data.data import Data, flat_rows
from .._data.rows import position_in_group
from .._estimators.estimator import Solution
from .._estimators.points import AGREEMENT
from .._estimators.responsibilities import gather
from .._estimators.row_terms import row_terms
from .._numerics.arrays import joined
from .._numerics.bits import is_masked

if TYPE_CHECKING:
    import pandas as pd


def probability_table(solution: Solution, data: Data, only_group: str | None) -> pd.DataFrame:
    """What describes a row goes in the index, so that no cause's label can clash with it."""
    import pandas as pd

    rows, probabilities = _cause_probabilities(solution, data)
    if only_group is not None and data.group is not None:
        kept = data.group[rows] == only_group
        rows, probabilities = rows[kept], probabilities[kept]
    described = {"group": data.group, "time": data.time, "candidates": data.cause, "count": data.count}
    index = {"row": rows} | {name: column[rows] for name, column in described.items() if column is not None}
    return pd.DataFrame(
        probabilities,
        pd.MultiIndex.from_arrays(list(index.values()), names=list(index)),
        pd.Index(solution.layout.causes, name="cause"),
    )


def _cause_probabilities(solution: Solution, data: Data) -> tuple[np.ndarray, np.ndarray]:
    """The indices of the data's masked rows, and their probabilities (rows, causes).

    A candidate's probability is NaN if some candidate has no estimate, or if equally good fits disagree on it.
    """
    layout, rows = solution.layout, solution.rows.take(0)
    bits, structure = rows.counted_candidates(), layout.structure
    masked = is_masked(bits)
    group = flat_rows(data)[1]
    position = position_in_group(group)
    indices = np.flatnonzero(masked[group, position])
    group, position = group[indices], position[indices]
    place, gathered = masked.cumsum(axis=1)[group, position] - 1, gather(rows, masked)

    def at(x: np.ndarray) -> np.ndarray:
        theta, active, causes = solution.theta(x)[0], solution.active[0], range(len(layout.causes))
        # Each row once for each candidate, as if that were known to be its cause.
        alone = [gathered._replace(candidates=gathered.candidates.astype(np.int64) & 1 << j) for j in causes]
        terms = row_terms(structure, theta, active, joined(alone, axis=1)).reshape(
            len(masked), len(causes), -1
        )
        terms = np.where(structure.cells(bits[group, position]), terms[group, :, place], -np.inf)
        with np.errstate(invalid="ignore"):
            chances = np.exp(terms - terms.max(axis=1, keepdims=True))
        return chances / chances.sum(axis=1, keepdims=True)

    shares = at(solution.x)
    if solution.has_rival[0]:
        shares = np.where(np.abs(shares - at(solution.alternative)) < AGREEMENT, shares, np.nan)
    suspects = structure.cells(bits[group, position]) & ~solution.absent[0, group]
    unknown = (suspects & solution.unsolved[0, group]).any(axis=1, keepdims=True)
    sole = suspects.sum(axis=1, keepdims=True) == 1
    return indices, np.where(suspects & ~sole, np.where(unknown, np.nan, shares), suspects)
