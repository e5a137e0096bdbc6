"""The data file of a command, and how it was read."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from .._data.data import tally_text, unit_tally
from .._errors import hint, listed, warn
from .._io.read import lines_of, read
from .._report.tables import units_table
from .._text import printable
from . import display
from .options import Reading
from .session import Session


class Source:
    def __init__(self, session: Session, name: str, reading: Reading, covariates: Sequence[str] = ()) -> None:
        """`covariates` are the columns that the model's formulas name."""
        self.name = name
        idle = [
            own for own in reading.covariates or () if own.casefold() not in map(str.casefold, covariates)
        ]
        self.data = read(name, **replace(reading, covariates=[*covariates, *idle]).as_keywords())
        if idle:
            warn(
                f"No formula names {listed(idle)}, so the model leaves that out. "
                f"Use {hint('life')} or {hint('hazard')}."
            )
        session.name_rows = lambda found: lines_of(self.data, *found.value).capitalize()
        # The table of units says the same as the note that counts them.
        tally = tally_text(self.data)
        self.notes = [session.worded(note) for note in self.data.notes if tally not in note]

    def as_text(self) -> str:
        lines = [f"Read {printable(self.name)}", *map(display.paragraph, self.notes)]
        return "\n".join([*lines, "", *display.grid(units_table(self.data)), ""])

    def as_json(self) -> dict[str, Any]:
        def counts(group: int | None) -> dict[str, Any]:
            failed, masked, censored = unit_tally(self.data, group)
            units = sum(failed.values()) + masked + censored
            return {"units": units, "failed": failed, "masked": masked, "censored": censored}

        groups = {name: counts(index) for index, name in enumerate(self.data.groups)}
        return {"file": self.name, **counts(None), "groups": groups, "notes": self.notes}
