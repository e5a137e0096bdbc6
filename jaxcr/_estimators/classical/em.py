"""EM for masked causes (Kundu and Sarhan, 2006, section 3), for any families, with Louis's information.

The E step splits each masked row into one row a candidate, with fractional counts. The M step fits those rows.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._data.rows import Rows
from ..._engine.newton import Stop
from ..._errors import check_whole
from ..._limits import MAX_ROWS
from ..._model.structure import Structure
from ..._numerics.arrays import joined, take
from ..._numerics.bits import is_masked
from ..problem import Problem
from ..responsibilities import Responsibilities, gather, responsibilities
from ..search.stages import search

_MAX_STEPS = 2000
# Distances from the maximum in standard errors: where the steps may be summed ahead, and where they fitted.
_NEAR, _ARRIVED = 0.02, 1e-8


class Maximum(NamedTuple):
    """Where an iteration ended."""

    x: np.ndarray
    cov: np.ndarray
    objective_value: float
    steps: int


def maxima(problem: Problem, active: np.ndarray) -> Iterator[Maximum]:
    """The maxima that EM finds for a problem of one set, from one start after another.

    The first start splits masked failures evenly. The others give one cause the early ones, or the late.
    """
    rows = problem.rows.take(0)
    bits = rows.counted_candidates() & active[:, None].astype(rows.candidates.dtype)
    has_several = is_masked(bits)
    masked = gather(rows._replace(candidates=bits), has_several)
    known = rows._replace(count=rows.count * ~has_several)
    candidate = problem.structure.cells(masked.candidates).swapaxes(1, 2)
    check_whole(candidate.size, "For EM, the number of masked rows times causes", most=MAX_ROWS)

    middle = np.median(rows.time[has_several]) if has_several.any() else 0.0
    early = (masked.time <= middle)[:, None]
    suspects = np.eye(candidate.shape[1], dtype=bool)[candidate.any(axis=(0, 2)), :, None]
    for weight in (
        1.0,
        *(np.where(suspect == when, 1.0, 0.01) for suspect in suspects for when in (early, ~early)),
    ):
        weighted = candidate * weight
        shares = weighted / np.maximum(weighted.sum(axis=1, keepdims=True), 1e-300)
        if found := _iterate(problem, active, known, masked, shares):
            yield found


def _iterate(
    problem: Problem, active: np.ndarray, known: Rows, masked: Rows, shares: np.ndarray
) -> Maximum | None:
    from scipy.special import entr

    structure, x, split = problem.structure, np.full(problem.structure.n_free, np.nan), None
    for step in range(1, _MAX_STEPS + 1):
        completed = replace(problem, rows=_completed(known, masked, shares))
        fitted = take(completed.ascend(None, active[None], start=x), 0)
        if fitted.stop != Stop.MAXIMUM and step == 1:  # the computed start was a poor one
            start = search(completed, np.zeros(1, int), active[None], completed.ascend(None, active[None])).x
            fitted = take(completed.ascend(None, active[None], start=start), 0)
        if fitted.stop != Stop.MAXIMUM:
            return None
        ahead = fitted.x
        if split is not None:
            # Louis (1982): the information is the completed rows' less what masking hides. The ratio of the two
            # is also the factor by which the steps shrink, so their sum tells how far off the maximum still is.
            size = np.sqrt(np.diag(fitted.cov)) + (np.diag(fitted.cov) == 0)
            hidden = (fitted.cov @ missing_information(structure, split, masked.count)) * size / size[:, None]
            moved, kept = (fitted.x - x) / size, np.eye(len(size)) - hidden
            if np.abs(np.linalg.eigvals(hidden)).max() < 1 - 1e-9:
                left = np.linalg.solve(kept, moved)
                if np.abs(left).max() < _ARRIVED:
                    cov = size[:, None] * np.linalg.solve(kept, fitted.cov / size[:, None])
                    entropy = (masked.count[:, None] * entr(shares)).sum()
                    return Maximum(fitted.x, (cov + cov.T) / 2, fitted.objective_value + entropy, step)
                if np.abs(left).max() < _NEAR:
                    ahead = x + size * left
            elif np.abs(moved).max() < _ARRIVED:  # a saddle, such as the one between causes that are alike
                return None
        x = ahead
        split = responsibilities(structure, np.append(x, problem.fixed), active, masked)
        shares = split.shares
    return None


def _completed(known: Rows, masked: Rows, shares: np.ndarray) -> Rows:
    """A batch of one set, in which each masked row has become one row a cause."""
    bits = (1 << np.arange(shares.shape[1])).astype(known.candidates.dtype)[:, None]
    split = masked.take((slice(None), None))._replace(candidates=bits, count=masked.count[:, None] * shares)
    flat = split.map(lambda column: np.broadcast_to(column, shares.shape).reshape(len(shares), -1))
    return joined([known, flat], axis=1).take(None)


def missing_information(
    structure: Structure, split: Responsibilities[np.ndarray], count: np.ndarray
) -> np.ndarray:
    """The variance (free, free) of the completed rows' score, over the causes that masked failures may have."""
    owner = structure.column_causes
    mean = split.shares[:, owner] * split.slopes
    weighted = mean * count[:, None]
    by_column = weighted @ split.slopes.mT * (owner[:, None] == owner) - weighted @ mean.mT
    return (structure.ties.mT @ by_column @ structure.ties).sum(axis=0)
