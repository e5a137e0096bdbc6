"""The profile log-likelihood and the bootstrap distribution of a target."""

from __future__ import annotations

from statistics import NormalDist
from typing import TYPE_CHECKING, Any

import numpy as np

from .._errors import InputError, check_choice, check_level
from .._intervals.methods import BOOTSTRAPS
from .._results.fits import Fit
from .._targets.targets import Parameter, TargetLike, as_target
from . import canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from numpy.typing import ArrayLike

# A positive target whose values differ by more than this factor gets a log axis.
_WIDE = 30
_BINS = 40
# Resamples this many interquartile ranges beyond the quartiles would squeeze the rest into one bar.
_FAR = 5


def profile(
    fit: Fit,
    target: TargetLike,
    *,
    values: ArrayLike | None = None,
    level: float = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """The profile log-likelihood of a target. The likelihood interval is where it lies above the dashed line.

    Args:
        fit: A fit.
        target: A target with one value.
        values: The target's values to draw at. By default, a little more than the interval.
        level: The interval's confidence level.
        ax: The axes to draw on. By default, those of a new figure.

    Returns:
        The axes.

    Raises:
        InputError: If the source or a choice among its parts cannot be used.

    >>> import jaxcr as cr
    >>> fit = cr.fit(cr.datasets.appliances(), "exponential")
    >>> from matplotlib.figure import Figure
    >>> ax = cr.plot.profile(fit, cr.parameter("other", "rate"), ax=Figure().add_subplot())
    """
    estimate, level = _one_estimate(fit, target), check_level(level)
    table = fit.profile(target, values=values, level=level).sort_values("value")
    value, loglik = table["value"].to_numpy(), table["loglik"].to_numpy()
    ax = canvas.axes(ax)
    shown = np.isfinite(value) & np.isfinite(loglik)
    if not shown.any():
        canvas.say(ax, f"No profile: the fit's status is {fit.status}")
        return canvas.finish(ax, name_of(target), "Profile log-likelihood")
    look = canvas.new_series(ax, "profile")
    ax.plot(value, loglik, gid="profile", marker="" if shown.all() else ".", **look)
    if np.isfinite(fit.loglik):
        cut = fit.loglik - NormalDist().inv_cdf((1 + level) / 2) ** 2 / 2
        ax.axhline(cut, color=look["color"], linestyle="--", linewidth=1, gid="cut")
        canvas.explain(ax, f"{canvas.percent(level)} cut", linestyle="--", linewidth=1)
    if value[shown][0] <= estimate <= value[shown][-1]:
        ax.plot([estimate], [fit.loglik], "o", color=look["color"], gid="estimate")
        canvas.explain(ax, "estimate", marker="o", linestyle="none")
    if is_wide(value[shown]):
        canvas.log_x(ax, value[shown][0], value[shown][-1])
    ax.ticklabel_format(axis="y", useOffset=False)
    return canvas.finish(ax, name_of(target), "Profile log-likelihood")


def bootstrap(
    fit: Fit,
    target: TargetLike,
    *,
    method: str = "boot-p",
    ax: Axes | None = None,
    **options: Any,
) -> Axes:
    """A histogram of a target's bootstrap estimates, with the fit's own estimate and the interval.

    Args:
        fit: A fit.
        target: A target with one value.
        method: The interval to mark: "boot-p", "boot-t" or "bca".
        ax: The axes to draw on. By default, those of a new figure.
        **options: Other options of `fit.interval`, such as `level`, `resamples`, `seed` and `resampling`.

    Returns:
        The axes.

    Raises:
        InputError: If the source or a choice among its parts cannot be used.

    >>> import jaxcr as cr
    >>> fit = cr.fit(cr.datasets.appliances(), "exponential")
    >>> from matplotlib.figure import Figure
    >>> ax = cr.plot.bootstrap(fit, cr.parameter("other", "rate"), resamples=100, ax=Figure().add_subplot())
    """
    estimate = _one_estimate(fit, target)
    interval = fit.interval(target, method=check_choice(method, BOOTSTRAPS, "bootstrap method"), **options)
    every = np.zeros(0) if interval.bootstrap is None else np.ravel(interval.bootstrap.estimate(target))
    usable = every[np.isfinite(every)]
    ax = canvas.axes(ax)
    if not len(usable):
        canvas.say(ax, f"No resample has an estimate: the fit's status is {fit.status}")
        return canvas.finish(ax, name_of(target), "Resamples")

    edges = _bin_edges(ax, usable)
    counts, _ = np.histogram(usable, edges)
    color = canvas.new_series(ax, f"{len(every):,} resamples", linewidth=8, alpha=0.5, solid_capstyle="butt")
    ax.stairs(counts, edges, fill=True, color=color["color"], alpha=0.5, gid="resamples")
    for count, fate in (
        (len(every) - len(usable), "with no estimate"),
        (len(usable) - counts.sum(), "off the axis"),
    ):
        if count:
            canvas.explain(ax, f"{count:,} {fate}", linestyle="none")
    marks = (
        ("estimate", "-", [estimate]),
        (f"{canvas.percent(interval.level)} {method} limits", "--", [interval.lower, interval.upper]),
    )
    for meaning, dashes, places in marks:
        for place in places:
            if np.isfinite(place) and (place > 0 or ax.get_xscale() != "log"):
                ax.axvline(place, color=canvas.KEY_COLOR, linestyle=dashes, linewidth=1.2, gid="mark")
                canvas.explain(ax, meaning, linestyle=dashes, linewidth=1.2)
    return canvas.finish(ax, name_of(target), "Resamples")


def _bin_edges(ax: Axes, values: np.ndarray) -> np.ndarray:
    logs = is_wide(np.quantile(values, [0.005, 0.995])) and values.min() > 0
    placed = np.log(values) if logs else values
    low, high = np.quantile(placed, [0.25, 0.75])
    if high > low:
        placed = placed[(placed >= low - _FAR * (high - low)) & (placed <= high + _FAR * (high - low))]
    # The margin keeps the outermost values inside after rounding, and gives tied values a bar.
    margin = 1e-6 * np.ptp(placed) + 1e-9 * np.abs(placed).max() or 0.5
    edges = np.linspace(placed.min() - margin, placed.max() + margin, _BINS + 1)
    if logs:
        edges = np.exp(edges)
        canvas.log_x(ax, edges[0], edges[-1])
    return edges


def is_wide(rising: np.ndarray) -> bool:
    return bool(rising[0] > 0 and rising[-1] > _WIDE * rising[0])


def _one_estimate(fit: Fit, target: TargetLike) -> float:
    if not isinstance(fit, Fit):
        raise InputError(f"This plot needs a fit, not a {type(fit).__name__}. Use cr.fit first.")
    estimate = fit.estimate(target)
    if np.ndim(estimate):
        raise InputError(f"The target {target!r} has several values. Give it one time or probability.")
    return estimate


def name_of(target: TargetLike) -> str:
    if not isinstance(target, Parameter):
        return repr(as_target(target))
    return f"{target.name} of {target.cause}" + ("" if target.group is None else f", group {target.group}")
