"""The parts of a model that nothing links, whose posteriors are independent.

Two cells, each a cause in a group, are linked by a free parameter, by a failure that could be either's, and by a term
of a joint prior. They are also linked unless the likelihood itself declares that it is a sum over them.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._data.rows import Rows
from .._likelihood.likelihood import LogLikelihood
from .._model.layout import Layout
from .._numerics.bits import as_members, candidate_dtype, union
from .density import PosteriorDensity


class Submodel(NamedTuple):
    """Some causes in some groups."""

    groups: tuple[int, ...]
    causes: tuple[int, ...]

    def is_all_of(self, layout: Layout) -> bool:
        return (len(self.groups), len(self.causes)) == (layout.structure.n_groups, len(layout.causes))

    def density(self, whole: PosteriorDensity) -> tuple[PosteriorDensity, np.ndarray]:
        """Its own posterior, and the slot in the whole model of each of its free slots."""
        layout, structure = whole.layout, whole.layout.structure
        if self.is_all_of(layout):
            return whole, np.arange(structure.n_free)
        columns = [column for cause in self.causes for column in structure.columns[cause]]
        columns += range(structure.columns[-1].stop, structure.slot_table.shape[1])
        table = structure.slot_table[np.ix_(self.groups, columns)]
        slots = np.unique(table)
        free, fixed = slots[slots < structure.n_free], slots[slots >= structure.n_free] - structure.n_free
        own = replace(
            structure.of_group(self.groups[0], self.causes)[0],
            slots=tuple(tuple(map(slots.tolist().index, row)) for row in table.tolist()),
            n_free=len(free),
        )
        part = Layout(
            own,
            tuple(layout.causes[cause] for cause in self.causes),
            tuple(layout.groups[group] for group in self.groups) if layout.groups else (),
            tuple(layout.fixed_values[index] for index in fixed),
        )
        return PosteriorDensity(part, whole.prior.of_slots(free.tolist()), self._rows(whole)), free

    def _rows(self, whole: PosteriorDensity) -> Rows:
        """A failure of any other cause is a censored unit here."""
        rows = whole.rows
        if len(self.groups) < whole.layout.structure.n_groups:
            rows = rows.map(lambda column: column[:, list(self.groups)])
        if len(self.causes) == len(whole.layout.causes):
            return rows
        bits = np.zeros(rows.candidates.shape, candidate_dtype(len(self.causes)))
        for place, cause in enumerate(self.causes):
            bits |= (rows.candidates >> cause & 1).astype(bits.dtype) << place
        return rows._replace(candidates=bits, reported=None)


def submodels_of(density: PosteriorDensity) -> dict[Submodel, np.ndarray]:
    """Each part that some sets have, with those sets. A set's parts hold each of its cells once."""
    n_causes, bits = len(density.layout.causes), density.rows.counted_candidates()
    rivals = np.stack([union(bits, bits >> cause & 1 == 1) for cause in range(n_causes)], axis=-1)
    rivals = (rivals | 1 << np.arange(n_causes)) & (1 << n_causes) - 1
    patterns, pattern_of = np.unique(rivals.reshape(len(bits), -1), axis=0, return_inverse=True)
    always, found = _links_in_every_set(density), dict[Submodel, list[int]]()
    for index, pattern in enumerate(patterns):
        by_masking = as_members(pattern.reshape(-1, n_causes), n_causes)
        masked = [
            group * n_causes + np.flatnonzero(by_masking[group, cause])
            for group, cause in np.argwhere(by_masking.sum(axis=-1) > 1)
        ]
        for submodel in _connected(density.layout, always + masked):
            found.setdefault(submodel, []).append(index)
    return {submodel: np.flatnonzero(np.isin(pattern_of.ravel(), own)) for submodel, own in found.items()}


def _links_in_every_set(density: PosteriorDensity) -> list[np.ndarray]:
    """Each link is the numbers of some cells, counted group by group."""
    structure = density.layout.structure
    users = structure.uses_slot[..., : structure.n_free]
    cells = np.arange(users[..., 0].size).reshape(users.shape[:2])
    shortcuts = LogLikelihood().shortcuts(structure, density.rows)
    if not shortcuts.separate_groups:
        return [cells.ravel()]
    links = [cells[users[..., sorted(slots)].any(axis=-1)] for slots in density.prior.linked_slots]
    if not shortcuts.separate_causes or structure.joint_slots:
        links += list(cells)
    # A cell with nothing free has no posterior, but the evidence needs its likelihood, so it joins a neighbour.
    has_free = users.sum(axis=-1) > 0
    for group, cause in np.argwhere(~has_free):
        hosts = cells[group, has_free[group]] if has_free[group].any() else cells[has_free]
        links.append(np.array([cells[group, cause], hosts[0]]))
    return links


def _connected(layout: Layout, links: list[np.ndarray]) -> Iterator[Submodel]:
    """The smallest parts that cut no link, and that have the same causes in each of their groups."""
    part_of = np.arange(layout.structure.n_groups * len(layout.causes))
    table = part_of.reshape(-1, len(layout.causes))  # a view
    while True:
        for cells in links:
            if np.ptp(parts := part_of[cells]):
                part_of[np.isin(part_of, parts)] = parts.min()
        spans = [tuple(np.unique(axis) for axis in np.nonzero(table == part)) for part in np.unique(table)]
        links = [
            (groups[:, None] * table.shape[1] + causes).ravel()
            for groups, causes in spans
            if np.ptp(table[np.ix_(groups, causes)])
        ]
        if not links:
            return (Submodel(tuple(groups.tolist()), tuple(causes.tolist())) for groups, causes in spans)
