"""Where a profile likelihood has fallen by z^2 / 2 from its maximum.

The search is over the centre of the penalty in `penalised_profile.py`. Each centre gives a point of the profile, with
its *root*, the square root of twice its drop. The root is nearly straight in the target, so Newton's method brings it
to z in a few rounds. The centres that gave points inside and outside the interval form a bracket that guards it.
"""

from typing import NamedTuple

import numpy as np

from .._numerics.arrays import put, take
from .penalised_profile import STIFFNESS, PenalisedProfile, ProfilePoint

_MAX_ROUNDS, _MAX_RECHECKS = 80, 4
# Every so many rounds the bracket is halved, so that Newton's method cannot creep.
_BISECT_EVERY = 6
# A limit further off than this is open: in logs, and in standard errors for a target without bounds.
LOG_REACH, _PLAIN_REACH, _LEAST_REACH = 250.0, 1e7, 30.0
# On a ridge the unit of a target without bounds is its own size, and the profile is level until it is near 0.
_RIDGE_REACH, _LEVEL_DROP = 10.0, 1e-3
# From this near the limit, Newton's last step has an error of about a millionth of a standard error. A search that
# did not start at the estimate has no such step, and must come nearer.
_NEAR_ROOT, _NEARER_ROOT = 2e-3, 1e-4
# A bracket this narrow, with a root this far short of z, holds a jump in the profile.
_CLOSED_BRACKET, _SHORT_OF_ROOT = 1e-4, 1e-2


class Crossing(NamedTuple):
    """Where the profile reaches its limit, with one entry a search."""

    coordinate: np.ndarray
    never: np.ndarray  # whether the likelihood does not fall that far
    x: np.ndarray  # the parameters there, or at the last point that was inside the interval


def crossings(
    profile: PenalisedProfile, jobs: np.ndarray, side: int, z: float, beaten: float = -np.inf
) -> Crossing:
    """The lower (`side` -1) or upper (1) limit for each of the profile's `jobs`.

    A search for an upper limit ends as soon as that is seen to lie below `beaten`.
    """
    unit, origin, start = profile.unit[jobs], profile.origin[jobs], profile.start[jobs]
    off_estimate, on_ridge = profile.off_estimate[jobs], profile.on_ridge[jobs]
    if profile.is_unbounded:
        reach = np.where(on_ridge, _RIDGE_REACH, _PLAIN_REACH)
    else:
        reach = np.maximum((LOG_REACH + np.where(on_ridge, np.abs(origin), 0.0)) / unit, _LEAST_REACH)
    inner, outer = np.where(off_estimate & ~on_ridge, -np.inf, 0.0), np.full(len(jobs), np.inf)
    centre, rechecks = np.full(len(jobs), z * (1 + 1 / STIFFNESS)), np.zeros(len(jobs), int)
    found, never, live = np.full(len(jobs), np.nan), np.zeros(len(jobs), bool), np.arange(len(jobs))
    level = on_ridge.copy()  # whether no point inside the interval has yet left the ridge
    for step in range(_MAX_ROUNDS):
        if not len(live):
            break
        here = centre[live]
        point = _best_point(profile, jobs[live], side * here, start[live], z)
        position, slope = side * point.position, side * point.slope
        root = np.sqrt(2 * np.maximum(point.drop, 0))
        inside = (root < z) & np.isfinite(point.position + point.drop)
        low = inner[live] = np.where(inside, here, inner[live])
        high = outer[live] = np.where(inside, outer[live], here)
        level[live] &= ~(point.settled & (point.drop > _LEVEL_DROP))

        tolerance = np.where(off_estimate[live], _NEARER_ROOT, _NEAR_ROOT)
        met = point.settled & (np.abs(root - z) < tolerance) & (slope > 0)
        good_start = inside | met | (point.settled & (root < z + 0.5) & ~off_estimate[live])
        start[live[good_start]] = point.x[good_start]
        falls_short = inside & (root < z - _SHORT_OF_ROOT)
        jumps = falls_short & (high - low < _CLOSED_BRACKET) & (rechecks[live] >= _MAX_RECHECKS)
        # Beside a spike the likelihood has no bound, so it bounds nothing.
        spike = inside & ~point.settled & (point.drop < -1)
        out_of_reach = inside & (here > reach[live]) & (level[live] | ~on_ridge[live])
        # A target with no stated bounds may have some all the same, and then stays behind the penalty's centre.
        bounded = out_of_reach & profile.is_unbounded & (position < here / 1e3)
        # A ridge that is followed until the arithmetic fails has no end.
        endless = spike | (jumps & level[live])
        is_beaten = point.settled & ~inside & (origin[live] + position * unit[live] < beaten)
        crossing = position + (z - root) * root / slope
        # If even the far side is outside the interval, that holds nothing but an estimate at the end of its range.
        exhausted = here < -reach[live]
        found[live] = np.select(
            [met, endless, jumps | is_beaten | bounded, out_of_reach],
            [crossing, np.inf, position, np.inf],
            np.nan,
        )
        reliable = point.settled | (profile.was_raised[jobs[live]] & np.isfinite(point.position + point.drop))
        found[live[exhausted & reliable & ~inside]] = -np.inf
        never[live] = (out_of_reach | endless) & ~met

        newton = _next_centre(position, root, slope, crossing, z, from_estimate=~off_estimate[live])
        usable = (
            point.settled & (newton > low) & (newton < high) & (step % _BISECT_EVERY != _BISECT_EVERY - 1)
        )
        stride = 2 * np.abs(here) + 2
        centre[live] = np.clip(np.where(usable, newton, (low + high) / 2), here - stride, here + stride)
        # A jump may only mean that a long step landed on a lower branch, so try it again from close by.
        recheck = (
            falls_short & (high - low < np.minimum(0.1, (z - root) / 4)) & (rechecks[live] < _MAX_RECHECKS)
        )
        centre[live[recheck]], outer[live[recheck]] = high[recheck], np.inf
        rechecks[live[recheck]] += 1
        live = live[~(met | jumps | is_beaten | out_of_reach | spike | exhausted)]
    return Crossing(origin + side * found * unit, never, start)


def _next_centre(
    position: np.ndarray,
    root: np.ndarray,
    slope: np.ndarray,
    crossing: np.ndarray,
    z: float,
    *,
    from_estimate: np.ndarray,
) -> np.ndarray:
    """The centre that would hold the point at `crossing`, where the penalty's slope must match the profile's."""
    straight = crossing + slope * z / root / STIFFNESS
    # The root is 0 at the estimate, which gives its curvature. A step that allows for that saves a round.
    root_slope, ahead = slope / root, crossing - position
    change = 2 * (root_slope * position - root) / position**2 * ahead
    curved = straight + change * (z / STIFFNESS - ahead / (2 * root_slope))
    return np.where(from_estimate & (np.abs(change) < root_slope / 4), curved, straight)


def _best_point(
    profile: PenalisedProfile, jobs: np.ndarray, centre: np.ndarray, start: np.ndarray, z: float
) -> ProfilePoint:
    """Climb from the last point inside the interval and, where that is in doubt, from the first one too."""

    def cost(point: ProfilePoint) -> np.ndarray:
        return np.nan_to_num(point.drop + point.slope**2 / (2 * STIFFNESS), nan=np.inf)

    point = profile.point_at(jobs, centre, start, STIFFNESS)
    falls_short = ~(point.drop < z * z / 2 - 1e-3) | (np.abs(point.slope) > STIFFNESS)
    doubtful = ((profile.off_estimate[jobs] & profile.has_free_shapes) | ~point.settled) & falls_short
    again = np.flatnonzero(doubtful & (start != profile.start[jobs]).any(axis=1))
    if len(again):
        other = profile.point_at(jobs[again], centre[again], profile.start[jobs[again]], STIFFNESS)
        better = cost(other) < cost(take(point, again))
        put(point, again[better], take(other, better))
    return point
