"""How the causes of failures are hidden: as users state it, and as parameters of a model."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from .._errors import InputError, check_choice, check_share, check_whole, listed
from .._limits import MAX_REPORTED_SETS
from .._numerics.arrays import Numeric
from .._numerics.bits import ANY_CAUSE, as_members, is_masked
from .._numerics.elementary import log1p
from .._numerics.transforms import PROBABILITY, Transform
from .._text import label
from .blocks import BlockValues, ParameterBlock

UNKNOWN = "?"
# The values of `Model(masking=)` that leave the chances free: each cause's own, or one for all the members of a set.
ESTIMATED, EQUAL = "estimated", "equal"
# One chance for all the members of a set, or one for each by its label.
Chance = float | Mapping[Any, float]
_ROUNDING = 1e-9
# The log odds of a chance of about a quarter, and of the low and high ones that the trial starts give.
_USUAL, _LOW, _HIGH = -1.0, -3.0, 0.5
_MAX_TRIAL_CAUSES = 6


@dataclass(frozen=True)
class Masking:
    """How the causes of failures are hidden. It serves in simulations, and in a `Model` whose chances are known.

    Args:
        share: The chance that a failure is reported as "?". A dict gives each cause its own: {"a": 0.4, "b": 0.1}.
        exact: Mask that share of the failures, rounded down, in place of flipping a coin for each.
        sets: Candidate sets and their chances: with {"a|b": 0.2}, a failure of a or of b is reported as
            "a|b" one time in five. With {"a|b": {"a": 0.4, "b": 0.1}}, each member has its own chance.
        resolved: The chance that a second stage then finds the cause of a masked failure. Simulated data keep the
            first stage's labels in `reported`.

    Raises:
        InputError: If a chance is outside 0 to 1, or `exact` goes with any but a single share.

    >>> import jaxcr as cr
    >>> cr.Masking(0.1, sets={"wear|shock": 0.2}).sets
    {'wear|shock': 0.2}
    >>> cr.Masking({"wear": 0.4, "shock": 0.1}, resolved=0.3).share
    {'wear': 0.4, 'shock': 0.1}
    """

    share: Chance = 0.0
    _: KW_ONLY
    exact: bool = False
    sets: Mapping[str, Chance] | None = None
    resolved: float = 0.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "share", _checked(self.share, "The masked share"))
        object.__setattr__(self, "resolved", check_share(self.resolved, "resolved"))
        if self.exact and (isinstance(self.share, Mapping) or self.resolved):
            raise InputError(
                "exact=True masks a fixed number of failures, whatever their causes, and for good. It cannot go with "
                "a chance for each cause or with resolved=."
            )
        if self.sets is None:
            return
        if not isinstance(self.sets, Mapping):
            raise InputError('sets must give each candidate set its chance, as in sets={"a|b": 0.2}.')
        if self.exact:
            raise InputError("exact=True masks a fixed number of failures as '?'. It cannot go with sets=.")
        chances = {name: _checked(chance, f"The chance of {name!r}") for name, chance in self.sets.items()}
        object.__setattr__(self, "sets", chances)

    def __hash__(self) -> int:
        def frozen(chance: Chance) -> object:
            return frozenset(chance.items()) if isinstance(chance, Mapping) else chance

        sets = frozenset((name, frozen(chance)) for name, chance in (self.sets or {}).items())
        return hash((frozen(self.share), self.exact, sets, self.resolved))

    def __repr__(self) -> str:
        second_stage = f", resolved={self.resolved!r}" if self.resolved else ""
        return f"Masking(share={self.share!r}, exact={self.exact!r}, sets={self.sets!r}{second_stage})"


def _checked(chance: Chance, name: str) -> Chance:
    if not isinstance(chance, Mapping):
        return check_share(chance, name)
    return {label(cause): check_share(own, f"{name} for {label(cause)!r}") for cause, own in chance.items()}


def set_bits(name: object, causes: Sequence[str]) -> int:
    """The bits of "?", or of a set such as "a|b"."""
    if name == UNKNOWN:
        return ANY_CAUSE
    members = {check_choice(label(part), causes, "cause in sets=:") for part in str(name).split("|")}
    return sum(1 << causes.index(member) for member in members)


def set_name(bits: int, causes: Sequence[str]) -> str:
    return UNKNOWN if bits == ANY_CAUSE else "|".join(c for j, c in enumerate(causes) if bits >> j & 1)


def chances_by_cause(masking: Masking, causes: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
    """The bits of each set that can be reported, "?" first, and the chance (sets, causes) that it hides each cause."""
    found: dict[int, np.ndarray] = {}
    for name, chance in [(UNKNOWN, masking.share), *(masking.sets or {}).items()]:
        bits = set_bits(name, causes)
        members = [cause for j, cause in enumerate(causes) if bits >> j & 1]
        by_cause = chance if isinstance(chance, Mapping) else dict.fromkeys(members, chance)
        if set(by_cause) != set(members):
            raise InputError(
                f"The chances of being reported as {name!r} are given for {listed(by_cause) or 'no cause'}, but that "
                f"set holds {listed(members)}. Give one for each of these, with 0 for a cause that it never hides."
            )
        found[bits] = found.get(bits, 0.0) + np.array([by_cause.get(cause, 0.0) for cause in causes])
    chances = np.array(list(found.values()))
    for cause, total in zip(causes, chances.sum(axis=0), strict=True):
        if total > 1 + _ROUNDING:
            raise InputError(
                f"The chances of the sets that hold {cause!r} add up to more than 1. Lower them."
            )
    return np.array(list(found), np.int64), chances


def reported_sets(masking: Masking, causes: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
    """As `chances_by_cause`, but with one chance a set if none of them depends on the cause."""
    bits, chances = chances_by_cause(masking, causes)
    greatest = chances.max(axis=1)
    alike = (chances == greatest[:, None]) | ~as_members(bits, len(causes))
    return bits, greatest if alike.all() else chances


def masking_from(sets: Sequence[int], chances: np.ndarray, causes: Sequence[str], resolved: float) -> Masking:
    """The inverse of `chances_by_cause`."""
    by_set: dict[str, Chance] = {
        set_name(bits, causes): {c: float(row[j]) for j, c in enumerate(causes) if bits >> j & 1}
        for bits, row in zip(sets, np.clip(chances, 0.0, 1.0), strict=True)
    }
    return Masking(by_set.pop(UNKNOWN, 0.0), sets=by_set or None, resolved=resolved)


@dataclass(frozen=True)
class MaskingChances(ParameterBlock):
    """P(g | j), the chance that a failure of cause j is first reported as the set g, for each of `sets`.

    A cause's chances cannot add up to more than 1. So each parameter is the chance of a set *given that none of the
    sets before it was reported*, and may take any value from 0 to 1 whatever the others are. For the first set that
    holds a cause, that is P(g | j) itself. If the chances are `equal`, each set has one parameter, its chance.
    """

    sets: tuple[int, ...]  # as bits
    n_causes: int
    equal: bool = False
    key = "masking"

    @classmethod
    def over(cls, reported: Sequence[int], n_causes: int, *, equal: bool = False) -> "MaskingChances":
        """For these labels' bits, of which single causes are passed over. "?" and a list of all causes are one set."""
        every = (1 << n_causes) - 1
        sets = {int(bits) for bits in reported if is_masked(int(bits) & every)}
        if ANY_CAUSE in sets:
            sets.discard(every)
        check_whole(len(sets), "The number of sets that are reported", least=0, most=MAX_REPORTED_SETS)
        return cls(tuple(sorted(sets)) or (ANY_CAUSE,), n_causes, equal)

    @cached_property
    def members(self) -> np.ndarray:
        """Whether each set holds each cause: (sets, causes)."""
        return as_members(np.array(self.sets, np.int64), self.n_causes)

    @cached_property
    def pairs(self) -> list[tuple[int, int]]:
        """The positions of each set and each of its members."""
        return [(number, cause) for number, cause in np.argwhere(self.members).tolist()]

    def position(self, bits: int) -> int | None:
        """That of a set among `sets`, if it is one of them."""
        every = (1 << self.n_causes) - 1
        return next((number for number, own in enumerate(self.sets) if own & every == bits & every), None)

    @property
    def transforms(self) -> tuple[Transform, ...]:
        return (PROBABILITY,) * len(self.sets if self.equal else self.pairs)

    @property
    def starts(self) -> tuple[float, ...]:
        # Lower if a cause is in several sets, so that together they hide about a quarter of its failures.
        return (_USUAL - float(np.log(self.members.sum(axis=0).max())),) * len(self.transforms)

    @property
    def trial_starts(self) -> tuple[tuple[float, ...], ...]:
        """Each cause in turn takes most of the masked failures."""
        if self.equal:
            return ()
        return tuple(
            tuple(_HIGH if cause == favoured else _LOW for _, cause in self.pairs)
            for favoured in range(min(self.n_causes, _MAX_TRIAL_CAUSES))
        )

    @property
    def owners(self) -> tuple[int | None, ...]:
        return super().owners if self.equal else tuple(cause for _, cause in self.pairs)

    def names(self, causes: Sequence[str]) -> tuple[str, ...]:
        labels = [set_name(bits, causes) for bits in self.sets]
        if self.equal:
            return tuple(f"masking[{name}]" for name in labels)
        names = []
        for number, cause in self.pairs:
            earlier = [labels[other] for other in range(number) if self.members[other, cause]]
            condition = f" if not {' or '.join(earlier)}" if earlier else ""
            names.append(f"{causes[cause]}.masking[{labels[number]}{condition}]")
        return tuple(names)

    def chances(self, values: Sequence[Numeric]) -> list[Numeric]:
        """P(g | j) for each of `pairs`, from the parameters' values."""
        if self.equal:
            return [values[number] for number, _ in self.pairs]
        found: list[Numeric] = []
        unreported: list[Numeric] = [1.0] * self.n_causes
        for (_, cause), value in zip(self.pairs, values, strict=True):
            found.append(unreported[cause] * value)
            unreported[cause] = unreported[cause] * (1 - value)
        return found

    def table(self, values: Sequence[float]) -> np.ndarray:
        """The same as an array (sets, causes), with 0 where a set does not hold a cause."""
        found = np.zeros(self.members.shape)
        found[self.members] = self.chances(values)
        return found

    def values_of(self, masking: Masking, causes: Sequence[str]) -> list[float]:
        """The parameters of a stated masking. A set that it does not name has no chance."""
        table = np.zeros(self.members.shape)
        for bits, row in zip(*chances_by_cause(masking, causes), strict=True):
            if (number := self.position(int(bits))) is not None:
                table[number] += row
        if self.equal:
            return table.max(axis=1).tolist()
        unreported = 1 - (np.cumsum(table, axis=0) - table)
        return np.minimum(table / np.maximum(unreported, _ROUNDING), 1.0)[self.members].tolist()

    def log_chances(self, coordinates: Sequence[Array]) -> tuple[Array, Array]:
        """log P(g | j) as (sets, causes, ...), and the log chance (causes, ...) that a cause is known at once.

        The entry for a set and a cause outside it means nothing.
        """
        log_odds = jnp.stack(coordinates)
        members = self.members.reshape(*self.members.shape, *[1] * (log_odds.ndim - 1))
        if self.equal:
            log_chances = jnp.broadcast_to(
                -jnp.logaddexp(0.0, -log_odds)[:, None], (*self.members.shape, *log_odds.shape[1:])
            )
            return log_chances, log1p(-jnp.where(members, jnp.exp(log_chances), 0.0).sum(axis=0))
        log_odds = log_odds[np.maximum(np.cumsum(self.members) - 1, 0).reshape(self.members.shape)]
        passed_over = jnp.where(members, -jnp.logaddexp(0.0, log_odds), 0.0)
        found, unreported = [], jnp.zeros_like(log_odds[0])
        for own, passed in zip(log_odds, passed_over, strict=True):
            found.append(unreported - jnp.logaddexp(0.0, -own))
            unreported += passed
        return jnp.stack(found), unreported

    def nested(self, values: Sequence[Numeric], causes: Sequence[str]) -> BlockValues:
        found: dict[str, dict[str, Numeric]] = {}
        for (number, cause), chance in zip(self.pairs, self.chances(values), strict=True):
            found.setdefault(set_name(self.sets[number], causes), {})[causes[cause]] = chance
        return found

    def is_given_by(self, given: object) -> bool:
        return isinstance(given, Mapping) and all(name == UNKNOWN or "|" in str(name) for name in given)

    def flattened(self, given: BlockValues, causes: Sequence[str]) -> Iterator[tuple[int, Numeric]]:
        assert isinstance(given, Mapping)
        by_set = {self.position(set_bits(name, causes)): chances for name, chances in given.items()}
        if set(by_set) != set(range(len(self.sets))):
            raise InputError(
                f"The model has masking chances for {listed(set_name(bits, causes) for bits in self.sets)}, not "
                f"for {listed(given)}. Give them as in {self.example(causes)}."
            )
        unreported: list[Numeric] = [1.0] * self.n_causes
        for position, (number, cause) in enumerate(self.pairs):
            chance = by_set[number]
            if isinstance(chance, Mapping):
                by_cause = {label(name): own for name, own in chance.items()}
                chance = by_cause.get(causes[cause], {})
            if isinstance(chance, Mapping):
                raise InputError(
                    f"No masking chance is given for {causes[cause]!r}. Give them as in {self.example(causes)}."
                )
            yield (number, chance) if self.equal else (position, chance / unreported[cause])
            unreported[cause] = unreported[cause] - chance

    def example(self, causes: Sequence[str]) -> str:
        chances = {causes[cause]: 0.2 for number, cause in self.pairs if number == 0}
        return f"params['masking'] = { {set_name(self.sets[0], causes): chances}!r}"
