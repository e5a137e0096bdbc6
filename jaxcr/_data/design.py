"""How a test is censored and how its causes are masked."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from .._censoring.schemes import Censoring
from .._errors import InputError, check_choice, check_share
from .._numerics.bits import ANY_CAUSE, as_members, self_consistent_shares
from .._text import is_number, label
from . import labels


@dataclass(frozen=True)
class Masking:
    """How the causes of failures are hidden.

    Args:
        share: The chance that a failure is reported as "?".
        exact: Mask that share of the failures, rounded down, in place of flipping a coin for each.
        sets: Candidate sets and their chances: with {"a|b": 0.2}, a failure of a or of b is reported as
            "a|b" one time in five. One chance for all members keeps masking independent of the cause.

    Raises:
        InputError: If a chance is outside 0 to 1, or `exact` goes with `sets`.

    >>> import jaxcr as cr
    >>> cr.Masking(0.1, sets={"wear|shock": 0.2}).sets
    {'wear|shock': 0.2}
    """

    share: float = 0.0
    _: KW_ONLY
    exact: bool = False
    sets: Mapping[str, float] | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "share", check_share(self.share, "The masked share"))
        if self.sets is None:
            return
        if not isinstance(self.sets, Mapping):
            raise InputError('sets must give each candidate set its chance, as in sets={"a|b": 0.2}.')
        if self.exact:
            raise InputError("exact=True masks a fixed number of failures as '?'. It cannot go with sets=.")
        chances = {name: check_share(chance, f"The chance of {name!r}") for name, chance in self.sets.items()}
        object.__setattr__(self, "sets", chances)

    def __hash__(self) -> int:
        return hash((self.share, self.exact, frozenset((self.sets or {}).items())))


@dataclass(frozen=True)
class Design:
    """A censoring scheme and a way of masking.

    Args:
        censoring: The scheme, applied to each group on its own. None lets every unit fail.
        masking: The chance that a failure's cause is hidden, or a `Masking`.
        by_level: Whether the units with the same covariates make a test of their own, each censored on its own.

    Raises:
        InputError: If either is of another kind.

    >>> import jaxcr as cr
    >>> cr.Design(cr.TypeI(500), 0.1).masking.share
    0.1
    """

    censoring: Censoring | None = None
    masking: Masking | None = None
    by_level: bool = field(default=False, kw_only=True, repr=False)

    def __post_init__(self) -> None:
        if not isinstance(self.censoring, Censoring | None):
            raise InputError(
                f"censoring must be a scheme such as cr.TypeII(censored=0.2), not {self.censoring!r}."
            )
        masking: Any = self.masking
        if is_number(masking):
            object.__setattr__(self, "masking", Masking(masking))
        elif not isinstance(masking, Masking | None):
            raise InputError(f"masking must be a share such as 0.1 or a cr.Masking, not {masking!r}.")


def as_design(design: Design | Censoring | None) -> Design | None:
    return design if design is None or isinstance(design, Design) else Design(design)


def observed_masking(candidates: np.ndarray, count: np.ndarray, causes: Sequence[str]) -> Masking | None:
    """The masking that the reported sets suggest, or None if every cause is known."""
    failed = (candidates != 0) & (count > 0)
    bits, positions = np.unique(candidates[failed], return_inverse=True)
    units = np.bincount(positions, count[failed])
    members = as_members(bits, len(causes)).astype(float)
    masked = (members.sum(axis=1) > 1) | (bits == ANY_CAUSE)
    if not masked.any():
        return None
    if (bits[masked] == ANY_CAUSE).all():
        return Masking(units[masked].sum() / units.sum())
    failures = units.sum() * self_consistent_shares(units, members, np.ones(len(causes)))
    chances = (units / (members @ failures))[masked]
    chances /= max(1.0, (chances @ members[masked]).max())
    return Masking(sets=dict(zip(labels.decode(bits[masked], causes), chances.tolist(), strict=True)))


def reported_sets(masking: Masking, causes: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
    """The bits of each set that can be reported, "?" first, and the chance of each."""
    chances = {ANY_CAUSE: masking.share}
    for name, chance in (masking.sets or {}).items():
        if name == labels.UNKNOWN:
            bits = ANY_CAUSE
        else:
            members = [check_choice(label(part), causes, "cause in sets=:") for part in str(name).split("|")]
            bits = labels.bits_of(members, causes)
        chances[bits] = chances.get(bits, 0.0) + chance
    for index, cause in enumerate(causes):
        if sum(chance for bits, chance in chances.items() if bits >> index & 1) > 1 + 1e-9:
            raise InputError(
                f"The chances of the sets that hold {cause!r} add up to more than 1. Lower them."
            )
    return np.array(list(chances), np.int64), np.array(list(chances.values()))
