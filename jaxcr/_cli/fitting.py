"""`jaxcr fit`."""

from dataclasses import replace
from pathlib import Path

from .._engine.devices import describe_devices
from .._errors import InputError
from .._estimators.status import PROPER
from .._intervals.methods import check_options
from .._io.read import time_unit_of
from .._model.laws.dependent_causes import CommonShock
from .._model.model import title_of
from .._report.cautions import cautions, status_notes
from .._report.conditions import with_condition
from .._report.findings import Findings, find
from .._report.further_tables import masking_table, sensitivity_table, tested_tables
from .._report.questions import Questions
from .._report.summary import summary_tables, verdicts
from .._report.tables import forecast_tables, headlines, scenario_tables, tables
from .._results.fits import solution_of
from .._results.fitting import fit
from . import display, files, models
from .options import Reading
from .posterior import credible_options, run_posterior
from .session import IMPROPER, Session
from .source import Source


def run_fit(
    session: Session,
    name: str,
    reading: Reading,
    *,
    families: list[str],
    constraints: models.Constraints,
    extensions: models.Extensions,
    priors: list[str],
    questions: Questions,
    report: str | None,
    as_json: bool,
) -> None:
    interval = questions.interval
    if priors:
        questions = replace(questions, interval=credible_options(questions, report))
    else:
        questions = replace(questions, interval={**interval, "method": interval["method"] or "wald"})
        check_options(**questions.interval)
    report_path = None if report is None else _report_path(report, name)
    source = Source(session, name, reading, extensions.covariates)
    model = models.build(families, constraints, source.data.causes, extensions)
    questions = with_condition(questions, source.data, model)
    if questions.sensitivity and isinstance(extensions.dependence, CommonShock):
        raise InputError(
            "--sensitivity joins the modes by a copula, which a common shock rules out. Drop one."
        )
    if questions.sensitivity and len(source.data.causes) < 2:
        raise InputError(
            "--sensitivity is about the dependence between modes, and there is only one. Drop it."
        )
    if constraints.pooled and len(source.data.groups) < 2:
        raise InputError(
            "--pooled ties groups, and there are none. Give --group, or tie causes with --shared."
        )
    if priors:
        run_posterior(session, source, model, priors, questions, seed=interval["seed"], as_json=as_json)
        return
    # With a report to write, a reader that closes the pipe early must not end the work.
    early = not as_json and report_path is None
    if early:
        session.print(source.as_text())

    session.announce(f"Fitting {title_of(model)} on {describe_devices()}")
    result = fit(source.data, model)
    findings = find(result, questions, session.announce)
    worded = [session.worded(caution) for caution in cautions(findings)]
    if report_path is not None:
        from .._report.report import Report, page

        session.announce("Drawing the report")
        # The cautions say in plain words what the fit's statuses do.
        told = [session.worded(note) for note in status_notes(result)]

        def for_readers() -> list[str]:
            return [*worded, *(warning for warning in session.warnings if warning not in told)]

        files.write(report_path, page(Report(findings, Path(name).name, source.notes, for_readers)))
        if not session.quiet:
            session.tell(f"Wrote {str(report_path)!r}.")

    if as_json:
        session.print(
            display.as_json(
                _content(findings)
                | {"data": source.as_json(), "devices": describe_devices(), "warnings": session.warnings}
                | {"cautions": worded, "time_unit": time_unit_of(source.data)}
            )
        )
    else:
        asked = [*scenario_tables(findings), *forecast_tables(findings), *tested_tables(findings)]
        asked += [
            *(sensitivity_table(findings, own) for own in findings.sensitivities),
            *(masking_table(findings, own) for own in findings.masking_sensitivities),
            *summary_tables(findings),
        ]
        sections = [
            display.pairs(headlines(findings)),
            *map(display.section, [*tables(findings), *asked]),
            display.listing("Summary", [verdict.sentence for verdict in verdicts(findings)]),
            *[display.listing("Cautions", worded)] * bool(worded),
        ]
        session.print(("" if early else source.as_text() + "\n") + "\n\n".join(sections))
    if result.status not in PROPER:
        session.exit_code = IMPROPER


def _report_path(report: str, source: str) -> Path:
    path = files.writable(report, "--report", source=source)
    # A slip of the hand could otherwise put a page in place of another data file.
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"--report writes a web page, so its name must end in .html, unlike {report!r}.")
    return path


def _content(findings: Findings) -> dict[str, object]:
    result = findings.fit
    layout = solution_of(result).layout
    return {
        "model": title_of(result.model),
        "families": dict(
            zip(result.causes, (family.name for family in layout.structure.families), strict=True)
        ),
        "status": str(result.status),
        "converged": result.converged,
        "loglik": result.loglik,
        "n_params": result.n_params,
        "aic": result.aic,
        "bic": result.bic,
        "params": result.params,
        "se": result.se,
        "cov": {"names": layout.names, "matrix": solution_of(result).covariance()[0]},
        "interval": findings.interval,
        "estimates": [
            finding._asdict() for finding in (*findings.parameters, *findings.risks, *findings.lives)
        ],
        "dependence": result.dependence,
        "masking": result.masking,
        "given": findings.given,
        "conditions": [
            {"group": group, "given": dict(level)} | {own.quantity: own._asdict() for own in found}
            for (group, level), found in findings.tested.items()
        ],
        "sensitivity": [
            {"group": own.group, "without": own.without, "copula": own.table.attrs["copula"]} | row
            for own in findings.sensitivities
            for row in own.table.to_dict("records")
        ],
        "masking_sensitivity": [
            {"group": own.group, "cause": own.cause} | row
            for own in findings.masking_sensitivities
            for row in own.table.to_dict("records")
        ],
        "modes": [
            {"group": mode.group, "cause": mode.cause, "failures": mode.failures, "pattern": mode.pattern}
            | {"b10_without": mode.b10_without and mode.b10_without._asdict()}
            for modes in findings.modes.values()
            for mode in modes
        ],
        "scenarios": [
            scenario._asdict() | {"estimates": [finding._asdict() for finding in found]}
            for scenario, found in findings.scenarios.items()
        ],
        "forecast": [
            {"group": group, "running": forecast.running} | count._asdict()
            for group, forecast in findings.forecasts.items()
            for count in forecast.counts
        ],
    }
