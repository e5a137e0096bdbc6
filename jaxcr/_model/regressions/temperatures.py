"""Signs that an Arrhenius term was given temperatures on another scale than its own."""

import re
from collections.abc import Iterable, Iterator

import numpy as np

from ..._text import printable
from .covariates import Covariates
from .formulas import ABSOLUTE_ZERO, Expression, Factor, calls_in, value_of
from .terms import Term

_SCALE_WORDS = {
    "kelvins": {"k", "kelvin", "kelvins", "degk", "tempk", "tk"},
    "degrees Celsius": {"c", "celsius", "centigrade", "degc", "tempc"},
    "degrees Fahrenheit": {"f", "fahrenheit", "degf", "tempf"},
}
# Few tests in degrees Celsius have their coolest level in this range, and nearly all in kelvins do.
_COOLEST_IN_KELVINS = (273.0, 500.0)
# Below this many kelvins a test is cryogenic, which is rare.
_CRYOGENIC = 200.0
_ROUND_DEGREES = 5.0


def temperature_notes(
    terms: Iterable[Term], covariates: Covariates | None, live: np.ndarray | bool = True
) -> Iterator[str]:
    """A note for each Arrhenius term whose column's name, or else whose values in the `live` rows, cast doubt on it."""
    factors = dict.fromkeys(factor for term in terms for factor, _ in term.factors)
    for transform, argument in dict.fromkeys(
        call for factor in factors for call in calls_in(factor.expression)
    ):
        names = Factor("", argument).columns
        if not transform.startswith("arrhenius") or covariates is None or len(names) != 1:
            continue
        (name,) = names
        column = np.concatenate([c[np.broadcast_to(live, c.shape)] for c in covariates.by_name()[name]])
        if column.size and (note := _doubt(transform, argument, name, column)):
            yield printable(note)


def _doubt(transform: str, argument: Expression, name: str, column: np.ndarray) -> str | None:
    values, named = np.asarray(value_of(argument, {name: column}, np)), _scale_in(name)
    shown, extent = name if name.isidentifier() else f"`{name}`", f"{values.min():g} to {values.max():g}"
    if argument != name:
        # Arithmetic shows that the user has thought about the scale, but it may convert once too often.
        if transform == "arrhenius" and np.allclose(values - column, -ABSOLUTE_ZERO, rtol=0, atol=0.2):
            return (
                f"arrhenius() takes degrees Celsius and adds 273.15 itself, so the formula adds it to {name!r} twice. "
                f"Write arrhenius({shown})."
            )
        return None
    if transform == "arrhenius":
        own, seen = "degrees Celsius", "kelvins" if _look_like_kelvins(values) else None
    else:
        own, seen = "kelvins", "degrees Celsius" if values.max() < _CRYOGENIC else None
    scale = named or seen
    if scale in (None, own):
        return None
    formula = {
        "kelvins": f"arrhenius_kelvin({shown})",
        "degrees Celsius": f"arrhenius({shown})",
        "degrees Fahrenheit": f"arrhenius(({shown} - 32) / 1.8)",
    }[scale or own]
    evidence = "its name suggests" if named else f"its values, {extent}, suggest"
    return (
        f"{transform}() takes {name!r} to be in {own}, but {evidence} {scale}. If so, the activation energy and all "
        f"answers at other temperatures are wrong: write {formula}. If not, put {own.split()[-1]!r} in the "
        "column's name."
    )


def _scale_in(name: str) -> str | None:
    """The scale that a name such as "Temp (K)", "temp_c" or "OvenKelvin" states."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold()
    words = set(re.findall(r"[^\W\d_]+", spaced))
    for spelt_out in (True, False):
        for scale, known in _SCALE_WORDS.items():
            if any(len(word) > 1 or not spelt_out for word in words & known):
                return scale
    return None


def _look_like_kelvins(values: np.ndarray) -> bool:
    def are_round(degrees: np.ndarray) -> bool:
        return bool(
            np.allclose(degrees, _ROUND_DEGREES * np.round(degrees / _ROUND_DEGREES), rtol=0, atol=0.2)
        )

    low, high = _COOLEST_IN_KELVINS
    coolest = values.min()
    return low <= coolest <= high or (coolest > _CRYOGENIC and are_round(values + ABSOLUTE_ZERO))
