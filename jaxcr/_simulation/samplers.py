"""The host's side of a simulation: checks, streams of random numbers, and the kernels' inputs."""

from collections.abc import Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._censoring.schemes import Censoring, Complete, Plan, plan_of
from .._censoring.user_schemes import traced
from .._data.design import Design, Masking, reported_sets
from .._data.rows import Rows
from .._engine.batching import map_sets
from .._engine.chunks import chunking
from .._errors import InputError, check_choice, check_whole, listed
from .._estimators.points import Points
from .._families.probing import HOW_TO_TRUNCATE
from .._limits import MAX_ROWS
from .._model.layout import Layout
from .._model.regressions.terms import Term
from .._model.structure import Structure
from .._numerics.arrays import AnyArray, take
from .._numerics.root_finding import LOG_TIME_LIMIT
from .._text import label
from .sampling import Draw, Recipe, SampleKernel

MAX_REPLICATES = 2**32 - 1  # a replicate's number is folded into its key as 32 bits
# Separate streams of one seed.
SAMPLES, RESAMPLES = range(2)
NEVER = np.exp(LOG_TIME_LIMIT - 1)
_NEGLIGIBLE_MASS = 1e-6
_one_test = jax.jit(SampleKernel.one_test, static_argnums=0)


def check_can_draw(source: Points, rows: Rows | None = None) -> None:
    """With covariates only the units' own conditions can tell, so it waits for the `rows` of one test a point."""
    if source.layout.structure.terms and rows is None:
        return
    mass = source.mass_below_zero(rows)
    if mass.max(initial=0.0) > _NEGLIGIBLE_MASS:
        cause = mass.max(axis=(0, 1)).argmax()
        raise InputError(
            f"At these parameters the life of {source.layout.causes[cause]!r} has {100 * mass.max():.3g}% of its mass "
            f"below 0, so no test can be simulated from it. {HOW_TO_TRUNCATE}"
        )


def group_sizes(n: int | Mapping[Any, int], groups: Sequence[str]) -> tuple[int, ...]:
    if not isinstance(n, Mapping):
        return (check_whole(n, "n", most=MAX_ROWS),) * (len(groups) or 1)
    if not groups:
        raise InputError("n gives a size to each group, but the parameters have no groups. Give one number.")
    sizes = {
        check_choice(label(name), groups, "group"): check_whole(size, "n", most=MAX_ROWS)
        for name, size in n.items()
    }
    if missing := [name for name in groups if name not in sizes]:
        raise InputError(f"n has no size for the groups {listed(missing)}. Add them.")
    return tuple(sizes[name] for name in groups)


def stream_keys(seed: int, *path: int) -> np.ndarray:
    """The key (1, 2) of one stream of random numbers under a seed."""
    entropy = check_whole(seed, "seed", least=0)
    return np.random.SeedSequence(entropy, spawn_key=path).generate_state(2, np.uint32)[None]


def _as_rows(time: AnyArray, candidates: AnyArray, reported: AnyArray | None = None) -> Rows:
    return Rows(time=time, candidates=candidates, reported=reported)


def with_own_limits(rows: Rows, units: Rows | None) -> Rows:
    """Drawn rows, with the entries and truncation of the units that they were drawn for."""
    return rows if units is None else rows._replace(entry=units.entry, until=units.until)


class Sampler:
    """Draws tests of given sizes under a design, which is checked here before anything runs."""

    def __init__(self, layout: Layout, sizes: Sequence[int], design: Design) -> None:
        self.layout, self.sizes = layout, tuple(sizes)
        self._masking = design.masking or Masking()
        self._sets = reported_sets(self._masking, layout.causes)
        self._until = design.until
        self._plan(design.censoring or Complete(), sizes)

    @property
    def can_chain(self) -> bool:
        """Whether a test is only times and candidates, which a kernel can hand straight to the solver."""
        return self._until is None and not self._masking.resolved

    def _plan(self, censoring: Censoring, sizes: Sequence[int]) -> None:
        self.plans = [plan_of(censoring, n) for n in sizes]
        self.schemes = [
            None if plan else traced(censoring, n) for plan, n in zip(self.plans, sizes, strict=True)
        ]

    def check_terms(self, terms: Sequence[Term]) -> None:
        """Refuse units at which these have no value, now and in every draw."""

    def from_truth(self, source: Points, seed: int, indices: np.ndarray, width: int = 0) -> Rows:
        """Tests number `indices` under a seed."""
        return self.draw(source, stream_keys(seed, SAMPLES), indices, width=width)

    def draw(
        self,
        source: Points,
        keys: np.ndarray,
        indices: np.ndarray,
        units: Rows | None = None,
        width: int = 0,
    ) -> Rows:
        """Tests number `indices` of each stream of `keys`, at the parameters of the matching set of `source`.

        `units`, of one entry a test, gives each unit its own entry, `until` and, as `time`, censoring time.
        Tests shorter than `width` are padded to it.
        """
        check_can_draw(source)
        longest = max(width, *self.sizes)
        units = self._truncated_units(len(keys) * len(indices), longest) if units is None else units
        parts = [
            self.draw_group(group, source, keys, indices, units, width) for group in range(len(self.sizes))
        ]
        if len(parts) == 1 and longest == self.sizes[0]:
            columns = [column[:, None] for column in parts[0]]
        else:
            columns = [
                np.stack([np.pad(part, [(0, 0), (0, longest - part.shape[1])]) for part in column], axis=1)
                for column in zip(*parts, strict=True)
            ]
        return with_own_limits(_as_rows(*columns), units)

    def _truncated_units(self, n_tests: int, width: int) -> Rows | None:
        """What `draw` takes as `units` for a design that is right-truncated."""
        if self._until is None:
            return None
        until = np.where(np.arange(width) < np.array(self.sizes)[:, None], self._until, 0.0)
        until = np.broadcast_to(until, (n_tests, *until.shape))
        return Rows(time=until, candidates=None, until=until)

    def _draw_in_jax(self, words: Array, stream: int, theta: Array, width: int) -> Draw:
        draw = Draw(
            words ^ np.uint32(stream), jnp.uint32(0), theta, jnp.asarray((1 << len(self.layout.causes)) - 1)
        )
        if self._until is None:
            return draw
        until = jnp.full((1, width), self._until)
        return draw._replace(entry=0 * until, limit=until, until=until)

    def _with_own_chances(self, recipe: Recipe, theta: Array) -> Recipe:
        """A model's masking chances, at these coordinates, serve unless the design states any."""
        structure, block = self.layout.structure, self.layout.structure.masking
        if block is None or self.masks:
            return recipe
        log_chances = block.log_chances([theta[slot] for slot in structure.masking_slots])[0]
        return recipe._replace(set_bits=np.array(block.sets, np.int64), set_chances=jnp.exp(log_chances))

    def _finished_in_jax(self, parts: list[Rows]) -> Rows:
        rows = jax.tree.map(lambda *columns: jnp.concatenate(columns), *parts)
        until = None if self._until is None else jnp.full_like(rows.time, self._until)
        return rows._replace(time=jnp.where(rows.time > NEVER, jnp.inf, rows.time), until=until)

    def in_jax(self, words: Array, theta: Array) -> Rows:
        """One test's columns (rows), group after group, from a key's two words."""
        parts = []
        for group, n in enumerate(self.sizes):
            width = max(n, 2)
            draw = self._draw_in_jax(words, group, theta[self.layout.structure.of_group(group)[1]], width)
            kernel, recipe = self.program(group, width, draw.theta, draw.active)
            parts.append(
                take(_as_rows(*_one_test(kernel, self._with_own_chances(recipe, theta), draw)), slice(n))
            )
        return self._finished_in_jax(parts)

    def program(self, group: int, width: int, theta: Any, active: Any) -> tuple[SampleKernel, Recipe]:
        """What draws one group's tests in rows of this width, near the group's coordinates `theta`."""
        n, structure = self.sizes[group], self.layout.structure.of_group(group)[0]
        return self._program(structure, n, group, width, theta, active)

    def _program(
        self, structure: Structure, n: int, index: int, width: int, theta: Any, active: Any
    ) -> tuple[SampleKernel, Recipe]:
        plan = self.plans[index] or Plan(np.zeros(n, int), n)
        plan = plan._replace(removals=np.pad(plan.removals, (0, width - n)))
        kernel = SampleKernel(
            structure,
            width,
            self._masking.exact,
            plan.removals_until < np.inf,
            self.schemes[index],
            plan.chance > 0,
        )
        return kernel, Recipe(n, plan, *self._sets, theta, active, resolved=self._masking.resolved or None)

    def draw_group(
        self,
        group: int,
        source: Points,
        keys: np.ndarray,
        indices: np.ndarray,
        units: Rows | None,
        width: int = 0,
    ) -> list[np.ndarray]:
        """The columns (tests, rows) that `SampleKernel` gives."""
        n, slots = self.sizes[group], self.layout.structure.of_group(group)[1]
        shape = chunking(max(n, width), cost=max(1, len(self.layout.causes) // 2))
        # Its results are whole rows, which every call must clear.
        shape = shape._replace(depth=max(1, shape.depth // 2))
        streams = Draw(keys ^ np.uint32(group), None, source.theta()[:, slots], source.active[:, group])

        def fetch(part: slice) -> Draw:
            stream, position = np.divmod(np.arange(part.start, part.stop), len(indices))
            draws = take(streams, stream)._replace(index=indices[position].astype(np.uint32))
            if units is None:
                return draws
            limit = units.time[part, group, None, :n]
            entry = np.zeros_like(limit) if units.entry is None else units.entry[part, group, None, :n]
            until = None if units.until is None else units.until[part, group, None, :n]
            return draws._replace(entry=entry, limit=limit, until=until)

        kernel, recipe = self.program(group, shape.width, streams.theta[0], streams.active[0])
        columns = [
            column[:, :n] for column in map_sets(kernel, recipe, fetch, len(keys) * len(indices), shape)
        ]
        self.check(columns[0])
        return columns

    @property
    def masks(self) -> bool:
        return bool(np.any(self._sets[1]))

    def check(self, time: np.ndarray) -> None:
        if any(self.schemes) and not (time >= 0).all():
            raise InputError(
                "The scheme's censor() gave a negative or NaN time. It must give times of 0 or more."
            )
        if time.max() > NEVER:
            raise InputError(
                "At these parameters some units never fail, and the test waits for them. Change the parameters, "
                "or give the scheme a time limit, as in cr.TypeI(time=...)."
            )
