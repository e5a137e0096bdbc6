"""Expectations that do not exist because of the tails of a cause's rate or scale, which samples may not reach.

Far out along one, the density and most targets have closed forms, as in the conjugate case. Two points give each.
"""

from typing import NamedTuple

import numpy as np

from .._model.structure import Structure
from .density import Density
from .modes import Modes

_DISTANCES = np.array([40.0, 60.0])
# A coordinate known better than this, given the others, has so many failures behind it that its tail is steep.
_LEAST_SD = 0.35
_SLACK = 1e-4


def rays_of(structure: Structure) -> np.ndarray:
    """The directions (rays, free) in which some hazard goes to 0, and their opposites."""
    found = {
        slot
        for family, columns in zip(structure.families, structure.columns, strict=True)
        for index, limit in family.vanishing.items()
        for slot in structure.slot_table[:, columns[index]].tolist()
        if slot < structure.n_free and np.isinf(limit)
    }
    axes = np.eye(structure.n_free)
    return np.array([way * axes[slot] for slot in sorted(found) for way in (-1, 1)]).reshape(
        -1, structure.n_free
    )


def far_points(structure: Structure, mode: np.ndarray) -> np.ndarray:
    """Two along each ray (sets, free, points)."""
    return mode[..., None] + (rays_of(structure).T[..., None] * _DISTANCES).reshape(structure.n_free, -1)


def falls_of(density: Density, modes: Modes) -> np.ndarray:
    """How far the log density falls between those points (sets, rays). It is infinite where the tail is steep."""
    structure = density.layout.structure
    rays = rays_of(structure)
    slot, upward = np.abs(rays).argmax(axis=1), rays.sum(axis=1) > 0
    precision = np.diagonal(np.linalg.inv(modes.cov[:, 0]), axis1=1, axis2=2)[:, slot]
    shallow = (precision < _LEAST_SD**-2) & np.isinf(modes.bounds[:, upward.astype(int), slot])
    falls = np.full(shallow.shape, np.inf)
    if len(some := np.flatnonzero(shallow.any(axis=1))):
        heights = density.take(some)(far_points(structure, modes.x[some, 0]))
        falls[some] = heights[:, ::2] - heights[:, 1::2]
    return np.where(shallow & np.isfinite(falls), falls, np.inf)


class Tails(NamedTuple):
    """Of one target in some sets."""

    falls: np.ndarray  # (sets, rays)
    values: np.ndarray  # at the far points

    def has_power(self, power: float) -> np.ndarray:
        """1 where that power of the target may have a mean, and NaN where it has none."""
        return self._outweighs(power * np.log(np.abs(self.values)))

    def has_exponential(self, slope: float) -> np.ndarray:
        """Likewise for exp(slope target)."""
        return self._outweighs(slope * self.values)

    def _outweighs(self, logs: np.ndarray) -> np.ndarray:
        growth = logs[:, 1::2] - logs[:, ::2]
        endless = np.isfinite(growth) & (growth > _SLACK) & (growth >= self.falls * (1 - _SLACK))
        return np.where(endless.any(axis=-1), np.nan, 1.0)
