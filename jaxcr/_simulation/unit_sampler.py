"""The host's side of simulating tests whose units differ, or are inspected."""

from collections.abc import Sequence
from functools import partial

import jax
import numpy as np
from jax import Array

from .._censoring.inspection import Inspection, schedule_of
from .._censoring.schemes import Censoring
from .._data.design import Design
from .._data.rows import Rows
from .._engine.batching import map_sets
from .._engine.chunks import chunking
from .._errors import InputError, RowError, check_whole
from .._estimators.points import Points
from .._limits import MAX_ROWS
from .._model.layout import Layout
from .._model.regressions.covariates import Covariates
from .._model.regressions.terms import Term, check_terms
from .._numerics.arrays import joined, take
from .allocation import Alike, Allocation
from .samplers import Sampler, check_can_draw, with_own_limits
from .sampling import Draw
from .unit_by_unit import UnitKernel, UnitRecipe

_one_test = jax.jit(UnitKernel.one_test, static_argnums=0)


def sampler_for(layout: Layout, sizes: Sequence[int], design: Design, allocation: Allocation) -> Sampler:
    if isinstance(allocation, Alike) and not isinstance(design.censoring, Inspection):
        return Sampler(layout, sizes, design)
    return UnitSampler(layout, sizes, design, allocation)


class UnitSampler(Sampler):
    """`plans` and `schemes` have one entry a stratum."""

    @property
    def can_chain(self) -> bool:
        return False

    def __init__(self, layout: Layout, sizes: Sequence[int], design: Design, allocation: Allocation) -> None:
        self.strata = allocation.strata(sizes)
        totals = [
            sum(stratum.n for stratum in self.strata if stratum.group == group) for group in range(len(sizes))
        ]
        check_whole(max(totals), "The number of units in a simulated test", most=MAX_ROWS)
        self.inspection = design.censoring if isinstance(design.censoring, Inspection) else None
        super().__init__(layout, totals, design)
        self._terms: Sequence[Term] = ()
        self.check_terms(layout.structure.terms)

    def check_terms(self, terms: Sequence[Term]) -> None:
        self._terms = (*self._terms, *terms)
        for stratum in self.strata:
            self._check_conditions(stratum.covariates)

    def _plan(self, censoring: Censoring, sizes: Sequence[int]) -> None:
        self.schedules = [
            schedule_of(self.inspection, stratum.n) if self.inspection else None for stratum in self.strata
        ]
        if self.inspection:
            self.plans, self.schemes = [None] * len(self.strata), [None] * len(self.strata)
        else:
            super()._plan(censoring, [stratum.n for stratum in self.strata])

    def draw(
        self, source: Points, keys: np.ndarray, indices: np.ndarray, units: Rows | None = None, width: int = 0
    ) -> Rows:
        check_can_draw(source)
        longest, groups = max(width, *self.sizes), []
        units = self._truncated_units(len(keys) * len(indices), longest) if units is None else units
        parts = [self._draw_stratum(index, source, keys, indices, units) for index in range(len(self.strata))]
        for group, size in enumerate(self.sizes):
            own = [part for part, stratum in zip(parts, self.strata, strict=True) if stratum.group == group]
            whole = joined(own or [take(parts[0], (slice(None), slice(0)))], axis=1)
            padded = whole.map(partial(np.pad, pad_width=[(0, 0), (0, longest - size)]))
            groups.append(padded.take((slice(None), None)))
        rows = with_own_limits(joined(groups, axis=1), units)
        if self.layout.structure.terms:
            check_can_draw(source, rows.take(slice(None, None, len(indices))))
        return rows

    def in_jax(self, words: Array, theta: Array) -> Rows:
        parts = []
        for index, (group, n, *_) in enumerate(self.strata):
            width = max(n, 2)
            draw = self._draw_in_jax(words, index, theta[self.layout.structure.of_group(group)[1]], width)
            kernel, recipe = self._unit_program(index, width)
            recipe = recipe._replace(test=self._with_own_chances(recipe.test, theta))
            parts.append(take(_one_test(kernel, recipe, draw), slice(n)))
        return self._finished_in_jax(parts)

    def _unit_program(self, index: int, width: int) -> tuple[UnitKernel, UnitRecipe]:
        group, n, covariates, drawn = self.strata[index]
        ordered, test = self._program(self.layout.structure.of_group(group)[0], n, index, width, None, None)
        withdraws = bool(ordered.scheme or ordered.binomial or test.plan.removals.any())
        kernel = UnitKernel(ordered, withdraws, bool(self.inspection and self.inspection.once), drawn)
        padded = jax.tree.map(lambda column: np.pad(column, (0, width - n), "edge"), covariates)
        return kernel, UnitRecipe(test, padded, self.schedules[index])

    def _draw_stratum(
        self, index: int, source: Points, keys: np.ndarray, indices: np.ndarray, units: Rows | None
    ) -> Rows:
        group, n, *_ = stratum = self.strata[index]
        shape, slots = chunking(n, cost=2 * len(self.layout.causes)), self.layout.structure.of_group(group)[1]
        streams = Draw(keys ^ np.uint32(index), None, source.theta()[:, slots], source.active[:, group])
        shape = shape._replace(depth=max(1, shape.depth // 4))

        def fetch(part: slice) -> Draw:
            stream, position = np.divmod(np.arange(part.start, part.stop), len(indices))
            draws = take(streams, stream)._replace(index=indices[position].astype(np.uint32))
            own = take(units, (part, group, None, slice(n)))
            return draws if own is None else draws._replace(entry=own.entry, limit=own.time, until=own.until)

        found = map_sets(*self._unit_program(index, shape.width), fetch, len(keys) * len(indices), shape)
        rows = take(found, (slice(None), slice(n)))
        if stratum.drawn:
            self._check_conditions(rows.covariates)
        self.check(rows.time)
        return rows

    def _check_conditions(self, covariates: Covariates | None) -> None:
        try:
            check_terms(self._terms, covariates)
        except RowError as error:
            raise InputError(f"For some simulated units, {error.problem}") from None
