"""The latent lives' hazards in every row."""

from collections.abc import Callable, Sequence

import jax.numpy as jnp
from jax import Array, lax

from .._data.rows import LogRows
from .._model.structure import Structure
from .._numerics.arrays import assert_shape
from .._numerics.bits import has_bits
from .._numerics.mixture import mixture


def stack_hazards(
    structure: Structure, theta: Array, rows: LogRows, active: Array, causes: Sequence[int]
) -> tuple[Callable[[Array, Sequence[Array]], tuple[Array, Array]], list[Array], Array]:
    """For some causes of one family: their hazards as a function of log times and predictors, those predictors,
    and whether each acts. Arrays are (causes, sets, groups, rows)."""
    family, acts = structure.families[causes[0]], has_bits(active[..., None], causes)
    # An absent cause is evaluated somewhere harmless, since an overflow times a weight of 0 would be NaN.
    coordinates = [
        jnp.where(acts, u[..., None], idle)
        for u, idle in zip(structure.stack_coordinates(theta, causes), family.reference, strict=True)
    ]
    # A family that is tied to the user's unit of time is evaluated in it.
    shift = rows.log_unit if family.units is None and rows.log_unit is not None else 0.0

    log_steps = [step + shift for step in rows.conditions.log_steps] if rows.conditions else []

    def hazards(log_time: Array, point: Sequence[Array]) -> tuple[Array, Array]:
        # Stacked, the causes may each have times of their own.
        times = log_time[None] if log_time.ndim == 3 else log_time
        found = family.hazards_under(jnp.where(acts, times + shift, family.idle_log_time), point, log_steps)
        assert_shape(found[1], (len(causes), *log_time.shape[-3:]))
        return found

    return hazards, family.predictors(coordinates, rows.conditions), acts


class SystemHazards:
    """What the rows see of the latent lives together, at the coordinates `theta` (slots, sets)."""

    def __init__(self, structure: Structure, theta: Array, rows: LogRows, active: Array) -> None:
        self.structure, self._arguments = structure, (theta, rows, active)
        self.stacks = structure.stacks(
            by_family=len(structure.families) > 2 or structure.repeats_long_formula
        )
        self._parts = [stack_hazards(structure, theta, rows, active, causes) for causes in self.stacks]
        self.acts = [acts for *_, acts in self._parts]
        self.suspects = [has_bits(rows.candidates, causes) for causes in self.stacks]
        self.dependence = structure.dependence.at(
            [theta[slot][:, None, None] for slot in structure.joint_slots]
        )

    def detached(self) -> "SystemHazards":
        """With no derivatives."""
        return SystemHazards(self.structure, *lax.stop_gradient(self._arguments))

    def of_stack(self, stack: int, log_time: Array) -> tuple[Array, Array]:
        function, point, _ = self._parts[stack]
        return function(log_time, point)

    def latent(self, log_time: Array) -> list[tuple[Array, Array]]:
        """Each stack's own log(t h) and H."""
        return [self.of_stack(stack, log_time) for stack in range(len(self.stacks))]

    def at(self, log_time: Array) -> tuple[Array, Array, Array]:
        """log(t h) of each row's candidates together, the system's H, and the system's log(t h)."""
        log_rates, cumulative = self.dependence(self.latent(log_time), self.acts)
        return mixture(log_rates, self.suspects)[0][0], cumulative, mixture(log_rates, self.acts)[0][0]

    def __call__(self, log_time: Array) -> tuple[Array, Array]:
        return self.at(log_time)[:2]
