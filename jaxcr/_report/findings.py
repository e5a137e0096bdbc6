"""What an engineer asks of a fit, worked out once for the terminal, JSON and the report."""

import math
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from .._data.data import Data, unit_tally
from .._errors import FitWarning, InputError, Message, listed, warn
from .._model.model import title_of
from .._results.fits import Fit, solution_of
from .._targets import targets
from .._targets.targets import Target

_WORDS = {"relative_risk": "relative risk", "b10": "B10", "mean_life": "mean life"}
_SIDES = {"both": "", "lower": "lower ", "upper": "upper "}
_RISK_NOTE = "A relative risk is the chance that the cause is the one to end a unit."
_B10_NOTE = "B10 is the time by which 10% have failed."
_ALONE_NOTE = "A cause alone has the others removed, which assumes that the causes are independent."

_Columns = dict[str, Callable[["Finding"], str]]


class Finding(NamedTuple):
    """One estimate. A life without a cause is the system's."""

    quantity: str
    group: str | None
    cause: str | None
    estimate: float
    lower: float = math.nan
    upper: float = math.nan
    lower_open: bool = False
    upper_open: bool = False
    time: float | None = None
    notes: tuple[str, ...] = ()


class Table(NamedTuple):
    """Cells as plain text, for each output to escape in its own way."""

    title: str
    header: list[str]
    rows: list[list[str]]
    numbers: range  # the columns that align right
    footnotes: Sequence[str] = ()


@dataclass(frozen=True)
class Findings:
    fit: Fit
    interval: dict[str, Any]  # the options of `Fit.interval`
    parameters: list[Finding]
    risks: list[Finding]
    lives: list[Finding]


def find(
    fit: Fit, interval: Mapping[str, Any], times: Sequence[float], announce: Callable[[str], None]
) -> Findings:
    """The parameters, relative risks, B10 and mean lives, and the survival at `times`, with intervals."""
    groups: Sequence[str | None] = fit.groups or [None]
    several = fit.causes if len(fit.causes) > 1 else ()
    estimator = _Estimator(fit, dict(interval))

    announce("Intervals for the parameters")
    layout = solution_of(fit).layout
    parameters = [
        estimator.finding(name, groups[group], cause, targets.parameter(cause, name, group=groups[group]))
        if slot < fit.n_params
        else Finding(name, groups[group], cause, layout.fixed_values[slot - fit.n_params])
        for group, cause, name, slot in layout.parameters()
    ]
    announce("Relative risks")
    risks = [
        estimator.finding("relative_risk", group, cause, targets.relative_risk(cause, group=group))
        for group in groups
        for cause in several
    ]
    announce("Lives")
    lives = [
        estimator.finding(quantity, group, cause, target)._replace(time=time)
        for group in groups
        for cause in (None, *several)
        for quantity, time, target in _lives(times, cause=cause, group=group)
    ]
    return Findings(fit, estimator.conclude(), parameters, risks, lives)


def _lives(times: Sequence[float], **whose: Any) -> Iterator[tuple[str, float | None, Target]]:
    yield "b10", None, targets.quantile(0.1, **whose)
    yield "mean_life", None, targets.mean_life(**whose)
    for time in times:
        yield "survival", time, targets.survival(time, **whose)


class _Estimator:
    """Gathers what the intervals warn of, so that each thing is said once, with the targets it concerns."""

    def __init__(self, fit: Fit, options: dict[str, Any]) -> None:
        self.fit, self.options = fit, options
        self.resampling: str | None = None
        self.warnings: dict[str, list[str]] = {}
        self.refusals: list[InputError] = []
        self.accepted = 0

    def finding(self, quantity: str, group: str | None, cause: str | None, target: Target) -> Finding:
        """A target that the method refuses keeps its estimate."""
        try:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", FitWarning)
                found = self.fit.interval(target, **self.options)
        except InputError as refusal:
            self.refusals.append(refusal)
            return Finding(quantity, group, cause, self.fit.estimate(target))
        self.accepted += 1
        self.resampling = found.resampling or self.resampling
        warned = [str(warning.message) for warning in caught]
        whose = (cause or "the system") + ("" if group is None else f" in group {group}")
        for message in warned:
            self.warnings.setdefault(message, []).append(f"{_WORDS.get(quantity, quantity)} of {whose}")
        # A bootstrap's first note repeats the options.
        notes = tuple(note for note in found.notes[bool(found.resampling) :] if note not in warned)
        limits = found.lower, found.upper, bool(found.lower_open), bool(found.upper_open)
        return Finding(quantity, group, cause, found.estimate, *limits, notes=notes)

    def conclude(self) -> dict[str, Any]:
        """Warn, and give the options that took effect."""
        if self.refusals and not self.accepted:
            raise self.refusals[0]
        if self.refusals:
            warn(
                f"{len(self.refusals)} of the estimates have no interval. {Message(self.refusals[0]).marked}"
            )
        for message, names in self.warnings.items():
            everywhere = len(names) == self.accepted
            warn(
                message
                if everywhere
                else f"For {listed(dict.fromkeys(names), quote=False)}: {Message(message).marked}"
            )
        if self.resampling is None:
            return {name: self.options[name] for name in ("method", "level", "side")}
        return self.options | {"resampling": self.resampling}


def number(value: float) -> str:
    """Five significant digits, and whole numbers without an exponent as far as they read well."""
    if math.isnan(value):
        return "-"
    return f"{value:,.0f}" if 9_999.95 <= abs(value) < 1e9 else f"{value:#.5g}" if value else "0"


def units_table(data: Data) -> Table:
    """How many units failed of each cause, were masked and were censored."""
    tallies = [unit_tally(data, group) for group in range(len(data.groups))] + [unit_tally(data)]
    columns = [[*known.values(), masked, censored] for known, masked, censored in tallies]
    names = [*(f"failed of {cause}" for cause in data.causes), "masked", "censored", "all"]
    cells = [[f"{count:,}" for count in (*column, sum(column))] for column in columns]
    headings = [*(f"group {group}" for group in data.groups), "all groups" if data.groups else "units"]
    if len(headings) > len(names):
        rows = [[heading, *column] for heading, column in zip(headings, cells, strict=True)]
        return Table("Units", ["", *names], rows, range(1, len(names) + 1))
    rows = [list(row) for row in zip(names, *cells, strict=True)]
    return Table("Units", ["", *headings], rows, range(1, len(headings) + 1))


def headlines(findings: Findings) -> dict[str, str]:
    fit, interval = findings.fit, findings.interval
    method = f"{100 * interval['level']:.6g}% {_SIDES[interval['side']]}{interval['method']}"
    if "resampling" in interval:
        method += f", {interval['resamples']:,} resamples ({interval['resampling']}), seed {interval['seed']}"
    criteria = f"{fit.loglik:.4f} with {fit.n_params} free parameters (AIC {fit.aic:.2f}, BIC {fit.bic:.2f})"
    return {
        "Model": title_of(fit.model),
        "Status": str(fit.status),
        "Log-likelihood": "no maximum" if math.isnan(fit.loglik) else criteria,
        "Intervals": method,
    }


def tables(findings: Findings) -> list[Table]:
    fit = findings.fit
    errors: Mapping[Any, Any] = fit.se if fit.groups else {None: fit.se}

    def standard_error(finding: Finding) -> str:
        error = errors[finding.group][finding.cause][finding.quantity]
        return "fixed" if error == 0 and math.isnan(finding.lower) else number(error)

    cause: _Columns = {"cause": lambda finding: finding.cause or ""}
    parameter: _Columns = {"parameter": lambda finding: finding.quantity}
    life: _Columns = {
        "life": lambda finding: "system" if finding.cause is None else f"{finding.cause} alone",
        "quantity": lambda finding: _WORDS.get(finding.quantity) or f"survival at {finding.time:.10g}",
    }
    every = [
        _table("Parameters", findings.parameters, cause | parameter, {"se": standard_error}, []),
        _table("Relative risks", findings.risks, cause, {}, [_RISK_NOTE]),
        _table("Lives", findings.lives, life, {}, [_B10_NOTE, *[_ALONE_NOTE] * (len(fit.causes) > 1)]),
    ]
    return [table for table in every if table.rows]


def _table(title: str, found: list[Finding], words: _Columns, errors: _Columns, notes: list[str]) -> Table:
    if any(finding.group is not None for finding in found):
        words = {"group": lambda finding: finding.group or "", **words}
    columns: _Columns = {
        **words,
        "estimate": lambda finding: number(finding.estimate),
        **errors,
        "lower": lambda finding: number(finding.lower),
        "upper": lambda finding: number(finding.upper),
    }
    numbers = range(len(words), len(columns))
    marks = {
        note: k for k, note in enumerate(dict.fromkeys(n for finding in found for n in finding.notes), 1)
    }
    if marks:
        columns["notes"] = lambda finding: ", ".join(
            str(mark) for mark in sorted(map(marks.__getitem__, finding.notes))
        )
    rows = [[cell(finding) for cell in columns.values()] for finding in found]
    return Table(
        title, list(columns), rows, numbers, [*notes, *(f"{k}: {note}" for note, k in marks.items())]
    )
