"""Kaplan-Meier and Aalen-Johansen estimates, with pointwise bands."""

from __future__ import annotations

from statistics import NormalDist
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._data.data import Data, flat_rows
from .._data.labels import UNKNOWN
from .._data.rows import Rows
from .._errors import InputError, check_choice, check_level, hint, listed, warn
from .._model.layout import group_position
from .._numerics.arrays import ratio
from .._targets.targets import check_times
from .._text import label, printable
from .risk_sets import RiskSets, before

if TYPE_CHECKING:
    import pandas as pd


def nonparametric(
    data: Data, *, group: Any = None, level: float = 0.95, masked: str = "share"
) -> Nonparametric:
    """Estimate the survival and each cause's cumulative incidence without a model.

    Args:
        data: One life test.
        group: Which group, if there are several.
        level: The confidence level of the pointwise bands.
        masked: "share" divides a masked failure among its candidates as the failures near it in time divide.
            "apart" counts masked failures as a cause "?", which makes the others' incidences lower bounds.

    Returns:
        A `Nonparametric`.

    Raises:
        InputError: If there are groups and none is chosen, or there are no units.

    >>> curves = nonparametric(Data([1, 2, 2, 3], ["a", "b", "censored", "a"]))
    >>> curves.survival(2.5).estimate, curves.incidence("a").estimate.tolist()
    (0.5, [0.25, 0.25, 0.75])
    """
    if not isinstance(data, Data):
        raise InputError(f"The data must be a cr.Data, not a {type(data).__name__}. Use cr.read first.")
    level, share = check_level(level), check_choice(masked, ("share", "apart"), "masked=") == "share"
    # Data whose every failure is "?" may name no cause at all.
    causes = data.causes or (UNKNOWN,)
    table = RiskSets(_rows_of_group(data, group), len(causes), share=share)
    if table.inseparable.any():
        warn(
            f"The causes {listed(np.array(causes)[table.inseparable[0]].tolist())} are only ever candidates "
            "together with another, so their own curves are NaN. The system's survival stands"
            + hint("", text='; or use masked="apart"')
            + "."
        )
    ended = (table.survival[0, :-1] == 0) & (table.at_risk[0, 1:] > 0)
    if ended.any():
        warn(
            f"Every unit at risk failed at {table.time[0, np.argmax(table.survival[0] == 0)]:g}, before others "
            "entered, so the estimates ignore all later failures. Start the analysis at a later age."
        )
    return Nonparametric(table, causes + (UNKNOWN,) * (table.has_masking and not share), level)


class Curve(NamedTuple):
    """A step function at some times, with its standard error and pointwise band."""

    time: Any
    estimate: Any
    se: Any
    lower: Any
    upper: Any


class Nonparametric:
    """Estimates that assume no family. `cr.nonparametric` makes one.

    The methods take any times, and by default use `time`. Past the last of those a curve is NaN, unless the
    survival has reached 0.
    """

    def __init__(self, table: RiskSets, causes: tuple[str, ...], level: float) -> None:
        self._table, self.causes, self.level = table, causes, level

    @property
    def time(self) -> np.ndarray:
        """The distinct times at which a unit failed, was censored or entered."""
        return self._table.time[0].copy()

    @property
    def at_risk(self) -> np.ndarray:
        """The units under observation just before each of `time`."""
        return self._table.at_risk[0].astype(np.int64)

    def failures(self, cause: Any = None) -> np.ndarray:
        """The failures at each of `time`.

        Args:
            cause: One cause. By default, all.

        Returns:
            An array. Shared masked failures make fractions.

        Raises:
            InputError: If the cause is unknown.

        >>> import jaxcr as cr
        >>> curves = cr.nonparametric(cr.Data([1, 2, 2, 3], ["a", "b", "censored", "a"]))
        >>> curves.failures("a").tolist()
        [1.0, 0.0, 1.0]
        """
        return self._failures(cause)[0][0].copy()

    def survival(self, time: Any = None, *, cause: Any = None) -> Curve:
        """The Kaplan-Meier estimate, with Greenwood's standard error.

        Args:
            time: One time or several. By default, those observed.
            cause: Count the other causes as censoring. That estimates this cause's latent life if they are
                independent, and is what a probability plot shows.

        Returns:
            A `Curve`.

        Raises:
            InputError: If the cause is unknown, or a time is negative.

        >>> import jaxcr as cr
        >>> curves = cr.nonparametric(cr.Data([1, 2, 2, 3], ["a", "b", "censored", "a"]))
        >>> curves.survival(2.5).estimate
        0.5
        """
        failures, doubt = self._failures(cause)
        at_risk, estimate = self._table.at_risk, self._table.product_limit(failures)
        variance = estimate**2 * np.cumsum(ratio(failures + doubt, at_risk * (at_risk - failures)), axis=1)
        return self._curve(time, estimate[0], variance[0], 1.0, ratio(at_risk, before(estimate, 1.0))[0])

    def incidence(self, cause: Any, time: Any = None) -> Curve:
        """The Aalen-Johansen estimate of the chance of failing of this cause, with the delta method's error.

        Args:
            cause: One cause.
            time: One time or several. By default, those observed.

        Returns:
            A `Curve`.

        Raises:
            InputError: If the cause is unknown, or a time is negative.

        >>> import jaxcr as cr
        >>> curves = cr.nonparametric(cr.Data([1, 2, 2, 3], ["a", "b", "censored", "a"]))
        >>> curves.incidence("a", 2.5).estimate
        0.25
        """
        table, (of_cause, doubt) = self._table, self._failures(label(cause))
        at_risk, mass, estimate = table.at_risk, table.mass, table.incidence(of_cause)

        def total(terms: np.ndarray) -> np.ndarray:
            return np.cumsum(terms, axis=1)

        # The sums over earlier times s of (F(t) - F(s))^2 and F(t) - F(s), multiplied out to take one pass.
        greenwood = ratio(table.failures, at_risk * (at_risk - table.failures))
        cross = mass * ratio(of_cause, at_risk)
        variance = (
            estimate**2 * total(greenwood)
            - 2 * estimate * total(estimate * greenwood + cross)
            + total(estimate**2 * greenwood + 2 * estimate * cross)
            + total(mass**2 * (of_cause * (1 - ratio(of_cause, at_risk)) + doubt))
        )
        return self._curve(time, estimate[0], variance[0], 0.0, ratio(1.0, mass)[0])

    def to_frame(self, time: Any = None) -> pd.DataFrame:
        """All the curves in a table.

        Args:
            time: One time or several. By default, those observed.

        Returns:
            One row for each curve and time: the system's survival first, then each cause's incidence.

        Raises:
            InputError: If a time is negative.

        >>> import jaxcr as cr
        >>> curves = cr.nonparametric(cr.Data([1, 2, 2, 3], ["a", "b", "censored", "a"]))
        >>> len(curves.to_frame())
        9
        """
        import pandas as pd

        at = None if time is None else check_times(time).ravel()
        curves = [("survival", "", self.survival(at))]
        curves += [("incidence", cause, self.incidence(cause, at)) for cause in self.causes]
        position = np.searchsorted(self.time, curves[0][2].time)
        at_risk = np.append(self.at_risk, 0)[position]
        return pd.concat(
            [
                pd.DataFrame(
                    {"curve": kind, "cause": cause, "time": curve.time, "at_risk": at_risk} | curve._asdict()
                )
                for kind, cause, curve in curves
            ],
            ignore_index=True,
        )

    def __repr__(self) -> str:
        shown = {"survival": self.survival()}
        shown |= {f"incidence of {printable(cause)}": self.incidence(cause) for cause in self.causes}
        width = max(map(len, shown))
        lines = [
            f"  {name:{width}}  {curve.estimate[-1]:.4f}  ({curve.lower[-1]:.4f}, {curve.upper[-1]:.4f})"
            for name, curve in shown.items()
        ]
        head = (
            f"Nonparametric estimates at the last time, {self.time[-1]:g}, with {100 * self.level:g}% limits:"
        )
        return "\n".join([head, *lines])

    def _failures(self, cause: Any) -> tuple[np.ndarray, np.ndarray]:
        if cause is None:
            return self._table.failures, np.zeros_like(self._table.failures)
        return self._table.failures_of(self.causes.index(check_choice(label(cause), self.causes, "cause")))

    def _curve(
        self, time: Any, estimate: np.ndarray, variance: np.ndarray, start: float, size: np.ndarray
    ) -> Curve:
        """`size` is the number of uncensored units that would be as informative as those at risk."""
        known = self._table.time[0]
        at = known.copy() if time is None else check_times(time)
        step = np.searchsorted(known, at, side="right")
        value, se = np.append(start, estimate)[step], np.sqrt(np.append(0.0, np.maximum(variance, 0.0))[step])
        if self._table.survival[0, -1] > 0:
            value, se = (np.where(at > known[-1], np.nan, curve) for curve in (value, se))
        # Once nobody is at risk, the last size stands.
        latest = np.maximum.accumulate(np.where(size > 0, np.arange(len(size)), 0))
        size = size[latest[np.minimum(np.searchsorted(known, at), len(known) - 1)]]
        parts = (at, value, se, *_band(value, se, size, self.level))
        return Curve(*(part if at.ndim else float(part) for part in parts))


def _band(value: np.ndarray, se: np.ndarray, size: np.ndarray, level: float) -> tuple[np.ndarray, np.ndarray]:
    """Limits on the log(-log) scale. At 0 and 1, where the standard error is 0, they are exact binomial ones."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        spread = np.exp(NormalDist().inv_cdf((1 + level) / 2) * se / (value * -np.log(value)))
        all_alike = ((1 - level) / 2) ** (1 / size)
        ends = [value <= 0, value >= 1 - 1e-12]
        return (
            np.select(ends, [0.0, all_alike], value**spread),
            np.select(ends, [1 - all_alike, 1.0], value ** (1 / spread)),
        )


def _rows_of_group(data: Data, group: Any) -> Rows:
    rows, groups = flat_rows(data)
    kept = (groups == group_position(data.groups, group)) & (data.count > 0)
    if not kept.any():
        raise InputError("There are no units to estimate from: every count is 0. Check the count column.")
    return rows.take((None, None, kept))
