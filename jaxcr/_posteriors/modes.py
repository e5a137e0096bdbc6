"""Where each posterior's mass lies, as far as the solver can tell, and whether it has a finite total."""

from typing import NamedTuple

import numpy as np

from .._engine.newton import Stop
from .._estimators.problem import Problem
from .._estimators.restarts import nudges
from .._estimators.second_opinion import N_OUTWARD, STRETCHES
from .._estimators.trust import is_intricate
from .._numerics.arrays import put, take
from .._numerics.bits import as_bits
from .density import Density, LogPosterior, every_cause

MOST_MODES = 6
_N_NUDGES, _MOST_RESTARTS = 6, 28
# A mode counts if it has this share of the best one's mass, and lies so many standard deviations from better ones.
_LEAST_SHARE, _APART = 1e-4, 2.5
# The variance that stands in where the solver found no mode.
_UNKNOWN_VARIANCE = 0.25
_FAR = np.array([-300.0, -600.0, 300.0, 600.0])


class Modes(NamedTuple):
    """Arrays (sets, modes, ...), the heaviest first. A set with fewer modes repeats its first, with a share of 0."""

    x: np.ndarray
    cov: np.ndarray
    share: np.ndarray
    bounds: np.ndarray  # (sets, 2, free)
    improper: np.ndarray  # (sets)


def find_modes(density: Density, *, single: bool) -> Modes:
    layout, structure = density.layout, density.layout.structure
    n_sets, n_free = len(density.rows.time), structure.n_free
    problem = Problem.of(LogPosterior(density.prior), layout, density.rows, n_sets=1 if single else 2)
    # One program serves, whichever sets have masked failures, and keeps hazards that underflow.
    problem, active = problem.using(masked=len(layout.causes) > 1), every_cause(structure, n_sets)
    first = problem.ascend(None, active)

    n_restarts = min(_MOST_RESTARTS, len(STRETCHES) * len(layout.causes))
    shoves = np.concatenate([np.zeros((1 + n_restarts, n_free)), nudges(n_free, _N_NUDGES)])
    restarts = np.concatenate([[0], N_OUTWARD + 1 + np.arange(n_restarts), np.zeros(_N_NUDGES, int)])
    wanted = np.where(
        restarts > 0, first.leaning[:, None], (~first.interior | is_intricate(structure))[:, None]
    )
    wanted[:, 0] = False
    ends = take(first, np.indices(wanted.shape if wanted.any() else (n_sets, 1))[0])
    if wanted.any():
        job, attempt = np.nonzero(wanted)
        put(
            ends,
            (job, attempt),
            problem.ascend(job, active[job], nudge=shoves[attempt], restart=restarts[attempt]),
        )

    bounds = _bounds(density)
    inside = ((ends.x > bounds[:, :1]) & (ends.x < bounds[:, 1:])).all(axis=-1)
    peak = (ends.stop == Stop.MAXIMUM) & inside & np.isfinite(ends.cov).all(axis=(2, 3))
    cov = np.where(peak[..., None, None], ends.cov, _UNKNOWN_VARIANCE * np.eye(n_free))
    x, mass = ends.x.copy(), np.where(peak, ends.height + np.linalg.slogdet(cov)[1] / 2, -np.inf)
    if len(lost := np.flatnonzero(~peak.any(axis=1))):
        x[lost, 0], mass[lost, 0] = _inside(problem.starts(lost, active[lost]).x, bounds[lost]), 0.0
    x, cov, share = _distinct(x, cov, mass)

    improper = np.zeros(n_sets, bool)
    if density.prior.may_be_improper.any():
        levelled = np.isin(ends.stop, (Stop.DRIFT, Stop.FLAT)).any(axis=1) & ~peak.any(axis=1)
        axes = density.prior.may_be_improper
        improper = levelled | never_falls(density(along_axes(x[:, 0], axes)), bounds[..., axes])
    return Modes(x, cov, share, bounds, improper)


def along_axes(x: np.ndarray, axes: np.ndarray) -> np.ndarray:
    """Points (sets, free, points) far out from x both ways, along the chosen coordinates."""
    return x[..., None] + (np.eye(len(axes))[:, axes, None] * _FAR).reshape(len(axes), -1)


def never_falls(heights: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    """Whether a log density at those points is still level, or rising, at the far end of some coordinate."""
    near, far = np.moveaxis(heights.reshape(len(heights), -1, 2, 2), -1, 0)
    return (np.isfinite(far) & (far > near - 1) & np.isinf(bounds.mT)).any(axis=(1, 2))


def _bounds(density: Density) -> np.ndarray:
    """The prior's, narrowed to the thresholds that the failures allow."""
    structure, rows = density.layout.structure, density.rows
    bounds, bits = np.tile(density.prior.bounds, (len(rows.time), 1, 1)), rows.counted_candidates()
    every = (1 << len(structure.families)) - 1
    for threshold in () if structure.coefficient_slots else structure.thresholds:
        slot, users = threshold.position, as_bits(structure.users[..., threshold.position])[:, None]
        if threshold.side < 0:
            end = np.where((bits != 0) & (bits & every & ~users == 0), rows.time, np.inf).min(axis=(1, 2))
        else:
            seen = rows.time if rows.after is None else rows.after
            end = np.where((users != 0) & rows.has_units(), seen, 0.0).max(axis=(1, 2))
        coordinate = threshold.coordinate(structure.transforms[slot], np.log(end))
        if threshold.side * threshold.power < 0:
            bounds[:, 1, slot] = np.fmin(bounds[:, 1, slot], coordinate)
        else:
            bounds[:, 0, slot] = np.fmax(bounds[:, 0, slot], coordinate)
    # A prior that the failures rule out leaves a likelihood of 0 everywhere, which the sampler then finds.
    return np.where((bounds[:, :1] < bounds[:, 1:]), bounds, density.prior.bounds)


def _inside(x: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    margin = 0.1 * np.minimum(1.0, bounds[:, 1] - bounds[:, 0])
    return np.clip(np.nan_to_num(x, posinf=0.0, neginf=0.0), bounds[:, 0] + margin, bounds[:, 1] - margin)


def _distinct(
    x: np.ndarray, cov: np.ndarray, log_mass: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    each, best = np.arange(len(x)), log_mass.argmax(axis=1)
    left = np.exp(log_mass - log_mass[each, best, None])
    chosen, shares = np.repeat(best[:, None], MOST_MODES, axis=1), np.zeros((len(x), MOST_MODES))
    for place in range(MOST_MODES):
        some = np.flatnonzero(left.max(axis=1) > _LEAST_SHARE)
        top = chosen[some, place] = left[some].argmax(axis=1)
        shares[some, place] = left[some, top]
        offsets = np.nan_to_num(x[some] - x[some, top, None]).mT
        left[some] *= (offsets * np.linalg.solve(cov[some, top], offsets)).sum(axis=1) > _APART**2
    return x[each[:, None], chosen], cov[each[:, None], chosen], shares / shares.sum(axis=1, keepdims=True)
