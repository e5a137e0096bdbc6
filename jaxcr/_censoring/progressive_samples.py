"""The course of a progressive test, from the failures and removals that its record lists."""

from typing import Any, NamedTuple

import numpy as np

from .._errors import InputError, check_positive, check_whole, hint
from .schemes import AdaptiveProgressive, Progressive, ProgressiveHybrid


class Rules(NamedTuple):
    """The options of `Data.progressive`."""

    stop: float | None
    type: int
    at_least: int | None
    limit: float | None
    adaptive: bool
    chance: float | None

    def checked(self) -> "Rules":
        if self.type not in (1, 2) or (self.type == 2 and self.stop is None):
            raise InputError(
                f"{hint('type', self.type, text='type=' + repr(self.type))} does not fit. Give {hint('type', 1)}, or "
                f"{hint('type', 2)} with its time limit in {hint('stop')}."
            )
        if self.stop is None and (self.adaptive or self.at_least is not None or self.limit is not None):
            raise InputError(
                f"at_least=, limit= and adaptive= need the test's time limit. Give {hint('stop')}."
            )
        if self.adaptive and (self.type == 2 or self.at_least is not None):
            raise InputError("An adaptive test has no type or at_least. Drop them, or drop adaptive=True.")
        if self.limit is not None and self.type == 1 and not self.adaptive:
            raise InputError("limit= is for a test of type=2, or one that is adaptive=True. Say which.")
        limits = {name: getattr(self, name) for name in ("stop", "limit")}
        given: dict[str, Any] = {name: check_positive(t, name) for name, t in limits.items() if t is not None}
        return self._replace(**given)

    @property
    def latest(self) -> float | None:
        """The time that can cut the test short."""
        return self.limit if self.adaptive or self.type == 2 else self.stop

    def scheme(self, plan: np.ndarray) -> Progressive:
        removals: dict[str, Any] = {"removals": plan}
        if self.chance is not None:
            removals = {"removals": "binomial", "failures": len(plan), "chance": self.chance}
        if self.stop is None:
            return Progressive(**removals)
        if self.adaptive:
            return AdaptiveProgressive(**removals, time=self.stop, limit=self.limit)
        return ProgressiveHybrid(
            **removals, time=self.stop, type=self.type, at_least=self.at_least, limit=self.limit
        )


def whole_plan(plan: np.ndarray, failures: int, n: int | None, rules: Rules) -> np.ndarray:
    """The planned removals, checked against the number of units and of failures."""
    if failures > len(plan) and rules.type == 1:
        raise InputError(
            f"removed has {len(plan)} entries for {failures} failures. Give one for each failure."
        )
    if rules.latest is None and rules.type == 1 and failures < len(plan):
        raise InputError(
            f"removed plans {len(plan)} failures but only {failures} are listed. If the test stopped early, "
            f"say when with {'limit=' if rules.adaptive else hint('stop')}."
        )
    planned = int(plan.sum()) + len(plan)
    if n is None or check_whole(n, "n") == planned:
        return plan
    if n < planned or rules.latest is None or failures > len(plan):
        raise InputError(
            f"n is {n}, but {len(plan)} failures and {plan.sum()} removals make {planned} units. Correct n "
            f"or removed, or give {hint('stop')} if the other units were still running when the test stopped."
        )
    if rules.chance is not None:
        if failures == len(plan):
            raise InputError(
                f"n is {n}, but {failures} failures and {plan.sum()} removals make {planned} units. If the test was "
                "cut short, end removed with a 0 for each planned failure that did not come."
            )
        return np.append(plan[:-1], plan[-1] + int(n) - planned)
    # The record ends before the plan does: the units left over would have run to failure.
    return np.concatenate([plan, np.zeros(int(n) - planned, plan.dtype)])


def course_of_test(time: np.ndarray, plan: np.ndarray, rules: Rules) -> tuple[float, np.ndarray]:
    """When the test ended, and how many units were withdrawn at each listed failure."""
    end = min(time[len(plan) - 1] if len(time) >= len(plan) else np.inf, rules.latest or np.inf)
    if rules.at_least is not None:
        if not rules.at_least <= len(time):
            raise InputError(
                f"at_least={rules.at_least}, but only {len(time)} failures are listed. Correct one."
            )
        end = max(end, time[int(rules.at_least) - 1])
    if rules.stop is None or rules.type == 1:
        return end, plan[: len(time)] * (time <= (rules.stop if rules.adaptive and rules.stop else np.inf))
    if not (0 if rules.limit else len(plan)) <= len(time) <= len(plan) + plan[-1]:
        raise InputError(
            f"A test of type 2 with this plan sees from {len(plan)} to {len(plan) + plan[-1]} failures, not "
            f"{len(time)}. Correct removed, or use {hint('type', 1)}."
        )
    return max(end, rules.stop), np.concatenate([plan[:-1], np.zeros(len(time), plan.dtype)])[: len(time)]
