"""What a user must know of an interval."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._diagnostics.cautions import extrapolations
from .._errors import hint
from .._estimators.estimator import Solution
from .._intervals.context import Limits, Options
from .._intervals.irregular import Irregularity, rests_on_no_failure
from .._intervals.region import stays_held
from .._targets.evaluation import TargetEstimates

RESAMPLING_WORDS = {
    "units": "of the units",
    "stratified": "of the units, with the number of masked failures held fixed",
    "parametric": "simulated from the fit",
    "mixed": "simulated from the fit in progressive samples, and of the units in the others",
}
_LARGE_SIMULATION_ERROR = 0.05
_PROFILED = "so the limits are the profile likelihood's."


class Note(NamedTuple):
    text: str
    is_warning: bool = False


def interval_notes(
    solution: Solution,
    estimates: TargetEstimates,
    limits: Limits,
    reasons: np.ndarray,
    options: Options,
    resampling: str | None,
) -> Iterator[Note]:
    """`reasons` holds each entry's `Irregularity`."""
    if resampling:
        yield from _on_resamples(limits, options, resampling)
    if solution.estimator.objective.is_likelihood:
        yield from map(Note, _on_giving_way(solution, estimates, reasons, options))
    else:
        yield from map(Note, _without_a_likelihood(estimates, reasons, resampling))
    for name, is_open in (("lower", limits.lower_open), ("upper", limits.upper_open)):
        if np.any(is_open):
            yield Note(
                f"The {name} limit is open{_where(is_open)}: the data do not bound the target on that side."
            )
    yield from _on_missing_limits(solution, estimates, limits, reasons)
    for caution, cases in extrapolations(solution, estimates):
        yield Note(f"{caution[:-1]}{_where(cases)}.")


def simulation_notes(error: float) -> Iterator[Note]:
    """For an expected information whose standard errors have this relative Monte Carlo error."""
    if error > 0:
        yield Note(
            "The numbers at risk under this design were simulated, which gives the standard errors a Monte Carlo "
            f"error of up to about {100 * error:.2g}%.",
            error > _LARGE_SIMULATION_ERROR,
        )


def _where(cases: np.ndarray) -> str:
    return "" if cases.all() else f" ({cases.sum():,} of {cases.size:,} cases)"


def _on_resamples(limits: Limits, options: Options, resampling: str) -> Iterator[Note]:
    yield Note(f"From {options.resamples:,} resamples {RESAMPLING_WORDS[resampling]}.")
    if worst := int(np.max(limits.unusable)):
        how_many = f"Up to {worst:,}" if np.size(limits.unusable) > 1 else f"{worst:,}"
        text = f"{how_many} of the {options.resamples:,} resamples gave no estimate and are left out."
        if many := worst > options.tail * options.resamples / 2:
            text += (
                " They may be the extreme ones, so the interval may be too narrow: try "
                f"{hint('method', 'profile')}."
            )
        yield Note(text, many)
    if (options.resamples + 1) * options.tail < 1 - 1e-9:
        yield Note(
            "There are too few resamples for this level, so the limits are too close. Raise resamples.", True
        )


def _on_giving_way(
    solution: Solution, estimates: TargetEstimates, reasons: np.ndarray, options: Options
) -> Iterator[str]:
    """Why the limits are not the method's own."""
    is_profile, no_failure = options.method == "profile", rests_on_no_failure(solution, estimates, reasons)
    bound = (
        "the limits are likelihood bounds, which are too optimistic there. The default method's have the "
        "confidence stated."
        if is_profile
        else f"the bound is where seeing none has a chance of {100 * options.tail:.3g}%."
    )
    if (cases := reasons == Irregularity.ABSENT).any():
        yield f"A cause is absent{_where(cases)}. With no failure of it, {bound}"
    if (cases := reasons == Irregularity.RIDGE).any():
        yield (
            f"There is no estimate{_where(cases)}, as a coefficient runs off where a category or level has no failure "
            f"of some cause. With none, {bound}"
        )
    if (cases := (reasons == Irregularity.BOUNDARY) & no_failure).any():
        yield f"A threshold is estimated as a failure time{_where(cases)}. With no failure beyond it, {bound}"
    if (cases := (reasons == Irregularity.BOUNDARY) & ~no_failure).any():
        yield f"{_boundary_in_words(solution)}{_where(cases)}, {_PROFILED}"
    if (cases := (reasons == Irregularity.FLAT) & np.isinf(estimates.value)).any():
        yield f"The estimate is infinite{_where(cases)}, {_PROFILED}"
    if (cases := (reasons == Irregularity.FLAT) & ~np.isinf(estimates.value)).any():
        yield f"The target has no slope at the estimate{_where(cases)}, {_PROFILED}"
    if (cases := reasons == Irregularity.THRESHOLD).any() and not is_profile:
        yield f"Wald limits cannot hold so near a threshold{_where(cases)}, {_PROFILED}"
    if (cases := (reasons == Irregularity.NONE) & np.isinf(estimates.value)).any():
        yield f"The estimate is infinite{_where(cases)}, so the limits are only rough."


def _boundary_in_words(solution: Solution) -> str:
    """It names the parameter, if that and its value are the same in all the sets."""
    held, layout = stays_held(solution), solution.layout
    slots, values = np.flatnonzero(held.any(axis=0)), np.unique(solution.reported[0][held])
    if len(slots) > 1 or len(values) > 1:
        return "A parameter is on its boundary"
    name = layout.names[slots[0]]
    subject = (
        name.capitalize() if slots[0] in layout.structure.dependence_slots else f"The parameter {name!r}"
    )
    return f"{subject} is estimated as {values[0]:g}"


def _without_a_likelihood(
    estimates: TargetEstimates, reasons: np.ndarray, resampling: str | None
) -> Iterator[str]:
    """What an estimator with no profile to turn to leaves undone."""
    if (cases := estimates.on_edge).any():
        yield f"A cause is absent{_where(cases)}, and may have no bound here. Maximum likelihood gives one."
    if (cases := estimates.on_boundary).any():
        yield (
            f"The target rests on a parameter that is on its boundary{_where(cases)}, and has no limits here. Maximum "
            "likelihood gives them."
        )
    if (cases := estimates.beside_boundary & ~estimates.on_boundary).any() and not resampling:
        yield f"A parameter on its boundary is taken as known{_where(cases)}, so the limits may be too close."
    if (cases := reasons == Irregularity.FLAT).any():
        yield (
            f"The target has no slope at the estimate{_where(cases)}, so the limits are only its range over nearby "
            "values of the parameters."
        )


def _on_missing_limits(
    solution: Solution, estimates: TargetEstimates, limits: Limits, reasons: np.ndarray
) -> Iterator[Note]:
    missing, is_users = np.isnan(limits.lower) | np.isnan(limits.upper), estimates.target.is_users
    unestimated = np.isnan(estimates.value) & (reasons == Irregularity.NONE)
    if (cases := missing & unestimated).any():
        text = f"There is no estimate{_where(cases)}, so there is no interval: see the status."
        yield Note(f"{text} If that is converged, the target's formula gave NaN." if is_users else text)
    lost = missing & ~unestimated
    if not solution.estimator.objective.is_likelihood:
        lost &= ~estimates.on_boundary & ~estimates.on_edge
    if not lost.any():
        return
    if not np.isnan(estimates.gradient[lost & (reasons == Irregularity.NONE)]).any():
        cure = "Try another method."
    elif is_users:
        cure = (
            "JAX gives the target a NaN slope, as it does if the unused side of a jnp.where is NaN. Mend that, or use "
            f"{hint('method', 'bca')}."
        )
    else:
        cure = f"The estimate is too extreme to have a standard error. Try {hint('method', 'bca')}."
    yield Note(f"A limit could not be found{_where(lost)}. {cure}", True)
