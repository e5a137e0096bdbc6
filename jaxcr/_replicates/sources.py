"""The first stage: kernels that make each numbered set's rows, and hand them on as a task for the solver."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jax import Array

from .._data.labels import recode
from .._data.rows import Rows
from .._engine.kernel import Kernel, Stage
from .._estimators.points import Points
from .._estimators.records import Task
from .._model.layout import Layout
from .._numerics.arrays import take
from .._numerics.bits import as_bits, candidate_dtype, has_bits, is_masked
from .._simulation.redrawing import Units, drawn_units
from .._simulation.samplers import NEVER, Sampler, check_can_draw
from .._simulation.sampling import Draw, Recipe, SampleKernel

_SMALL_TABLE = 2**12  # rows


class ReplicateSource(ABC):
    """Sets of rows that can be made again from their numbers."""

    width: int  # the most rows that a group has
    masked: bool  # whether any failure may be

    @abstractmethod
    def stage(self, width: int, restart: int) -> Stage:
        """It gives a `Task` with this `restart`. A set that needs the host's care has no active cause."""

    @abstractmethod
    def inputs(self, numbers: np.ndarray) -> Draw | np.ndarray:
        """What the stage takes for these sets."""

    def check(self, rows: Rows) -> None:  # noqa: B027
        """Refuse rows that should not have been made."""


class Simulated(ReplicateSource):
    """Test `indices[i]` of the stream `keys[j]`, at the parameters `points[j]`, is set j * len(indices) + i."""

    def __init__(
        self,
        layout: Layout,
        sampler: Sampler,
        points: Points,
        keys: np.ndarray,
        indices: np.ndarray,
        width: int = 0,
    ) -> None:
        check_can_draw(points)
        self._layout, self._sampler, self._indices = layout, sampler, indices.astype(np.uint32)
        self._streams = Draw(keys, None, points.theta(), points.active)
        self.width, self.masked = max(width, *sampler.sizes), sampler.masks

    def stage(self, width: int, restart: int) -> Stage:
        first, true = take(self._streams, 0), self._sampler.layout
        slots = [tuple(true.structure.of_group(group)[1].tolist()) for group in range(len(first.active))]
        kernels, recipes = zip(
            *(
                self._sampler.program(group, width, first.theta[list(some)], first.active[group])
                for group, some in enumerate(slots)
            ),
            strict=True,
        )
        order = tuple(map(self._layout.causes.index, true.causes))
        kernel = SimulatingKernel(
            kernels, tuple(slots), order, len(self._layout.causes), self._layout.structure.n_free
        )
        return kernel, (recipes, first, restart)

    def inputs(self, numbers: np.ndarray) -> Draw:
        if len(self._streams.key) == 1:
            return Draw(None, self._indices[numbers], None, None)
        stream, position = np.divmod(numbers, len(self._indices))
        return take(self._streams, stream)._replace(index=self._indices[position])

    def check(self, rows: Rows) -> None:
        self._sampler.check(rows.time)


@dataclass(frozen=True)
class SimulatingKernel(Kernel):
    groups: tuple[SampleKernel, ...]
    slots: tuple[tuple[int, ...], ...]  # of each group
    order: tuple[int, ...]  # each true cause's place among the fitted ones
    n_causes: int
    n_free: int
    gives_rows = True

    def prepare(self, shared: tuple[list[Recipe], Draw, Array]) -> tuple[list[Recipe], Draw, Array]:
        recipes, first, restart = shared
        return (
            [kernel.prepare(recipe) for kernel, recipe in zip(self.groups, recipes, strict=True)],
            first,
            restart,
        )

    def __call__(self, shared: tuple[list[Recipe], Draw, Array], draws: Draw) -> Task:
        (recipes, first, restart), parts = shared, []
        given = first if draws.key is None else draws
        for group, (kernel, recipe, slots) in enumerate(zip(self.groups, recipes, self.slots, strict=True)):
            draw = Draw(
                given.key ^ np.uint32(group), draws.index, given.theta[..., slots], given.active[..., group]
            )
            in_test = jnp.arange(kernel.width)[None] < recipe.n
            parts.append([jnp.where(in_test, column, 0) for column in kernel(recipe, draw)])
        time, bits = (jnp.stack(column, axis=1) for column in zip(*parts, strict=True))
        rows = Rows(time=time, candidates=recode(bits, self.order, range(self.n_causes)))
        return _task(
            rows, self.n_causes, self.n_free, restart, ((time >= 0) & (time <= NEVER)).all(axis=(1, 2))
        )


class Redrawn(ReplicateSource):
    """Resample i of the units of set j is set j * count + i."""

    def __init__(self, layout: Layout, units: Units, keys: np.ndarray, count: int) -> None:
        self._layout, self._units, self._keys, self._count = layout, units, keys, count
        self.width, self.masked = units.rows.time.shape[-1], bool(is_masked(units.rows.candidates).any())

    def stage(self, width: int, restart: int) -> Stage:
        # Tables of a few lengths, which then share a program.
        length = max(
            _SMALL_TABLE // self._units.sizes.shape[1] // width, 1 << (len(self._keys) - 1).bit_length()
        )

        def padded(column: np.ndarray) -> np.ndarray:
            extra = [(0, length - len(column)), (0, 0), (0, width - self.width)]
            return np.pad(column, extra[: column.ndim])

        units = Units(self._units.rows.map(padded), *map(padded, self._units[1:]))
        kernel = RedrawingKernel(len(self._layout.causes), self._layout.structure.n_free, width)
        return kernel, (units, padded(self._keys), self._count, restart)

    def inputs(self, numbers: np.ndarray) -> np.ndarray:
        return numbers


@dataclass(frozen=True)
class RedrawingKernel(Kernel):
    n_causes: int
    n_free: int
    width: int
    gives_rows = True

    def __call__(self, shared: tuple[Units, Array, Array, Array], numbers: Array) -> Task:
        units, keys, count, restart = shared
        owner, number = jnp.divmod(numbers, count)
        real = np.arange(self.width)[None, None] < units.sizes[owner, :, None]
        drawn = drawn_units(keys[owner], number, units.n_first[owner], units.sizes[owner], self.width, jnp)
        n_groups = drawn.shape[1]
        places = drawn + (owner[:, None] * n_groups + np.arange(n_groups)[None])[..., None] * self.width
        rows = units.rows.map(lambda column: jnp.where(real, column.ravel().at[places].get(mode="clip"), 0))
        return _task(rows, self.n_causes, self.n_free, restart, jnp.ones(len(owner), bool))


def _task(rows: Rows, n_causes: int, n_free: int, restart: Array, sound: Array) -> Task:
    seen = has_bits(rows.candidates, range(n_causes)).any(axis=-1).all(axis=(0, 2))
    every = as_bits(np.ones((1, rows.time.shape[1], n_causes), bool)).astype(candidate_dtype(n_causes))
    task = Task.of(rows, jnp.where((seen & sound)[:, None], every, 0), n_free)
    return task._replace(restart=task.restart + restart)
