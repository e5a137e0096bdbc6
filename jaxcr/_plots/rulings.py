"""Probability papers: scales of the share failed on which a family's life is straight against log time."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._families.distribution import Distribution
from .._targets import constructors
from . import canvas
from .series import POINTS, Plotted, Series

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_EDGE = 1e-15
# In order of preference. A tick is left out if it would crowd an earlier one.
_TICKS = (
    0.1, 0.5, 0.01, 0.9, *(10.0**-power for power in range(3, 15)), 0.99,
    *(step * 10.0**-power for step in (5, 2) for power in range(1, 15)), 0.75, 0.999, 0.3,
)  # fmt: skip
_MOST_TICKS = 16


class Ruling(NamedTuple):
    name: str
    height: Callable[[Any], Any]
    chance: Callable[[Any], Any]


def _special() -> Any:
    from scipy import special

    return special


def _inside(chance: Any) -> Any:
    return np.clip(chance, _EDGE, 1 - _EDGE)


_WEIBULL = Ruling(
    "Weibull", lambda p: np.log(-np.log1p(-_inside(p))), lambda y: -np.expm1(-np.exp(np.minimum(y, 10.0)))
)
RULINGS = {
    "weibull": _WEIBULL,
    "lognormal": Ruling("lognormal", lambda p: _special().ndtri(_inside(p)), lambda y: _special().ndtr(y)),
    "loglogistic": Ruling(
        "loglogistic", lambda p: _special().logit(_inside(p)), lambda y: _special().expit(y)
    ),
}


def standard_paper(family: Distribution) -> str | None:
    """The paper on which every life of the family is straight, if there is one."""
    if family.baseline.is_weibull:
        return "weibull"
    return family.name if family.traits.standard_name in RULINGS else None


def ruling_for(source: Plotted, every: Sequence[Series], paper: str) -> Ruling:
    if paper != "auto":
        return RULINGS[paper]
    families = [
        layout.structure.families[cause]
        for layout in source.layouts
        for series in every
        for cause in (
            range(len(layout.causes)) if series.cause is None else [layout.cause_index(series.cause)]
        )
    ]
    papers = set(map(standard_paper, families))
    if len(papers) == 1 and (shared := papers.pop()):
        return RULINGS[shared]
    # Curves that differ only in their conditions take the first one's paper, on which a time ratio is a shift.
    if len(source.fits) != 1 or len({series[:2] for series in every}) > 1 or len(set(families)) > 1:
        return _WEIBULL
    levels = np.linspace(-16, 2.5, POINTS)
    quantiles = constructors.quantile(_WEIBULL.chance(levels), cause=every[0].cause, group=every[0].group)
    with np.errstate(divide="ignore"):
        heights = np.log(source.estimate(every[0], quantiles))
    if not (np.isfinite(heights).all() and (np.diff(heights) > 0).all()):
        return _WEIBULL
    # Past its ends it goes on as Weibull paper does.
    levels, heights = (np.concatenate([own[:1] - 50, own, own[-1:] + 50]) for own in (levels, heights))
    return Ruling(
        f"fitted {families[0].name}",
        lambda p: np.interp(_WEIBULL.height(p), levels, heights),
        lambda y: _WEIBULL.chance(np.interp(y, heights, levels)),
    )


def rule(ax: Axes, ruling: Ruling, least: float, most: float) -> None:
    """Rule the y axis, with a margin round these shares."""
    from matplotlib import ticker

    low = _WEIBULL.chance(_WEIBULL.height(least) - 0.7)
    high = min(_WEIBULL.chance(_WEIBULL.height(most) + 0.7), max(0.9999, (1 + most) / 2))
    ax.set_yscale("function", functions=(ruling.height, ruling.chance))
    ax.set_ylim(low, high)
    gap, ticks = (ruling.height(high) - ruling.height(low)) / _MOST_TICKS, np.zeros(0)
    for tick in _TICKS:
        if low <= tick <= high and (np.abs(ruling.height(ticks) - ruling.height(tick)) > gap).all():
            ticks = np.append(ticks, tick)
    ax.yaxis.set_major_locator(ticker.FixedLocator(sorted(ticks)))
    ax.yaxis.set_major_formatter(ticker.FuncFormatter(lambda p, _: canvas.literal(canvas.percent(p))))
