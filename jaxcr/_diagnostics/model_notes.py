"""What a user must know about a fit's covariates, kinds of row and parameter blocks."""

from collections.abc import Iterator

import numpy as np

from .._errors import hint, listed
from .._estimators.estimator import Solution
from .._estimators.status import NO_MAXIMUM, UNIDENTIFIED
from .._likelihood import features
from .._model.regressions.regression import HAZARD, LIFE, Regression


def model_notes(solution: Solution) -> Iterator[str]:
    """For one fit."""
    if solution.layout.structure.terms:
        yield from _coefficient_notes(solution)
    yield from _observation_notes(solution)
    yield from _baseline_notes(solution)
    yield from _dependence_notes(solution)
    yield from _masking_chance_notes(solution)


def _coefficient_notes(solution: Solution) -> Iterator[str]:
    layout, statuses = solution.layout, solution.cell_status[0]
    structure, unknown = (
        layout.structure,
        np.isnan(solution.reported[0][0]) & ~solution.lost[0, : len(layout.names)],
    )

    def coefficients(cells: np.ndarray) -> str:
        slots = structure.slots_of(cells)
        return listed(
            layout.names[slot] for slot in structure.coefficient_slots if unknown[slot] and slots[slot]
        )

    if names := coefficients(statuses == UNIDENTIFIED):
        yield (
            f"The data do not determine {names}. Terms are collinear or constant, or one is in both life= and "
            "hazard= of a Weibull, where the two are the same thing. Drop one."
        )
    if names := coefficients(solution.on_ridge[0]):
        yield (
            f"{names} cannot be estimated: the likelihood is level far out, as when a cause has no failure in some "
            "category, or has them at one extreme stress only. What stays constant out there is reported, and the "
            "rest is NaN. Merge categories, or share or fix a coefficient."
        )
    elif len(structure.terms) > 1 and (statuses == NO_MAXIMUM).any():
        yield "Terms that are collinear but for rounding have this effect too. If there are any, drop one."


def _observation_notes(solution: Solution) -> Iterator[str]:
    """Why the way in which the units were observed may leave no estimate."""
    structure = solution.layout.structure
    if {UNIDENTIFIED, NO_MAXIMUM}.isdisjoint(solution.cell_status[0].flat):
        return
    present = features.features_of(structure, solution.rows)
    if features.RIGHT_TRUNCATION in present:
        yield (
            "Under right truncation the data show only the shape of the life's early part, and not what share of the "
            "units fails by then. Unless the failures thin out before the truncation time, the scale has no estimate. "
            "Add the units that have not failed, or fix the scale."
        )
    if features.INSPECTIONS in present and not structure.terms:
        yield (
            "Inspections show only the shares failed by their times. A cause needs as many times as it has free "
            "parameters, with a share that rises between them. Fix the shape, or use the exponential."
        )


def _baseline_notes(solution: Solution) -> Iterator[str]:
    for family in dict.fromkeys(solution.layout.structure.families):
        roles = [
            role
            for role in (LIFE, HAZARD)
            if isinstance(family, Regression) and role in family.roles and not family.absorbs(role)
        ]
        for role in roles:
            yield (
                f"No parameter of {family.name!r} can take up a constant in {hint(role)}, so the model depends on "
                "where each term is 0, and on which category comes first. The family describes a unit whose terms are "
                "all 0: shift them so that this is a unit of interest."
            )


def _dependence_notes(solution: Solution) -> Iterator[str]:
    structure = solution.layout.structure
    free = [slot for slot in structure.dependence_slots if slot < structure.n_free]
    if solution.held[0, free].any():
        yield "The parameters' standard errors take tau to be 0, so they may be too small."
    if free:
        yield (
            "First failures cannot reveal dependence, so the estimate of tau rests on the families' shapes alone, and "
            "other families would give another. See how far an answer turns on it with "
            f"{hint('sensitivity', text='cr.sensitivity')}."
        )


def _masking_chance_notes(solution: Solution) -> Iterator[str]:
    structure, rows = solution.layout.structure, solution.rows
    block = structure.masking
    if block is None or block.equal or structure.masking_slots[0] >= structure.n_free:
        return
    if ((rows.first_reported != rows.candidates) & (rows.counted_candidates() != 0)).any():
        return
    sensitivity = hint("sensitivity", text="cr.sensitivity")
    if solution.status[0] == UNIDENTIFIED:
        yield (
            "With proportional hazards and no second stage, nothing tells a cause's hazard from its chance of being "
            f"masked. Find the causes of some masked failures, or try several chances with {sensitivity}."
        )
    else:
        yield (
            "No masked failure was resolved later, so the estimates of the masking chances rest on the families' "
            "shapes alone, and other families would give others. See how far an answer turns on them with "
            f"{sensitivity}."
        )
