"""What a user must know before trusting a fit."""

from collections.abc import Callable, Iterator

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
from .._model.regressions.temperatures import temperature_notes
from .._numerics.bits import is_masked, union
from .._numerics.transforms import POSITIVE
from .model_notes import model_notes

# exp() of more than this, of either sign, cannot be squared in float64 to give a variance.
_LARGEST_LOG = 350.0
_NOTABLE_MASS = 1e-3
# A threshold that is this close to a failure, relative to its time, has run into it.
_AT_A_FAILURE = 1e-4
NO_FAILURES = Message(
    "No unit failed, so the status is absent_cause: there are no estimates, only bounds. For a Weibull the "
    f"default ones are those of {hint('method', 'weibayes')}."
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
    if terms := solution.layout.structure.terms:
        yield from temperature_notes(terms, solution.rows.covariates, solution.rows.has_units())
    yield from _extreme_value_notes(solution)
    yield from _mass_below_zero_notes(solution)
    yield from _near_spike_notes(solution)


def _in_which_fits(concerned: np.ndarray) -> str:
    """How a note begins, given the cells (sets, groups) that it concerns."""
    return f"In {concerned.any(axis=1).sum():,} of the fits, the" if len(concerned) > 1 else "The"


def _extreme_value_notes(solution: Solution) -> Iterator[str]:
    layout, (n_sets, n_free) = solution.layout, solution.x.shape
    positive = [transform == POSITIVE for transform in layout.structure.transforms[:n_free]]
    extreme = (np.abs(solution.x) > _LARGEST_LOG) & np.array(positive, bool)
    cure = (
        "It describes a unit whose terms are all 0: subtract a typical value from any covariate that is far from 0."
        if layout.structure.terms
        else "Use the family 'weibull', or another that has a scale instead, or a unit of time near the data's."
    )
    for slot in np.flatnonzero(extreme.any(axis=0)):
        logs = solution.x[extreme[:, slot] & ~solution.lost[:, slot] & ~solution.held[:, slot], slot]
        if len(logs):
            where = f" in {len(logs):,} of the fits" if n_sets > 1 else ""
            yield (
                f"{layout.names[slot]!r} is about 1e{logs[0] / np.log(10):.0f}{where}, so it or its variance "
                f"underflows or overflows. Targets are unaffected. {cure}"
            )


def _mass_below_zero_notes(solution: Solution) -> Iterator[str]:
    mass = solution.mass_below_zero(solution.rows)
    varies = len(mass) > 1 or solution.layout.structure.terms
    for cause in np.flatnonzero((mass > _NOTABLE_MASS).any(axis=(0, 1))):
        yield (
            f"{_in_which_fits(mass[..., cause] > _NOTABLE_MASS)} life of {solution.layout.causes[cause]!r} has "
            f"{'up to ' if varies else ''}{mass[..., cause].max():.2%} of its mass below 0, which no life test can "
            f"show. {HOW_TO_TRUNCATE}"
        )


def _near_spike_notes(solution: Solution) -> Iterator[str]:
    layout = solution.layout
    for cause in np.flatnonzero(solution.near_spike.any(axis=(0, 1))):
        concerned = solution.near_spike[..., cause]
        groups = [name for group, name in enumerate(layout.groups) if concerned[:, group].any()]
        where = f" in group {listed(groups)}" if groups else ""
        yield (
            f"{_in_which_fits(concerned)} estimate for {layout.causes[cause]!r}{where} rests on the last few failures "
            "alone. It is a true maximum, but lies beside a spike of the likelihood, so its shape may be far too "
            "steep. Compare it with a fit that shares or fixes the shape."
        )


def _masking_notes(solution: Solution, bits: np.ndarray, named: Callable[[np.ndarray], str]) -> Iterator[str]:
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
