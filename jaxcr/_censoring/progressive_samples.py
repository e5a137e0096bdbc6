"""The course of a progressive test, from the failures and removals that its record lists."""

import numpy as np

from .._errors import InputError, check_whole, hint


def whole_plan(plan: np.ndarray, failures: int, n: int | None, stop: float | None, type: int) -> np.ndarray:
    """The planned removals, checked against the number of units and of failures."""
    if failures > len(plan) and type == 1:
        raise InputError(
            f"removed has {len(plan)} entries for {failures} failures. Give one for each failure."
        )
    if stop is None and failures < len(plan):
        raise InputError(
            f"removed plans {len(plan)} failures but only {failures} are listed. If the test stopped early, "
            f"say when with {hint('stop')}."
        )
    planned = int(plan.sum()) + len(plan)
    if n is None or check_whole(n, "n") == planned:
        return plan
    if n < planned or stop is None or type != 1:
        raise InputError(
            f"n is {n}, but {len(plan)} failures and {plan.sum()} removals make {planned} units. Correct n "
            f"or removed, or give {hint('stop')} if the other units were still running when the test stopped."
        )
    # The record ends before the plan does: the units left over would have run to failure.
    return np.concatenate([plan, np.zeros(int(n) - planned, plan.dtype)])


def course_of_test(
    time: np.ndarray, plan: np.ndarray, stop: float | None, type: int
) -> tuple[float, np.ndarray]:
    """When the test ended, and how many units were withdrawn at each listed failure."""
    last = time[len(plan) - 1] if len(time) >= len(plan) else np.inf
    if stop is None or type == 1:
        return min(last, stop or np.inf), plan[: len(time)]
    if not len(plan) <= len(time) <= len(plan) + plan[-1]:
        raise InputError(
            f"A test of type 2 with this plan sees from {len(plan)} to {len(plan) + plan[-1]} failures, not "
            f"{len(time)}. Correct removed, or use {hint('type', 1)}."
        )
    return max(last, stop), np.concatenate([plan[:-1], np.zeros(len(time) - len(plan) + 1, plan.dtype)])
