"""The plot of a sensitivity analysis."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .._errors import InputError
from . import canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COLUMNS = ("estimate", "lower", "upper")


def sensitivity(table: Any, *, ax: Axes | None = None) -> Axes:
    """A target and its limits against the strength of dependence, or the ratio of masking chances, that is assumed.

    Args:
        table: A result of `cr.sensitivity`. Those of several copulas can share one `ax`.
        ax: The axes to draw on. By default, those of a new figure.

    Returns:
        The axes.

    Raises:
        InputError: If the table is not such a result.

    >>> import jaxcr as cr
    >>> fit = cr.fit(cr.datasets.appliances(), "exponential")
    >>> table = cr.sensitivity(fit, cr.mean_life(without="mode9"), copula="gumbel", tau=[0, 0.5])
    >>> from matplotlib.figure import Figure
    >>> ax = cr.plot.sensitivity(table, ax=Figure().add_subplot())
    """
    columns = set(getattr(table, "columns", ()))
    if not (set(_COLUMNS) <= columns and columns & {"tau", "ratio"}):
        raise InputError(
            f"This plot takes the table of cr.sensitivity(fit, target), not a {type(table).__name__}."
        )
    varied = "tau" if "tau" in columns else "ratio"
    assumed, estimate, lower, upper = table.sort_values(varied)[[varied, *_COLUMNS]].to_numpy(float).T
    about, ax = table.attrs, canvas.axes(ax)
    look = canvas.new_series(
        ax, f"{about['copula'].capitalize()} copula" if "copula" in about else "estimate", marker="o"
    )
    ax.plot(assumed, estimate, marker="o", gid="estimate", **look)
    # An open limit has no place on the axis, so the band then stops at the estimate.
    lower, upper = (np.where(np.isinf(limit), estimate, limit) for limit in (lower, upper))
    ax.fill_between(assumed, lower, upper, color=look["color"], **canvas.BAND)
    is_open = np.isinf(table[["lower", "upper"]].to_numpy(float)).any()
    limits = f"{canvas.percent(about['level'])} limits" if "level" in about else "limits"
    canvas.explain_band(ax, limits + (", where finite" if is_open else ""))
    if varied == "tau":
        return canvas.finish(ax, "Kendall's tau (0 is independence)", about.get("target", "Estimate"))
    ax.set_xscale("log")
    ax.set_xticks(assumed, [f"{ratio:.3g}" for ratio in assumed])
    ax.set_xticks([], minor=True)
    return canvas.finish(
        ax,
        f"Chance that {about.get('cause', 'the cause')} is masked, over the others'",
        about.get("target", "Estimate"),
    )
