"""The unit of time that a column's name shows."""

import re

_SPELLINGS = {
    "seconds": "second seconds sec secs",
    "minutes": "minute minutes mins",
    "hours": "hour hours hr hrs stunden betriebsstunden heures horas",
    "days": "day days tage",
    "weeks": "week weeks wks",
    "months": "month months mos",
    "years": "year years yr yrs",
    "cycles": "cycle cycles zyklen ciclos",
    "km": "km kms kilometers kilometres",
    "miles": "mile miles",
    "revolutions": "revolutions revs",
    "thousands of cycles": "kcycles kilocycles",
    "millions of cycles": "mcycles megacycles",
    "thousands of hours": "khours kilohours",
    "thousands of miles": "kmiles",
    **{unit: unit for unit in ("operations", "actuations", "landings", "flights", "shots", "rounds")},
}
_UNITS = {spelling: unit for unit, spellings in _SPELLINGS.items() for spelling in spellings.split()}
# These are units only at the end of a name.
_LETTERS = {"h": "hours", "s": "seconds", "d": "days", "min": "minutes", "mi": "miles"}
_MULTIPLES = {
    "hundreds": r"hundreds?|x?100s?",
    "thousands": r"thousands?|k|kilo|x?1000s?|x?10\^3",
    "millions": r"millions?|mega|x?1000000s?|x?10\^6",
}


def unit_in(name: str) -> str | None:
    """Such as "hours" for "Life (h)". A name with two units, or a factor that is not plain, has none."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", re.sub(r"(?<=\d),(?=000)", "", name[:200]))
    words = re.findall(r"(?:[^\W_]|\^)+", spaced.casefold())
    units = {_UNITS[word] for word in words if word in _UNITS}
    if not units and words and words[-1] in _LETTERS and name.casefold() != words[-1]:
        units = {_LETTERS[words[-1]]}
    factors = {word: size for word in words for size, form in _MULTIPLES.items() if re.fullmatch(form, word)}
    unexplained = [
        word for word in words if re.match(r"x?\d|tens$|log|ln$|per$", word) and word not in factors
    ]
    if len(units) != 1 or len(factors) > 1 or unexplained:
        return None
    return " of ".join([*factors.values(), *units])
