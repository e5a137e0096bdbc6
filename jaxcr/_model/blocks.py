"""The plug-in point for parameters that belong to no cause's family, such as a copula's tau or masking chances.

A `Structure` stores each block's parameters after those of the causes, and all groups share them. The solver, the
tables and the priors learn all that they need from the block, so none of them knows what the parameters mean.
"""

from abc import ABC
from collections.abc import Iterator, Mapping, Sequence
from typing import ClassVar

from .._numerics.arrays import Numeric
from .._numerics.transforms import Transform

# A block's parameters as users see them: one number, or numbers in dicts.
BlockValues = Numeric | Mapping[str, "BlockValues"]


class ParameterBlock(ABC):  # noqa: B024
    """Implementations are frozen dataclasses, since compiled programs are looked up by them.

    The defaults describe a block with no parameters.
    """

    # Where users give its values beside those of the causes, as in params["tau"], and what a prior calls them.
    key: ClassVar[str] = ""

    @property
    def transforms(self) -> tuple[Transform, ...]:
        """Each parameter's range."""
        return ()

    @property
    def starts(self) -> tuple[float, ...]:
        """The coordinates from which an ascent begins."""
        return (0.0,) * len(self.transforms)

    @property
    def trial_starts(self) -> tuple[tuple[float, ...], ...]:
        """Further starts for the whole block, spread over its range, as the likelihood may have several maxima."""
        return ()

    @property
    def owners(self) -> tuple[int | None, ...]:
        """For each parameter, the cause without which it means nothing. None if it serves them all."""
        return (None,) * len(self.transforms)

    def names(self, causes: Sequence[str]) -> tuple[str, ...]:
        """Each parameter's name in tables."""
        return (self.key,) * len(self.transforms)

    def nested(self, values: Sequence[Numeric], causes: Sequence[str]) -> BlockValues:
        """What users see under `key`, from the parameters' values on their natural scale."""
        (value,) = values
        return value

    def is_given_by(self, given: object) -> bool:
        """Whether an entry under `key` holds the block's values, and not those of a cause that has the same name."""
        return not isinstance(given, Mapping)

    def flattened(self, given: BlockValues, causes: Sequence[str]) -> Iterator[tuple[int, Numeric]]:
        """The inverse of `nested`: each parameter's position in the block, and its value."""
        assert not isinstance(given, Mapping)
        yield 0, given

    def example(self, causes: Sequence[str]) -> str:
        """How a user gives its values, for an error message."""
        return f"params[{self.key!r}] = 0.3"
