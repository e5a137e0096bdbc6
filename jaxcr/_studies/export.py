"""A study's tables as text: CSV, and Markdown and LaTeX laid out as a paper would."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from .._errors import check_choice, check_whole
from .._text import for_latex, for_markdown, for_spreadsheet, printable

if TYPE_CHECKING:
    import pandas as pd

_KEYS = ("scheme", "n", "target", "estimator", "method", "test")
_MEASURES = {"table": ("mean", "bias", "mse"), "coverage": ("coverage", "length"), "tests": ("rejected",)}
_LEFT_OUT = ("no_estimate", "no_limit", "no_statistic")


class Sheet(NamedTuple):
    """Sizes down and settings across. A label that repeats the one above it is blank."""

    header: list[str]
    rows: list[list[str]]
    n_labels: int
    breaks: list[int]  # the rows at which a new size starts


def as_csv(frame: pd.DataFrame) -> str:
    safe = frame.map(lambda value: for_spreadsheet(printable(value)) if isinstance(value, str) else value)
    return safe.to_csv(index=False, lineterminator="\n")


def sheet_of(frame: pd.DataFrame, kind: str, measures: Sequence[str] | None, digits: int) -> Sheet:
    """Each measure has its Monte Carlo standard error in brackets."""
    digits = check_whole(digits, "digits", most=15)
    numeric = [name for name in frame if name not in (*_KEYS, "setting")]
    if measures is None:
        lost = (
            frame["replicates"] - frame["usable"] if kind == "table" else frame.filter(_LEFT_OUT)
        ).to_numpy()
        measures = (
            _MEASURES[kind]
            + ("mse_difference",) * ("mse_difference" in frame)
            + ("usable",) * bool(lost.any())
        )
    chosen = [
        check_choice(measure, numeric, "measure")
        for measure in ([measures] if isinstance(measures, str) else measures)
    ]
    keys = [key for key in _KEYS if key in frame and (key != "scheme" or frame[key].nunique() > 1)]
    settings = list(dict.fromkeys(frame["setting"]))
    lines: dict[tuple[Any, ...], dict[Any, str]] = {}
    order = {scheme: index for index, scheme in enumerate(dict.fromkeys(frame["scheme"]))}
    records = frame.to_dict("records")
    if "estimator" in frame and "target" in frame:  # the estimators of one target stand together
        places = frame.groupby(["n", "target"], sort=False).ngroup()
        records = [records[index] for index in places.to_numpy().argsort(kind="stable")]
    for record in sorted(records, key=lambda row: order[row["scheme"]]):
        for measure in chosen:
            text = _shown(record[measure], record.get(f"{measure}_mcse", math.nan), digits)
            lines.setdefault((*(record[key] for key in keys), measure), {})[record["setting"]] = text
    rows: list[list[str]] = []
    breaks: list[int] = []
    above: tuple[Any, ...] = ()
    for labels, cells in lines.items():
        same = next((i for i, pair in enumerate(zip(labels, above, strict=False)) if pair[0] != pair[1]), 0)
        if rows and same <= keys.index("n"):
            breaks.append(len(rows))
        rows.append([""] * same + list(map(str, labels[same:])) + [cells[setting] for setting in settings])
        above = labels
    titles = [setting if isinstance(setting, str) else f"setting {setting}" for setting in settings]
    return Sheet([*keys, "measure", *titles], rows, len(keys) + 1, breaks)


def as_markdown(sheet: Sheet) -> str:
    rule = [":--"] * sheet.n_labels + ["--:"] * (len(sheet.header) - sheet.n_labels)
    header, *rows = ([for_markdown(cell) for cell in row] for row in (sheet.header, *sheet.rows))
    return "".join(f"| {' | '.join(row)} |\n" for row in (header, rule, *rows))


def as_latex(sheet: Sheet) -> str:
    columns = "l" * sheet.n_labels + "r" * (len(sheet.header) - sheet.n_labels)
    lines = [rf"\begin{{tabular}}{{{columns}}}", r"\toprule"]
    lines += [" & ".join(map(for_latex, sheet.header)) + r" \\", r"\midrule"]
    for index, row in enumerate(sheet.rows):
        numbers = (cell.replace("-", "$-$").replace("inf", r"$\infty$") for cell in row[sheet.n_labels :])
        lines += [r"\addlinespace"] * (index in sheet.breaks)
        lines.append(" & ".join([*map(for_latex, row[: sheet.n_labels]), *numbers]) + r" \\")
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}", ""])


def _shown(value: Any, error: float, digits: int) -> str:
    if isinstance(value, int):
        return str(value)
    if math.isnan(value):
        return "n/a"
    text = f"{value:#.{digits}g}".rstrip(".")
    return f"{text} ({error:.2g})" if math.isfinite(error) else text
