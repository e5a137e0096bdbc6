"""The running units that a forecast is for."""

from typing import NamedTuple

import jax
import numpy as np

from .._data.data import Data, flat_rows
from .._errors import InputError, RowError, hint, listed, warn
from .._limits import MAX_FLEET_KINDS
from .._model.layout import Layout
from .._model.regressions.terms import Conditions, check_terms, conditions_of
from .._numerics.arrays import joined, take
from .._simulation.resampling import default_resampling
from .._targets.horizons import RunningUnits

# Past this many ages among units that are otherwise alike, smooth chances are interpolated between as many.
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


def fleet_of(data: Data, layout: Layout, running: object, only_group: str | None) -> Fleet:
    source = running if isinstance(running, Data) else data
    chosen = flat_rows(source)[0].candidates == 0
    if running is not None and not isinstance(running, Data):
        chosen = _checked_mask(running, chosen)
    units = RunningUnits(source.time, _groups(source, layout, only_group))
    chosen = chosen & (source.count > 0)
    if only_group is not None:
        chosen &= units.group == layout.group_index(only_group)
    if not chosen.any():
        cure = hint("", text=f" For other units, give {_OTHER_FLEET}.") if running is None else ""
        raise InputError(f"No unit is still running, so there is nothing to forecast.{cure}")
    size = int(source.count[chosen].sum())
    note = f"The forecast is for the {size:,} {'units' if size > 1 else 'unit'} given as running."
    if running is None:
        note = f"The forecast takes every censored unit ({size:,} in all) as still running."
        if default_resampling(data.design) == "parametric":
            warn(
                f"{note} But this test withdrew units{hint('', text=': choose those in service with running=')}."
            )
    if layout.structure.terms:
        note += " Each keeps its own conditions."
    units = take(units._replace(conditions=_conditions(source, layout, chosen)), chosen)
    return Fleet(*_condensed(units, source.count[chosen], _is_smooth(layout, units)), note)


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


def _checked_mask(running: object, censored: np.ndarray) -> np.ndarray:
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


def _is_smooth(layout: Layout, units: RunningUnits) -> bool:
    """Whether a unit's chances surely have no kink in its age, as they have at a step in stress or a threshold."""
    has_steps = units.conditions is not None and bool(units.conditions.log_steps)
    return not has_steps and all(
        family.traits.standard_name and not family.support for family in layout.structure.families
    )


def _condensed(units: RunningUnits, count: np.ndarray, smooth: bool) -> tuple[RunningUnits, np.ndarray]:
    """Each kind of unit once at each of its ages, with the number of such units.

    Chances that may have a kink are summed age by age, unless the limit on a fleet's size leaves no room for that.
    """
    table = np.column_stack([*jax.tree.leaves(units[1:]), units.age])
    order = np.lexsort(table.T[::-1])
    changes = np.diff(table[order], axis=0, prepend=np.nan) != 0
    distinct = np.flatnonzero(changes.any(axis=1))
    units, weights = take(units, order[distinct]), np.add.reduceat(count[order].astype(float), distinct)
    starts = np.flatnonzero(changes[distinct, :-1].any(axis=1))
    sizes = np.diff(starts, append=len(distinct))
    most = _MOST_AGES
    if np.minimum(sizes, most).sum() > MAX_FLEET_KINDS:
        raise InputError(
            f"The running units have more than the limit of {MAX_FLEET_KINDS:,} different conditions and ages. Round "
            "their covariates, or forecast for a sample of them."
        )
    while not smooth and most < sizes.max() and np.minimum(sizes, 2 * most).sum() <= MAX_FLEET_KINDS:
        most *= 2
    parts = [take((units, weights), np.repeat(sizes <= most, sizes))]
    for start, size in zip(starts[sizes > most], sizes[sizes > most], strict=True):
        ages, own = _on_knots(units.age[start : start + size], weights[start : start + size], most)
        parts.append((take(units, np.full(len(ages), start))._replace(age=ages), own))
    return joined(parts)


def _on_knots(ages: np.ndarray, count: np.ndarray, n_knots: int) -> tuple[np.ndarray, np.ndarray]:
    """Fewer ages, with weights that sum a function as its piecewise cubic interpolant in log age would."""
    new = int(ages[0] == 0)
    x = np.log(ages[new:])
    # Evenly along a blend of rank and log age, so that they follow the units and leave no wide gap.
    blend = np.linspace(0, 1, len(x)) + (x - x[0]) / max(x[-1] - x[0], 1e-300)
    knots = np.unique(np.interp(np.linspace(0, 2, n_knots), blend, x))
    if len(knots) < n_knots:
        return ages, count
    first, weights = np.clip(np.searchsorted(knots, x) - 2, 0, len(knots) - 4), np.zeros(len(knots))
    for own in range(4):
        basis = count[new:].copy()
        for other in {0, 1, 2, 3} - {own}:
            basis *= (x - knots[first + other]) / (knots[first + own] - knots[first + other])
        weights += np.bincount(first + own, basis, len(knots))
    return np.append(ages[:new], np.exp(knots)), np.append(count[:new], weights)
