"""The fast path of `derivatives.py` for causes whose H is a power of time.

Every derivative of y = log H is then linear in y itself and in any terms, and autodiff finds that line once a set. The
rows only add up a few moments of those, weighted by H or by the causes' shares of each failure.
"""

import functools
import itertools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from .._data.rows import LogRows
from .._families.distribution import Distribution
from .._model.regression import Regression
from .._model.structure import Structure
from .._numerics.bits import has_bits
from .._numerics.sums import sum_each
from .column_sums import Column, as_arrays
from .expansions import expand
from .objective import Derivatives
from .row_blocks import over_blocks, sums_with_logs

# A key lists the variables that its coefficient multiplies. The causes' y are numbered first, and then the terms.
Polynomial = dict[tuple[int, ...], Any]


class _Law(NamedTuple):
    """One cause in each set. Arrays are (1, sets, groups)."""

    log_level: Polynomial  # y at t = 1
    shape: Any
    log_shape: Any
    slopes: list[Polynomial]  # of y
    rate_slopes: list[Polynomial]  # of log(t h)
    curvatures: dict[tuple[int, int], Polynomial]  # of both


class _Columns(NamedTuple):
    """What does not change with the parameters, as (1, sets, groups, rows)."""

    ends: list[tuple[Array, Array]]  # log times and weights: of exits, and of entries with the other sign
    is_candidate: list[Array]
    is_running: Array
    powers: dict[int, Array]  # of time, where a cause of known shape is a candidate
    terms: dict[int, Array]


def are_weibulls(structure: Structure) -> bool:
    """Whether every unit's causes are Weibulls, whose shapes are the same for all."""
    return all(
        family.baseline.is_weibull and (law := family.baseline.power_law) is not None
        and all(predictor != law.shape for predictor, _ in _coefficients(family))
        for family in structure.families
    )  # fmt: skip


def _coefficients(family: Distribution) -> list[tuple[int, str]]:
    """The predictor that each enters, and its term."""
    if not isinstance(family, Regression):
        return []
    return [(family.roles.index(role), term.label) for role, term in family.coefficients]


class WeibullDerivatives:
    def __init__(
        self, structure: Structure, rows: LogRows, active: Array, masked: bool, counted: bool
    ) -> None:
        self._structure, self._masked, self._counted = structure, masked, counted
        self._causes, dtype = range(len(structure.families)), rows.log_time.dtype
        self._acts = [has_bits(active, [cause]) for cause in self._causes]
        ends = [(rows.log_time[None], rows.weight[None])]
        if rows.log_entry is not None and rows.entry_weight is not None:
            ends.append((rows.log_entry[None], -rows.entry_weight[None]))
        powers = {
            cause: [
                jnp.where(self._acts[cause][..., None], jnp.exp(law.known_shape * x), 0.0) for x, _ in ends
            ]
            for cause, family in enumerate(structure.families)
            if (law := family.power_law) and law.shape is None
        }
        self._exposures = {
            cause: sum(
                (weight * power).sum(axis=-1) for (_, weight), power in zip(ends, at_ends, strict=True)
            )
            for cause, at_ends in powers.items()
        }
        terms = rows.conditions.terms if rows.conditions else {}
        self._numbers = {label: number for number, label in enumerate(terms, len(self._causes))}
        self._columns = _Columns(
            ends,
            [has_bits(rows.candidates, [cause]).astype(dtype) for cause in self._causes],
            (rows.candidates == 0)[None].astype(dtype),
            {
                cause: jnp.where(has_bits(rows.candidates, [cause]), at_ends[0], 0.0)
                for cause, at_ends in powers.items()
            },
            {number: terms[label][0][None] for label, number in self._numbers.items()},
        )

    def __call__(self, theta: Array) -> Derivatives:
        """The three as if no parameter were tied or fixed, with trailing axes (sets, groups)."""
        laws = [
            _law(
                family,
                cause,
                self._structure.stack_coordinates(theta, [cause]),
                self._acts[cause],
                self._numbers,
            )
            for cause, family in enumerate(self._structure.families)
        ]
        moments = over_blocks(functools.partial(self._moments, laws), self._columns, theta)
        for cause, exposure in self._exposures.items():
            moments["hazard", (cause,), ()] = jnp.exp(laws[cause].log_level[()]) * exposure

        def total(weight: str, causes: tuple[int, ...], *factors: Polynomial) -> Any:
            terms = itertools.product(*(factor.items() for factor in factors))
            return sum(
                math.prod(size for _, size in term)
                * moments[weight, tuple(sorted(causes)), tuple(sorted(sum((key for key, _ in term), ())))]
                for term in terms
            )

        value = moments["value", (), ()]
        score: dict[Column, Array] = {}
        information: dict[tuple[Column, Column], Array] = {}
        for j, law in enumerate(laws):
            acts, others = self._acts[j], [i for i in self._causes if i != j and self._masked]
            value -= jnp.where(acts, total("hazard", (j,)), 0.0)
            for a, slope in enumerate(law.slopes):
                of_failures = total("share", (j,), law.rate_slopes[a])
                score[j, a] = jnp.where(acts, of_failures - total("hazard", (j,), slope), 0.0)
                for b in range(a + 1):
                    within = (
                        total("hazard", (j,), slope, law.slopes[b])
                        + total("hazard", (j,), law.curvatures[a, b])
                        - total("share", (j,), law.curvatures[a, b])
                        - sum(total("share", (i, j), law.rate_slopes[a], law.rate_slopes[b]) for i in others)
                    )
                    information[(j, a), (j, b)] = jnp.where(acts, within, 0.0)
                for i in others[:j]:
                    for b, other in enumerate(laws[i].rate_slopes):
                        information[(j, a), (i, b)] = total("share", (i, j), law.rate_slopes[a], other)
        return as_arrays(value, score, information)

    def _moments(self, laws: list[_Law], columns: _Columns) -> dict[Any, Array]:
        """Sums keyed by their kind of weight, the causes whose weights are multiplied, and those whose y are."""
        (x, weight), bending = columns.ends[0], [j for j in self._causes if j not in columns.powers]

        def by_row(number: Any) -> Array:
            return jnp.asarray(number, x.dtype).reshape((*jnp.shape(number), 1) if jnp.ndim(number) else ())

        shapes, log_shapes = [by_row(law.shape) for law in laws], [by_row(law.log_shape) for law in laws]
        levels = [
            functools.reduce(
                jnp.add,
                [
                    by_row(size) * columns.terms[key[0]] if key else by_row(size)
                    for key, size in law.log_level.items()
                ],
            )
            for law in laws
        ]
        y = {j: levels[j] + shapes[j] * x for j in self._causes}
        cumulative = {j: jnp.exp(y[j]) for j in bending}
        terms: dict[Any, Array] = {}

        def products(
            first: Array, causes: tuple[int, ...], degree: int, y: Any = y
        ) -> Iterator[tuple[Any, Array]]:
            found: dict[tuple[int, ...], Array] = {(): first}
            used = {number for j in causes for slope in laws[j].slopes for key in slope for number in key}
            for size in range(1, degree + 1):
                for key in itertools.combinations_with_replacement(sorted(used), size):
                    found[key] = found[key[:-1]] * (y | columns.terms)[key[-1]]
            return iter(found.items())

        for j in bending:
            terms |= {("hazard", (j,), key): term for key, term in products(weight * cumulative[j], (j,), 2)}
            for entry, entry_weight in columns.ends[1:]:
                before = levels[j] + shapes[j] * entry
                for key, term in products(entry_weight * jnp.exp(before), (j,), 2, {j: before}):
                    terms["hazard", (j,), key] += term
        shares = columns.is_candidate
        if self._masked:
            # t h is the shape times H.
            rates = [
                shapes[j] * cumulative[j] * shares[j]
                if j in bending
                else shapes[j] * jnp.exp(levels[j]) * columns.powers[j]
                for j in self._causes
            ]
            total = sum(rates, columns.is_running)
            inverse = 1.0 / total
            shares = [rate * inverse for rate in rates]
        weighted = [weight * share for share in shares] if self._counted else shares
        for j in self._causes:
            terms |= {("share", (j,), key): term for key, term in products(weighted[j], (j,), 1)}
        if self._masked:
            for pair in itertools.combinations(self._causes, 2):
                both = weighted[pair[0]] * shares[pair[1]]
                terms |= {("share", pair, key): term for key, term in products(both, pair, 2)}
            sums = sums_with_logs(
                [jnp.zeros_like(x), *terms.values()], total, weight if self._counted else None
            )
        else:
            value: Any = sum(weighted[j] * (y[j] + log_shapes[j]) for j in self._causes)
            sums = sum_each([value, *terms.values()])
        return dict(zip([("value", (), ()), *terms], sums, strict=True))


def _law(
    family: Distribution, cause: int, coordinates: list[Array], acts: Array, numbers: dict[str, int]
) -> _Law:
    law, count, coefficients = family.baseline.power_law, len(family.baseline.params), _coefficients(family)
    assert law
    point = [jnp.where(acts, u, 0.0) for u in coordinates]
    # Each parameter's predictor, and the variable that it is multiplied by there.
    enters = [(a, ()) for a in range(count)] + [(c, (numbers[label],)) for c, label in coefficients]
    further = [jnp.zeros_like(point[0])] * (max(c for c, _ in enters) + 1 - count)

    def log_shape(point: Any) -> Any:
        return math.log(law.known_shape) if law.shape is None else point[law.shape]

    (level,) = expand(
        lambda *at: (family.hazards_under(jnp.zeros_like(at[0]), at)[0] - log_shape(at),),
        point[:count] + further,
    )

    def with_terms(constant: Array, by_predictor: Any) -> Polynomial:
        found: Polynomial = {(): constant}
        for u, (c, key) in zip(point[count:], enters[count:], strict=True):
            found[key] = found.get(key, 0) + u * by_predictor(c)
        return found

    def beside_shape(c: int) -> Array:
        return level.second[max(c, law.shape or 0), min(c, law.shape or 0)]

    def in_shape(at_one: Array) -> Polynomial:
        """A derivative of y = level + shape * log t in the log of the shape, from its value at t = 1."""
        return with_terms(at_one - level.value, lambda c: beside_shape(c) - level.first[c]) | {(cause,): 1}

    def curvature(a: int, b: int) -> Polynomial:
        if a == b == law.shape:
            return in_shape(level.second[a, a])
        c, key = enters[a + b - law.shape] if law.shape in (a, b) else (None, ())
        return {} if c is None else {key: beside_shape(c)}

    def slopes(shift: float) -> list[Polynomial]:
        return [
            in_shape(level.first[c] + shift) if c == law.shape else {key: level.first[c]} for c, key in enters
        ]

    return _Law(
        with_terms(level.value, level.first.__getitem__),
        law.known_shape if law.shape is None else jnp.where(acts, law.shape_at(point), 0.0),
        log_shape(point),
        slopes(0.0),
        slopes(1.0),
        {(a, b): curvature(a, b) for a in range(len(enters)) for b in range(a + 1)},
    )
