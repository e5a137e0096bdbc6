"""Where each posterior's mass lies, as far as the solver can tell, and whether it has a finite total."""

from typing import NamedTuple

import numpy as np

from .._engine.newton import Stop
from .._estimators.problem import Problem
from .._estimators.records import OptimiserResult
from .._estimators.restarts import N_OUTWARD, STRETCHES, start_offsets
from .._estimators.trust import may_be_multimodal
from .._likelihood.likelihood import LogLikelihood
from .._numerics.arrays import put, take
from .._numerics.bits import as_bits
from .density import LogPosterior, PosteriorDensity, every_cause
from .tails import FAR_APART, far_points

MOST_MODES = 6
_N_OFFSETS, _MOST_RESTARTS = 6, 28
# Random starts, and the largest standard deviation of their offsets.
_N_RANDOM, _WIDEST_OFFSET = 24, 2.0
# A mode counts if it has this share of the best one's mass, and lies so many standard deviations from better ones.
_LEAST_SHARE, _APART = 1e-4, 2.5
# What stands in where the solver found no mode.
_UNKNOWN_VARIANCE, _LEAST_LOG_MASS = 0.25, -1e300
# The shortest stretch of a coordinate that counts as a plateau.
_LEAST_PLATEAU = 4.0
# A plateau's density must be computable for so many of its lengths, unless it has less than this share of the mass.
_PLATEAU_CHECKED, _MOST_LOST = 4.0, 1e-3
# Two distances at which no hazard underflows yet, and a slope of the log density between them that counts as none.
_ALONG_RIDGE, _LEVEL = (20.0, 30.0), 1e-5
_FAR = np.array([-300.0, -600.0, 300.0, 600.0])


class Modes(NamedTuple):
    """Arrays (sets, modes, ...), the heaviest peak first. A set with fewer modes has shares of 0 for the rest."""

    x: np.ndarray
    cov: np.ndarray
    share: np.ndarray
    bounds: np.ndarray  # (sets, 2, free)
    improper: np.ndarray  # (sets)
    out_of_reach: np.ndarray  # (sets): whether much of the mass lies where no sampler could weigh it


class Peaks(NamedTuple):
    """Where some ascents ended, as arrays (sets, ascents, ...). One that found no mode has a mass of 0."""

    x: np.ndarray
    cov: np.ndarray
    log_mass: np.ndarray  # by Laplace's approximation


class ModeSearch:
    """The solver's ascents of some sets' posteriors."""

    def __init__(self, density: PosteriorDensity, *, single: bool) -> None:
        layout, self._density, self._bounds = density.layout, density, _bounds(density)
        problem = Problem.of(LogPosterior(density.prior), layout, density.rows, n_sets=1 if single else 2)
        # One program serves, whichever sets have masked failures, and keeps hazards that underflow.
        self._problem = problem.using(masked=len(layout.causes) > 1)
        self._active = every_cause(layout.structure, len(density.rows.time))
        self._first = self._problem.ascend(None, self._active)
        ends = self._with_restarts()
        self.peaks = self._peaks(ends, self._bounds)
        self._levelled = np.isin(ends.stop, (Stop.DRIFT, Stop.FLAT)).any(axis=1)
        self._levelled &= np.isneginf(self.peaks.log_mass).all(axis=1)
        self._stand_in(self.peaks, np.arange(len(self._active)))

    def modes(self) -> Modes:
        x, cov, share = distinct(self.peaks)
        density, improper = self._density, np.zeros(len(x), bool)
        if (axes := density.prior.may_be_improper).any():
            improper = self._levelled | never_falls(
                density(along_axes(x[:, 0], axes)), self._bounds[..., axes]
            )
        modes = Modes(x, cov, share, self._bounds, improper, np.zeros(len(x), bool))
        if not LogLikelihood().shortcuts(density.layout.structure, density.rows).separate_causes:
            for group in range(density.layout.structure.n_groups):
                self._follow_ridge(modes, group)
        if density.prior.vague_slots:
            self._add_plateaus(modes, density.prior.vague_slots)
        return modes

    def _follow_ridge(self, modes: Modes, group: int) -> None:
        """Under right truncation the likelihood stays level as all of a group's hazards go to 0 together.

        An improper prior then gives no posterior, and a vague one leaves a ridge too long and narrow to sample.
        """
        prior, structure = self._density.prior, self._density.layout.structure
        wide = {*prior.vague_slots, *np.flatnonzero(prior.may_be_improper).tolist()}
        direction, by_cause = np.zeros(structure.n_free), []
        for family, columns in zip(structure.families, structure.columns, strict=True):
            limits = {
                structure.slots[group][columns[index]]: limit for index, limit in family.vanishing.items()
            }
            slot = next((slot for slot, limit in limits.items() if slot in wide and np.isinf(limit)), None)
            if slot is None:
                return
            direction[slot] = np.sign(limits[slot])
            by_cause.append(slot)
        sets = np.flatnonzero(self._first.failures[:, group].sum(axis=-1) > 0)
        if not len(sets):
            return
        # The cause with the most failures is held far out, and the others follow it or come back.
        leader = np.array(by_cause)[self._first.failures[sets, group].argmax(axis=-1)]
        held, mode = np.arange(structure.n_free) == leader[:, None], modes.x[sets, 0]
        near, far = (
            self._problem.ascend(sets, self._active[sets], start=mode + distance * direction, held=held)
            for distance in _ALONG_RIDGE
        )
        slope = (near.objective_value - far.objective_value) / np.ptp(_ALONG_RIDGE)
        is_open = np.isinf(self._bounds[sets, (direction[leader] > 0).astype(int), leader])
        modes.improper[sets] |= is_open & prior.may_be_improper[leader] & (slope < _LEVEL)
        # Along one coordinate alone it is a plateau, which can be sampled.
        is_ridge = ((far.x - near.x) * direction > 1).sum(axis=1) > 1
        lengths = 1 / np.maximum(slope, _LEVEL)
        is_heavy = self._stretched_along(near, sets, held, lengths)[1] > np.log(_MOST_LOST)
        modes.out_of_reach[sets] |= is_open & is_ridge & is_heavy & (lengths > _LEAST_PLATEAU)

    def _stretched_along(
        self, ends: OptimiserResult, sets: np.ndarray, held: np.ndarray, lengths: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """For exponential tails that go on from these ends along the held coordinates: a covariance, and the log of
        their mass over the heaviest peak's."""
        # A normal density has a tail's mass if its sd is the length over the root of 2 pi.
        cov = np.where(held[:, None] | held[..., None], 0.0, ends.cov)
        cov += held[:, None] * held[..., None] * (lengths**2 / (2 * np.pi))[:, None, None]
        found = self._peaks(take(ends._replace(cov=cov), np.s_[:, None]), self._bounds[sets])
        return cov, found.log_mass[:, 0] - self.peaks.log_mass[sets].max(axis=1)

    def _add_plateaus(self, modes: Modes, slots: list[int]) -> None:
        """Where the likelihood levels off along a coordinate, as for a Gompertz growth near 0, a vague prior leaves a
        plateau. It has no peak and may lie far below the mode, yet be so long that it holds most of the mass."""
        logs = self._density(far_points(modes.x[:, 0], slots)).reshape(len(modes.x), len(slots), 2, 2)
        lengths = np.ptp(FAR_APART) / (logs[..., 0] - logs[..., 1])  # over which the density falls by 1
        is_open = np.isinf(self._bounds.mT[:, slots])
        sets, place, is_up = np.nonzero((lengths > _LEAST_PLATEAU) & (lengths < np.inf) & is_open)
        if not len(sets):
            return
        held = np.eye(modes.x.shape[-1], dtype=bool)[np.array(slots)[place]]
        length, step = lengths[sets, place, is_up], held * (2 * is_up[:, None] - 1)
        start = modes.x[sets, 0] + FAR_APART[0] * step
        ends = self._problem.ascend(sets, self._active[sets], start=start, held=held)
        cov, log_share = self._stretched_along(ends, sets, held, length)
        # The likelihood may underflow before the plateau ends, which would lose the rest of it.
        remote = start + step * _PLATEAU_CHECKED * length[:, None]
        is_lost = np.isneginf(self._density.take(sets)(remote[..., None])[:, 0])
        modes.out_of_reach[sets[is_lost & (log_share > np.log(_MOST_LOST))]] = True
        # A plateau is plainer than a peak's shoulders, so it needs no more of a mixture, whatever its mass.
        shares = modes.share[sets, 0] * np.exp(np.minimum(log_share + FAR_APART[0] / length, 0.0))
        is_apart = np.diagonal(modes.cov[sets, 0], axis1=1, axis2=2)[held] < _LEAST_PLATEAU**2
        middle = ends.x + step * length[:, None] / 2
        for index in np.flatnonzero(is_apart & (shares > _LEAST_SHARE)):
            own, lightest = sets[index], 1 + modes.share[sets[index], 1:].argmin()
            if shares[index] > modes.share[own, lightest]:
                put(modes[:3], (own, lightest), (middle[index], cov[index], shares[index]))
        modes.share[:] /= modes.share.sum(axis=1, keepdims=True)

    def heavily_masked(self) -> np.ndarray:
        """The causes (sets, causes) whose even share of the masked failures is at least their known ones.

        None counts unless there are two such among three or more causes. Short of that, the restarts find every mode.
        """
        known, masked = self._first.known, self._first.failures - self._first.known
        heavy = ((masked > 0) & (masked >= known)).any(axis=1)
        return heavy & (heavy.sum(axis=1, keepdims=True) >= 2) & (heavy.shape[1] >= 3)

    def from_random_starts(self, sets: np.ndarray, generator: np.random.Generator) -> Peaks:
        """Each start gives one cause a stretch of the masked failures, and is then moved at random."""
        structure = self._density.layout.structure
        offsets = generator.normal(size=(_N_RANDOM, structure.n_free)) * generator.random((_N_RANDOM, 1))
        restarts = (
            N_OUTWARD + 1 + generator.integers(len(STRETCHES) * len(structure.families), size=_N_RANDOM)
        )
        places = np.arange(len(sets) * _N_RANDOM).reshape(len(sets), _N_RANDOM)
        job, attempt = sets.repeat(_N_RANDOM), places.ravel() % _N_RANDOM
        ends = self._problem.ascend(
            job, self._active[job], offset=_WIDEST_OFFSET * offsets[attempt], restart=restarts[attempt]
        )
        peaks = self._peaks(take(ends, places), self._bounds[sets])
        self._stand_in(peaks, sets)
        return peaks

    def _with_restarts(self) -> OptimiserResult:
        """The ends (sets, ascents). A set that needs no restart repeats its first."""
        structure, first = self._density.layout.structure, self._first
        n_restarts = min(_MOST_RESTARTS, len(STRETCHES) * len(structure.families))
        offsets = np.concatenate(
            [np.zeros((1 + n_restarts, structure.n_free)), start_offsets(structure.n_free, _N_OFFSETS)]
        )
        restarts = np.concatenate([[0], N_OUTWARD + 1 + np.arange(n_restarts), np.zeros(_N_OFFSETS, int)])
        wanted = np.where(
            restarts > 0, first.few_known[:, None], (~first.interior | may_be_multimodal(structure))[:, None]
        )
        wanted[:, 0] = False
        ends = take(first, np.indices(wanted.shape if wanted.any() else (len(wanted), 1))[0])
        if wanted.any():
            job, attempt = np.nonzero(wanted)
            again = self._problem.ascend(
                job, self._active[job], offset=offsets[attempt], restart=restarts[attempt]
            )
            put(ends, (job, attempt), again)
        return ends

    @staticmethod
    def _peaks(ends: OptimiserResult, bounds: np.ndarray) -> Peaks:
        inside = ((ends.x > bounds[:, :1]) & (ends.x < bounds[:, 1:])).all(axis=-1)
        peak = (ends.stop == Stop.MAXIMUM) & inside & np.isfinite(ends.cov).all(axis=(2, 3))
        cov = np.where(peak[..., None, None], ends.cov, _UNKNOWN_VARIANCE * np.eye(ends.x.shape[-1]))
        return Peaks(
            ends.x.copy(), cov, np.where(peak, ends.objective_value + np.linalg.slogdet(cov)[1] / 2, -np.inf)
        )

    def _stand_in(self, peaks: Peaks, sets: np.ndarray) -> None:
        """Give the solver's start to each set with no mode, with a mass that any mode outweighs."""
        if len(lost := np.flatnonzero(np.isneginf(peaks.log_mass).all(axis=1))):
            starts = self._problem.starts(sets[lost], self._active[sets[lost]]).x
            peaks.x[lost, 0], peaks.log_mass[lost, 0] = (
                _inside(starts, self._bounds[sets[lost]]),
                _LEAST_LOG_MASS,
            )


def along_axes(x: np.ndarray, axes: np.ndarray, past: np.ndarray | None = None) -> np.ndarray:
    """Points (sets, free, points) far out from x both ways, along the chosen coordinates, and as far `past` another."""
    gap = (np.zeros_like(x) if past is None else past - x)[:, None, axes, None]
    steps = np.eye(len(axes))[:, axes, None] * (_FAR + np.where(gap * _FAR > 0, gap, 0.0))
    return x[..., None] + steps.reshape(*x.shape, -1)


def never_falls(logs: np.ndarray, bounds: np.ndarray, least_fall: float = 1.0) -> np.ndarray:
    """Whether a log density at those points is still level, or rising, at the far end of some coordinate."""
    near, far = np.moveaxis(logs.reshape(len(logs), -1, 2, 2), -1, 0)
    return (np.isfinite(far) & (far > near - least_fall) & np.isinf(bounds.mT)).any(axis=(1, 2))


def _bounds(density: PosteriorDensity) -> np.ndarray:
    """The prior's, narrowed to the thresholds that the failures allow."""
    structure, rows = density.layout.structure, density.rows
    bounds, bits = np.tile(density.prior.bounds, (len(rows.time), 1, 1)), rows.counted_candidates()
    every = (1 << len(structure.families)) - 1
    for threshold in () if structure.coefficient_slots else structure.thresholds:
        slot, users = threshold.position, as_bits(structure.uses_slot[..., threshold.position])[:, None]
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


def distinct(peaks: Peaks, orders: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The first three fields of `Modes`. Peaks count as one if any of the `orders` of the slots makes them so."""
    x, cov, log_mass = peaks
    each, best = np.arange(len(x)), log_mass.argmax(axis=1)
    left = np.exp(log_mass - log_mass[each, best, None])
    chosen, shares = np.repeat(best[:, None], MOST_MODES, axis=1), np.zeros((len(x), MOST_MODES))
    for place in range(MOST_MODES):
        some = np.flatnonzero(left.max(axis=1) > _LEAST_SHARE)
        top = chosen[some, place] = left[some].argmax(axis=1)
        shares[some, place] = left[some, top]
        for order in [slice(None)] if orders is None else orders:
            offsets = np.nan_to_num(x[some][..., order] - x[some, top, None]).mT
            left[some] *= (offsets * np.linalg.solve(cov[some, top], offsets)).sum(axis=1) > _APART**2
    return x[each[:, None], chosen], cov[each[:, None], chosen], shares / shares.sum(axis=1, keepdims=True)
