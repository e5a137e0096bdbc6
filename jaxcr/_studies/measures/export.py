"""A study's tables as text: CSV, and Markdown and LaTeX laid out as a paper would."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

from ..._errors import check_choice, check_whole
from ..._text import for_latex, for_markdown, for_spreadsheet, printable
from .cautions import CautionKind, Row, StudyCaution, by_row

if TYPE_CHECKING:
    import pandas as pd

_KEYS = ("scheme", "n", "target", "estimator", "method", "test")
_MEASURES = {"table": ("mean", "bias", "mse"), "coverage": ("coverage", "length"), "tests": ("rejected",)}
_LEFT_OUT = ("no_estimate", "no_limit", "no_statistic")
_MARKS: dict[str, str] = {CautionKind.LEFT_OUT: "†", CautionKind.FEW_DOMINATE: "‡"}
_FOOTNOTES = {"†": "Over 1% of the replicates are left out.", "‡": "A handful of replicates make most of it."}
_LATEX_IN_NUMBERS = {
    "-": "$-$",
    "inf": r"$\infty$",
    "†": r"\textsuperscript{\dag}",
    "‡": r"\textsuperscript{\ddag}",
}


class PaperTable(NamedTuple):
    """Sizes down and settings across. A label that repeats the one above it is blank."""

    header: list[str]
    rows: list[list[str]]
    n_labels: int
    breaks: list[int]  # the rows at which a new size starts
    marks: list[str]  # those that some figure carries


def as_csv(frame: pd.DataFrame) -> str:
    safe = frame.map(lambda value: for_spreadsheet(printable(value)) if isinstance(value, str) else value)
    return safe.to_csv(index=False, lineterminator="\n")


def sheet_of(
    frame: pd.DataFrame,
    kind: str,
    measures: Sequence[str] | None,
    digits: int,
    cautions: Sequence[StudyCaution],
) -> PaperTable:
    """Each measure has its Monte Carlo standard error in brackets, and the marks of its cautions."""
    digits = check_whole(digits, "digits", most=15)
    numeric = [name for name in frame if name not in (*_KEYS, "setting")]
    measures = _main_measures(frame, kind) if measures is None else measures
    chosen = [
        check_choice(measure, numeric, "measure")
        for measure in ([measures] if isinstance(measures, str) else measures)
    ]
    keys = [key for key in _KEYS if key in frame and (key != "scheme" or frame[key].nunique() > 1)]
    settings = list(dict.fromkeys(frame["setting"]))
    lines: dict[tuple[object, ...], dict[object, str]] = {}
    records, used_marks = _in_printed_order(frame), set()
    for record, own in zip(records, by_row(cautions, kind, records), strict=True):
        for measure in chosen:
            text = _shown(record[measure], float(record.get(f"{measure}_mcse", math.nan)), digits)
            marks = sorted({_MARKS[caution.kind] for caution in own if caution.marks(measure)})
            used_marks.update(marks)
            line = lines.setdefault((*(record[key] for key in keys), measure), {})
            line[record["setting"]] = text + "".join(marks)
    rows: list[list[str]] = []
    breaks: list[int] = []
    above: tuple[object, ...] = ()
    for labels, cells in lines.items():
        same = next((i for i, pair in enumerate(zip(labels, above, strict=False)) if pair[0] != pair[1]), 0)
        if rows and same <= keys.index("n"):
            breaks.append(len(rows))
        shown = ["" if place < same else str(label) for place, label in enumerate(labels)]
        rows.append(shown + [cells[setting] for setting in settings])
        above = labels
    titles = [setting if isinstance(setting, str) else f"setting {setting}" for setting in settings]
    return PaperTable([*keys, "measure", *titles], rows, len(keys) + 1, breaks, sorted(used_marks))


def _main_measures(frame: pd.DataFrame, kind: str) -> list[str]:
    measures = list(_MEASURES[kind])
    if "mse_difference" in frame:
        measures.append("mse_difference")
    lost = frame["replicates"] - frame["usable"] if kind == "table" else frame.filter(_LEFT_OUT)
    if lost.to_numpy().any():
        measures.append("usable")
    return measures


def _in_printed_order(frame: pd.DataFrame) -> list[Row]:
    """Scheme by scheme, with the estimators of one target together."""
    records = frame.to_dict("records")
    if "estimator" in frame and "target" in frame:
        places = frame.groupby(["n", "target"], sort=False).ngroup()
        records = [records[index] for index in places.to_numpy().argsort(kind="stable")]
    order = {scheme: index for index, scheme in enumerate(dict.fromkeys(frame["scheme"]))}
    return sorted(records, key=lambda row: order[row["scheme"]])


def as_markdown(table: PaperTable) -> str:
    rule = [":--" if column < table.n_labels else "--:" for column in range(len(table.header))]
    header, *rows = ([for_markdown(cell) for cell in row] for row in (table.header, *table.rows))
    body = "".join(f"| {' | '.join(row)} |\n" for row in (header, rule, *rows))
    return body + "".join(f"\n{mark} {_FOOTNOTES[mark]}\n" for mark in table.marks)


def as_latex(table: PaperTable) -> str:
    columns = "l" * table.n_labels + "r" * (len(table.header) - table.n_labels)
    lines = [rf"\begin{{tabular}}{{{columns}}}", r"\toprule"]
    lines += [" & ".join(map(for_latex, table.header)) + r" \\", r"\midrule"]
    for index, row in enumerate(table.rows):
        if index in table.breaks:
            lines.append(r"\addlinespace")
        cells = [*map(for_latex, row[: table.n_labels]), *map(_number_for_latex, row[table.n_labels :])]
        lines.append(" & ".join(cells) + r" \\")
    lines.append(r"\bottomrule")
    for mark in table.marks:
        note = rf"\footnotesize {_number_for_latex(mark)} {for_latex(_FOOTNOTES[mark])}"
        lines.append(rf"\multicolumn{{{len(columns)}}}{{l}}{{{note}}} \\")
    return "\n".join([*lines, r"\end{tabular}", ""])


def _number_for_latex(text: str) -> str:
    for plain, typeset in _LATEX_IN_NUMBERS.items():
        text = text.replace(plain, typeset)
    return text


def _shown(value: str | float, error: float, digits: int) -> str:
    if isinstance(value, int | str):
        return str(value)
    if math.isnan(value):
        return "n/a"
    text = f"{value:#.{digits}g}".rstrip(".")
    return f"{text} ({error:.2g})" if math.isfinite(error) else text
