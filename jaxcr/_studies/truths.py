"""The true value of each target, also when the fitted model is not the true one."""

import numpy as np

from .._errors import InputError
from .._estimators.points import Points
from .._model.layout import Layout
from .._model.masking import Masking, MaskingChances
from .._model.nesting import rewritten
from .._targets.evaluation import evaluate
from .._targets.targets import KendallTau, LifeTarget, ResolvedTarget, Target, resolve
from .grid import Cell

# The coordinate that stands for a value at the very end of its range.
_END_OF_RANGE = 1000.0


def true_values(target: Target, resolved: ResolvedTarget, cell: Cell, fitted: Layout) -> np.ndarray:
    """One for each entry of the target. A parameter that means nothing in the true model has NaN."""
    source = cell.source
    if not isinstance(target, LifeTarget | KendallTau):
        return at_coordinates(resolved, fitted, _projected(source, cell.design.masking or Masking(), fitted))
    try:
        return at_coordinates(resolve(target, source.layout), source.layout, source.x[0])
    except InputError:  # it asks for a cause that only the fitted model has
        return np.full(len(resolved.arguments.index), np.nan)


def at_coordinates(resolved: ResolvedTarget, layout: Layout, x: np.ndarray) -> np.ndarray:
    return evaluate(Points.at(layout, x[None]), resolved).value[0]


def _projected(source: Points, masking: Masking, fitted: Layout) -> np.ndarray:
    """The fitted model's free coordinates at the truth, or NaN for those of a cause that it cannot describe."""
    true, structure, theta = source.layout, fitted.structure, source.theta()[0]
    cells = []
    for position, cause in enumerate(fitted.causes):
        for group in range(structure.n_groups):
            slots, true_values = structure.slot_table[group, structure.columns[position]], None
            if cause in true.causes:
                index = true.causes.index(cause)
                values = theta[true.structure.slot_table[group, true.structure.columns[index]]]
                true_values = rewritten(
                    values[:, None], true.structure.families[index], structure.families[position]
                )
            cells.append((slots, np.full(len(slots), np.nan) if true_values is None else true_values[:, 0]))
    x = np.concatenate([np.zeros(structure.n_free), fitted.fixed])
    for slots, true_values in cells:
        x[slots[slots < structure.n_free]] = true_values[slots < structure.n_free]
    for slot, value in _block_values(source, masking, fitted).items():
        if slot < structure.n_free:
            with np.errstate(divide="ignore", invalid="ignore"):
                coordinate = structure.transforms[slot].coordinate(np.float64(value))
            x[slot] = np.clip(coordinate, -_END_OF_RANGE, _END_OF_RANGE)
    broken = np.zeros(len(x), bool)
    for slots, true_values in cells:
        broken[slots] |= ~np.isclose(x[slots], true_values, rtol=1e-9, atol=1e-9)
    for slots, _ in [cell for cell in cells if broken[cell[0]].any()]:
        x[slots] = np.nan
    return x[: structure.n_free]


def _block_values(source: Points, masking: Masking, fitted: Layout) -> dict[int, float]:
    """The true value of each slot of the fitted model's parameter blocks. Independent causes have a tau of 0."""
    true, structure, theta = source.layout.structure, fitted.structure, source.theta()[0]
    tau = sum(true.transforms[slot].value(theta[slot]) for slot in true.dependence_slots)
    values = dict.fromkeys(structure.dependence_slots, float(tau))
    if (block := structure.masking) is not None:
        try:
            chances = block.values_of(masking, fitted.causes)
            by_cause = MaskingChances(block.sets, block.n_causes)
            # One chance for all the members of a set has no true value if theirs differ.
            fits = np.allclose(
                block.table(chances), by_cause.table(by_cause.values_of(masking, fitted.causes))
            )
        except InputError:  # the fitted model has a cause that the masking does not know
            fits = False
        values |= {
            slot: chances[place] if fits else np.nan for place, slot in enumerate(structure.masking_slots)
        }
    return values
