"""An estimator that a user writes as a JAX function of one set's rows."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._data.pure_rows import PureRows, as_pure_rows
from .._data.rows import Rows
from .._engine.batching import map_sets
from .._engine.chunks import chunking
from .._engine.kernel import Kernel
from .._engine.tracing import Formula
from .._errors import InputError
from .._likelihood.objective import Objective, Sample
from .._model.layout import Layout
from .estimator import Estimator, Outcome, Solution
from .status import ABSENT_CAUSE, CONVERGED, NOT_CONVERGED, Obstacle


@dataclass(frozen=True)
class NoObjective(Objective):
    title = "a function of your own"

    def value(self, sample: Sample, theta: Array) -> Array:
        return jnp.full(theta.shape[1:], jnp.nan)


@dataclass(frozen=True)
class UserFunction(Estimator):
    """It has no standard errors. NaN or a value out of range is no estimate, and a rate of 0 an absent cause."""

    function: Callable[[PureRows], Mapping[str, object]]
    name = "function"
    objective = NoObjective()
    has_errors = False

    def formula(self, layout: Layout, rows: Rows) -> Formula:
        """From one set's rows (groups, rows) to the free parameters."""

        def values(rows: Rows) -> Array:
            group = jnp.indices(rows.time.shape)[0].ravel() if layout.groups else None
            params = self.function(as_pure_rows(rows.map(jnp.ravel), len(layout.causes), group, jnp))
            by_slot = {slot: value for _, slot, value in layout.given_values(params)}
            return jnp.array(
                [jnp.reshape(by_slot[slot], ()) for slot in range(layout.structure.n_free)], float
            )

        try:
            return Formula(values, rows.take(0))
        except (AttributeError, IndexError, TypeError, ValueError) as error:
            raise InputError(
                "An estimator of your own must turn a cr.PureRows into params[cause][name]. Write it with jax.numpy, "
                f"and jnp.where in place of `if` and of masks. It failed with: {str(error).splitlines()[0]}"
            ) from error

    def estimate(
        self, layout: Layout, rows: Rows, *, precision: str = "float64", start: np.ndarray | None = None
    ) -> Solution:
        structure, (n_sets, n_groups, width) = layout.structure, rows.time.shape
        kernel = FunctionKernel(self.formula(layout, rows), width)
        shape = chunking(width, cost=n_groups, single=n_sets == 1)
        values = map_sets(kernel, None, rows.take, n_sets, shape)
        with np.errstate(all="ignore"):
            x = np.column_stack([structure.transforms[slot].coordinate(v) for slot, v in enumerate(values.T)])
        theta = np.column_stack([x, np.tile(layout.fixed, (n_sets, 1))])
        status = np.empty((n_sets, n_groups, len(layout.causes)), np.int8)
        for cause, (family, columns) in enumerate(zip(structure.families, structure.columns, strict=True)):
            own = theta[:, structure.slot_table[:, columns]]
            vanishes = (own == [family.vanishing.get(index, np.nan) for index in range(len(columns))]).any(
                axis=-1
            )
            status[..., cause] = np.select(
                [vanishes, np.isfinite(own).all(axis=-1)], [ABSENT_CAUSE, CONVERGED], NOT_CONVERGED
            )
        x = np.where(np.isfinite(x), x, 0.0)
        outcome = Outcome(
            layout=layout,
            x=x,
            cell_status=status,
            alternative=x,
            held=np.zeros(x.shape, bool),
            runs_to=np.zeros(x.shape, np.int8),
            cov=np.full((*x.shape, x.shape[1]), np.nan),
            objective_value=np.full(n_sets, np.nan),
            surpassed=np.zeros(n_sets, bool),
            obstacle=np.full(n_sets, Obstacle.NO_VALUE, np.int8),
            may_be_near_spike=np.zeros(n_sets, bool),
        )
        return Solution.of(outcome, rows, None, self)


@dataclass(frozen=True)
class FunctionKernel(Kernel):
    formula: Formula
    width: int  # of the rows, without the padding that the chunks add

    def __call__(self, _: None, rows: Rows) -> Array:
        return jax.vmap(self.formula)(rows.take((..., slice(self.width))))
