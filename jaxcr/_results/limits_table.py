"""A data frame of limits, which says what they are. Importing this loads pandas."""

import html
from collections.abc import Iterable

import pandas as pd

from .._text import printable


class LimitsTable(pd.DataFrame):
    """Shows its level and notes below its rows. Whatever is derived from it is a plain data frame."""

    def __repr__(self) -> str:
        return "\n".join([super().__repr__(), *self._footer()])

    def _repr_html_(self) -> str | None:
        table = super()._repr_html_()
        # The classes stop a notebook from reading a label's dollar signs as mathematics.
        return table and table + "".join(
            f'<p class="tex2jax_ignore mathjax_ignore">{html.escape(line)}</p>' for line in self._footer()
        )

    def _footer(self) -> list[str]:
        lines = [f"With {self.attrs['limits']}."] if "limits" in self.attrs else []
        return [printable(line) for line in (*lines, *self.attrs.get("notes", ()))]


def with_level(table: pd.DataFrame, level: float, kind: str, notes: Iterable[str] = ()) -> pd.DataFrame:
    """The table, with `level`, `limits` and `notes` in its `attrs`. A `kind` is such as "prediction limits"."""
    shown = LimitsTable(table)
    shown.attrs.update(table.attrs, level=level, limits=f"{100 * level:.6g}% {kind}", notes=tuple(notes))
    return shown
