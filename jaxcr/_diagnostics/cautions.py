"""Where a sound fit still rests on little: causes with few failures, and quantities far from the data."""

from collections.abc import Iterable, Iterator

import numpy as np

from .._errors import listed
from .._estimators.estimator import Solution
from .._model.regressions.terms import Conditions
from .._targets import functionals
from .._targets.evaluation import TargetEstimates

ENOUGH_FAILURES = 3
# A time is far beyond the data past this multiple of the longest.
FAR = 2.0
# A share is too rare for the data to show if fewer units than this make it up.
_RARE = 0.1

FAR_BEYOND = (
    "This lies far beyond the data, past twice the longest time seen, so it rests on the family chosen."
)
TOO_RARE = "So small a share is far beyond what this many units can show, so it rests on the family chosen."
OUTSIDE = "This condition lies outside those at which units failed, so the answer rests on the formula."


def failures_by_cell(solution: Solution) -> tuple[np.ndarray, np.ndarray]:
    """One fit's failures (groups, causes) that are surely each cause's, and those that may be."""
    rows = solution.rows.take(0)
    bits, counts = rows.counted_candidates().astype(np.int64), rows.unit_counts()
    causes = [1 << cause for cause in range(len(solution.layout.causes))]
    return (
        np.stack([(counts * (bits == bit)).sum(axis=-1) for bit in causes], axis=-1),
        np.stack([(counts * (bits & bit != 0)).sum(axis=-1) for bit in causes], axis=-1),
    )


def longest_times(solution: Solution) -> np.ndarray:
    """(sets, groups)."""
    return np.where(solution.rows.has_units(), solution.rows.time, 0.0).max(axis=-1)


def thin_slots(solution: Solution) -> np.ndarray:
    """One fit's free slots that fewer than three known failures bear on."""
    structure = solution.layout.structure
    behind = (structure.uses_slot * failures_by_cell(solution)[0][..., None]).sum(axis=(0, 1))
    return (behind < ENOUGH_FAILURES) & (np.arange(len(behind)) < structure.n_free)


def thin_cells(solution: Solution) -> np.ndarray:
    """The cells (groups, causes) whose estimates use one of those."""
    uses = solution.layout.structure.uses_slot & thin_slots(solution)
    return uses.any(axis=-1) & ~solution.absent[0] & ~solution.unsolved[0]


def few_failures(solution: Solution, only_group: str | None = None) -> Iterator[str]:
    layout = solution.layout
    named = [
        listed(layout.causes[cause] for cause in np.flatnonzero(thin))
        + (f" in group {group!r}" if group else "")
        for group, thin in zip(layout.groups or [""], thin_cells(solution), strict=True)
        if thin.any() and only_group in (None, group)
    ]
    if named:
        more = f"; and some in {len(named) - 3} more groups" if len(named) > 3 else ""
        yield (
            f"Fewer than three failures are known to be of {'; '.join(named[:3])}{more}. What is estimated from so "
            "few is rough, and its limits may be too close."
        )


def lies_outside(solution: Solution, conditions: Conditions, causes: Iterable[int]) -> np.ndarray:
    """Whether, for each of the conditions, some term of these causes is outside its range over one fit's failures."""
    rows, families = solution.rows.take(0), solution.layout.structure.families
    failed, outside = rows.counted_candidates() != 0, np.zeros(1, bool)
    for term in dict.fromkeys(term for cause in causes for _, term in families[cause].coefficients):
        assert rows.covariates is not None
        values = np.array(term.values(rows.covariates))
        # A later stress was tested only in the units that lived to see it.
        reached = np.array([failed, *(failed & (rows.time > step) for step in rows.covariates.steps)])
        seen = values[reached[: len(values)]]
        low, high = seen.min(initial=np.inf), seen.max(initial=-np.inf)
        asked = np.array(conditions.terms[term.label])
        slack = 1e-9 * np.abs(asked)
        outside = outside | ((asked + slack < low) | (asked - slack > high)).any(axis=0)
    return outside


def extrapolations(solution: Solution, estimates: TargetEstimates) -> Iterator[tuple[str, np.ndarray]]:
    """Each caution, with the cases (sets, entries) that it is for."""
    target = estimates.target
    if target.is_users or target.is_parameter or solution.rows.time is None:
        return
    group, at, quantity = target.arguments.group[0], target.arguments.at, target.functional.quantity
    is_life = quantity in (functionals.quantile, functionals.mean_life)
    time = np.broadcast_to(estimates.value if is_life else at, estimates.value.shape)
    estimated = np.isfinite(estimates.coordinate) & np.isfinite(time)
    if (far := estimated & (time > FAR * longest_times(solution)[:, group, None])).any():
        yield FAR_BEYOND, far
    if len(solution) == 1 and target.arguments.given:
        causes = np.flatnonzero(solution.layout.structure.cells(target.arguments.kept[:1])[0])
        sides = filter(None, (target.arguments.given, target.arguments.versus))
        if (
            outside := np.isfinite(estimates.coordinate)
            & np.any([lies_outside(solution, side, causes) for side in sides], axis=0)
        ).any():
            yield OUTSIDE, outside
    if quantity is functionals.quantile:
        units = solution.rows.unit_counts()[:, group].sum(axis=-1, keepdims=True)
        if (rare := estimated & (at * units < _RARE) & (at < 0.1)).any():
            yield TOO_RARE, rare
