"""Kaplan-Meier, Aalen-Johansen and Turnbull estimates, with pointwise bands."""

from __future__ import annotations

from statistics import NormalDist
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._data.data import Data, flat_rows
from .._data.labels import UNKNOWN
from .._data.rows import Rows
from .._errors import InputError, check_choice, check_level, hint, listed, warn
from .._likelihood.features import NONPARAMETRIC
from .._model.layout import group_position
from .._targets.targets import check_times
from .._text import label, printable
from .risk_sets import RiskSets, StepCurve

if TYPE_CHECKING:
    import pandas as pd

    from .turnbull import Turnbull


def nonparametric(
    data: Data, *, group: Any = None, level: float = 0.95, masked: str = "share", interpolate: bool = False
) -> Nonparametric:
    """Estimate the survival and each cause's cumulative incidence without a model.

    Args:
        data: One life test.
        group: Which group, if there are several.
        level: The confidence level of the pointwise bands.
        masked: "share" divides a masked failure among its candidates as the failures near it in time divide.
            "apart" counts masked failures as a cause "?", which makes the others' incidences lower bounds.
        interpolate: Inspections do not say where in an interval its failures lay, so a curve is NaN inside such
            an interval, with limits that span it. This spreads the failures evenly there instead.

    Returns:
        A `Nonparametric`.

    Raises:
        InputError: If there are groups and none is chosen, there are no units, or they are right-truncated.

    >>> curves = nonparametric(Data([1, 2, 2, 3], ["a", "b", "censored", "a"]))
    >>> curves.survival(2.5).estimate, curves.incidence("a").estimate.tolist()
    (0.5, [0.25, 0.25, 0.75])
    """
    if not isinstance(data, Data):
        raise InputError(f"The data must be a cr.Data, not a {type(data).__name__}. Use cr.read first.")
    level, share = check_level(level), check_choice(masked, ("share", "apart"), "masked=") == "share"
    NONPARAMETRIC.require(None, flat_rows(data)[0])
    # Data whose every failure is "?" may name no cause at all.
    causes = data.causes or (UNKNOWN,)
    table = _table(_rows_of_group(data, group), len(causes), share=share)
    if table.inseparable.any():
        warn(
            f"The causes {listed(np.array(causes)[table.inseparable[0]].tolist())} are only ever candidates "
            "together with another, so their own curves are NaN. The system's survival stands"
            + hint("", text='; or use masked="apart"')
            + "."
        )
    if table.ended_at is not None:
        warn(
            f"Every unit at risk failed {'at' if isinstance(table, RiskSets) else 'by'} {table.ended_at:g}, before "
            "others entered, so the estimates ignore all later failures. Start the analysis at a later age."
        )
    return Nonparametric(table, causes + (UNKNOWN,) * (table.has_masking and not share), level, interpolate)


def _table(rows: Rows, n_causes: int, *, share: bool) -> RiskSets | Turnbull:
    if rows.after is None or (rows.after == rows.time).all():
        return RiskSets(rows, n_causes, share=share)
    from .turnbull import Turnbull  # SciPy's sparse matrices are slow to import

    return Turnbull(rows, n_causes, share=share)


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

    def __init__(
        self, table: RiskSets | Turnbull, causes: tuple[str, ...], level: float, interpolate: bool = False
    ) -> None:
        self._table, self.causes, self.level, self._interpolate = table, causes, level, interpolate
        self._survivals: dict[int | None, StepCurve] = {}
        self._incidences: dict[int, StepCurve] = {}

    @property
    def time(self) -> np.ndarray:
        """The distinct times at which a unit failed, was censored, entered or was inspected."""
        return self._table.time.ravel().copy()

    @property
    def inspected(self) -> bool:
        """Whether some units failed between inspections, which makes the estimates Turnbull's."""
        return not isinstance(self._table, RiskSets)

    @property
    def at_risk(self) -> np.ndarray:
        """The units under observation just before each of `time`.

        With inspections, the number to expect just after the time before, which may be a fraction.
        """
        return self._table.units_at_risk.astype(float if self.inspected else np.int64)

    def failures(self, cause: Any = None) -> np.ndarray:
        """The failures at each of `time`. With inspections, those to expect since the time before.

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
        return self._table.failures_by_time(None if cause is None else self._index(cause))

    def survival(self, time: Any = None, *, cause: Any = None) -> Curve:
        """The Kaplan-Meier estimate, with Greenwood's standard error. With inspections, Turnbull's.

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
        index = None if cause is None else self._index(cause)
        if index not in self._survivals:
            self._survivals[index] = self._table.survival_steps(index)
        return self._curve(time, self._survivals[index], 1.0)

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
        index = self._index(cause)
        if index not in self._incidences:
            self._incidences[index] = self._table.incidence_steps(index)
        return self._curve(time, self._incidences[index], 0.0)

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

    def _index(self, cause: Any) -> int:
        return self.causes.index(check_choice(label(cause), self.causes, "cause"))

    def _curve(self, time: Any, steps: StepCurve, start: float) -> Curve:
        known = self.time
        at = known if time is None else check_times(time)
        step, ahead = (
            np.searchsorted(known, at, side="right"),
            np.minimum(np.searchsorted(known, at), len(known) - 1),
        )
        values, errors = (
            np.append(start, steps.estimate),
            np.sqrt(np.append(0.0, np.maximum(steps.variance, 0.0))),
        )
        # Once nobody is at risk, the last size stands.
        sizes = steps.size[np.maximum.accumulate(np.where(steps.size > 0, np.arange(len(known)), 0))]
        parts = np.array(
            [values[step], errors[step], *_band(values[step], errors[step], sizes[ahead], self.level)]
        )
        if steps.cells is not None:
            low, high = steps.cells[:, ahead]
            inside = (high >= 0) & (at > known[low]) & (at < known[high])
            ends = np.array(
                [_band(values[end + 1], errors[end + 1], sizes[end], self.level) for end in (low, high)]
            )
            middle = np.array([np.interp(at, known, column[1:]) for column in (values, errors)])
            middle *= 1.0 if self._interpolate else np.nan
            parts = np.where(inside, [*middle, ends[:, 0].min(axis=0), ends[:, 1].max(axis=0)], parts)
        if self._table.survives:
            parts = np.where(at > known[-1], np.nan, parts)
        return Curve(*(part if at.ndim else float(part) for part in (at, *parts)))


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
