"""What a user must know about a fit's covariates, inspections and dependence."""

from collections.abc import Iterator

import numpy as np

from .._errors import hint, listed
from .._estimators.estimator import Solution
from .._estimators.status import NO_MAXIMUM, UNIDENTIFIED
from .._model.regression import HAZARD, LIFE, Regression


def model_notes(solution: Solution) -> Iterator[str]:
    """For one fit."""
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
    if (
        solution.rows.after is not None
        and np.isin(statuses, (UNIDENTIFIED, NO_MAXIMUM)).any()
        and not structure.terms
    ):
        yield (
            "Inspections show only the shares failed by their times. A cause needs as many times as it has free "
            "parameters, with a share that rises between them. Fix the shape, or use the exponential."
        )
    for family in dict.fromkeys(structure.families):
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
    if solution.held[0, structure.free_joint_slots].any():
        yield "The parameters' standard errors take tau to be 0, so they may be too small. Use profile intervals."
    if structure.free_joint_slots:
        yield (
            "First failures cannot reveal dependence, so the estimate of tau rests on the families' shapes alone, and "
            "other families would give another. See how far an answer turns on it with "
            f"{hint('sensitivity', text='cr.sensitivity')}."
        )
