"""The conditions that units were tested under, as columns of numbers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import jax
import numpy as np

from ..._errors import InputError, check_whole, hint, listed
from ..._limits import MAX_STEPS
from ..._text import is_number

# The time of a step that a unit's profile lacks.
NO_STEP = 1e300
# For each covariate by name, its categories, or None if it is a number.
Levels = tuple[tuple[str, tuple[str, ...] | None], ...]


@dataclass(frozen=True, kw_only=True)
class Steps:
    """A stress that changes at set times. Give it as a covariate of all the units, or one for each row.

    A failure exactly at a step belongs to the stress before it.

    Args:
        at: The times of the changes, in rising order.
        values: The stress at the start and after each change.

    Raises:
        InputError: If the times do not rise, or there is not one more value than there are times.

    >>> Steps(at=[5], values=[0, 1])
    Steps(at=(5.0,), values=(0.0, 1.0))
    """

    at: Sequence[float]
    values: Sequence[float]

    def __post_init__(self) -> None:
        for name in ("at", "values"):
            given = np.atleast_1d(np.asarray(getattr(self, name), object)).tolist()
            if not all(is_number(value) and np.isfinite(value) for value in given):
                raise InputError(
                    f"{name}= of cr.Steps must list finite numbers, not {getattr(self, name)!r}."
                )
            object.__setattr__(self, name, tuple(map(float, given)))
        check_whole(len(self.at), "The number of steps", least=0, most=MAX_STEPS)
        if (np.diff(self.at, prepend=0.0) <= 0).any():
            raise InputError(f"The times of the steps must be positive and rise, unlike {list(self.at)}.")
        if len(self.values) != len(self.at) + 1:
            raise InputError(
                f"With {len(self.at)} times, cr.Steps needs {len(self.at) + 1} values, not {len(self.values)}: "
                "the stress at the start, and after each change."
            )


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Covariates:
    """Arrays of one shape. A category is held as its position among its covariate's levels."""

    values: tuple[tuple[Any, ...], ...]  # by covariate: one array, or one for each stretch between steps
    steps: tuple[Any, ...]  # the times at which any of them changes
    levels: Levels = field(metadata={"static": True})

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(name for name, _ in self.levels)

    def by_name(self) -> dict[str, tuple[Any, ...]]:
        return dict(zip(self.names, self.values, strict=True))

    def coded_as(self, levels: Levels) -> "Covariates":
        """Only these covariates, with the codes of these levels."""
        if levels == self.levels:
            return self
        own, by_name, values = dict(self.levels), self.by_name(), []
        for name, wanted in levels:
            check_known(name, own)
            found = own[name]
            if (wanted is None) != (found is None):
                here, there = ("numbers", "categories") if found is None else ("categories", "numbers")
                raise InputError(
                    f"The covariate {name!r} holds {here} here, and {there} in "
                    "the model or the other data. Make them alike."
                )
            if wanted is None or found is None:
                values.append(by_name[name])
                continue
            if unseen := [level for level in found if level not in wanted]:
                raise InputError(
                    f"The covariate {name!r} has no category {listed(unseen)}. Choose from {listed(wanted)}."
                )
            codes = np.array([wanted.index(level) for level in found], float)
            values.append((codes[by_name[name][0].astype(int)],))
        changes = any(len(stretches) > 1 for stretches in values)
        return Covariates(tuple(values), self.steps if changes else (), levels)

    def with_steps(self, count: int, changing: Sequence[bool]) -> "Covariates":
        """The same profiles with so many steps, and a value in each stretch for the `changing` covariates."""
        never = np.full_like(self.values[0][0], NO_STEP)
        values = [
            (*stretches, *stretches[-1:] * (count + 1 - len(stretches))) if changes else stretches
            for stretches, changes in zip(self.values, changing, strict=True)
        ]
        return replace(self, values=tuple(values), steps=(*self.steps, *[never] * (count - len(self.steps))))

    def decoded(self) -> dict[str, np.ndarray]:
        """Each covariate as users give it: numbers, labels or `Steps`."""
        found = {}
        for (name, levels), stretches in zip(self.levels, self.values, strict=True):
            if levels is not None:
                found[name] = np.array(levels, object)[stretches[0].astype(int)]
            elif len(stretches) == 1:
                found[name] = stretches[0].copy()
            else:
                table = np.stack([*self.steps, *stretches], axis=-1)
                profiles, which = np.unique(table.reshape(-1, table.shape[-1]), axis=0, return_inverse=True)
                each = np.array([_profile(*np.split(row, [len(self.steps)])) for row in profiles], object)
                found[name] = each[which.reshape(table.shape[:-1])]
        return found


def _profile(at: np.ndarray, values: np.ndarray) -> Steps:
    changes = (np.diff(values) != 0) & (at > 0)
    return Steps(at=at[changes].tolist(), values=[values[0], *values[1:][changes]])


def check_known(name: str, known: Mapping[str, object]) -> None:
    if name not in known:
        given = f"only {listed(known)} {'is' if len(known) == 1 else 'are'}" if known else "none is"
        raise InputError(
            f"The model needs the covariate {name!r}, and {given} given. Add it with {hint('covariates')}, or "
            "correct the formula."
        )
