"""From --model, --shared, --pooled and --fixed to a `Model`."""

import re
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from .._choices import FAMILY_NAMES
from .._errors import InputError, check_choice, listed
from .._model.model import Model
from .._text import label
from .hints import typed
from .options import comma_list

_DEFAULT_FAMILY = "weibull"
_CAUSE_AND_FAMILY = re.compile(rf"(?:^|=)\s*(?:{'|'.join(FAMILY_NAMES)})\s*(,)")


class Constraints(NamedTuple):
    shared: dict[str, list[str] | None]
    pooled: dict[str, list[str] | None]
    fixed: dict[str, Any]

    @classmethod
    def parse(
        cls, shared: list[str] | None, pooled: list[str] | None, fixed: list[str] | None
    ) -> "Constraints":
        return cls(_ties(shared or [], "--shared"), _ties(pooled or [], "--pooled"), _fixings(fixed or []))


def entries(text: str) -> list[str]:
    """Split at the commas that follow a family, so that a cause's label may hold others."""
    if found := _CAUSE_AND_FAMILY.search(text):
        return [text[: found.start(1)], *entries(text[found.end() :])]
    return [text]


def build(texts: Iterable[str], constraints: Constraints, causes: Sequence[str]) -> Model:
    """One model from entries FAMILY and CAUSE=FAMILY. The first kind serves the causes that none names."""
    families: dict[str | None, str] = {}
    for entry in (entry for text in texts for entry in entries(text)):
        cause, has_cause, family = entry.rpartition("=")
        family = check_choice(family.strip(), FAMILY_NAMES, "family")
        key = _known(cause, causes) if has_cause else None
        if families.setdefault(key, family) != family:
            whose = "every cause" if key is None else repr(key)
            raise InputError(
                f"--model gives {whose} two families, {families[key]} and {family}. Keep one, or rank "
                "them with jaxcr compare."
            )
    common = families.pop(None, None)
    if not families:
        return Model(common or _DEFAULT_FAMILY, **constraints._asdict())
    if common is None and (missing := [cause for cause in causes if cause not in families]):
        raise InputError(
            f"The model has no family for {listed(missing)}. Add {typed(missing[0] + '=weibull')} to "
            "--model, or a bare family for all the rest."
        )
    return Model({cause: families.get(cause) or common or "" for cause in causes}, **constraints._asdict())


def _known(cause: str, causes: Sequence[str]) -> str:
    """A misspelt cause would otherwise enter the model as one that never occurred."""
    try:
        return check_choice(label(cause), causes, "cause")
    except InputError as error:
        raise InputError(
            f"{error} To add a cause that never occurred, list them all with --causes."
        ) from None


def _ties(texts: list[str], flag: str) -> dict[str, list[str] | None]:
    ties: dict[str, list[str] | None] = {}
    for text in texts:
        names, has_causes, causes = text.partition("=")
        for name in comma_list(names):
            chosen = comma_list(causes) if has_causes else None
            if ties.setdefault(name.strip(), chosen) != chosen:
                raise InputError(
                    f"{flag} names {name!r} twice. List its causes once, as in {flag} shape=a,b."
                )
    return ties


def _fixings(texts: list[str]) -> dict[str, Any]:
    fixed: dict[str, Any] = {}
    for text in texts:
        place, _, number = text.rpartition("=")
        cause, has_cause, name = place.strip().rpartition(".")
        try:
            value = float(number if name else "")
        except ValueError:
            raise InputError(
                f"--fixed takes a parameter and a number, as in shape=2 or wear.shape=2, not {text!r}."
            ) from None
        values = fixed.setdefault(cause, {}) if has_cause else fixed
        if not isinstance(values, dict) or name in values:
            raise InputError(f"--fixed {text!r} clashes with an earlier --fixed. Keep one.")
        values[name] = value
    return fixed
