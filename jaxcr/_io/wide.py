"""Tables with a column for each way of ending: counts beside a time, or lists of times side by side."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._data.labels import CENSORED
from .._errors import InputError, hint, quoted, warn
from . import headers, kinds
from .assignment import Assignment
from .fates import FAILED, RUNNING, cause_in, counted_fate, fate_of, speaks_of_time
from .marks import holds_ranges, is_gap
from .numerals import rough_numbers
from .roles import role_of, time_columns
from .status import LEFT, reads_like_status
from .table import Column, all_quoted, cell_label

_NAMED_FATES = {"count": FAILED, "removed": RUNNING}
# Counts under these names usually come from looking at each unit once.
_VERDICTS = frozenset({"not", "passed", "uncracked", "intact", "ok"})


class Part(NamedTuple):
    """A column whose units all ended alike."""

    column: Column
    fate: str
    cause: str | None = None


def find_tallies(found: Assignment, causes: Sequence[str] | None) -> list[Part]:
    """Set aside the columns that count failed and censored units, if there are such."""
    if "status" in found.used or found.named.get("count") is False:
        return []
    if "count" in found.named and "removed" in found.named:
        if "removed" not in found.used:
            return []
        return [Part(found.used.pop("count"), FAILED), Part(found.used.pop("removed"), RUNNING)]
    if (
        not [column for column in time_columns(found) if not _is_list(column)]
        and len(time_columns(found)) != 1
        and not any(map(holds_ranges, found.spare))
    ):
        return []
    named = [Part(found.used[role], fate) for role, fate in _NAMED_FATES.items() if role in found.used]
    parts = named + [
        part
        for part in _parts(found, causes)
        if part.fate not in [each.fate for each in named]
        and not speaks_of_time(part.column.name)
        and (kinds.is_numeric(part.column) or not part.column.values)
        and not (part.fate == RUNNING and found.named.get("removed") is False)
    ]
    if not _are_tallies(found, parts):
        return []
    for role in _NAMED_FATES:
        found.used.pop(role, None)
    found.set_aside(*(part.column for part in parts))
    return parts


def _is_list(column: Column) -> bool:
    return fate_of(column.name) is not None


def _parts(found: Assignment, causes: Sequence[str] | None) -> list[Part]:
    parts = []
    for column in found.spare:
        listed = next((cause for cause in causes or () if headers.same_name(cause, column.name)), None)
        fate = FAILED if listed else fate_of(column.name)
        cause = listed or (None if fate else cause_in(column.name))
        if fate or cause:
            parts.append(Part(column, fate or FAILED, cause))
    parts.sort(key=lambda part: part.fate == RUNNING)
    if "cause" in found.used or any((role_of(column) or ("",))[0] == "cause" for column in found.spare):
        return [part for part in parts if not part.cause]
    # Beside the failures of each cause, a column of failures is their total.
    has_causes = sum(bool(part.cause) for part in parts) > 1
    if has_causes:
        return [part for part in parts if part.cause or part.fate != FAILED]
    return (
        [part for part in parts if not part.cause]
        if FAILED in [p.fate for p in parts if not p.cause]
        else parts
    )


def _are_tallies(found: Assignment, parts: list[Part]) -> bool:
    failures = [part for part in parts if part.fate != RUNNING]
    survivors = [part.column for part in parts if part.fate == RUNNING]
    if not failures or len(parts) < 2 or sum(part.fate == FAILED and not part.cause for part in parts) > 1:
        return False
    if "count" in found.used and counted_fate(found.used["count"].name) != FAILED:
        return False
    is_progressive = "removed" in found.used or any(
        (role_of(each) or ("",))[0] == "removed" for each in survivors
    )
    if is_progressive and len(failures) == 1 and set(failures[0].column.values) == {"1"}:
        return False
    # Columns of 0 and 1 may only repeat a status, or describe rows that have a count of their own.
    others = [column for column in found.spare if column not in [part.column for part in parts]]
    has_own = any(
        (role_of(column) or ("",))[0] in ("count", "status") or reads_like_status(set(column.values))
        for column in others
    )
    return not (has_own and all(set(part.column.values) <= {"0", "1"} for part in parts))


def unfold_tallies(found: Assignment, parts: list[Part]) -> None:
    """Make a row of each count."""
    parts = _without_running_totals(found, parts)
    _check_totals(found, parts)
    held = [~_empty(part.column, zero=True) for part in parts]
    if (unused := ~np.any(held, axis=0)).any():
        if RUNNING not in [part.fate for part in parts]:
            raise found.table.origin.error(
                found.table.places[unused].tolist(),
                'no failure is counted here. If the row stands for running units, count them under "Suspended".',
            )
        found.note(f"No unit is counted at {found.table.where(unused)}.")
    found.note(f"Read the numbers of units from {_described(parts)}.")
    is_inspected = "after" in found.used or ("time" in found.used and holds_ranges(found.used["time"]))
    if not is_inspected and not any(part.fate == LEFT for part in parts):
        _note_exact(found, parts)
    _stack(found, "count", parts, held)


def _note_exact(found: Assignment, parts: list[Part]) -> None:
    message = (
        "The failures were taken to happen at the times given. If they were only found then, give the inspection "
        f'before each with {hint("after")}, or head their column "Left censored" if each unit was seen once.'
    )
    found.note(message)
    if "after" not in found.named and any(headers.words_of(part.column.name) & _VERDICTS for part in parts):
        warn(message)


def _without_running_totals(found: Assignment, parts: list[Part]) -> list[Part]:
    """Survivors that fall by each row's failures are the same units again, so only the last count."""
    numbers = {part.column: np.nan_to_num(rough_numbers(part.column)) for part in parts}
    for index, part in enumerate(parts):
        left = numbers[part.column]
        if part.fate != RUNNING or len(left) != len(found.table) or len(left) < 2 or "removed" in found.named:
            continue
        gone = sum(numbers[other.column] for other in parts if other is not part)
        falls = -np.diff(left) == np.asarray(gone)[1:]
        name = part.column.name
        is_stock = headers.words_of(name) & {
            "survivors",
            "surviving",
            "survived",
            "remaining",
            "running",
            "alive",
        }
        if falls.all() and left[0] > 0 and is_stock:
            found.note(f"{quoted(name)} falls by each row's losses, so only its last number was counted.")
            cells = np.where(np.arange(len(left)) == len(left) - 1, part.column.cells.astype(object), 0)
            return [*parts[:index], part._replace(column=Column(name, cells)), *parts[index + 1 :]]
        if (left[:-1] > 0).all() and (falls.mean() > 0.5 or (is_stock and (np.diff(left) < 0).all())):
            raise InputError(
                f"The column {quoted(name)} may count the same survivors again in each row. If so, keep only the "
                f"numbers that left the test unfailed. If not, pass {hint('removed', name)}."
            )
    return parts


def _check_totals(found: Assignment, parts: list[Part]) -> None:
    """A column of units at risk must not show more units than the counts account for."""
    total = sum(np.nansum(rough_numbers(part.column)) for part in parts)
    for column in found.spare:
        numbers = kinds.whole_numbers(column) if counts_exposed(column) else None
        if numbers is not None and len(numbers) == len(found.table) and numbers.max() > total:
            raise InputError(
                f"The column {quoted(column.name)} shows {numbers.max():,.0f} units, but {_described(parts)} add up "
                f"to {total:,.0f}. Count the others as suspended at the time they were last seen running."
            )


def counts_exposed(column: Column) -> bool:
    """Whether it is named like the number of units that were tested or at risk."""
    words = headers.words_of(column.name)
    exposed = {
        "risk",
        "tested",
        "inspected",
        "entering",
        "exposed",
        "population",
        "size",
        "total",
        "test",
        "trials",
    }
    exposed |= {"shipped", "sold", "produced", "fielded"}
    return bool(words & exposed) and words <= exposed | headers.COUNT_WORDS | headers.LINKS | {
        "sample",
        "fleet",
        "lot",
        "batch",
        "group",
    }


def stack_lists(found: Assignment, causes: Sequence[str] | None) -> None:
    """Make one column of times out of lists of failures and suspensions."""
    if not found.is_open("time") or "status" in found.used or not all(map(_is_list, time_columns(found))):
        return
    parts = [
        part
        for part in _parts(found, causes)
        if (kinds.holds_times(part.column) or not part.column.values)
        and not set(part.column.texts) <= {"0", "1"}
        and not kinds.holds_dates(part.column)
        and not headers.words_of(part.column.name) & headers.AMOUNT_WORDS
    ]
    others = [column for column in found.spare if column not in [part.column for part in parts]]
    if len(parts) < 2 and (others or len(found.table.columns) > 1 or not parts or parts[0].fate == FAILED):
        return
    if sum(part.fate == FAILED and not part.cause for part in parts) > 1 or (
        len(parts) > 1 and all(part.fate == RUNNING for part in parts)
    ):
        return
    # Beside other numbers, such as a column "Month", these may as well be counts.
    if not any(speaks_of_time(part.column.name) for part in parts) and any(map(_could_be_time, others)):
        return
    held = [~_empty(part.column) for part in parts]
    counts = [column for column in others if (role_of(column) or ("",))[0] == "count"]
    shares_rows = bool((np.sum(held, axis=0) > 1).any())
    of_one_unit = [
        column
        for column in others
        if kinds.names_machines(column) or (role_of(column) or ("",))[0] in ("status", "entry", "after")
    ]
    if shares_rows and (of_one_unit or len(counts) not in (0, len(parts)) or "count" in found.used):
        raise InputError(
            f"The columns {_described(parts)} look like lists of times side by side, but other columns suggest "
            f"that a row is one unit. Name the column of ages with {hint('time')}, or put all the times in one "
            "column with a status beside it."
        )
    if len(counts) == len(parts) > 1 and found.is_open("count"):
        # The counts stand in the same order as their times.
        in_file = sorted(parts, key=lambda part: found.spare.index(part.column))
        counts = [counts[in_file.index(part)] for part in parts]
        found.set_aside(*counts)
    else:
        counts = []
    found.set_aside(*(part.column for part in parts))
    _claim_cause(found)
    found.note(f"Read the times side by side from {_described(parts)}.")
    for part, filled in zip(parts, held, strict=True):
        holes = ~filled & (np.cumsum(filled[::-1])[::-1] > 0) & shares_rows
        if holes.any():
            found.note(
                f"{quoted(part.column.name)} has no time at {found.table.where(holes)}, where no unit was counted."
            )
    rows, which = _stack(found, "time", parts, held)
    if counts:
        found.used["count"] = _gathered(counts, rows, which)


def _could_be_time(column: Column) -> bool:
    is_index = kinds.is_serial(column) and headers.words_of(column.name) <= headers.AMOUNT_WORDS | {
        "column",
        "1",
    }
    is_dated = kinds.holds_dates(column)
    return (kinds.holds_times(column) or is_dated) and not (
        role_of(column) or kinds.is_description(column) or is_index
    )


def _claim_cause(found: Assignment) -> None:
    causes = [column for column in found.spare if (role_of(column) or ("",))[0] == "cause"]
    if len(causes) == 1 and found.is_open("cause"):
        found.claim("cause", causes[0])


def _stack(found: Assignment, role: str, parts: list[Part], held: list[np.ndarray]) -> tuple[np.ndarray, ...]:
    """Make a row of each cell that holds something. Gives each new row's old row and part."""
    rows, which = np.nonzero(np.transpose(held))
    if not rows.size:
        raise InputError(f"The columns {_described(parts)} hold no units. Give at least one failure.")
    found.take(rows)
    found.used[role] = _gathered([part.column for part in parts], rows, which)
    fates = np.array([part.fate for part in parts], object)[which]
    found.used["status"] = Column("", fates)
    found.derived = {role, "status"}
    if any(part.cause for part in parts):
        causes = np.array([part.cause or "" for part in parts], object)[which]
        found.used["cause"] = Column(found.used[role].name, causes)
        found.derived.add("cause")
    if cause := found.used.get("cause"):
        found.used["cause"] = Column(
            cause.name, np.where(fates == RUNNING, CENSORED, cause.cells.astype(object))
        )
    return rows, which


def _gathered(columns: list[Column], rows: np.ndarray, which: np.ndarray) -> Column:
    cells = np.array([column.cells.astype(object) for column in columns])[which, rows]
    return Column(" / ".join(dict.fromkeys(column.name for column in columns)), cells)


def _empty(column: Column, *, zero: bool = False) -> np.ndarray:
    texts = map(cell_label, column.cells.tolist())
    return np.fromiter((is_gap(text) or (zero and text == "0") for text in texts), bool, len(column.cells))


def _described(parts: list[Part]) -> str:
    senses = {FAILED: "failed", RUNNING: "censored", LEFT: "failed by then"}
    names = {fate: [part.column.name for part in parts if part.fate == fate] for fate in senses}
    return " and ".join(f"{all_quoted(names[fate])} ({senses[fate]})" for fate in senses if names[fate])
