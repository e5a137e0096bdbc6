"""Each row's fitted cumulative hazard, under its own conditions."""

from typing import Any

import numpy as np

from .._errors import InputError
from .._model.layout import Layout
from .._results.fits import Fit, group_of, solution_of
from .._targets import constructors, targets
from .._targets.evaluation import evaluate

# Past this a hazard is infinite for all that a plot can show.
_LARGEST = 1e100


def one_group(fit: Fit, group: str | int | None) -> tuple[Layout, str | None, np.ndarray]:
    """The fit's layout, the group that is meant, and its rows."""
    if not isinstance(fit, Fit):
        raise InputError(f"This plot needs a fit, not a {type(fit).__name__}. Use cr.fit first.")
    layout, data = solution_of(fit).layout, fit.data
    index = layout.group_index(group_of(fit) if group is None else group)
    name = layout.groups[index] if layout.groups else None
    return layout, name, np.flatnonzero((data.count > 0) & (data.group == name))


def cumulative_hazards(fit: Fit, rows: np.ndarray, time: np.ndarray, **whose: Any) -> np.ndarray:
    """At one time for each of these rows. `whose` are options of `survival`."""
    solution, columns = solution_of(fit), fit.data.covariates
    given = {name: columns[name][rows] for name, _ in solution.layout.structure.levels}
    target = targets.resolve(
        constructors.survival(1.0 if given else time, given=given or None, **whose), solution.layout
    )
    # A target takes every time under every condition, and here each condition has its own.
    paired = target._replace(arguments=target.arguments._replace(at=np.asarray(time, float)))
    with np.errstate(over="ignore"):
        return np.minimum(np.exp(-evaluate(solution, paired).coordinate[0]), _LARGEST)
