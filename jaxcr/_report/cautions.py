"""What a reader must know before acting on the findings, in plain words."""

from collections.abc import Iterator

import numpy as np

from .._data.data import unit_tally
from .._diagnostics.cautions import FAR_BEYOND, TOO_RARE, few_failures, longest_times
from .._diagnostics.notes import NO_FAILURES
from .._errors import Message, hint, listed
from .._estimators.status import ABSENT_CAUSE, BOUNDARY, NO_MAXIMUM, NOT_CONVERGED, UNIDENTIFIED
from .._results.fits import Fit, solution_of
from .conditions import outside_the_data
from .estimates import Finding, in_words
from .findings import Findings
from .summary import in_unit, mode_name
from .tables import at_condition, rounded

_SIMPLER = f"Choose a simpler family with {hint('model')}, or give a known shape with {hint('fixed')}."
_STATUSES = {
    NOT_CONVERGED: "The search for the best fit failed for {}, so what depends on it is not determined. ",
    NO_MAXIMUM: "The failures of {} are too few or too alike to fit, so what depends on it is not determined. ",
    UNIDENTIFIED: "The data cannot tell apart {}. Only what holds either way is given. ",
    BOUNDARY: "The best fit of {} lies at the edge of what its family allows, so the limits may be too close.",
    ABSENT_CAUSE: "The data give no sign of {}. A mode that was not seen is left out of the system's life.",
}
# With fewer failures than this, Wald limits are noticeably too close.
_FEW_IN_ALL = 10


def status_notes(fit: Fit) -> list[str]:
    """The fit's own notes that `cautions` puts in other words."""
    return [note for note in fit.notes if note.startswith("Status ") or note == NO_FAILURES]


def cautions(findings: Findings) -> list[Message]:
    fit, whole = findings.fit, findings.forecasts.get(None)
    failures = fit.data.n - unit_tally(fit.data)[2]
    found = [*(_statuses(fit) if failures else _no_failures(findings)), *few_failures(solution_of(fit))]
    if 0 < failures < _FEW_IN_ALL and findings.interval["method"] == "wald":
        found.append(
            f"With only {failures} failure{'s' if failures > 1 else ''} the limits are approximate. Those of "
            f"{hint('method', 'profile')} are better."
        )
    if findings.is_typical:
        found.append(
            f"The lives are those{at_condition(findings)}, which is typical of the data. For the condition of use, add "
            + " ".join(hint("given", f"{name}=VALUE") for name in findings.given or ())
            + "."
        )
    if findings.given:
        found += outside_the_data(fit.data, solution_of(fit).layout, findings.given)
    found += [*_extrapolations(findings), *(whole.notes if whole else ())]
    return [Message(caution) for caution in dict.fromkeys(found)]


def _no_failures(findings: Findings) -> Iterator[str]:
    yield "No unit failed, so there are only bounds, and they rest wholly on the shape that was assumed."
    if findings.interval["method"] == "profile":
        yield (
            f"With no failure the bounds of {hint('method', 'profile')} are too optimistic. Leave it out, for bounds "
            "that have the confidence stated."
        )


def _statuses(fit: Fit) -> Iterator[str]:
    cell_status = solution_of(fit).cell_status[0]
    for code, sentence in _STATUSES.items():
        named = [
            listed(fit.causes[cause] for cause in np.flatnonzero(cells))
            + (f" in group {group!r}" if group else "")
            for group, cells in zip(fit.groups or [""], cell_status == code, strict=True)
            if cells.any()
        ]
        if named:
            whom = "; ".join(named[:3]) + (
                f"; and some in {len(named) - 3} more groups" if len(named) > 3 else ""
            )
            yield sentence.format(whom) + _SIMPLER * (code >= UNIDENTIFIED)


def _extrapolations(findings: Findings) -> Iterator[str]:
    """Of the system's lives. The tables mark those of each mode alone."""
    named: list[tuple[str, Finding]] = [("", life) for life in findings.lives if life.cause is None]
    for scenario, lives in findings.scenarios.items():
        named += [(scenario.title.removeprefix("Life"), life) for life in lives]
    for modes in findings.modes.values():
        named += [
            (f" without {mode_name(mode.cause)}", mode.b10_without) for mode in modes if mode.b10_without
        ]

    def noted(note: str) -> str:
        names = (
            f"the {in_words(life.quantity)}{'' if life.time is None else f' at {life.time:.10g}'}{change}"
            + (f" in group {life.group}" if len(findings.modes) > 1 else "")
            for change, life in named
            if note in life.notes
        )
        return listed(dict.fromkeys(names), quote=False)

    if far := noted(FAR_BEYOND):
        longest = (
            f", which end at {in_unit(findings, rounded(longest_times(solution_of(findings.fit)).max()))}"
        )
        yield (
            f"Far beyond the data{longest * (len(findings.modes) == 1)}: {far}. Another family could fit as well "
            "and give a very different answer there."
        )
    if rare := noted(TOO_RARE):
        yield f"Far beyond what this many units can show: {rare}. So small a share rests on the family chosen."
