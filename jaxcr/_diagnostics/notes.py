"""What a user must know before trusting a fit."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._errors import Message, hint, listed
from .._estimators.estimator import Solution
from .._estimators.status import (
    BOUNDARY,
    CONVERGED,
    NO_MAXIMUM,
    NOT_CONVERGED,
    STATUS_NAMES,
    STATUSES,
    Obstacle,
    Status,
)
from .._families.probing import HOW_TO_TRUNCATE
from .._model.temperatures import temperature_notes
from .._numerics.bits import is_masked, union
from .._numerics.transforms import POSITIVE
from .model_notes import model_notes

# exp() of more than this, of either sign, cannot be squared in float64 to give a variance.
_LARGEST_LOG = 350.0
_NOTABLE_MASS = 1e-3
# A threshold that is this close to a failure, relative to its time, has run into it.
_AT_A_FAILURE = 1e-4
NO_FAILURES = Message(
    "No unit failed, so the status is absent_cause: there are no estimates, only bounds. For a Weibull those of "
    f"{hint('method', 'weibayes')} are the usual ones, and are more cautious than the likelihood's."
)


def status_counts(codes: np.ndarray) -> str:
    counts = np.bincount(codes, minlength=len(Status))
    return ", ".join(f"{count:,} {name}" for name, count in zip(STATUS_NAMES, counts, strict=True) if count)


def fit_notes(solution: Solution) -> Iterator[str]:
    layout, cell_status = solution.layout, solution.cell_status[0]

    def named(cells: np.ndarray) -> str:
        names = (
            repr(layout.causes[cause]) + (f" in group {layout.groups[group]!r}" if layout.groups else "")
            for group, cause in np.argwhere(cells)
        )
        return listed(names, quote=False)

    for code in sorted(set(cell_status.ravel().tolist()) - {CONVERGED}, reverse=True):
        status = STATUSES[code]
        unbounded = (
            " The likelihood has no bound."
            if code == NO_MAXIMUM and np.isnan(solution.objective_value[0])
            else ""
        )
        advice = status.advice + unbounded + _likely_cause(solution, code)
        if not solution.estimator.objective.is_likelihood:
            advice = advice.replace("The likelihood", solution.estimator.objective.title.capitalize())
        yield f"Status {status} for {named(cell_status == code)}. {advice}"
    yield from value_notes(solution)

    bits = solution.rows.counted_candidates()[0]
    if is_masked(bits).any():
        yield from _masking_notes(solution, bits, named)
    if solution.surpassed[0]:
        yield (
            "The likelihood is higher still towards an edge of the parameter space, where there is no estimate. "
            "The best interior maximum is reported; compare it with a simpler model."
        )
    yield from map(Message, model_notes(solution))
    yield from solution.notes


def _likely_cause(solution: Solution, code: int) -> str:
    structure = solution.layout.structure
    if code == NOT_CONVERGED and solution.obstacle[0]:
        return f" {Obstacle(solution.obstacle[0]).explanation}"
    if code == BOUNDARY:
        return _held_parameters(solution)
    if code != NO_MAXIMUM:
        return ""
    stuck = structure.slots_of(solution.cell_status[0] == code)
    has_threshold = any(stuck[threshold.position] for threshold in structure.thresholds)
    if has_threshold and solution.estimator.objective.is_likelihood:
        return _runaway_parameters(solution, stuck) + (
            " A density that is infinite at its threshold, as a Weibull's is with a shape below 1, does that as "
            "the threshold nears a failure. Fix the threshold, or estimate it by the product of spacings: "
            "estimator=cr.MPS()."
        )
    return _runaway_parameters(solution, stuck)


def _held_parameters(solution: Solution) -> str:
    names, values, inert = solution.layout.names, solution.reported[0][0], solution.inert[0]
    places = (
        f"{names[slot]!r} at {_in_words(values[slot])}" for slot in np.flatnonzero(solution.held[0] & ~inert)
    )
    text = f" That is {listed(places, quote=False)}."
    if inert.any():
        dropped = listed(names[slot] for slot in np.flatnonzero(inert))
        text += f" There the model does not depend on {dropped}, for which there is no estimate."
    return text


def _runaway_parameters(solution: Solution, stuck: np.ndarray) -> str:
    """Which of the `stuck` slots ran off, and to where."""
    layout, structure = solution.layout, solution.layout.structure
    limits = {}
    for slot in np.flatnonzero(
        stuck[: structure.n_free] & ~solution.held[0] & (solution.runs_to[0] != 0)
    ).tolist():
        transform = structure.transforms[slot]
        limits[slot] = _in_words(transform.upper if solution.runs_to[0, slot] > 0 else transform.lower)
    failures = solution.rows.time[0][solution.rows.counted_candidates()[0] != 0]
    for slot, _, factor, power in structure.thresholds:
        with np.errstate(all="ignore"):
            end = factor * structure.transforms[slot].value(solution.x[0, slot]) ** power
        if stuck[slot] and len(met := failures[np.isclose(failures, end, rtol=_AT_A_FAILURE, atol=0)]):
            limits[slot] = f"the failure at {met[0]:g}"
    runs = (f"{layout.names[slot]!r} runs to {limit}" for slot, limit in limits.items())
    return f" Here {listed(runs, quote=False)}." if limits else ""


def _in_words(value: float) -> str:
    return {np.inf: "infinity", -np.inf: "minus infinity"}.get(value, f"{value:g}")


def value_notes(solution: Solution) -> Iterator[str]:
    """What is amiss with the estimates' values, in one fit or in many."""
    layout, (n_sets, n_free) = solution.layout, solution.x.shape
    if layout.structure.terms:
        yield from temperature_notes(
            layout.structure.terms, solution.rows.covariates, solution.rows.has_units()
        )
    positive = [transform == POSITIVE for transform in layout.structure.transforms[:n_free]]
    extreme = (np.abs(solution.x) > _LARGEST_LOG) & np.array(positive, bool)
    cure = (
        "It describes a unit whose terms are all 0: subtract a typical value from any covariate that is far from 0."
        if layout.structure.terms
        else "Use the family 'weibull', or another that has a scale instead, or a unit of time near the data's."
    )
    for slot in np.flatnonzero(extreme.any(axis=0)):
        if len(
            logs := solution.x[extreme[:, slot] & ~solution.lost[:, slot] & ~solution.held[:, slot], slot]
        ):
            yield (
                f"{layout.names[slot]!r} is about "
                f"1e{logs[0] / np.log(10):.0f}{f' in {len(logs):,} of the fits' * (n_sets > 1)}, so it or "
                f"its variance underflows or overflows. Targets are unaffected. {cure}"
            )
    mass = solution.mass_below_zero(solution.rows)
    for cause in np.flatnonzero((mass > _NOTABLE_MASS).any(axis=(0, 1))):
        some = (mass[..., cause] > _NOTABLE_MASS).any(axis=1)
        where = f"In {some.sum():,} of the fits, the" if len(mass) > 1 else "The"
        varies = len(mass) > 1 or layout.structure.terms
        yield (
            f"{where} life of {solution.layout.causes[cause]!r} has {'up to ' if varies else ''}"
            f"{mass[..., cause].max():.2%} of its mass below 0, which no life test can show. {HOW_TO_TRUNCATE}"
        )
    for cause in np.flatnonzero(solution.near_spike.any(axis=(0, 1))):
        some = solution.near_spike[..., cause]
        where = f"In {some.any(axis=1).sum():,} of the fits, the" if n_sets > 1 else "The"
        groups = [name for name, flagged in zip(layout.groups, some.max(axis=0), strict=False) if flagged]
        yield (
            f"{where} estimate for {layout.causes[cause]!r}{f' in group {listed(groups)}' if groups else ''} rests on "
            "the last few failures alone. It is a true maximum, but lies beside a spike of the likelihood, so its "
            "shape may be far too steep. Compare it with a fit that shares or fixes the shape."
        )


def _masking_notes(solution: Solution, bits: np.ndarray, named: Any) -> Iterator[str]:
    structure, time = solution.layout.structure, solution.rows.time[0]
    known = structure.cells(union(bits, ~is_masked(bits)))
    only_suspected = ~known & structure.cells(union(bits))
    never_known = only_suspected & (solution.cell_status[0] == CONVERGED)
    if not never_known.any():
        return
    if (only_suspected.sum(axis=1) > 1).any():
        yield (
            f"No failure is surely due to {named(only_suspected)}. Where such causes have one family and the same "
            "candidate sets, their labels are arbitrary: swapping them fits as well."
        )
    last = np.where(time == time.max(axis=-1, keepdims=True), bits, 0)
    spiking = never_known & structure.can_spike & structure.cells(union(last))
    if spiking.any() and not structure.has_one_shape and solution.rows.after is None:
        yield (
            f"The last failure could be the only one of {named(spiking)}, which can give the likelihood an "
            "unbounded spike there. That is no estimate: the best interior maximum is reported."
        )
