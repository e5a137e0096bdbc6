"""The plug-in point for the system's law: how the causes' lives make the system's."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import ClassVar, NamedTuple

import jax.numpy as jnp
from jax import Array

from ..._numerics.arrays import assert_shape
from ..blocks import ParameterBlock


class LogSlopeDerivatives(NamedTuple):
    """L' and L'' at some H, where L is the log of the slope of an Archimedean generator."""

    first: Array
    second: Array


class GeneratorSlopes(NamedTuple):
    """An Archimedean law at the causes' H. The lists have an entry for each array of causes that it was given."""

    system: Array  # its H
    log_factors: list[Array]  # L(H_j) - L(H)
    of_causes: list[LogSlopeDerivatives]
    of_system: LogSlopeDerivatives


class SystemLaw(ParameterBlock):
    """Implementations are frozen dataclasses, since compiled programs are looked up by them."""

    # Every shortcut that takes the causes one at a time asks this first.
    is_independent: ClassVar[bool] = False
    # Whether the system's H solves phi(H) = sum phi(H_j). Giving `slopes` then opens the chain rule.
    is_archimedean: ClassVar[bool] = False
    # Its name among a model's features. No shortcut lists this one.
    feature: ClassVar[str] = "dependent causes"

    def at(self, coordinates: Sequence[Array]) -> "SystemLaw":
        """With its parameters at these coordinates."""
        return self

    def slopes(self, cumulatives: Sequence[Array], *, precise: bool) -> GeneratorSlopes:
        """From the causes' H. Unless it is `precise`, it has no derivatives, and a tiny H may lose its digits."""
        raise NotImplementedError

    @abstractmethod
    def joint(
        self, log_rates: Sequence[Array], cumulatives: Sequence[Array]
    ) -> tuple[Sequence[Array], Array]:
        """The cause-specific log(t h) and the system's H, from those of the latent lives.

        Each entry of the lists has some causes along its first axis. A cause that does not act has H = 0.
        """

    def __call__(
        self, hazards: Sequence[tuple[Array, Array]], acts: Sequence[Array]
    ) -> tuple[Sequence[Array], Array]:
        cumulatives = [jnp.where(live, pair[1], 0.0) for pair, live in zip(hazards, acts, strict=True)]
        log_rates, system = self.joint([pair[0] for pair in hazards], cumulatives)
        assert_shape(system, cumulatives[0].shape[1:])
        return log_rates, system


@dataclass(frozen=True)
class Independent(SystemLaw):
    is_independent = True

    def joint(
        self, log_rates: Sequence[Array], cumulatives: Sequence[Array]
    ) -> tuple[Sequence[Array], Array]:
        return log_rates, reduce(jnp.add, [own.sum(axis=0) for own in cumulatives])
