"""A fit as one self-contained HTML page."""

import base64
import io
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from importlib import metadata, resources
from typing import Any, NamedTuple

import jinja2
import matplotlib.style
from matplotlib.figure import Figure

from .._estimators.status import PROPER
from .._plots import checks, lives, paper
from .._results.fits import Fit
from .._text import printable
from .findings import Findings, headlines, tables, units_table

# Groups that get plots of their own. The others are in the tables and in the plot of survival.
_MOST_GROUPS = 12
# The browser draws the text, so labels in any script come out right.
_STYLE = {"svg.fonttype": "none", "svg.hashsalt": "jaxcr", "font.size": 11}


class Picture(NamedTuple):
    caption: str
    svg_base64: str


class Gallery(NamedTuple):
    title: str
    pictures: list[Picture]


def draw(fit: Fit, level: float) -> list[Gallery]:
    """The report's plots, under their headings."""
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"Glyph \d+ .*missing from")
        return list(_galleries(fit, level))


def page(
    findings: Findings, galleries: list[Gallery], *, name: str, notes: Sequence[str], warned: Sequence[str]
) -> str:
    """`name` is the data's, and `notes` say how they were read."""
    environment = jinja2.Environment(
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: printable(value) if type(value) is str else value,
    )
    template = resources.files(__package__).joinpath("report.html").read_text(encoding="utf-8")
    fit = findings.fit
    return environment.from_string(template).render(
        name=name,
        version=metadata.version("jaxcr"),
        headlines=headlines(findings),
        proper=fit.status in PROPER,
        warnings=warned,
        notes=notes,
        units=units_table(fit.data),
        tables=tables(findings),
        galleries=galleries,
        groups_left_out=max(0, len(fit.groups) - _MOST_GROUPS),
    )


def _galleries(fit: Fit, level: float) -> Iterator[Gallery]:
    if len(fit.groups) < 2:
        yield Gallery("Plots", _of_group(fit, level))
        return
    together = _picture(partial(checks.survival, fit, level=level), "Survival of the system in each group.")
    yield Gallery("Plot of all groups", [together])
    for group in fit.groups[:_MOST_GROUPS]:
        yield Gallery(f"Plots of group {group}", _of_group(fit.group(group), level))


def _of_group(fit: Fit, level: float) -> list[Picture]:
    plots: dict[str, Callable[..., Any]] = {
        "Survival of the system. A model that suits the data keeps close to the Kaplan-Meier steps.": partial(
            checks.survival, level=level
        ),
        "The chance of having failed of each cause, against the Aalen-Johansen steps.": partial(
            checks.incidence, level=level
        ),
        "Weibull paper. The failures of a cause with a Weibull life lie near a straight line.": partial(
            paper.probability, level=level
        ),
        "Each cause's fitted hazard. It rises with wear, and falls after early failures.": lives.hazard,
    }
    return [_picture(partial(plot, fit), caption) for caption, plot in plots.items()]


def _picture(plot: Callable[..., Any], caption: str) -> Picture:
    # A figure of our own needs no display, and pyplot never hears of it.
    figure, svg = Figure(figsize=(6.6, 4.6), layout="constrained"), io.BytesIO()
    plot(ax=figure.add_subplot())
    figure.savefig(svg, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    return Picture(caption, base64.b64encode(svg.getvalue()).decode())
