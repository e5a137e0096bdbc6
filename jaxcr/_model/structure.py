"""The shape of a model without its labels or values: all that a compiled kernel depends on."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from .family import Family
from .ranges import Range
from .support import Threshold
from .units import NO_UNIT, Unit


@dataclass(frozen=True)
class Structure:
    """One family a cause, and where each parameter of each cause in each group is stored.

    A *cell* is a cause in a group. A *column* is a parameter of a cause. A *slot* is a position in the vector
    of coordinates: first the free ones, `x`, then the fixed ones. Tied parameters have one slot.
    """

    families: tuple[Family, ...]
    slots: tuple[tuple[int, ...], ...]  # by group and column
    n_free: int

    @cached_property
    def slot_table(self) -> np.ndarray:
        return np.array(self.slots, int)

    @property
    def n_groups(self) -> int:
        return len(self.slots)

    @cached_property
    def columns(self) -> tuple[range, ...]:
        """Each cause's columns."""
        ends = np.cumsum([len(family.params) for family in self.families]).tolist()
        return tuple(range(end - len(f.params), end) for f, end in zip(self.families, ends, strict=True))

    @cached_property
    def column_causes(self) -> np.ndarray:
        """Each column's cause."""
        return np.repeat(np.arange(len(self.columns)), [len(own) for own in self.columns])

    @cached_property
    def ties(self) -> np.ndarray:
        """1 where a column is stored in a free slot, and 0 elsewhere: shape (groups, columns, free)."""
        return (self.slot_table[:, :, None] == np.arange(self.n_free)).astype(float)

    @cached_property
    def can_spike(self) -> np.ndarray:
        """The cells (groups, causes) with more than one free parameter."""
        return self.users[..., : self.n_free].sum(axis=-1) > 1

    @cached_property
    def ranges(self) -> tuple[Range, ...]:
        """Each slot's range."""
        by_column = [span for family in self.families for span in family._ranges]
        by_slot = {slot: span for row in self.slots for slot, span in zip(row, by_column, strict=True)}
        return tuple(by_slot[slot] for slot in range(len(by_slot)))

    @cached_property
    def users(self) -> np.ndarray:
        """Whether a cell uses a slot: shape (groups, causes, slots)."""
        uses = self.slot_table[:, :, None] == np.arange(len(self.ranges))
        return np.stack([uses[:, columns].any(axis=1) for columns in self.columns], axis=1)

    @cached_property
    def units(self) -> tuple[Unit, ...] | None:
        """Each slot's unit, with sources as slots. None if a constraint makes the model depend on the unit of time.

        A family that is tied to one unit of time keeps its parameters.
        """
        found: dict[int, Unit] = {}
        for family, columns in zip(self.families, self.columns, strict=True):
            for row in self.slot_table[:, columns].tolist():
                for slot, unit in zip(row, family._units or [NO_UNIT] * len(row), strict=True):
                    unit = unit._replace(source=row[unit.source] if unit.factor else 0)
                    moves_when_fixed = unit.factor and slot >= self.n_free > unit.source
                    if found.setdefault(slot, unit) != unit or moves_when_fixed:
                        return None
        return tuple(found[slot] for slot in range(len(found)))

    @cached_property
    def thresholds(self) -> tuple[Threshold, ...]:
        """The free slots that are an end of a support."""
        found = {
            slot: threshold._replace(position=slot)
            for family, columns in zip(self.families, self.columns, strict=True)
            for threshold in (family._support.thresholds if family._support else ())
            for slot in self.slot_table[:, columns[threshold.position]].tolist()
            if slot < self.n_free
        }
        return tuple(found.values())

    def trial_points(self, cause: int, fixed: np.ndarray) -> np.ndarray:
        """Those of the cause's family, with the model's `fixed` coordinates."""
        points = self.families[cause]._probe.points.copy()
        for index, slot in enumerate(self.slot_table[0, self.columns[cause]]):
            if slot >= self.n_free:
                points[index] = fixed[slot - self.n_free]
        return points

    def support_of(self, cause: int, fixed: np.ndarray) -> tuple[float, float]:
        """The widest support that the model allows the cause."""
        low, high = self.families[cause]._probe.log_ends(self.trial_points(cause, fixed))
        with np.errstate(over="ignore"):
            return np.exp(np.min(low)) * (np.ptp(low) == 0), np.inf if np.ptp(high) else np.exp(np.max(high))

    def convert(self, table: Any, log_c: Any, xp: Any = jnp) -> Any:
        """The coordinates (slots, ...) of the same distributions once all times are multiplied by c."""
        units = self.units or (NO_UNIT,) * len(table)
        return xp.stack(
            [unit.convert(table[slot], table[unit.source], log_c, xp) for slot, unit in enumerate(units)]
        )

    @cached_property
    def repeats_long_formula(self) -> bool:
        """Whether several causes have a family that is slow to compile, and so had better share one copy."""
        return any(family._is_long and self.families.count(family) > 1 for family in self.families)

    def stacks(self, *, by_family: bool) -> list[list[int]]:
        """The causes that are evaluated together: those of one family, or each alone."""
        if not by_family:
            return [[cause] for cause in range(len(self.families))]
        return [[j for j, own in enumerate(self.families) if own == f] for f in dict.fromkeys(self.families)]

    def stack_coordinates(self, table: Array, causes: Sequence[int]) -> list[Array]:
        """From coordinates (slots, sets), one array (causes, sets, groups) for each parameter of a stack."""
        slots = np.stack([self.slot_table[:, self.columns[cause]] for cause in causes])
        if slots[..., 0].size == 1:
            return [table[slot][None, :, None] for slot in slots.ravel().tolist()]
        return [table[slots[..., index]].swapaxes(1, 2) for index in range(slots.shape[-1])]

    def cells(self, active: Any) -> Any:
        """Bits (..., groups) as booleans (..., groups, causes)."""
        shifts = np.arange(len(self.families), dtype=active.dtype).reshape((1,) * active.ndim + (-1,))
        return (active[..., None] >> shifts & 1).astype(bool)

    def slots_of(self, cells: Any) -> Any:
        """Which slots (..., slots) are used by any of these cells (..., groups, causes)."""
        users = self.users.reshape(-1, self.users.shape[-1]).astype(np.float32)
        return cells.reshape(*cells.shape[:-2], len(users)).astype(np.float32) @ users > 0

    def vanishing_column(self, needed: np.ndarray) -> np.ndarray:
        """For each cell, a column that sends its hazard to 0 without touching a `needed` cell, or -1."""
        spare = ~self.slots_of(needed)
        spare[..., self.n_free :] = False
        found = np.full(needed.shape, -1)
        for cause, (family, columns) in enumerate(zip(self.families, self.columns, strict=True)):
            for index in reversed(family._vanishing):
                found[..., cause][spare[..., self.slot_table[:, columns[index]]]] = columns[index]
        return found

    def of_group(self, group: int) -> tuple["Structure", np.ndarray]:
        """The structure of one group on its own, and the slot here of each slot there."""
        slots, row = np.unique(self.slot_table[group], return_inverse=True)
        return Structure(self.families, (tuple(row.tolist()),), int((slots < self.n_free).sum())), slots

    @cached_property
    def is_log_linear(self) -> bool:
        """Whether every log H, and every constraint, is linear in the free shapes and log rates."""
        if not all(family._is_weibull for family in self.families):
            return False
        uses = np.bincount(self.slot_table.ravel())
        for family, columns in zip(self.families, self.columns, strict=True):
            law, slots = family._power_law, self.slot_table[0, columns]
            constrained = uses[slots[law.level]] > 1 or slots[law.level] >= self.n_free
            if constrained and law.shape is not None and uses[slots[law.shape]] < uses[slots[law.level]]:
                return False
        return True

    @cached_property
    def has_one_shape(self) -> bool:
        """Whether the causes of a group are Weibulls of one shape, so that their hazards are proportional."""
        if not all(family._is_weibull for family in self.families):
            return False
        laws = zip((family._power_law for family in self.families), self.columns, strict=True)
        return (
            len(
                {
                    (law.known_shape,) if law.shape is None else self.slots[0][own[law.shape]]
                    for law, own in laws
                }
            )
            == 1
        )

    @cached_property
    def has_known_shapes(self) -> bool:
        """Whether the causes are Weibulls of which only the rates are free, each cause having its own."""
        if not all(family._is_weibull for family in self.families):
            return False
        laws = zip((family._power_law for family in self.families), self.columns, strict=True)
        shapes = [own[law.shape] for law, own in laws if law.shape is not None]
        sharing = self.users.any(axis=0).sum(axis=0)[: self.n_free]
        return bool((self.slot_table[:, shapes] >= self.n_free).all() and (sharing == 1).all())

    @cached_property
    def can_bend(self) -> np.ndarray:
        """The cells (groups, causes) with a free parameter other than the level of a Weibull's hazard."""
        free = self.slot_table < self.n_free
        by_cause = []
        for family, columns in zip(self.families, self.columns, strict=True):
            level = family._power_law.level if family._is_weibull else None
            by_cause.append(free[:, [own for index, own in enumerate(columns) if index != level]].any(axis=1))
        return np.stack(by_cause, axis=1)

    @cached_property
    def pools(self) -> bool:
        """Whether any free parameter serves more than one group."""
        return bool((self.users.any(axis=1).sum(axis=0)[: self.n_free] > 1).any())


def as_bits(cells: np.ndarray) -> np.ndarray:
    """The inverse of `Structure.cells`."""
    return cells @ (1 << np.arange(cells.shape[-1], dtype=np.int64))


def with_fixed(x: Array, fixed: Array) -> Array:
    """All the coordinates (slots, ...), from the free ones and the fixed values."""
    if not len(fixed):
        return x
    return jnp.concatenate(
        [x, jnp.broadcast_to(fixed.reshape(-1, *[1] * (x.ndim - 1)), (len(fixed), *x.shape[1:]))]
    )
