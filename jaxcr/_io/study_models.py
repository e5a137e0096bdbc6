"""A model in a study file."""

from collections.abc import Callable
from functools import partial
from typing import Any

from .._model.laws.copulas import GENERATORS
from .._model.laws.dependent_causes import CommonShock, Copula
from .._model.masking import Masking
from .._model.model import Model
from .toml_section import FLAG, LABEL, NUMBER, TABLE, TEXT, Section, made, one_or_more

_TIES = one_or_more(TEXT) | TABLE
_KEYS = {
    **dict.fromkeys(("family", "life", "hazard", "dependence", "masking"), TEXT | TABLE),
    **dict.fromkeys(("shared", "pooled"), _TIES),
    **dict.fromkeys(("fixed", "effects"), TABLE),
}
# What the entries hold, where a key is a table.
_ENTRIES = {
    **dict.fromkeys(("family", "life", "hazard"), TEXT),
    **dict.fromkeys(("shared", "pooled"), one_or_more(LABEL)),
    "fixed": NUMBER | TABLE,
    "effects": TEXT | TABLE,
}
_MASKING = {"share": NUMBER | TABLE, "exact": FLAG, "sets": TABLE, "resolved": NUMBER}
_DEPENDENCES: dict[str, Callable[..., Any]] = {name: partial(Copula, name) for name in GENERATORS}
_DEPENDENCES["common_shock"] = CommonShock


def model_in(parent: Section, key: str) -> Model:
    """A family's name, or a table of `Model`'s arguments."""
    section = _table(parent, key, "family")
    given = section.checked(_KEYS, ["family"])
    for name, kind in _ENTRIES.items():
        if isinstance(given.get(name), dict):
            section[name].all_of(kind)
    if "dependence" in given:
        given["dependence"] = made(_table(section, "dependence", "kind"), _DEPENDENCES, {"tau": NUMBER})
    if isinstance(given.get("masking"), dict):
        given["masking"] = masking_in(section["masking"])
    with section.naming_faults():
        return Model(**given)


def masking_in(section: Section) -> Masking:
    """A table of `Masking`'s arguments."""
    given = section.checked(_MASKING)
    if "sets" in given:
        section["sets"].all_of(NUMBER | TABLE)
    with section.naming_faults():
        return Masking(**given)


def _table(parent: Section, key: str, main: str) -> Section:
    """Text alone stands for a table with only its main key."""
    content = parent.content[key]
    return Section({main: content} if isinstance(content, str) else content, parent.place(key))
