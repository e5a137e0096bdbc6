"""Intervals and bootstraps as users get them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from .._errors import InputError, check_whole, warn
from .._fitting.batch import Batch
from .._fitting.evaluation import evaluate
from .._limits import MAX_BATCH_ROWS
from .._text import printable
from .evidence import SLOPELESS, Limits, Options, Question
from .resampling import joined
from .summary import status_counts

if TYPE_CHECKING:
    from .fit import Fit
    from .fits import Fits

_RESAMPLING_WORDS = {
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
    bootstrap: Bootstrap | None = None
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


def as_interval(
    question: Question,
    limits: Limits,
    options: Options,
    resampling: str | None,
    *,
    bootstrap: Bootstrap | None = None,
    single: bool,
) -> Interval:
    """Shape the limits like the target, say what a user must know of them, and warn of the worst."""

    def shaped(values: np.ndarray) -> Any:
        values = values.reshape(question.bound.shape if single else (-1, *question.bound.shape))
        return values if values.ndim else values.item()

    notes = []
    for note, serious in _notes(question, limits, options, resampling):
        notes.append(note)
        if serious:
            warn(note)
    estimate, lower, upper, lower_open, upper_open, unusable = map(
        shaped, (question.values.estimate, *limits)
    )
    return Interval(
        estimate, lower, upper, lower_open, upper_open, options.method, options.level, options.side,
        resampling, unusable, tuple(notes), bootstrap, repr(question.target),
    )  # fmt: skip


def _notes(
    question: Question, limits: Limits, options: Options, resampling: str | None
) -> Iterator[tuple[str, bool]]:
    values = question.values

    def where(cases: np.ndarray) -> str:
        return "" if cases.all() else f" ({cases.sum():,} of {cases.size:,} cases)"

    if resampling:
        yield f"From {options.resamples:,} resamples {_RESAMPLING_WORDS[resampling]}.", False
        if worst := int(limits.unusable.max()):
            many = worst > options.tail * options.resamples / 2
            yield (
                f"{'Up to ' * (limits.unusable.size > 1)}{worst:,} of the {options.resamples:,} resamples gave no "
                "estimate and are left out."
                + ' They may be the extreme ones, so the interval may be too narrow: try method="profile".'
                * many,
                many,
            )
        if (options.resamples + 1) * options.tail < 1 - 1e-9:
            yield (
                "There are too few resamples for this level, so the limits are too close. Raise resamples.",
                True,
            )
    if values.on_edge.any():
        yield f"A cause is absent{where(values.on_edge)}, so the limits are likelihood bounds.", False
    if (endless := np.isinf(values.estimate)).any():
        yield f"The estimate is infinite{where(endless)}, so the limits are only rough.", False
    ordinary = np.isfinite(values.coordinate) & ~values.on_edge
    if values.on_boundary.any():
        yield (
            f"The target rests on a parameter that is on its boundary{where(values.on_boundary)}, where no interval "
            "method holds.",
            False,
        )
    if (beside := values.beside_boundary & ~values.on_boundary).any() and not resampling:
        yield (
            f"A parameter on its boundary is taken as known{where(beside)}, so the limits may be too close.",
            False,
        )
    ordinary &= ~values.on_boundary
    level = ordinary & (values.gradient == 0).all(axis=-1)
    if level.any() and options.method not in SLOPELESS:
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
    missing, unestimated = np.isnan(limits.lower) | np.isnan(limits.upper), np.isnan(values.estimate)
    if (missing & unestimated).any():
        yield (
            f"There is no estimate{where(missing & unestimated)}, so there is no interval: see the status. If "
            "that is converged, the target's formula gave NaN.",
            False,
        )
    if (lost := missing & ~unestimated & ~values.on_boundary).any():
        cure = (
            "JAX gives the target a NaN slope, as it does if the unused side of a jnp.where is NaN. Mend that, "
            'or use method="bca".'
            if np.isnan(values.gradient[lost]).any()
            else "Try another method."
        )
        yield f"A limit could not be found{where(lost)}. {cure}", True


class Bootstrap:
    """The fitted resamples of one fit. `Fit.bootstrap` makes one, and intervals with its options share it."""

    def __init__(self, fit: Fit, options: Options) -> None:
        self._fit, self._options = fit, options
        self.resampling, self.design = fit._evidence.resampling(options)
        if not fit._evidence.can_resample(options)[0]:
            raise InputError(
                f"The fit's status is {fit.status}, so there are no parameters to simulate from. Choose a "
                "family with fewer parameters, or share or fix a shape."
            )
        self._solution = fit._evidence.resamples(options)

    def __len__(self) -> int:
        return len(self._solution)

    def estimate(self, target: Any) -> np.ndarray:
        """The target's estimate in each resample, and NaN where it has none."""
        bound = self._fit._bind(target)
        return evaluate(self._solution, bound).estimate.reshape(len(self), *bound.shape)

    @cached_property
    def fits(self) -> Fits:
        """The fits themselves, with the resampled data in `fits.batch`."""
        from .fits import Fits  # fits.py builds on fit.py, which builds on this module

        fit, layout = self._fit, self._solution.layout
        rows_each = fit.data.n if self.resampling == "parametric" else len(fit.data)
        check_whole(len(self) * rows_each, "The number of resampled rows", most=MAX_BATCH_ROWS // 5)
        rows = joined(list(fit._evidence.resampled_rows(self._options)))
        batch = Batch._from_rows(rows, layout.causes, layout.groups, self.design)
        fits = Fits(batch, fit.model, replace(self._solution, rows=rows))
        return fits if fit._group is None else fits.group(fit._group)

    def __repr__(self) -> str:
        words = _RESAMPLING_WORDS[self.resampling]
        return f"Bootstrap({len(self):,} resamples {words}: {status_counts(self._solution.status)})"
