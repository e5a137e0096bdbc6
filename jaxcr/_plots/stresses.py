"""The life-stress plot."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .._data.data import flat_rows
from .._data.distinct_conditions import Condition, condition_in_words, rows_under
from .._errors import InputError, check_choice, check_level, listed
from .._model.layout import Layout
from .._model.regressions.covariates import Steps
from .._model.regressions.formulas import ABSOLUTE_ZERO
from .._results.fits import Fit, solution_of
from .._targets import constructors, targets
from .._targets.evaluation import evaluate
from . import canvas
from .series import conditions_asked, thinned
from .unit_hazards import cumulative_hazards, one_group

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_STRESSES, _MOST_ROWS = 40, 1000
_USE_COLOR = "0.1"


def life_stress(
    fit: Fit,
    covariate: str | None = None,
    *,
    given: Any = None,
    cause: Any = None,
    group: Any = None,
    probability: Any = (0.1, 0.5, 0.9),
    level: float = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """Fitted lives against one covariate, with the data, from the stresses tested to the condition of use.

    A unit that differs from `given` in another covariate is moved to the time by which the same share would have failed
    at `given`. One whose stress steps along the axis has no place on it.

    Args:
        fit: A fit of a model with covariates.
        covariate: The one along the axis. By default, the model's first.
        given: The condition of use, by name. It must hold the other covariates, and is marked if it holds this one.
        cause: One cause, to show its life alone in place of the system's.
        group: Which group, if there are several.
        probability: The shares failed that get a line. The first also gets a band.
        level: The confidence level of that pointwise band.
        ax: The axes to draw on. By default, those of a new figure.

    Returns:
        The axes.

    Raises:
        InputError: If the model has no such covariate, or another has no value in `given`.

    >>> import jaxcr as cr
    >>> data = cr.Data([1.0, 3.0, 4.0, 12.0], ["a"] * 4, covariates={"volts": [20, 20, 10, 10]})
    >>> fit = cr.fit(data, cr.Model("exponential", life="log(volts)"))
    >>> from matplotlib.figure import Figure
    >>> ax = cr.plot.life_stress(fit, given={"volts": 5}, ax=Figure().add_subplot())
    """
    layout, group, rows = one_group(fit, group)
    levels, level = dict(layout.structure.levels), check_level(level)
    if not levels:
        raise InputError(
            'The model has no covariates. Give it some, as in cr.Model("weibull", life="log(volts)").'
        )
    name = next(iter(levels)) if covariate is None else check_choice(covariate, levels, "covariate")
    use, *more = [()] if given is None else conditions_asked(given, [layout], None)
    if more or isinstance(dict(use).get(name), Steps):
        raise InputError(f"given= must be one condition, with a steady {name!r}.")
    held = tuple(pair for pair in use if pair[0] != name)
    if missing := [other for other in levels if other not in (name, *dict(held))]:
        raise InputError(
            f"The lives also depend on {listed(missing)}. Say at what value, as in given={{{missing[0]!r}: ...}}."
        )
    whose = {"cause": None if cause is None else layout.causes[layout.cause_index(cause)], "group": group}
    shares, categories = np.ravel(probability), levels[name]
    lives_at_use = (
        fit.estimate(constructors.quantile(shares, given=dict(use), **whose)) if name in dict(use) else None
    )

    covariates = flat_rows(fit.data)[0].covariates
    assert covariates is not None
    stretches = np.array(covariates.by_name()[name])[:, rows]
    place = (
        None if lives_at_use is None else categories.index(dict(use)[name]) if categories else dict(use)[name]
    )
    ends = np.append(stretches, [] if place is None else place)
    stresses = np.arange(len(categories)) if categories else np.linspace(ends.min(), ends.max(), _STRESSES)
    if (scale := _scale(layout, name)) == "log" and ends.min() > 0:
        stresses = np.geomspace(ends.min(), ends.max(), _STRESSES)
    along = dict(held) | {name: list(categories) if categories else stresses}
    found = fit.interval(constructors.quantile(shares, given=along, **whose), level=level)

    ax = canvas.axes(ax)
    style: dict[str, Any] = {"marker": "_", "markersize": 24, "linestyle": "none"} if categories else {}
    for index, share in enumerate(shares):
        color = canvas.new_series(ax, f"{canvas.percent(share)} failed")["color"]
        ax.plot(stresses, found.estimate[:, index], gid="fitted", color=color, **style)
        if index == 0 and categories:
            ax.vlines(stresses, found.lower[:, 0], found.upper[:, 0], color=color, alpha=0.25, linewidth=16)
        elif index == 0:
            ax.fill_between(stresses, found.lower[:, 0], found.upper[:, 0], color=color, **canvas.BAND)
    canvas.explain_band(ax, f"{canvas.percent(level)} band")
    steady = (stretches == stretches[0]).all(axis=0)
    _draw_units(ax, fit, rows[steady], stretches[0, steady], name, held, whose)
    for stress in np.unique(stretches[:, ~steady]):
        ax.axvline(stress, color=canvas.KEY_COLOR, linewidth=0.6, gid="step")
        canvas.explain(ax, "a step's stress", linewidth=0.6)
    if place is not None:
        ax.axvline(place, color=_USE_COLOR, linestyle=":", gid="use")
        canvas.explain(ax, condition_in_words([(name, dict(use)[name])]), linestyle=":")
    if not (found.estimate > 0).any():
        canvas.say(ax, f"No lives: the fit's status is {fit.status}")
    _rule_axes(ax, stresses, categories, scale)
    alone = f" of {whose['cause']} alone" if cause is not None else ""
    return canvas.finish(ax, name + (f" (at {condition_in_words(held)})" if held else ""), f"Life{alone}")


def _draw_units(
    ax: Axes,
    fit: Fit,
    rows: np.ndarray,
    stress: np.ndarray,
    name: str,
    held: Condition,
    whose: dict[str, Any],
) -> None:
    kept = thinned(len(rows), _MOST_ROWS)
    rows, stress, data = rows[kept], stress[kept], fit.data
    flat = flat_rows(data)[0].take(rows)
    time, after = flat.time, flat.time if flat.after is None else flat.after
    if moved := len(rows) and not rows_under(data.covariates, held)[rows].all() if held else False:
        given = dict(held) | {name: data.covariates[name][rows]}
        time, after = (_moved(fit, rows, own, given, whose) for own in (time, after))
    bits = flat.candidates.astype(np.int64)
    own = (
        bits
        if whose["cause"] is None
        else bits & sum(1 << j for j, c in enumerate(data.causes) if c == whose["cause"])
    )
    failed, between = own != 0, flat.after is not None and flat.after < flat.time
    kinds: dict[str, tuple[Any, dict[str, Any]]] = {
        "failed": (failed & (own == bits) & np.logical_not(between), {"marker": "o"}),
        "masked": (
            failed & (own != bits) & np.logical_not(between),
            {"marker": "o", "markerfacecolor": "none"},
        ),
        "failed by then": (failed & between, {"marker": "v"}),
        "censored": (~failed, {"marker": "^", "markerfacecolor": "none", "markersize": 8}),
    }
    for meaning, (shown, look) in kinds.items():
        if (shown := shown & (time > 0) & (time < np.inf)).any():
            look |= {"markersize": look.get("markersize", 4), "linestyle": "none"}
            ax.plot(stress[shown], time[shown], color=canvas.KEY_COLOR, alpha=0.7, gid=meaning, **look)
            canvas.explain(ax, meaning + (" (moved)" if moved else ""), **look)
    if (bounded := failed & between & (after > 0)).any():
        ax.vlines(stress[bounded], after[bounded], time[bounded], color=canvas.KEY_COLOR, linewidth=0.8)


def _moved(
    fit: Fit, rows: np.ndarray, time: np.ndarray, given: dict[str, Any], whose: dict[str, Any]
) -> np.ndarray:
    """The times by which, under `given`, the same shares fail as by these under each row's own conditions."""
    solution, share = solution_of(fit), -np.expm1(-cumulative_hazards(fit, rows, time, **whose))
    target = targets.resolve(constructors.quantile(0.5, given=given, **whose), solution.layout)
    inside = (share > 0) & (share < 1)
    paired = target._replace(arguments=target.arguments._replace(at=np.where(inside, share, 0.5)))
    return np.where(inside, evaluate(solution, paired).value[0], np.nan)


def _scale(layout: Layout, name: str) -> str | None:
    """The transform that the model takes of the covariate, if it takes one alone."""
    expressions = {
        f.expression for term in layout.structure.terms for f, _ in term.factors if name in f.columns
    }
    scales = ("log", "arrhenius", "arrhenius_kelvin", "inverse")
    return next((own for own in scales if expressions == {(own, name)}), None)


def _rule_axes(ax: Axes, stresses: np.ndarray, categories: tuple[str, ...] | None, scale: str | None) -> None:
    """On the scale of the model's term, where the lives of a `life` formula are straight."""
    from matplotlib import ticker

    low, high = stresses[0], stresses[-1]
    zero = ABSOLUTE_ZERO if scale == "arrhenius" else 0.0
    if categories:
        ax.set_xticks(stresses, [canvas.literal(category, width=12) for category in categories])
        ax.set_xlim(low - 0.5, high + 0.5)
    elif scale == "log":
        canvas.log_x(ax, low, high)
    elif scale and low > zero:
        floor = 1e-3 * (low - zero)
        ax.set_xscale(
            "function",
            functions=(
                lambda x: -1 / np.maximum(x - zero, floor),
                lambda y: zero - 1 / np.minimum(y, -1e-300),
            ),
        )
        ax.xaxis.set_major_locator(ticker.MaxNLocator(6, steps=[1, 2, 5, 10]))  # they crowd at the high end
    if ax.dataLim.y1 > 0:
        ax.set_yscale("log")
        if ax.dataLim.y1 < 1e8:
            ax.yaxis.set_major_formatter(ticker.StrMethodFormatter("{x:,.10g}"))
        if ax.dataLim.y1 < 100 * ax.dataLim.minposy:
            ax.yaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
        ax.yaxis.set_minor_formatter(ticker.NullFormatter())
