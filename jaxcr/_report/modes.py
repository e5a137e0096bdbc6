"""The failure modes of a group: their ranking, whether they are early or wear-out, and what removing one gains."""

import math
from collections.abc import Sequence
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from .._diagnostics.cautions import failures_by_cell, thin_cells, thin_slots
from .._results.fits import Fit, solution_of
from .._targets import constructors, targets
from .._targets.evaluation import evaluate
from .estimates import Answers, Finding

EARLY, WEAR_OUT, UNCLEAR = "early failure", "wear-out", "not clear"
TOO_FEW, NO_ESTIMATE, NOT_SEEN = "too few failures to tell", "no estimate", "not seen"
# In these families the hazard rises if this parameter is above 1, and falls if it is below.
_TREND_PARAMETERS = {
    "weibull": "shape", "weibull_rate": "shape", "weibull3": "shape", "gamma": "shape", "gen_exponential": "power",
}  # fmt: skip
_BUILT_IN_TRENDS = {"exponential": 0, "rayleigh": 1, "gompertz": 1}
_ASSUMED = {-1: f"{EARLY} (assumed)", 0: "constant rate (assumed)", 1: f"{WEAR_OUT} (assumed)"}
# The modes whose removal is worked out.
MOST_MODES = 5


class Mode(NamedTuple):
    group: str | None
    cause: str
    failures: int  # that are known to be its own
    risk: float
    pattern: str
    trend: Finding | None  # what the pattern rests on: above 1 the hazard rises
    b10_without: Finding | None


def ranked_modes(answers: Answers, group: str | None, risks: Sequence[float]) -> list[Mode]:
    """By their failures, and then their relative risks. With covariates the risks come first, since a test
    under stress may favour other modes than use does.
    """
    fit = answers.fit
    solution = solution_of(fit)
    index = solution.layout.group_index(group)
    failures, acting = failures_by_cell(solution)[0][index], ~solution.absent[0, index]
    order = sorted(range(len(fit.causes)), key=lambda j: (-failures[j], -np.nan_to_num(risks[j])))
    if answers.given and not np.isnan(risks).any():
        order.sort(key=lambda j: -risks[j])
    modes = []
    for rank, j in enumerate(order):
        cause, gain = fit.causes[j], None
        if acting[j] and acting.sum() > 1 and rank < MOST_MODES:
            gain = answers.finding(
                "b10",
                group,
                None,
                constructors.quantile(0.1, without=cause, group=group, given=answers.given),
            )
        modes.append(
            Mode(group, cause, int(failures[j]), float(risks[j]), *_pattern(answers, group, j), gain)
        )
    return modes


def _pattern(answers: Answers, group: str | None, cause: int) -> tuple[str, Finding | None]:
    solution = solution_of(answers.fit)
    layout, index = solution.layout, solution.layout.group_index(group)
    family, label = layout.structure.families[cause].name, layout.causes[cause]
    if solution.absent[0, index, cause]:
        return NOT_SEEN, None
    if solution.unsolved[0, index, cause]:
        return NO_ESTIMATE, None
    if family in _BUILT_IN_TRENDS:
        return _ASSUMED[_BUILT_IN_TRENDS[family]], None
    name = _TREND_PARAMETERS.get(family)
    if name and (slot := layout.slot(index, label, name) - layout.structure.n_free) >= 0:
        return _ASSUMED[int(np.sign(layout.fixed_values[slot] - 1))], None
    if _is_thin(answers.fit, index, cause, name):
        return TOO_FEW, None
    if name:
        trend = answers.finding(
            name, group, label, constructors.parameter(label, name, group=group), side="both"
        )
    else:
        trend = _growth(answers, group, cause)
    return WEAR_OUT if trend.lower > 1 else EARLY if trend.upper < 1 else UNCLEAR, trend


def _is_thin(fit: Fit, group: int, cause: int, name: str | None) -> bool:
    """A shape that is shared or pooled may be well known, however rare the mode."""
    solution = solution_of(fit)
    if name is None:
        return bool(thin_cells(solution)[group, cause])
    return bool(thin_slots(solution)[solution.layout.slot(group, fit.causes[cause], name)])


def _growth(answers: Answers, group: str | None, cause: int) -> Finding:
    """For a hazard that may turn: its value at the mode's last failure over that at its first, with Wald limits.

    Failures under other conditions mark no ages of this one, so there its B1 life and its median stand in.
    """
    fit, level = answers.fit, answers.options["level"]
    solution, label = solution_of(fit), fit.causes[cause]
    whose: dict[str, Any] = {"cause": label, "group": group, "given": answers.given}
    rows = solution.rows.take((0, solution.layout.group_index(group)))
    times = rows.time[rows.counted_candidates().astype(np.int64) >> cause & 1 == 1]
    if answers.given:
        times = evaluate(
            solution, targets.resolve(constructors.quantile([0.01, 0.5], **whose), solution.layout)
        ).value[0]
    if not (len(times) and np.isfinite(times).all()):
        return Finding("growth", group, label, math.nan)
    ends = constructors.hazard([times.min(), times.max()], **whose)
    found = evaluate(solution, targets.resolve(ends, solution.layout))
    with np.errstate(all="ignore"):
        rise, slope = np.diff(found.coordinate[0])[0], np.diff(found.gradient[0], axis=0)[0]
        reach = NormalDist().inv_cdf((1 + level) / 2) * np.sqrt(slope @ solution.cov[0] @ slope)
        return Finding("growth", group, label, *np.exp(rise + np.array([0, -reach, reach])).tolist())
