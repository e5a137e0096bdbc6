"""Coordinates in which a posterior is close to elliptical, and has no edge.

From the chart's `z` to the model's `x`, there are three steps. Long tails are stretched. The ends of priors and of
thresholds are brought in from infinity. A rate whose unit depends on a shape is bent along with that shape.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import jax
import numpy as np

from .._model.structure import Structure
from .._numerics.arrays import ArrayModule, ArrayT
from .._numerics.transforms import REAL

_STRETCH_FROM = 4.0
_FURTHEST_BEND = 20.0


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Chart:
    """Arrays are (sets, free), and points (sets, free, points)."""

    lower: np.ndarray
    upper: np.ndarray
    mode: np.ndarray
    centre: np.ndarray  # the same point, in the chart
    slopes: tuple[np.ndarray, ...]  # of each bent slot in the others
    linear_within: np.ndarray | None  # None if nothing is stretched
    bent: tuple[tuple[int, int], ...] = field(metadata={"static": True})  # each slot, and that of its shape
    bounded: tuple[int, ...] = field(metadata={"static": True})
    drivers: tuple[int, ...] = field(
        metadata={"static": True}
    )  # the coefficients, which bend those slots too

    @classmethod
    def around(cls, structure: Structure, bounds: np.ndarray, mode: np.ndarray, cov: np.ndarray) -> "Chart":
        """`bounds` are (2, sets, free)."""
        bounded = tuple(np.flatnonzero(np.isfinite(bounds).any(axis=(0, 1))).tolist())
        plain = cls(bounds[0], bounds[1], mode, mode, (), None, (), bounded, structure.coefficient_slots)
        centre, unbounded = plain.locate(mode, cov)
        bent, slopes = structure.shape_dependent_slots, []
        for slot, source in bent:
            drivers = [source, *structure.coefficient_slots]
            among = cov[:, drivers][:, :, drivers]
            slope = np.zeros_like(centre)
            slope[:, drivers] = np.linalg.solve(among, cov[:, drivers, slot, None])[..., 0]
            slope *= np.sqrt(unbounded[:, slot, slot] / cov[:, slot, slot])[:, None]
            slopes.append(np.where(cov[:, source, source, None] < 1, slope, 0.0))
        return replace(plain, centre=centre, slopes=tuple(slopes), bent=bent)

    @classmethod
    def side_by_side(cls, charts: Sequence["Chart"]) -> "Chart":
        """One stretched chart for the slots of several, in their order."""
        firsts = np.cumsum([0, *(chart.mode.shape[1] for chart in charts)]).tolist()
        placed = list(zip(charts, firsts, firsts[1:], strict=False))
        arrays = {
            name: np.concatenate([getattr(chart, name) for chart in charts], axis=1)
            for name in ("lower", "upper", "mode", "centre", "linear_within")
        }
        return cls(
            slopes=tuple(
                np.pad(slope, [(0, 0), (first, firsts[-1] - end)])
                for chart, first, end in placed
                for slope in chart.slopes
            ),
            bent=tuple(
                (first + slot, first + shape) for chart, first, _ in placed for slot, shape in chart.bent
            ),
            bounded=tuple(first + slot for chart, first, _ in placed for slot in chart.bounded),
            drivers=tuple(first + slot for chart, first, _ in placed for slot in chart.drivers),
            **arrays,
        )

    def stretched(self, structure: Structure, cov: np.ndarray) -> "Chart":
        """For posteriors that may have a plateau, as a vague prior gives to an absent cause's log rate."""
        sd = np.sqrt(np.diagonal(self.locate(self.mode, cov)[1], axis1=1, axis2=2))
        is_real = [transform == REAL for transform in structure.transforms[: structure.n_free]]
        return replace(self, linear_within=_STRETCH_FROM * np.where(is_real, sd, 1.0))

    def to_model(self, z: ArrayT, xp: ArrayModule = np) -> tuple[ArrayT, ArrayT | float]:
        """The points, and the log of the Jacobian at each."""
        log_jacobian: ArrayT | float = 0.0
        centre = self.centre[..., None]
        if self.linear_within is not None:
            reach = xp.clip((z - centre) / self.linear_within[..., None], -50.0, 50.0)
            z = centre + self.linear_within[..., None] * xp.sinh(reach)
            log_jacobian = xp.where(xp.abs(reach) < 50.0, xp.log(xp.cosh(reach)), -np.inf).sum(axis=-2)
        if not (self.bent or self.bounded):
            return z, log_jacobian
        columns = [z[..., slot, :] for slot in range(z.shape[-2])]
        bent: dict[int, int] = dict(self.bent)
        for slot in sorted({*self.bounded, *bent}, key=bent.__contains__):
            if slot in bent:
                columns[slot] = columns[slot] + self._bend(slot, columns, xp)
            if slot in self.bounded:
                ends = self.lower[..., slot, None], self.upper[..., slot, None]
                columns[slot], log_slope = _bound(columns[slot], *ends, xp)
                log_jacobian = log_jacobian + log_slope
        return xp.stack(columns, axis=-2), log_jacobian

    def from_model(self, x: np.ndarray) -> np.ndarray:
        z, centre = x.copy(), self.centre[..., None]
        for slot in self.bounded:
            z[:, slot] = _unbound(x[:, slot], self.lower[:, slot, None], self.upper[:, slot, None])
        for slot, _ in self.bent:
            z[:, slot] -= self._bend(slot, list(x.swapaxes(0, 1)), np)
        if self.linear_within is None:
            return z
        return centre + self.linear_within[..., None] * np.arcsinh(
            (z - centre) / self.linear_within[..., None]
        )

    def locate(self, x: np.ndarray, cov: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A point (sets, free) and a covariance about it, in the chart."""
        sd = np.sqrt(np.diagonal(cov, axis1=1, axis2=2))
        room = np.minimum(x - self.lower, self.upper - x)
        step = 1e-3 * np.minimum(np.minimum(sd, room), 1.0)[:, None] * np.eye(x.shape[1])
        ahead, behind = (self.from_model(x[..., None] + way * step) for way in (1, -1))
        jacobian = (ahead - behind) / (2 * step.sum(axis=1, keepdims=True))
        return self.from_model(x[..., None])[..., 0], jacobian @ cov @ jacobian.mT

    def _bend(self, slot: int, x: Sequence[ArrayT], xp: ArrayModule) -> ArrayT:
        """A log rate is nearly the shape times a straight line in the coefficients. No bent slot moves another."""
        source, slope = (
            dict(self.bent)[slot],
            self.slopes[[bent for bent, _ in self.bent].index(slot)][..., None],
        )
        line = sum(slope[..., other, :] * (x[other] - self.mode[..., other, None]) for other in self.drivers)
        growth = xp.exp(xp.minimum(x[source] - self.mode[..., source, None], _FURTHEST_BEND))
        return growth * (slope[..., source, :] + line) - slope[..., source, :]


def _bound(u: ArrayT, lower: np.ndarray, upper: np.ndarray, xp: ArrayModule) -> tuple[ArrayT, ArrayT]:
    """Onto (lower, upper), of which either may be infinite; with the log of the slope."""
    has_lower, has_upper = xp.isfinite(lower), xp.isfinite(upper)
    low, high = xp.where(has_lower, lower, 0.0), xp.where(has_upper, upper, 1.0)
    above, below = xp.logaddexp(0.0, u), xp.logaddexp(0.0, -u)
    both = has_lower & has_upper
    width = xp.where(both, high - low, 1.0)
    x = xp.where(
        both,
        low + width * xp.exp(-below),
        xp.where(has_lower, low + above, xp.where(has_upper, high - below, u)),
    )
    return x, xp.log(width) - xp.where(has_lower, below, 0.0) - xp.where(has_upper, above, 0.0)


def _unbound(x: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    above, below = x - lower, upper - x
    has_lower, has_upper = np.isfinite(lower), np.isfinite(upper)
    one_sided = [np.log(above / below), above + np.log(-np.expm1(-above)), -below - np.log(-np.expm1(-below))]
    return np.select([has_lower & has_upper, has_lower, has_upper], one_sided, x)
