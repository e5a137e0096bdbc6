"""The numbers at risk under schemes that have no formula for them.

Only the times at which units leave are simulated. Failures and their scores are still integrated, so the error does not
grow as failures become rare.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._censoring.schemes import Censoring
from .._data.design import Design
from .._estimators.points import Points
from .._numerics.arrays import take
from .._simulation.allocation import Allocation, Stratum
from .._simulation.samplers import Sampler, stream_keys
from .._simulation.unit_sampler import UnitSampler
from .life_tests import LifeTest
from .watching import AsSimulated

# One simulation has about so many units: without covariates, and with them.
_ALIKE_UNITS, _UNLIKE_UNITS = 3 * 2**10, 2**14
# Units that leave together say no more than one does, so it also has this many tests if they fit in so many units.
_TESTS, _MOST_UNITS = 25, 2**19


@dataclass(frozen=True, eq=False)
class _OneStratum(Allocation):
    stratum: Stratum

    def strata(self, sizes: Sequence[int]) -> list[Stratum]:
        return [self.stratum]


def units_simulated(test: LifeTest) -> int:
    """In one simulation, which is some whole repeats of the test."""
    n, usual = int(test.units.sum()), _ALIKE_UNITS if test.conditions is None else _UNLIKE_UNITS
    return n * max(1, usual // n, min(_TESTS, _MOST_UNITS // n))


def simulated_watching(
    source: Points, test: LifeTest, scheme: Censoring | None, numbers: range
) -> AsSimulated:
    """The simulations with these `numbers` for the first set, then for the next, along a first axis.

    Every set draws the same random numbers, so its result does not depend on the rest of the batch.
    """
    layout, n = source.layout, int(test.units.sum())
    repeats, sizes = units_simulated(test) // n, [n] * layout.structure.n_groups
    keys = stream_keys(0).repeat(len(source), axis=0)
    indices = np.arange(numbers.start * repeats, numbers.stop * repeats)
    if test.conditions is None:
        kind = np.zeros(n, int)
        sampler = Sampler(layout, sizes, Design(scheme))
        time, candidates = sampler.draw_group(test.group, source, keys, indices, None)
    else:
        kind = np.repeat(np.arange(len(test.units)), np.asarray(test.units, int))
        allocation = _OneStratum(Stratum(test.group, n, take(test.conditions, kind)))
        rows = UnitSampler(layout, sizes, Design(scheme), allocation).draw(source, keys, indices)
        time, candidates = rows.time[:, test.group], rows.candidates[:, test.group]
    shape = (len(source) * len(numbers), repeats * n)
    return AsSimulated.of(time.reshape(shape), candidates.reshape(shape) == 0, np.tile(kind, repeats))
