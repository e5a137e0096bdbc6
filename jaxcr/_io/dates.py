"""Dates as people write them, as numbers of days."""

import datetime
import re
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from .._errors import hint, quoted

_MONTH_NAMES = "january february march april may june july august september october november december"
_CLOCK = re.compile(
    r"(.+?)(?:T|,?\s+)(\d{1,2}):(\d\d)(?::(\d\d(?:\.\d+)?))?\s*([AP]M)?\s*(?:Z|UTC|([+-]\d\d):?(\d\d))?", re.I
)
_YEAR_FIRST = re.compile(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)|([12]\d{3})(\d\d)(\d\d)|([12]\d{3})[-/](\d\d)()")
_YEAR_LAST = re.compile(r"(\d\d?)[-/.] ?(\d\d?)[-/.] ?(\d{4}|\d\d)")
_MONTH_AND_YEAR = re.compile(r"(\d\d?|[a-z]{3,9})[-/ ]([12]\d{3})")
_DAY, _MONTH = r"(?P<day>\d\d?)(?:st|nd|rd|th)?", r"(?P<month>[a-z]{3,9})"
_WITH_NAME = [
    re.compile(rf"(?:[a-z]+day,? )?{first}[-/., ]*{second}[-/., ]{gap}(?P<year>\d{{4}}|\d\d)")
    for first, second, gap in ((_DAY, _MONTH, "*"), (_MONTH, _DAY, "+"))
]
_EPOCH = datetime.datetime(1899, 12, 30)  # a spreadsheet's day 0
_DAY_LENGTH = datetime.timedelta(days=1)


class Readings(NamedTuple):
    """A date in days, read each way round. NaN stands for a reading that is no date."""

    day_first: float = np.nan
    month_first: float = np.nan


def looks_like_date(cell: Any) -> bool:
    return not np.isnan(readings(cell)).all()


def readings(cell: Any) -> Readings:
    if isinstance(cell, np.datetime64):
        days = float((cell - np.datetime64(_EPOCH, "s").astype(cell.dtype)) / np.timedelta64(1, "D"))
        return Readings(days, days)
    if isinstance(cell, datetime.date):
        cell = cell.isoformat()
    if not isinstance(cell, str) or not 6 <= len(cell) <= 50:
        return Readings()
    text, clock = _split_clock(cell.strip())
    text = text.casefold()
    if found := _YEAR_LAST.fullmatch(text):
        first, second, year = found.groups()
        return Readings(_days(year, second, first) + clock, _days(year, first, second) + clock)
    days = np.nan
    if found := _YEAR_FIRST.fullmatch(text):
        days = _days(*(part or "1" for part in found.groups() if part is not None))
    elif found := _MONTH_AND_YEAR.fullmatch(text):
        days = _days(found[2], found[1], "1")
    elif found := _WITH_NAME[0].fullmatch(text) or _WITH_NAME[1].fullmatch(text):
        days = _days(found["year"], found["month"], found["day"])
    return Readings(days + clock, days + clock)


def _split_clock(text: str) -> tuple[str, float]:
    """The date, and the time of day as a share of a day."""
    if not (found := _CLOCK.fullmatch(text)):
        return text, 0.0
    date, hour, minute, second, half, zone_hours, zone_minutes = found.groups()
    if int(hour) > 24 or int(minute) > 59:
        return text, 0.0
    hours = int(hour) % 12 + 12 * (half.upper() == "PM") if half else int(hour)
    zone = int(zone_hours) + int(zone_hours[0] + zone_minutes) / 60 if zone_hours else 0
    return date, (hours - zone + int(minute) / 60 + float(second or 0) / 3600) / 24


def _days(year: str, month: str, day: str) -> float:
    if not month.isdigit():
        month = next(
            (str(n) for n, name in enumerate(_MONTH_NAMES.split(), 1) if name.startswith(month)), "0"
        )
    century = 0 if len(year) > 2 else 1900 if int(year) >= 69 else 2000  # as POSIX has it
    try:
        return (datetime.datetime(century + int(year), int(month), int(day)) - _EPOCH) / _DAY_LENGTH
    except ValueError:
        return np.nan


def date_of(days: float) -> datetime.date:
    return (_EPOCH + days * _DAY_LENGTH).date()


def shown_order(dates: Iterable[Readings]) -> bool | None:
    """Whether the day comes first, by the first date that can be read one way only."""
    for day_first, month_first in dates:
        if np.isnan(day_first) != np.isnan(month_first):
            return bool(np.isnan(month_first))
    return None


def order_question(cell: Any) -> str:
    day_first, month_first = map(date_of, readings(cell))
    return (
        f"{quoted(cell)} can be read in two ways. Pass {hint('day_first', True)} if it is {day_first.day} "
        f"{day_first:%B}, or {hint('day_first', False)} if it is {month_first.day} {month_first:%B}."
    )
