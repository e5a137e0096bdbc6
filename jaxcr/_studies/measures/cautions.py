"""Why a study's figure may mislead: replicates were left out of it, or a handful make most of it."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from enum import StrEnum
from typing import NamedTuple

import numpy as np

from ..._errors import listed
from ..._estimators.status import Status
from ..._text import printable
from ..grid import AXES

# One row of a study's table, by column.
Row = dict[str, str | int | float]

# More than this share of a cell's replicates draws a warning.
NOTABLE_SHARE = 0.01
# A handful is one replicate in so many, and at least one and at most `HANDFUL`.
HANDFUL, _ONE_IN = 5, 50
# It makes most of a sum of squares if it makes more than half. In a short study even one replicate often does, so
# there it must make nearly all, and in a very short one nothing is said.
_MOST, _SHORT_STUDY, _NEARLY_ALL, _VERY_SHORT_STUDY = 0.5, 100, 0.9, 20
_MAX_NOTES = 8
# Why a replicate has no estimate: that the target is undefined though the fit stands, or the fit's status.
REASONS = ("undefined", *(status.value for status in list(Status)[1:]))
# The columns that tell the rows of the tables apart.
_CELL_KEYS, _ROW_KEYS = (*AXES, "estimator"), ("target", "method", "test")
# The measures that a replicate is missing from, if it is not among a table's `usable`.
_OVER_USABLE = {
    "table": ("mean", "median", "bias", "mae", "variance", "mse", "mean_se", "at_mean", "mse_difference"),
    "coverage": ("coverage", "miss_below", "miss_above", "length", "median_length", "open", "lost_resamples"),
    "tests": ("rejected", "mean_statistic"),
}


class CautionKind(StrEnum):
    LEFT_OUT = "left_out"
    FEW_DOMINATE = "few_dominate"
    NEAR_SPIKE = "near_spike"


class StudyCaution(NamedTuple):
    """A fault of one row of a table, or of a whole cell. Saved results hold these as dicts."""

    table: str
    labels: Row  # of the cell and, unless it concerns all of that, the row
    kind: str
    measure: str  # the one that it concerns, or "" for all
    replicates: int  # how many
    detail: str = ""

    def marks(self, measure: str) -> bool:
        """Whether it concerns this measure of its row."""
        related = {"": _OVER_USABLE[self.table], "mse": ("mse", "variance", "mse_difference")}
        return measure in related.get(self.measure, (self.measure,))

    @property
    def in_brief(self) -> str:
        if self.kind == CautionKind.FEW_DOMINATE:
            return f"most of mse from {self.replicates}"
        return f"{self.replicates} left out" + (f" of {self.measure}" if self.measure else "")


def left_out(tables: Mapping[str, Sequence[Row]], replicates: int) -> Iterator[StudyCaution]:
    """What the tables' own counts show, so that results from earlier releases are marked too."""
    reasons_of = {"table": REASONS, "coverage": ("no_estimate", "no_limit"), "tests": ("no_statistic",)}
    for table, reasons in reasons_of.items():
        for row in tables[table]:
            labels, usable = _labels_of(row), int(row["usable"])
            if is_notable(replicates - usable, replicates):
                detail = ", ".join(f"{row[reason]:,} {reason}" for reason in reasons if row.get(reason))
                yield StudyCaution(table, labels, CautionKind.LEFT_OUT, "", replicates - usable, detail)
            for measure, column, detail in (
                ("mean_se", "usable_se", "no standard error"),
                ("mse_difference", "usable_pairs", "no pair of estimates"),
            ):
                counted = int(row.get(column, 0))
                if is_partial(counted, usable, replicates):
                    yield StudyCaution(
                        table, labels, CautionKind.LEFT_OUT, measure, replicates - counted, detail
                    )


def by_row(cautions: Iterable[StudyCaution], table: str, rows: Iterable[Row]) -> list[list[StudyCaution]]:
    """The cautions that mark each row of a table."""
    by_labels: dict[frozenset[tuple[str, object]], list[StudyCaution]] = {}
    for caution in cautions:
        if caution.table == table:
            by_labels.setdefault(frozenset(caution.labels.items()), []).append(caution)
    return [by_labels.get(frozenset(_labels_of(row).items()), []) for row in rows]


def _labels_of(row: Row) -> Row:
    return {key: row[key] for key in (*_CELL_KEYS, *_ROW_KEYS) if key in row}


def is_notable(count: int, replicates: int) -> bool:
    return count > NOTABLE_SHARE * replicates


def is_partial(counted: int, usable: int, replicates: int) -> bool:
    """Whether one measure lacks notably many replicates, and more than its row does. One that has none is NaN."""
    return 0 < counted < usable and is_notable(replicates - counted, replicates)


def dominant_count(largest: np.ndarray, total: float, usable: int) -> int:
    """How few of a sum's `largest` terms, in falling order, make most of it. 0 if no handful does."""
    if usable < _VERY_SHORT_STUDY:
        return 0
    if np.isinf(largest[0]):
        return int(np.isinf(largest).sum()) if np.isfinite(largest[-1]) else 0
    handful = largest[: max(1, usable // _ONE_IN)]
    enough = np.cumsum(handful) > (_MOST if usable >= _SHORT_STUDY else _NEARLY_ALL) * total
    return int(enough.argmax()) + 1 if enough.any() else 0


def is_serious(caution: StudyCaution, replicates: int) -> bool:
    """Whether it draws a warning. A few maxima beside a spike are only counted."""
    return caution.kind != CautionKind.NEAR_SPIKE or is_notable(caution.replicates, replicates)


def in_words(cautions: Iterable[StudyCaution], cells: Sequence[Row], replicates: int) -> list[str]:
    """One sentence for each fault of each cell, with the rows that it concerns. The worst come first."""
    varying = [key for key in _CELL_KEYS if key == "n" or len({cell.get(key) for cell in cells}) > 1]
    rows_by_fault: dict[tuple[str, str, str, str, int, str], list[str]] = {}
    for table, labels, kind, measure, count, detail in sorted(cautions, key=_urgency):
        cell = ", ".join(f"{key}={labels[key]!r}" for key in varying)
        row = " by ".join(repr(labels[key]) for key in _ROW_KEYS if key in labels)
        rows_by_fault.setdefault((cell, table, kind, measure, count, detail), []).append(row)
    sentences = []
    for (cell, table, kind, measure, count, detail), rows in rows_by_fault.items():
        some, names = f"{count:,} of the {replicates:,} replicates", listed(rows, quote=False)
        if kind == CautionKind.LEFT_OUT:
            what = measure or {"table": "estimates", "coverage": "intervals", "tests": "test"}[table]
            fault = f"the {what} of {names} left out {some} ({detail})"
        elif kind == CautionKind.FEW_DOMINATE:
            fault = f"most of the mse of {names} comes from {some} ({detail})"
        else:
            fault = f"in {some} the maximum rests on the last few failures, beside a spike ({detail})"
        sentences.append(printable(f"At {cell}, {fault}."))
    return sentences


def _urgency(caution: StudyCaution) -> tuple[bool, bool]:
    """Lowest for the faults of the estimates themselves."""
    return caution.table != "table", caution.measure not in ("", "mse")


def as_paragraph(sentences: Sequence[str], cautions: Sequence[StudyCaution]) -> list[str]:
    """The first few sentences, and what the faults mean for the figures."""
    lines = list(sentences[:_MAX_NOTES])
    if len(sentences) > _MAX_NOTES:
        lines.append(f"There are {len(sentences) - _MAX_NOTES:,} more such cautions, which the tables mark.")
    kinds = {caution.kind for caution in cautions}
    if CautionKind.LEFT_OUT in kinds:
        lines.append(
            "Replicates that are left out are seldom typical, so the measures over the rest may be biased."
        )
    if CautionKind.FEW_DOMINATE in kinds:
        lines.append("An mse that rests on so few is unstable, and so is its error: see the median as well.")
    return lines
