"""The latent lives' hazards in every row."""

from collections.abc import Callable, Sequence

import jax.numpy as jnp
from jax import Array

from .._data.rows import LogRows
from .._model.structure import Structure
from .._numerics.arrays import assert_shape
from .._numerics.bits import has_bits


def stack_hazards(
    structure: Structure, theta: Array, rows: LogRows, active: Array, causes: Sequence[int]
) -> tuple[Callable[[Array, Sequence[Array]], tuple[Array, Array]], list[Array], Array]:
    """For some causes of one family: their hazards as a function of log times and coordinates, those coordinates,
    and whether each acts. Arrays are (causes, sets, groups, rows)."""
    family, acts = structure.families[causes[0]], has_bits(active[..., None], causes)
    # An absent cause is evaluated somewhere harmless, since an overflow times a weight of 0 would be NaN.
    coordinates = [
        jnp.where(acts, u[..., None], idle)
        for u, idle in zip(structure.stack_coordinates(theta, causes), family.reference, strict=True)
    ]
    # A family that is tied to the user's unit of time is evaluated in it.
    shift = rows.log_unit if family.units is None and rows.log_unit is not None else 0.0

    def hazards(log_time: Array, point: Sequence[Array]) -> tuple[Array, Array]:
        found = family.hazards(jnp.where(acts, (log_time + shift)[None], family.idle_log_time), point)
        assert_shape(found[1], (len(causes), *log_time.shape))
        return found

    return hazards, coordinates, acts
