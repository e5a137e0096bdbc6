"""Findings as tables of text, for the terminal and the report."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._data.data import Data, unit_tally
from .._data.distinct_conditions import condition_in_words
from .._data.labels import ONLY_CAUSE
from .._model.model import title_of
from .._model.regressions.regression import HAZARD, LIFE
from .._results.fits import Fit, solution_of
from .._results.forecast import Count, Forecast
from .estimates import Finding, in_words
from .findings import Findings

_SIDES = {"both": "", "lower": "lower ", "upper": "upper "}
_RISK_NOTE = "A relative risk is the chance that the cause is the one to end a unit."
_B10_NOTE = "B10 is the time by which 10% have failed."
_ALONE_NOTE = "A cause alone has the others removed, which assumes that the causes are independent."
_DEPENDENT_NOTE = "What removing a mode does follows the dependence assumed, which no life test can confirm."
_BASELINE_NOTE = "A family's own parameters are those of a unit whose terms are all 0."
_RATIO_NOTE = "A ratio is the factor on the life, or on the hazard, when its term rises by 1."
_ENERGY_NOTE = "The coefficient of an arrhenius term in life is the activation energy in eV."
_WITHOUT_NOTE = "Removing a mode is taken to leave the others as they are, which no life test can confirm."
_AGE_NOTE = "Times are ages since new, and shares are of the units that reach this age."

_Columns = dict[str, Callable[[Finding], str]]
_QUANTITY: _Columns = {
    "quantity": lambda finding: (
        in_words(finding.quantity) + ("" if finding.time is None else f" at {finding.time:.10g}")
    )
}


class ReportTable(NamedTuple):
    """Cells as plain text, for each output to escape in its own way."""

    title: str
    header: list[str]
    rows: list[list[str]]
    numbers: range  # the columns that align right
    footnotes: Sequence[str] = ()


def number(value: float) -> str:
    """Five significant digits, and whole numbers without an exponent as far as they read well."""
    if math.isnan(value):
        return "-"
    return f"{value:,.0f}" if 9_999.95 <= abs(value) < 1e9 else f"{value:#.5g}" if value else "0"


def rounded(value: float) -> str:
    """Three significant digits, for a reader who wants the size of a thing."""
    if math.isnan(value):
        return "-"
    if math.isinf(value):
        return "infinity"
    short = float(f"{value:.3g}")
    return f"{short:,.0f}" if 100 <= abs(short) < 1e9 else f"{short:#.3g}" if short else "0"


def units_table(data: Data) -> ReportTable:
    """How many units failed of each cause, were masked and were censored."""
    tallies = [unit_tally(data, group) for group in range(len(data.groups))] + [unit_tally(data)]
    columns = [[*known.values(), masked, censored] for known, masked, censored in tallies]
    failed = (
        ["failed"] if tuple(data.causes) == (ONLY_CAUSE,) else [f"failed of {cause}" for cause in data.causes]
    )
    names = [*failed, "masked", "censored", "all"]
    cells = [[f"{count:,}" for count in (*column, sum(column))] for column in columns]
    headings = [*(f"group {group}" for group in data.groups), "all groups" if data.groups else "units"]
    if len(headings) > len(names):
        rows = [[heading, *column] for heading, column in zip(headings, cells, strict=True)]
        return ReportTable("Units", ["", *names], rows, range(1, len(names) + 1))
    rows = [list(row) for row in zip(names, *cells, strict=True)]
    return ReportTable("Units", ["", *headings], rows, range(1, len(headings) + 1))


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
    } | condition_headline(findings.given, findings.is_typical)


def condition_headline(given: Mapping[str, str | float] | None, is_typical: bool) -> dict[str, str]:
    return (
        {"Lives are at": condition_in_words(given.items()) + " (typical of the data)" * is_typical}
        if given
        else {}
    )


def without_note(findings: Findings) -> str:
    return _DEPENDENT_NOTE if findings.is_dependent else _WITHOUT_NOTE


def at_condition(findings: Findings) -> str:
    return f" at {condition_in_words(findings.given.items())}" if findings.given else ""


def tables(findings: Findings) -> list[ReportTable]:
    fit = findings.fit
    errors: Mapping[Any, Any] = fit.se if fit.groups else {None: fit.se}

    def standard_error(finding: Finding) -> str:
        error = (
            block_error(fit, finding.quantity)
            if finding.cause is None
            else errors[finding.group][finding.cause][finding.quantity]
        )
        return "fixed" if error == 0 and math.isnan(finding.lower) else number(error)

    cause: _Columns = {"cause": lambda finding: finding.cause or ""}
    parameter: _Columns = {"parameter": lambda finding: finding.quantity}
    life: _Columns = {
        "life": lambda finding: "system" if finding.cause is None else f"{finding.cause} alone",
        **_QUANTITY,
    }
    at, alone = at_condition(findings), _DEPENDENT_NOTE if findings.is_dependent else _ALONE_NOTE
    has_energy = any(
        finding.quantity.startswith((f"{LIFE}:arrhenius(", f"{LIFE}:arrhenius_kelvin("))
        for finding in findings.parameters
    )
    notes = [_BASELINE_NOTE] * bool(at) + [_ENERGY_NOTE] * has_energy
    term: _Columns = {
        "ratio": lambda finding: "of lives" if finding.quantity.startswith(LIFE) else "of hazards",
        "term": lambda finding: finding.quantity.partition(":")[2],
    }
    every = [
        _table("Parameters", findings.parameters, cause | parameter, {"se": standard_error}, notes),
        _table("Ratios", _ratios(findings), cause | term, {}, [_RATIO_NOTE]),
        _table(f"Relative risks{at}", findings.risks, cause, {}, [_RISK_NOTE]),
        _table(f"Lives{at}", findings.lives, life, {}, [_B10_NOTE, *[alone] * (len(fit.causes) > 1)]),
    ]
    return [table for table in every if table.rows]


def block_error(fit: Fit, name: str) -> float:
    """The standard error of a parameter that belongs to no cause, such as tau."""
    solution = solution_of(fit)
    slot = dict(solution.layout.joint_parameters())[name]
    return float(solution.standard_errors()[0][slot]) if slot < fit.n_params else 0.0


def _ratios(findings: Findings) -> list[Finding]:
    with np.errstate(over="ignore"):
        return [
            Finding(*own[:3], *np.exp([own.estimate, own.lower, own.upper]).tolist())
            for own in findings.parameters
            if own.quantity.startswith((f"{LIFE}:", f"{HAZARD}:"))
        ]


def scenario_tables(findings: Findings) -> list[ReportTable]:
    return [
        _table(
            scenario.title + at_condition(findings),
            found,
            _QUANTITY,
            {},
            [without_note(findings)] * bool(scenario.without) + [_AGE_NOTE] * (scenario.age is not None),
        )
        for scenario, found in findings.scenarios.items()
    ]


def forecast_tables(findings: Findings) -> list[ReportTable]:
    """The whole fleet by mode, and then each group's failures of any mode."""
    if not findings.forecasts:
        return []
    whole, rows, by_group = findings.forecasts[None], [], []
    several = len(findings.fit.causes) > 1
    for horizon in dict.fromkeys(count.horizon for count in whole.counts):
        counts = [count for count in whole.counts if count.horizon == horizon]
        for count in sorted(counts, key=lambda count: (count.cause is not None, -count.expected)):
            if count.cause is None or (several and count.cause not in whole.unseen):
                rows.append([f"{horizon:,.10g}", count.cause or "any mode", *_predicted(count)])
        by_group += [
            [f"{horizon:,.10g}", group, f"{own.running:,}", *_predicted(count)]
            for group, own in findings.forecasts.items()
            for count in own.counts
            if group is not None and count.cause is None and count.horizon == horizon
        ]
    numbers = ["expected", "lower", "upper"]
    note = (
        f"The failures among {running_units(whole)}, if each runs for the horizon longer and none is "
        f"replaced, with {100 * whole.level:.6g}% prediction limits."
    )
    every = [
        ReportTable("Forecast", ["horizon", "mode", *numbers], rows, range(2, 5), [note]),
        ReportTable("Forecast by group", ["horizon", "group", "running", *numbers], by_group, range(2, 6)),
    ]
    return [table for table in every if table.rows]


def running_units(forecast: Forecast) -> str:
    return f"the {forecast.running:,} running unit{'s' if forecast.running > 1 else ''}"


def _predicted(count: Count) -> list[str]:
    limits = ("-" if math.isnan(limit) else f"{limit:,.0f}" for limit in (count.lower, count.upper))
    return [rounded(count.expected), *limits]


def _table(
    title: str, found: list[Finding], words: _Columns, errors: _Columns, notes: list[str]
) -> ReportTable:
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
    return ReportTable(
        title, list(columns), rows, numbers, [*notes, *(f"{k}: {note}" for note, k in marks.items())]
    )
