"""The plug-in point for dependence: how the causes' lives make the system's."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import ClassVar, NamedTuple

import jax.numpy as jnp
from jax import Array

from .._numerics.arrays import assert_shape
from .blocks import ParameterBlock


class Slopes(NamedTuple):
    """An Archimedean dependence at the causes' H. With L the log of its generator's slope, a bend is L' and L''."""

    system: Array
    log_factors: list[Array]  # L(H_j) - L(H)
    bends: list[tuple[Array, Array]]
    system_bend: tuple[Array, Array]


class Dependence(ParameterBlock):
    """Implementations are frozen dataclasses, since compiled programs are looked up by them."""

    # Every shortcut that takes the causes one at a time asks this first.
    is_independent: ClassVar[bool] = False
    # Whether the system's H solves phi(H) = sum phi(H_j). Giving `slopes` then opens a fast path.
    is_archimedean: ClassVar[bool] = False

    @property
    def start(self) -> float:
        return self.starts[0]

    def at(self, coordinates: Sequence[Array]) -> "Dependence":
        """With its parameters at these coordinates."""
        return self

    def slopes(self, cumulatives: Sequence[Array]) -> Slopes:
        """From each cause's H (1, ...). Nothing differentiates it."""
        raise NotImplementedError

    @abstractmethod
    def joint(
        self, log_rates: Sequence[Array], cumulatives: Sequence[Array]
    ) -> tuple[Sequence[Array], Array]:
        """The cause-specific log(t h) and the system's H, from those of the latent lives.

        Each entry of the lists is a stack of causes along its first axis. A cause that does not act has H = 0.
        """

    def __call__(
        self, hazards: Sequence[tuple[Array, Array]], acts: Sequence[Array]
    ) -> tuple[Sequence[Array], Array]:
        cumulatives = [jnp.where(live, pair[1], 0.0) for pair, live in zip(hazards, acts, strict=True)]
        log_rates, system = self.joint([pair[0] for pair in hazards], cumulatives)
        assert_shape(system, cumulatives[0].shape[1:])
        return log_rates, system


@dataclass(frozen=True)
class Independent(Dependence):
    is_independent = True

    def joint(
        self, log_rates: Sequence[Array], cumulatives: Sequence[Array]
    ) -> tuple[Sequence[Array], Array]:
        return log_rates, reduce(jnp.add, [stack.sum(axis=0) for stack in cumulatives])
