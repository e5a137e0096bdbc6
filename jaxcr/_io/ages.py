"""Ages from the dates, years or meter readings at which lives began and ended."""

import re
from typing import Any

import numpy as np

from .._data.columns import refuse_rows
from .._errors import InputError, RowError, hint, quoted
from .._text import is_number, label
from . import dates, headers, kinds
from .assignment import Assignment
from .fates import FAILED, RUNNING
from .marks import is_gap
from .numerals import looks_numeric, read_numbers
from .roles import time_columns
from .status import says_running
from .table import Column, all_quoted, cell_label
from .time_units import unit_in
from .unfailed import sounds_unfailed

# How the words in a name begin, for each thing that a date may mark. The first that fits holds.
_EVENTS = {
    "seen": ("last", "censor", "suspen", "asof", "current", "today", "extract", "snapshot", "cutoff"),
    "failed": ("fail", "death", "died", "broke", "fault", "claim", "event", "ausfall"),
    "ended": (
        *(
            "end",
            "stop",
            "remov",
            "retir",
            "return",
            "replac",
            "repair",
            "decommission",
            "exit",
            "out",
            "finish",
        ),
        *("scrap", "until", "ausbau"),
    ),
    "began": (
        *(
            "start",
            "install",
            "commission",
            "begin",
            "service",
            "inservice",
            "deploy",
            "fitted",
            "birth",
            "born",
        ),
        *(
            "from",
            "sale",
            "sold",
            "purchas",
            "deliver",
            "ship",
            "manufactur",
            "mfg",
            "built",
            "build",
            "made",
        ),
        *("produc", "activat", "entry", "einbau", "inbetrieb"),
    ),
}
# Databases mark an open end with a date such as 2099-12-31 or 9999-12-31.
_NEVER = dates.readings("2099-01-01").day_first


def _event(column: Column) -> str | None:
    name = headers.plain_name(column.name).replace("as of", "asof")
    if "warranty" in name:
        return None
    return next(
        (key for key, stems in _EVENTS.items() if any(w.startswith(stems) for w in name.split())), None
    )


def find_dates(found: Assignment, *, wanted: bool) -> None:
    """Take columns of dates or years for the start and the end, if they are asked for or no column holds ages."""
    is_named = "start_date" in found.used or "end_date" in found.used
    if (is_named or wanted) and "time" in found.used:
        raise InputError(f"Give the ages with {hint('time')} or work them out from dates, not both.")
    has_ages = any(
        not (headers.words_of(column.name) & headers.ASIDE_WORDS or any(map(is_gap, column.texts)))
        for column in time_columns(found)
    )
    if not (is_named or wanted) and ("time" in found.used or not found.is_open("start_date", "end_date")):
        return
    calendar = [each for each in found.spare if kinds.holds_dates(each) or kinds.holds_years(each)]
    empty = [
        column
        for column in found.spare
        if re.search(r"\bdate\b|^(failed|removed)( on)?$", headers.plain_name(column.name))
        and _gaps(column).all()
    ]
    events = {column: _event(column) for column in calendar + empty}
    ends = [column for column in events if events[column] in ("failed", "ended")]
    choices = {
        "start_date": [column for column in calendar if events[column] == "began"],
        "end_date": [column for column in ends if events[column] == "failed"]
        or ends
        or [column for column in calendar if events[column] == "seen" and found.spare != calendar],
    }
    missing = [
        role for role in choices if role not in found.used and (role in found.named or not choices[role])
    ]
    if has_ages and not (is_named or wanted):
        if not missing:
            options = " with ".join(hint(role, columns[0].name) for role, columns in choices.items())
            found.note(f"To work the ages out from the dates instead, pass {options}.")
        return
    if missing and (is_named or wanted):
        raise InputError(
            f"Ages from dates need {' and '.join(map(hint, missing))} to name a column. {found.contents()}"
        )
    for role, columns in () if missing else choices.items():
        if role in found.used:
            continue
        if len(columns) > 1:
            raise InputError(
                f"The columns {all_quoted(column.name for column in columns)} could each be the "
                f"{role.replace('_', ' ')}. Pass {' or '.join(hint(role, column.name) for column in columns)}."
            )
        found.claim(role, columns[0])


def status_from_dates(found: Assignment) -> None:
    """Beside ages and no outcome, a date of failure that some units lack says which are running."""
    if "start_date" in found.used or not found.is_open("status") or "cause" in found.used:
        return
    dated = [column for column in found.spare if _event(column) == "failed" and kinds.holds_dates(column)]
    if len(dated) == 1 and (running := _gaps(dated[0])).any():
        found.set_aside(*dated)
        found.used["status"] = Column("", np.where(running, RUNNING, FAILED))
        found.derived.add("status")
        found.note(f"Units with no {quoted(dated[0].name)} were read as censored.")


class Ages:
    """Puts the ages in `found` as its time. An entry or an after on the same calendar becomes an age too."""

    def __init__(self, found: Assignment, as_of: Any, day_first: bool | None, decimal: str | None) -> None:
        self.found, self.decimal = found, decimal
        start, end = found.used["start_date"], found.used["end_date"]
        self.is_dated = kinds.holds_dates(start)
        self.unit = "days" if self.is_dated else "years" if kinds.holds_years(start) else unit_in(end.name)
        self.running = _gaps(end)
        """The rows with no end."""
        self.withdrawn = np.zeros_like(self.running)
        """Those of them that were taken out of service."""
        self._ask_about_others()
        columns = {"start_date": start, "end_date": end}
        columns |= {
            role: found.used[role] for role in ("entry", "after") if self._is_alike(found.used.get(role))
        }
        if seen := self._last_seen(as_of):
            columns["last_seen"] = seen
        refuse_rows(_gaps(start), f"{quoted(start.name)} is empty here. Fill it in or remove the row.")
        self.day_first = day_first
        points = self._days(columns) if self.is_dated else self._numbers(columns)

        began, ended = points["start_date"], points["end_date"]
        found.note(
            f"Ages are {quoted(end.name)} less {quoted(start.name)}{f', in {self.unit}' if self.unit else ''}."
        )
        if self.is_dated and (never := ended >= _NEVER).any():
            self.running, ended = self.running | never, np.where(never, np.nan, ended)
            found.note(f"Read {quoted(end.cells[never.argmax()])} in {quoted(end.name)} as no date.")
        if seen:
            last = np.where(self.is_dated & (points["last_seen"] >= _NEVER), np.nan, points["last_seen"])
            ended = np.where(self.running, last, ended)
            self.withdrawn = self.running & ~np.isnan(last) & (_event(seen) == "ended")
            found.note(f"Units with no {quoted(end.name)} were censored at {quoted(seen.name)}.")
        ended = self._until(as_of, began, ended)
        refuse_rows(ended < began, f"the life ends before {quoted(start.name)}. Correct one of the two.")
        found.used["time"] = Column(end.name, np.round(ended - began, 9))
        found.derived.add("time")
        for role in {"entry", "after"} & points.keys():
            ages = np.maximum(np.round(points[role] - began, 9), 0)
            found.used[role] = Column(columns[role].name, np.nan_to_num(ages) if role == "entry" else ages)

    def _is_alike(self, column: Column | None) -> bool:
        """Whether it is on the same calendar as the start."""
        if column is None:
            return False
        return (
            kinds.holds_dates(column) if self.is_dated else self.unit == "years" and kinds.holds_years(column)
        )

    def _ask_about_others(self) -> None:
        for column in filter(self._is_alike, self.found.spare):
            name = headers.plain_name(column.name)
            is_after = (headers.recognise(name.replace("date", "")) or ("",))[0] == "after"
            is_entry = any(stem in name for stem in ("entry", "observ", "monitor", "trunc", "record"))
            # A last inspection beside no failure only dates the running units.
            if is_after and not (~_gaps(column) & ~self.running).any():
                continue
            role = "after" if is_after else "entry" if is_entry and _event(column) in (None, "began") else ""
            if role and self.found.is_open(role):
                sense = (
                    "each unit was last seen running before it failed" if is_after else "observation began"
                )
                raise InputError(
                    f"The column {quoted(column.name)} may say when {sense}. Pass {hint(role, column.name)} if it "
                    f"does, or {hint(role, False)} if not."
                )

    def _last_seen(self, as_of: Any) -> Column | None:
        """The column that dates units with no failure: a removal's date, or else the last sighting."""
        columns = [
            column
            for column in filter(self._is_alike, self.found.spare)
            if _event(column) in (("ended", "seen") if as_of is None else ("ended",))
            or headers.words_of(column.name) & {"censor", "censoring", "censored", "suspension", "suspended"}
            if (self.running & ~_gaps(column)).any()
        ]
        if len(columns) > 1:
            raise InputError(
                f"The columns {all_quoted(column.name for column in columns)} could each say when a unit was last "
                "running. Merge them, or remove all but one."
            )
        self.found.set_aside(*columns)
        return columns[0] if columns else None

    def _numbers(self, columns: dict[str, Column]) -> dict[str, np.ndarray]:
        gaps = {role: _gaps(column) for role, column in columns.items()}
        filled = {
            role: Column(column.name, np.where(gaps[role], 0.0, column.cells.astype(object)))
            for role, column in columns.items()
        }
        numbers = read_numbers(filled, self.found.table, self.decimal)
        return {role: np.where(gaps[role], np.nan, numbers[role]) for role in columns}

    def _days(self, columns: dict[str, Column]) -> dict[str, np.ndarray]:
        both = {role: _readings(column) for role, column in columns.items()}
        if self.day_first is None:
            self.day_first = dates.shown_order(each for pairs in both.values() for each in pairs)
            if self.day_first is not None:
                self.found.note(f"Dates were read with the {'day' if self.day_first else 'month'} first.")
        days = {}
        for role, column in columns.items():
            pairs = np.array(both[role])
            if self.day_first is None and (unclear := np.abs(pairs[:, 0] - pairs[:, 1]) > 0).any():
                raise RowError([unclear.argmax()], dates.order_question(column.cells[unclear.argmax()]))
            days[role] = pairs[:, 0 if self.day_first else 1]
            if (bad := np.isnan(days[role]) & ~_gaps(column)).any():
                order = f" with the {'day' if self.day_first else 'month'} first"
                raise RowError(
                    np.flatnonzero(bad),
                    f"{quoted(column.cells[bad.argmax()])} in {quoted(column.name)} is not a date"
                    f"{order * (not np.isnan(pairs[bad.argmax()]).all())}. Write it like 2024-01-31.",
                )
        return days

    def _until(self, as_of: Any, began: np.ndarray, ended: np.ndarray) -> np.ndarray:
        """The ends, with `as_of` for the units that have none."""
        name, endless = quoted(self.found.used["end_date"].name), np.isnan(ended)
        if as_of is None:
            example = "2024-12-31" if self.is_dated else "2024" if self.unit == "years" else "a reading"
            refuse_rows(
                endless,
                f"{name} is empty, so the unit seems to be still running. Say until when with {hint('as_of')}, "
                f"such as {example}.",
            )
            return ended
        until = self._point(as_of)
        # A date with no time of day covers the whole day.
        refuse_rows(
            np.fmax(began, ended) >= np.floor(until) + 1,
            f"the unit started or ended after {hint('as_of', label(as_of))}. Give a later one, or correct the row.",
        )
        if endless.any():
            shown = dates.date_of(until) if self.is_dated else label(until)
            which = "The other units" if (self.running & ~endless).any() else "Units"
            self.found.note(f"{which} with no {name} were censored at {shown}.")
        return np.where(endless, np.maximum(until, began), ended)

    def _point(self, as_of: Any) -> float:
        if not self.is_dated and (is_number(as_of) or looks_numeric(as_of)):
            number = read_numbers(
                {"as_of": Column("as_of", np.array([as_of], object))}, self.found.table, "."
            )
            return float(number["as_of"][0])
        pair = dates.readings(as_of)
        if np.isnan(pair).all() or not (self.is_dated or self.unit == "years"):
            form = "a date such as 2024-12-31" if self.is_dated else "a year or a reading, as the start is"
            raise InputError(f"{hint('as_of', label(as_of))} must be {form}.")
        order = dates.shown_order([pair])
        if order is None and self.day_first is None and self.is_dated and pair.day_first != pair.month_first:
            raise InputError(dates.order_question(as_of))
        days = pair.day_first if (self.day_first if order is None else order) else pair.month_first
        return days if self.is_dated else dates.date_of(days).year


def _readings(column: Column) -> list[dates.Readings]:
    is_numbered = kinds.is_numeric(column) and kinds.holds_dates(column)

    def read(cell: Any) -> dates.Readings:
        if not (is_numbered and looks_numeric(cell)):
            return dates.readings(cell)
        text = cell_label(cell)
        is_day_number = text.replace(".", "", 1).isdigit() and 10_000 < float(text) < 100_000
        return dates.Readings(float(text), float(text)) if is_day_number else dates.readings(text)

    known = {cell: read(cell) for cell in set(column.cells)}
    return [known.get(cell, dates.Readings()) for cell in column.cells]


def _gaps(column: Column) -> np.ndarray:
    """The rows that are empty, or say in words that the unit is running."""
    if column.cells.dtype.kind in "fM":
        return np.isnan(column.cells)
    texts = {cell: cell_label(cell) for cell in set(column.cells.tolist())}
    empty = {
        cell: is_gap(text) or says_running(text) or sounds_unfailed(text) for cell, text in texts.items()
    }
    return np.array([empty.get(cell, True) for cell in column.cells.tolist()])
