"""A user's prior, laid over a model's free parameters."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias, TypeVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._engine.dependencies import Dependencies
from ..._engine.tracing import Formula
from ..._errors import InputError, check_choice, hint, listed
from ..._model.layout import Layout
from ..._model.masking import MaskingChances, set_name
from ..._model.structure import Structure
from ..._numerics.arrays import Numeric
from ..._numerics.transforms import POSITIVE, Transform
from ..._text import label
from .priors import KINDS, Prior, mass_within, support_within

Key = TypeVar("Key")
# A prior as users give it: priors by name, in dicts by cause or group, or a joint log density of p[cause][name].
GivenPrior: TypeAlias = Mapping[str, object] | Mapping[int, object] | Callable[..., Numeric]


@dataclass(frozen=True)
class ModelPrior:
    transforms: tuple[Transform, ...]  # of the free slots
    by_slot: tuple[Prior, ...] = ()
    joint: Formula | None = None  # of the free coordinates, in place of those

    @cached_property
    def masses(self) -> list[float]:
        return [mass_within(*pair) for pair in zip(self.by_slot, self.transforms, strict=False)]

    @cached_property
    def may_be_improper(self) -> np.ndarray:
        """By slot."""
        return np.isinf(self.masses) if self.by_slot else np.ones(len(self.transforms), bool)

    @cached_property
    def bounds(self) -> np.ndarray:
        """The lowest and highest coordinates (2, free) that have any density."""
        found = np.array([[-np.inf], [np.inf]]).repeat(len(self.transforms), axis=1)
        for slot, (prior, transform) in enumerate(zip(self.by_slot, self.transforms, strict=False)):
            within = support_within(prior, transform)
            for side, (end, widest) in enumerate(
                [(within.lower, transform.lower), (within.upper, transform.upper)]
            ):
                if end != widest:
                    found[side, slot] = transform.coordinate(end)
        return found

    @cached_property
    def vague_slots(self) -> list[int]:
        """Of a joint prior, any may be."""
        if self.joint:
            return list(range(len(self.transforms)))
        return [
            slot for slot, prior in enumerate(self.by_slot) if KINDS[prior.kind].is_vague(*prior.arguments)
        ]

    @cached_property
    def linked_slots(self) -> list[frozenset[int]]:
        """The slots of each of its independent factors."""
        joined = (
            [term.entries for term in Dependencies(self.joint).summands() if term.entries]
            if self.joint
            else []
        )
        return [*(frozenset([slot]) for slot in range(len(self.transforms))), *dict.fromkeys(joined)]

    def of_slots(self, slots: Sequence[int]) -> "ModelPrior":
        """The factors that are of these slots, which must be linked to no others. Slot 0 takes any constant."""
        transforms = tuple(self.transforms[slot] for slot in slots)
        if not self.joint:
            return ModelPrior(transforms, tuple(self.by_slot[slot] for slot in slots))
        whole = Dependencies(self.joint)
        terms = [term for term in whole.summands() if min(term.entries, default=0) in slots]
        return ModelPrior(transforms, joint=Formula(whole.sum_of(terms, slots), np.zeros(len(slots))))

    def log_density(self, x: Array) -> Array:
        """Of the coordinates (free, points), inside the `bounds`."""
        total = sum(transform.log_slope(u, jnp) for transform, u in zip(self.transforms, x, strict=True))
        if self.joint:
            return total + jnp.vectorize(self.joint, signature="(n)->()")(x.T)
        return jnp.asarray(sum((self.log_density_of(slot, u) for slot, u in enumerate(x)), total))

    def log_density_of(self, slot: int, u: Array) -> Array:
        """That of one parameter's value, given its coordinate."""
        prior, transform, mass = self.by_slot[slot], self.transforms[slot], self.masses[slot]
        value = transform.value(u, jnp)
        # A vague prior reaches logs whose values underflow.
        log_value = u if transform == POSITIVE else jnp.log(jnp.abs(value))
        found = KINDS[prior.kind].log_density(value, log_value, *prior.arguments)
        return found - (math.log(mass) if mass < math.inf else 0.0)


def model_prior(prior: object, layout: Layout) -> ModelPrior:
    n_free = layout.structure.n_free
    transforms = layout.structure.transforms[:n_free]
    if not n_free:
        raise InputError(
            "The model has no free parameter, so it has no posterior. Free one, or use cr.value_at."
        )
    if callable(prior):
        return ModelPrior(transforms, joint=_traced(prior, layout))
    if not isinstance(prior, Mapping):
        raise InputError(
            f'A prior is a dict such as {{"shape": cr.prior.gamma(2, 1)}}, or a function of the parameters that gives '
            f"the log density, not {prior!r}."
        )
    chosen: dict[int, tuple[int, Prior]] = {}
    for path, given in sorted(_entries(prior, ()), key=lambda entry: len(entry[0])):
        slots = _slots(layout, path)
        if len(path) > 1 and min(slots) >= n_free:
            raise InputError(
                f"{'.'.join(path)!r} is fixed, so it takes no prior. Drop the prior, or free it."
            )
        for slot in slots:
            depth, earlier = chosen.get(slot, (0, given))
            if depth == len(path) and earlier != given and slot < n_free:
                raise InputError(
                    f"{layout.names[slot]!r} is one parameter, but has the priors {earlier} and {given}. Keep one."
                )
            chosen[slot] = len(path), given
    if missing := [name for slot, name in enumerate(layout.names) if slot not in chosen]:
        example = _example(layout, layout.names.index(missing[0]))
        raise InputError(f"There is no prior for {listed(missing)}. Give each one, as in {example}.")
    found = ModelPrior(transforms, tuple(chosen[slot][1] for slot in range(n_free)))
    for name, own, mass, transform in zip(layout.names, found.by_slot, found.masses, transforms, strict=True):
        if not mass > 1e-12:
            raise InputError(
                f"The prior {own} has no mass in the range ({transform.lower:g}, {transform.upper:g}) of {name!r}. "
                "Choose another."
            )
    return found


def _example(layout: Layout, slot: int) -> str:
    """A prior that spans the parameter's range."""
    names = {place: own for *_, own, place in layout.parameters()}
    names |= {place: block.key for block, slots in layout.structure.blocks.items() for place in slots}
    name = names[slot]
    transform = layout.structure.transforms[slot]
    if math.isfinite(transform.upper - transform.lower):
        kind, first, second = "uniform", transform.lower, transform.upper
    else:
        kind, first, second = ("gamma", 1, 1) if transform.lower >= 0 else ("normal", 0, 1)
    text = f'"{name}": cr.prior.{kind}({first:g}, {second:g})'
    return hint("prior", f"{name}={kind}:{first:g},{second:g}", text=text)


def _entries(prior: Mapping[Key, object], path: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], Prior]]:
    for key, given in prior.items():
        place = (*path, label(key))
        if isinstance(given, Prior):
            yield place, given
        elif isinstance(given, Mapping) and len(place) < 3:
            yield from _entries(given, place)
        else:
            raise InputError(
                f"The prior of {'.'.join(place)!r} must be one such as cr.prior.gamma(2, 1), not {given!r}."
            )


def _slots(layout: Layout, path: tuple[str, ...]) -> set[int]:
    """Those that a name stands for: alone, after a cause, or after a group and a cause."""
    *where, name = path
    masking = layout.structure.masking
    if masking and where and where[0] == masking.key and where[0] not in (*layout.causes, *layout.groups):
        return _masking_slots(layout, masking, path[1:])
    members = list(layout.parameters())
    if len(where) == 2:
        members = [member for member in members if member[0] == layout.group_index(where[0])]
    if where:
        members = [member for member in members if member[1] == layout.causes[layout.cause_index(where[-1])]]
    named = [(own, slot) for *_, own, slot in members]
    # A block's parameters are common to the groups. They go by its key, or by their names in tables.
    for block, slots in layout.structure.blocks.items() if len(where) < 2 else ():
        for own, owner, slot in zip(block.names(layout.causes), block.owners, slots, strict=True):
            cause = None if owner is None else layout.causes[owner]
            if where in ([], [cause]):
                named += [(block.key, slot), (own.removeprefix(f"{cause}."), slot)]
    check_choice(name, dict(named), "parameter in the prior:")
    return {slot for own, slot in named if own == name}


def _masking_slots(layout: Layout, masking: MaskingChances, path: tuple[str, ...]) -> set[int]:
    """For prior["masking"][set], prior["masking"][cause] or prior["masking"][set][cause]."""
    sets = [set_name(bits, layout.causes) for bits in masking.sets]
    found: dict[tuple[str, ...], set[int]] = {}
    for place, (number, cause) in enumerate(masking.pairs):
        reported, own = sets[number], layout.causes[cause]
        for key in [(reported,)] if masking.equal else [(reported,), (own,), (reported, own)]:
            found.setdefault(key, set()).add(
                layout.structure.masking_slots[number if masking.equal else place]
            )
    check_choice(".".join(path), [".".join(key) for key in found], "masking chance in the prior:")
    return set().union(*(slots for key, slots in found.items() if ".".join(key) == ".".join(path)))


def _log_slope_of_chances(structure: Structure, values: list[Array]) -> Array | None:
    """A joint prior is a density of the masking chances, but a later set's parameter is a chance given the earlier."""
    masking = structure.masking
    if masking is None or masking.equal or len(masking.sets) == 1:
        return None
    own = [values[slot] for slot in structure.masking_slots]
    slopes = [
        masking.chances([*own[:place], 1.0, *own[place + 1 :]])[place]
        for place, slot in enumerate(structure.masking_slots)
        if slot < structure.n_free
    ]
    return jnp.log(jnp.array(slopes)).sum()


def _traced(function: Callable[..., Numeric], layout: Layout) -> Formula:
    def log_density(x: Array) -> Array:
        values = layout.values(x, jnp)
        found = jnp.asarray(function(layout.nest_all(values) | layout.nest_joint(values)), float).reshape(())
        log_slope = _log_slope_of_chances(layout.structure, values)
        return found if log_slope is None else found + log_slope

    try:
        return Formula(log_density, np.zeros(layout.structure.n_free))
    except KeyError as error:
        raise InputError(
            f"The prior asks for {error}, but the free parameters are {listed(layout.names)}."
        ) from None
    except (AttributeError, TypeError, ValueError) as error:
        raise InputError(
            "A joint prior must turn p, with p[cause][name], into one log density. Write it with jax.numpy, and "
            f"jnp.where in place of `if`. It failed with: {str(error).splitlines()[0]}"
        ) from error
