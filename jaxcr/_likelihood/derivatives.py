"""The log-likelihood with its score and information, in one pass over the rows.

`jax.hessian` of `LogLikelihood.value` gives the same numbers, and the tests hold the two equal. This is faster
because autodiff sees one cause at a time, with its two or three parameters. The chain rule then joins the
causes through their shares of each failure.
"""

import functools
import itertools
from collections.abc import Callable, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from .._data.rows import LogRows
from .._model.structure import Structure
from .._numerics.bits import has_bits
from .._numerics.elementary import log
from .._numerics.mixture import scaled_mixture
from .._numerics.sums import sum_each
from .designs import Design
from .expansions import assemble, by_slot, expand, over_blocks, sums_with_logs
from .hazards import stack_hazards
from .objective import Arithmetic, Derivatives
from .weibulls import WeibullDerivatives, are_weibulls

# With more columns than this, a loop with a sum for each pair of them takes too long to compile.
_MAX_UNROLLED_COLUMNS, _MAX_UNROLLED_WITH_TERMS = 6, 10


def derivatives(
    structure: Structure, rows: LogRows, active: Array, arithmetic: Arithmetic, counted: bool
) -> Callable[[Array], Derivatives]:
    """Those of the log-likelihood as a density of log time. Unless rows are `counted`, every failure has weight 1."""

    def of_any_families(theta: Array) -> Derivatives:
        rounded = theta.astype(rows.log_time.dtype)
        return over_blocks(
            lambda block: _by_column(structure, rounded, block, active, arithmetic.masked, counted),
            rows,
            theta,
        )

    by_column: Callable[[Array], Derivatives] = of_any_families
    if are_weibulls(structure) and _is_unrolled(structure) and not (arithmetic.masked and arithmetic.in_logs):
        by_column = WeibullDerivatives(structure, rows, active, arithmetic.masked, counted)

    return lambda theta: by_slot(structure, by_column(theta))


def _is_unrolled(structure: Structure) -> bool:
    n_columns, n_own = structure.slot_table.shape[1], sum(len(f.baseline.params) for f in structure.families)
    few = n_own <= _MAX_UNROLLED_COLUMNS and n_columns <= _MAX_UNROLLED_WITH_TERMS
    return few and not structure.repeats_long_formula


def _by_column(
    structure: Structure, theta: Array, rows: LogRows, active: Array, masked: bool, counted: bool
) -> Derivatives:
    """The three as if no parameter were tied or fixed, with trailing axes (sets, groups)."""
    unrolled = _is_unrolled(structure)
    stacks = structure.stacks(by_family=not unrolled)
    parts = [_stack_terms(structure, theta, rows, active, causes) for causes in stacks]
    rates, exposures = zip(*(expand(*part) for part in parts), strict=True)
    candidate = [has_bits(rows.candidates, causes) for causes in stacks]
    if masked:
        top, total, shares = scaled_mixture([rate.value for rate in rates], candidate)
    else:
        shares = [c.astype(theta.dtype) for c in candidate]

    weight = rows.weight[None]
    terms: dict[Any, Array] = {}
    for s, (rate, exposure, share) in enumerate(zip(rates, exposures, shares, strict=True)):
        responsibility = weight * share
        terms["value", s] = (
            -exposure.value if masked else jnp.where(candidate[s], weight * rate.value, 0.0) - exposure.value
        )
        for a, slope in enumerate(rate.first):
            terms["score", s, a] = responsibility * slope - exposure.first[a]
        for (a, b), curvature in rate.second.items():
            if masked:
                curvature += (1.0 - share) * rate.first[a] * rate.first[b]
            terms["within", s, a, b] = exposure.second[a, b] - responsibility * curvature

    # How a change in each column moves a masked failure's responsibilities: what joins one cause to another.
    share_slopes = {
        (s, a): shares[s] * slope for s, rate in enumerate(rates) for a, slope in enumerate(rate.first)
    }
    designs = [Design([structure.families[causes[0]]], rows.conditions) for causes in stacks]
    share_slopes = {
        (s, column): design.times(share_slopes[s, predictor], column)
        for s, design in enumerate(designs)
        for column, predictor in enumerate(design.predictors)
    }
    if unrolled:
        terms = {
            key: term for s, design in enumerate(designs) for key, term in design.by_column(terms, s).items()
        }
        values = [terms.pop(("value", s)) for s in range(len(stacks))]
        value = functools.reduce(jnp.add, values)
        if not masked:
            # With a second sum to serve, each H gets a loop of its own. Inside the first, it would not vectorise.
            sums = sum_each([value]) + sum_each(list(terms.values()))
        else:
            for one, other in itertools.combinations(share_slopes, 2):
                if one[0] != other[0]:
                    terms["between", other, one] = weight * share_slopes[one] * share_slopes[other]
            sums = sums_with_logs([value + weight * top, *terms.values()], total, weight if counted else None)
        return assemble(list(share_slopes), dict(zip([("value", 0), *terms], sums, strict=True)))

    value, score, information = _assemble_stacked(structure, stacks, designs, terms)
    if masked:
        columns = _in_column_order(structure, stacks, lambda s, a: share_slopes[s, a])
        cause = structure.column_causes
        joint = jnp.einsum("asgr,bsgr->absg", weight * columns, columns, precision="highest")
        information += jnp.where((cause[:, None] != cause)[:, :, None, None], joint, 0.0)
        value += (rows.weight * (top + log(total))[0]).sum(axis=-1)
    return value, score, information


def _stack_terms(
    structure: Structure, theta: Array, rows: LogRows, active: Array, causes: Sequence[int]
) -> tuple[Callable[..., tuple[Array, Array]], list[Array]]:
    """Each row's log(t h) and weighted H since entry, as a function of the predictors; and those."""
    hazards, coordinates, acts = stack_hazards(structure, theta, rows, active, causes)

    def terms(*point: Array) -> tuple[Array, Array]:
        log_rate, cumulative = hazards(rows.log_time, point)
        exposure = jnp.where(acts, rows.weight[None], 0.0) * cumulative
        if rows.log_entry is not None and rows.entry_weight is not None:
            exposure -= jnp.where(acts, rows.entry_weight[None], 0.0) * hazards(rows.log_entry, point)[1]
        return log_rate, exposure

    return terms, coordinates


def _assemble_stacked(
    structure: Structure, stacks: list[list[int]], designs: list[Design], terms: dict[Any, Array]
) -> Derivatives:
    values, scores, blocks = zip(*(design.sums(terms, s) for s, design in enumerate(designs)), strict=True)
    score = _in_column_order(structure, stacks, lambda s, a: scores[s][a])
    source, count = np.full((len(score), len(score)), -1), 0  # by default, the zero that is appended below
    for causes, design in zip(stacks, designs, strict=True):
        for (a, b), j in itertools.product(design.pairs, causes):
            row, column = structure.columns[j][a], structure.columns[j][b]
            source[row, column] = source[column, row] = count
            count += 1
    information = jnp.concatenate([*blocks, jnp.zeros_like(score[:1])])[np.where(source < 0, count, source)]
    return jnp.concatenate(values).sum(axis=0), score, information


def _in_column_order(
    structure: Structure, stacks: list[list[int]], part: Callable[[int, int], Array]
) -> Array:
    """Join `part(stack, parameter)`, whose first axis is the stack's causes, into one array by column."""
    keys = [(s, a) for s, causes in enumerate(stacks) for a in range(len(structure.columns[causes[0]]))]
    order = np.argsort([structure.columns[cause][a] for s, a in keys for cause in stacks[s]])
    return jnp.concatenate([part(*key) for key in keys])[order]
