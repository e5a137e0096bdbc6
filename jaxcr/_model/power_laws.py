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
    if not structure.dependence.is_independent:
        return None
    fixed_values = np.array([*[np.nan] * structure.n_free, *layout.fixed_values])  # by slot
    own_shapes = []
    for family, columns in zip(structure.families, structure.columns, strict=True):
        # A family such as exp_weibull is a power law only where its parameters past the first two are fixed at 1.
        if not family.power_law or (fixed_values[structure.slot_table[:, columns[2:]]] != 1).any():
            return None
        own_shapes.append(family.power_law.known_shape)
    level, shape = structure.power_law_slots
    known_shape = np.where(shape < 0, own_shapes, fixed_values[shape])
    return PowerLaws(level, np.where(np.isnan(known_shape), shape, -1), known_shape)
