"""What the engine asks of a computation that it is to run over many data sets."""

from typing import Any, Protocol


class Kernel(Protocol):
    """A JAX function of one chunk of sets. Inherit from this class to get its defaults.

    Compiled programs are looked up by their kernel, so make it a frozen dataclass whose fields are what the traced
    code depends on, such as a model's structure. Numbers that may change from call to call go in `shared`.

    The arguments and results are records (JAX pytrees) of arrays, in whatever form the kernel likes.
    """

    def __call__(self, shared: Any, sets: Any, /) -> Any:
        """The results for a chunk. One set's results must not depend on the other sets.

        Args:
            shared: The values that are the same for all sets, as `prepare` left them.
            sets: Arrays with one entry a set along their first axis, as the results must have too. Those with three
                axes are rows (sets, groups, rows), and are padded with zeros.
        """

    def __hash__(self) -> int:
        """By identity, unless a dataclass replaces this with a hash of its fields."""
        return id(self)

    def prepare(self, shared: Any, /) -> Any:
        """Work on the shared values that is done once a call, and not once a chunk."""
        return shared

    @property
    def is_small(self) -> bool:
        """Whether it has no matrix product large enough to be better left to a library. See fusion.py."""
        return False

    @property
    def gives_rows(self) -> bool:
        """Whether its results with three axes are rows, which the next kernel of a chain can then take."""
        return False


# A kernel, and the values that all sets share.
Stage = tuple[Kernel, object]
