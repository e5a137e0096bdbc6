"""The plug-in point for families: one life's distribution and support."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping, Sequence
from functools import cached_property
from typing import Any, Self

from jax import Array

from .._errors import InputError, listed
from .._numerics.transforms import Transform
from .power_laws import PowerLaw
from .probing import Probe
from .support import Support
from .traits import Traits
from .units import Unit


class Distribution(ABC):
    """A family as the package sees it. Its parameters come as *coordinates*: mapped onto the real line."""

    name: str
    params: tuple[str, ...]
    key: Hashable  # equal for families that compute the same
    transforms: tuple[Transform, ...]
    reference: tuple[float, ...]  # coordinates that suit times near 1
    units: tuple[Unit, ...] | None  # None if the family is tied to one unit of time
    vanishing: dict[int, float]  # the coordinates' limits that send the hazard to 0
    support: Support | None
    power_law: PowerLaw | None
    coefficients: tuple[tuple[str, Any], ...] = ()  # the role and term of each parameter past the baseline's
    _traits: Traits
    is_slow_to_compile: bool
    rounds: bool  # whether the far right tail is lost
    idle_log_time: float  # one at which the hazards are finite at the reference

    @abstractmethod
    def hazards_in_support(self, log_time: Array, coordinates: Sequence[Array]) -> tuple[Array, Array]:
        """log(t h(t)) and H(t), entry by entry. The first does not depend on the unit of time, as log h would."""

    def hazards(self, log_time: Array, coordinates: Sequence[Array]) -> tuple[Array, Array]:
        if self.support is None:
            return self.hazards_in_support(log_time, coordinates)
        return self.support.confine(lambda x: self.hazards_in_support(x, coordinates), log_time, coordinates)

    # A family that takes covariates overrides the next five: see _model/regressions/regression.py.

    @property
    def baseline(self) -> "Distribution":
        return self

    def predictors(self, coordinates: Sequence[Array], conditions: Any) -> list[Any]:
        return list(coordinates)

    def hazards_under(
        self, log_time: Array, predictors: Sequence[Any], log_steps: Sequence[Array] = ()
    ) -> tuple[Array, Array]:
        return self.hazards(log_time, predictors)

    def log_ends_under(self, predictors: Sequence[Any]) -> tuple[Array, Array]:
        assert self.support
        return self.support.log_ends(predictors)

    def log_kinks_under(self, predictors: Sequence[Any]) -> Array:
        assert self.traits.kinks
        return self.traits.kinks(predictors)

    @property
    def traits(self) -> Traits:
        return self.baseline._traits

    @cached_property
    def hazard_multipliers(self) -> tuple[float, ...] | None:
        """How far each coordinate moves when H is multiplied by e, if one of them alone does that."""
        return self.probe.hazard_multipliers()

    @cached_property
    def probe(self) -> Probe:
        return Probe(self.hazards_in_support, self.reference, self.transforms, self.support)

    def __copy__(self) -> Self:
        return self

    def __deepcopy__(self, _: object) -> Self:
        return self

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Distribution) and (self.params, self.key) == (other.params, other.key)

    def __hash__(self) -> int:
        return hash(self.key)

    @property
    def is_weibull(self) -> bool:
        """Whether H is a power of time for all values of the parameters."""
        return self.power_law is not None and len(self.params) <= 2

    def coordinates(self, values: Mapping[str, float]) -> list[float]:
        """Parameters by name, checked and mapped onto the real line."""
        if not isinstance(values, Mapping) or set(values) != set(self.params):
            raise InputError(
                f"The family {self.name!r} needs a value for each of {listed(self.params)}, not {values!r}."
            )
        pairs = zip(self.params, self.transforms, strict=True)
        return [float(transform.coordinate(transform.check(values[name], name))) for name, transform in pairs]
