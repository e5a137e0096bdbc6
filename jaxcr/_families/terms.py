"""The terms of a user's formula, each with what it tends to as time grows.

A cdf such as (1 + a) G - a G^2 reaches 1 only by cancellation, so 1 - F is lost in the tail. Carrying every term
as its limit plus an excess gives 1 - F as an excess, with all its digits. That split holds whatever the limit is
taken to be, so a wrong guess at one costs only the accuracy that it would have gained.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import reduce

import jax.numpy as jnp

from . import quantities as q
from .quantities import Flag, Quantity

_ZERO, _ONE = q.constant(0.0), q.constant(1.0)


@dataclass(frozen=True, eq=False)
class Subformula:
    plain: Quantity
    varies: bool = False  # with time
    diverges: int = 0  # the sign of the infinity that it runs to, if it does
    split: tuple[Quantity, Quantity] | None = None  # its limit and its excess, if the limit is not 0
    branches: tuple[Callable[[], Flag], Subformula, Subformula] | None = None
    undefined: Flag | None = None  # where a log or a root of a negative number went into it

    @property
    def limit(self) -> Quantity:
        return self.split[0] if self.split else _ZERO if self.varies else self.plain

    @property
    def excess(self) -> Quantity:
        return self.split[1] if self.split else self.plain if self.varies else _ZERO

    @property
    def has_limit(self) -> bool:
        """Whether it tends to a finite number other than 0."""
        return self.limit.constant != 0


def constant(number: float) -> Subformula:
    return Subformula(q.constant(number))


def derived(
    plain: Quantity, *sources: Subformula, diverges: int = 0, split: tuple[Quantity, Quantity] | None = None
) -> Subformula:
    masks = [source.undefined for source in sources if source.undefined is not None]
    varies = any(source.varies for source in sources)
    return Subformula(
        plain,
        varies,
        diverges,
        split if varies and not diverges and split and split[0].constant != 0 else None,
        undefined=reduce(jnp.logical_or, masks) if masks else None,
    )


def negate(a: Subformula) -> Subformula:
    if a.branches:
        return _by_branch(a, negate)
    return derived(
        q.negate(a.plain), a, diverges=-a.diverges, split=a.split and (q.negate(a.limit), q.negate(a.excess))
    )


def add(a: Subformula, b: Subformula, *, from_limits: bool = False) -> Subformula:
    """With `from_limits`, a number less a term that tends to it is taken from that term's excess."""
    if b.plain.constant is not None or (a.varies and not b.varies):
        a, b = b, a
    if a.plain.constant is not None and b.branches and not (from_limits and b.split):
        return _by_branch(b, lambda branch: add(a, branch, from_limits=from_limits))
    plain = q.add(a.plain, b.plain, a_is_moderate=not a.varies)
    limit, excess = q.add(a.limit, b.limit), q.add(a.excess, b.excess)
    is_exact = limit.constant == 0 or a.plain.constant is not None
    if from_limits and is_exact and a.has_limit and b.has_limit and b.varies:

        def cancels() -> Flag:
            size = jnp.abs(a.limit.value)
            return (jnp.abs(limit.value) < 1e-13 * size) & (jnp.abs(excess.value) < 0.01 * size)

        plain = q.select(cancels, excess, plain)
    return derived(plain, a, b, diverges=a.diverges or b.diverges, split=(limit, excess))


def multiply(a: Subformula, b: Subformula) -> Subformula:
    if b.diverges:
        a, b = b, a
    # Infinity times 0 is taken for 0, as in t exp(-t).
    diverges = a.diverges * (b.diverges or (b.plain.sign or 1) * b.has_limit)
    excess = q.add(q.multiply(a.excess, b.plain), q.multiply(a.limit, b.excess))
    return derived(
        q.multiply(a.plain, b.plain), a, b, diverges=diverges, split=(q.multiply(a.limit, b.limit), excess)
    )


def integer_power(a: Subformula, power: int) -> Subformula:
    plain = q.integer_power(a.plain, power)
    if a.split:
        limit = q.integer_power(a.limit, power)
        growth = q.add(q.exp(q.multiply(q.constant(power), _log_ratio(a))), q.constant(-1.0))
        return derived(plain, a, split=(limit, q.multiply(limit, growth)))
    grows = a.varies and bool(a.diverges) == (power > 0)
    return derived(plain, a, diverges=grows * (a.diverges or a.plain.sign or 1) ** (power % 2))


def exp(a: Subformula) -> Subformula:
    if a.diverges:
        return derived(q.exp(a.plain), a, diverges=max(a.diverges, 0))
    limit = q.exp(a.limit)
    return derived(
        q.exp(a.plain), a, split=(limit, q.multiply(limit, q.add(q.exp(a.excess), q.constant(-1.0))))
    )


def log(a: Subformula) -> Subformula:
    if a.branches:
        return _by_branch(a, log)
    sources = [a] if a.plain.sign > 0 else [a, Subformula(_ONE, undefined=a.plain.negative)]
    if a.split:
        return derived(a.plain.log, *sources, split=(a.limit.log, _log_ratio(a)))
    return derived(a.plain.log, *sources, diverges=a.varies * (1 if a.diverges else -1))


def select(condition: Callable[[], Flag], a: Subformula, b: Subformula, *, varies: bool = True) -> Subformula:
    in_a, in_b = (False if branch.undefined is None else branch.undefined for branch in (a, b))
    return Subformula(
        q.select(condition, a.plain, b.plain),
        varies or a.varies or b.varies,
        a.diverges or b.diverges,
        branches=(condition, a, b),
        undefined=None if a.undefined is b.undefined is None else jnp.where(condition(), in_a, in_b),
    )


def tending_to_one(a: Subformula) -> Subformula:
    return replace(a, split=(_ONE, add(a, constant(-1.0)).plain), diverges=0)


def _by_branch(a: Subformula, function: Callable[[Subformula], Subformula]) -> Subformula:
    assert a.branches
    condition, one, other = a.branches
    result = select(condition, function(one), function(other), varies=a.varies)
    if a.split:
        whole = function(replace(a, branches=None))
        return replace(result, split=whole.split, diverges=whole.diverges)
    return result


def _log_ratio(a: Subformula) -> Quantity:
    """The log of a term over its limit."""
    return q.add(_ONE, q.multiply(a.excess, q.integer_power(a.limit, -1))).log
