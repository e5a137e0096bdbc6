"""The true value of each target, also when the fitted model is not the true one."""

import numpy as np

from .._errors import InputError
from .._estimators.points import Points
from .._model.layout import Layout
from .._model.nesting import rewritten
from .._targets.evaluation import evaluate
from .._targets.targets import KendallTau, LifeTarget, ResolvedTarget, Target, resolve


def true_values(target: Target, resolved: ResolvedTarget, source: Points, fitted: Layout) -> np.ndarray:
    """One for each entry of the target. A parameter that means nothing in the true model has NaN."""
    if not isinstance(target, LifeTarget | KendallTau):
        return at_coordinates(resolved, fitted, _projected(source, fitted))
    try:
        return at_coordinates(resolve(target, source.layout), source.layout, source.x[0])
    except InputError:  # it asks for a cause that only the fitted model has
        return np.full(len(resolved.arguments.index), np.nan)


def at_coordinates(resolved: ResolvedTarget, layout: Layout, x: np.ndarray) -> np.ndarray:
    return evaluate(Points.at(layout, x[None]), resolved).value[0]


def _projected(source: Points, fitted: Layout) -> np.ndarray:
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
    tau = sum(true.structure.transforms[slot].value(theta[slot]) for slot in true.structure.joint_slots)
    for slot in structure.free_joint_slots:
        with np.errstate(divide="ignore", invalid="ignore"):
            x[slot] = structure.transforms[slot].coordinate(np.float64(tau))
    broken = np.zeros(len(x), bool)
    for slots, true_values in cells:
        broken[slots] |= ~np.isclose(x[slots], true_values, rtol=1e-9, atol=1e-9)
    for slots, _ in [cell for cell in cells if broken[cell[0]].any()]:
        x[slots] = np.nan
    return x[: structure.n_free]
