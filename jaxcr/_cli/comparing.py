"""`jaxcr compare`."""

import math
from typing import Any

from .._choices import RIVAL_FAMILIES
from .._diagnostics.comparison import compare
from .._engine.devices import describe_devices
from .._errors import InputError
from .._model.model import Model, constraints_of, families_of, title_of
from .._report.tables import ReportTable
from . import display
from .hints import typed
from .models import Constraints, Extensions, build, entries
from .options import Reading
from .session import IMPROPER, Session
from .source import Source

_FORMATS = {"n_params": "d", "loglik": ".4f", "aic": ".2f", "bic": ".2f", "delta": ".2f"}


def run_compare(
    session: Session,
    name: str,
    reading: Reading,
    *,
    models: list[str],
    constraints: Constraints,
    extensions: Extensions,
    by_cause: bool,
    criterion: str,
    as_json: bool,
) -> None:
    if any(constraints) and not models:
        raise InputError("A constraint suits only some families. Name those to rank with --model.")
    if by_cause and any(extensions):
        raise InputError(
            "--by-cause ranks plain, independent families. Drop it, or --life, --hazard, --dependence and --masking."
        )
    source = Source(session, name, reading, extensions.covariates)
    models = models or list(RIVAL_FAMILIES) * any(extensions)
    # Bare families between commas are rivals. With CAUSE=FAMILY among them they are one model.
    rivals = [entry for text in models for entry in ([text] if "=" in text else entries(text))]
    candidates = [build([text], constraints, source.data.causes, extensions) for text in rivals]
    if not as_json:
        session.print(source.as_text())

    session.announce(
        f"Fitting the models on {describe_devices()}, each of which is compiled on its first use"
    )
    ranking = compare(source.data, candidates or None, by_cause=by_cause, criterion=criterion)
    rows = ranking.astype(object).where(ranking.notna(), None).reset_index().to_dict("records")
    best = next((row["model"] for row in rows if row["rank"] == 1), None)
    for row in rows:
        row["note"] = session.worded(row["note"])
        del row["model"]

    if as_json:
        content = {"criterion": criterion, "best": best and title_of(best), "models": rows}
        session.print(display.as_json(content | {"data": source.as_json(), "warnings": session.warnings}))
    else:
        sections = [display.section(table) for table in _tables(rows, criterion)]
        notes = [f"{_name(row)}: {row['note']}" for row in rows if row["note"]]
        sections += [display.listing("Notes", dict.fromkeys(notes))] * bool(notes)
        sections += [display.pairs({"Best": _flags(best)})] if best else []
        session.print("\n\n".join(sections))
    if best is None:
        session.exit_code = IMPROPER


def _name(row: dict[str, Any]) -> str:
    return row["name"] if "name" in row else row["family"]


def _tables(rows: list[dict[str, Any]], criterion: str) -> list[ReportTable]:
    def cells(row: dict[str, Any]) -> list[str]:
        numbers = [
            "-" if row[key] is None or math.isnan(row[key]) else format(row[key], form)
            for key, form in _FORMATS.items()
        ]
        return [str(row["rank"] or "-"), _name(row), *numbers, row["status"]]

    by_cause: dict[str | None, list[list[str]]] = {}
    for row in rows:
        by_cause.setdefault(row.get("cause"), []).append(cells(row))
    header = ["rank", "model", "parameters", "log-likelihood", "AIC", "BIC", "delta", "status"]
    return [
        ReportTable(
            f"{'Models' if cause is None else f'Families for {cause}'}, by {criterion.upper()}",
            header,
            cause_rows,
            range(2, 7),
        )
        for cause, cause_rows in by_cause.items()
    ]


def _flags(model: Model) -> str:
    """The model's families as `jaxcr fit` takes them."""
    texts = [
        f"{cause}={family.name}" if cause else family.name for cause, family in families_of(model).items()
    ]
    return " ".join(f"--model {typed(text)}" for text in texts) + (
        ", with the other options given" if constraints_of(model) else ""
    )
