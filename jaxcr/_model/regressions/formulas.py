"""Regression formulas. They may come from a file, so they are parsed into plain tuples and never run."""

import itertools
import math
import operator
import re
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple, NoReturn, TypeAlias

from ..._errors import InputError, listed, quoted, warn
from ..._limits import MAX_FORMULA_LENGTH, MAX_TERMS
from ..._numerics.arrays import AnyArray, ArrayModule
from ..._text import printable

ABSOLUTE_ZERO = -273.15
# One over Boltzmann's constant in eV a kelvin, so that a coefficient is an activation energy in eV.
_KELVINS_AN_EV = 11604.518


def _arrhenius_kelvin(kelvins: AnyArray, xp: ArrayModule) -> AnyArray:
    return xp.where(kelvins > 0, _KELVINS_AN_EV, xp.nan) / kelvins


TRANSFORMS: dict[str, Callable[[AnyArray, ArrayModule], AnyArray]] = {
    "log": lambda value, xp: xp.log(value),
    "sqrt": lambda value, xp: xp.sqrt(value),
    "square": lambda value, xp: xp.square(value),
    "inverse": lambda value, xp: 1 / value,
    "arrhenius": lambda celsius, xp: _arrhenius_kelvin(celsius - ABSOLUTE_ZERO, xp),
    "arrhenius_kelvin": _arrhenius_kelvin,
}
_ARITHMETIC = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}
_TOKEN = re.compile(
    r"""\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)|(?P<name>[^\W\d][\w.]*)"""
    r"""|(?P<quoted>`[^`]+`|'[^']+'|"[^"]+")|(?P<sign>\*\*|[-+*/:()])|(?P<other>\S))"""
)
_MAX_DEPTH = 20

# A column's name, a number, (transform, argument) or (sign, left, right).
Expression: TypeAlias = "str | float | tuple[str, Expression] | tuple[str, Expression, Expression]"


class Factor(NamedTuple):
    """A column, or a transform of columns."""

    label: str
    expression: Expression

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(_columns(self.expression)))


Product = tuple[Factor, ...]


def value_of(expression: Expression, columns: Mapping[str, AnyArray], xp: ArrayModule) -> AnyArray:
    match expression:
        case str():
            return columns[expression]
        case (name, argument):
            return TRANSFORMS[name](value_of(argument, columns, xp), xp)
        case (sign, left, right):
            return _ARITHMETIC[sign](value_of(left, columns, xp), value_of(right, columns, xp))
    return xp.asarray(expression)


def calls_in(expression: Expression) -> Iterator[tuple[str, Expression]]:
    """Each transform that it applies, with its argument."""
    if isinstance(expression, tuple):
        if len(expression) == 2:
            yield expression
        for part in expression[1:]:
            yield from calls_in(part)


def _columns(expression: Expression) -> Iterator[str]:
    if isinstance(expression, str):
        yield expression
    elif isinstance(expression, tuple):
        for part in expression[1:]:
            yield from _columns(part)


def parse_formula(text: object, option: str) -> tuple[Product, ...]:
    """The products that a formula adds up, main effects first."""
    if not isinstance(text, str):
        raise InputError(f'{option} must be a formula such as "log(volts) + maker", not {text!r}.')
    if len(text) > MAX_FORMULA_LENGTH:
        raise InputError(
            f"The formula in {option} is past the limit of {MAX_FORMULA_LENGTH:,} characters. Shorten it."
        )
    parser = _Parser(text, option)
    products = parser.sum(0)
    parser.expect("")
    return tuple(sorted((product for product in products if product), key=len))


class _Parser:
    """A recursive descent, with one method for each line of this grammar.

        sum:            crossing ("+" crossing)*
        crossing:       interaction ("*" interaction)*
        interaction:    operand (":" operand)*
        operand:        "(" sum ")" | "1" | column_or_call
        column_or_call: name | transform "(" arithmetic ")"
        arithmetic:     numbers joined by + - * /, with the usual precedence
        number:         "-" number | "(" arithmetic ")" | numeral | column_or_call

    The first four give products. The others give an expression, with its label as tables show it.
    """

    def __init__(self, text: str, option: str) -> None:
        self._text, self._option = text, option
        tokens = [
            (str(match.lastgroup), match[str(match.lastgroup)]) for match in _TOKEN.finditer(text.strip())
        ]
        # Reversed, so that the next token is the last and can be popped.
        self._tokens = [("end", ""), *reversed(tokens)]

    def sum(self, depth: int) -> list[Product]:
        products = self._crossing(depth)
        while self._accept("+"):
            products = self._distinct([*products, *self._crossing(depth)])
        return products

    def expect(self, sign: str) -> None:
        if not self._accept(sign):
            self._unexpected()

    def _crossing(self, depth: int) -> list[Product]:
        products = self._interaction(depth)
        while self._accept("*"):
            others = self._interaction(depth)
            products = self._distinct([*products, *others, *self._pairs(products, others)])
        return products

    def _interaction(self, depth: int) -> list[Product]:
        products = self._operand(depth)
        while self._accept(":"):
            products = self._pairs(products, self._operand(depth))
        return products

    def _operand(self, depth: int) -> list[Product]:
        self._check(depth)
        if self._accept("("):
            products = self.sum(depth + 1)
            self.expect(")")
            return products
        if self._tokens[-1] == ("number", "1"):  # the family's own parameters, which every model has
            self._tokens.pop()
            return [()]
        label, expression = self._column_or_call(depth)
        factor = Factor(expression if isinstance(expression, str) else label, expression)
        if not factor.columns:
            self._refuse(f"has {quoted(label)}, which names no column")
        return [(factor,)]

    def _column_or_call(self, depth: int) -> tuple[str, Expression]:
        kind, text = self._tokens[-1]
        if kind not in ("name", "quoted"):
            self._unexpected()
        self._tokens.pop()
        if kind == "quoted":
            name = text[1:-1]
            return name if name.isidentifier() else f"`{name}`", name
        if not self._accept("("):
            return text, text
        if text not in TRANSFORMS:
            self._refuse(f"calls {quoted(text)}, which is not one of its transforms")
        label, argument = self._arithmetic(depth + 1)
        self.expect(")")
        return f"{text}({label})", (text, argument)

    def _arithmetic(self, depth: int, signs: tuple[str, str] = ("+", "-")) -> tuple[str, Expression]:
        def part() -> tuple[str, Expression]:
            return self._arithmetic(depth, ("*", "/")) if "+" in signs else self._number(depth)

        label, expression = part()
        while sign := next((sign for sign in signs if self._accept(sign)), None):
            self._check(depth := depth + 1)
            other_label, other = part()
            label, expression = f"{label} {sign} {other_label}", (sign, expression, other)
        return label, expression

    def _number(self, depth: int) -> tuple[str, Expression]:
        self._check(depth)
        if self._accept("-"):
            label, expression = self._number(depth + 1)
            return f"-{label}", ("-", 0.0, expression)
        if self._accept("("):
            label, expression = self._arithmetic(depth + 1)
            self.expect(")")
            return f"({label})", expression
        kind, text = self._tokens[-1]
        if kind == "number" and math.isfinite(float(text)):
            return self._tokens.pop()[1], float(text)
        return self._column_or_call(depth)

    def _pairs(self, some: list[Product], others: list[Product]) -> list[Product]:
        """Each product of one side with each of the other. A factor counts once in a product, as it does in R."""
        repeated = [factor for a, b in itertools.product(some, others) for factor in a if factor in b]
        if repeated:
            label = repeated[0].label
            problem = (
                f"The formula {quoted(self._text)} in {self._option} crosses {quoted(label)} with itself"
            )
            cure = f"For its square, add the term square({printable(label)})."
            if len(some) == len(others) == 1:
                raise InputError(f"{problem}, which adds no term. {cure}")
            # Sums are often crossed with themselves on purpose, to get all their interactions.
            warn(f"{problem}, and that product is left out. {cure}")
        return self._distinct([tuple(dict.fromkeys(a + b)) for a, b in itertools.product(some, others)])

    def _distinct(self, products: list[Product]) -> list[Product]:
        found: dict[frozenset[Factor], Product] = {}
        for product in products:
            found.setdefault(frozenset(product), product)
        if len(found) > MAX_TERMS:
            self._refuse(f"has more than the limit of {MAX_TERMS} terms")
        return list(found.values())

    def _accept(self, sign: str) -> bool:
        found = self._tokens[-1] in (("sign", sign), ("end", sign))
        if found and sign:
            self._tokens.pop()
        return found

    def _check(self, depth: int) -> None:
        if depth > _MAX_DEPTH:
            self._refuse("is nested too deeply")

    def _unexpected(self) -> NoReturn:
        text = self._tokens[-1][1]
        self._refuse(f"has {quoted(text)} where that cannot stand" if text else "ends too soon")

    def _refuse(self, problem: str) -> NoReturn:
        raise InputError(
            f"The formula {quoted(self._text)} in {self._option} {problem}. A formula joins columns with + and, for "
            f"interactions, : or *. Its transforms are {listed(TRANSFORMS, quote=False)}, whose arguments may use "
            "numbers and + - * /. Put a name with spaces in `backticks`. For anything else, add a column to the data."
        )
