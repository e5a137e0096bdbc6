"""The expected information of inspections, covariates and dependent causes.

The observed information is linear in the rows' counts, so it is the expected one for rows with their expected counts.
For inspections those are listed. Exact times are simulated, which is good to about half a percent.
"""

import numpy as np

from .._censoring.inspection import Inspection, schedule_of
from .._data.design import Design, Masking, reported_sets
from .._data.rows import Rows
from .._engine.newton import Settings, Stop
from .._estimators.estimator import Solution
from .._estimators.problem import Problem
from .._estimators.row_terms import row_terms
from .._numerics.arrays import joined, take
from .._numerics.bits import as_members
from .._simulation.allocation import Alike, AsObserved, Stratum, levels_of
from .._simulation.resampling import sampler_like
from .._simulation.samplers import stream_keys

_SIMULATED_UNITS = 2**17


def covariance_from_rows(solution: Solution, design: Design, sizes: list[int]) -> np.ndarray:
    """As `expected_covariance`."""
    found = np.full_like(solution.cov, np.nan)
    for index in np.flatnonzero(~solution.unsolved.any(axis=(1, 2))):
        one = solution.take([index])
        rows = (_inspected if isinstance(design.censoring, Inspection) else _simulated)(one, design, sizes)
        problem = Problem.of(one.estimator.objective, one.layout, rows)
        there = problem.ascend(None, one.active, Settings(max_steps=1), start=one.x, held=one.held)
        if there.stop[0] != Stop.FLAT or one.has_rival[0]:
            found[index] = there.cov[0]
    return found


def _simulated(one: Solution, design: Design, sizes: list[int]) -> Rows:
    tests = max(1, _SIMULATED_UNITS // max(sizes))
    rows = sampler_like(one, sizes, design).draw(one, stream_keys(0), np.arange(tests))
    pooled = rows.map(lambda column: column.swapaxes(0, 1).reshape(1, len(sizes), -1))
    return pooled._replace(count=(pooled.time > 0) / tests)


def _inspected(one: Solution, design: Design, sizes: list[int]) -> Rows:
    allocation = Alike() if one.rows.covariates is None else AsObserved(one.rows.take(0), design.by_level)
    strata = [stratum for stratum in allocation.strata(sizes) if stratum.n]
    parts = [_of_stratum(one, design, stratum) for stratum in strata]
    group = np.concatenate(
        [np.full(len(part.time), stratum.group) for part, stratum in zip(parts, strata, strict=True)]
    )
    return joined(parts).take(None).by_group(group, len(sizes))


def _of_stratum(one: Solution, design: Design, stratum: Stratum) -> Rows:
    """A row for each kind of unit, inspection and outcome. Removals are taken out of the expected survivors."""
    scheme, layout = design.censoring, one.layout
    assert isinstance(scheme, Inspection)
    times, removals, shares = schedule_of(scheme, stratum.n)
    level = np.zeros(stratum.n, int) if stratum.covariates is None else levels_of(stratum.covariates)
    _, example, units = np.unique(level, return_index=True, return_counts=True)
    sets, chances = reported_sets(design.masking or Masking(), layout.causes)
    known = 1.0 - chances @ as_members(sets, len(layout.causes))
    bits = np.concatenate([[0], 1 << np.arange(len(known)), sets[chances > 0]])
    kind, visit, outcome = np.indices((len(units), len(times), len(bits))).reshape(3, -1)
    before = np.append(0.0, times[:-1]) * (not scheme.once)
    rows = Rows(
        times[visit],
        bits[outcome].astype(one.rows.candidates.dtype),
        after=np.where(outcome > 0, before[visit], times[visit]),
        covariates=take(stratum.covariates, example[kind]),
    )
    structure, slots = layout.structure.of_group(stratum.group)
    terms = row_terms(structure, one.theta()[0, slots], one.active[0, [stratum.group]], rows.take(None))
    counts = units[:, None, None] * np.exp(terms).reshape(len(units), len(times), -1)
    counts[..., 1:] *= np.concatenate([known, chances[chances > 0]])
    if scheme.once:
        counts *= (np.bincount(np.arange(stratum.n) * len(times) // stratum.n) / stratum.n)[:, None]
    else:
        kept = 1.0
        for index, (removed, share) in enumerate(zip(removals, shares, strict=True)):
            counts[:, index] *= kept
            leaving = min(1.0, share + removed / max(counts[:, index, 0].sum(), 1e-300))
            counts[:, index, 0] *= leaving
            kept *= 1 - leaving
    return rows._replace(count=counts.ravel())
