"""Where a profile likelihood falls to its limit."""

from typing import NamedTuple

import numpy as np

from .._numerics.arrays import put, take
from .penalised_profile import STIFFNESS, PenalisedProfile, Point

_MAX_ROUNDS, _MAX_RECHECKS = 80, 4
# A limit further off than this is open: in logs, and in standard errors for a target without bounds.
LOG_REACH, _PLAIN_REACH = 250.0, 1e7
# From this near the limit, Newton's last step has an error of about a millionth of a standard error.
_NEAR_ROOT = 2e-3


class Crossing(NamedTuple):
    """Where the profile reaches its limit."""

    coordinate: np.ndarray
    never: np.ndarray  # whether the likelihood does not fall that far


def crossings(
    profile: PenalisedProfile, jobs: np.ndarray, side: int, z: float, plain: bool, beaten: float = -np.inf
) -> Crossing:
    """Newton's method on the root of twice the drop, which is nearly straight, inside a bracket of centres.

    A search for an upper limit ends as soon as that is seen to lie below `beaten`.
    """
    unit, start = profile.unit[jobs], profile.start[jobs]
    reach = np.full(len(jobs), _PLAIN_REACH) if plain else np.maximum(LOG_REACH / unit, 30.0)
    inner, outer = np.where(profile.adrift[jobs], -np.inf, 0.0), np.full(len(jobs), np.inf)
    centre, rechecks = np.full(len(jobs), z * (1 + 1 / STIFFNESS)), np.zeros(len(jobs), int)
    found, never, live = np.full(len(jobs), np.nan), np.zeros(len(jobs), bool), np.arange(len(jobs))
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
        nearby = inside | (point.settled & (root < z + 0.5) & ~profile.adrift[jobs[live]])
        start[live[nearby]] = point.x[nearby]

        crossing = position + (z - root) * root / slope
        met = (
            point.settled
            & (np.abs(root - z) < np.where(profile.adrift[jobs[live]], 1e-4, _NEAR_ROOT))
            & (slope > 0)
        )
        jumps = inside & (high - low < 1e-4) & (root < z - 1e-2) & (rechecks[live] >= _MAX_RECHECKS)
        # Beside a spike the likelihood has no bound, so it bounds nothing.
        spike = inside & ~point.settled & (point.drop < -1)
        lost = inside & (here > reach[live])
        # A target with no stated bounds may have some all the same, and then stays behind the penalty's centre.
        bounded = lost & plain & (position < here / 1e3)
        jumps |= point.settled & ~inside & (profile.origin[jobs[live]] + position * unit[live] < beaten)
        found[live] = np.select(
            [met, spike, jumps | bounded, lost], [crossing, np.inf, position, np.inf], np.nan
        )
        never[live] = (lost | spike) & ~met

        newton, stride = crossing + slope * z / root / STIFFNESS, 2 * np.abs(here) + 2
        # The root is 0 at the estimate, which tells how it bends. A step that allows for that saves a round.
        rise, ahead = slope / root, crossing - position
        bend = 2 * (rise * position - root) / position**2 * ahead
        bent = newton + bend * (z / STIFFNESS - ahead / (2 * rise))
        newton = np.where(~profile.adrift[jobs[live]] & (np.abs(bend) < rise / 4), bent, newton)
        usable = point.settled & (newton > low) & (newton < high) & (step % 6 != 5)
        centre[live] = np.clip(np.where(usable, newton, (low + high) / 2), here - stride, here + stride)
        # A cliff may only mean that a long step landed on a lower branch, so try it again from close by.
        cliff = (
            inside
            & (high - low < np.minimum(0.1, (z - root) / 4))
            & (root < z - 1e-2)
            & (rechecks[live] < _MAX_RECHECKS)
        )
        centre[live[cliff]], outer[live[cliff]] = high[cliff], np.inf
        rechecks[live[cliff]] += 1
        live = live[~(met | jumps | lost | spike | (here < -reach[live]))]
    return Crossing(profile.origin[jobs] + side * found * unit, never)


def _best_point(
    profile: PenalisedProfile, jobs: np.ndarray, centre: np.ndarray, start: np.ndarray, z: float
) -> Point:
    """Climb from the last point inside the interval and, where that is in doubt, from the first one too."""

    def cost(point: Point) -> np.ndarray:
        return np.nan_to_num(point.drop + point.slope**2 / (2 * STIFFNESS), nan=np.inf)

    point = profile.point_at(jobs, centre, start, STIFFNESS)
    falls_short = ~(point.drop < z * z / 2 - 1e-3) | (np.abs(point.slope) > STIFFNESS)
    doubtful = ((profile.adrift[jobs] & profile.may_slide) | ~point.settled) & falls_short
    again = np.flatnonzero(doubtful & (start != profile.start[jobs]).any(axis=1))
    if len(again):
        other = profile.point_at(jobs[again], centre[again], profile.start[jobs[again]], STIFFNESS)
        better = cost(other) < cost(take(point, again))
        put(point, again[better], take(other, better))
    return point
