"""Decide which column holds the time, the cause and so on."""

from collections.abc import Iterator, Mapping
from typing import Any

from .._choices import ROLES
from .._data.labels import CENSORED_WORDS
from .._errors import InputError, hint, quoted
from .._text import in_order, label
from . import headers
from .numerals import looks_numeric
from .spelling import word
from .status import is_status_word, reads_like_status
from .table import Column, Table, all_quoted, is_blank

_SAMPLE = 2000
_FEW_VALUES = 10


def assign(table: Table, named: Mapping[str, Any]) -> dict[str, Column]:
    """The column of each role that has one. `named` holds the user's choices, False for no column."""
    found = {role: _named(table, role, name) for role, name in named.items() if name is not False}
    if len(set(found.values())) < len(found):
        raise InputError(f"The options {', '.join(map(hint, found))} name one column twice.")
    rivals = _rivals(table, found)
    found |= {
        role: _best(table, role, ranked) for role, ranked in rivals.items() if ranked and role not in named
    }

    used = {role: table.columns[found[role]] for role in ROLES if role in found}
    ignored = [column for index, column in enumerate(table.columns) if index not in found.values()]
    _check_enough(table, used, ignored)
    _check_doubtful(ignored, used, named)
    table.notes.append(f"Columns used: {', '.join(hint(role, c.name) for role, c in used.items())}.")
    if ignored:
        table.notes.append(f"Columns ignored: {', '.join(quoted(column.name) for column in ignored)}.")
    table.notes.extend(_hints(ignored, named, grouped="group" in used))
    return used


def _named(table: Table, role: str, name: Any) -> int:
    names = [column.name for column in table.columns]
    matches = [j for j, other in enumerate(names) if other == label(name)]
    matches = matches or [j for j, other in enumerate(names) if headers.same_name(name, other)]
    # Messages cut a long name short, and the cure must work as they show it.
    matches = matches or [j for j, other in enumerate(names) if quoted(other) == quoted(name)]
    if not matches:
        raise InputError(f"{hint(role, str(name))} names no column. {_contents(table)}")
    if len(matches) > 1:
        raise InputError(f"{len(matches)} columns are named {quoted(name)}. Rename or remove the others.")
    return matches[0]


def _sample(column: Column) -> list[Any]:
    step = len(column.cells) // _SAMPLE + 1
    return [cell for cell in column.cells[::step] if not is_blank(cell)]


def _could_be(role: str, rank: int, column: Column) -> bool:
    if role == "time":
        return rank == 0 or column.cells.dtype.kind == "m" or any(map(looks_numeric, _sample(column)))
    return (role, rank) == ("cause", 0) or not all(map(is_blank, column.cells))


def _is_status(column: Column) -> bool:
    return all(is_status_word(label(cell)) for cell in _sample(column))


def _rivals(table: Table, taken: Mapping[str, int]) -> dict[str, list[tuple[int, int]]]:
    """For each role, the rank and the index of every free column that could have it."""
    rivals: dict[str, list[tuple[int, int]]] = {role: [] for role in ROLES}
    outcomes = []
    for index, column in enumerate(table.columns):
        role, rank = headers.recognise(column.name) or ("", 0)
        if not role or index in taken.values() or not _could_be(role, rank, column):
            continue
        if role != "status" or rank < headers.VAGUE or _is_status(column):
            rivals[role].append((rank, index))
        elif headers.plain_name(column.name) in headers.STATUS_OR_CAUSE:
            outcomes.append((rank, index))
    # An "Event" that reads like no status holds the causes: beside a status column, or as one.
    if not rivals["cause"] and "cause" not in taken:
        rivals["cause" if rivals["status"] or "status" in taken else "status"] = outcomes
    return rivals


def _best(table: Table, role: str, ranked: list[tuple[int, int]]) -> int:
    best = [index for rank, index in ranked if rank == min(ranked)[0]]
    names = [table.columns[index].name for index in best]
    if len(set(names)) < len(names):
        raise InputError(f"The columns {all_quoted(names)} repeat a name. Rename or remove the extra one.")
    if len(best) > 1:
        choices = " or ".join(hint(role, name) for name in names)
        raise InputError(f"The columns {all_quoted(names)} could each be the {role}. Pass {choices}.")
    return best[0]


def _check_enough(table: Table, used: Mapping[str, Column], ignored: list[Column]) -> None:
    if "time" not in used:
        for column in ignored:
            if headers.recognise(column.name) == ("time", 1) and (cells := _sample(column)):
                raise InputError(
                    f"The column {quoted(column.name)} is named like a time, but holds {quoted(cells[0])} and no "
                    f"plain number. Give each unit's age as one, or name another column with "
                    f"{hint('time')}. {_contents(table)}"
                )
        raise InputError(
            f"No column of numbers is named like a time. Name it with {hint('time')}. {_contents(table)}"
        )
    if "cause" not in used and "status" not in used and (ignored or "removed" not in used):
        raise InputError(
            f"No column says how each unit ended. Name the causes' column with {hint('cause')}, or a column of failed "
            f"and censored with {hint('status')}; add one if there is none. {_contents(table)}"
        )


def _check_doubtful(ignored: list[Column], used: Mapping[str, Column], named: Mapping[str, Any]) -> None:
    for column in ignored:
        if "unit" in headers.plain_name(column.name):
            units = {label(cell).casefold().removesuffix("s") or "s" for cell in _sample(column)}
            if len(units) > 1 and all({unit, unit + "s"} & headers.UNITS for unit in units):
                raise InputError(
                    f"The column {quoted(column.name)} shows times in different units. Convert them to one."
                )
        role, values = headers.doubtful_role(column.name), [label(cell) for cell in _sample(column)]
        if role == "count":  # unlike serial numbers, counts repeat; unlike weights in grams, some are 1
            fits = all(map(str.isdigit, values)) and 1 < len(set(values)) < len(values) and "1" in values
        elif role:
            fits = all(map(looks_numeric, values)) and bool(
                set(values) - {"0", "1" if role == "removed" else ""}
            )
        else:
            role, fits = "status", reads_like_status(set(values)) and not _marks_survivors(used.get("cause"))
        if fits and role not in used and role not in named:
            name = quoted(column.name)
            raise InputError(
                f"The column {name} may hold {_meaning(role)}. Pass {hint(role, column.name)} if "
                f"it does, or {hint(role, False)} if not."
            )


def _meaning(role: str) -> str:
    return "the survivors taken off the test at each failure" if role == "removed" else f"each row's {role}"


def _marks_survivors(cause: Column | None) -> bool:
    return cause is not None and any(word(text) in CENSORED_WORDS for text in set(map(label, _sample(cause))))


def _hints(ignored: list[Column], named: Mapping[str, Any], *, grouped: bool) -> Iterator[str]:
    for column in ignored:
        name = quoted(column.name)
        role, rank = headers.recognise(column.name) or ("", 0)
        doubt = headers.doubtful_role(column.name)
        cells = _sample(column)
        values = {label(cell) for cell in cells}
        if role and role not in named and cells and rank < headers.VAGUE:
            yield f"{name} could be the {role} instead. To use it, pass {hint(role, column.name)}."
        elif doubt and doubt not in named:
            yield f"If {name} holds {_meaning(doubt)}, pass {hint(doubt, column.name)}."
        elif not grouped and "group" not in named and 1 < len(values) <= min(_FEW_VALUES, len(cells) - 1):
            yield (
                f"{name} has few values ({all_quoted(in_order(values))}), which were pooled. To fit them "
                f"apart, pass {hint('group', column.name)}."
            )


def _contents(table: Table) -> str:
    text = f"The columns are {', '.join(quoted(column.name) for column in table.columns[:30])}."
    if table.origin.guessed_encoding:
        text += f" If they look garbled, pass {hint('encoding')}."
    if table.origin.delimiter and len(table.columns) == 1:
        text += f" If that should be several, pass {hint('delimiter')}."
    return text
