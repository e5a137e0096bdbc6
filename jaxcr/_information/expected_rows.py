"""Expected rows: the chance and the score that the likelihood gives to each way in which a unit can leave a test."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from .._data.rows import Rows
from .._likelihood.objective import Sample
from .._likelihood.row_likelihood import RowLikelihood
from .._model.structure import Structure
from .._numerics.arrays import AnyArray, take
from .blocks import sum_in_blocks
from .outcomes import FailureOutcomes

_OUTCOMES_AT_ONCE = 8


def as_sample(structure: Structure, active: Array, rows: Rows) -> Sample:
    """One set of one group, from columns (rows) and from values that all the rows share."""
    rows, shape = rows._replace(candidates=jnp.asarray(rows.candidates, active.dtype)), (1, 1, len(rows.time))
    return Sample.of(
        structure, rows.map(lambda column: jnp.broadcast_to(column, shape)), active.reshape(1, 1)
    )


def of_survivors(sample: Sample, theta: Array) -> tuple[Array, Array]:
    """log S (rows) at the rows' times, and its scores (free, rows)."""
    return _had_they_ended(sample, theta, 0, 0)


def over_outcomes(
    function: Callable[[Array, Array], Array], sample: Sample, theta: Array, outcomes: FailureOutcomes
) -> Array:
    """The sum over the outcomes of function(chances, scores), for rows that list every cause as a candidate.

    The chance of a failure at an exact time is the density of its log time.
    """

    def of_outcome(outcome: FailureOutcomes, is_real: Array) -> Array:
        logs, scores = _had_they_ended(sample, theta, outcome.candidates, outcome.reported)
        # With no candidate that has a hazard, the likelihood would take the row for a survivor's.
        possible = is_real & (outcome.candidates & sample.active[0, 0] != 0)
        return function(jnp.where(possible, outcome.factor * jnp.exp(logs), 0.0), scores)

    def of_block(numbers: Array, is_real: Array) -> Array:
        return jax.vmap(of_outcome)(take(outcomes, numbers), is_real).sum(axis=0)

    return sum_in_blocks(of_block, len(outcomes.factor), _OUTCOMES_AT_ONCE, theta)


def summed_squares(counts: Array, scores: Array) -> Array:
    """The sum over the rows of count * score * score', for counts (rows) and scores (free, rows).

    Where no unit is left, either may have overflowed to NaN.
    """
    root = root_of(counts)[None]
    weighted = root * jnp.where(root > 0, scores, 0.0)
    return jnp.matmul(weighted, weighted.T, precision="highest")


def root_of(counts: Array) -> Array:
    """The square root of those that are positive, and otherwise 0, with a finite derivative."""
    # XLA stores a quotient, but would work a `where` out again in every loop that reads it.
    return jnp.sqrt(jnp.where(counts > 0, counts, 1.0)) / jnp.where(counts > 0, 1.0, jnp.inf)


def _had_they_ended(
    sample: Sample, theta: Array, candidates: AnyArray | int, reported: AnyArray | int
) -> tuple[Array, Array]:
    """The rows' log-likelihoods and scores with these bits.

    The times stay the same arrays, so that the hazards are evaluated once for all the outcomes that are mapped over.
    """
    logs = sample.logs
    logs = logs._replace(
        candidates=logs.candidates & jnp.asarray(candidates).astype(logs.candidates.dtype),
        reported=jnp.full_like(logs.candidates, reported),
    )
    likelihood = RowLikelihood(sample._replace(logs=logs), theta[:, None])
    return likelihood.values()[0, 0], likelihood.scores()[:, 0, 0]
