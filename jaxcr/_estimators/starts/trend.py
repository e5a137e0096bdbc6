"""Starting values for coefficients: a rough regression of log time on the terms. It saves a third of the steps."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ..._data.rows import LogRows
from ..._likelihood.frames import Frame, centred_terms
from ..._model.regressions.regression import HAZARD, LIFE, Regression
from ..._model.structure import Structure
from ..._numerics.sums import sum_each

_MAX_TERMS = 12


class Trend(NamedTuple):
    rows: LogRows  # with the trend taken out of their times
    places: list[tuple[int, int, str, str]]  # each coefficient's slot, cause, role and term
    slopes: dict[str, Array]  # by term, in the solver's coordinates

    def added_to(self, start: Array, log_shape: Array) -> Array:
        """Add the slopes to a start (free, sets) that was made from `rows`, whose pilot has these shapes."""
        if not self.places:
            return start
        added = [jnp.zeros_like(start[0])] * len(start)
        for slot, cause, role, label in self.places:
            added[slot] = self.slopes[label] * (1.0 if role == LIFE else -jnp.exp(log_shape[cause, :, 0]))
        return start + jnp.stack(added)


def trend(structure: Structure, rows: LogRows, frame: Frame) -> Trend:
    """One step of steepest descent on the squared residuals, which cannot overshoot if the terms are correlated."""
    places = _places(structure) if rows.conditions and not rows.conditions.log_steps else []
    labels = list(dict.fromkeys(label for *_, label in places))
    if not 0 < len(labels) <= _MAX_TERMS:
        return Trend(rows, [], {})
    conditions = frame.rows(rows).conditions
    assert conditions
    terms = [conditions.terms[label][0] for label in labels]
    gradient = sum_each([rows.weight * rows.log_time * z for z in terms])
    direction = sum(slope[..., None] * z for slope, z in zip(gradient, terms, strict=True))
    (curvature,) = sum_each([rows.weight * direction * direction])
    length = sum(slope * slope for slope in gradient) / jnp.maximum(curvature, 1e-300)
    shift = length[..., None] * direction
    residuals = rows.log_time - shift
    detrended = rows._replace(
        log_time=residuals,
        log_entry=None if rows.log_entry is None else rows.log_entry - shift,
        log_longest=residuals.max(axis=-1, keepdims=True),
    )
    return Trend(
        detrended,
        places,
        {label: (length * slope)[:, 0] for label, slope in zip(labels, gradient, strict=True)},
    )


def _places(structure: Structure) -> list[tuple[int, int, str, str]]:
    """The free coefficients of the centred terms that move every cause's life."""
    if structure.n_groups > 1 or structure.has_bounded_support:
        return []
    by_cause = [
        {
            term.label: (structure.slots[0][column], cause, role, term.label)
            for (role, term), column in zip(
                family.coefficients, columns[len(family.baseline.params) :], strict=True
            )
            if role in (LIFE, HAZARD) and structure.slots[0][column] < structure.n_free
        }
        if isinstance(family, Regression)
        else {}
        for cause, (family, columns) in enumerate(zip(structure.families, structure.columns, strict=True))
    ]
    common = centred_terms(structure).intersection(*by_cause)
    return [place for own in by_cause for label, place in own.items() if label in common]
