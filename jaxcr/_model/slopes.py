"""Each cause's log hazard with its slope in each of its own parameters."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._families.distribution import Distribution
from .._numerics.bits import has_bits
from .structure import Structure


def untied(structure: Structure, what: str) -> Structure:
    """One group with no constraint, whose slots are the columns. Its kernels serve every constrained model."""
    structure.check_independent(what)
    structure.check_no_covariates(what, "Use the default method.")
    size = structure.slot_table.shape[1]
    return Structure(structure.families, (tuple(range(size)),), size)


def log_rates_and_slopes(
    structure: Structure, by_column: Array, kept: Array, x: Array
) -> tuple[Array, Array]:
    """log(t h) as (causes, times) and its slopes as (columns, times), at log times x.

    The entries of a cause whose bit `kept` lacks mean nothing.
    """
    cause_groups = structure.cause_groups(by_family=True)
    log_rates, slopes, order = [], [], []
    for causes in cause_groups:
        family, columns = structure.families[causes[0]], np.array([structure.columns[j] for j in causes]).T
        live = has_bits(kept, causes)
        point = jnp.where(live[None], by_column[columns], np.array(family.reference)[:, None])

        def log_rate(
            shift: Array, x: Array, family: Distribution = family, point: Array = point
        ) -> tuple[Array, Array]:
            value = family.hazards(x, list((point + shift[:, None])[..., None]))[0]
            return value, value

        harmless = jnp.where(live[:, None], x[None], family.idle_log_time)
        slope, value = jax.jacfwd(log_rate, has_aux=True)(jnp.zeros(len(columns)), harmless)
        log_rates.append(value)
        slopes.append(jnp.moveaxis(slope, -1, 0).reshape(-1, len(x)))
        order.append(columns.ravel())
    return (
        jnp.concatenate(log_rates)[np.argsort(np.concatenate(cause_groups))],
        jnp.concatenate(slopes)[np.argsort(np.concatenate(order))],
    )
