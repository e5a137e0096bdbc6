"""A fit's parameters in a table, as text and as HTML."""

import html
from collections.abc import Iterator

import numpy as np

from .._errors import listed
from .._intervals.context import InferenceContext
from .._intervals.methods import check_options, explained_limits
from .._model.layout import Layout
from .._model.regressions.regression import HAZARD, LIFE
from .._targets.evaluation import evaluate
from .._targets.targets import resolve, slot_targets
from .._text import printable

# The cells of one row, by their columns' names.
TableRow = dict[str, str | float]
# The time ratio of a coefficient in `life`, or the hazard ratio of one in `hazard`, for a rise of 1 in its term.
_RATIOS = {"ratio": "estimate", "ratio_lower": "lower", "ratio_upper": "upper"}


def places(layout: Layout, only_group: str | None) -> Iterator[tuple[dict[str, str], int]]:
    """What names each row of a table of parameters, and its slot."""
    for index, cause, name, slot in layout.parameters():
        group = layout.groups[index] if layout.groups else None
        if only_group in (None, group):
            yield ({"group": group} if group else {}) | {"cause": cause, "parameter": name}, slot
    for name, slot in layout.joint_parameters():
        yield ({"group": ""} if layout.groups else {}) | {"cause": "", "parameter": name}, slot


def parameter_rows(
    context: InferenceContext, level: float, only_group: str | None
) -> tuple[list[TableRow], list[str]]:
    """The rows of the table, and a note if some Wald limits gave way to the profile's."""
    solution, options = context.solution, check_options(level=level)
    layout, n_free = solution.layout, solution.layout.structure.n_free
    values, errors, targets = solution.reported[0][0], solution.standard_errors()[0], slot_targets(layout)
    rows: list[TableRow] = []
    profiled = []
    for place, slot in places(layout, only_group):
        if slot >= n_free:
            numbers = [layout.fixed_values[slot - n_free], 0.0, np.nan, np.nan]
        else:
            estimates = evaluate(solution, resolve(targets[slot], layout))
            # An absent cause's bounds take a long search, so they wait until an interval is asked for.
            if solution.lost[0, slot] or not solution.estimator.has_errors:
                numbers = [values[slot], errors[slot], np.nan, np.nan]
            else:
                limits, reason = explained_limits(context, estimates, options, unestimated=False)
                numbers = [values[slot], errors[slot], limits.lower.item(), limits.upper.item()]
                if reason.any():
                    profiled.append(layout.names[slot])
        rows.append(
            {**place, **dict(zip(("estimate", "se", "lower", "upper"), map(float, numbers), strict=True))}
        )
    if layout.structure.terms:
        for row in rows:
            has_ratio = str(row["parameter"]).startswith((f"{LIFE}:", f"{HAZARD}:"))
            with np.errstate(over="ignore"):
                row |= {
                    ratio: float(np.exp(float(row[key]))) if has_ratio else np.nan
                    for ratio, key in _RATIOS.items()
                }
    note = f"Wald limits cannot hold for {listed(dict.fromkeys(profiled))}, so those are the profile likelihood's."
    return rows, [note] if profiled else []


def _cells(rows: list[TableRow]) -> list[list[str]]:
    def text(key: str, value: str | float) -> str:
        if isinstance(value, str):
            return printable(value)
        return "" if key in _RATIOS and np.isnan(value) else f"{value:.5g}"

    header = [f"95% {key[-5:]}" if key.endswith(("lower", "upper")) else key for key in rows[0]]
    return [header, *([text(*entry) for entry in row.items()] for row in rows)]


def as_text(headlines: list[str], rows: list[TableRow], footnotes: list[str]) -> str:
    cells = _cells(rows)
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    aligned = [str.ljust if isinstance(value, str) else str.rjust for value in rows[0].values()]
    table = [
        "  ".join(pad(text, width) for pad, text, width in zip(aligned, row, widths, strict=True))
        for row in cells
    ]
    return "\n\n".join("\n".join(lines) for lines in (headlines, table, footnotes) if lines)


def as_html(headlines: list[str], rows: list[TableRow], footnotes: list[str]) -> str:
    def tagged(tag: str, texts: list[str]) -> str:
        return "".join(f"<{tag}>{html.escape(text)}</{tag}>" for text in texts)

    header, *body = _cells(rows)
    table = f"<tr>{tagged('th', header)}</tr>" + "".join(f"<tr>{tagged('td', row)}</tr>" for row in body)
    # The classes stop a notebook from reading a label's dollar signs as mathematics.
    return (
        f'<div class="tex2jax_ignore mathjax_ignore">{tagged("div", headlines)}'
        f"<table>{table}</table>{tagged('p', footnotes)}</div>"
    )
