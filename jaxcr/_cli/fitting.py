"""`jaxcr fit`."""

import math
from pathlib import Path
from typing import Any

from .._engine.devices import describe_devices
from .._errors import InputError
from .._estimators.status import PROPER
from .._intervals.methods import check_options
from .._model.model import title_of
from .._report.findings import Findings, find, headlines, tables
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
    priors: list[str],
    interval: dict[str, Any],
    times: list[float],
    report: str | None,
    as_json: bool,
) -> None:
    if priors:
        credible = credible_options(interval, report)
    else:
        interval = interval | {"method": interval["method"] or "wald"}
        check_options(**interval)
    if not all(0 <= time < math.inf for time in times):
        raise InputError("--at takes a finite time of 0 or more.")
    report_path = None if report is None else _report_path(report, name)
    source = Source(session, name, reading)
    model = models.build(families, constraints, source.data.causes)
    if constraints.pooled and len(source.data.groups) < 2:
        raise InputError(
            "--pooled ties groups, and there are none. Give --group, or tie causes with --shared."
        )
    if priors:
        seed = interval["seed"]
        run_posterior(
            session, source, model, priors, interval=credible, seed=seed, times=times, as_json=as_json
        )
        return
    # With a report to write, a reader that closes the pipe early must not end the work.
    early = not as_json and report_path is None
    if early:
        session.print(source.as_text())

    session.announce(f"Fitting {title_of(model)} on {describe_devices()}")
    result = fit(source.data, model)
    findings = find(result, interval, times, session.announce)
    if report_path is not None:
        from .._report.report import draw, page

        session.announce("Drawing the report")
        plots = draw(result, interval["level"])
        files.write(
            report_path,
            page(findings, plots, name=Path(name).name, notes=source.notes, warned=session.warnings),
        )
        if not session.quiet:
            session.tell(f"Wrote {str(report_path)!r}.")

    if as_json:
        session.print(
            display.as_json(
                _content(findings)
                | {"data": source.as_json(), "devices": describe_devices(), "warnings": session.warnings}
            )
        )
    else:
        sections = [display.pairs(headlines(findings)), *map(display.section, tables(findings))]
        session.print(("" if early else source.as_text() + "\n") + "\n\n".join(sections))
    if result.status not in PROPER:
        session.exit_code = IMPROPER


def _report_path(report: str, source: str) -> Path:
    path = files.writable(report, "--report", source=source)
    # A slip of the hand could otherwise put a page in place of another data file.
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"--report writes a web page, so its name must end in .html, unlike {report!r}.")
    return path


def _content(findings: Findings) -> dict[str, Any]:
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
    }
