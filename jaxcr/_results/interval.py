"""Intervals as users get them."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from .._errors import Message, warn
from .._estimators.estimator import Solution
from .._intervals.context import Limits, Options
from .._targets.evaluation import TargetEstimates
from .._text import printable
from .interval_notes import interval_notes, simulation_notes


@dataclass(frozen=True, eq=False)
class Interval:
    """A confidence interval: floats, or arrays for several times or several sets.

    A limit is *open* if the data do not bound the target on that side; it is then the end of the target's
    range. So is the other end of a one-sided interval, which is not called open.
    """

    estimate: Any
    lower: Any
    upper: Any
    lower_open: Any
    upper_open: Any
    method: str
    level: float
    side: str
    resampling: str | None
    """How a bootstrap resampled: "units", "stratified" or "parametric", or "mixed" if the sets of a batch differ."""
    unusable: Any
    """How many resamples gave no estimate, and were left out."""
    notes: tuple[str, ...]
    bootstrap: Any = None
    """The `Bootstrap` behind one fit's limits."""
    _target: str = field(default="", repr=False)

    def __repr__(self) -> str:
        def shown(value: float | np.ndarray) -> str:
            return np.array2string(np.asarray(value), threshold=8, formatter={"float_kind": "{:.5g}".format})

        kind = "interval" if self.side == "both" else f"{self.side} limit"
        head = (
            f"{self._target} = {shown(self.estimate)}, {100 * self.level:g}% {self.method} {kind} "
            f"({shown(self.lower)}, {shown(self.upper)})"
        )
        return "\n  ".join([printable(head.replace("\n", "")), *self.notes])


def target_name(interval: Interval) -> str:
    return interval._target


def as_interval(
    solution: Solution,
    estimates: TargetEstimates,
    explained: tuple[Limits, np.ndarray],
    options: Options,
    resampling: str | None,
    *,
    bootstrap: Any = None,
    simulation_error: float,
    single: bool,
) -> Interval:
    """Shape the result of `explained_limits` like the target, add its notes, and warn of the worst of them."""
    limits, reasons = explained
    notes = list(interval_notes(solution, estimates, limits, reasons, options, resampling))
    notes += simulation_notes(simulation_error)
    for note in notes:
        if note.is_warning:
            warn(note.text)
    shaped = partial(estimates.target.shaped, single=single)
    return Interval(
        estimate=shaped(estimates.value),
        lower=shaped(limits.lower),
        upper=shaped(limits.upper),
        lower_open=shaped(limits.lower_open),
        upper_open=shaped(limits.upper_open),
        method=options.method,
        level=options.level,
        side=options.side,
        resampling=resampling,
        unusable=shaped(limits.unusable),
        notes=tuple(Message(note.text) for note in notes),
        bootstrap=bootstrap,
        _target=estimates.target.name,
    )
