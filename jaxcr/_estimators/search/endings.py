"""What an ascent that found no maximum shows. Each function gives one truth value for each ascent."""

import numpy as np

from ..._engine.newton import Stop
from ..records import HostResults

# An ascent that would gain less than this from another step is near the objective's supremum.
LEVELLED_OFF = 0.05
# One that is further than this from the computed start has come far. In the solver's frame, 1 is a factor of e.
_FAR = 3.0
# One whose next step is longer than this still has a long way to go.
_LONG_STEP = 0.01
# On the way up a spike, a step gains a little, but at most about so much for each failure.
_LEAST_SPIKE_GAIN, _MOST_GAIN_A_FAILURE = 1e-3, 4
# Curvature past this, for each failure, is that of a spike.
_SHARP = 1e7
# A coordinate with less curvature than this has stopped mattering.
_NO_CURVATURE = 1e-5


def has_run_off(results: HostResults) -> np.ndarray:
    """Whether the ascent gives evidence of a ridge or an unbounded rise, and did not merely fail.

    One that was cut short must have come far, and be levelling off with a long way to go, or be rising steadily.
    """
    levelling = (results.gain < LEVELLED_OFF) & (results.step_length > _LONG_STEP)
    rising = _gains_moderately(results) & (results.stop == Stop.RUNNING)
    cut_short = (results.distance_from_start > _FAR) & (levelling | rising)
    ended = np.isin(results.stop, (Stop.DRIFT, Stop.FLAT, Stop.MAXIMUM))
    return np.isfinite(results.objective_value) & (ended | cut_short | is_on_spike(results))


def is_on_spike(results: HostResults) -> np.ndarray:
    """Whether the ascent was going up a spike, where the objective has no bound."""
    sharp = results.most_curvature > _SHARP * results.failures.sum(axis=(-2, -1))
    rising = (results.gain > _LEAST_SPIKE_GAIN) & _gains_moderately(results) & (results.stop != Stop.MAXIMUM)
    return (results.stop == Stop.SPIKE) | (sharp & rising)


def is_on_flat_ridge(results: HostResults) -> np.ndarray:
    """Whether the ascent ended on a level ridge along which every parameter still matters."""
    return (results.stop == Stop.FLAT) & (results.least_curvature > _NO_CURVATURE)


def discard(results: HostResults, chosen: np.ndarray | slice) -> None:
    """Mark these ascents as failed, in place, so that they have no say in a verdict."""
    results.interior[chosen], results.stop[chosen], results.objective_value[chosen] = (
        False,
        Stop.STUCK,
        -np.inf,
    )


def _gains_moderately(results: HostResults) -> np.ndarray:
    """From a poor start, or where a formula overflows, one step would gain more than any failure can add."""
    return results.gain < _MOST_GAIN_A_FAILURE * results.failures.sum(axis=(-2, -1))
