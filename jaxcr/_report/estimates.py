"""Estimates with their intervals, and what those warn of."""

import math
import re
import warnings
from typing import Any, NamedTuple

from .._errors import FitWarning, InputError, Message, listed, warn
from .._results.fits import Fit
from .._targets.targets import Target


class Finding(NamedTuple):
    """One estimate. A life without a cause is the system's."""

    quantity: str
    group: str | None
    cause: str | None
    estimate: float
    lower: float = math.nan
    upper: float = math.nan
    lower_open: bool = False
    upper_open: bool = False
    time: float | None = None
    notes: tuple[str, ...] = ()


def in_words(quantity: str) -> str:
    return quantity.capitalize() if re.match(r"b\d", quantity) else quantity.replace("_", " ")


class Answers:
    """Gathers what the intervals warn of, so that each thing is said once, with the targets it concerns."""

    def __init__(self, fit: Fit, options: dict[str, Any], given: dict[str, str | float] | None) -> None:
        self.fit, self.options, self.given = fit, options, given
        self.resampling: str | None = None
        self.warnings: dict[str, list[str]] = {}
        self.refusals: list[InputError] = []
        self.accepted = 0
        self._found: dict[tuple[object, ...], Finding] = {}

    def finding(
        self, quantity: str, group: str | None, cause: str | None, target: Target, **changes: Any
    ) -> Finding:
        """A target that the method refuses keeps its estimate. `changes` are to the interval's options."""
        key = (repr(target), *(self.options | changes).values())
        if key not in self._found:
            self._found[key] = self._estimate(quantity, group, cause, target, changes)
        return self._found[key]

    def _estimate(
        self, quantity: str, group: str | None, cause: str | None, target: Target, changes: dict[str, Any]
    ) -> Finding:
        try:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", FitWarning)
                found = self.fit.interval(target, **self.options | changes)
        except InputError as refusal:
            self.refusals.append(refusal)
            return Finding(quantity, group, cause, self.fit.estimate(target))
        self.accepted += 1
        self.resampling = found.resampling or self.resampling
        warned = [str(warning.message) for warning in caught]
        whose = (cause or "the system") + ("" if group is None else f" in group {group}")
        for message in warned:
            self.warnings.setdefault(message, []).append(f"{in_words(quantity)} of {whose}")
        # A bootstrap's first note repeats the options.
        notes = tuple(note for note in found.notes[bool(found.resampling) :] if note not in warned)
        limits = found.lower, found.upper, bool(found.lower_open), bool(found.upper_open)
        return Finding(quantity, group, cause, found.estimate, *limits, notes=notes)

    def conclude(self) -> dict[str, Any]:
        """Warn, and give the options that took effect."""
        if self.refusals and not self.accepted:
            raise self.refusals[0]
        if self.refusals:
            warn(
                f"{len(self.refusals)} of the estimates have no interval. {Message(self.refusals[0]).marked}"
            )
        for message, names in self.warnings.items():
            everywhere = len(names) == self.accepted
            warn(
                message
                if everywhere
                else f"For {listed(dict.fromkeys(names), quote=False)}: {Message(message).marked}"
            )
        if self.resampling is None:
            return {name: self.options[name] for name in ("method", "level", "side")}
        return self.options | {"resampling": self.resampling}
