"""The running units that a forecast is for."""

from typing import Any, NamedTuple

import jax
import numpy as np

from .._data.data import Data, flat_rows
from .._errors import InputError, RowError, hint, listed, warn
from .._model.layout import Layout
from .._numerics.arrays import joined, take
from .._simulation.resampling import default_resampling
from .._targets.horizons import Units

# Past this many ages among units that are otherwise alike, chances are interpolated between as many.
_MOST_AGES = 512
_OTHER_FLEET = "running=cr.Data(ages, ['censored'] * len(ages))"


class Fleet(NamedTuple):
    """The distinct running units, and the weights of a sum over all of them."""

    units: Units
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
    units = Units(source.time, _groups(source, layout, only_group))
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
    return Fleet(*_condensed(take(units, chosen), source.count[chosen]), note)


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


def _condensed(units: Units, count: np.ndarray) -> tuple[Units, np.ndarray]:
    """Each kind of unit once at each of its ages."""
    table = np.column_stack([np.reshape(column, (len(count), -1)) for column in jax.tree.leaves(units[1:])])
    order = np.lexsort(table.T)
    parts = []
    for rows in np.split(order, np.flatnonzero(np.diff(table[order], axis=0).any(axis=1)) + 1):
        ages, which = np.unique(units.age[rows], return_inverse=True)
        weights = np.bincount(which, count[rows])
        if len(ages) > _MOST_AGES:
            ages, weights = _on_knots(ages, weights)
        parts.append((take(units, rows[:1].repeat(len(ages)))._replace(age=ages), weights))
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
