"""Decide which column holds the time, the cause and so on, where names or values make it plain."""

import re
from collections.abc import Collection

from .._choices import ROLES
from .._data.labels import CENSORED_WORDS
from .._errors import InputError, hint, quoted
from . import headers, kinds
from .assignment import Assignment
from .fates import FAILED, RUNNING, counted_fate
from .marks import holds_ranges, is_endless, is_gap
from .spelling import word
from .status import INTERVAL, LEFT, MILD, inspection, is_flag, is_status_word, reads_like_status
from .table import Column, all_quoted, is_blank
from .truncation import names_truncation


def assign(found: Assignment, but: Collection[str] = ()) -> None:
    """Give a column to each open role that has one, but for the roles that are filled otherwise."""
    skipped = {*but, *["time"] * ("start_date" in found.used)}
    if "time" not in skipped and not time_columns(found):
        found.claim("time", _unnamed_time(found))
    for role, ranked in _rivals(found).items():
        if ranked and found.is_open(role) and role not in skipped:
            found.claim(role, _best(role, ranked))
    if found.is_open("status") and "status" not in skipped:
        _status_by_values(found)
    if found.is_open("count", "removed") and "count" not in skipped:
        _count_of_failures(found)


def role_of(column: Column) -> tuple[str, int] | None:
    """The role that a column's name suggests and its values allow, and its rank."""
    role, rank = headers.recognise(column.name) or ("", 0)
    if role in ("status", "removed", "entry") and kinds.holds_dates(column):
        return None
    if role == "time" and rank:
        is_calendar = kinds.holds_years(column) and headers.words_of(column.name) & {"year", "yr"}
        is_answer = headers.plain_name(column.name) in headers.TRUE_IS_CENSORED or (
            "survival" in headers.words_of(column.name) and is_flag(column.values)
        )
        fits = kinds.holds_times(column) and not (is_calendar or is_answer or kinds.holds_dates(column))
    elif role == "status" and counted_fate(column.name) == RUNNING:
        numbers = kinds.whole_numbers(column)
        fits = not all(map(is_blank, column.cells)) and (numbers is None or numbers.max() <= 2)
    elif role == "after":
        is_open = all(is_gap(text) or is_endless(text) for text in column.values)
        fits = not is_open and kinds.is_numeric(column) and not kinds.holds_dates(column)
    else:
        fits = (role, rank) in (("time", 0), ("cause", 0)) or not all(map(is_blank, column.cells))
    return (role, rank) if role and fits else None


def time_columns(found: Assignment) -> list[Column]:
    """The columns that could be the time by their names."""
    if "time" in found.used:
        return [found.used["time"]]
    return [column for column in found.spare if (role_of(column) or ("",))[0] == "time"]


def _rivals(found: Assignment) -> dict[str, list[tuple[int, Column]]]:
    """For each role, every spare column that could have it, with its rank."""
    rivals: dict[str, list[tuple[int, Column]]] = {role: [] for role in ROLES}
    outcomes = []
    for column in found.spare:
        role, rank = role_of(column) or ("", 0)
        if not role:
            continue
        is_status = all(map(is_status_word, column.values)) or is_flag(column.texts)
        if role != "status" or rank < headers.VAGUE or is_status:
            rivals[role].append((rank, column))
        elif headers.plain_name(column.name) in headers.STATUS_OR_CAUSE:
            outcomes.append((rank, column))
    # An "Event" that reads like no status holds the causes: beside a status column, or as one.
    if not rivals["cause"] and "cause" not in found.used:
        rivals["cause" if rivals["status"] or "status" in found.used else "status"] = outcomes
    return rivals


def _best(role: str, ranked: list[tuple[int, Column]]) -> Column:
    top = min(rank for rank, _ in ranked)
    best = [column for rank, column in ranked if rank == top]
    names = [column.name for column in best]
    if len(set(names)) < len(names):
        raise InputError(f"The columns {all_quoted(names)} repeat a name. Rename or remove the extra one.")
    if len(best) > 1:
        choices = " or ".join(hint(role, name) for name in names)
        raise InputError(f"The columns {all_quoted(names)} could each be the {role}. Pass {choices}.")
    return best[0]


def _status_by_values(found: Assignment) -> None:
    """Take a column of words for failed and censored, whatever its name, unless the causes say as much."""
    cause = found.used.get("cause")
    has_survivors = cause is not None and any(word(text) in CENSORED_WORDS for text in set(cause.values))
    plain = []
    for column in found.spare:
        values = set(column.values)
        if len(values) > kinds.FEW_VALUES or names_truncation(column):
            continue
        words = set(map(word, values))
        is_inspected = bool(words & {LEFT, INTERVAL, "interval"}) and all(map(is_status_word, values))
        is_clear = cause is None or not (words & MILD or all(len(each) == 1 for each in words))
        if is_inspected or (
            reads_like_status(values) and is_clear and (not has_survivors or any(map(inspection, values)))
        ):
            plain.append((0, column))
    if plain:
        found.claim("status", _best("status", plain))


def counts_failures_off(column: Column) -> bool:
    """Whether it numbers the failures 1, 2, 3 under a name such as "Failure no."."""
    words = headers.words_of(column.name)
    return (
        counted_fate(column.name) == FAILED
        and bool(words & {"failure", "fail", "event"})
        and kinds.is_serial(column)
        and not words & {"count", "qty", "quantity", "of"}
    )


def _count_of_failures(found: Assignment) -> None:
    """Take "Number of failures" for the count, unless it could be each unit's tally of repairs."""
    columns = [column for column in found.spare if counted_fate(column.name) == FAILED]
    if len(columns) == 1 and not (
        counts_failures_off(columns[0]) or any(map(kinds.names_machines, found.spare))
    ):
        numbers = kinds.whole_numbers(columns[0])
        has_outcome = "cause" in found.used or "status" in found.used
        if numbers is not None and numbers.max() > 1 and (numbers.min() > 0 or not has_outcome):
            found.claim("count", columns[0])


def _unnamed_time(found: Assignment) -> Column:
    """The only column of numbers with no other role, if its name or its company leaves no doubt."""
    for column in found.spare:
        if headers.recognise(column.name) == ("time", 1) and column.values and not kinds.holds_times(column):
            raise InputError(
                f"The column {quoted(column.name)} is named like a time, but holds {quoted(column.values[0])} and "
                f"no plain number. Give each unit's age as one, or name another column with {hint('time')}. "
                f"{found.contents()}"
            )
    if calendar := [each for each in found.spare if kinds.holds_dates(each) or kinds.holds_years(each)]:
        raise InputError(
            f"No column holds ages, and {all_quoted(column.name for column in calendar)} seems to hold dates or "
            f"years. Name when each life began and ended with {hint('start_date')} and {hint('end_date')}, or the "
            f"ages with {hint('time')}. {found.contents()}"
        )
    roles = {column: (role_of(column) or ("",))[0] for column in found.spare}
    numeric = [
        column
        for column in found.spare
        if kinds.holds_times(column) and not kinds.names_machines(column) and not is_flag(column.values)
        if not roles[column] or (roles[column] == "status" and counted_fate(column.name) == FAILED)
    ]
    ranges = [column for column in numeric if holds_ranges(column) and not kinds.is_description(column)]
    numeric = ranges or numeric
    if len(numeric) == 1:
        (column,) = numeric
        company = {*found.used, *(role for other, role in roles.items() if other is not column)}
        is_other = kinds.is_description(column) or headers.plain_name(column.name) in ("month", "year")
        if (
            (not company and re.fullmatch(r"[^\d#]+", column.name) and not is_gap(column.name))
            or re.fullmatch(r"column \d+", column.name)
            or headers.names_a_load(column.name)
            or ranges
            or (company & {"status", "after"} and not is_other and not kinds.is_serial(column))
        ):
            found.note(f"{quoted(column.name)} is the only column that could be the time.")
            return column
    raise InputError(
        f"No column of numbers is named like a time. Name it with {hint('time')}. {found.contents()}"
    )
