"""Many fits at once."""

from __future__ import annotations

import operator
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from .._errors import check_choice, warn
from .._fitting.batch import Batch
from .._fitting.data import Data
from .._fitting.evaluation import evaluate
from .._fitting.preparation import prepare_many
from .._fitting.solution import Solution
from .._fitting.solve import PRECISIONS, solve
from .._fitting.status import STATUS_NAMES
from .._fitting.targets import as_target
from .._model.model import Model, as_model
from .evidence import Evidence, Limits
from .fit import Fit
from .intervals import BOOTSTRAPS, check_options, limits_of
from .results import Interval, as_interval
from .summary import negative_life_notes, status_counts

_RESAMPLES_AT_ONCE = 2**17


def fit_many(
    batch: Batch | Sequence[Data],
    model: Any,
    *,
    precision: str = "float64",
    start: Mapping[Any, Any] | None = None,
) -> Fits:
    """Fit one model to many data sets at once, on all devices.

    Args:
        batch: A `Batch`, or a list of `Data` of any lengths.
        model: A `Model`, or a family or its name for every cause.
        precision: "float32" sums the rows in single precision, which most GPUs do far faster, and refits in
            float64 the sets that it cannot be trusted on.
        start: As for `fit`. A value may be an array with one entry a set.
    """
    model, precision = as_model(model), check_choice(precision, PRECISIONS, "precision")
    sets = None if isinstance(batch, Batch) else list(batch) if isinstance(batch, Iterable) else [batch]
    stacked = batch if isinstance(batch, Batch) else Batch._stack(sets or [])
    layout, rows = prepare_many(stacked, model)
    solution = solve(layout, rows, precision=precision, start=layout.pack_starts(start, len(stacked)))
    fits = Fits(stacked, model, solution, sets)
    for note in negative_life_notes(solution):
        warn(note)
    if fits._solution.status.any():
        counts = status_counts(fits._solution.status)
        warn(f"Not all of the {len(fits):,} fits converged: {counts}. See .status.")
    return fits


class Fits:
    """Fits of one model, as arrays with one entry a set. `fits[i]` is a `Fit`."""

    def __init__(
        self, batch: Batch, model: Model, solution: Solution, sets: Sequence[Data] | None = None
    ) -> None:
        self.batch, self.model, self._solution, self._sets = batch, model, solution, sets
        self._group: str | None = None

    @cached_property
    def status(self) -> np.ndarray:
        """Each fit's status, as a string."""
        return STATUS_NAMES[self._status_codes]

    @property
    def converged(self) -> np.ndarray:
        return self._status_codes == 0

    @property
    def loglik(self) -> np.ndarray:
        return self._solution.estimates.loglik.copy()

    @property
    def n_params(self) -> int:
        return self._solution.layout.structure.n_free

    @property
    def aic(self) -> np.ndarray:
        return 2 * self.n_params - 2 * self.loglik

    @property
    def bic(self) -> np.ndarray:
        units = self._solution.rows.unit_counts()
        return self.n_params * np.log(np.maximum(units.sum(axis=(1, 2)), 1)) - 2 * self.loglik

    @cached_property
    def params(self) -> dict[str, Any]:
        """As `Fit.params`, with arrays."""
        return self._nest(self._solution.reported[0], self._solution.layout.fixed_values)

    @cached_property
    def se(self) -> dict[str, Any]:
        return self._nest(self._solution.standard_errors(), [0.0] * len(self._solution.layout.fixed))

    @property
    def names(self) -> tuple[str, ...]:
        """The free parameters, in the order of `cov`."""
        return self._solution.layout.names

    @property
    def cov(self) -> np.ndarray:
        """Shape (sets, free parameters, free parameters), on the natural scale."""
        return self._solution.covariance()

    def group(self, name: Any) -> Fits:
        """The same fits, with parameters, statuses and targets for one group."""
        view = Fits(self.batch, self.model, self._solution, self._sets)
        view._group = self._solution.layout.groups[self._solution.layout.group_index(name)]
        return view

    def estimate(self, target: Any) -> np.ndarray:
        """The target's estimate in each set, and NaN where it does not exist."""
        bound = as_target(target)._bind(self._solution.layout, self._group)
        return evaluate(self._solution, bound).estimate.reshape(len(self), *bound.shape)

    def interval(self, target: Any, **options: Any) -> Interval:
        """`Fit.interval` in each set, with its options. Set i's resamples depend on the seed and i alone."""
        checked, target, solution = check_options(**options), as_target(target), self._solution
        bound, resampled = target._bind(solution.layout, self._group), checked.method in BOOTSTRAPS
        # A few sets' resamples at a time, so that memory does not grow with the batch.
        step = max(1, _RESAMPLES_AT_ONCE // checked.resamples) if resampled else len(self)
        follows_design = checked.design is None and (resampled or checked.information == "expected")
        parts, kinds = [], set()
        for run, design in self.batch._design_runs() if follows_design else [(range(len(self)), None)]:
            for first in run[::step]:
                evidence = Evidence(
                    solution.take(slice(first, min(first + step, run.stop))), design, first=first
                )
                parts.append(limits_of(evidence, evidence.ask(target, bound), checked))
                kinds.add(evidence.resampling(checked)[0])
        limits = Limits(*map(np.concatenate, zip(*parts, strict=True)))
        kind = None if not resampled else kinds.pop() if len(kinds) == 1 else "mixed"
        return as_interval(Evidence(solution, None).ask(target, bound), limits, checked, kind, single=False)

    def __len__(self) -> int:
        return len(self._solution)

    def __iter__(self) -> Iterator[Fit]:
        return (self[index] for index in range(len(self)))

    def __getitem__(self, index: int) -> Fit:
        position = range(len(self))[operator.index(index)]
        data = self.batch[position] if self._sets is None else self._sets[position]
        layout = self._solution.layout
        own = replace(
            self._solution.take([position]), rows=data._rows(layout.causes, layout.groups), alone=True
        )
        one = Fit(data, self.model, own)
        return one if self._group is None else one.group(self._group)

    def __repr__(self) -> str:
        return f"Fits({len(self):,} sets, {self.model._title}: {status_counts(self._status_codes)})"

    @property
    def _status_codes(self) -> np.ndarray:
        if self._group is None:
            return self._solution.status
        return self._solution.estimates.cell_status[:, self._solution.layout.group_index(self._group)].max(
            axis=1
        )

    def _nest(self, free: np.ndarray, fixed: Sequence[float]) -> dict[str, Any]:
        layout = self._solution.layout
        by_slot = [*free.T.copy(), *(np.full(len(self), value) for value in fixed)]
        return (
            layout.nest_all(by_slot)
            if self._group is None
            else layout.nest(by_slot, layout.group_index(self._group))
        )
