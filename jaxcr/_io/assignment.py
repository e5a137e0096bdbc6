"""Which columns have a role so far, and which are still to be accounted for."""

import copy
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._choices import ROLES
from .._data.columns import refuse_rows
from .._errors import InputError, hint, quoted
from .._text import label
from . import headers
from .sheet_cells import UNSAVED
from .table import Column, Table

# When a unit came under observation may bear on its life, so these columns may be covariates too.
SHARED_WITH_COVARIATES = ("entry", "start_date")


class Assignment:
    """It starts from the user's choices: `named` has a name for some roles, or False for no column."""

    def __init__(self, table: Table, named: Mapping[str, Any]) -> None:
        self.table, self.named = table, named
        self.used: dict[str, Column] = {}
        self.covariates: dict[str, Column] = {}
        self.spare = list(table.columns)
        self.derived: set[str] = set()
        """The roles whose columns were put together from others."""

    def follow_user(self, covariates: Mapping[str, str]) -> None:
        """Take the columns that the user named. `covariates` has each one's header, by its name."""
        roles = {role: self.find(role, name) for role, name in self.named.items() if name is not False}
        conditions = {name: self.find("covariates", header) for name, header in covariates.items()}
        exclusive = [column for role, column in roles.items() if role not in SHARED_WITH_COVARIATES]
        for columns in (list(roles.values()), [*exclusive, *conditions.values()]):
            if len(set(columns)) < len(columns):
                options = [*roles, "covariates"] if conditions else list(roles)
                raise InputError(f"The options {', '.join(map(hint, options))} name one column twice.")
        for role, column in roles.items():
            self.claim(role, column)
        self.covariates = conditions
        self.set_aside(*conditions.values())

    def find(self, option: str, name: Any) -> Column:
        columns = self.table.columns
        matches = [column for column in columns if column.name == label(name)]
        matches = matches or [column for column in columns if headers.same_name(name, column.name)]
        # Messages cut a long name short, and the cure must work as they show it.
        matches = matches or [column for column in columns if quoted(column.name) == quoted(name)]
        if not matches:
            raise InputError(f"{hint(option, str(name))} names no column. {self.contents()}")
        if len(matches) > 1:
            raise InputError(f"{len(matches)} columns are named {quoted(name)}. Rename or remove the others.")
        return matches[0]

    def is_open(self, *roles: str) -> bool:
        """Whether none of these roles has a column or was ruled out."""
        return not any(role in self.used or role in self.named for role in roles)

    def claim(self, role: str, column: Column) -> None:
        self.used[role] = column
        self.set_aside(column)

    def set_aside(self, *columns: Column) -> None:
        """Mark columns as read."""
        for column in columns if self.table.origin.noun == "row" else ():
            refuse_rows(
                column.cells == UNSAVED,
                f"the formula under {quoted(column.name)} has no saved value. Open the workbook and save it again.",
            )
        self.spare = [column for column in self.spare if column not in columns]

    def take(self, rows: np.ndarray) -> None:
        """Keep these rows, which may repeat."""
        self.table = self.table.take(rows)
        self.used = {role: column.take(rows) for role, column in self.used.items()}
        self.covariates = {name: column.take(rows) for name, column in self.covariates.items()}
        self.spare = [column.take(rows) for column in self.spare]

    def of_rows(self, rows: np.ndarray) -> "Assignment":
        """A copy with only these rows, which shares the notes."""
        part = copy.copy(self)
        part.take(rows)
        return part

    def note(self, text: str) -> None:
        self.table.notes.append(text)

    def note_roles(self) -> None:
        used = [hint(role, self.used[role].name) for role in ROLES if role in self.used.keys() - self.derived]
        if self.covariates:
            used.append(hint("covariates", list(self.covariates)))
        if used:
            self.note(f"Columns used: {', '.join(used)}.")

    def contents(self) -> str:
        table = self.table
        text = f"The columns are {', '.join(quoted(column.name) for column in table.columns[:30])}."
        if table.origin.guessed_encoding:
            text += f" If they look garbled, pass {hint('encoding')}."
        if table.origin.delimiter and len(table.columns) == 1:
            text += f" If that should be several, pass {hint('delimiter')}."
        return text
