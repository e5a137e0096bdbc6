"""The shape of a model without its labels or values: all that a compiled kernel depends on."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import jax.numpy as jnp
import numpy as np
from jax import Array

from .._errors import InputError
from .._families.distribution import Distribution
from .._families.support import Threshold
from .._families.units import NO_UNIT, Unit
from .._numerics.arrays import ArrayModule, ArrayT, Numeric
from .._numerics.bits import as_members
from .._numerics.transforms import Transform
from .blocks import ParameterBlock
from .laws.system_law import Independent, SystemLaw
from .masking import MaskingChances
from .regressions.covariates import Levels
from .regressions.terms import Term


@dataclass(frozen=True)
class Structure:
    """One family a cause, and where each parameter of each cause in each group is stored.

    A *cell* is a cause in a group. A *column* is a parameter of a cause. A *slot* is a position in the vector
    of coordinates: first the free ones, `x`, then the fixed ones. Tied parameters have one slot. The
    columns of the parameter `blocks`, which belong to no cause's family, follow those of the causes.
    """

    families: tuple[Distribution, ...]
    slots: tuple[tuple[int, ...], ...]  # by group and column
    n_free: int
    dependence: SystemLaw = field(default_factory=Independent)
    levels: Levels = ()  # of the covariates that the formulas name
    masking: MaskingChances | None = None  # None if masking is taken not to depend on the cause

    @cached_property
    def terms(self) -> tuple[Term, ...]:
        return tuple(dict.fromkeys(term for family in self.families for _, term in family.coefficients))

    @property
    def has_bounded_support(self) -> bool:
        """Whether some cause cannot end a life before or after some time."""
        return any(family.support for family in self.families)

    @cached_property
    def joint_slots(self) -> tuple[int, ...]:
        """Those of all the blocks."""
        return self.slots[0][self.columns[-1].stop :]

    @cached_property
    def blocks(self) -> dict[ParameterBlock, tuple[int, ...]]:
        """Each block that has parameters, with their slots."""
        slots = iter(self.joint_slots)
        return {
            block: tuple(itertools.islice(slots, len(block.transforms)))
            for block in (self.dependence, self.masking)
            if block is not None and block.transforms
        }

    @property
    def dependence_slots(self) -> tuple[int, ...]:
        return self.blocks.get(self.dependence, ())

    @property
    def masking_slots(self) -> tuple[int, ...]:
        return () if self.masking is None else self.blocks[self.masking]

    @cached_property
    def joint_owners(self) -> dict[int, int | None]:
        """For each of `joint_slots`, the cause without which it means nothing, or None if it serves them all."""
        return {
            slot: owner
            for block, slots in self.blocks.items()
            for slot, owner in zip(slots, block.owners, strict=True)
        }

    @cached_property
    def joint_starts(self) -> dict[int, float]:
        """For each of `joint_slots`, the coordinate from which an ascent begins."""
        return {
            slot: start
            for block, slots in self.blocks.items()
            for slot, start in zip(slots, block.starts, strict=True)
        }

    @cached_property
    def free_joint_slots(self) -> list[int]:
        return [slot for slot in self.joint_slots if slot < self.n_free]

    @cached_property
    def is_weibull(self) -> bool:
        """Whether the causes are independent, and each H is a power of time."""
        return self.dependence.is_independent and all(family.is_weibull for family in self.families)

    def check_independent(self, what: str) -> None:
        if not self.dependence.is_independent:
            raise InputError(f"{what} needs independent causes, but the model has {self.dependence!r}.")

    def check_no_covariates(self, what: str, cure: str) -> None:
        if self.terms:
            raise InputError(f"{what} needs units that are all alike, but the model has covariates. {cure}")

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
        return np.repeat(np.arange(len(self.columns)), [len(columns) for columns in self.columns])

    @cached_property
    def ties(self) -> np.ndarray:
        """1 where a column is stored in a free slot, and 0 elsewhere: shape (groups, columns, free)."""
        return (self.slot_table[:, :, None] == np.arange(self.n_free)).astype(float)

    @cached_property
    def can_spike(self) -> np.ndarray:
        """The cells (groups, causes) with more than one free parameter."""
        return self.n_baseline > 1

    @cached_property
    def n_baseline(self) -> np.ndarray:
        """How many of its family's own parameters each cell (groups, causes) has free."""
        free = np.arange(len(self.transforms)) < self.n_free
        free[[*self.coefficient_slots, *self.joint_slots]] = False
        return self.uses_slot[..., free].sum(axis=-1)

    @cached_property
    def transforms(self) -> tuple[Transform, ...]:
        """Each slot's range."""
        by_column = [transform for family in self.families for transform in family.transforms]
        by_column += [transform for block in self.blocks for transform in block.transforms]
        by_slot = {
            slot: transform for row in self.slots for slot, transform in zip(row, by_column, strict=True)
        }
        return tuple(by_slot[slot] for slot in range(len(by_slot)))

    @cached_property
    def uses_slot(self) -> np.ndarray:
        """Whether a cell uses a slot: shape (groups, causes, slots)."""
        uses = self.slot_table[:, :, None] == np.arange(len(self.transforms))
        uses_slot = np.stack([uses[:, columns].any(axis=1) for columns in self.columns], axis=1)
        for slot, owner in self.joint_owners.items():
            uses_slot[:, slice(None) if owner is None else owner, slot] = True
        return uses_slot

    @cached_property
    def units(self) -> tuple[Unit, ...] | None:
        """Each slot's unit, with sources as slots. None if a constraint makes the model depend on the unit of time.

        A family that is tied to one unit of time keeps its parameters.
        """
        found: dict[int, Unit] = dict.fromkeys(self.joint_slots, NO_UNIT)
        for family, columns in zip(self.families, self.columns, strict=True):
            for row in self.slot_table[:, columns].tolist():
                for slot, unit in zip(row, family.units or [NO_UNIT] * len(row), strict=True):
                    unit = unit._replace(source=row[unit.source] if unit.factor else 0)
                    moves_when_fixed = unit.factor and slot >= self.n_free > unit.source
                    if found.setdefault(slot, unit) != unit or moves_when_fixed:
                        return None
        return tuple(found[slot] for slot in range(len(found)))

    @cached_property
    def slot_terms(self) -> dict[int, Term]:
        """The term of each slot that is a coefficient."""
        return {
            slot: term
            for family, columns in zip(self.families, self.columns, strict=True)
            for (_, term), column in zip(
                family.coefficients, columns[len(family.baseline.params) :], strict=True
            )
            for slot in self.slot_table[:, column].tolist()
        }

    @cached_property
    def coefficient_slots(self) -> tuple[int, ...]:
        """The free ones."""
        return tuple(sorted(slot for slot in self.slot_terms if slot < self.n_free))

    @cached_property
    def shape_dependent_slots(self) -> tuple[tuple[int, int], ...]:
        """Each free slot whose unit depends on a free shape, with the slot of that shape."""
        found = {
            row[index]: row[unit.source]
            for family, columns in zip(self.families, self.columns, strict=True)
            for row in self.slot_table[:, columns].tolist()
            for index, unit in enumerate(family.units or ())
            if unit.factor and max(row[index], row[unit.source]) < self.n_free
        }
        return tuple(pair for pair in found.items() if pair[1] not in found)

    @cached_property
    def thresholds(self) -> tuple[Threshold, ...]:
        """The free slots that are an end of a support."""
        found = {
            slot: threshold._replace(position=slot)
            for family, columns in zip(self.families, self.columns, strict=True)
            for threshold in (family.support.thresholds if family.support else ())
            for slot in self.slot_table[:, columns[threshold.position]].tolist()
            if slot < self.n_free
        }
        return tuple(found.values())

    def trial_points(self, cause: int, fixed: np.ndarray) -> np.ndarray:
        """Those of the cause's family, with the model's `fixed` coordinates."""
        points = self.families[cause].probe.points.copy()
        for index, slot in enumerate(self.slot_table[0, self.columns[cause]][: len(points)]):
            if slot >= self.n_free:
                points[index] = fixed[slot - self.n_free]
        return points

    def support_of(self, cause: int, fixed: np.ndarray) -> tuple[float, float]:
        """The widest support that the model allows the cause."""
        if self.families[cause].coefficients:  # they can move either end
            return 0.0, np.inf
        low, high = self.families[cause].probe.log_ends(self.trial_points(cause, fixed))
        with np.errstate(over="ignore"):
            return np.exp(np.min(low)) * (np.ptp(low) == 0), np.inf if np.ptp(high) else np.exp(np.max(high))

    def convert(self, theta: ArrayT, log_c: Numeric, xp: ArrayModule = jnp) -> ArrayT:
        """The coordinates (slots, ...) of the same distributions once all times are multiplied by c."""
        units = self.units or (NO_UNIT,) * len(theta)
        return xp.stack(
            [unit.convert(theta[slot], theta[unit.source], log_c, xp) for slot, unit in enumerate(units)]
        )

    @cached_property
    def repeats_long_formula(self) -> bool:
        """Whether several causes have a family that is slow to compile, and so had better share one copy."""
        return any(family.is_slow_to_compile and self.families.count(family) > 1 for family in self.families)

    def cause_groups(self, *, by_family: bool) -> list[list[int]]:
        """The causes that are evaluated together: those of one family, or each alone."""
        if not by_family:
            return [[cause] for cause in range(len(self.families))]
        return [
            [j for j, family in enumerate(self.families) if family == f] for f in dict.fromkeys(self.families)
        ]

    def coordinates_of(self, theta: Array, causes: Sequence[int]) -> list[Array]:
        """For causes of one family: each parameter as (causes, sets, groups), from coordinates (slots, sets)."""
        slots = np.stack([self.slot_table[:, self.columns[cause]] for cause in causes])
        if slots[..., 0].size == 1:
            return [theta[slot][None, :, None] for slot in slots.ravel().tolist()]
        return [theta[slots[..., index]].swapaxes(1, 2) for index in range(slots.shape[-1])]

    def cells(self, active: ArrayT) -> ArrayT:
        """Bits (..., groups) as booleans (..., groups, causes)."""
        return as_members(active, len(self.families))

    def slots_of(self, cells: ArrayT) -> ArrayT:
        """Which slots (..., slots) are used by any of these cells (..., groups, causes)."""
        uses_slot = self.uses_slot.reshape(-1, self.uses_slot.shape[-1]).astype(np.float32)
        used = cells.reshape(*cells.shape[:-2], len(uses_slot)).astype(np.float32) @ uses_slot > 0
        if not self.dependence_slots:
            return used
        # A lone cause depends on nothing.
        needs_two = np.isin(np.arange(used.shape[-1]), self.dependence_slots).reshape(
            *[1] * (used.ndim - 1), -1
        )
        return used & (~needs_two | (cells.sum(axis=-1) > 1).any(axis=-1)[..., None])

    def vanishing_column(self, needed: np.ndarray) -> np.ndarray:
        """For each cell, a column that sends its hazard to 0 without touching a `needed` cell, or -1."""
        spare = ~self.slots_of(needed)
        spare[..., self.n_free :] = False
        found = np.full(needed.shape, -1)
        for cause, (family, columns) in enumerate(zip(self.families, self.columns, strict=True)):
            for index in reversed(family.vanishing):
                found[..., cause][spare[..., self.slot_table[:, columns[index]]]] = columns[index]
        return found

    def of_group(self, group: int, causes: Sequence[int] | None = None) -> tuple["Structure", np.ndarray]:
        """The structure of one group, or of some of its causes, on its own; and the slot here of each slot there."""
        causes = range(len(self.families)) if causes is None else causes
        assert self.masking is None or len(causes) == len(self.families), "masking chances link the causes"
        columns = [column for cause in causes for column in self.columns[cause]]
        columns += range(self.columns[-1].stop, len(self.slots[0]))
        slots, row = np.unique(self.slot_table[group, columns], return_inverse=True)
        families, n_free = tuple(self.families[cause] for cause in causes), int((slots < self.n_free).sum())
        return replace(self, families=families, slots=(tuple(row.tolist()),), n_free=n_free), slots

    @cached_property
    def power_law_slots(self) -> tuple[np.ndarray, np.ndarray]:
        """The slots (groups, causes) of each power law's level and shape, with -1 for a shape that is no parameter."""
        level, shape = np.full((2, self.n_groups, len(self.families)), -1)
        for cause, family in enumerate(self.families):
            if law := family.power_law:
                slots = self.slot_table[:, self.columns[cause]]
                level[:, cause], shape[:, cause] = (
                    slots[:, law.level],
                    -1 if law.shape is None else slots[:, law.shape],
                )
        return level, shape

    @cached_property
    def is_log_linear(self) -> bool:
        """Whether every log H, and every constraint, is linear in the free shapes and log rates."""
        (level, shape), uses = self.power_law_slots, np.bincount(self.slot_table.ravel())
        return self.is_weibull and not ((shape >= 0) & (uses[shape] < uses[level])).any()

    @cached_property
    def has_one_shape(self) -> bool:
        """Whether the causes of a group are Weibulls of one shape, so that their hazards are proportional."""
        known = {family.power_law.known_shape for family in self.families if family.power_law}
        return self.is_weibull and len(known) == 1 and not np.ptp(self.power_law_slots[1], axis=1).any()

    @cached_property
    def has_known_shapes(self) -> bool:
        """Whether the causes are Weibulls of which only the rates are free, each cause having its own."""
        sharing = self.uses_slot.any(axis=0).sum(axis=0)[: self.n_free]
        return self.is_weibull and not self.has_free_shape.any() and bool((sharing == 1).all())

    @cached_property
    def has_free_shape(self) -> np.ndarray:
        """The cells (groups, causes) with a free parameter other than the level of a Weibull's hazard."""
        has_level = (self.power_law_slots[0] < self.n_free) & [
            [family.is_weibull for family in self.families]
        ]
        return self.uses_slot[..., : self.n_free].sum(axis=-1) > has_level

    @cached_property
    def pools(self) -> bool:
        """Whether any free parameter serves more than one group."""
        return bool((self.uses_slot.any(axis=1).sum(axis=0)[: self.n_free] > 1).any())


def with_fixed(x: Array, fixed: Array) -> Array:
    """All the coordinates (slots, ...), from the free ones and the fixed values."""
    if not len(fixed):
        return x
    return jnp.concatenate(
        [x, jnp.broadcast_to(fixed.reshape(-1, *[1] * (x.ndim - 1)), (len(fixed), *x.shape[1:]))]
    )
