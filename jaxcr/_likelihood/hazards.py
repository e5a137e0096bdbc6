"""The latent lives' hazards in every row."""

from collections.abc import Callable, Sequence

import jax.numpy as jnp
from jax import Array

from .._data.rows import LogRows
from .._model.structure import Structure
from .._numerics.arrays import assert_shape
from .._numerics.bits import has_bits
from .._numerics.mixture import mixture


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


class SystemHazards:
    """What the rows see of the latent lives together, at the coordinates `theta` (slots, sets)."""

    def __init__(self, structure: Structure, theta: Array, rows: LogRows, active: Array) -> None:
        self.structure, self._rows = structure, rows
        self._stacks = structure.stacks(
            by_family=len(structure.families) > 2 or structure.repeats_long_formula
        )
        self._parts = [stack_hazards(structure, theta, rows, active, causes) for causes in self._stacks]

    def at(self, log_time: Array) -> tuple[Array, Array, Array]:
        """log(t h) of each row's candidates together, the system's H, and the system's log(t h)."""
        latent = [function(log_time, point) for function, point, _ in self._parts]
        acts = [acts for *_, acts in self._parts]
        log_rates, cumulative = self.structure.dependence(latent, acts)
        suspects = [has_bits(self._rows.candidates, causes) for causes in self._stacks]
        return mixture(log_rates, suspects)[0][0], cumulative, mixture(log_rates, acts)[0][0]

    def __call__(self, log_time: Array) -> tuple[Array, Array]:
        return self.at(log_time)[:2]
