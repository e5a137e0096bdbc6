"""The running units that a forecast is for."""

from typing import Any, NamedTuple

import jax
import numpy as np

from .._data.data import Data, flat_rows
from .._errors import InputError, RowError, hint, listed, warn
from .._limits import MAX_FLEET_KINDS
from .._model.layout import Layout
from .._model.terms import Conditions, check_terms, conditions_of
from .._numerics.arrays import joined, take
from .._simulation.resampling import default_resampling
from .._targets.horizons import RunningUnits

# Past this many ages among units that are otherwise alike, chances are interpolated between as many.
_MOST_AGES = 512
_OTHER_FLEET = "running=cr.Data(ages, ['censored'] * len(ages))"


class Fleet(NamedTuple):
    """The distinct running units, and the weights of a sum over all of them."""

    units: RunningUnits
    weight: np.ndarray
    note: str

    @property
    def size(self) -> int:
        return round(self.weight.sum())


def fleet_of(data: Data, layout: Layout, running: Any, only_group: str | None) -> Fleet:
    source = running if isinstance(running, Data) else data
    chosen = flat_rows(source)[0].candidates == 0
    if running is not None and not isinstance(running, Data):
        chosen = _checked_mask(running, chosen)
    units = RunningUnits(source.time, _groups(source, layout, only_group))
    chosen = chosen & (source.count > 0)
    if only_group is not None:
        chosen &= units.group == layout.group_index(only_group)
    if not chosen.any():
        raise InputError(
            "No unit is still running, so there is nothing to forecast."
            + hint("", text=f" For other units, give {_OTHER_FLEET}.") * (running is None)
        )
    size = int(source.count[chosen].sum())
    note = f"The forecast is for the {size:,} unit{'s' * (size > 1)} given as running."
    if running is None:
        note = f"The forecast takes every censored unit ({size:,} in all) as still running."
        if default_resampling(data.design) == "parametric":
            warn(
                f"{note} But this test withdrew units{hint('', text=': choose those in service with running=')}."
            )
    note += " Each keeps its own conditions." * bool(layout.structure.terms)
    units = take(units._replace(conditions=_conditions(source, layout, chosen)), chosen)
    return Fleet(*_condensed(units, source.count[chosen]), note)


def _conditions(source: Data, layout: Layout, chosen: np.ndarray) -> Conditions | None:
    structure, covariates = layout.structure, flat_rows(source)[0].covariates
    if not structure.terms:
        return None
    if missing := [name for name, _ in structure.levels if not covariates or name not in covariates.names]:
        raise InputError(
            f"The forecast depends on each unit's {listed(missing)}. Give the running units covariates=."
        )
    assert covariates is not None
    covariates = covariates.coded_as(structure.levels)
    check_terms(structure.terms, covariates, chosen)
    return conditions_of(structure.terms, covariates)


def _checked_mask(running: Any, censored: np.ndarray) -> np.ndarray:
    mask = np.asarray(running)
    if mask.dtype != bool or mask.shape != censored.shape:
        raise InputError(
            f"running= takes True or False for each of the data's {len(censored):,} rows, or another fleet, as in "
            f"{_OTHER_FLEET}."
        )
    if (mask & ~censored).any():
        raise RowError(
            np.flatnonzero(mask & ~censored),
            "running= chooses units that have failed. Add & (data.cause == 'censored') to it.",
        )
    return mask


def _groups(source: Data, layout: Layout, only_group: str | None) -> np.ndarray:
    """Each row's group in the fit."""
    if not layout.groups:
        return np.zeros(len(source), np.int64)
    if source.groups:
        return np.array([layout.group_index(name) for name in source.groups])[flat_rows(source)[1]]
    if only_group is None and len(layout.groups) > 1:
        raise InputError(
            f"The fit has groups ({listed(layout.groups)}), and the running units have none. Give them group=, or "
            "forecast from fit.group(name)."
        )
    return np.full(len(source), layout.group_index(only_group))


def _condensed(units: RunningUnits, count: np.ndarray) -> tuple[RunningUnits, np.ndarray]:
    """Each kind of unit once at each of its ages."""
    table = np.column_stack([*jax.tree.leaves(units[1:]), units.age])
    table, first, which = np.unique(table, axis=0, return_index=True, return_inverse=True)
    units, weights = take(units, first), np.bincount(which.ravel(), count)
    starts = np.flatnonzero(np.append(True, np.diff(table[:, :-1], axis=0).any(axis=1)))
    sizes = np.diff(starts, append=len(table))
    if np.minimum(sizes, _MOST_AGES).sum() > MAX_FLEET_KINDS:
        raise InputError(
            f"The running units have more than the limit of {MAX_FLEET_KINDS:,} different conditions and ages. Round "
            "their covariates, or forecast for a sample of them."
        )
    parts = [take((units, weights), np.repeat(sizes <= _MOST_AGES, sizes))]
    for start, size in zip(starts[sizes > _MOST_AGES], sizes[sizes > _MOST_AGES], strict=True):
        ages, own = _on_knots(*take((units.age, weights), slice(start, start + size)))
        parts.append((take(units, np.full(len(ages), start))._replace(age=ages), own))
    return joined(parts)


def _on_knots(ages: np.ndarray, count: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Fewer ages, with weights that sum a function as its piecewise cubic interpolant in log age would."""
    new = int(ages[0] == 0)
    x = np.log(ages[new:])
    # Evenly along a blend of rank and log age, so that they follow the units and leave no wide gap.
    blend = np.linspace(0, 1, len(x)) + (x - x[0]) / max(x[-1] - x[0], 1e-300)
    knots = np.unique(np.interp(np.linspace(0, 2, _MOST_AGES), blend, x))
    if len(knots) < _MOST_AGES:
        return ages, count
    first, weights = np.clip(np.searchsorted(knots, x) - 2, 0, len(knots) - 4), np.zeros(len(knots))
    for own in range(4):
        basis = count[new:].copy()
        for other in {0, 1, 2, 3} - {own}:
            basis *= (x - knots[first + other]) / (knots[first + own] - knots[first + other])
        weights += np.bincount(first + own, basis, len(knots))
    return np.append(ages[:new], np.exp(knots)), np.append(count[:new], weights)
