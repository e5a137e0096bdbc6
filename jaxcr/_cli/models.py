"""From the flags that describe a model to a `Model`."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from .._choices import DEPENDENCES, FAMILY_NAMES
from .._errors import InputError, check_choice, listed
from .._model.laws.dependent_causes import CommonShock, Copula, with_shocks
from .._model.masking import EQUAL, ESTIMATED, UNKNOWN, Chance, Masking
from .._model.model import Model
from .._model.regressions.formulas import parse_formula
from .._model.regressions.regression import HAZARD, LIFE
from .._text import label
from .hints import typed
from .options import comma_list

_DEFAULT_FAMILY = "weibull"
_CAUSE_AND_FAMILY = re.compile(rf"(?:^|=)\s*(?:{'|'.join(FAMILY_NAMES)})\s*(,)")
_CAUSE_AND_FORMULA = re.compile(r"""([^=]+)=((?:[^='"`]|'[^']*'|"[^"]*"|`[^`]*`)*)""")


class Constraints(NamedTuple):
    shared: dict[str, list[str] | None]
    pooled: dict[str, list[str] | None]
    fixed: dict[str, Any]

    @classmethod
    def parse(
        cls, shared: list[str] | None, pooled: list[str] | None, fixed: list[str] | None
    ) -> "Constraints":
        return cls(_ties(shared or [], "--shared"), _ties(pooled or [], "--pooled"), _fixings(fixed or []))


class Extensions(NamedTuple):
    """Formulas by cause, where None stands for the causes not named; the dependence; and the masking."""

    life: Mapping[str | None, str] = {}
    hazard: Mapping[str | None, str] = {}
    dependence: Copula | CommonShock | None = None
    masking: Masking | str | None = None

    @classmethod
    def parse(
        cls,
        life: list[str] | None,
        hazard: list[str] | None,
        dependence: str | None,
        tau: float | None,
        masking: list[str] | None = None,
    ) -> "Extensions":
        return cls(
            _formulas(life or [], "--life"),
            _formulas(hazard or [], "--hazard"),
            _dependence(dependence, tau),
            _masking(masking or []),
        )

    @property
    def covariates(self) -> list[str]:
        products = (parse_formula(text, "") for text in (*self.life.values(), *self.hazard.values()))
        return list(
            dict.fromkeys(name for own in products for product in own for f in product for name in f.columns)
        )

    def options(self, causes: Sequence[str]) -> dict[str, Any]:
        def by_cause(formulas: Mapping[str | None, str]) -> Any:
            named = {_known(cause, causes): text for cause, text in formulas.items() if cause is not None}
            return (
                (dict.fromkeys(causes if None in formulas else (), formulas.get(None)) | named)
                if named
                else formulas.get(None)
            )

        return {
            "life": by_cause(self.life),
            "hazard": by_cause(self.hazard),
            "dependence": self.dependence,
            "masking": self.masking,
        }


def entries(text: str) -> list[str]:
    """Split at the commas that follow a family, so that a cause's label may hold others."""
    if found := _CAUSE_AND_FAMILY.search(text):
        return [text[: found.start(1)], *entries(text[found.end() :])]
    return [text]


def build(
    texts: Iterable[str],
    constraints: Constraints,
    causes: Sequence[str],
    extensions: Extensions | None = None,
) -> Model:
    """One model from entries FAMILY and CAUSE=FAMILY. The first kind serves the causes that none names."""
    families: dict[str | None, str] = {}
    extensions = extensions or Extensions()
    if isinstance(extensions.dependence, CommonShock):
        causes = with_shocks(tuple(causes))[0]
    options = constraints._asdict() | extensions.options(causes)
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
        return Model(common or _DEFAULT_FAMILY, **options)
    if common is None and (missing := [cause for cause in causes if cause not in families]):
        raise InputError(
            f"The model has no family for {listed(missing)}. Add {typed(missing[0] + '=weibull')} to "
            "--model, or a bare family for all the rest."
        )
    return Model({cause: families.get(cause) or common or "" for cause in causes}, **options)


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
        # A coefficient's term may hold points of its own.
        term = re.search(rf"(^|\.)({LIFE}|{HAZARD}):.*", place := place.strip())
        cause, has_cause, name = (
            (place[: term.start()], term[1], place[term.start(2) :]) if term else place.rpartition(".")
        )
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


def _formulas(texts: list[str], flag: str) -> dict[str | None, str]:
    """Those for one cause add up."""
    formulas: dict[str | None, list[str]] = {}
    for text in texts:
        # An equals sign in a formula can only be inside a quoted name.
        found = _CAUSE_AND_FORMULA.fullmatch(text)
        cause, formula = (found[1].strip(), found[2]) if found else (None, text)
        try:
            parse_formula(formula, flag)
        except InputError as error:
            raise InputError(str(error).replace("`backticks`", "'single quotes'")) from None
        formulas.setdefault(cause, []).append(formula.strip())
    return {cause: " + ".join(parts) for cause, parts in formulas.items()}


def _dependence(name: str | None, tau: float | None) -> Copula | CommonShock | None:
    kind = name and check_choice(name.lower().replace("_", "-"), DEPENDENCES, "dependence")
    if tau is not None and kind in (None, DEPENDENCES[-1]):
        raise InputError("--tau is the strength of a copula. Choose one, as in --dependence clayton.")
    return None if not kind else CommonShock() if kind == DEPENDENCES[-1] else Copula(kind, tau=tau)


def _masking(texts: list[str]) -> Masking | str | None:
    """From "estimated", or from entries CAUSE=CHANCE,... with or without SET: before them."""
    if len(texts) < 2 and (not texts or texts[0].strip().lower() in (ESTIMATED, EQUAL)):
        return texts[0].strip().lower() if texts else None
    by_set: dict[str, Chance] = {}
    for text in texts:
        name, _, rest = text.partition(":")
        name, rest = (name.strip(), rest) if "|" in name or name.strip() == UNKNOWN else (UNKNOWN, text)
        try:
            pairs = [entry.rpartition("=") for entry in comma_list(rest)]
            chances = {cause.strip(): float(number) for cause, _, number in pairs}
        except ValueError:
            raise InputError(
                f"--masking takes {ESTIMATED}, or each cause's chance, as in wear=0.4,shock=0.1, not {text!r}."
            ) from None
        if name in by_set or len(chances) < len(pairs):
            raise InputError(
                f"--masking {text!r} gives a chance twice. List each set's chances once, together."
            )
        by_set[name] = chances[""] if list(chances) == [""] else chances
    return Masking(by_set.pop(UNKNOWN, 0.0), sets=by_set or None)


def given_values(texts: Iterable[str]) -> dict[str, str]:
    """From entries NAME=VALUE, which commas may join."""
    values: dict[str, str] = {}
    for text in texts:
        parts = text.split(",")
        for entry in parts if all("=" in part for part in parts) else [text]:
            name, _, value = (part.strip() for part in entry.rpartition("="))
            if not (name and value):
                raise InputError(f"--given takes a covariate and its value, as in celsius=40, not {entry!r}.")
            if values.setdefault(name.strip("'`\""), value) != value:
                raise InputError(f"--given sets {name!r} twice. Give one condition at a time.")
    return values
