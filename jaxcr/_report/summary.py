"""The findings in a manager's words."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from .._data.data import unit_tally
from .._data.distinct_conditions import condition_in_words
from .._errors import listed
from .._io.read import time_unit_of
from .._results.fits import solution_of
from .conditions import outside_the_data
from .estimates import Finding, in_words
from .findings import Findings
from .modes import EARLY, MOST_MODES, NOT_SEEN, UNCLEAR, WEAR_OUT, Mode
from .tables import ReportTable, at_condition, rounded, running_units, without_note

_PATTERNS = {
    EARLY: "It is an early failure: its rate falls with age.",
    WEAR_OUT: "It is wear-out: its rate rises with age.",
    UNCLEAR: "The data do not show whether it is early failure or wear-out.",
}
# Another mode is named as the better one to remove if its B10 life is longer by this factor.
_CLEARLY_MORE = 1.1


class Verdict(NamedTuple):
    """One answer: what it is of, the answer itself, and the rest in sentences."""

    subject: str
    answer: str
    detail: str

    @property
    def sentence(self) -> str:
        return f"{self.subject}: {self.answer}. {self.detail}".strip()


def verdicts(findings: Findings) -> list[Verdict]:
    """With several groups, the lives are in `summary_tables` instead."""
    one_group = (
        [*_lives(findings), *_top_mode(findings)] if len(findings.modes) == 1 else [*_top_of_all(findings)]
    )
    return [
        _units(findings),
        *_condition(findings),
        *one_group,
        *_dependence(findings),
        *_forecasts(findings),
    ]


def summary_tables(findings: Findings) -> list[ReportTable]:
    """Each group in a row, or else the modes."""
    if len(findings.modes) > 1:
        return [_groups_table(findings)]
    return [modes_table(findings, group) for group in findings.modes if len(seen_modes(findings, group)) > 1]


def failures_by_mode(findings: Findings) -> dict[str, int]:
    """Over all the groups, from the most to the fewest."""
    totals: Counter[str] = Counter()
    for modes in findings.modes.values():
        totals.update({mode.cause: mode.failures for mode in modes})
    return dict(totals.most_common())


def seen_modes(findings: Findings, group: str | None) -> list[Mode]:
    return [mode for mode in findings.modes[group] if mode.pattern != NOT_SEEN]


def modes_table(findings: Findings, group: str | None) -> ReportTable:
    modes, failed = seen_modes(findings, group), _failed(findings, group)
    columns = {
        "mode": [mode.cause for mode in modes],
        "failures": [f"{mode.failures:,} ({_percent(mode.failures / failed)})" for mode in modes],
        "risk": [_percent(mode.risk) if findings.given and mode.risk >= 0 else "" for mode in modes],
        "pattern": [mode.pattern for mode in modes],
        "evidence": [
            f"{in_words(mode.trend.quantity)} {with_limits(mode.trend)}" if mode.trend else ""
            for mode in modes
        ],
        "B10 without it": [with_limits(mode.b10_without) if mode.b10_without else "" for mode in modes],
    }
    columns = {name: cells for name, cells in columns.items() if any(cells)}
    rows = [list(row) for row in zip(*columns.values(), strict=True)]
    notes = []
    if rest := modes[MOST_MODES:]:
        named = (f"{mode.cause} ({mode.failures:,})" for mode in rest)
        notes.append(f"Rarer modes, with their failures: {listed(named, quote=False)}.")
    if "evidence" in columns:
        notes.append(
            f"Brackets hold {_level(findings)} limits. A mode is called early failure only if both are below 1, "
            "and wear-out only if both are above."
        )
    if any(mode.trend and mode.trend.quantity == "growth" for mode in modes):
        notes.append(f"The growth is the factor by which the mode's rate changes {_growth_span(findings)}.")
    if "risk" in columns:
        notes.append(f"A mode's risk is the chance that it is the one to end a unit{at_condition(findings)}.")
    notes += [without_note(findings)] * ("B10 without it" in columns)
    return ReportTable("Modes", list(columns), rows[:MOST_MODES], range(1, 2), notes)


def with_limits(finding: Finding) -> str:
    """Such as "290 (210 to 403)", or "at least 122" if there is only a bound."""
    limits = _limits(finding)
    if math.isnan(finding.estimate):
        return limits or "not determined"
    return rounded(finding.estimate) + (f" ({limits})" if limits else "")


def in_unit(findings: Findings, amount: str) -> str:
    """A unit such as "thousands of cycles" is left to the one sentence that names it."""
    unit = time_unit_of(findings.fit.data) or ""
    return amount if " " in unit else f"{amount} {unit}".strip()


def mode_name(cause: str) -> str:
    """ "mode 11" reads better than "11"."""
    return f"mode {cause}" if len(cause) < 3 or cause.isdigit() else cause


def modes_in_words(causes: Iterable[str]) -> str:
    return listed(map(mode_name, causes), quote=False)


def _limits(finding: Finding) -> str:
    has_lower, has_upper = finding.lower > 0, finding.upper < math.inf
    if has_lower and has_upper:
        return f"{rounded(finding.lower)} to {rounded(finding.upper)}"
    if has_lower and finding.lower < math.inf:
        return f"at least {rounded(finding.lower)}"
    return f"at most {rounded(finding.upper)}" if has_upper else ""


def _growth_span(findings: Findings) -> str:
    return "from its B1 life to its median" if findings.given else "from its first failure to its last"


def _level(findings: Findings) -> str:
    return f"{100 * findings.interval['level']:.6g}%"


def _percent(share: float) -> str:
    return "under 1%" if 0 < share < 0.005 else "over 99%" if 0.995 <= share < 1 else f"{share:.0%}"


def _failed(findings: Findings, group: str | None) -> int:
    known, masked, _ = unit_tally(
        findings.fit.data, None if group is None else findings.fit.groups.index(group)
    )
    return sum(known.values()) + masked


def _b10(findings: Findings, group: str | None) -> Finding:
    return next(finding for finding in findings.system(group) if finding.quantity == "b10")


def _confidence(findings: Findings, finding: Finding) -> str:
    limits = _limits(finding)
    if not limits:
        return "The data set no limits to it."
    if findings.interval["side"] == "both" and " to " in limits:
        return f"{_level(findings)} limits: {limits}."
    return f"It is {limits}, with {_bound_level(findings)} confidence."


def _bound_level(findings: Findings) -> str:
    """A two-sided interval's one finite limit misses half as often."""
    level = findings.interval["level"]
    return f"{100 * ((1 + level) / 2 if findings.interval['side'] == 'both' else level):.6g}%"


def _units(findings: Findings) -> Verdict:
    data = findings.fit.data
    _, masked, censored = unit_tally(data)
    failed, unit = data.n - censored, time_unit_of(data)
    return Verdict(
        "Units",
        f"{data.n:,}" + (f" in {len(data.groups)} groups" if len(data.groups) > 1 else ""),
        (f"{failed:,} failed" if failed and censored else "All failed" if failed else "None failed")
        + (f" ({masked:,} of an unknown mode)" if masked else "")
        + (f" and {censored:,} did not" if failed and censored else "")
        + (f". Times are in {unit}." if unit else ". Times are in the file's own unit."),
    )


def _condition(findings: Findings) -> Iterator[Verdict]:
    if findings.given:
        fit = findings.fit
        outside = any(outside_the_data(fit.data, solution_of(fit).layout, findings.given))
        yield Verdict(
            "Condition",
            condition_in_words(findings.given.items()),
            "Typical of the data, since none was given."
            if findings.is_typical
            else "It lies outside the conditions at which units failed: see the cautions."
            if outside
            else "It lies within the data.",
        )


def _dependence(findings: Findings) -> Iterator[Verdict]:
    for own in findings.sensitivities if len(findings.modes) == 1 else ():
        lives, tau = own.table["estimate"], own.table["tau"]
        if lives.notna().any():
            yield Verdict(
                "If the modes are dependent",
                in_unit(findings, f"{rounded(lives.min())} to {rounded(lives.max())}"),
                f"Estimates of the B10 life without {modes_in_words(own.without)}, as the tau of a "
                f"{own.table.attrs['copula'].capitalize()} copula runs from {tau.min():g} to {tau.max():g}. The data "
                "cannot say which holds.",
            )


def _lives(findings: Findings) -> Iterator[Verdict]:
    (group,) = findings.modes
    for life in findings.system(group):
        if not life.quantity.startswith("b"):
            continue
        subject, meaning = (
            f"{in_words(life.quantity)} life",
            f"The age by which {life.quantity[1:]}% have failed{at_condition(findings)}.",
        )
        if not math.isnan(life.estimate):
            yield Verdict(
                subject, in_unit(findings, rounded(life.estimate)), f"{meaning} {_confidence(findings, life)}"
            )
        elif limits := _limits(life):
            bound = f"This is a bound, with {_bound_level(findings)} confidence."
            yield Verdict(subject, in_unit(findings, limits), f"{meaning} {bound}")
        else:
            yield Verdict(subject, "not determined", f"{meaning} See the cautions.")


def _top_mode(findings: Findings) -> Iterator[Verdict]:
    (group,) = findings.modes
    modes = seen_modes(findings, group)
    if not modes or (len(modes) > 1 and not modes[0].failures):
        return
    top, before = modes[0], _b10(findings, group).estimate
    pattern = _PATTERNS.get(top.pattern, f"Its pattern: {top.pattern}.")
    if len(modes) == 1:
        evidence = f" The {in_words(top.trend.quantity)} is {with_limits(top.trend)}." if top.trend else ""
        if top.trend and top.trend.quantity == "growth":
            evidence = f" The rate changes by a factor of {with_limits(top.trend)} {_growth_span(findings)}."
        yield Verdict(
            "Pattern", top.pattern, _PATTERNS.get(top.pattern, "").split(": ")[-1].capitalize() + evidence
        )
        return
    tied = [mode_name(mode.cause) for mode in modes[1:] if mode.failures == top.failures]
    share = f"{top.failures:,} of the {_failed(findings, group):,} failures"
    if findings.given and top.risk > 0:
        tied, share = (
            [],
            f"It would end {_percent(top.risk)} of the units at this condition, and has {share} seen",
        )
    yield Verdict(
        "Top mode",
        mode_name(top.cause),
        share + (f", as many as {listed(tied, quote=False)}" if tied else "") + f". {pattern}",
    )
    gains = {
        mode.cause: mode.b10_without for mode in modes if mode.b10_without and mode.b10_without.estimate > 0
    }
    if not (before > 0 and (after := gains.get(top.cause))):
        return
    detail = f"{_gain(after.estimate / before).capitalize()}. {_confidence(findings, after)}"
    best = max(gains, key=lambda cause: gains[cause].estimate)
    if gains[best].estimate > _CLEARLY_MORE * after.estimate:
        detail += f" Removing {mode_name(best)} instead would gain more: {rounded(gains[best].estimate)}."
    yield Verdict(f"B10 without {mode_name(top.cause)}", in_unit(findings, rounded(after.estimate)), detail)


def _gain(ratio: float) -> str:
    return (
        f"{float(f'{ratio:.2g}'):,g} times as long" if ratio >= 2 else f"{_percent(max(ratio - 1, 0))} longer"
    )


def _top_of_all(findings: Findings) -> Iterator[Verdict]:
    (cause, failures), *others = failures_by_mode(findings).items()
    if failures and others:
        tied = [mode_name(other) for other, count in others if count == failures]
        share = f"{failures:,} of the {_failed(findings, None):,} failures in all the groups"
        yield Verdict(
            "Top mode",
            mode_name(cause),
            share + (f", as many as {listed(tied, quote=False)}" if tied else "") + ".",
        )


def _groups_table(findings: Findings) -> ReportTable:
    rows, several = [], len(findings.fit.causes) > 1
    for index, group in enumerate(findings.fit.groups):
        top, failed = findings.modes[group][0], _failed(findings, group)
        units = failed + unit_tally(findings.fit.data, index)[2]
        row = [group, f"{failed:,} of {units:,}", with_limits(_b10(findings, group))]
        gain = with_limits(top.b10_without) if top.b10_without else "-"
        about = [top.cause, top.pattern, gain] if several else [top.pattern]
        rows.append(row + (about if top.failures else ["-"] * len(about)))
    header = [
        "group",
        "failed",
        "B10 life",
        *(["top mode", "its pattern", "B10 without it"] if several else ["pattern"]),
    ]
    note = f"B10 is the age by which 10% have failed{at_condition(findings)}. Brackets hold {_level(findings)} limits."
    return ReportTable("Groups", header, rows, range(1, 2), [note, *[without_note(findings)] * several])


def _forecasts(findings: Findings) -> Iterator[Verdict]:
    whole = findings.forecasts.get(None)
    for count in whole.counts if whole else ():
        if whole and count.cause is None:
            subject = f"Failures in the next {_span(findings, count.horizon)}"
            among = (
                f"Among {running_units(whole)}{', each under its own conditions' if findings.given else ''}."
            )
            limits = (
                f"{among} {_level(findings)} prediction limits: {count.lower:,.0f} to {count.upper:,.0f}."
            )
            if math.isnan(count.upper):
                yield Verdict(subject, "not determined", f"{among} See the cautions.")
            elif len(whole.unseen) == len(findings.fit.causes):
                yield Verdict(subject, f"at most {count.upper:,.0f}", limits)
            else:
                yield Verdict(subject, f"about {float(f'{count.expected:.2g}'):,.10g}", limits)


def _span(findings: Findings, horizon: float) -> str:
    unit = time_unit_of(findings.fit.data) or ""
    if horizon == 1 and unit.isalpha():
        return unit.removesuffix("s")
    return in_unit(findings, f"{horizon:,.10g}") + (" time units" if not unit or " " in unit else "")
