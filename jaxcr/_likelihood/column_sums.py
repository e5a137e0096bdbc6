"""The last link of the chain rule: from the rows' expansions in the causes' variables to sums by parameter.

A *column* is a parameter of a cause, as if none were tied or fixed. Results by column keep the axes (sets, groups).
"""

import itertools
from collections.abc import Sequence
from functools import reduce

import jax.numpy as jnp
import numpy as np
from jax import Array

from .._model.structure import Structure
from .._numerics.sums import sum_each
from .expansions import OuterProducts, RowExpansion, Slopes, lower_triangle
from .hazards import CausesOfFamily
from .objective import Derivatives
from .row_blocks import sums_with_logs
from .variables import Variables

# With more of the families' own parameters than this, or more columns in all, a loop with a sum for each pair of them
# takes too long to compile, and matrix products take its place.
_MAX_OWN_PARAMETERS, _MAX_COLUMNS = 6, 10
# A cause and the position of one of its parameters.
Column = tuple[int, int]


def has_few_columns(structure: Structure) -> bool:
    """Whether each cause is traced on its own, and all the sums are made in one loop over the rows."""
    n_own = sum(len(family.baseline.params) for family in structure.families)
    few = n_own <= _MAX_OWN_PARAMETERS and structure.columns[-1].stop <= _MAX_COLUMNS
    return few and not structure.repeats_long_formula


def column_sums(
    structure: Structure, by_family: Sequence[CausesOfFamily], rows: RowExpansion, factor_weight: Array | None
) -> Derivatives:
    """The log of the rows' `factor` is multiplied by `factor_weight`, or by 1 if that is None."""
    if has_few_columns(structure):
        return _in_one_loop([family.parameters for family in by_family], rows, factor_weight)
    return _by_matrix_products(structure, by_family, rows, factor_weight)


def _in_one_loop(causes: Sequence[Variables], rows: RowExpansion, factor_weight: Array | None) -> Derivatives:
    columns = [(cause, c) for cause, own in enumerate(causes) for c in range(len(own.entered))]
    scores = {(cause, c): _score(causes[cause], rows.slopes, cause, c) for cause, c in columns}
    curvatures: dict[tuple[Column, Column], Array] = {}
    for (i, d), (j, c) in itertools.combinations_with_replacement(columns, 2):
        a, b = causes[j].entered[c], causes[i].entered[d]
        if i == j:
            entry = rows.within[j, max(a, b), min(a, b)]
        elif rows.between:
            entry = reduce(jnp.add, [products.entry((j, a), (i, b)) for products in rows.between])
        else:
            continue
        curvatures[(j, c), (i, d)] = causes[j].times_factor(causes[i].times_factor(entry, d), c)

    derivatives = [*scores.values(), *curvatures.values()]
    if rows.factor is not None:
        value, *sums = sums_with_logs([rows.value, *derivatives], rows.factor, factor_weight)
    elif rows.between:
        value, *sums = sum_each([rows.value, *derivatives])
    else:
        # With a second sum to serve, each H gets a loop of its own. Inside the first, it would not vectorise.
        (value,), sums = sum_each([rows.value]), sum_each(derivatives)
    information = {pair: -total for pair, total in zip(curvatures, sums[len(scores) :], strict=True)}
    return as_arrays(value, dict(zip(scores, sums, strict=False)), information)


def as_arrays(
    value: Array, score: dict[Column, Array], information: dict[tuple[Column, Column], Array]
) -> Derivatives:
    """From sums (1, sets, groups). `information` has its lower triangle, less any entries that are 0."""
    zero = jnp.zeros_like(value)
    entries = [information.get((max(one, other), min(one, other)), zero) for one in score for other in score]
    scores = jnp.concatenate(list(score.values()))
    return value[0], scores, jnp.concatenate(entries).reshape(len(score), *scores.shape)


def _score(variables: Variables, slopes: Slopes, family: int, parameter: int) -> Array:
    return variables.times_factor(slopes[family, variables.entered[parameter]], parameter)


def scores_by_column(structure: Structure, by_family: Sequence[CausesOfFamily], slopes: Slopes) -> Array:
    """Slopes in the variables as slopes (columns, sets, groups, rows) in the parameters, after any axis of nodes."""
    parts = [
        _score(family.parameters, slopes, number, c)
        for number, family in enumerate(by_family)
        for c in range(len(family.parameters.entered))
    ]
    return jnp.concatenate(parts, axis=-4)[..., _column_order(structure, by_family), :, :, :]


def _column_order(structure: Structure, by_family: Sequence[CausesOfFamily]) -> np.ndarray:
    """What sorts by column an array that runs by family, then by parameter, and then by cause."""
    return np.argsort(
        [
            structure.columns[cause][c]
            for family in by_family
            for c in range(len(family.parameters.entered))
            for cause in family.causes
        ]
    )


def _by_matrix_products(
    structure: Structure, by_family: Sequence[CausesOfFamily], rows: RowExpansion, factor_weight: Array | None
) -> Derivatives:
    scores, curvatures = [], []
    n_columns = structure.columns[-1].stop
    # Where each entry of the matrix is among the `curvatures`. Those between causes are the 0 that ends them.
    source, count = np.full((n_columns, n_columns), -1), 0
    for number, family in enumerate(by_family):
        # The value joins the first family's loop, which then need not be run twice.
        of_value, own_scores, own_curvatures = _of_family(family.parameters, number, rows)
        if number == 0:
            value = of_value[0]
        scores += own_scores
        curvatures.append(own_curvatures)
        for (c, d), cause in itertools.product(lower_triangle(len(own_scores)), family.causes):
            row, column = structure.columns[cause][c], structure.columns[cause][d]
            source[row, column] = source[column, row] = count
            count += 1
    score = jnp.concatenate(scores)[_column_order(structure, by_family)]
    hessian = jnp.concatenate([*curvatures, jnp.zeros_like(score[:1])])[np.where(source < 0, count, source)]

    if rows.between and len(structure.families) > 1:
        between = reduce(jnp.add, [_summed_products(structure, by_family, own) for own in rows.between])
        hessian += jnp.where((source < 0)[:, :, None, None], between, 0.0)
    if rows.factor is not None:
        value += sums_with_logs([jnp.zeros_like(rows.factor)], rows.factor, factor_weight)[0][0]
    return value, score, -hessian


def _summed_products(
    structure: Structure, by_family: Sequence[CausesOfFamily], products: OuterProducts
) -> Array:
    def as_matrix(factors: Sequence[Slopes]) -> Array:
        """(factors and their nodes, columns, sets, groups, rows)"""
        by_column = [scores_by_column(structure, by_family, slopes) for slopes in factors]
        return jnp.concatenate([own.reshape(-1, *own.shape[-4:]) for own in by_column])

    left, right = map(as_matrix, zip(*products.factors, strict=True))
    return jnp.einsum("nasgr,nbsgr->absg", products.scale[None] * left, right, precision="highest")


def _of_family(variables: Variables, family: int, rows: RowExpansion) -> tuple[Array, list[Array], Array]:
    """The sums of the value, of each parameter's slope, and of the lower triangle of each cause's second derivatives.

    The last is one array, which runs by pair of parameters and then by cause.
    """
    entered, size = variables.entered, len(variables.entered)
    pairs = list(lower_triangle(size))
    slopes = [_score(variables, rows.slopes, family, c) for c in range(size)]

    def within(a: int, b: int) -> Array:
        return rows.within[family, max(a, b), min(a, b)]

    if size <= _MAX_OWN_PARAMETERS:
        curvatures = [
            variables.times_factor(variables.times_factor(within(entered[c], entered[d]), d), c)
            for c, d in pairs
        ]
        value, *sums = sum_each([rows.value, *slopes, *curvatures])
        return value, sums[:size], jnp.concatenate(sums[size:])

    # For each pair of variables, the block of their parameters is X_a^T diag(within) X_b, as in a regression.
    value, *scores = sum_each([rows.value, *slopes])
    members = [[c for c in range(size) if entered[c] == a] for a in range(variables.count)]
    ones = jnp.ones_like(rows.value)
    matrices = [jnp.concatenate([variables.times_factor(ones, c) for c in own]) for own in members]
    place = np.zeros((size, size), int)
    blocks: list[Array] = []
    for a, b in lower_triangle(variables.count):
        weighted = within(a, b)[None] * matrices[b][:, None]
        block = jnp.einsum("csgr,djsgr->cdjsg", matrices[a], weighted, precision="highest")
        numbers = sum(map(len, blocks)) + np.arange(len(members[a]) * len(members[b])).reshape(
            block.shape[:2]
        )
        place[np.ix_(members[b], members[a])], place[np.ix_(members[a], members[b])] = numbers.T, numbers
        blocks.append(block.reshape(-1, *block.shape[2:]))
    by_pair = jnp.concatenate(blocks)[place[*np.transpose(pairs)]]
    return value, scores, by_pair.reshape(-1, *value.shape[1:])


def by_slot(structure: Structure, by_column: Derivatives) -> Derivatives:
    """From the causes' columns and the groups to the free coordinates. Those of the blocks get zeros."""
    value, score, information = by_column
    n_columns = len(score)
    if n_columns == structure.n_free and [row[:n_columns] for row in structure.slots] == [
        tuple(range(n_columns))
    ]:
        return value[:, 0], score[..., 0], information[..., 0]
    ties = structure.ties[:, :n_columns].astype(value.dtype)
    return (
        value.sum(axis=1),
        jnp.einsum("gap,asg->ps", ties, score),
        jnp.einsum("gap,gaqs->pqs", ties, jnp.einsum("gbq,absg->gaqs", ties, information)),
    )
