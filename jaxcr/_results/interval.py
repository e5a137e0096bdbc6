"""Intervals and bootstraps as users get them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from .._diagnostics.cautions import extrapolations
from .._errors import Message, hint, warn
from .._estimators.estimator import Solution
from .._intervals.context import Limits, Options
from .._intervals.methods import METHODS
from .._targets.evaluation import TargetEstimates
from .._text import printable

RESAMPLING_WORDS = {
    "units": "of the units",
    "stratified": "of the units, with the number of masked failures held fixed",
    "parametric": "simulated from the fit",
    "mixed": "simulated from the fit in progressive samples, and of the units in the others",
}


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
        def shown(value: Any) -> str:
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
    estimates: TargetEstimates,
    limits: Limits,
    options: Options,
    resampling: str | None,
    *,
    solution: Solution | None = None,
    bootstrap: Any = None,
    single: bool,
) -> Interval:
    """Shape the limits like the target, say what a user must know of them, and warn of the worst."""

    notes = []
    for note, serious in _notes(estimates, limits, options, resampling, solution):
        notes.append(Message(note))
        if serious:
            warn(note)
    estimate, lower, upper, lower_open, upper_open, unusable = map(
        partial(estimates.target.shaped, single=single), (estimates.value, *limits)
    )
    return Interval(
        estimate, lower, upper, lower_open, upper_open, options.method, options.level, options.side,
        resampling, unusable, tuple(notes), bootstrap, estimates.target.name,
    )  # fmt: skip


def _profiled_over_tau(solution: Solution | None, options: Options) -> np.ndarray:
    """For each set, whether tau is on its boundary and the limits still let it vary."""
    profiles = options.method == "profile" or METHODS[options.method].from_errors
    if solution is None or not (profiles and solution.estimator.objective.is_likelihood):
        return np.array(False)
    return solution.held[:, solution.layout.structure.free_joint_slots].any(axis=1).reshape(-1, 1)


def _notes(
    estimates: TargetEstimates,
    limits: Limits,
    options: Options,
    resampling: str | None,
    solution: Solution | None,
) -> Iterator[tuple[str, bool]]:

    def where(cases: np.ndarray) -> str:
        return "" if cases.all() else f" ({cases.sum():,} of {cases.size:,} cases)"

    if resampling:
        yield f"From {options.resamples:,} resamples {RESAMPLING_WORDS[resampling]}.", False
        if worst := int(limits.unusable.max()):
            many = worst > options.tail * options.resamples / 2
            yield (
                f"{'Up to ' * (limits.unusable.size > 1)}{worst:,} of the {options.resamples:,} resamples gave no "
                "estimate and are left out."
                + f" They may be the extreme ones, so the interval may be too narrow: try {hint('method', 'profile')}."
                * many,
                many,
            )
        if (options.resamples + 1) * options.tail < 1 - 1e-9:
            yield (
                "There are too few resamples for this level, so the limits are too close. Raise resamples.",
                True,
            )
    unbounded = estimates.on_edge & np.isnan(limits.lower) & np.isnan(limits.upper)
    profiled = _profiled_over_tau(solution, options) & ~np.isnan(estimates.value)
    if profiled.any():
        yield f"Tau is estimated as 0{where(profiled)}, so the limits are the profile likelihood's.", False
    bounded = estimates.on_edge & ~unbounded & ~profiled
    if bounded.any() and not METHODS[options.method].bounds_absent:
        yield f"A cause is absent{where(bounded)}, so the limits are likelihood bounds.", False
    if unbounded.any():
        yield (
            f"A cause is absent{where(unbounded)}, and has no bound here. Maximum likelihood gives one.",
            False,
        )
    if (endless := np.isinf(estimates.value)).any():
        yield f"The estimate is infinite{where(endless)}, so the limits are only rough.", False
    ordinary = np.isfinite(estimates.coordinate) & ~estimates.on_edge
    if estimates.on_boundary.any():
        yield (
            f"The target rests on a parameter that is on its boundary{where(estimates.on_boundary)}, where no interval "
            "method holds.",
            False,
        )
    if (beside := estimates.beside_boundary & ~estimates.on_boundary & ~profiled).any() and not resampling:
        yield (
            f"A parameter on its boundary is taken as known{where(beside)}, so the limits may be too close.",
            False,
        )
    ordinary &= ~estimates.on_boundary
    level = ordinary & (estimates.gradient == 0).all(axis=-1)
    if level.any() and METHODS[options.method].needs_slope:
        yield (
            f"The target has no slope at the estimate{where(level)}, so the limits are its range over the "
            "parameters' Wald limits.",
            False,
        )
    for name, is_open in (("lower", limits.lower_open), ("upper", limits.upper_open)):
        if is_open.any():
            yield (
                f"The {name} limit is open{where(is_open)}: the data do not bound the target on that side.",
                False,
            )
    missing, unestimated = np.isnan(limits.lower) | np.isnan(limits.upper), np.isnan(estimates.value)
    if (missing & unestimated).any():
        yield (
            f"There is no estimate{where(missing & unestimated)}, so there is no interval: see the status."
            + " If that is converged, the target's formula gave NaN." * estimates.target.is_users,
            False,
        )
    if (lost := missing & ~unestimated & ~estimates.on_boundary & ~unbounded).any():
        cure = "Try another method."
        if np.isnan(estimates.gradient[lost]).any():
            cure = (
                "JAX gives the target a NaN slope, as it does if the unused side of a jnp.where is NaN. "
                "Mend that, or use "
                if estimates.target.is_users
                else "The estimate is too extreme to have a standard error. Try "
            ) + f"{hint('method', 'bca')}."
        yield f"A limit could not be found{where(lost)}. {cure}", True
    for caution, cases in extrapolations(solution, estimates) if solution is not None else ():
        yield f"{caution[:-1]}{where(cases)}.", False
