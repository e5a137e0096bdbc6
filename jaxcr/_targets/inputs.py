"""What users give to make a target: its types, and the checks on its numbers."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .._errors import InputError

if TYPE_CHECKING:
    import pandas as pd

# A cause or a group. A number stands for its text, so 1 and "1" are the same.
Label: TypeAlias = str | int | float | np.number
Labels: TypeAlias = Label | Iterable[Label]
# Covariates by name: one value or a list for each, or the columns of a data frame.
CovariateValues: TypeAlias = "Mapping[str, object] | pd.DataFrame"


def check_probabilities(probability: ArrayLike) -> np.ndarray:
    rule = "probability must lie strictly between 0 and 1 (0.1 for B10)"
    return _numbers(probability, lambda p: (p > 0) & (p < 1), rule)


def check_times(time: ArrayLike, name: str = "time") -> np.ndarray:
    return _numbers(time, lambda t: (t >= 0) & (t < np.inf), f"{name} must be finite and not negative")


def check_ages(age: ArrayLike, at: np.ndarray, *, at_is_time: bool) -> np.ndarray:
    """The ages that units have reached, beside the times or shares `at` which the target is asked for."""
    ages = check_times(age, "age")
    if ages.ndim and at.ndim and ages.shape != at.shape:
        raise InputError(f"age must be one number, or one for each of the {at.size} values asked about.")
    if at_is_time and (at < ages).any():
        raise InputError(
            f"A time is below age={age!r}. Times are ages since new, so add the age to the further time."
        )
    return ages


def _numbers(given: ArrayLike, valid: Callable[[np.ndarray], np.ndarray], rule: str) -> np.ndarray:
    try:
        values = np.array(given, float)
    except (TypeError, ValueError):
        values = np.array(np.nan)
    if not values.size or not valid(values).all():
        raise InputError(f"{rule}, as a number or a list of them, not {given!r}.")
    return values
