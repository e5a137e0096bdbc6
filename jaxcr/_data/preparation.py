"""From users' data and models to a layout and rows, with the checks that need both."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from .._errors import InputError, RowError, hint, warn
from .._model.layout import Layout
from .._model.masking import set_name
from .._model.model import Model, layout_of, masking_of, named_causes
from .._model.regressions.regression import LIFE
from .._model.regressions.terms import check_spreads, check_terms
from .._numerics.bits import as_bits, is_masked
from .batch import Batch, batch_rows, set_error
from .data import Data, flat_rows, rows_of
from .design import Design
from .labels import ONLY_CAUSE, decode
from .rows import Rows

_NO_FAILURES = (
    "The data have no failures, so nothing can be estimated. Check how censoring is coded. If no unit did "
    "fail, a Weibull shape that is known from experience gives lower bounds on life: fit with "
    + hint("fixed", "shape=2", text='cr.Model("weibull", fixed={"shape": 2})')
    + f", and ask for intervals with {hint('method', 'weibayes')} and {hint('side', 'lower')}."
)
# What rounding may leave of a chance of 0.
_NO_CHANCE = 1e-12
_AT_ZERO = (
    "a failure at time 0, where the model's density is 0 or infinite. Give it a small positive time (such "
    "as half the unit of recording), remove it as dead on arrival, or use a family such as exponential or "
    "gompertz."
)


def prepare(
    data: Data, model: Model, *, to_fit: bool = True, needs_failure: bool = True
) -> tuple[Layout, Rows]:
    if not isinstance(data, Data):
        cure = "cr.fit_many" if isinstance(data, Batch | list) else "cr.read or cr.Data first"
        raise InputError(f"The data must be a cr.Data, not a {type(data).__name__}. Use {cure}.")
    flat = flat_rows(data)[0]
    failed = flat.counted_candidates() != 0
    causes = data.causes or (() if failed.any() or named_causes(model) else (ONLY_CAUSE,))
    layout = layout_of(model, causes, data.groups, flat.levels, reported_labels(model, flat, data.causes))
    check_reports(layout, flat.recoded(data.causes, layout.causes))
    check_terms(layout.structure.terms, flat.covariates, data.count > 0)
    check_regression(layout)
    if needs_failure and not failed.any() and not _has_known_shapes(layout):
        raise InputError(_NO_FAILURES)
    at_zero = failed & (data.time == 0)
    if at_zero.any() and not _has_density_at_zero(layout):
        raise RowError(np.flatnonzero(at_zero), _AT_ZERO)
    if not (data.count * (data.time - (0 if data.entry is None else data.entry))).any():
        raise InputError("No unit was watched for any length of time. Check the time and entry columns.")
    check_unit_dependence(layout)
    rows = rows_for(data, layout)
    if to_fit:
        check_supports(data, layout)
        check_spreads(layout.structure.terms, rows.covariates, rows.count)
    return layout, rows


def reported_labels(model: Model, rows: Rows, causes: Sequence[str]) -> list[str]:
    """The labels that the rows had at first, if the model has chances for them."""
    if masking_of(model) is None:
        return []
    return decode(np.unique(rows.first_reported[rows.counted_candidates() != 0]), causes).tolist()


def check_reports(layout: Layout, rows: Rows) -> None:
    """Refuse the failures whose report has no chance under the model's masking."""
    structure, block = layout.structure, layout.structure.masking
    if block is None:
        return
    # Chances that are free may be anything inside their range.
    values = layout.values(
        np.array([structure.joint_starts.get(slot, 0.0) for slot in range(structure.n_free)])
    )
    chances = block.table([values[slot] for slot in structure.masking_slots])
    every_cause, candidates = (1 << block.n_causes) - 1, rows.counted_candidates()
    for bits in np.unique(rows.first_reported[candidates != 0]).tolist():
        if not is_masked(bits & every_cause):
            by_cause = 1 - chances.sum(axis=0)
        else:
            by_cause = (
                np.zeros(block.n_causes) if (number := block.position(bits)) is None else chances[number]
            )
        possible = candidates & as_bits(by_cause > _NO_CHANCE) != 0
        if (impossible := (rows.first_reported == bits) & (candidates != 0) & ~possible).any():
            is_known = structure.masking_slots[0] >= structure.n_free
            cure = (
                "Give that a chance, or estimate the chances." if is_known else "List it in sets= of cr.pure."
            )
            raise RowError(
                np.flatnonzero(impossible),
                "the model's masking gives these failures no chance of being reported as "
                f"{set_name(bits, layout.causes)!r}. {cure}",
            )


def rows_for(data: Data, layout: Layout) -> Rows:
    return _needed(rows_of(data, layout.causes, layout.groups), layout, data.design)


def _needed(rows: Rows, layout: Layout, design: Design | None) -> Rows:
    """With only the model's covariates, unless the others help to tell a design's levels apart.

    A first stage's reports say nothing of the lives unless masking depends on the cause.
    """
    if layout.structure.masking is None:
        rows = rows._replace(reported=None)
    levels = dict(rows.levels if design and design.by_level else ()) | dict(layout.structure.levels)
    return rows._replace(
        covariates=rows.covariates.coded_as(tuple(levels.items())) if levels and rows.covariates else None
    )


def check_regression(layout: Layout) -> None:
    structure = layout.structure
    for name, categories in structure.levels:
        if categories and len(categories) == 1:
            raise InputError(
                f"The covariate {name!r} is {categories[0]!r} in every row, so it can have no "
                "effect. Drop it from the formula."
            )
    for cause, family in enumerate(structure.families):
        thresholds = family.support.thresholds if family.support else ()
        moving = {role for role, _ in family.coefficients} & {
            LIFE,
            *(family.params[t.position] for t in thresholds),
        }
        if moving and any(
            family.probe.has_density_at(t.side, structure.trial_points(cause, layout.fixed))
            for t in thresholds
        ):
            raise InputError(
                f"The density of {family.name!r} jumps at its threshold, so the likelihood is not smooth in a term "
                "that moves it. Use hazard=, or another family."
            )


def prepare_many(batch: Batch, model: Model) -> tuple[Layout, Rows]:
    given = batch_rows(batch, batch.causes)
    layout = layout_of(
        model, batch.causes, batch.groups, given.levels, reported_labels(model, given, batch.causes)
    )
    rows = _needed(batch_rows(batch, layout.causes), layout, batch.design)
    check_regression(layout)
    try:
        check_reports(layout, rows)
        check_terms(layout.structure.terms, rows.covariates, rows.has_units() if rows.covariates else True)
    except RowError as error:
        index, row = divmod(error.rows[0], rows.time[0].size)
        raise set_error(index, row, error.problem) from None
    check_spreads(layout.structure.terms, rows.covariates, rows.count)
    if not rows.time.all():
        at_zero = ((rows.time == 0) & (rows.counted_candidates() != 0)).reshape(len(batch), -1)
        if at_zero.any() and not _has_density_at_zero(layout):
            index, row = np.argwhere(at_zero)[0]
            raise set_error(index, row, _AT_ZERO)
    check_unit_dependence(layout)
    return layout, rows


def check_unit_dependence(layout: Layout) -> None:
    structure = layout.structure
    if structure.units is None and all(family.units for family in structure.families):
        warn(
            "A constraint ties or fixes a parameter whose unit depends on a free shape, so the model "
            "changes with the unit of time. Constrain the shape as well, or use 'weibull' and its scale."
        )


def _has_known_shapes(layout: Layout) -> bool:
    """Whether all that is free in each cause is one parameter that can send its hazard to 0."""
    structure = layout.structure
    free = structure.uses_slot[..., : structure.n_free].sum(axis=-1)
    return bool(((free == 1) & (structure.vanishing_column(free < 0) >= 0)).all())


@lru_cache(maxsize=64)
def _has_density_at_zero(layout: Layout) -> bool:
    """Whether every hazard has a finite, positive limit at 0, whatever the free parameters are."""
    structure = layout.structure
    return all(
        not (family.support and family.support.ends[0] != 0.0)
        and family.probe.has_density_at(-1, structure.trial_points(cause, layout.fixed))
        for cause, family in enumerate(structure.families)
    )


def check_supports(data: Data, layout: Layout) -> None:
    """Refuse the rows that no values of the parameters could explain."""
    structure = layout.structure
    if not structure.has_bounded_support:
        return
    ends = np.array([structure.support_of(cause, layout.fixed) for cause in range(len(layout.causes))])
    candidates = structure.cells(flat_rows(data)[0].recoded(data.causes, layout.causes).counted_candidates())
    time, slack, after = data.time[:, None], 1e-13 * data.time[:, None], flat_rows(data)[0].after
    # A cause that is never named is left out of the fit, and ends no life.
    late = (
        ((time if after is None else after[:, None]) > ends[:, 1] + slack)
        & candidates.any(axis=0)
        & (data.count > 0)[:, None]
    )
    early = candidates & ~(candidates & (time + slack >= ends[:, 0])).any(axis=1, keepdims=True)
    for outside in (late, early):
        if outside.any():
            cause = outside.any(axis=0).argmax()
            raise RowError(
                np.flatnonzero(outside[:, cause]),
                f"the time is outside the support ({ends[cause, 0]:g}, {ends[cause, 1]:g}) of "
                f"{layout.causes[cause]!r}, whose family is {structure.families[cause].name!r}. Rescale the "
                "times, or choose another family.",
            )
