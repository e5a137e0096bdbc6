"""A target's posterior density, with its prior."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .._engine.tracing import run_once
from .._errors import InputError
from .._posteriors.marginals import summarise
from .._posteriors.priors_and_losses.model_prior import model_prior
from .._results.posteriors import Posterior, sampled_of
from .._targets.targets import ResolvedTarget, TargetLike, resolve
from . import canvas
from .uncertainty import is_wide, name_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.typing import ColorType

_BINS = 60
_OFF_THE_AXIS = 0.001  # of the mass, at each end


def posterior(
    post: Posterior,
    target: TargetLike,
    *,
    method: str = "hpd",
    level: float = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """A histogram of a target's posterior, with its median and credible interval, and a parameter's own prior.

    Args:
        post: The result of `cr.posterior`.
        target: A target with one value.
        method: The interval to mark: "hpd" or "equal-tailed".
        level: The posterior probability that it holds.
        ax: The axes to draw on. By default, those of a new figure.

    Returns:
        The axes.

    Raises:
        InputError: If the source or the target cannot be used.

    >>> import jaxcr as cr
    >>> post = cr.posterior(cr.Data([1.0, 3.0], ["a", "a"]), "exponential", {"rate": cr.prior.gamma(2, 1)})
    >>> from matplotlib.figure import Figure
    >>> ax = cr.plot.posterior(post, cr.parameter("a", "rate"), ax=Figure().add_subplot())
    """
    if not isinstance(post, Posterior):
        raise InputError(f"This plot needs one result of cr.posterior, not a {type(post).__name__}.")
    interval = post.interval(target, method=method, level=level, loss="median")
    if np.ndim(interval.estimate):
        raise InputError(f"The target {target!r} has several values. Give it one time or probability.")
    bulk = post.interval(
        target, method="equal-tailed", level=max(level, 1 - 2 * _OFF_THE_AXIS), loss="median"
    )
    ax, ends = canvas.axes(ax), np.array([bulk.lower, bulk.upper])
    if not ends[0] < ends[1]:
        fixed = f"It is {ends[0]:.5g} throughout the posterior"
        canvas.say(ax, fixed if ends[0] == ends[1] else f"No posterior of it: the sampler is {post.method!r}")
        return canvas.finish(ax, name_of(target), "Density")

    sampled, group = sampled_of(post)
    resolved = resolve(target, sampled.layout, group)
    if resolved.transform.lower >= 0:  # a vague prior reaches values that underflow
        ends = np.clip(ends, 1e-100, 1e100)
    logs = is_wide(ends)
    place = np.log10 if logs else np.asarray
    with np.errstate(all="ignore"):
        edges = (np.geomspace if logs else np.linspace)(max(ends[0], -1e100), min(ends[1], 1e100), _BINS + 1)
    (masses,) = summarise(sampled, [resolved], lambda _, marginal: list(marginal.masses(edges).T), _BINS)
    density = masses.ravel() / np.diff(place(edges))
    look = canvas.new_series(ax, "posterior", linewidth=8, alpha=0.5, solid_capstyle="butt")
    ax.stairs(density, edges, fill=True, color=look["color"], alpha=0.5, gid="posterior")
    if logs:
        canvas.log_x(ax, *ends)
    _draw_prior(
        ax,
        post,
        resolved,
        np.interp(np.arange(0.5, 4 * _BINS) / 4, np.arange(_BINS + 1), edges),
        look["color"],
    )
    marks = (
        ("median", "-", [interval.estimate]),
        (f"{canvas.percent(level)} {method} limits", "--", [interval.lower, interval.upper]),
    )
    for meaning, dashes, places in marks:
        for mark in filter(lambda mark: 0 < mark < np.inf if logs else np.isfinite(mark), places):
            ax.axvline(mark, color=canvas.KEY_COLOR, linestyle=dashes, linewidth=1.2, gid="mark")
            canvas.explain(ax, meaning, linestyle=dashes, linewidth=1.2)
    ax.set_ylim(0, max(ax.get_ylim()[1], 1.05 * density.max()))
    return canvas.finish(ax, name_of(target), "Density, by decade" if logs else "Density")


def _draw_prior(
    ax: Axes, post: Posterior, target: ResolvedTarget, values: np.ndarray, color: ColorType
) -> None:
    """Only a parameter with a proper prior of its own has a density to draw."""
    prior, slot = model_prior(post.prior, sampled_of(post)[0].layout), target.arguments.index[0]
    if not target.is_parameter or not prior.by_slot or prior.may_be_improper[slot]:
        return
    u = target.transform.coordinate(values)
    density = np.exp(run_once(lambda u: prior.log_density_of(slot, u), u))
    if ax.get_xscale() == "log":
        density = density * values * np.log(10)
    # A prior with a pole would flatten the posterior.
    ax.plot(values, density, color=color, linestyle=":", gid="prior", scaley=False)
    canvas.explain(ax, "prior", linestyle=":")
