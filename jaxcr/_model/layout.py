"""A model laid over given causes and groups: the link between labelled parameters and coordinates."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._errors import InputError, check_choice, listed
from .._numerics.arrays import AnyArray, ArrayModule
from .._text import label
from .structure import Structure

Params = dict[str, dict[str, Any]]
# The coordinate of a chance of 1. The exponential of its negative underflows to exactly 0.
_END_OF_RANGE = 750.0


@dataclass(frozen=True)
class Layout:
    structure: Structure
    causes: tuple[str, ...]
    groups: tuple[str, ...]  # empty if there are none, though the structure then has one
    fixed_values: tuple[float, ...]
    shocks: tuple[
        tuple[int, tuple[int, ...]], ...
    ] = ()  # each cause that is a common shock, and those it ends

    @cached_property
    def fixed(self) -> np.ndarray:
        """The coordinates of the fixed slots."""
        transforms = self.structure.transforms[self.structure.n_free :]
        with np.errstate(divide="ignore"):  # a known masking chance may be 0 or 1
            found = [
                transform.coordinate(v) for transform, v in zip(transforms, self.fixed_values, strict=True)
            ]
        return np.nan_to_num(np.array(found, float), posinf=_END_OF_RANGE, neginf=-_END_OF_RANGE)

    def parameters(self) -> Iterator[tuple[int, str, str, int]]:
        """(group, cause, name, slot) for every parameter of every cell."""
        structure = self.structure
        for group, slots in enumerate(structure.slots):
            for cause, family, columns in zip(
                self.causes, structure.families, structure.columns, strict=True
            ):
                for name, column in zip(family.params, columns, strict=True):
                    yield group, cause, name, slots[column]

    def joint_parameters(self) -> Iterator[tuple[str, int]]:
        """(name, slot) for the parameters of the blocks."""
        for block, slots in self.structure.blocks.items():
            yield from zip(block.names(self.causes), slots, strict=True)

    def nest_joint(self, by_slot: Any) -> dict[str, Any]:
        """The blocks' values as users see them, from every slot's value on its natural scale."""
        return {
            block.key: block.nested([by_slot[slot] for slot in slots], self.causes)
            for block, slots in self.structure.blocks.items()
        }

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The free parameters, as "group.cause.name" less any part that the parameter is common to."""
        members: dict[int, list[tuple[int, str, str]]] = {}
        for group, cause, name, slot in self.parameters():
            members.setdefault(slot, []).append((group, cause, name))
        names, joint = [], {slot: name for name, slot in self.joint_parameters()}
        for slot in range(self.structure.n_free):
            if slot in joint:
                names.append(joint[slot])
                continue
            groups, causes, (name, *_) = (
                list(dict.fromkeys(part)) for part in zip(*members[slot], strict=True)
            )
            parts = [self.groups[groups[0]]] if self.groups and len(groups) == 1 else []
            if len(causes) == 1 or len(causes) < len(self.causes):
                parts.append("|".join(causes))
            names.append(".".join([*parts, name]))
        repeats = Counter(names)  # labels with dots in them can collide
        return tuple(name if repeats[name] == 1 else f"{name}#{slot}" for slot, name in enumerate(names))

    def of_group(self, group: int) -> tuple["Layout", np.ndarray]:
        """The layout of one group on its own, and the slot here of each free slot there."""
        layout, slots = self.of_cells(group, range(len(self.causes)))
        return layout, slots[: layout.structure.n_free]

    def of_cells(self, group: int, causes: Sequence[int]) -> tuple["Layout", np.ndarray]:
        """The same for some of the group's causes, with the fixed slots too."""
        one, slots = self.structure.of_group(group, causes)
        fixed = tuple(self.fixed_values[slot - self.structure.n_free] for slot in slots[one.n_free :])
        return Layout(one, tuple(self.causes[cause] for cause in causes), (), fixed), slots

    def group_index(self, group: object) -> int:
        return group_position(self.groups, group)

    def cause_index(self, cause: object) -> int:
        return self.causes.index(check_choice(label(cause), self.causes, "cause"))

    def acting(self, only: object = None, without: Sequence[object] = ()) -> set[int]:
        """The causes that act on a unit with `only` one, or `without` some. A shock acts while any it ends does."""
        dropped = set(map(self.cause_index, without))
        kept = set(range(len(self.causes))) if only is None else {self.cause_index(only)}
        kept -= dropped
        for shock, members in self.shocks:
            if shock not in dropped and kept.intersection(members):
                kept.add(shock)
            elif only is None:
                kept.discard(shock)
        return kept

    def slot(self, group: int, cause: object, name: str) -> int:
        index = self.cause_index(cause)
        params = self.structure.families[index].params
        position = params.index(check_choice(name, params, f"parameter of cause {self.causes[index]!r}:"))
        return self.structure.slots[group][self.structure.columns[index][position]]

    def values(self, x: AnyArray, xp: ArrayModule = np) -> list[Any]:
        """Every slot's value on the natural scale, from free coordinates (..., free)."""
        free = [
            transform.value(x[..., slot], xp)
            for slot, transform in enumerate(self.structure.transforms[: x.shape[-1]])
        ]
        return free + [xp.full(x.shape[:-1], value) for value in self.fixed_values]

    def nest(self, by_slot: Any, group: int) -> Params:
        """One group's p[cause][name]."""
        nested: Params = {cause: {} for cause in self.causes}
        for own_group, cause, name, slot in self.parameters():
            if own_group == group:
                nested[cause][name] = by_slot[slot]
        return nested

    def nest_all(self, by_slot: Any) -> dict[str, Any]:
        """p[cause][name], or p[group][cause][name] if there are groups."""
        return {name: self.nest(by_slot, g) for g, name in enumerate(self.groups)} or self.nest(by_slot, 0)

    def given_values(
        self, params: Mapping[Any, Any], *, whole: bool = True
    ) -> Iterator[tuple[str, int, Any]]:
        """(description, slot, value) for each entry of nested parameters, which if `whole` cover the free slots."""
        covered, params = set(), dict(params) if isinstance(params, Mapping) else params
        for block, slots in self.structure.blocks.items():
            if isinstance(params, dict) and block.key in params and block.is_given_by(params[block.key]):
                names = block.names(self.causes)
                for position, value in block.flattened(params.pop(block.key), self.causes):
                    covered.add(slots[position])
                    yield names[position], slots[position], value
            elif whole and slots[0] < self.structure.n_free:
                raise InputError(
                    f"The model leaves {block.key} free, so it has no value. Give one, as in "
                    f"{block.example(self.causes)}."
                )
        by_group = _by_label(params, self.groups, "group") if self.groups else {"": params}
        for group_name, by_cause in by_group.items():
            group = self.group_index(group_name or None)
            for cause, values in _by_label(by_cause, self.causes, "cause").items():
                if not isinstance(values, Mapping):
                    raise InputError(
                        f"The parameters of {cause!r} must be a dict of values by name, not {values!r}."
                    )
                for name, value in values.items():
                    covered.add(slot := self.slot(group, cause, name))
                    yield (
                        f"{name!r} of cause {cause!r}" + (f" in group {group_name!r}" if group_name else ""),
                        slot,
                        value,
                    )
        if whole and (missing := [name for slot, name in enumerate(self.names) if slot not in covered]):
            raise InputError(f"No value is given for {listed(missing)}. Give params[cause][name] for each.")

    def pack(self, params: Mapping[Any, Any]) -> np.ndarray:
        """The free coordinates of nested parameters, which must obey the model's constraints."""
        structure = self.structure
        values = dict(enumerate(self.fixed_values, structure.n_free))
        for description, slot, given in self.given_values(params):
            value = structure.transforms[slot].check(given, description)
            if not np.isclose(values.setdefault(slot, value), value, rtol=1e-9, atol=0):
                raise InputError(
                    f"{description} is {value:g}, but the model fixes it at, or ties it to, "
                    f"{values[slot]:g}. Give that value, or drop the constraint."
                )
        return np.array(
            [structure.transforms[s].coordinate(values[s]) for s in range(structure.n_free)], float
        )

    def pack_starts(self, start: Mapping[Any, Any] | None, n_sets: int = 1) -> np.ndarray | None:
        """Coordinates (1 or sets, free) from a user's start. NaN stands for one that is left out or has no estimate."""
        if start is None:
            return None
        x = np.full((1, self.structure.n_free), np.nan)
        try:
            for description, slot, given in self.given_values(start, whole=False):
                transform, values = self.structure.transforms[slot], np.asarray(given)
                if values.dtype.kind not in "iuf" or values.shape not in ((), (n_sets,)):
                    raise InputError(
                        f"{description} must be a number{', or one for each set' if n_sets > 1 else ''}."
                    )
                if (outside := (values < transform.lower) | (values > transform.upper)).any():
                    transform.check(values[outside].flat[0].item(), description)
                if slot < self.structure.n_free:
                    x = np.repeat(x, values.size, axis=0) if values.size > len(x) else x
                    with np.errstate(divide="ignore", invalid="ignore"):
                        x[:, slot] = transform.coordinate(values.astype(float))
        except InputError as error:
            raise InputError(f"In start=: {error}") from None
        return np.where(np.isfinite(x), x, np.nan)


def _by_label(mapping: object, choices: tuple[str, ...], what: str) -> dict[str, Any]:
    if not isinstance(mapping, Mapping):
        raise InputError(f"Parameters must be a dict by {what} ({listed(choices)}), not {mapping!r}.")
    return {check_choice(label(key), choices, what): value for key, value in mapping.items()}


def group_position(groups: tuple[str, ...], group: object) -> int:
    if group is not None and not groups:
        raise InputError(f"There are no groups, so group={group!r} means nothing. Drop it.")
    if group is None and len(groups) > 1:
        raise InputError(f"There are groups ({listed(groups)}). Say which with group=.")
    return 0 if group is None else groups.index(check_choice(label(group), groups, "group"))
