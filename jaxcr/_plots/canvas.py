"""What all plots share: axes, colours, legends and labels that stay text."""

from __future__ import annotations

import textwrap
from typing import TYPE_CHECKING, Literal, TypedDict, Unpack

from .._errors import InputError
from .._text import for_latex, printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.typing import ColorType


class Look(TypedDict, total=False):
    """The properties of matplotlib's lines that the plots set."""

    color: ColorType
    alpha: float
    linestyle: str
    linewidth: float
    drawstyle: Literal["default", "steps-post"]
    solid_capstyle: Literal["butt"]
    marker: str
    markersize: float
    markerfacecolor: ColorType


class BandLook(TypedDict):
    alpha: float
    linewidth: float


KEY_COLOR = "0.35"
BAND: BandLook = {"alpha": 0.15, "linewidth": 0}
DASHES = ("-", "--", "-.", ":")
_LONGEST_LABEL = 80
_LEGEND_WIDTH = 32
_ENTRIES_INSIDE = 6
_MOST_ENTRIES = 20


def axes(ax: Axes | None) -> Axes:
    from matplotlib.axes import Axes

    if ax is None:
        from matplotlib import pyplot

        return pyplot.figure(layout="constrained").add_subplot()
    if not isinstance(ax, Axes):
        raise InputError(
            f"ax must be one matplotlib Axes, not a {type(ax).__name__}. Pick one, as in axs[0]."
        )
    return ax


def literal(text: str, *, width: int = _LONGEST_LABEL) -> str:
    """Text that matplotlib shows as it stands, also in a legend that the user makes again."""
    from matplotlib import rcParams

    text = printable(text)
    if len(text) > _LONGEST_LABEL:  # labels often differ only at the end
        text = f"{text[: _LONGEST_LABEL // 2]}\u2026{text[1 - _LONGEST_LABEL // 2 :]}"
    lines = textwrap.wrap(text, width) if len(text) > width else [text]
    if rcParams["text.usetex"]:
        return "\n".join(map(for_latex, lines))
    text = "\n".join(lines)
    if rcParams["text.parse_math"]:
        text = text.replace("$", r"\$")
    # A legend leaves out a label that starts with an underscore, so a space of no width goes first.
    return "\u200b" + text if text.startswith("_") else text


def new_series(ax: Axes, name: str, *, remark: str = "", **look: Unpack[Look]) -> Look:
    """Enter a series in the legend, and give it the next colour, with dashes once the colours run out."""
    from matplotlib import rcParams

    earlier = sum(line.get_gid() == "series" for line in ax.lines)
    dashes = DASHES[earlier // len(rcParams["axes.prop_cycle"]) % len(DASHES)]
    look.setdefault("linestyle", dashes)
    joint = "\n" if len(name + remark) > _LEGEND_WIDTH else ": "
    text = joint.join(literal(part, width=_LEGEND_WIDTH) for part in (name, remark) if part)
    (line,) = ax.plot([], [], label=text, gid="series", **look)
    return {"color": line.get_color(), "linestyle": dashes}


def explain(ax: Axes, meaning: str, **look: Unpack[Look]) -> None:
    """Say once in the legend what a kind of line or mark stands for."""
    if all(line.get_label() != literal(meaning) for line in ax.lines):
        look["color"] = KEY_COLOR
        ax.plot([], [], label=literal(meaning), gid="key", **look)


def explain_band(ax: Axes, meaning: str) -> None:
    explain(ax, meaning, linewidth=8, alpha=0.25, solid_capstyle="butt")


def percent(share: float) -> str:
    return f"{100 * share:.6g}%"


def start_at_zero(ax: Axes, height: float = 0.0) -> None:
    """Put the curves' start on the edge, and leave the axes free to grow with whatever is drawn next."""
    (start,) = ax.plot([0], [height], color="none")
    start.sticky_edges.x.append(0)
    if height == 0:
        start.sticky_edges.y.append(0)


def log_x(ax: Axes, low: float, high: float) -> None:
    """A log axis with plain numbers, and enough of them for a range of any width."""
    from matplotlib import ticker

    ax.set_xscale("log")
    if high < 5 * low:
        ax.xaxis.set_major_locator(ticker.MaxNLocator(6, steps=[1, 2, 5, 10]))
    elif high < 300 * low:
        ax.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
    ax.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:,g}"))
    ax.xaxis.set_minor_formatter(ticker.NullFormatter())


def say(ax: Axes, message: str) -> None:
    """Write why there is nothing to see."""
    ax.text(0.5, 0.5, message, transform=ax.transAxes, ha="center", va="center", color=KEY_COLOR)


def finish(ax: Axes, xlabel: str, ylabel: str) -> Axes:
    from matplotlib.lines import Line2D

    ax.set(xlabel=literal(xlabel), ylabel=literal(ylabel))
    ax.grid(alpha=0.25)
    handles, _ = ax.get_legend_handles_labels()
    keys = [handle for handle in handles if getattr(handle, "get_gid", str)() == "key"]
    series = [handle for handle in handles if handle not in keys]
    if len(series) > _MOST_ENTRIES:
        rest = Line2D([], [], linestyle="none", label=f"and {len(series) - _MOST_ENTRIES + 1} more")
        series = [*series[: _MOST_ENTRIES - 1], rest]
    if len(series) + len(keys) > _ENTRIES_INSIDE:
        ax.legend(
            handles=series + keys, fontsize="x-small", loc="upper left", bbox_to_anchor=(1, 1), frameon=False
        )
    elif handles:
        ax.legend(handles=series + keys, fontsize="small", loc="best")
    return ax
