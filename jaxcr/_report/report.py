"""A fit as one self-contained HTML page. To add a section, write a function and put it in `SECTIONS`."""

from collections.abc import Callable, Iterator, Sequence
from importlib import metadata, resources
from typing import NamedTuple

import jinja2

from .._data.data import flat_rows
from .._estimators.status import PROPER
from .._likelihood.features import NONPARAMETRIC
from .._text import printable
from . import figures
from .figures import Picture
from .findings import Findings
from .further_tables import masking_table, sensitivity_table, tested_tables
from .stress_figures import stress_plots
from .summary import Verdict, modes_table, seen_modes, summary_tables, verdicts
from .tables import ReportTable, forecast_tables, headlines, scenario_tables, tables, units_table

# Groups that get plots of their own, and as many as are shown unfolded.
_MOST_GROUPS, _OPEN_GROUPS = 12, 3
# A longer table is folded.
_OPEN_ROWS = 16

_ONLY_FITTED = (
    "The data do not show what share of all the units has failed, so no plot can check the fit against them."
)


class Report(NamedTuple):
    findings: Findings
    name: str  # of the data
    reading: Sequence[str]  # how they were read
    cautions: Callable[[], Sequence[str]]  # asked for last, since drawing may add to them


class ReportSection(NamedTuple):
    """Its parts appear in this order. Pictures and tables flow into two columns where there is room."""

    title: str
    verdicts: Sequence[Verdict] = ()
    facts: Sequence[tuple[str, str]] = ()
    points: Sequence[str] = ()
    blocks: Sequence[Picture | ReportTable] = ()
    has_cautions: bool = False
    folded: bool = False


def _summary(report: Report) -> Iterator[ReportSection]:
    findings = report.findings
    blocks: list[Picture | ReportTable] = [*figures.pareto(findings), *summary_tables(findings)]
    yield ReportSection("Summary", verdicts(findings), blocks=blocks, has_cautions=True)


def _answers(report: Report) -> Iterator[ReportSection]:
    findings = report.findings
    yield ReportSection(
        "Further answers",
        blocks=[*forecast_tables(findings), *scenario_tables(findings), *tested_tables(findings)],
    )
    blocks: list[Picture | ReportTable] = []
    for own in findings.sensitivities:
        blocks += [figures.sensitivity_plot(findings, own), sensitivity_table(findings, own)]
    yield ReportSection("If the modes are dependent", blocks=blocks)
    blocks = []
    for masking in findings.masking_sensitivities:
        blocks += [figures.masking_plot(findings, masking), masking_table(findings, masking)]
    yield ReportSection("If masking depends on the mode", blocks=blocks)


def _plots(report: Report) -> Iterator[ReportSection]:
    findings, groups = report.findings, list(report.findings.modes)
    if not NONPARAMETRIC.covers(None, flat_rows(findings.fit.data)[0]):
        hazards = [plot for group in groups[:_MOST_GROUPS] for plot in figures.hazard_plots(findings, group)]
        yield ReportSection("Plots", points=[_ONLY_FITTED], blocks=hazards)
        return
    failed = any(seen_modes(findings, group) for group in groups)
    # Units under different conditions have no one survival curve or incidence.
    alike, first = not findings.given, stress_plots if findings.given else figures.probability_plots
    survival = [figures.survival_plot(findings)] if failed and alike else []
    if len(groups) == 1:
        by_mode = figures.mode_plots(findings, groups[0]) if alike else []
        yield ReportSection("Plots", blocks=[*first(findings, groups[0]), *survival, *by_mode])
        return
    for group in groups[:_MOST_GROUPS]:
        modes = [modes_table(findings, group)] if len(seen_modes(findings, group)) > 1 else []
        blocks: list[Picture | ReportTable] = [*first(findings, group), *modes]
        yield ReportSection(f"Group {group}", blocks=blocks, folded=len(groups) > _OPEN_GROUPS)
    left_out = [f"Only the first {_MOST_GROUPS} groups have plots of their own."] * (
        len(groups) > _MOST_GROUPS
    )
    yield ReportSection("All the groups", points=left_out, blocks=survival)
    by_mode = [
        picture._replace(caption=f"Group {group}. {picture.caption}")
        for group in groups[: _MOST_GROUPS * alike]
        for picture in figures.mode_plots(findings, group)
    ]
    yield ReportSection("Each mode's share and rate of failure, by group", blocks=by_mode, folded=True)


def _estimates(report: Report) -> Iterator[ReportSection]:
    yield ReportSection(
        "Model and estimates", facts=list(headlines(report.findings).items()), blocks=tables(report.findings)
    )


def _reading(report: Report) -> Iterator[ReportSection]:
    yield ReportSection(
        "How the data were read", points=report.reading, blocks=[units_table(report.findings.fit.data)]
    )


SECTIONS = (_summary, _answers, _plots, _estimates, _reading)


def page(report: Report) -> str:
    sections = [section for make in SECTIONS for section in make(report) if any(section[1:-1])]
    environment = jinja2.Environment(
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: (
            printable(value) if isinstance(value, str) and not hasattr(value, "__html__") else value
        ),
    )
    environment.tests["picture"] = lambda block: isinstance(block, Picture)
    template = resources.files(__package__).joinpath("report.html").read_text(encoding="utf-8")
    return environment.from_string(template).render(
        name=report.name,
        version=metadata.version("jaxcr"),
        proper=report.findings.fit.status in PROPER,
        sections=sections,
        cautions=report.cautions(),
        open_rows=_OPEN_ROWS,
    )
