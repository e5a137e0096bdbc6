"""The true value of each target, also when the fitted model is not the true one."""

from dataclasses import replace

import numpy as np

from .._errors import InputError
from .._fitting.evaluation import evaluate
from .._fitting.solution import Solution
from .._fitting.targets import Bound, LifeTarget, Target
from .._inference.nesting import rewritten
from .._model.layout import Layout


def true_values(target: Target, bound: Bound, source: Solution, fitted: Layout) -> np.ndarray:
    """One for each entry of the target. A parameter that means nothing in the true model has NaN."""
    if not isinstance(target, LifeTarget):
        return at_coordinates(bound, fitted, _projected(source, fitted))
    try:
        return evaluate(source, target._bind(source.layout)).estimate[0]
    except InputError:  # it asks for a cause that only the fitted model has
        return np.full(len(bound.arguments.index), np.nan)


def at_coordinates(bound: Bound, layout: Layout, x: np.ndarray) -> np.ndarray:
    # Laid out as a batch is, so that the replicates' kernel serves.
    return evaluate(replace(Solution.at(layout, x[None]), alone=False), bound).estimate[0]


def _projected(source: Solution, fitted: Layout) -> np.ndarray:
    """The fitted model's free coordinates at the truth, or NaN for those of a cause that it cannot describe."""
    true, structure, table = source.layout, fitted.structure, source.table()[0]
    cells = []
    for position, cause in enumerate(fitted.causes):
        for group in range(structure.n_groups):
            slots, own = structure.slot_table[group, structure.columns[position]], None
            if cause in true.causes:
                index = true.causes.index(cause)
                values = table[true.structure.slot_table[group, true.structure.columns[index]]]
                own = rewritten(values[:, None], true.structure.families[index], structure.families[position])
            cells.append((slots, np.full(len(slots), np.nan) if own is None else own[:, 0]))
    x = np.concatenate([np.zeros(structure.n_free), fitted.fixed])
    for slots, own in cells:
        x[slots[slots < structure.n_free]] = own[slots < structure.n_free]
    broken = np.zeros(len(x), bool)
    for slots, own in cells:
        broken[slots] |= ~np.isclose(x[slots], own, rtol=1e-9, atol=1e-9)
    for slots, _ in [cell for cell in cells if broken[cell[0]].any()]:
        x[slots] = np.nan
    return x[: structure.n_free]
