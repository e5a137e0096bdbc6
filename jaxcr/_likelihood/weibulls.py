"""The fast path of `derivatives.py` for causes whose H is a power of time.

Every derivative of y = log H is then a straight line in y itself, and autodiff finds that line once a set. The rows
only add up a few moments of y, weighted by H or by the causes' shares of each failure.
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
from .._model.structure import Structure
from .._numerics.bits import has_bits
from .._numerics.sums import sum_each
from .expansions import assemble, expand, over_blocks, sums_with_logs
from .objective import Derivatives

# A polynomial in the causes' y. A term's key lists the causes whose y it multiplies.
Polynomial = dict[tuple[int, ...], Any]


class _Law(NamedTuple):
    """One cause in each set. Arrays are (1, sets, groups)."""

    log_level: Array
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
        self._columns = _Columns(
            ends,
            [has_bits(rows.candidates, [cause]).astype(dtype) for cause in self._causes],
            (rows.candidates == 0)[None].astype(dtype),
            {
                cause: jnp.where(has_bits(rows.candidates, [cause]), at_ends[0], 0.0)
                for cause, at_ends in powers.items()
            },
        )

    def __call__(self, theta: Array) -> Derivatives:
        """The three as if no parameter were tied or fixed, with trailing axes (sets, groups)."""
        laws = [
            _law(family, cause, self._structure.stack_coordinates(theta, [cause]), self._acts[cause])
            for cause, family in enumerate(self._structure.families)
        ]
        moments = over_blocks(functools.partial(self._moments, laws), self._columns, theta)
        for cause, exposure in self._exposures.items():
            moments["hazard", (cause,), ()] = jnp.exp(laws[cause].log_level) * exposure

        def total(weight: str, causes: tuple[int, ...], *factors: Polynomial) -> Any:
            terms = itertools.product(*(factor.items() for factor in factors))
            return sum(
                math.prod(size for _, size in term)
                * moments[weight, tuple(sorted(causes)), tuple(sorted(sum((key for key, _ in term), ())))]
                for term in terms
            )

        sums: dict[Any, Array] = {("value", 0): moments["value", (), ()]}
        for j, law in enumerate(laws):
            others = [i for i in self._causes if i != j and self._masked]
            sums["value", 0] -= jnp.where(self._acts[j], total("hazard", (j,)), 0.0)
            found: dict[Any, Array] = {}
            for a, slope in enumerate(law.slopes):
                found["score", j, a] = total("share", (j,), law.rate_slopes[a]) - total("hazard", (j,), slope)
                for b, curvature in ((b, law.curvatures[a, b]) for b in range(a + 1)):
                    found["within", j, a, b] = (
                        total("hazard", (j,), slope, law.slopes[b])
                        + total("hazard", (j,), curvature)
                        - total("share", (j,), curvature)
                        - sum(total("share", (i, j), law.rate_slopes[a], law.rate_slopes[b]) for i in others)
                    )
                for i in others[:j]:
                    for b, other in enumerate(laws[i].rate_slopes):
                        sums["between", (j, a), (i, b)] = total("share", (i, j), law.rate_slopes[a], other)
            sums |= {key: jnp.where(self._acts[j], entry, 0.0) for key, entry in found.items()}
        return assemble([(j, a) for j, law in enumerate(laws) for a in range(len(law.slopes))], sums)

    def _moments(self, laws: list[_Law], columns: _Columns) -> dict[Any, Array]:
        """Sums keyed by their kind of weight, the causes whose weights are multiplied, and those whose y are."""
        (x, weight), bending = columns.ends[0], [j for j in self._causes if j not in columns.powers]
        levels, shapes, log_shapes = (
            [
                jnp.asarray(number, x.dtype).reshape((*jnp.shape(number), 1) if jnp.ndim(number) else ())
                for number in part
            ]
            for part in zip(*(law[:3] for law in laws), strict=True)
        )
        y = [levels[j] + shapes[j] * x for j in self._causes]
        cumulative = {j: jnp.exp(y[j]) for j in bending}
        terms: dict[Any, Array] = {}

        def products(
            first: Array, causes: tuple[int, ...], degree: int, y: Any = y
        ) -> Iterator[tuple[Any, Array]]:
            found: dict[tuple[int, ...], Array] = {(): first}
            for size in range(1, degree + 1):
                for key in itertools.combinations_with_replacement([j for j in causes if j in bending], size):
                    found[key] = found[key[:-1]] * y[key[-1]]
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


def _law(family: Distribution, cause: int, coordinates: list[Array], acts: Array) -> _Law:
    law = family.power_law
    assert law
    point = [jnp.where(acts, u, 0.0) for u in coordinates]

    def log_shape(point: Any) -> Any:
        return math.log(law.known_shape) if law.shape is None else point[law.shape]

    (level,) = expand(lambda *at: (family.hazards(jnp.zeros_like(at[0]), at)[0] - log_shape(at),), point)

    def line(at_one: Array, moves_shape: bool, shift: float = 0.0) -> Polynomial:
        """A derivative of y = level + shape * log t, from its value at t = 1."""
        return {(): at_one - level.value + shift, (cause,): 1} if moves_shape else {(): at_one}

    return _Law(
        level.value,
        law.known_shape if law.shape is None else jnp.where(acts, law.shape_at(point), 0.0),
        log_shape(point),
        [line(slope, a == law.shape) for a, slope in enumerate(level.first)],
        [line(slope, a == law.shape, 1.0) for a, slope in enumerate(level.first)],
        {(a, b): line(curvature, a == b == law.shape) for (a, b), curvature in level.second.items()},
    )
