"""The density, distribution and hazard of each cause's latent life."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING

import numpy as np

from .._data.covariate_columns import CovariateTable
from .._data.labels import Labels
from .._errors import InputError, check_level
from .._estimators.points import Points, true_point
from .._model.model import ModelLike, as_model
from .._results.fits import Fit, solution_of
from .._targets import constructors, targets
from . import canvas
from .series import (
    POINTS,
    Plotted,
    chosen,
    complement,
    conditions_asked,
    each_series,
    estimated,
    fitted,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from numpy.typing import ArrayLike


# Without data, the curves run until this share of the systems has failed.
_LAST_SHARE = 0.999


def density(
    source: Fit | ModelLike,
    params: Mapping[str, object] | None = None,
    *,
    cause: Labels | None = None,
    group: Labels | None = None,
    given: CovariateTable | None = None,
    time: ArrayLike | None = None,
    level: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The density of each cause's life, were it the only cause.

    Args:
        source: A fit; or a model, a family or a family's name, with `params`.
        params: A model's parameters, as `params[cause][name]`, or `params[group][cause][name]`.
        cause: One or more causes. By default, all.
        group: One or more groups. By default, all.
        given: For a model with covariates, their values by name. Lists give a curve for each condition. By
            default, the stress levels of the data.
        time: The last time, or all the times to draw at. By default, up to the data's last time, or until
            99.9% of a model's systems have failed.
        level: The confidence level of pointwise bands round a fit's curves. By default there are none.
        ax: The axes to draw on. By default, those of a new figure.

    Returns:
        The axes.

    Raises:
        InputError: If the source or a choice among its parts cannot be used.

    >>> import jaxcr as cr
    >>> fit = cr.fit(cr.datasets.appliances(), "exponential")
    >>> from matplotlib.figure import Figure
    >>> ax = cr.plot.density(fit, ax=Figure().add_subplot())
    """
    return _draw(constructors.density, "Density", source, params, cause, group, given, time, level, ax)


def distribution(
    source: Fit | ModelLike,
    params: Mapping[str, object] | None = None,
    *,
    cause: Labels | None = None,
    group: Labels | None = None,
    given: CovariateTable | None = None,
    time: ArrayLike | None = None,
    level: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The distribution function of each cause's life, were it the only cause.

    Args:
        source: A fit; or a model, a family or a family's name, with `params`.
        params: A model's parameters, as `params[cause][name]`, or `params[group][cause][name]`.
        cause: One or more causes. By default, all.
        group: One or more groups. By default, all.
        given: For a model with covariates, their values by name. Lists give a curve for each condition. By
            default, the stress levels of the data.
        time: The last time, or all the times to draw at. By default, up to the data's last time, or until 99.9% of
            a model's systems have failed.
        level: The confidence level of pointwise bands round a fit's curves. By default there are none.
        ax: The axes to draw on. By default, those of a new figure.

    Returns:
        The axes.

    Raises:
        InputError: If the source or a choice among its parts cannot be used.

    >>> import jaxcr as cr
    >>> fit = cr.fit(cr.datasets.appliances(), "exponential")
    >>> from matplotlib.figure import Figure
    >>> ax = cr.plot.distribution(fit, ax=Figure().add_subplot())
    """
    return _draw(
        constructors.survival, "Distribution function", source, params, cause, group, given, time, level, ax
    )


def hazard(
    source: Fit | ModelLike,
    params: Mapping[str, object] | None = None,
    *,
    cause: Labels | None = None,
    group: Labels | None = None,
    given: CovariateTable | None = None,
    time: ArrayLike | None = None,
    level: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Each cause's hazard.

    Args:
        source: A fit; or a model, a family or a family's name, with `params`.
        params: A model's parameters, as `params[cause][name]`, or `params[group][cause][name]`.
        cause: One or more causes. By default, all.
        group: One or more groups. By default, all.
        given: For a model with covariates, their values by name. Lists give a curve for each condition. By
            default, the stress levels of the data.
        time: The last time, or all the times to draw at. By default, up to the data's last time, or until 99.9% of
            a model's systems have failed.
        level: The confidence level of pointwise bands round a fit's curves. By default there are none.
        ax: The axes to draw on. By default, those of a new figure.

    Returns:
        The axes.

    Raises:
        InputError: If the source or a choice among its parts cannot be used.

    >>> import jaxcr as cr
    >>> fit = cr.fit(cr.datasets.appliances(), "exponential")
    >>> from matplotlib.figure import Figure
    >>> ax = cr.plot.hazard(fit, ax=Figure().add_subplot())
    """
    return _draw(constructors.hazard, "Hazard", source, params, cause, group, given, time, level, ax)


def _draw(
    quantity: Callable[..., targets.Target],
    title: str,
    source: Fit | ModelLike,
    params: Mapping[str, object] | None,
    cause: Labels | None,
    group: Labels | None,
    given: CovariateTable | None,
    time: ArrayLike | None,
    level: float | None,
    ax: Axes | None,
) -> Axes:
    points = _points_of(source, params, level)
    fit = source if isinstance(source, Fit) else None
    data = None if fit is None else Plotted(fit, group, given)
    causes = chosen(cause, points.layout.causes, "cause")
    if data is None:
        groups = chosen(group, points.layout.groups, "group")
        every = list(each_series(causes, groups, conditions_asked(given, [points.layout], None)))
    else:
        every = data.series(causes)
    if time is None and data is not None:
        time = max(data.last_time(series) for series in every)
    elif time is None:
        time = max(
            estimated(
                points, curve_of.units, constructors.quantile(_LAST_SHARE, group=curve_of.group)
            ).estimate[0]
            for curve_of in every
        )
    grid = np.sort(targets.check_times(time).ravel())
    if len(grid) == 1:  # a density or a hazard may be infinite at 0
        grid = grid[0] * np.linspace(0 if quantity is constructors.survival else 1 / POINTS, 1, POINTS)

    ax = canvas.axes(ax)
    for series in every:
        target = quantity(grid, cause=series.cause, group=series.group)
        curve = estimated(points, series, target) if fit is None else fitted(fit, series, target, level)
        curve = complement(curve) if quantity is constructors.survival else curve
        look = canvas.new_series(ax, series.name() + curve.remark)
        ax.plot(grid, curve.estimate, gid="fitted", **look)
        if curve.limits:
            ax.fill_between(grid, *curve.limits, color=look["color"], **canvas.BAND)
    if level is not None:
        canvas.explain_band(ax, f"{canvas.percent(level)} band")
    ax.update_datalim([(grid[-1], 0)])
    canvas.start_at_zero(ax)
    return canvas.finish(ax, "Time", title)


def _points_of(source: Fit | ModelLike, params: Mapping[str, object] | None, level: float | None) -> Points:
    if isinstance(source, Fit) and params is None:
        if level is not None:
            check_level(level)
        return solution_of(source)
    if isinstance(source, Fit) or params is None:
        raise InputError(
            'Give a fit alone, or a model with its parameters, as in ("weibull", {"wear": {"shape": 2, '
            '"scale": 100}}).'
        )
    if level is not None:
        raise InputError("Given parameters have no uncertainty to draw a band from. Drop level=.")
    return true_point(as_model(source), params)
