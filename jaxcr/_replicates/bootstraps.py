"""The resamples of many sets, through the chain."""

from collections.abc import Sequence

import numpy as np

from .._censoring.inspection import Inspection
from .._data.design import Design
from .._estimators.estimator import Solution
from .._numerics.arrays import joined, put
from .._simulation.redrawing import units_of
from .._simulation.resampling import alike_sets, check_units
from .._simulation.samplers import Sampler
from .._targets.evaluation import Estimates, evaluate
from .._targets.targets import ResolvedTarget
from .chain import Chain, can_chain
from .sources import Redrawn, ReplicateSource, Simulated


def bootstrap_estimates(
    solution: Solution,
    targets: Sequence[ResolvedTarget],
    keys: np.ndarray,
    count: int,
    resampling: str,
    design: Design | None,
    precision: str,
) -> list[Estimates] | None:
    """Each target's, in the resamples that `resampled_rows` gives. None if only the host can make those."""
    layout, rows = solution.layout, solution.rows
    conditional = resampling == "parametric" and design is None
    inspected = isinstance(design and design.censoring, Inspection)
    plain = rows.count is None and rows.covariates is None and not inspected
    if conditional or not plain or not can_chain(layout, solution.estimator, solution.start, rows):
        return None

    sources: list[tuple[ReplicateSource, int]] = []
    if design is None:
        sources.append((Redrawn(layout, units_of(rows, resampling == "stratified"), keys, count), len(keys)))
    for sets, of_sets, sizes in () if design is None else alike_sets(solution, design):
        check_units(sizes)
        sampler = Sampler(layout, sizes, of_sets)
        if not sampler.can_chain:
            return None
        simulated = Simulated(layout, sampler, solution.take(sets), keys[sets], np.arange(count))
        sources.append((simulated, len(keys[sets])))

    parts = []
    for source, n_sets in sources:
        chain = Chain(layout, solution.estimator, source, precision)
        estimates, hard = chain.estimates(n_sets * count, targets)
        for some, fits in chain.solve(hard):
            put(estimates, some, [evaluate(fits, target).with_errors(fits.cov) for target in targets])
        parts.append(estimates)
    return joined(parts)
