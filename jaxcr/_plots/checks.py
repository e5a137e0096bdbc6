"""Fitted curves against the nonparametric ones."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .._data.covariate_columns import CovariateTable
from .._data.labels import Labels
from .._diagnostics.nonparametric import Curve, Nonparametric, nonparametric
from .._errors import check_choice, check_level
from .._targets import constructors, targets
from . import canvas
from .series import FitsOrData, Plotted, Series, chosen, fitted, thinned, time_grid

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.typing import ColorType

_BANDS = ("auto", "both", "fitted", "nonparametric", "none")
MOST_BANDS = 4
# Finer than a screen or a page shows.
_MOST_STEPS = 1000


def survival(
    source: FitsOrData,
    *,
    cause: Labels | None = None,
    group: Labels | None = None,
    given: CovariateTable | None = None,
    level: float = 0.95,
    bands: str = "auto",
    ax: Axes | None = None,
) -> Axes:
    """The fitted survival against the Kaplan-Meier estimate, or Turnbull's for inspections.

    Args:
        source: A fit, a dict of fits of the same data by title, or the data alone.
        cause: One or more causes, to show their latent lives in place of the system's.
        group: One or more groups. By default, all.
        given: For a model with covariates, their values by name. Lists give a curve for each condition. By
            default, the stress levels of the data.
        level: The confidence level of the pointwise bands.
        bands: "both", "fitted", "nonparametric" or "none". "auto" draws fewer as the curves grow in number.
        ax: The axes to draw on. By default, those of a new figure.

    Returns:
        The axes.

    Raises:
        InputError: If the source or a choice among its parts cannot be used.

    >>> import jaxcr as cr
    >>> fit = cr.fit(cr.datasets.appliances(), "exponential")
    >>> from matplotlib.figure import Figure
    >>> ax = cr.plot.survival(fit, ax=Figure().add_subplot())
    """
    shown = Plotted(source, group, given)
    causes = [None] if cause is None else chosen(cause, shown.causes, "cause")
    if cause is not None:
        shown.check_latent_lives()
    return _Check(shown, shown.series(causes), level, bands, incidence=False).draw(ax)


def incidence(
    source: FitsOrData,
    *,
    cause: Labels | None = None,
    group: Labels | None = None,
    given: CovariateTable | None = None,
    level: float = 0.95,
    bands: str = "auto",
    ax: Axes | None = None,
) -> Axes:
    """Each cause's fitted cumulative incidence against the Aalen-Johansen estimate.

    Args:
        source: A fit, a dict of fits of the same data by title, or the data alone.
        cause: One or more causes. By default, all.
        group: One or more groups. By default, all.
        given: For a model with covariates, their values by name. Lists give a curve for each condition. By
            default, the stress levels of the data.
        level: The confidence level of the pointwise bands.
        bands: "both", "fitted", "nonparametric" or "none". "auto" draws fewer as the curves grow in number.
        ax: The axes to draw on. By default, those of a new figure.

    Returns:
        The axes.

    Raises:
        InputError: If the source or a choice among its parts cannot be used.

    >>> import jaxcr as cr
    >>> fit = cr.fit(cr.datasets.appliances(), "exponential")
    >>> from matplotlib.figure import Figure
    >>> ax = cr.plot.incidence(fit, ax=Figure().add_subplot())
    """
    shown = Plotted(source, group, given)
    series = shown.series(chosen(cause, shown.causes, "cause"))
    return _Check(shown, series, level, bands, incidence=True).draw(ax)


class Observed:
    """The nonparametric curves of a source's groups, on the scale of its first fit.

    With late entry the data show only what happens to units that reach the first entry. The fit supplies the
    chance of getting there, which makes the two comparable.
    """

    def __init__(self, source: Plotted, level: float, *, interpolate: bool = False) -> None:
        self.source = source
        self.by_units: dict[Series, Nonparametric] = {
            units: nonparametric(source.data_of(units), level=level, interpolate=interpolate)
            if units.condition
            else nonparametric(source.data, group=units.group, level=level, interpolate=interpolate)
            for units in source.series([None])
            if source.rows(units).any()
        }
        self.adjusted = False

    def has(self, series: Series) -> bool:
        return series.units in self.by_units and series.cause in (None, *self.by_units[series.units].causes)

    def survival(self, series: Series, time: np.ndarray) -> Curve:
        curve = self.by_units[series.units].survival(time, cause=series.cause)
        entry = self.source.first_entry(series)
        reached = self._at_entry(
            series, constructors.survival(entry, cause=series.cause, group=series.group), entry, 1.0
        )
        return _rescaled(curve, 0.0, reached)

    def incidence(self, series: Series, time: np.ndarray) -> Curve:
        assert series.cause is not None
        curve = self.by_units[series.units].incidence(series.cause, time)
        entry = self.source.first_entry(series)
        before = self._at_entry(
            series, constructors.incidence(series.cause, entry, group=series.group), entry, 0.0
        )
        return _rescaled(
            curve,
            before,
            self._at_entry(series, constructors.survival(entry, group=series.group), entry, 1.0),
        )

    @property
    def title(self) -> str:
        return "nonparametric" + (", fitted up to entry" if self.adjusted else "")

    def _at_entry(self, series: Series, target: targets.Target, entry: float, otherwise: float) -> float:
        value = self.source.estimate(series, target) if entry else np.nan
        self.adjusted |= not np.isnan(value)
        return otherwise if np.isnan(value) else value


def _rescaled(curve: Curve, offset: float, factor: float) -> Curve:
    estimate, lower, upper = (offset + factor * steps for steps in (curve.estimate, curve.lower, curve.upper))
    return Curve(curve.time, estimate, factor * curve.se, lower, upper)


class _Check:
    def __init__(
        self, source: Plotted, series: list[Series], level: float, bands: str, *, incidence: bool
    ) -> None:
        self.source, self.series, self.level, self.incidence = source, series, check_level(level), incidence
        if check_choice(bands, _BANDS, "bands=") == "auto":
            if len(series) > MOST_BANDS:
                bands = "none"
            elif len(source.fits) != 1:
                bands = "nonparametric"
            else:
                bands = "both" if len(series) == 1 else "fitted"
        self.fitted_bands = bands in ("both", "fitted") and bool(source.fits)
        self.observed_bands = bands in ("both", "nonparametric")
        self.has_estimates = False
        self.observed = Observed(source, self.level, interpolate=True)
        self.observed_bands &= bool(self.observed.by_units)

    def draw(self, given: Axes | None) -> Axes:
        ax, fits = canvas.axes(given), self.source.fits
        colors = [self._draw_fits(ax, series)["color"] for series in self.series]
        self.fitted_bands &= self.has_estimates
        for series, color in zip(self.series, colors, strict=True):
            if self.observed.has(series):
                self._draw_steps(ax, series, color)
        if len(fits) == 1 and self.has_estimates:
            canvas.explain(ax, next(iter(fits)), linewidth=2)
        if fits and self.observed.by_units:
            canvas.explain(ax, self.observed.title, linewidth=0.9)
        band = f"{canvas.percent(self.level)} band"
        if self.fitted_bands:
            canvas.explain_band(ax, f"{band}, fitted")
        if self.observed_bands and self.fitted_bands:
            canvas.explain(ax, f"{band}, nonparametric", linewidth=0.9, linestyle=":")
        elif self.observed_bands:
            canvas.explain_band(ax, f"{band}, nonparametric")
        canvas.start_at_zero(ax, 0.0 if self.incidence else 1.0)
        late = any(self.source.first_entry(series) for series in self.series) and not self.observed.adjusted
        quantity = "Cumulative incidence" if self.incidence else "Survival"
        return canvas.finish(ax, "Time", quantity + (" from the first entry" if late else ""))

    def _draw_fits(self, ax: Axes, series: Series) -> canvas.Look:
        """Draw the fitted curves of one series, and give the look of its steps."""
        fits = self.source.fits
        if not fits:
            return canvas.new_series(ax, series.name())
        time = time_grid(self.source.last_time(series))
        if self.incidence:
            assert series.cause is not None
            target = constructors.incidence(series.cause, time, group=series.group)
        else:
            target = constructors.survival(time, cause=series.cause, group=series.group)
        looks = []
        for title, fit in fits.items():
            curve = fitted(fit, series, target, self.level if self.fitted_bands else None)
            name = series.name() if len(fits) == 1 else f"{title}: {series.name(alone='')}".removesuffix(": ")
            self.has_estimates |= not curve.remark
            looks.append(look := canvas.new_series(ax, name + curve.remark, linewidth=2))
            ax.plot(time, curve.estimate, linewidth=2, gid="fitted", **look)
            if curve.limits:
                ax.fill_between(time, *curve.limits, color=look["color"], gid="fitted", **canvas.BAND)
        return {"color": canvas.KEY_COLOR} if len(fits) > 1 and len(self.series) == 1 else looks[0]

    def _draw_steps(self, ax: Axes, series: Series, color: ColorType) -> None:
        time = self.observed.by_units[series.units].time
        if len(time) > _MOST_STEPS:  # even in rank for the steep parts, and in time for the sparse ones
            even = np.searchsorted(time, np.linspace(time[0], time[-1], _MOST_STEPS))
            time = time[np.union1d(thinned(len(time), _MOST_STEPS), even)]
        sloped = self.observed.by_units[series.units].inspected
        if sloped:  # straight across an interval between inspections, and upright at an exact failure
            time = np.unique([np.nextafter(time, 0), time, np.nextafter(time, time[-1])])
        entry = self.source.first_entry(series)
        time = np.append(entry, time[time >= entry])
        curve = (self.observed.incidence if self.incidence else self.observed.survival)(series, time)
        if time[0] > 0:  # nobody is at risk yet
            curve.lower[0] = curve.upper[0] = np.nan
        look: canvas.Look = {
            "color": color,
            "linewidth": 0.9,
            "drawstyle": "default" if sloped else "steps-post",
        }
        ax.plot(time, curve.estimate, gid="nonparametric", **look)
        if self.observed_bands and self.fitted_bands:
            ax.plot(time, np.column_stack([curve.lower, curve.upper]), linestyle=":", gid="limit", **look)
        elif self.observed_bands:
            ax.fill_between(
                time, curve.lower, curve.upper, step=None if sloped else "post", color=color, **canvas.BAND
            )
