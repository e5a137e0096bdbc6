"""Expectations that do not exist because of the tails of a cause's rate or scale, which samples may not reach.

Far out along one, the density and most targets have closed forms, as in the conjugate case. Two points give each.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._model.structure import Structure
from .density import PosteriorDensity

FAR_APART = np.array([40.0, 60.0])
# A coordinate known better than this, given the others, has so many failures behind it that its tail is steep.
_LEAST_SD = 0.35
_SLACK = 1e-4


def vanishing_slots(structure: Structure) -> list[int]:
    """The free slots that send some hazard to 0 at an infinite coordinate."""
    return sorted(
        {
            slot
            for family, columns in zip(structure.families, structure.columns, strict=True)
            for index, limit in family.vanishing.items()
            for slot in structure.slot_table[:, columns[index]].tolist()
            if slot < structure.n_free and np.isinf(limit)
        }
    )


def far_points(mode: np.ndarray, slots: Sequence[int]) -> np.ndarray:
    """Two along each ray (sets, free, points). Each of the slots has a ray down, and then one up."""
    steps = np.eye(mode.shape[1])[:, slots, None, None] * np.outer([-1, 1], FAR_APART)
    return mode[..., None] + steps.reshape(mode.shape[1], -1)


def falls_of(density: PosteriorDensity, mode: np.ndarray, cov: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    """How far the log density falls between those points (sets, free, rays). It is infinite where the tail is steep."""
    slots = vanishing_slots(density.layout.structure)
    precision = np.diagonal(np.linalg.inv(cov), axis1=1, axis2=2)
    shallow = ((precision[..., None] < _LEAST_SD**-2) & np.isinf(bounds.mT))[:, slots]
    falls = np.full((*precision.shape, 2), np.inf)
    if len(some := np.flatnonzero(shallow.any(axis=(1, 2)))):
        logs = density.take(some)(far_points(mode[some], slots))
        found = (logs[:, ::2] - logs[:, 1::2]).reshape(len(some), -1, 2)
        falls[some[:, None], slots] = np.where(shallow[some] & np.isfinite(found), found, np.inf)
    return falls


class Tails(NamedTuple):
    """Of one target in some sets.

    The methods give a function's Pareto k along the worst ray: how fast its log grows, over how fast that of the
    density falls. From 1 up it has no mean.
    """

    falls: np.ndarray  # (sets, rays)
    values: np.ndarray  # at the far points

    def of_power(self, power: float) -> np.ndarray:
        """For that power of the target."""
        return self._pareto_k(power * np.log(np.abs(self.values)))

    def of_exponential(self, slope: float) -> np.ndarray:
        """For exp(slope target)."""
        return self._pareto_k(slope * self.values)

    def _pareto_k(self, logs: np.ndarray) -> np.ndarray:
        growth = logs[:, 1::2] - logs[:, ::2]
        ratio = growth / np.maximum(self.falls * (1 - _SLACK), 0.0)
        return np.where(np.isfinite(growth) & (growth > _SLACK), ratio, 0.0).max(axis=-1, initial=0.0)
