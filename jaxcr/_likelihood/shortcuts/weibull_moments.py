"""The score and information of independent Weibull causes, from a few moments of the rows.

The chain rule's sums for cause j, with w a row's weight and share_j its part in the row's failure, are

    score = sum w share_j rate' - sum w H_j y',
    information = sum w H_j (y' y' + y'') - sum w share_j y'' - sum w share_j (1 - share_j) rate' rate',

and between causes i and j, sum w share_i share_j rate_i' rate_j'. By `weibull_polynomials.py` each derivative is a
polynomial in y and the terms. So the rows need only add up the monomials, weighted by w H_j or by the shares, and the
coefficients are applied once a set.
"""

import functools
import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple

import jax.numpy as jnp
from jax import Array

from ..._data.rows import LogRows
from ..._model.structure import Structure
from ..._numerics.bits import has_bits
from ..._numerics.sums import sum_each
from ..column_sums import Column, as_arrays
from ..objective import Derivatives
from ..row_blocks import over_blocks, sums_with_logs
from .weibull_polynomials import Monomial, Polynomial, WeibullCause, weibull_cause


class _Moment(NamedTuple):
    """The sum over the rows of w times a monomial, times one cause's H or the product of some causes' shares."""

    weighting: Literal["cumulative", "shares", "log rates"]  # the last is the log-likelihood's sum of those
    causes: tuple[int, ...] = ()
    monomial: Monomial = ()


class _Exposure(NamedTuple):
    """H at these times counts with these weights: that of the exits, less that of any entries."""

    log_time: Array
    weight: Array


class _Constants(NamedTuple):
    """What does not change with the parameters, as (1, sets, groups, rows)."""

    exposures: list[_Exposure]
    is_candidate: list[Array]  # by cause, as 0 or 1
    is_running: Array
    known_powers: dict[
        int, Array
    ]  # for each cause of known shape, that power of time where it is a candidate
    terms: dict[int, Array]  # by their numbers in monomials


class WeibullDerivatives:
    """Unless the rows are `counted`, every failure has the weight 1. Unless `masked`, none has two candidates."""

    def __init__(
        self, structure: Structure, rows: LogRows, active: Array, masked: bool, counted: bool
    ) -> None:
        self._structure, self._masked, self._counted = structure, masked, counted
        self._causes, dtype = range(len(structure.families)), rows.log_time.dtype
        self._acts = [has_bits(active, [cause]) for cause in self._causes]
        exposures = [_Exposure(rows.log_time[None], rows.weight[None])]
        if rows.log_entry is not None and rows.entry_weight is not None:
            exposures.append(_Exposure(rows.log_entry[None], -rows.entry_weight[None]))

        # With a known shape, a cause's H is its level times a power of time, whose sum need be taken only once.
        self._summed_powers: dict[int, Array] = {}
        known_powers = {}
        for cause, family in enumerate(structure.families):
            if (law := family.power_law) and law.shape is None:
                acts = self._acts[cause][..., None]
                powers = [jnp.where(acts, jnp.exp(law.known_shape * own.log_time), 0.0) for own in exposures]
                sums = [
                    (own.weight * power).sum(axis=-1) for own, power in zip(exposures, powers, strict=True)
                ]
                self._summed_powers[cause] = functools.reduce(jnp.add, sums)
                known_powers[cause] = jnp.where(has_bits(rows.candidates, [cause]), powers[0], 0.0)

        terms = rows.conditions.terms if rows.conditions else {}
        self._term_numbers = {label: number for number, label in enumerate(terms, len(self._causes))}
        self._constants = _Constants(
            exposures,
            [has_bits(rows.candidates, [cause]).astype(dtype) for cause in self._causes],
            (rows.candidates == 0)[None].astype(dtype),
            known_powers,
            {number: terms[label][0][None] for label, number in self._term_numbers.items()},
        )

    def __call__(self, theta: Array) -> Derivatives:
        """The three by column, with trailing axes (sets, groups)."""
        structure = self._structure
        causes = [
            weibull_cause(family, j, structure.coordinates_of(theta, [j]), self._acts[j], self._term_numbers)
            for j, family in enumerate(structure.families)
        ]
        moments = over_blocks(functools.partial(self._moments, causes), self._constants, theta)
        for j, summed_power in self._summed_powers.items():
            moments[_Moment("cumulative", (j,))] = jnp.exp(causes[j].log_level[()]) * summed_power

        def total(
            weighting: Literal["cumulative", "shares"], of: tuple[int, ...], *factors: Polynomial
        ) -> Array | float:
            """The weighted sum over the rows of a product of polynomials."""
            found: Array | float = 0
            for parts in itertools.product(*(factor.items() for factor in factors)):
                monomial = tuple(sorted(number for own, _ in parts for number in own))
                coefficient = math.prod(size for _, size in parts)
                found += coefficient * moments[_Moment(weighting, tuple(sorted(of)), monomial)]
            return found

        value = moments[_Moment("log rates")]
        score: dict[Column, Array] = {}
        information: dict[tuple[Column, Column], Array] = {}
        for j, cause in enumerate(causes):
            acts, others = self._acts[j], [i for i in self._causes if i != j and self._masked]
            value -= jnp.where(acts, total("cumulative", (j,)), 0.0)
            for a, (slope, rate_slope) in enumerate(zip(cause.slopes, cause.rate_slopes, strict=True)):
                of_failures = total("shares", (j,), rate_slope)
                score[j, a] = jnp.where(acts, of_failures - total("cumulative", (j,), slope), 0.0)
                for b in range(a + 1):
                    within = (
                        total("cumulative", (j,), slope, cause.slopes[b])
                        + total("cumulative", (j,), cause.curvatures[a, b])
                        - total("shares", (j,), cause.curvatures[a, b])
                        # 1 - share_j is the sum of the others' shares.
                        - sum(total("shares", (i, j), rate_slope, cause.rate_slopes[b]) for i in others)
                    )
                    information[(j, a), (j, b)] = jnp.where(acts, within, 0.0)
                for i in others[:j]:
                    for b, other_slope in enumerate(causes[i].rate_slopes):
                        information[(j, a), (i, b)] = jnp.asarray(
                            total("shares", (i, j), rate_slope, other_slope)
                        )
        return as_arrays(value, score, information)

    def _moments(self, causes: Sequence[WeibullCause], rows: _Constants) -> dict[_Moment, Array]:
        (log_time, weight), *entries = rows.exposures
        free_shapes = [j for j in self._causes if j not in rows.known_powers]

        def by_row(number: Array | float) -> Array:
            shape = (*jnp.shape(number), 1) if jnp.ndim(number) else ()
            return jnp.asarray(number, log_time.dtype).reshape(shape)

        def log_level(cause: WeibullCause) -> Array:
            parts = [
                by_row(size) * rows.terms[own[0]] if own else by_row(size)
                for own, size in cause.log_level.items()
            ]
            return functools.reduce(jnp.add, parts)

        shapes, levels = [by_row(cause.shape) for cause in causes], [log_level(cause) for cause in causes]
        y = {j: levels[j] + shapes[j] * log_time for j in self._causes}
        cumulative = {j: jnp.exp(y[j]) for j in free_shapes}

        def times_monomials(
            first: Array, of: tuple[int, ...], degree: int, y: Mapping[int, Array] = y
        ) -> dict[Monomial, Array]:
            """`first` times each monomial, up to a degree, in the factors that these causes' derivatives have."""
            factors = {**y, **rows.terms}
            used = sorted(
                {number for j in of for slope in causes[j].slopes for own in slope for number in own}
            )
            found: dict[Monomial, Array] = {(): first}
            for size in range(1, degree + 1):
                for monomial in itertools.combinations_with_replacement(used, size):
                    found[monomial] = found[monomial[:-1]] * factors[monomial[-1]]
            return found

        addends: dict[_Moment, Array] = {}
        for j in free_shapes:
            for monomial, addend in times_monomials(weight * cumulative[j], (j,), 2).items():
                addends[_Moment("cumulative", (j,), monomial)] = addend
            for entry in entries:
                at_entry = levels[j] + shapes[j] * entry.log_time
                for monomial, addend in times_monomials(
                    entry.weight * jnp.exp(at_entry), (j,), 2, {j: at_entry}
                ).items():
                    addends[_Moment("cumulative", (j,), monomial)] += addend

        shares = rows.is_candidate
        if self._masked:
            # t h is the shape times H. A running unit's sum of rates is taken as 1, whose log is 0.
            rates = [
                shapes[j] * cumulative[j] * shares[j]
                if j in free_shapes
                else shapes[j] * jnp.exp(levels[j]) * rows.known_powers[j]
                for j in self._causes
            ]
            summed_rates = sum(rates, rows.is_running)
            inverse = 1.0 / summed_rates
            shares = [rate * inverse for rate in rates]
        weighted = [weight * share for share in shares] if self._counted else shares
        for j in self._causes:
            for monomial, addend in times_monomials(weighted[j], (j,), 1).items():
                addends[_Moment("shares", (j,), monomial)] = addend

        if self._masked:
            for i, j in itertools.combinations(self._causes, 2):
                for monomial, addend in times_monomials(weighted[i] * shares[j], (i, j), 2).items():
                    addends[_Moment("shares", (i, j), monomial)] = addend
            counts = weight if self._counted else None
            sums = sums_with_logs([jnp.zeros_like(log_time), *addends.values()], summed_rates, counts)
        else:
            log_rates = [weighted[j] * (y[j] + by_row(causes[j].log_shape)) for j in self._causes]
            sums = sum_each([functools.reduce(jnp.add, log_rates), *addends.values()])
        return dict(zip([_Moment("log rates"), *addends], sums, strict=True))
