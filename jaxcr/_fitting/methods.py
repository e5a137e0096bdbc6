"""Single fits by the papers' algorithms.

Neither can tell a maximum from a ridge, a spike or a lesser peak. So the verdict on each cause is the default
search's, and the algorithm, from starts of its own, estimates the causes that have a maximum.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._engine.newton import Settings
from .._model.layout import Layout
from .._model.rows import Rows
from .._model.structure import as_bits
from . import em, fixed_point
from .em import Maximum
from .problem import Problem, take
from .solution import Solution
from .solve import solve
from .status import ABSENT_CAUSE, CONVERGED

METHODS = ("newton", "em", "fixed-point")
# Two ends this many standard errors apart are the same maximum.
_SAME = 1e-4


class Route(NamedTuple):
    """How a fit's numbers were found."""

    method: str
    steps: int | None = None
    notes: tuple[str, ...] = ()


NEWTON = Route("newton")


def solve_by(method: str, layout: Layout, rows: Rows, start: np.ndarray | None) -> tuple[Solution, Route]:
    if method == "fixed-point":
        fixed_point.check_applies(layout)
    solution = solve(layout, rows, alone=True, start=start)
    best, cells = take(solution.estimates, 0), solution.estimates.cell_status[0] == CONVERGED
    if method == "newton" or not layout.structure.slots_of(cells)[: layout.structure.n_free].any():
        return solution, NEWTON
    if best.held.any():
        note = f'method="{method}" cannot reach a boundary, so Newton\'s estimates are reported.'
        return solution, NEWTON._replace(notes=(note,))

    x, cov, loglik, steps = best.x.copy(), best.cov.copy(), 0.0, 0
    for part, groups, slots in _parts(layout):
        if not cells[groups].any():
            continue
        used = part.structure.slots_of(cells[groups])[: len(slots)]
        slots = slots[used]
        goal = (best.x[slots], np.diag(best.cov)[slots])
        ends = _maxima(method, part, rows.take((slice(None), groups)), cells[groups])
        end = next((own for own in ends if _is_at(own, used, *goal)), None)
        if end is None:
            note = f'method="{method}" did not reach the best maximum, so Newton\'s estimates are reported.'
            return solution, NEWTON._replace(notes=(note,))
        x[slots], cov[np.ix_(slots, slots)] = end.x[used], end.cov[np.ix_(used, used)]
        loglik, steps = loglik + end.loglik, max(steps, end.steps)
    found = best._replace(
        x=x,
        cov=cov,
        loglik=np.float64(loglik) if solution.status[0] <= ABSENT_CAUSE else best.loglik,
        twin=np.where(best.twin == best.x, x, best.twin),
    )
    return replace(solution, estimates=take(found, None)), Route(method, steps)


def _is_at(end: Maximum, used: np.ndarray, x: np.ndarray, variance: np.ndarray) -> bool:
    """On a nearly flat crest, points may be close in standard errors and still have very different ones."""
    close = (np.abs(end.x[used] - x) <= _SAME * np.sqrt(variance)).all()
    return bool(close) and np.allclose(np.diag(end.cov)[used], variance, rtol=100 * _SAME, atol=0)


def _parts(layout: Layout) -> Iterator[tuple[Layout, slice, np.ndarray]]:
    """The groups that must be fitted together: their layout, their positions and their free slots."""
    structure = layout.structure
    if structure.pools:
        yield layout, slice(None), np.arange(structure.n_free)
        return
    for group in range(structure.n_groups):
        one, slots = structure.of_group(group)
        fixed = tuple(layout.fixed_values[slot - structure.n_free] for slot in slots[one.n_free :])
        yield Layout(one, layout.causes, (), fixed), slice(group, group + 1), slots[: one.n_free]


def _maxima(method: str, layout: Layout, rows: Rows, cells: np.ndarray) -> Iterator[Maximum]:
    problem, active = Problem.of(layout.structure, layout.fixed, rows, alone=True), as_bits(cells)
    if method == "em":
        yield from em.maxima(problem, active)
        return
    x, steps = fixed_point.fixed_point(layout, rows.take(0), cells)
    there = problem.ascend(None, active[None], Settings(max_steps=1), start=x)  # one pass only evaluates
    yield Maximum(x, there.cov[0], there.loglik[0], steps)
