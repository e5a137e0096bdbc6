"""One set's log-likelihood at many points, as a posterior needs it, for independent causes and exact times.

The points lie along the last axis, where they fill the vectors. A row whose cause is known needs no sum of hazards,
and so no exponential and no log. The masked rows are therefore picked out and taken apart, a few at a time.
"""

import math

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..._data.rows import LogRows
from ..._model.structure import Structure
from ..._numerics.bits import has_bits, is_masked
from ..._numerics.elementary import moderate_exp
from ..._numerics.mixture import mixture

# The masked rows are taken in so many steps at the most, and at least so many in each.
_MASKED_STEPS, _LEAST_MASKED_AT_ONCE = 16, 4
# The other rows are taken in so many stretches, of which those that hold only padding are skipped.
_STRETCHES = 8
# Up to this many causes are traced each on its own, and up to this many rows are searched by comparing with all.
_MAX_CAUSES_APART, _MAX_COMPARED_ROWS = 3, 512


def at_many_points(structure: Structure, rows: LogRows, theta: Array) -> Array:
    """As a density of log time, for rows (groups, rows) on which every cause acts, at coordinates (slots, points)."""
    by_group = jax.vmap(lambda group, by_column: _of_group(structure, group, by_column))
    return by_group(rows, theta[structure.slot_table]).sum(axis=0)


def _of_group(structure: Structure, rows: LogRows, by_column: Array) -> Array:
    cause_groups = structure.cause_groups(
        by_family=len(structure.families) > _MAX_CAUSES_APART or structure.repeats_long_formula
    )

    def hazards(causes: list[int], log_time: Array) -> tuple[Array, Array]:
        """Arrays (causes, rows, points)."""
        family, columns = (
            structure.families[causes[0]],
            zip(*(structure.columns[cause] for cause in causes), strict=True),
        )
        point = [jnp.stack([by_column[column] for column in same])[:, None] for same in columns]
        log_rate, cumulative = family.hazards(log_time[None, :, None], point)
        if family.is_weibull and (law := family.power_law) and law.shape is not None:
            # Faster than XLA's, and no derivative is needed.
            cumulative = moderate_exp(log_rate - point[law.shape])[0]
        return log_rate, cumulative

    def unmasked(some: LogRows) -> Array:
        """All that these rows add, but for the log rates of masked failures."""
        terms, known = jnp.zeros(()), ~is_masked(some.candidates)[None]
        for causes in cause_groups:
            log_rate, cumulative = hazards(causes, some.log_time)
            own = (
                jnp.where((has_bits(some.candidates, causes) & known)[..., None], log_rate, 0.0) - cumulative
            )
            if some.log_entry is not None and some.entry_weight is not None:
                own += jnp.where(
                    some.entry_weight[None, :, None] > 0, hazards(causes, some.log_entry)[1], 0.0
                )
            terms += own.sum(axis=0)
        return some.weight @ jnp.where(some.weight[:, None] > 0, terms, 0.0)

    bits, masked = rows.candidates, is_masked(rows.candidates)
    if all(family.is_weibull for family in structure.families):
        total = unmasked(rows)
    else:  # such rows cost enough that it pays to stop short of the padding
        length = len(bits) // math.gcd(len(bits), _STRETCHES)
        stretches = jax.tree.map(
            lambda column: jnp.broadcast_to(column, bits.shape).reshape(-1, length), rows
        )
        total = lax.fori_loop(
            0,
            jnp.where(rows.weight > 0, jnp.arange(len(bits)) // length + 1, 0).max(),
            lambda index, total: total + unmasked(jax.tree.map(lambda column: column[index], stretches)),
            jnp.zeros(by_column.shape[-1]),
        )
    if len(structure.families) == 1:
        return total

    step, passed = max(_LEAST_MASKED_AT_ONCE, len(bits) // _MASKED_STEPS), jnp.cumsum(masked)

    def add_masked(index: Array, total: Array) -> Array:
        """`passed` counts the masked rows up to each row, so a search in it finds the next few."""
        ranks = index * step + jnp.arange(step)
        chosen = jnp.searchsorted(
            passed, ranks + 1, method="compare_all" if len(bits) <= _MAX_COMPARED_ROWS else "scan"
        )
        suspects = jnp.where(ranks < passed[-1], bits[chosen], 0)
        log_rates = [hazards(causes, rows.log_time[chosen])[0] for causes in cause_groups]
        log_sum = mixture(log_rates, [has_bits(suspects[:, None], causes) for causes in cause_groups])[0][0]
        return total + rows.weight[chosen] @ log_sum

    return lax.fori_loop(0, (passed[-1] + step - 1) // step, add_masked, total)
