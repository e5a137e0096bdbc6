"""A shortcut for exact times and independent causes, whose cost does not grow with the number of known causes.

A failure of known cause then has a log intensity that depends on that cause's parameters alone, so one product of
matrices serves all the causes. The slopes are the first link of the likelihood's chain rule. The tests hold the result
equal to that of the expected rows.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._likelihood.expansions import lower_triangle
from .._likelihood.hazards import CausesOfFamily
from .._likelihood.objective import Sample, with_slopes
from .._numerics.arrays import take
from .._numerics.bits import has_bits
from .._numerics.mixture import mixture
from .expected_rows import root_of
from .outcomes import FailureOutcomes

_FEW_PARTS = 4


class FamilyHazards(NamedTuple):
    """Some causes of one family. Arrays are (causes, rows)."""

    acts: Array
    log_rate: Array
    cumulative: Array
    slopes: list[Array]  # of the log rate, by parameter


def cause_by_cause(
    sample: Sample, theta: Array, outcomes: FailureOutcomes, watched: Callable[[Array], Array]
) -> Array:
    """One unit's information, from rows at a rule's nodes. `watched` turns H there into the weights times w."""
    structure = sample.structure
    stacks = structure.cause_groups(by_family=True)
    families = [_hazards(sample, theta, causes) for causes in stacks]
    cumulative = sum(jnp.where(own.acts, own.cumulative, 0.0).sum(axis=0) for own in families)
    # Each factor of a square takes the root of the count.
    root_at_risk = root_of(watched(jnp.asarray(cumulative)) * jnp.exp(-cumulative))

    def squares(factors: Sequence[Array]) -> Array:
        """Of the slopes times a factor for each cause. Where that is 0, as before a threshold, a slope may be NaN."""
        parts = [
            jnp.where(factor > 0, factor * slope, 0.0)
            for factor, own in zip(factors, families, strict=True)
            for slope in own.slopes
        ]
        return _products(parts)

    def of_masked(outcome: FailureOutcomes) -> Array:
        bits = jnp.asarray(outcome.candidates) & sample.active[0, 0]
        candidates = [has_bits(bits, causes)[:, None] for causes in stacks]
        log_rate, shares = mixture([own.log_rate for own in families], candidates)
        root_count = root_at_risk[None] * jnp.exp(log_rate / 2)
        return jnp.asarray(outcome.factor) * squares([root_count * share for share in shares])

    # The column of each of the slopes, which run by family, then by parameter, and then by cause.
    columns = np.concatenate(
        [np.transpose([structure.columns[j] for j in causes]).ravel() for causes in stacks]
    )
    owner, ties = structure.column_causes[columns], structure.ties[0, columns]
    known, masked = outcomes.split(len(structure.families))
    found = squares(
        [jnp.where(own.acts, root_at_risk[None] * jnp.exp(own.log_rate / 2), 0.0) for own in families]
    )
    found = jnp.where(owner[:, None] == owner, known.factor[owner, None] * found, 0.0)
    if len(masked.factor):
        found += lax.map(of_masked, masked).sum(axis=0)
    return jnp.einsum("ap,ab,bq->pq", ties, found, ties, precision="highest")


def _products(parts: list[Array]) -> Array:
    """A A', where A is these matrices one above another. Joining a few takes longer than multiplying each pair."""
    if len(parts) > _FEW_PARTS:
        parts = [jnp.concatenate(parts)]
    count = len(parts)
    lower = {(a, b): jnp.matmul(parts[a], parts[b].T, precision="highest") for a, b in lower_triangle(count)}
    return jnp.block([[lower[a, b] if a >= b else lower[b, a].T for b in range(count)] for a in range(count)])


def _hazards(sample: Sample, theta: Array, causes: Sequence[int]) -> FamilyHazards:
    structure, _, logs, active = sample
    group = CausesOfFamily(structure, theta[:, None], logs, active, causes)

    def hazards(shifts: Array) -> tuple[Array, Array]:
        return group.hazards(
            logs.log_time, [own + shift for own, shift in zip(group.variables, shifts[:, 0], strict=True)]
        )

    count = len(group.variables)
    (log_rate, cumulative), (by_variable, _) = with_slopes(range(count), hazards, jnp.zeros((count, 1)))
    parameters = group.parameters
    slopes = [parameters.times_factor(by_variable[a], c) for c, a in enumerate(parameters.entered)]
    return take(FamilyHazards(group.acts, log_rate, cumulative, slopes), (..., 0, 0, slice(None)))
