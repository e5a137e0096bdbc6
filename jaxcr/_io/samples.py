"""From columns that have their roles to a `Data`."""

from typing import Any

import numpy as np

from .._data.columns import refuse_rows
from .._data.data import Data, flat_rows
from .._data.labels import CENSORED, UNKNOWN, UNKNOWN_WORDS, factorize, plain_word
from .._errors import InputError, hint, quoted
from .._limits import MAX_GROUPS
from . import doubts
from .assignment import Assignment
from .conditions import numeric_covariates, read_covariates
from .ends import Times
from .numerals import read_numbers
from .outcomes import Codes, read_outcomes
from .repairs import check_repairs
from .spelling import labels_of, merge
from .table import Column, Table, blanks
from .truncation import until_cells
from .unfailed import check_failures


def plain_sample(
    found: Assignment, codes: Codes, decimal: str | None, running: np.ndarray | None, *, exact_groups: bool
) -> tuple[Data, str | None, np.ndarray]:
    """The data, the unit that the times' cells name, and the rows that are labelled as withdrawn.

    `running` marks the rows with no end date.
    """
    used, table, mark = found.used, found.table, len(found.table.notes)
    times = Times(found)
    numeric = times.columns | {role: used[role] for role in ("count", "entry") if role in used}
    if "until" in used:
        numeric["until"], not_truncated = until_cells(used["until"])
    numbers = read_numbers(numeric | numeric_covariates(found), table, decimal)
    outcomes = read_outcomes(used, table, codes, times.running if running is None else running)
    censored = outcomes.labels == CENSORED
    if running is not None:
        refuse_rows(
            running & ~censored, f"the unit failed, but {quoted(used['end_date'].name)} is empty. Fill it in."
        )
    values: dict[str, Any] = {role: numbers[role] for role in ("count", "entry") if role in used}
    values |= times.settle(numbers, outcomes)
    if "until" in used:
        values["until"] = np.where(not_truncated, np.nan, numbers["until"])
    if "reported" in used:
        values["reported"] = _first_reports(used["reported"], codes, outcomes.labels)
    if "group" in used:
        groups = labels_of(used["group"], "group", MAX_GROUPS)
        values["group"] = merge(groups, table, preferred=groups.texts if exact_groups else ()).column()
    values["covariates"] = read_covariates(found, numbers)
    data = Data(**values, cause=outcomes.labels, censored=None, causes=codes.causes)

    check_repairs(found, data.time, outcomes.labels, values.get("count"))
    _account(found, codes, data.time, outcomes.labels, mark)
    if not censored.any() and not {"cause", "status"} & used.keys():
        table.notes.append("No unit is marked as censored, so all were read as failures.")
    _note_time_zero(table, data)
    return data, times.unit, outcomes.withdrawn


def _first_reports(column: Column, codes: Codes, causes: np.ndarray) -> np.ndarray:
    """The labels before a second stage, spelt as the `causes` are. An empty cell is the same as the cause."""
    spellings = {part.casefold(): part for cause in set(causes) for part in cause.split("|")}
    spellings |= {cause.casefold(): cause for cause in codes.causes or ()}

    def meaning(text: str) -> str:
        if text and (coded := codes.meaning(text)):
            return coded
        if text.casefold() in spellings or not text:
            return spellings.get(text.casefold(), "")
        if plain_word(text) in UNKNOWN_WORDS:
            return UNKNOWN
        return "|".join(spellings.get(part.strip().casefold(), part.strip()) for part in text.split("|"))

    texts, positions = factorize(column.cells)
    return np.where(causes == CENSORED, CENSORED, np.array(list(map(meaning, texts)), object)[positions])


def progressive_sample(found: Assignment, codes: Codes, decimal: str | None, **plan: Any) -> Data:
    used, table, mark = found.used, found.table, len(found.table.notes)
    start = f"the column {quoted(used['removed'].name)} makes this a progressive sample"
    for role in ("count", "group", "entry", "after", "until", "reported", "start_date"):
        if role in used:
            raise InputError(
                f"T{start[1:]}, which has no {role} column. Pass {hint(role, False)} or {hint('removed', False)}."
            )
    if found.covariates:
        raise InputError(
            f"T{start[1:]}, which has no covariates. List the removed units in rows of their own with a count, or "
            f"pass {hint('removed', False)}."
        )
    # A test that stopped early may list the removals planned for failures that never came.
    unused = np.all([blanks(column.cells) for role, column in used.items() if role != "removed"], axis=0)
    listed = np.arange(len(table) - int(unused[::-1].argmin()))
    values = read_numbers({"time": used["time"].take(listed), "removed": used["removed"]}, table, decimal)
    failures = found.of_rows(listed)
    labels = read_outcomes(failures.used, failures.table, codes).labels
    refuse_rows(
        labels == CENSORED,
        f"the unit is censored, but {start}, which lists failures only. Count survivors in that column, or pass "
        f"{hint('removed', False)}.",
    )
    listing = Data(values["time"], labels, censored=None, causes=codes.causes)
    _account(failures, codes, listing.time, labels, mark)
    _note_time_zero(table, listing)
    return Data.progressive(values["time"], labels, values["removed"], causes=listing.causes, **plan)


def _account(found: Assignment, codes: Codes, time: np.ndarray, labels: np.ndarray, mark: int) -> None:
    """Ask about what is still in doubt, and put the notes on spare columns at `mark`."""
    censored = labels == CENSORED
    doubts.check_spare(found, time, censored)
    if codes.causes is None:
        has_status = {"cause", "status"} <= found.used.keys() - found.derived
        check_failures(labels, found.table, sorted(codes.censored), has_status=has_status)
    found.table.notes[mark:mark] = doubts.hints(found, censored)


def _note_time_zero(table: Table, data: Data) -> None:
    if (at_zero := (data.time == 0) & (flat_rows(data)[0].counted_candidates() != 0)).any():
        table.notes.append(
            f"Most families cannot fit the failures at time 0 ({table.where(np.flatnonzero(at_zero))})."
        )
