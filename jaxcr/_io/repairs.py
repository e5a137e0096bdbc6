"""Repeated repairs of one unit, which are not lives."""

import re

import numpy as np

from .._data.labels import CENSORED, factorize
from .._errors import RowError, hint, quoted, warn
from . import kinds
from .assignment import Assignment
from .table import Column
from .unfailed import sounds_unfailed

_REPAIR = re.compile(r"(repair|replace|recurren|renew)[a-z]*", re.IGNORECASE)


def check_repairs(found: Assignment, time: np.ndarray, labels: np.ndarray, count: np.ndarray | None) -> None:
    """Refuse a table in which one unit goes on after it has failed."""
    causes, positions = factorize(labels)
    ended = np.array([cause == CENSORED or sounds_unfailed(cause) for cause in causes])[positions]
    if "group" in found.named or (count is not None and (count[ended] > 1).any()):
        return
    says_repair = any(map(_REPAIR.fullmatch, causes))
    for column in found.spare:
        if not (kinds.names_machines(column) or (says_repair and not kinds.is_description(column))):
            continue
        names, unit = _units(found, column)
        rows, failures = np.bincount(unit), np.bincount(unit, ~ended)
        last = np.zeros(len(rows))
        np.maximum.at(last, unit, time)
        goes_on = ~ended & (time < last[unit]) & (names != "")
        if not goes_on.any():
            continue
        # Each unit's history closes with one row, at its greatest age.
        closes = (rows - failures == 1).all() and (time[ended] == last[unit[ended]]).all() and len(rows) > 1
        is_repeated = kinds.names_machines(column) and not _is_reused(found, column, unit)
        is_log = "start_date" in found.used or (
            not {"cause", "status"} & found.used.keys() and _rises(time, unit)
        )
        if closes or (is_repeated and (kinds.names_one_unit(column) or says_repair or is_log)):
            first = goes_on.argmax()
            raise RowError(
                np.flatnonzero(unit == unit[first]),
                f"{quoted(names[first])} in {quoted(column.name)} goes on after it fails, so these look like "
                "repeated repairs of the same units. A life ends once, and a model of lives would misread them. "
                f"Keep each unit's first failure, or pass {hint('group', False)} if every row is a new part with "
                "its own age.",
            )
        if is_repeated:
            message = (
                f"Values of {quoted(column.name)} repeat. Each row was read as a new part's life, which is wrong if "
                "the times are a machine's ages at its repairs."
            )
            found.note(message)
            # Only failures, in order for each machine but not overall, and too many for that to be chance.
            if (
                not ended.any()
                and len(unit) - len(rows) > 2
                and _rises(time, unit)
                and (np.diff(time) < 0).any()
            ):
                warn(f"{message} If each is a new part, confirm with {hint('group', False)}.")


def _units(found: Assignment, column: Column) -> tuple[np.ndarray, np.ndarray]:
    """Each row's name and unit. A name that comes again with another start date is a new unit."""
    texts, unit = factorize(column.cells)
    names = np.array(texts, object)[unit]
    if start := found.used.get("start_date"):
        unit = _crossed(unit, start)
    return names, np.unique(unit, return_inverse=True)[1]


def _rises(time: np.ndarray, unit: np.ndarray) -> bool:
    """Whether each unit's times rise from row to row."""
    order = np.argsort(unit, kind="stable")
    return bool(((np.diff(time[order]) >= 0) | (np.diff(unit[order]) > 0)).all())


def _crossed(unit: np.ndarray, column: Column) -> np.ndarray:
    texts, positions = factorize(column.cells)
    return unit * len(texts) + positions


def _is_reused(found: Assignment, column: Column, unit: np.ndarray) -> bool:
    """Whether the numbering starts again in each group or condition."""
    others = [*found.covariates.values(), *filter(kinds.is_description, found.spare)]
    others += [found.used["group"]] if "group" in found.used else []
    return any(
        2 * len(set(other.values)) <= len(other.values) and len(np.unique(_crossed(unit, other))) == len(unit)
        for other in others
        if other is not column
    )
