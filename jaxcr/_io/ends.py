"""Inspection data: the two ends of the interval in which a unit failed."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from .._data.columns import refuse_rows
from .._data.labels import CENSORED
from .._errors import InputError, hint, quoted
from . import headers, kinds
from .assignment import Assignment
from .fates import counted_fate
from .marks import is_endless, is_gap, open_ends, read_marks
from .outcomes import Outcomes
from .roles import role_of, time_columns
from .status import inspection
from .table import Column

LOWER, UPPER = "lower", "upper"
_BOUNDS = dict.fromkeys(headers.phrases("lower, left, low, lo, l, lb, tl, xl, min, earliest"), LOWER)
_BOUNDS |= dict.fromkeys(headers.phrases("upper, right, high, hi, r, u, ub, tr, tu, xr, max, latest"), UPPER)
# These may also mark when observation began and ended.
_SPANS = dict.fromkeys(
    headers.phrases("start, begin, beginning, from, tstart, t1, time1, t0, von, in"), LOWER
)
_SPANS |= dict.fromkeys(
    headers.phrases("end, ending, stop, to, until, finish, tstop, t2, time2, bis, out"), UPPER
)
_FILLERS = headers.phrases("bound, limit, end, endpoint, point, interval, of, at, inspection, time")


class End(NamedTuple):
    side: str
    stem: frozenset[str]
    """The rest of the name, which the two ends share."""
    is_bound: bool


def end_of(name: str) -> End | None:
    """The end of an interval that a name such as "Hours Lower" or "From" suggests."""
    words = headers.words_of(name)
    for sides in (_BOUNDS, _SPANS):
        if len(marks := words & sides.keys()) == 1 and not words & {"censored", "truncation", "truncated"}:
            is_bound = sides is _BOUNDS or bool(words & {"interval", "inspection"})
            return End(sides[min(marks)], frozenset(words - marks - _FILLERS), is_bound)
    return None


def find_ends(found: Assignment) -> None:
    """Take a pair of columns such as "Lower" and "Upper" for the after and the time."""
    ends = {column: end for column in found.table.columns if (end := end_of(column.name))}
    ends = {column: end for column, end in ends.items() if kinds.is_numeric(column) or _is_all_open(column)}
    lowers, uppers = ([each for each in ends if ends[each].side == side] for side in (LOWER, UPPER))
    times = [column for column in time_columns(found) if column not in ends or "time" in found.used]
    pairs = [
        (lower, upper)
        for upper in uppers[: kinds.FEW_VALUES]
        if times == [upper] or (not times and upper in found.spare)
        for lower in lowers
        if ends[lower].stem == ends[upper].stem and lower not in found.covariates.values()
    ]
    if len(pairs) != 1:
        return
    ((lower, upper),) = pairs
    found.claim("time", upper)
    if lower not in found.spare or not found.is_open("after"):
        return
    if ends[lower].is_bound or _are_intervals(found, lower, upper):
        found.claim("after", lower)
    elif found.is_open("entry") and set(lower.values) - {"0"}:
        raise InputError(start_question(lower, upper))


def start_question(start: Column, time: Column) -> str:
    name = start.name
    return (
        f"The column {quoted(name)} may change what {quoted(time.name)} means. Pass {hint('entry', name)} if it is "
        f"the age at which observation began, {hint('after', name)} if the units failed between the two, "
        f"{hint('start_date', name)} with {hint('end_date', time.name)} if the age is their difference, or "
        f"{hint('entry', False)} if it is none of these."
    )


def _is_all_open(column: Column) -> bool:
    return all(is_gap(text) or is_endless(text) or text[0].isdigit() for text in column.values)


def _are_intervals(found: Assignment, start: Column, end: Column) -> bool:
    """Whether a start and an end bound the failures, as open ends, a status or adjoining classes show."""
    if any(map(is_endless, start.values + end.values)):
        return True
    columns = [*found.spare, *found.used.values()]
    if any(
        inspection(text) and text.casefold() != "left" for each in columns for text in set(each.values[:200])
    ):
        return True
    starts = {text for text in start.values if not is_gap(text)} - {"0"}
    adjoin = 2 * len(starts & set(end.values)) > len(starts)
    is_counted = "count" in found.used or any(
        counted_fate(column.name) or (role_of(column) or ("",))[0] == "count"
        for column in found.spare
        if kinds.is_numeric(column) and set(column.values) - {"0", "1"}
    )
    has_gaps = any(map(is_gap, end.texts))
    return adjoin and (is_counted or has_gaps) and not any(map(kinds.names_one_unit, found.spare))


class Times:
    """The time and the after of each row, from cells that may be marked or open."""

    def __init__(self, found: Assignment) -> None:
        self.found = found
        time, after = found.used["time"], found.used.get("after")
        marked = read_marks(time)
        self.unit = marked.unit
        self.columns = {"time": marked.times}
        """The columns still to be read as numbers."""
        self.running = marked.running
        """The rows whose times show no failure, if the times tell."""
        none = np.zeros(len(time.cells), bool)
        self.is_marked = none if marked.running is None else marked.running
        self.no_upper = self.endless = self.no_lower = self.empty_lower = none
        if marked.running is not None:
            example = quoted(time.cells[marked.running.argmax()])
            found.note(f"Times marked like {example} were read as censored.")
        if after is not None:
            if marked.bounded is not None:
                refuse_rows(
                    marked.bounded, f"the time is a range, beside {quoted(after.name)}. Keep one of them."
                )
            self._open(marked.times, after)
        elif marked.lower is not None and marked.bounded is not None:
            self.columns["after"], self.no_lower = marked.lower, ~marked.bounded
            example = quoted(time.cells[marked.bounded.argmax()])
            found.note(f"Times like {example} were read as intervals in which the units failed.")

    def _open(self, time: Column, after: Column) -> None:
        (gap, self.endless), (no_start, from_zero) = open_ends(time), open_ends(after)
        self.no_upper = gap | self.endless
        refuse_rows(
            self.no_upper & (no_start | from_zero),
            f"neither {quoted(after.name)} nor {quoted(time.name)} holds a time. Fill one in or remove the row.",
        )
        if self.no_upper.any():
            self.running = self.no_upper | self.is_marked
        # An empty lower end is open, but an empty "after" or "last inspected" leaves the time exact.
        if role_of(after) not in (("after", 0), ("after", 1)) and (end_of(after.name) or self.no_upper.any()):
            self.empty_lower = no_start
            no_start, from_zero = np.zeros_like(gap), from_zero | no_start
        self.no_lower = no_start
        self.columns = {
            "time": _filled(time, self.no_upper),
            "after": _filled(after, no_start | from_zero),
        }

    def settle(self, numbers: Mapping[str, np.ndarray], outcomes: Outcomes) -> dict[str, np.ndarray]:
        """The arguments of `Data`, with the times checked against the outcomes."""
        time, failed = numbers["time"], outcomes.labels != CENSORED
        left, interval = outcomes.left & failed, outcomes.interval & failed
        refuse_rows(
            self.is_marked & failed, "the time is marked as censored, but the unit failed. Correct one."
        )
        if "after" not in numbers:
            refuse_rows(
                interval,
                f"the unit failed in an interval, but no column gives its start. Name one with {hint('after')}.",
            )
            if not left.any():
                return {"time": time}
            self.found.note("Left-censored units failed at some time up to the one given.")
            return {"time": time, "after": np.where(left, 0.0, np.nan)}

        if (left | interval).any():  # the status tells the kinds of failure apart, so the others are exact
            self.no_lower = self.no_lower | (self.empty_lower & ~left & ~interval)
        lower = np.where(self.no_lower, time, numbers["after"])
        time = np.where(self.no_upper, lower, time)
        names = " and ".join(quoted(self.columns[role].name) for role in ("after", "time"))
        refuse_rows(lower > time, f"the interval ends before it starts. Correct {names}.")
        refuse_rows(
            (self.endless & failed & ~left) | (interval & (self.no_upper | self.no_lower)),
            f"the unit failed, but its interval lacks an end. Correct {names}, or the status.",
        )
        refuse_rows(
            left & (lower > numbers.get("entry", 0)) & (lower < time),
            f"the unit is left-censored, but its interval does not start at 0. Correct {names}, or the status.",
        )
        self._check_survivors(~failed & (lower > 0) & (lower < time))
        after = np.where(left, 0.0, lower)
        self._describe(failed & (after < time), failed & ~left & (self.no_upper | self.no_lower))
        return {"time": time, "after": after}

    def _check_survivors(self, spanned: np.ndarray) -> None:
        after, time = self.found.used.get("after"), self.found.used["time"]
        if after is None or not spanned.any():
            return
        if end_of(after.name) and "after" not in self.found.named and "status" not in self.found.derived:
            refuse_rows(
                spanned,
                f"the unit is censored, but has two times. Pass {hint('after', after.name)} if it was running at "
                f"the later one. If not, empty its {quoted(time.name)}.",
            )
        if role_of(after) != ("after", 0):
            self.found.note(f"Censored units with two times were taken to be running at {quoted(time.name)}.")

    def _describe(self, between: np.ndarray, exact: np.ndarray) -> None:
        if (after := self.found.used.get("after")) is None:
            return
        time = self.found.used["time"]
        if between.any():
            self.found.note(f"Units failed between {quoted(after.name)} and {quoted(time.name)}.")
        if self.no_upper.any():
            self.found.note(f"Where {quoted(time.name)} is open, the time is {quoted(after.name)}.")
        if exact.any() and role_of(after) != ("after", 0):
            self.found.note(f"The failures at {self.found.table.where(exact)} have one time, taken as exact.")


def _filled(column: Column, rows: np.ndarray) -> Column:
    cells = column.cells if column.cells.dtype.kind in "iuf" else column.cells.astype(object)
    return Column(column.name, np.where(rows, 0.0, cells))
