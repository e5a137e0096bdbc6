"""The profile limit for a cause that was not seen, which is the worst over all its shapes.

The data say nothing of such a cause's shape, so one climb can slide to a shape that is far from the worst. But any
point that the likelihood allows is inside the interval. So the limit is the furthest of several searches.
"""

import numpy as np

from .._numerics.arrays import put
from .crossings import LOG_REACH, Crossing, crossings
from .penalised_profile import PenalisedProfile

# The logs of the shapes, relative to the data's own, at which the cause is tried. The best is then refined.
_STEEPNESS_STEP, _HALVINGS = 1.5, 7
_STEEPNESS = np.arange(-4.4, 6.2, _STEEPNESS_STEP)
# Past this log steepness the hazard is all but a jump.
_VERY_STEEP = 2.0


def furthest_crossings(
    profile: PenalisedProfile, jobs: np.ndarray, side: int, z: float, steepest: float | None = None
) -> Crossing:
    """`crossings`, with the shapes of any absent cause searched.

    If the limit for the very steep shapes is known, as the coordinate `steepest`, only the others are searched.
    """
    if steepest is None:
        found, grid, beaten = crossings(profile, jobs, side, z), _STEEPNESS, -np.inf
    else:
        found = Crossing(np.full(len(jobs), steepest), np.zeros(len(jobs), bool), profile.start[jobs])
        grid, beaten = _STEEPNESS[_STEEPNESS < _VERY_STEEP], steepest - 1.0
    places = np.flatnonzero(profile.shapes[jobs].any(axis=1) & (found.coordinate != side * np.inf))
    if not len(places):
        return found
    each, known = np.arange(len(places)), side * found.coordinate[places]

    def reached(steepness: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """How far out the limit lies at each steepness (places, trials), and the parameters there."""
        repeated = np.repeat(jobs[places], steepness.shape[1])
        held = profile.with_shapes_held(repeated, steepness.ravel(), stiffen=steepest is None)
        crossing = crossings(held, np.arange(steepness.size), side, z, beaten)
        far = side * crossing.coordinate
        # A search gives up too soon if the hazard is very steep, or if it starts far from the data.
        gave_up = np.isinf(far) & ((steepness.ravel() > _VERY_STEEP) | (side * held.origin < -LOG_REACH / 2))
        far = np.where(np.isnan(far) | gave_up, -np.inf, far)
        return far.reshape(steepness.shape), crossing.x.reshape(*steepness.shape, -1)

    far, x = reached(np.tile(grid, (len(places), 1)))
    chosen = far.argmax(axis=1)
    with np.errstate(invalid="ignore"):  # the limit moves ever faster as the shape flattens
        endless = (chosen == 0) & (far[:, 0] - far[:, 1] > far[:, 1] - far[:, 2] + 1e-3)
    best, furthest, best_x = grid[chosen], far[each, chosen], x[each, chosen]
    # There is nothing to refine if the limit that was known lies far beyond these, or beyond the steepest.
    finished = endless | (furthest <= known - np.where(best == grid[-1], 0.0, 1.0))
    for halving in range(1, 0 if finished.all() else _HALVINGS + 1):
        trials = best[:, None] + np.array([-1, 1]) * _STEEPNESS_STEP / 2**halving
        far, x = reached(trials)
        chosen = far.argmax(axis=1)
        better = far[each, chosen] > furthest
        for values, tried in ((best, trials), (furthest, far), (best_x, x)):
            values[better] = tried[each, chosen][better]
    furthest[endless] = np.inf
    further = ~(furthest <= known) & (furthest > -np.inf)
    put(
        found,
        places[further],
        Crossing(side * furthest[further], furthest[further] == np.inf, best_x[further]),
    )
    return found
