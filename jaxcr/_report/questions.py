"""What is asked of a fit beyond its parameters."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from .._errors import InputError, check_choice, hint, listed
from .._targets import constructors
from .._targets.targets import Target
from .._text import label


class Scenario(NamedTuple):
    """A change to the system whose life is asked about. Its fields are options of the life targets."""

    without: tuple[str, ...] | None = None
    age: float | None = None

    @property
    def title(self) -> str:
        without = f" without {listed(self.without, quote=False)}" if self.without else ""
        aged = (
            ""
            if self.age is None
            else f"{',' if without else ''} for a unit that has reached {self.age:.10g}"
        )
        return f"Life{without}{aged}"


@dataclass(frozen=True, kw_only=True)
class Questions:
    interval: Mapping[str, Any]  # the options of `Fit.interval`
    times: Sequence[float] = ()
    percents: Sequence[float] = ()  # of B-lives besides B10
    without: Sequence[str] = ()
    age: float | None = None
    horizons: Sequence[float] = ()
    in_service: bool = False  # whether forecasts leave out the units that were withdrawn
    given: Mapping[str, str | float] | None = (
        None  # the condition of every life and risk, in a model with covariates
    )
    is_typical: bool = False  # whether that was chosen for the user
    sensitivity: bool = False

    def __post_init__(self) -> None:
        if not all(0 <= time < math.inf for time in self.times):
            raise InputError(f"{hint('at')} takes a finite time of 0 or more.")
        if not all(0 < percent < 100 for percent in self.percents):
            raise InputError(f"{hint('b_life')} takes a percentage between 0 and 100: 1 gives the B1 life.")
        if not all(0 < horizon < math.inf for horizon in self.horizons):
            raise InputError(f"{hint('forecast')} takes a positive, finite time, in the data's unit.")
        if self.in_service and not self.horizons:
            raise InputError(
                f"{hint('in_service')} chooses the units of a forecast. Give {hint('forecast')} too."
            )
        if self.age is not None and not 0 <= self.age < math.inf:
            raise InputError(f"{hint('age')} takes a finite time of 0 or more.")
        if self.age is not None and min(self.times, default=math.inf) < self.age:
            raise InputError(
                f"{hint('at')} takes an age since new, so it cannot be below {hint('age')}. For a further "
                f"{min(self.times):.10g}, give {hint('at', f'{self.age + min(self.times):.10g}')}."
            )

    def scenarios(self, causes: Sequence[str]) -> list[Scenario]:
        """Each change that was asked for, and then both together."""
        without = tuple(dict.fromkeys(check_choice(label(mode), causes, "mode") for mode in self.without))
        if without and len(without) == len(causes):
            raise InputError(f"{hint('without')} removes every mode, so no unit would fail. Keep one.")
        every = [Scenario(without or None), Scenario(age=self.age), Scenario(without or None, self.age)]
        return [scenario for scenario in dict.fromkeys(every) if scenario != Scenario()]

    def lives(self, **whose: Any) -> Iterator[tuple[str, float | None, Target]]:
        """Each quantity's name, its time if it has one, and its target."""
        whose = {"given": self.given} | whose
        for percent in sorted({10.0, *self.percents}):
            yield f"b{percent:.10g}", None, constructors.quantile(percent / 100, **whose)
        yield "mean_life", None, constructors.mean_life(**whose)
        for time in self.times:
            yield "survival", time, constructors.survival(time, **whose)
