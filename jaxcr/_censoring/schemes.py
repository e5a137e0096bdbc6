"""Censoring schemes."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from .._errors import InputError, check_choice, check_positive, check_share, check_whole
from .._families.family import Family, as_family
from .._numerics.elementary import log
from .._numerics.randomness import threefry, uniform
from .._numerics.root_finding import log_time_at

_RULES = ("first", "last", "even", "binomial")


class Plan(NamedTuple):
    """What every scheme with fixed rules comes to, so that one compiled kernel simulates them all.

    `removals[i]` survivors leave at failure i, if it comes by `removals_until`. The test ends at failure
    number `failures`, but not before `earliest` and not after `latest`, and in any case not before failure number
    `at_least`. With a `chance`, the removals are binomial.
    """

    removals: np.ndarray
    failures: int
    earliest: float = 0.0
    latest: float = math.inf
    removals_until: float = math.inf
    at_least: int = 0
    chance: float = 0.0


class Censoring:
    """The base of all schemes. To add one, subclass it and define `censor`, `withdraw` or both in JAX.

    >>> class UniformCensoring(Censoring):
    ...     def censor(self, key, times):
    ...         return jax.random.uniform(key, times.shape, maxval=2.0)
    """

    def withdraw(self, key: Array, n: int) -> ArrayLike:
        """How many survivors leave the test at each failure in turn. None by default.

        Args:
            key: A JAX random key.
            n: The number of units.

        Returns:
            At most n whole numbers.
        """
        return jnp.zeros(n, int)

    def censor(self, key: Array, times: Array) -> ArrayLike:
        """The time past which each unit is not watched.

        Args:
            key: A JAX random key.
            times: The failure times that the test would see, in rising order, and then infinity for each unit that
                `withdraw` takes out.

        Returns:
            One number, or one for each unit. Limits that use the values of `times` apply in that order. Others,
            such as those of staggered entry, go to the units at random.
        """
        return jnp.inf

    def _plan(self, n: int) -> Plan | None:
        """The scheme's fixed rules for n units, refused if they are impossible. None if it has none."""
        return None


def plan_of(scheme: Censoring | None, n: int) -> Plan | None:
    return (scheme or Complete())._plan(n)


def share_of(share: Any, total: Any) -> Any:
    """Shares round down, but 0.29 of 100 is 29, whatever binary arithmetic makes of it."""
    return (share * total + 1e-9) // 1


@dataclass(frozen=True)
class Complete(Censoring):
    """Every unit runs to failure."""

    def _plan(self, n: int) -> Plan:
        return Plan(np.zeros(n, int), n)


@dataclass(frozen=True)
class TypeI(Censoring):
    """The test ends at a fixed time.

    Args:
        time: When it ends.

    Raises:
        InputError: If the time is not positive and finite.

    >>> import jaxcr as cr
    >>> scheme = cr.TypeI(1.0)
    >>> cr.simulate("exponential", {"a": {"rate": 1}}, n=10, censoring=scheme)[0]
    Data(10 units: 7 a, 0 masked, 3 censored)
    """

    time: float

    def __post_init__(self) -> None:
        _settle(self, time=check_positive(self.time, "time"))

    def _plan(self, n: int) -> Plan:
        return Plan(np.zeros(n, int), n, latest=self.time)


@dataclass(frozen=True, kw_only=True)
class TypeII(Censoring):
    """The test ends at a fixed number of `failures`, or when a share of the units is left `censored`.

    Args:
        failures: The number of failures that the test waits for.
        censored: In place of `failures`, the share of the units that do not fail, rounded down.

    Raises:
        InputError: If a number is out of range, or both or neither of `failures` and `censored` is given.

    >>> import jaxcr as cr
    >>> scheme = cr.TypeII(censored=0.2)
    >>> cr.simulate("exponential", {"a": {"rate": 1}}, n=10, censoring=scheme)[0]
    Data(10 units: 8 a, 0 masked, 2 censored)
    """

    failures: int | None = None
    censored: float | None = None

    def __post_init__(self) -> None:
        _settle_failures(self)

    def _plan(self, n: int) -> Plan:
        return Plan(np.zeros(n, int), _failures(self, n))


@dataclass(frozen=True, kw_only=True)
class Hybrid(Censoring):
    """The test ends at `time` or as `TypeII` would: at the earlier for type 1, at the later for type 2.

    Args:
        time: The time limit.
        failures: The number of failures that the test waits for.
        censored: In place of `failures`, the share of the units that do not fail, rounded down.
        type: 1 ends the test at the earlier of the time and the last planned failure, and 2 at the later.
        at_least: For type 1, a number of failures that the test waits for even past `time`.
        limit: For type 2, a later time at which the test ends even if the failures have not come.

    Raises:
        InputError: If a number is out of range, or both or neither of `failures` and `censored` is given.

    >>> import jaxcr as cr
    >>> scheme = cr.Hybrid(time=0.1, failures=6, type=2)
    >>> cr.simulate("exponential", {"a": {"rate": 1}}, n=10, censoring=scheme)[0]
    Data(10 units: 6 a, 0 masked, 4 censored)
    """

    time: float
    failures: int | None = None
    censored: float | None = None
    type: int = 1
    at_least: int | None = None
    limit: float | None = None

    def __post_init__(self) -> None:
        _settle_failures(self)
        _settle_limit(self)

    def _plan(self, n: int) -> Plan:
        return _limited(Plan(np.zeros(n, int), _failures(self, n)), self)


@dataclass(frozen=True)
class Progressive(Censoring):
    """Progressive Type-II censoring: `removals[i]` survivors, chosen at random, leave at failure i.

    `removals` may be a rule, "first", "last" or "even", with `failures` or `censored` as in `TypeII`.
    "even" gives the units that do not divide evenly to the last failures. Under the rule "binomial", each removal
    that is still to be made happens at each failure with a given `chance`.

    Args:
        removals: How many survivors leave at each failure, or the rule "first", "last", "even" or "binomial".
        failures: The number of failures that the test waits for.
        censored: In place of `failures`, the share of the units that do not fail, rounded down.
        chance: That of each removal at each failure, under the rule "binomial".

    Raises:
        InputError: If the removals are no whole numbers, or a rule lacks `failures` or `censored`.

    >>> import jaxcr as cr
    >>> scheme = cr.Progressive([2, 0, 5])
    >>> cr.simulate("exponential", {"a": {"rate": 1}}, n=10, censoring=scheme)[0]
    Data(10 units: 3 a, 0 masked, 7 censored)
    """

    removals: Sequence[int] | np.ndarray | str
    _: KW_ONLY
    failures: int | None = None
    censored: float | None = None
    chance: float | None = None

    def __post_init__(self) -> None:
        if (isinstance(self.removals, str) and self.removals == "binomial") == (self.chance is None):
            raise InputError('The rule "binomial" and chance= go together. Give both or neither.')
        if self.chance is not None:
            _settle(self, chance=check_share(self.chance, "chance"))
        if isinstance(self.removals, str):
            check_choice(self.removals, _RULES, "rule for removals")
            _settle_failures(self)
            return
        if self.failures is not None or self.censored is not None:
            raise InputError("A list of removals fixes the number of failures. Drop failures= and censored=.")
        if np.ndim(self.removals) != 1 or not len(self.removals):
            raise InputError(f"removals must list one number for each failure, not {self.removals!r}.")
        _settle(
            self, removals=tuple(check_whole(r, "Each number of removals", least=0) for r in self.removals)
        )

    def _plan(self, n: int) -> Plan:
        removals = np.zeros(n, int)
        if isinstance(self.removals, str):
            failures = _failures(self, n)
            if self.removals == "even":
                removals[:failures] = (n - failures + np.arange(failures)) // failures
            else:
                removals[0 if self.removals == "first" else failures - 1] = n - failures
        else:
            failures, removed = len(self.removals), sum(self.removals)
            if failures + removed != n:
                raise InputError(
                    f"The scheme's {failures} failures and {removed} removals make {failures + removed} "
                    f'units, but n is {n}. Correct one, or give a rule such as removals="even", censored=0.2.'
                )
            removals[:failures] = self.removals
        # The end of the test takes the last survivors, however late a hybrid scheme puts it.
        removals[failures - 1] = 0
        return Plan(removals, failures, chance=self.chance or 0.0)


@dataclass(frozen=True, kw_only=True)
class ProgressiveHybrid(Progressive):
    """`Progressive` with a time limit.

    Type 1 ends at `time` or the last planned failure, whichever is first. Type 2 ends at whichever is last:
    if the planned failures come early, the last survivors stay on test until `time`.

    Args:
        removals: How many survivors leave at each failure, or the rule "first", "last", "even" or "binomial".
        failures: The number of failures that the test waits for.
        censored: In place of `failures`, the share of the units that do not fail, rounded down.
        chance: That of each removal at each failure, under the rule "binomial".
        time: The time limit.
        type: 1 ends the test at the earlier of the time and the last planned failure, and 2 at the later.
        at_least: For type 1, a number of failures that the test waits for even past `time`.
        limit: For type 2, a later time at which the test ends even if the failures have not come.

    Raises:
        InputError: If the removals are no whole numbers, or a rule lacks `failures` or `censored`.

    >>> import jaxcr as cr
    >>> scheme = cr.ProgressiveHybrid("even", failures=5, time=1.0)
    >>> cr.simulate("exponential", {"a": {"rate": 1}}, n=10, censoring=scheme)[0]
    Data(10 units: 4 a, 0 masked, 6 censored)
    """

    time: float
    type: int = 1
    at_least: int | None = None
    limit: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        _settle_limit(self)

    def _plan(self, n: int) -> Plan:
        return _limited(super()._plan(n), self)


@dataclass(frozen=True, kw_only=True)
class AdaptiveProgressive(Progressive):
    """Adaptive progressive hybrid censoring: past `time`, no unit leaves until the last planned failure.

    Args:
        removals: How many survivors leave at each failure, or the rule "first", "last", "even" or "binomial".
        failures: The number of failures that the test waits for.
        censored: In place of `failures`, the share of the units that do not fail, rounded down.
        chance: That of each removal at each failure, under the rule "binomial".
        time: When removals pause.
        limit: A later time at which the test ends in any case, which makes it the improved adaptive scheme.

    Raises:
        InputError: If the removals are no whole numbers, or a rule lacks `failures` or `censored`.

    >>> import jaxcr as cr
    >>> scheme = cr.AdaptiveProgressive("even", failures=5, time=0.2)
    >>> cr.simulate("exponential", {"a": {"rate": 1}}, n=10, censoring=scheme)[0]
    Data(10 units: 5 a, 0 masked, 5 censored)
    """

    time: float
    limit: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        _settle_times(self)

    def _plan(self, n: int) -> Plan:
        return super()._plan(n)._replace(removals_until=self.time, latest=self.limit or math.inf)


@dataclass(frozen=True)
class RandomCensoring(Censoring):
    """Each unit has its own censoring time, drawn from a family.

    Args:
        family: A family or its name.
        params: Its parameters by name.

    Raises:
        InputError: If a parameter is missing or out of range.

    >>> scheme = RandomCensoring("exponential", {"rate": 0.5})
    """

    family: Family | str
    params: Mapping[str, float]

    def __post_init__(self) -> None:
        as_family(self.family).coordinates(self.params)
        _settle(self, params={name: float(value) for name, value in self.params.items()})

    def __hash__(self) -> int:
        return hash((self.family, frozenset(self.params.items())))

    def censor(self, key: Array, times: Array) -> Array:
        family = as_family(self.family)
        coordinates = [jnp.asarray(value) for value in family.coordinates(self.params)]
        words, _ = threefry(jax.random.key_data(key), jnp.uint32(0), jnp.arange(len(times), dtype=jnp.uint32))
        cumulative = -log(uniform(words))
        levels = log(cumulative)
        if family.is_weibull and (law := family.power_law):  # log H is a straight line in log time
            shape = law.shape_at(coordinates)
            at_zero, at_one = (law.level_coordinate(log_level, shape) for log_level in (0.0, 1.0))
            level = (coordinates[law.level] - at_zero) / (at_one - at_zero)
            if law.shape is None:  # the usual case, which needs no second log
                return cumulative ** (1 / shape) * jnp.exp(-level / shape)
            return jnp.exp((levels - level) / shape)
        return jnp.exp(log_time_at(lambda x: family.hazards(x, coordinates), levels))


def _settle(scheme: Censoring, **checked: object) -> None:
    for name, value in checked.items():
        object.__setattr__(scheme, name, value)


def _settle_failures(scheme: TypeII | Hybrid | Progressive) -> None:
    if (scheme.failures is None) == (scheme.censored is None):
        raise InputError(
            "Give either failures= (a number) or censored= (a share of the units), and not both."
        )
    if scheme.failures is not None:
        _settle(scheme, failures=check_whole(scheme.failures, "failures"))
    elif check_share(scheme.censored, "censored") == 1:
        raise InputError("censored=1 leaves no failure. Give a share below 1.")


def _settle_limit(scheme: Hybrid | ProgressiveHybrid) -> None:
    if scheme.type not in (1, 2):
        raise InputError(f"type must be 1 (stop at the earlier) or 2 (at the later), not {scheme.type!r}.")
    if scheme.limit is not None and scheme.type == 1:
        raise InputError("A test of type 1 already ends by its time. Drop limit=, or give type=2.")
    if scheme.at_least is not None:
        if scheme.type == 2:
            raise InputError(
                "A test of type 2 already waits for its failures. Drop at_least=, or give type=1."
            )
        _settle(scheme, at_least=check_whole(scheme.at_least, "at_least"))
    _settle_times(scheme)


def _settle_times(scheme: Hybrid | ProgressiveHybrid | AdaptiveProgressive) -> None:
    _settle(scheme, time=check_positive(scheme.time, "time"))
    if scheme.limit is not None:
        _settle(scheme, limit=check_positive(scheme.limit, "limit"))
        if scheme.limit < scheme.time:
            raise InputError(f"limit={scheme.limit:g} comes before time={scheme.time:g}. Swap them.")


def _failures(scheme: TypeII | Hybrid | Progressive, n: int) -> int:
    failures = scheme.failures or n - int(share_of(scheme.censored or 0.0, n))
    if not 1 <= failures <= n:
        raise InputError(
            f"The scheme waits for {failures} failures among {n} units. Lower failures or raise n."
        )
    return failures


def _limited(plan: Plan, scheme: Hybrid | ProgressiveHybrid) -> Plan:
    if scheme.type == 2:
        return plan._replace(earliest=scheme.time, latest=scheme.limit or math.inf)
    if (scheme.at_least or 0) > plan.failures:
        raise InputError(
            f"at_least={scheme.at_least} is more than the {plan.failures} failures that are planned. Lower it."
        )
    return plan._replace(latest=scheme.time, at_least=scheme.at_least or 0)
