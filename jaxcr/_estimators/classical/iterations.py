"""Single fits by the papers' algorithms.

Neither can tell a maximum from a ridge, a spike or a lower local maximum. So the verdict on each cause is the default
search's, and the algorithm, from starts of its own, estimates the causes that have a maximum.
"""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..._data.rows import Rows
from ..._likelihood import features
from ..._likelihood.likelihood import LogLikelihood
from ..._model.layout import Layout
from ..._numerics.bits import as_bits
from ..estimator import Estimator, Solution
from ..maximiser import MAXIMUM_LIKELIHOOD
from ..problem import Problem
from ..status import ABSENT_CAUSE, CONVERGED
from . import em, fixed_point
from .em import Maximum

# Two points this many standard errors apart are the same maximum.
_SAME = 1e-4


class Iteration(Estimator):
    """Fits one data set, and leaves its resamples to Newton's method."""

    objective = LogLikelihood()

    @abstractmethod
    def maxima(self, layout: Layout, problem: Problem, cells: np.ndarray) -> Iterator[Maximum]:
        """Where it ends from each of its starts, for the `cells` (groups, causes) that have a maximum."""

    def estimate(
        self, layout: Layout, rows: Rows, *, precision: str = "float64", start: np.ndarray | None = None
    ) -> Solution:
        layout.structure.check_independent(f'method="{self.name}"')
        replace(features.CLASSICAL, name=f'method="{self.name}"').require(layout.structure, rows)
        best = MAXIMUM_LIKELIHOOD.estimate(layout, rows, precision=precision, start=start)
        structure, cells = layout.structure, best.cell_status[0] == CONVERGED

        def newtons(reason: str) -> Solution:
            return replace(
                best, notes=(f'method="{self.name}" {reason}, so Newton\'s estimates are reported.',)
            )

        if len(best) > 1 or not structure.slots_of(cells)[: structure.n_free].any():
            return best
        if best.held.any():
            return newtons("cannot reach a boundary")
        x, cov, value, steps = best.x.copy(), best.cov.copy(), np.zeros(1), 0
        parts = (
            [(slice(None), layout, np.arange(structure.n_free))]
            if structure.pools
            else [(slice(group, group + 1), *layout.of_group(group)) for group in range(structure.n_groups)]
        )
        for groups, part, slots in (part for part in parts if cells[part[0]].any()):
            used = part.structure.slots_of(cells[groups])[: len(slots)]
            slots = slots[used]
            maxima = self.maxima(
                part, Problem.of(self.objective, part, rows.take((slice(None), groups))), cells[groups]
            )
            found = next(
                (
                    found
                    for found in maxima
                    if _is_at(found, used, best.x[0, slots], np.diag(best.cov[0])[slots])
                ),
                None,
            )
            if found is None:
                return newtons("did not reach the best maximum")
            x[0, slots], cov[0][np.ix_(slots, slots)] = found.x[used], found.cov[np.ix_(used, used)]
            value, steps = value + found.objective_value, max(steps, found.steps)
        value = value if best.status[0] <= ABSENT_CAUSE else best.objective_value
        alternative = np.where(best.alternative == best.x, x, best.alternative)
        return replace(
            best, x=x, cov=cov, objective_value=value, alternative=alternative, estimator=self, steps=steps
        )


@dataclass(frozen=True)
class EM(Iteration):
    name = "em"

    def maxima(self, layout: Layout, problem: Problem, cells: np.ndarray) -> Iterator[Maximum]:
        return em.maxima(problem, as_bits(cells))


@dataclass(frozen=True)
class FixedPoint(Iteration):
    name = "fixed-point"

    def estimate(
        self, layout: Layout, rows: Rows, *, precision: str = "float64", start: np.ndarray | None = None
    ) -> Solution:
        fixed_point.check_applies(layout)
        return super().estimate(layout, rows, precision=precision, start=start)

    def maxima(self, layout: Layout, problem: Problem, cells: np.ndarray) -> Iterator[Maximum]:
        x, steps = fixed_point.fixed_point(layout, problem.rows.take(0), cells)
        there = problem.evaluate(None, as_bits(cells)[None], x)
        yield Maximum(x, there.cov[0], there.objective_value[0], steps)


ESTIMATORS: dict[str, Estimator] = {
    estimator.name: estimator for estimator in (MAXIMUM_LIKELIHOOD, EM(), FixedPoint())
}


def _is_at(found: Maximum, used: np.ndarray, x: np.ndarray, variance: np.ndarray) -> bool:
    """On a nearly flat ridge, points may be close in standard errors and still have very different ones."""
    close = (np.abs(found.x[used] - x) <= _SAME * np.sqrt(variance)).all()
    return bool(close) and np.allclose(np.diag(found.cov)[used], variance, rtol=100 * _SAME, atol=0)
