"""Covariates in a study file: values, lists of them, steps, and distributions to draw from."""

import math
from collections.abc import Callable
from typing import Any

import jax
from jax import Array

from .._errors import InputError, check_positive, check_share
from .._model.regressions.covariates import Steps
from .toml_section import NUMBER, TABLE, TEXT, Section, made, one_or_more

Draw = Callable[[Array, int], Array]

_VALUE = NUMBER | TEXT | TABLE._replace(description="steps, as in { at = [5], values = [0, 1] },")
_STEPS = dict.fromkeys(("at", "values"), one_or_more(NUMBER))


def condition_in(section: Section) -> dict[str, Any]:
    """One value of each covariate."""
    return {name: _value(value, section.place(name)) for name, value in section.all_of(_VALUE).items()}


def columns_in(section: Section, *, drawn: bool) -> Any:
    """Columns by name; or, if any is a distribution, a function of a key and n that gives them."""
    columns: dict[str, Any] = {}
    draws: dict[str, Draw] = {}
    for name, given in section.all_of(one_or_more(_VALUE)).items():
        place = section.place(name)
        if isinstance(given, list):
            columns[name] = [_value(value, place) for value in given]
        elif not (isinstance(given, dict) and "kind" in given):
            columns[name] = _value(given, place)
        elif drawn:
            draws[name] = made(section[name], _DISTRIBUTIONS, _DISTRIBUTION_KEYS)
        else:
            raise InputError(f"{place} is drawn at random, and levels are fixed. Put it under covariates.")

    def draw(key: Array, n: int) -> dict[str, Any]:
        # Sorted, so that the order of a file's lines changes nothing.
        keys = zip(sorted(draws), jax.random.split(key, len(draws)), strict=True)
        return columns | {name: draws[name](own, n) for name, own in keys}

    return draw if draws else columns


def _value(given: Any, place: str) -> Any:
    if not isinstance(given, dict):
        return given
    section = Section(given, place)
    with section.naming_faults():
        return Steps(**section.checked(_STEPS, _STEPS))


def _normal(mean: float, sd: float) -> Draw:
    check_positive(sd, "sd")
    return lambda key, n: mean + sd * jax.random.normal(key, (n,))


def _uniform(low: float, high: float) -> Draw:
    if low >= high:
        raise InputError(f"low must be below high, unlike {low} and {high}.")
    return lambda key, n: jax.random.uniform(key, (n,), minval=low, maxval=high)


def _bernoulli(chance: float) -> Draw:
    check_share(chance, "chance")
    return lambda key, n: jax.random.bernoulli(key, float(chance), (n,)).astype(float)


_DISTRIBUTIONS: dict[str, Callable[..., Draw]] = {
    "normal": _normal,
    "uniform": _uniform,
    "bernoulli": _bernoulli,
}
_FINITE = NUMBER._replace(
    description="a finite number", accepts=lambda v: NUMBER.accepts(v) and math.isfinite(v)
)
_DISTRIBUTION_KEYS = dict.fromkeys(("mean", "sd", "low", "high", "chance"), _FINITE)
