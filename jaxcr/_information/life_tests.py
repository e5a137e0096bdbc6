"""A design as arrays: the life tests that it is made of."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import jax
import numpy as np

from .._censoring.inspection import Inspection
from .._censoring.schemes import Censoring, Complete, RandomCensoring, TypeI, plan_of, share_of
from .._data.design import Design
from .._data.rows import Rows
from .._families.family import as_family
from .._model.layout import Layout
from .._model.masking import Masking
from .._model.regressions.covariates import Covariates
from .._numerics.arrays import AnyArray, Numeric, take
from .._simulation.allocation import levels_of
from .birth_chain import watched_table
from .outcomes import FailureOutcomes, outcomes_of
from .visits import Visits
from .watching import ByFailureCount, ToRandomTimes, ToSetTime, Watching


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class LifeTest:
    """Units of one group that are censored together. Those with the same conditions are one *kind*."""

    group: int = field(metadata={"static": True})
    units: AnyArray  # of each kind
    conditions: Covariates | None  # columns (kinds)
    scheme: Watching | Visits | None  # None until the numbers at risk have been simulated, if they must be
    outcomes: FailureOutcomes
    until: Numeric | None  # under right truncation, the time by which every unit has failed


def life_tests(
    layout: Layout, design: Design, sizes: Sequence[int], rows: Rows | None = None
) -> list[LifeTest]:
    """For groups of these sizes. With covariates, the units are those of one set's `rows` (groups, rows)."""
    return [
        life_test(layout, design, group, units, conditions)
        for group, size in enumerate(sizes)
        if size
        for units, conditions in _kinds_by_test(size, take(rows, group), by_level=design.by_level)
    ]


def life_test(
    layout: Layout, design: Design, group: int, units: np.ndarray, conditions: Covariates | None
) -> LifeTest:
    n = int(units.sum())
    outcomes = outcomes_of(_rounded_masking(design, n), layout.structure.masking, layout.causes)
    scheme = _scheme_of(design, n, alike=len(units) == 1)
    # Kinds with no units pad the rest, so that similar numbers share a compilation.
    padding = (0, -len(units) % max(1, 1 << (len(units) - 1).bit_length() >> 2))
    conditions = jax.tree.map(lambda column: np.pad(column, padding, "edge"), conditions)
    return LifeTest(group, np.pad(units.astype(float), padding), conditions, scheme, outcomes, design.until)


def _kinds_by_test(
    size: int, rows: Rows | None, *, by_level: bool
) -> Iterator[tuple[np.ndarray, Covariates | None]]:
    """The units and conditions of the kinds in each of one group's tests."""
    if rows is None or rows.covariates is None:
        yield np.array([size]), None
        return
    counts = rows.unit_counts()
    covariates = take(rows.covariates, counts > 0)
    kind = levels_of(covariates)
    units, conditions = np.bincount(kind, counts[counts > 0]), take(covariates, np.unique(kind, True)[1])
    for kinds in np.arange(len(units)).reshape((-1, 1) if by_level else (1, -1)):
        yield units[kinds], take(conditions, kinds)


def _rounded_masking(design: Design, n: int) -> Masking:
    """An exact share rounds down, which is allowed for when the number of failures is fixed."""
    masking = design.masking or Masking()
    plan = plan_of(design.censoring, n) if masking.exact else None
    if plan and plan.earliest == 0 and plan.latest == np.inf:
        return replace(masking, share=share_of(masking.share, plan.failures) / plan.failures)
    return masking


def _scheme_of(design: Design, n: int, *, alike: bool) -> Watching | Visits | None:
    scheme = design.censoring or Complete()
    if isinstance(scheme, Inspection):
        return Visits.of(scheme, n)
    if type(scheme) is RandomCensoring:
        family = as_family(scheme.family)
        return ToRandomTimes(family, np.array(family.coordinates(scheme.params)))
    if type(scheme) is Complete:
        return ToSetTime(np.log(design.until or np.inf))
    if type(scheme) is TypeI:
        return ToSetTime(np.log(scheme.time))
    return _by_plan(scheme, n, alike=alike)


def _by_plan(scheme: Censoring, n: int, *, alike: bool) -> Watching | None:
    plan = plan_of(scheme, n)
    if plan is None:
        return None
    if plan.failures == n and not plan.at_least:  # no failure takes a unit off the test
        return ToSetTime(np.log(plan.latest))
    if not alike or plan.chance or plan.removals_until < np.inf:
        return None
    if plan.at_least:  # past its time, the test waits only for so many failures
        table = watched_table(scheme, n, (plan.failures, plan.at_least))
        return ByFailureCount(table, np.log(plan.latest), np.log(np.inf))
    if plan.earliest:  # before that time, no failure ends the test
        table = watched_table(scheme, n, (None, plan.failures))
        return ByFailureCount(table, np.log(plan.earliest), np.log(plan.latest))
    return ByFailureCount(watched_table(scheme, n, (plan.failures,) * 2), -np.inf, np.log(plan.latest))
