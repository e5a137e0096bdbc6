"""Models whose cumulative hazards are rate * t^shape, as the papers' closed forms need."""

from typing import NamedTuple

import numpy as np

from .layout import Layout


class PowerLaws(NamedTuple):
    """Arrays of shape (groups, causes)."""

    level: np.ndarray  # the slot of the rate, scale or sigma
    shape: np.ndarray  # the slot of a free shape, or -1
    known_shape: np.ndarray  # NaN if it is free


def power_laws(layout: Layout) -> PowerLaws | None:
    """Where each cell keeps its rate and shape, or None if some cause is not a Weibull."""
    structure = layout.structure
    values = np.array([*[np.nan] * structure.n_free, *layout.fixed_values])
    (level, shape), known = structure.power_law_slots, []
    for family, columns in zip(structure.families, structure.columns, strict=True):
        if (
            not (family.power_law and structure.dependence.is_independent)
            or (values[structure.slot_table[:, columns[2:]]] != 1).any()
        ):
            return None
        known.append(family.power_law.known_shape)
    shapes = np.where(shape < 0, known, values[shape])
    return PowerLaws(level, np.where(np.isnan(shapes), shape, -1), shapes)
