"""The terms of a regression: formulas coded over categories, and their values under given conditions."""

import itertools
import math
import operator
from collections.abc import Callable, Iterable, Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from ..._errors import InputError, RowError, check_whole
from ..._limits import MAX_TERMS
from ..._numerics.arrays import AnyArray, ArrayModule
from ..._text import printable
from .covariates import Covariates, Levels
from .formulas import Factor, Product, calls_in, value_of

# A term that varies by less than this share of its size is a constant.
CONSTANT = 1e-13
# The error of a prediction's variance is the rounding error over the square of that share: 1% at this.
_LEAST_SPREAD = 1e-7
# Only a term whose range is less than this share of its size has its spread worked out.
_NARROW_RANGE = 1e-3


class Term(NamedTuple):
    """A product of factors. One with a category is 1 in that category and 0 elsewhere."""

    factors: tuple[tuple[Factor, str | None], ...]

    @property
    def label(self) -> str:
        return ":".join(f.label if level is None else f"{f.label}[{level}]" for f, level in self.factors)

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for factor, _ in self.factors for name in factor.columns))

    def values(self, covariates: Covariates, xp: ArrayModule = np) -> tuple[Any, ...]:
        """One array, or one for each stretch between steps."""
        by_name, levels = covariates.by_name(), dict(covariates.levels)

        def in_stretch(index: int) -> AnyArray:
            columns = {name: by_name[name][min(index, len(by_name[name]) - 1)] for name in self.columns}
            factors = (
                value_of(factor.expression, columns, xp)
                if level is None
                else 1.0 * (columns[factor.columns[0]] == (levels[factor.columns[0]] or ()).index(level))
                for factor, level in self.factors
            )
            return reduce(operator.mul, factors)  # which leaves a lone column uncopied

        with np.errstate(all="ignore"):
            return tuple(map(in_stretch, range(max(len(by_name[name]) for name in self.columns))))


class Conditions(NamedTuple):
    """What a unit runs under, as a model sees it. A term has one value, or one for each stretch between steps."""

    terms: dict[str, tuple[Any, ...]]  # by label
    log_steps: tuple[Any, ...] = ()


def coded(products: Sequence[Product], levels: Levels) -> tuple[Term, ...]:
    """The terms of these products, with one for each category of a categorical factor.

    The first category is left out as the reference if the model already has the product without that factor, which
    would otherwise be the sum of the categories' terms.
    """
    known, present = dict(levels), {frozenset(), *map(frozenset, products)}
    terms: list[Term] = []
    for product in products:
        choices: list[Sequence[str | None]] = []
        for factor in product:
            categorical = [name for name in factor.columns if known[name]]
            if categorical and not isinstance(factor.expression, str):
                raise InputError(
                    f"The covariate {categorical[0]!r} is not numeric: it holds {(known[categorical[0]] or ())[0]!r}. "
                    f"Correct it, or use it on its own in place of {factor.label!r}."
                )
            categories = known[categorical[0]] if categorical else None
            if not categories:
                choices.append([None])
                continue
            smaller = frozenset(product) - {factor}
            choices.append(categories[1:] if smaller in present else categories)
            present.add(smaller)  # which this factor's categories now span
        check_whole(len(terms) + math.prod(map(len, choices)), "The number of terms", least=0, most=MAX_TERMS)
        terms += [Term(tuple(zip(product, choice, strict=True))) for choice in itertools.product(*choices)]
    return tuple(terms)


def conditions_of(
    terms: Iterable[Term], covariates: Covariates, log: Callable[..., AnyArray] = np.log, xp: ArrayModule = np
) -> Conditions:
    values = {term.label: term.values(covariates, xp) for term in terms}
    changes = any(len(stretches) > 1 for stretches in values.values())
    return Conditions(values, tuple(map(log, covariates.steps)) if changes else ())


def check_terms(terms: Iterable[Term], covariates: Covariates | None, live: np.ndarray | bool = True) -> None:
    """Refuse the rows in which a transform has no value."""
    for factor in dict.fromkeys(factor for term in terms for factor, level in term.factors if level is None):
        assert covariates is not None
        for stretch, values in enumerate(Term(((factor, None),)).values(covariates)):
            if (wrong := np.flatnonzero(~np.isfinite(values) & live)).size:
                columns = {name: covariates.by_name()[name] for name in factor.columns}
                shown = (
                    f"{name!r} is {c[min(stretch, len(c) - 1)].flat[wrong[0]]:g}"
                    for name, c in columns.items()
                )
                rule = ""
                for transform, scale in (("arrhenius", "degrees Celsius"), ("arrhenius_kelvin", "kelvins")):
                    if transform in dict(calls_in(factor.expression)):
                        rule = f"A temperature must be in {scale}, and above absolute zero. "
                raise RowError(
                    wrong,
                    f"{printable(factor.label)} has no finite value where {' and '.join(shown)}. "
                    f"{rule}Correct the value or the formula.",
                )


def check_spreads(terms: Iterable[Term], covariates: Covariates | None, count: np.ndarray | None) -> None:
    """Refuse a term that varies too little for its size in any set. Arrays are (sets, groups, rows)."""
    live = True if count is None else count > 0
    for term in terms:
        assert covariates is not None
        values, *later = term.values(covariates)
        low = values.min(axis=(1, 2), where=live, initial=np.inf)
        high = values.max(axis=(1, 2), where=live, initial=-np.inf)
        if later:  # a stress that steps varies within each unit
            continue
        for index in np.flatnonzero((low < high) & (high - low < _NARROW_RANGE * np.abs(high))):
            units = np.ones_like(values[index]) if count is None else count[index]
            shares, units = values[index][units > 0] / high[index] - 1, units[units > 0]
            spread = np.sqrt(np.average((shares - np.average(shares, weights=units)) ** 2, weights=units))
            if CONSTANT < spread < _LEAST_SPREAD:
                raise InputError(
                    f"The term {term.label!r} lies between {low[index]:.15g} and {high[index]:.15g}, so far from 0 "
                    "for its spread that rounding would spoil the intervals. Subtract a typical value from it."
                )
