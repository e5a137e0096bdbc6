"""The formulas of a model, by cause, and the regressions that they make of its families."""

import re
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from ..._errors import InputError, check_choice, listed
from ..._families.distribution import Distribution
from ..._text import in_order, label
from .covariates import Levels
from .formulas import Product, parse_formula
from .regression import HAZARD, LIFE, Regression
from .terms import coded

# The reference category, where only the names of the coefficients are known.
UNNAMED = ""


class Predictor(NamedTuple):
    option: str  # "life", "hazard" or "effects"
    role: str  # the same, or the parameter that has the effects
    cause: str | None  # None for all
    text: str
    products: tuple[Product, ...]


def parse_predictors(life: object, hazard: object, effects: object) -> tuple[Predictor, ...]:
    found: list[tuple[str, str, str | None, Any]] = []
    if not isinstance(effects, Mapping | None):
        raise InputError(f'effects must be a dict, as in effects={{"shape": "log(volts)"}}, not {effects!r}.')
    for key, given in (effects or {}).items():
        by_name = given if isinstance(given, Mapping) else {key: given}
        found += [
            ("effects", name, label(key) if by_name is given else None, text)
            for name, text in by_name.items()
        ]
    for role, given in ((HAZARD, hazard), (LIFE, life)):
        by_cause = (
            {label(cause): text for cause, text in given.items()}
            if isinstance(given, Mapping)
            else {None: given}
        )
        found = [(role, role, cause, text) for cause, text in by_cause.items() if text is not None] + found
    return tuple(Predictor(*entry, parse_formula(entry[3], f"{entry[0]}=")) for entry in found)


def as_options(predictors: Iterable[Predictor]) -> dict[str, Any]:
    """As they were given."""
    options: dict[str, Any] = {}
    for option, role, cause, text, _ in predictors:
        keys = [option, *([] if cause is None else [cause]), *([role] if option == "effects" else [])]
        inner = options
        for key in keys[:-1]:
            inner = inner.setdefault(key, {})
        inner[keys[-1]] = text
    return options


def columns_of(predictors: Iterable[Predictor]) -> tuple[str, ...]:
    factors = (factor for predictor in predictors for product in predictor.products for factor in product)
    return tuple(dict.fromkeys(name for factor in factors for name in factor.columns))


def levels_in_names(predictors: tuple[Predictor, ...], names: Iterable[object]) -> Levels:
    """The categories that coefficients' names show, such as "life:maker[B]"."""
    text, found = "\n".join(map(str, names)), {}
    for column in columns_of(predictors):
        seen = re.findall(f":{re.escape(column)}" + r"\[(.*?)\](?=:|$)", text, re.MULTILINE)
        found[column] = (UNNAMED, *in_order(seen)) if seen else None
    terms = [term for predictor in predictors for term in coded(predictor.products, tuple(found.items()))]
    # Where the first category has a coefficient too, it is among those named.
    named = {factor.expression for term in terms for factor, level in term.factors if level == UNNAMED}
    return tuple((column, levels and levels[column in named :]) for column, levels in found.items())


def with_coefficients(
    families: dict[str, Distribution], predictors: tuple[Predictor, ...], levels: Levels
) -> dict[str, Distribution]:
    for predictor in predictors:
        causes = families if predictor.cause is None else [check_choice(predictor.cause, families, "cause")]
        params = dict.fromkeys(name for cause in causes for name in families[cause].params)
        if predictor.option == "effects":
            check_choice(predictor.role, params, "parameter in effects=:")
        if clash := [name for name in (LIFE, HAZARD) if name in params]:
            raise InputError(
                f"A family with a parameter called {clash[0]!r} cannot take covariates. Rename it."
            )

    def regression(cause: str, family: Distribution) -> Distribution:
        coefficients = [
            (predictor.role, term)
            for predictor in predictors
            if predictor.cause in (None, cause) and predictor.role in (LIFE, HAZARD, *family.params)
            for term in coded(predictor.products, levels)
        ]
        found = Regression(family, list(dict.fromkeys(coefficients))) if coefficients else family
        if twice := [name for name in dict.fromkeys(found.params) if found.params.count(name) > 1]:
            raise InputError(f"Two terms are called {listed(twice)}. Rename a covariate.")
        return found

    return {cause: regression(cause, family) for cause, family in families.items()}
