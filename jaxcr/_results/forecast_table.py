"""A forecast as a data frame. Importing this loads pandas."""

import html

import pandas as pd

from .._text import printable
from .forecast import Forecast


class ForecastTable(pd.DataFrame):
    """Shows its notes below its rows. Whatever is derived from it is a plain data frame."""

    def __repr__(self) -> str:
        return "\n".join([super().__repr__(), *map(printable, self.attrs.get("notes", ()))])

    def _repr_html_(self) -> str | None:
        table = super()._repr_html_()
        return table and table + "".join(
            f'<p class="tex2jax_ignore mathjax_ignore">{html.escape(printable(note))}</p>'
            for note in self.attrs.get("notes", ())
        )


def as_frame(forecast: Forecast) -> pd.DataFrame:
    table = ForecastTable(forecast.counts)
    table.attrs.update(notes=forecast.notes, running=forecast.running)
    return table
