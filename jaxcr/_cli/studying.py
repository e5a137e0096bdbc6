"""`jaxcr study`."""

import os
from collections.abc import Sequence
from pathlib import Path

from .._engine.devices import describe_devices
from .._errors import InputError
from .._io import study_file
from .._report.tables import ReportTable, number
from .._studies.result import Study, footnotes, headline, main_columns
from .._studies.study import study
from . import display, files
from .session import Session

_WRITERS = {".csv": "to_csv", ".md": "to_markdown", ".tex": "to_latex"}


def run_study(
    session: Session,
    name: str,
    *,
    outputs: list[str],
    replicates: int | None,
    checkpoint: str | None,
    as_json: bool,
) -> None:
    arguments = study_file.load(name)
    if replicates is not None:
        arguments["replicates"] = replicates
    if checkpoint is not None:
        arguments["checkpoint"] = os.path.expanduser(checkpoint)
    tables = ["table"]
    if arguments.get("intervals"):
        tables.append("coverage")
    if arguments.get("tests"):
        tables.append("tests")
    paths = _paths(outputs, tables, name)

    if not session.quiet:
        session.tell(
            f"Running {arguments['replicates']:,} replicates in each cell, on {describe_devices()} ..."
        )
    result = study(**arguments, progress=False if session.quiet else None)

    # The files come first, so that a closed pipe loses nothing. A full disk still leaves the printed tables.
    try:
        for path, table in paths.items():
            files.write(path, getattr(result, _WRITERS[path.suffix.lower()])(table=table))
            if not session.quiet:
                session.tell(f"Wrote {str(path)!r}.")
    finally:
        session.print(_as_json(result, session.warnings) if as_json else _as_text(result))


def _paths(outputs: list[str], tables: Sequence[str], source: str) -> dict[Path, str]:
    """Each file to write, and its table: out.csv, then out-coverage.csv and out-tests.csv."""
    paths = {}
    for output in outputs:
        first = files.writable(output, "--out", source=source)
        if first.suffix.lower() not in _WRITERS:
            raise InputError(f"--out {output!r} must end in .csv, .md or .tex, which chooses the format.")
        paths[first] = tables[0]
        for table in tables[1:]:
            paths[files.writable(str(first.with_stem(f"{first.stem}-{table}")), "--out", source=source)] = (
                table
            )
    return paths


def _as_text(result: Study) -> str:
    """The columns that `print` shows, with every row."""
    sections = [headline(result)]
    for frame in main_columns(result):
        title = "Coverage" if "method" in frame else "Tests" if "test" in frame else "Estimates"
        rows = [
            [number(v) if isinstance(v, float) else str(v) for v in row]
            for row in frame.itertuples(index=False)
        ]
        numbers = range(
            max(j for j, name in enumerate(frame) if name in ("target", "method", "test")) + 1,
            frame.drop(columns="caution", errors="ignore").shape[1],
        )
        sections.append(display.section(ReportTable(title, list(frame), rows, numbers)))
    return "\n\n".join(filter(None, [*sections, "\n".join(footnotes(result))]))


def _as_json(result: Study, warned: list[str]) -> str:
    tables = {name: getattr(result, name).to_dict("records") for name in ("table", "coverage", "tests")}
    return display.as_json(
        tables | {"devices": result.devices, "notes": list(result.notes), "warnings": warned}
    )
