"""When one ascent is not enough, and where the others start.

Starts are arrays (sets, attempts, free) in the user's unit. One that is all NaN is not worth trying.
"""

import numpy as np

from .._engine.newton import Settings, Stop
from .._model.rows import Rows
from .kernel import Ends
from .problem import Problem, put, take

# A variance past this, in coordinates where 1 is a factor of e, is rounding error on a ridge.
_MAX_VARIANCE = 1e7
_TRUSTED_VARIANCE = 4.0
# A cause leans on masked failures if it has fewer known ones than a + b * (its even share of the masked).
# Where the hazard is no power of time, blame for one early failure can be enough to make a second maximum.
_LEANING_WEIBULL, _LEANING_OTHER = (2.0, 0.75), (8.0, 1.5)
# It leans too if a masked failure comes far before all known ones, as whichever cause takes it must bend.
_LEAD_A_KNOWN, _ENOUGH_KNOWN = 0.07, 20
# Stretches of a cause's masked failures, in order of time, that a start blames on it: from, to.
FIRST_STRETCHES = np.array([(0.0, 1.0), (0.9, 1.0)])
MORE_STRETCHES = np.array([(0.5, 1.0), (0.0, 0.0), (0.0, 0.25), (0.3, 0.7), (0.7, 1.0)])
_STRIDE = 2.5


def is_interior(ends: Ends) -> np.ndarray:
    return (ends.stop == Stop.MAXIMUM) & (ends.vagueness < _MAX_VARIANCE)


def is_concave(problem: Problem, ends: Ends) -> np.ndarray:
    """Whether the likelihood is known to have no second maximum.

    Weibull causes of known shapes have one that is concave in the rates. With none masked, or with one shape,
    it is concave in shape and log rate. Tying scales spoils that.
    """
    structure = problem.structure
    if structure.has_known_shapes or problem.rows.entry is not None or not structure.is_log_linear:
        return np.full(len(ends.x), structure.has_known_shapes)
    return (ends.failures == ends.known).all(axis=(1, 2)) | structure.has_one_shape


def is_leaning(problem: Problem, ends: Ends) -> np.ndarray:
    """Whether some cause has so few known failures that another sharing of the masked ones may fit better."""
    structure, masked = problem.structure, ends.failures - ends.known
    if all(family._is_weibull for family in structure.families) and problem.rows.entry is None:
        # A cause of known shape cannot bend, and one with known failures does not to a single masked one.
        (least, ratio), liable = (
            _LEANING_WEIBULL,
            (masked > 0.5 * (ends.known > 0)) & structure.can_bend[None],
        )
    else:
        (least, ratio), liable = _LEANING_OTHER, masked > 0
    known = np.where(liable, ends.known, np.inf)
    early = (known < _ENOUGH_KNOWN) & (ends.lead[..., None] > _LEAD_A_KNOWN * known)
    return np.asarray((early | (known < least + ratio * masked)).any(axis=(1, 2)))


def is_intricate(problem: Problem) -> bool:
    """Whether any set may have several maxima: with a threshold, or a user's family that bends in many ways."""
    structure = problem.structure
    n_free = structure.users[..., : structure.n_free].sum(axis=-1).max(axis=0)
    supple = any(
        not family._is_builtin and own > 2 for family, own in zip(structure.families, n_free, strict=True)
    )
    return supple or bool(structure.thresholds)


def is_trusted(problem: Problem, ends: Ends) -> np.ndarray:
    """Whether an ascent from the computed start needs no second opinion.

    Other maxima turn up where a cause leans on masked failures, and where a parameter is poorly determined.
    benchmarks/reliability.py checks the thresholds.
    """
    doubtful = is_leaning(problem, ends) | (ends.vagueness > _TRUSTED_VARIANCE) | is_intricate(problem)
    return is_interior(ends) & (~doubtful | is_concave(problem, ends))


def nudges(size: int, count: int) -> np.ndarray:
    """Fixed shoves in opposite pairs, so that a fit depends on its data alone."""
    half = np.random.default_rng(0).normal(size=(count // 2, size))
    return np.concatenate([half, -half])


def from_user(problem: Problem, sets: np.ndarray, active: np.ndarray, ends: Ends) -> Ends:
    """The better of these ends and those from the user's start, if there is one."""
    if problem.start is not None:
        others = problem.ascend(sets, active, start=problem.start[sets])
        merits = [np.nan_to_num(own.loglik, nan=-np.inf) for own in (ends, others)]
        peak, other_peak = is_interior(ends), is_interior(others)
        better = np.where(peak == other_peak, merits[1] > merits[0] + 1e-9, other_peak)
        put(ends, better, take(others, better))
    return ends


def outward(problem: Problem, sets: np.ndarray, first: Ends) -> np.ndarray:
    """Both ways along the least determined direction: a ridge that looks like a peak goes on rising."""
    log_unit, step = _log_unit(problem, sets), 1e-5 * np.eye(problem.structure.n_free)[None]
    above, below = (_convert(problem, first.x[:, None] + own, -log_unit) for own in (step, -step))
    with np.errstate(all="ignore"):
        slopes = (above - below) / 2e-5
        cov = slopes.mT @ first.cov @ slopes
    usable = is_interior(first) & np.isfinite(cov).all(axis=(1, 2))
    variances, directions = np.linalg.eigh(np.where(usable[:, None, None], cov, 0.0))
    stride = directions[..., -1] * np.minimum(_STRIDE, 3 * np.sqrt(np.abs(variances[:, -1:])))
    starts = _convert(problem, first.x[:, None], -log_unit) + np.stack([stride, -stride], axis=1)
    return np.where(usable[:, None, None], _convert(problem, starts, log_unit), np.nan)


def turned_back(problem: Problem, sets: np.ndarray, active: np.ndarray, first: Ends) -> np.ndarray:
    """Each cause in turn, and then all, sent the other way from the computed start than the first ascent ran.

    A likelihood that rises towards one end of a valley may have a peak near its other end.
    """
    structure, log_unit = problem.structure, _log_unit(problem, sets)
    if is_interior(first).all():
        return np.empty((len(sets), 0, structure.n_free))
    computed = problem.ascend(sets, active, Settings(max_steps=0)).x
    origin, end = (_convert(problem, x[:, None], -log_unit) for x in (computed, first.x))
    own = structure.users[..., : structure.n_free].max(axis=0)[None]
    with np.errstate(all="ignore"):
        ways = np.where(own, end - origin, 0.0)
        lengths = np.abs(ways).max(axis=2, keepdims=True)
        ran = own & (lengths > 1.0)
        back = np.where(ran, -_STRIDE * ways / lengths, 0.0)
        together = origin + back.sum(axis=1, keepdims=True) / own.sum(axis=1, keepdims=True)
        starts = np.concatenate([np.where(ran, origin + back, end), together], axis=1)
    some = ran.any(axis=2)
    useful = np.column_stack([some, some.sum(axis=1) > 1]) & ~is_interior(first)[:, None]
    return np.where(useful[..., None], _convert(problem, starts, log_unit), np.nan)


def from_blaming(
    problem: Problem, sets: np.ndarray, active: np.ndarray, first: Ends, stretches: np.ndarray
) -> np.ndarray:
    """The computed starts of data in which some masked failures are blamed on one cause, and the rest not.

    The likelihood is a sum over all the ways to assign blame, and its maxima lie near the likeliest of them.
    """
    structure = problem.structure
    shape = (len(sets), len(structure.families), len(stretches))
    in_doubt = is_leaning(problem, first) | ~is_interior(first)
    has_suspects = (first.failures > first.known).any(axis=1) & in_doubt[:, None]
    job, cause, stretch = np.nonzero(np.broadcast_to(has_suspects[..., None], shape))

    def blame(rows: Rows, part: slice) -> Rows:
        bits = rows.counted_candidates() & active[job[part], :, None].astype(rows.candidates.dtype)
        own = (1 << cause[part]).astype(bits.dtype)[:, None, None]
        suspect = (bits & own != 0) & (bits != own)
        times = np.sort(np.where(suspect, rows.time, np.inf), axis=-1)
        last = np.maximum(suspect.sum(axis=-1, keepdims=True) - 1, 0)
        low, high = (
            np.take_along_axis(times, (last * share[stretch[part], None, None] + 0.51).astype(int), -1)
            for share in stretches.T
        )
        blamed = np.where((rows.time >= low) & (rows.time <= high), own, bits & ~own)
        return rows._replace(candidates=np.where(suspect, blamed, bits))

    starts: np.ndarray = np.full((*shape, structure.n_free), np.nan)
    if len(job):
        starts[job, cause, stretch] = problem.ascend(sets[job], active[job], Settings(0), edit=blame).x
    starts = starts.reshape(len(sets), -1, structure.n_free)
    # With few masked failures, many stretches come to the same.
    starts[np.tril((starts[:, :, None] == starts[:, None]).all(axis=-1), -1).any(axis=-1)] = np.nan
    return starts


def _log_unit(problem: Problem, sets: np.ndarray) -> np.ndarray:
    """A unit that follows each set's own, so that a straight line in it is the same in all users' units."""
    return np.log(np.maximum(problem.rows.time[sets].max(axis=(1, 2)), 1e-300))[:, None]


def _convert(problem: Problem, x: np.ndarray, log_c: np.ndarray) -> np.ndarray:
    """Points (sets, attempts, free) once each set's times are multiplied by its c."""
    fixed = np.broadcast_to(problem.fixed, (*x.shape[:2], len(problem.fixed)))
    table = np.moveaxis(np.concatenate([x, fixed], axis=-1), -1, 0)
    with np.errstate(all="ignore"):
        return np.moveaxis(problem.structure.convert(table, log_c, np)[: x.shape[-1]], 0, -1)
