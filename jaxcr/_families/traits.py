"""What the rest of the package may assume of a family, so that it need not ask where the family came from."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from jax import Array

# From a rough Weibull fit to the family's coordinates. Its arguments are a log time, log H at that time, the
# Weibull's log shape, and the log of the longest time in the data.
ClosedFormStart = Callable[[Array, Array, Array, Array], list[Array]]


class Traits(NamedTuple):
    """The defaults suit any smooth family. Each other value of a flag saves some work.

    A family states the rest in attributes of its own: its parameters' ranges in `transforms`, the times at which
    its hazard starts or stops in `support`, and H as a power of time, with its start and inverse, in `power_law`.
    """

    standard_name: str | None = None
    """The built-in family that it is. A user's family may have the same name and another meaning."""
    start: ClosedFormStart | None = None
    """Starting values in closed form, for when no parameter is fixed or tied."""
    kinks: Callable[[Sequence[Array]], Array] | None = None
    """From the coordinates, the log times inside the support at which the hazard is not smooth, on a new last axis."""
    needs_start_search: bool = True
    """Whether starting values must be sought far from the reference parameters, and checked at the extreme times."""
    may_be_multimodal: bool = True
    """Whether, with three or more free parameters, even a well-determined maximum may not be the highest."""
    may_level_off: bool = True
    """Whether some values of the parameters leave units that never fail."""
    may_start_below_zero: bool = True
    """Whether some values of the parameters give the formula a mass at negative times."""
