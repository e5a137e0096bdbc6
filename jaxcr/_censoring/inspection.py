"""Tests in which units are only looked at from time to time."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import NamedTuple

import numpy as np

from .._errors import InputError, check_positive, check_share, check_whole
from .._limits import MAX_INSPECTIONS
from .._numerics.arrays import AnyArray
from .schemes import Censoring


class Schedule(NamedTuple):
    """One entry an inspection. So many survivors leave at it, and that share of them."""

    times: AnyArray
    removals: AnyArray
    shares: AnyArray


@dataclass(frozen=True)
class Inspection(Censoring):
    """Units are inspected at set times, and the test ends at the last. A failure is only known to lie between two.

    Args:
        times: The times of the inspections, in rising order.
        removals: How many survivors, chosen at random, leave at each inspection but the last.
        withdraw: In place of `removals`, the shares of the survivors that leave, rounded down.
        once: Whether a test uses a unit up, as with one-shot devices. Equal parts of the units are seen at each time.

    Raises:
        InputError: If the times do not rise, or the removals do not match them.

    >>> import jaxcr as cr
    >>> scheme = cr.Inspection([1, 2, 4], removals=[3, 0])
    >>> sorted(set(cr.simulate("exponential", {"a": {"rate": 0.5}}, n=40, censoring=scheme)[0].time.tolist()))
    [1.0, 2.0, 4.0]
    """

    times: Sequence[float]
    _: KW_ONLY
    removals: Sequence[int] | None = None
    withdraw: Sequence[float] | None = None  # type: ignore[assignment]
    once: bool = False

    def __post_init__(self) -> None:
        times = tuple(
            check_positive(time, "Each time of inspection")
            for time in np.ravel(np.asarray(self.times, object))
        )
        check_whole(len(times), "The number of inspections", most=MAX_INSPECTIONS)
        if (np.diff(times) <= 0).any():
            raise InputError(f"The times of the inspections must rise, unlike {list(times)}.")
        object.__setattr__(self, "times", times)
        if (self.removals is not None) + (self.withdraw is not None) + bool(self.once) > 1:
            raise InputError(
                "removals=, withdraw= and once= each say when units leave. Give only one of them."
            )
        for name in ("removals", "withdraw"):
            if (given := getattr(self, name)) is None:
                continue
            if np.shape(given) != (len(times) - 1,):
                raise InputError(
                    f"{name}= must list {len(times) - 1} numbers, one for each inspection but the last, not {given!r}."
                )
            checked = (
                check_whole(value, "Each number of removals", least=0)
                if name == "removals"
                else check_share(value, "Each share in withdraw=")
                for value in given
            )
            object.__setattr__(self, name, tuple(checked))


def schedule_of(scheme: Inspection, n: int) -> Schedule:
    none = [0] * (len(scheme.times) - 1)
    if sum(scheme.removals or none) > n:
        raise InputError(
            f"The scheme removes {sum(scheme.removals or none)} units, but n is {n}. Correct one."
        )
    if scheme.once and n < len(scheme.times):
        raise InputError(
            f"{n} units cannot be shared among {len(scheme.times)} times. Raise n, or drop some times."
        )
    return Schedule(
        np.array(scheme.times),
        np.array([*(scheme.removals or none), 0]),
        np.array([*(scheme.withdraw or none), 1.0]),
    )
