"""A study's measures against the sample size."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .._data.labels import Labels
from .._errors import InputError
from .._studies.result import Study
from .._text import label
from . import canvas
from .series import chosen

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

# A bar is a 95% interval for the measure itself.
_ERRORS_A_BAR = 1.96
# Series are set apart sideways, by up to this many points, so that their bars do not hide each other.
_DODGE = 6.0


def bias(
    study: Study,
    *,
    target: Labels | None = None,
    setting: Labels | None = None,
    scheme: Labels | None = None,
    estimator: Labels | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The bias against n, with bars of 1.96 Monte Carlo standard errors.

    Args:
        study: A study's result.
        target: One or more of the study's targets, by label. By default, all.
        setting: Likewise for its settings.
        scheme: Likewise for its censoring schemes.
        estimator: Likewise for its estimators.
        ax: The axes to draw on. By default, those of a new figure.

    Returns:
        The axes.

    Raises:
        InputError: If the source or a choice among its parts cannot be used.

    >>> import jaxcr as cr
    >>> result = cr.study("exponential", {"a": {"rate": 2.0}}, n=[11, 21], replicates=100, intervals=["wald"])
    >>> from matplotlib.figure import Figure
    >>> ax = cr.plot.bias(result, ax=Figure().add_subplot())
    """
    ax = _draw(
        _table(study, "table"), "bias", ax, target=target, setting=setting, scheme=scheme, estimator=estimator
    )
    ax.axhline(0, color=canvas.KEY_COLOR, linewidth=0.8)
    return canvas.finish(ax, "Sample size n", "Bias")


def mse(
    study: Study,
    *,
    target: Labels | None = None,
    setting: Labels | None = None,
    scheme: Labels | None = None,
    estimator: Labels | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The mean squared error against n, on a log axis, with bars as in `bias`.

    Args:
        study: A study's result.
        target: One or more of the study's targets, by label. By default, all.
        setting: Likewise for its settings.
        scheme: Likewise for its censoring schemes.
        estimator: Likewise for its estimators.
        ax: The axes to draw on. By default, those of a new figure.

    Returns:
        The axes.

    Raises:
        InputError: If the source or a choice among its parts cannot be used.

    >>> import jaxcr as cr
    >>> result = cr.study("exponential", {"a": {"rate": 2.0}}, n=[11, 21], replicates=100, intervals=["wald"])
    >>> from matplotlib.figure import Figure
    >>> ax = cr.plot.mse(result, ax=Figure().add_subplot())
    """
    ax = _draw(
        _table(study, "table"), "mse", ax, target=target, setting=setting, scheme=scheme, estimator=estimator
    )
    if any((np.asarray(line.get_ydata(), float) > 0).any() for line in ax.lines):
        ax.set_yscale("log")
    return canvas.finish(ax, "Sample size n", "Mean squared error")


def coverage(
    study: Study,
    *,
    target: Labels | None = None,
    method: Labels | None = None,
    setting: Labels | None = None,
    scheme: Labels | None = None,
    estimator: Labels | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The intervals' coverage against n, with bars as in `bias`.

    Args:
        study: A study's result.
        target: One or more of the study's targets, by label. By default, all.
        method: Likewise for its interval methods.
        setting: Likewise for its settings.
        scheme: Likewise for its censoring schemes.
        estimator: Likewise for its estimators.
        ax: The axes to draw on. By default, those of a new figure.

    Returns:
        The axes.

    Raises:
        InputError: If the source or a choice among its parts cannot be used.

    >>> import jaxcr as cr
    >>> result = cr.study("exponential", {"a": {"rate": 2.0}}, n=[11, 21], replicates=100, intervals=["wald"])
    >>> from matplotlib.figure import Figure
    >>> ax = cr.plot.coverage(result, ax=Figure().add_subplot())
    """
    table = _table(study, "coverage")
    if table.empty:
        raise InputError('The study has no intervals. Run it with some, as in intervals=["wald"].')
    ax = _draw(
        table,
        "coverage",
        ax,
        target=target,
        method=method,
        setting=setting,
        scheme=scheme,
        estimator=estimator,
    )
    for level in _selected(table, {"method": method})["level"].unique():
        ax.axhline(level, color=canvas.KEY_COLOR, linestyle="--", linewidth=0.8, gid="nominal")
    canvas.explain(ax, "nominal level", linestyle="--", linewidth=0.8)
    return canvas.finish(ax, "Sample size n", "Coverage")


def _table(study: Study, name: str) -> pd.DataFrame:
    if not isinstance(study, Study):
        raise InputError(f"This plot needs the result of cr.study, not a {type(study).__name__}.")
    return getattr(study, name)


def _selected(table: pd.DataFrame, choices: dict[str, Labels | None]) -> pd.DataFrame:
    table = table.assign(**{column: table[column].map(label) for column in choices})
    for column, given in choices.items():
        table = table[table[column].isin(chosen(given, table[column].unique().tolist(), column))]
    return table


def _draw(table: pd.DataFrame, measure: str, given: Axes | None, **choices: Labels | None) -> Axes:
    from matplotlib import ticker
    from matplotlib.transforms import ScaledTranslation

    if "estimator" not in table and choices.pop("estimator") is not None:
        raise InputError("The study compares no estimators. Drop estimator=, or run it with estimators=.")
    table, ax = _selected(table, choices), canvas.axes(given)
    # Groups of different sizes have an n such as "10+20".
    table = table.assign(n=[sum(map(int, str(n).split("+"))) for n in table["n"]])
    naming = [
        column
        for column in choices
        if column in ("target", "method", "estimator") or table[column].nunique() > 1
    ]
    parts = table.groupby(naming, sort=False)
    shifts = np.linspace(-1, 1, len(parts)) * min(_DODGE, 2 * (len(parts) - 1))
    sizes = sorted(table["n"].unique())
    canvas.log_x(ax, sizes[0], sizes[-1])
    for shift, (key, part) in zip(shifts, parts, strict=True):
        words = [
            f"setting {value}" if column == "setting" and value.isdigit() else value
            for column, value in zip(naming, key, strict=True)
        ]
        n, value, error = part.sort_values("n")[["n", measure, f"{measure}_mcse"]].to_numpy(float).T
        value, error = (
            np.where(np.isfinite(numbers), numbers, np.nan) for numbers in (value, _ERRORS_A_BAR * error)
        )
        remark = " (no estimate)" if np.isnan(value).all() else ""
        look = canvas.new_series(ax, ", ".join(words) + remark, marker="o", markersize=4)
        aside = ax.transData + ScaledTranslation(shift / 72, 0, ax.figure.dpi_scale_trans)
        ax.plot(n, value, marker="o", markersize=4, transform=aside, gid=measure, **look)
        ax.vlines(n, value - error, value + error, color=look["color"], linewidth=1, transform=aside)
        # Shifted artists do not stretch the axes.
        ax.update_datalim(
            np.column_stack([np.tile(n, 3), np.concatenate([value, value - error, value + error])])
        )
    ax.autoscale_view()
    if len(sizes) <= 8:
        ax.xaxis.set_major_locator(ticker.FixedLocator(sizes))
        ax.xaxis.set_minor_locator(ticker.NullLocator())
    return ax
