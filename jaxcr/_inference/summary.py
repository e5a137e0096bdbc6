"""A fit in words and in a table."""

from __future__ import annotations

import html
from collections.abc import Iterator
from statistics import NormalDist
from typing import TYPE_CHECKING, Any

import numpy as np

from .._errors import InputError, is_number, listed
from .._fitting.solution import Solution
from .._fitting.status import (
    BOUNDARY,
    CONVERGED,
    NO_MAXIMUM,
    NOT_CONVERGED,
    STATUS_NAMES,
    STATUSES,
    Obstacle,
    Status,
)
from .._model.probing import HOW_TO_TRUNCATE
from .._text import printable

if TYPE_CHECKING:
    from .fit import Fit

# exp() of more than this, of either sign, cannot be squared in float64 to give a variance.
_LARGEST_LOG = 350.0
_NOTABLE_MASS = 1e-3


def check_level(level: Any) -> float:
    if not (is_number(level) and 0 < level < 1):
        raise InputError(f"level must lie strictly between 0 and 1 (0.95 for 95%), not {level!r}.")
    return float(level)


def status_counts(codes: np.ndarray) -> str:
    counts = np.bincount(codes, minlength=len(Status))
    return ", ".join(f"{count:,} {name}" for name, count in zip(STATUS_NAMES, counts, strict=True) if count)


def notes(solution: Solution) -> Iterator[str]:
    """What a user must know before trusting a single fit."""
    layout, estimates = solution.layout, solution.estimates
    cell_status = estimates.cell_status[0]

    def named(cells: np.ndarray) -> str:
        names = (
            repr(layout.causes[cause]) + (f" in group {layout.groups[group]!r}" if layout.groups else "")
            for group, cause in np.argwhere(cells)
        )
        return listed(names, quote=False)

    for code in sorted(set(cell_status.ravel().tolist()) - {CONVERGED}, reverse=True):
        status = STATUSES[code]
        unbounded = (
            " The likelihood has no bound." if code == NO_MAXIMUM and np.isnan(estimates.loglik[0]) else ""
        )
        advice = status.advice + unbounded + _likely_cause(solution, code)
        yield f"Status {status} for {named(cell_status == code)}. {advice}"
    yield from negative_life_notes(solution)

    bits = solution.rows.counted_candidates()[0]
    if (bits & (bits - 1)).any():
        yield from _masking_notes(solution, bits, named)
    if estimates.surpassed[0]:
        yield (
            "The likelihood is higher still towards an edge of the parameter space, where there is no estimate. "
            "The best interior maximum is reported; compare it with a simpler model."
        )
    for slot, unit in enumerate((layout.structure.units or ())[: layout.structure.n_free]):
        if unit.factor and abs(estimates.x[0, slot]) > _LARGEST_LOG and not solution.lost[0, slot]:
            yield (
                f"{layout.names[slot]!r} is about 1e{estimates.x[0, slot] / np.log(10):.0f}, so it or its variance "
                "underflows or overflows. Targets are unaffected. Use the family 'weibull', which has a scale instead."
            )


def _likely_cause(solution: Solution, code: int) -> str:
    structure = solution.layout.structure
    if code == NOT_CONVERGED:
        return f" {Obstacle(solution.estimates.obstacle[0]).explanation}"
    if code == BOUNDARY:
        return f" That is {listed(np.array(solution.layout.names)[solution.estimates.held[0]].tolist())}."
    stuck = structure.slots_of(solution.estimates.cell_status[0] == code)
    if code == NO_MAXIMUM and any(stuck[own.position] for own in structure.thresholds):
        return (
            " A density that is infinite at its threshold, as a Weibull's is with a shape below 1, does that as "
            "the threshold nears a failure. Use the product of spacings, or fix the threshold."
        )
    return ""


def negative_life_notes(solution: Solution) -> Iterator[str]:
    mass = solution.mass_below_zero()
    for cause in np.flatnonzero((mass > _NOTABLE_MASS).any(axis=(0, 1))):
        some = (mass[..., cause] > _NOTABLE_MASS).any(axis=1)
        where = f"In {some.sum():,} of the fits, the" if len(mass) > 1 else "The"
        yield (
            f"{where} life of {solution.layout.causes[cause]!r} has {'up to ' * (len(mass) > 1)}"
            f"{mass[..., cause].max():.2%} of its mass below 0, which no life test can show. {HOW_TO_TRUNCATE}"
        )


def _masking_notes(solution: Solution, bits: np.ndarray, named: Any) -> Iterator[str]:
    structure, time = solution.layout.structure, solution.rows.time[0]
    known = structure.cells(np.bitwise_or.reduce(np.where(bits & (bits - 1) == 0, bits, 0), axis=-1))
    only_suspected = ~known & structure.cells(np.bitwise_or.reduce(bits, axis=-1))
    never_known = only_suspected & (solution.estimates.cell_status[0] == CONVERGED)
    if not never_known.any():
        return
    if (only_suspected.sum(axis=1) > 1).any():
        yield (
            f"No failure is surely due to {named(only_suspected)}. Where such causes have one family and the same "
            "candidate sets, their labels are arbitrary: swapping them fits as well."
        )
    last = np.where(time == time.max(axis=-1, keepdims=True), bits, 0)
    spiking = never_known & structure.can_spike & structure.cells(np.bitwise_or.reduce(last, axis=-1))
    if spiking.any() and not structure.has_one_shape:
        yield (
            f"The last failure could be the only one of {named(spiking)}, which can give the likelihood an "
            "unbounded spike there. That is no estimate: the best interior maximum is reported."
        )


def parameter_rows(solution: Solution, level: float, only_group: str | None) -> list[dict[str, Any]]:
    layout, n_free = solution.layout, solution.layout.structure.n_free
    z = NormalDist().inv_cdf((1 + check_level(level)) / 2)
    values, errors, x = solution.reported[0][0], solution.standard_errors()[0], solution.estimates.x[0]
    rows = []
    for group, cause, name, slot in layout.parameters():
        if only_group not in (None, layout.groups[group] if layout.groups else None):
            continue
        if slot >= n_free:
            numbers = [layout.fixed_values[slot - n_free], 0.0, np.nan, np.nan]
        else:
            spread = np.nan if np.isnan(errors[slot]) else z * np.sqrt(solution.estimates.cov[0, slot, slot])
            with np.errstate(over="ignore", invalid="ignore"):
                limits = layout.structure.ranges[slot].value(x[slot] + np.array([-spread, spread]))
            numbers = [values[slot], errors[slot], *limits]
        place = ({"group": layout.groups[group]} if layout.groups else {}) | {
            "cause": cause,
            "parameter": name,
        }
        rows.append(place | dict(zip(("estimate", "se", "lower", "upper"), map(float, numbers), strict=True)))
    return rows


def _headlines(fit: Fit) -> list[str]:
    data = fit.data
    lines = [
        f"Model: {fit.model._title}",
        f"Status: {fit.status}",
        f"Units: {data.n:,} ({data._tally_text()})",
    ]
    lines += [
        f"  group {printable(name)}: {data._tally_text(index)}" for index, name in enumerate(data.groups)
    ]
    lines.append(
        f"Log-likelihood {fit.loglik:.4f}, {fit.n_params} parameters, AIC {fit.aic:.2f}, BIC {fit.bic:.2f}"
    )
    return lines


def _cells(fit: Fit) -> list[list[str]]:
    rows = parameter_rows(fit._solution, 0.95, fit._group)
    header = [f"95% {key}" if key in ("lower", "upper") else key for key in rows[0]]
    return [
        header,
        *([printable(v) if isinstance(v, str) else f"{v:.5g}" for v in row.values()] for row in rows),
    ]


def _footnotes(fit: Fit) -> list[str]:
    return [printable(note) for note in (*fit.data.notes, *fit.notes)]


def as_text(fit: Fit) -> str:
    cells = _cells(fit)
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    aligned = [str.ljust] * (len(widths) - 4) + [str.rjust] * 4
    table = [
        "  ".join(pad(text, width) for pad, text, width in zip(aligned, row, widths, strict=True))
        for row in cells
    ]
    return "\n\n".join("\n".join(lines) for lines in (_headlines(fit), table, _footnotes(fit)) if lines)


def as_html(fit: Fit) -> str:
    def tagged(tag: str, texts: list[str]) -> str:
        return "".join(f"<{tag}>{html.escape(text)}</{tag}>" for text in texts)

    header, *body = _cells(fit)
    table = f"<tr>{tagged('th', header)}</tr>" + "".join(f"<tr>{tagged('td', row)}</tr>" for row in body)
    # The classes stop a notebook from reading a label's dollar signs as mathematics.
    return (
        f'<div class="tex2jax_ignore mathjax_ignore">{tagged("div", _headlines(fit))}'
        f"<table>{table}</table>{tagged('p', _footnotes(fit))}</div>"
    )
