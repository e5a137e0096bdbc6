"""The solver's coordinates: those of the same model once each set's times and terms are put on a scale of 1.

A `Frame` divides a set's times by a unit, and centres and scales each term. It is an exact change of parameters, so
the maximum is the same, but the solver's steps and tolerances no longer depend on the user's units.
"""

from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from .._data.rows import LogRows
from .._model.regressions.regression import Regression
from .._model.regressions.terms import CONSTANT, Conditions
from .._model.structure import Structure
from .._numerics.arrays import AnyArray, ArrayModule, ArrayT


class Frame(NamedTuple):
    """One entry a set. Terms are by label."""

    log_unit: AnyArray
    centre: dict[str, AnyArray]
    spread: dict[str, AnyArray]

    @classmethod
    def of(
        cls,
        structure: Structure,
        log_unit: AnyArray,
        weight: AnyArray,
        conditions: Conditions | None,
        xp: ArrayModule = jnp,
    ) -> "Frame":
        """From the rows' weights and conditions (sets, groups, rows)."""
        frame = cls(log_unit, {}, {})
        for label, stretches in conditions.terms.items() if conditions else ():
            total = xp.maximum(weight.sum(axis=(1, 2)), 1e-300) * len(stretches)

            def mean(columns: Iterable[AnyArray], total: AnyArray = total) -> AnyArray:
                sums = [xp.where(weight > 0, weight * column, 0.0).sum(axis=(1, 2)) for column in columns]
                return sum(sums[1:], sums[0]) / total

            centre = mean(stretches)
            spread = xp.sqrt(mean(xp.square(column - centre[:, None, None]) for column in stretches))
            # Centred, a constant would look like a parameter that does nothing, not like one that mimics another.
            centred = (spread > CONSTANT * xp.abs(centre)) & (label in centred_terms(structure))
            spread = xp.where(centred, spread, xp.hypot(spread, centre))
            frame.centre[label], frame.spread[label] = (
                xp.where(centred, centre, 0.0),
                xp.where(spread > 0, spread, 1.0),
            )
        return frame

    def rows(self, logs: LogRows) -> LogRows:
        logs = logs.in_unit(self.log_unit)
        if logs.conditions is None:
            return logs
        terms = {
            label: tuple(
                (z - self.centre[label][:, None, None]) / self.spread[label][:, None, None] for z in stretches
            )
            for label, stretches in logs.conditions.terms.items()
        }
        return logs._replace(conditions=logs.conditions._replace(terms=terms))

    def to_user(self, structure: Structure, theta: ArrayT, xp: ArrayModule = jnp) -> ArrayT:
        """From the solver's coordinates (slots, ...)."""
        if self.spread:
            theta = _scaled(structure, theta, {label: 1 / size for label, size in self.spread.items()}, xp)
            theta = _moved(structure, theta, {label: -centre for label, centre in self.centre.items()}, xp)
        return structure.convert(theta, self.log_unit, xp)

    def to_solver(self, structure: Structure, theta: ArrayT, xp: ArrayModule = jnp) -> ArrayT:
        theta = structure.convert(theta, -self.log_unit, xp)
        if not self.spread:
            return theta
        # A coefficient that a start leaves out begins at 0.
        is_slope = np.isin(np.arange(len(theta)), list(structure.slot_terms)).reshape(
            -1, *[1] * (theta.ndim - 1)
        )
        moved = _moved(structure, xp.where(is_slope & xp.isnan(theta), 0.0, theta), self.centre, xp)
        return _scaled(structure, xp.where(is_slope, theta, moved), self.spread, xp)


def is_curved(structure: Structure) -> bool:
    """Whether a covariance changes between the solver's coordinates and the user's."""
    return bool(structure.terms) or any(unit.factor or unit.multiplied for unit in structure.units or ())


@lru_cache(maxsize=64)
def centred_terms(structure: Structure) -> frozenset[str]:
    """The terms whose zero does not matter, since free parameters take up a shift in them and break no constraint.

    That is tried at an arbitrary point: after the shift, tied slots must still agree, and fixed ones stay as they are.
    """
    theta, found = np.random.default_rng(0).uniform(0.2, 1.2, (len(structure.transforms), 1)), set()
    for term in structure.terms:
        after, shift = (
            theta.copy(),
            {other.label: np.full(1, 1.0 * (other == term)) for other in structure.terms},
        )
        cells = _baselines(structure, theta, shift, np)
        for slots, values in cells:
            after[slots] = values
        exact = all(
            family.absorbs(role)
            for family in structure.families
            if isinstance(family, Regression)
            for role, own in family.coefficients
            if own == term
        )
        kept = all(np.allclose(after[slots], values, rtol=1e-12) for slots, values in cells)
        if exact and kept and np.array_equal(after[structure.n_free :], theta[structure.n_free :]):
            found.add(term.label)
    return frozenset(found)


def _baselines(
    structure: Structure, theta: AnyArray, terms: Mapping[str, AnyArray], xp: ArrayModule
) -> list[tuple[np.ndarray, AnyArray]]:
    """Each baseline parameter's slots by group, and its coordinates for a unit with these terms."""
    conditions = Conditions({label: (value,) for label, value in terms.items()})
    found: list[tuple[np.ndarray, AnyArray]] = []
    for family, columns in zip(structure.families, structure.columns, strict=True):
        slots = structure.slot_table[:, columns].T
        point = [theta[by_group] for by_group in slots]
        if isinstance(family, Regression):
            point = family.absorbed(family.predictors(point, conditions), xp)[0]
        found += zip(slots, point, strict=False)
    return found


def _moved(structure: Structure, theta: ArrayT, terms: Mapping[str, AnyArray], xp: ArrayModule) -> ArrayT:
    """The coordinates once the baselines are those of a unit with these terms."""
    by_slot = list(theta)
    for slots, values in _baselines(structure, theta, terms, xp):
        for group, slot in enumerate(slots.tolist()):
            by_slot[slot] = values[group]
    return xp.stack(by_slot)


def _scaled(structure: Structure, theta: ArrayT, factors: Mapping[str, AnyArray], xp: ArrayModule) -> ArrayT:
    """The coordinates with each coefficient multiplied by its term's factor."""
    terms = structure.slot_terms
    return xp.stack([u * factors[terms[slot].label] if slot in terms else u for slot, u in enumerate(theta)])
