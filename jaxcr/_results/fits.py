"""Fits as users hold them. One fit, many fits and a bootstrap lead to each other, so they share this file."""

from __future__ import annotations

import copy
import itertools
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Generic, Self, TypeVar, overload

import numpy as np
from numpy.typing import ArrayLike

from .._censoring.schemes import Censoring
from .._data.batch import Batch, batch_from_rows, chosen_sets, design_runs
from .._data.data import Data, tally_text
from .._data.design import Design
from .._data.preparation import rows_for
from .._diagnostics.cautions import few_failures
from .._diagnostics.notes import NO_FAILURES, fit_notes, status_counts
from .._errors import InputError, check_whole
from .._estimators.estimator import Solution
from .._estimators.status import CONVERGED, STATUS_NAMES, STATUSES, Status
from .._intervals.context import InferenceContext, Limits, Options
from .._intervals.methods import BOOTSTRAPS, check_options, explained_limits, limits_of
from .._intervals.profile import profile_curve
from .._limits import MAX_BATCH_ROWS
from .._model.laws.dependent_causes import Copula
from .._model.model import Model, dependence_of, title_of
from .._numerics.arrays import joined
from .._targets.evaluation import evaluate
from .._targets.inputs import CovariateValues, Label
from .._targets.targets import ResolvedTarget, TargetLike, resolve
from .._text import printable
from . import summary
from .cause_probabilities import probability_table
from .fleet import fleet_of
from .forecast import forecast
from .interval import Interval, as_interval
from .interval_notes import RESAMPLING_WORDS
from .predictions import prediction_table
from .summary import TableRow

if TYPE_CHECKING:
    import pandas as pd

_RESAMPLES_AT_ONCE = 2**17


# What one fit has as a float, many have as an array with one entry a set.
_PerSet = TypeVar("_PerSet", float, np.ndarray)


class _Fitted(ABC, Generic[_PerSet]):
    """All that one fit and many have in common. A number of one is an array of the other."""

    def __init__(self, model: Model, solution: Solution) -> None:
        self.model, self._solution = model, solution
        self._group: str | None = None

    @abstractmethod
    def _by_set(self, values: np.ndarray) -> _PerSet: ...

    @abstractmethod
    def _interval(self, target: ResolvedTarget, options: Options) -> Interval: ...

    @property
    def converged(self) -> Any:
        """Whether every parameter is at a true interior maximum."""
        return self._by_set(self._status_codes == CONVERGED)

    @property
    def loglik(self) -> _PerSet:
        """The maximum. If there is none, the supremum, or NaN if the likelihood has no bound."""
        return self._by_set(self._solution.loglik("The log-likelihood, with AIC and BIC,"))

    @property
    def n_params(self) -> int:
        """The number of free parameters, an absent cause's included."""
        return self._solution.layout.structure.n_free

    @property
    def aic(self) -> _PerSet:
        return 2 * self.n_params - 2 * self.loglik

    @property
    def bic(self) -> _PerSet:
        """With the number of units, censored ones included, as the sample size."""
        units = np.maximum(self._solution.rows.unit_counts().sum(axis=(1, 2)), 1)
        return self._by_set(self.n_params * np.log(units)) - 2 * self.loglik

    @property
    def params(self) -> dict[str, Any]:
        """`params[cause][name]`; with groups, `params[group][cause][name]` or `group(name).params`."""
        return self._nest(self._solution.reported[0], self._solution.layout.fixed_values)

    @property
    def se(self) -> dict[str, Any]:
        """Standard errors from the observed information, laid out like `params`. A fixed parameter's is 0."""
        return self._nest(self._solution.standard_errors(), 0 * self._solution.layout.fixed)

    @property
    def dependence(self) -> dict[str, _PerSet]:
        """A copula's `"tau"`, estimated or known. It is empty for other models."""
        solution, copula = self._solution, dependence_of(self.model)
        if not isinstance(copula, Copula):
            return {}
        if copula.tau is not None:
            return {"tau": self._by_set(np.full(len(solution), copula.tau))}
        return {"tau": self._by_set(solution.reported[0][:, solution.layout.structure.dependence_slots[0]])}

    @property
    def masking(self) -> dict[str, dict[str, Any]]:
        """`masking[set][cause]`, the chance that a failure of the cause is first reported as the set.

        It is NaN where the data do not determine it, and empty for a model without `masking=`.
        """
        layout = self._solution.layout
        return layout.nest_joint(self._by_slot(self._solution.reported[0], layout.fixed_values)).get(
            "masking", {}
        )

    def group(self, name: Label) -> Self:
        """The same result, with parameters, status and targets for one group. The log-likelihood stays the whole's.

        Args:
            name: The group's label.

        Returns:
            A result of the same kind.

        Raises:
            InputError: If there is no such group.

        >>> import jaxcr as cr
        >>> data = cr.Data([1.0, 3.0, 4.0], ["a"] * 3, group=["I", "I", "II"])
        >>> round(cr.fit(data, "exponential").group("I").params["a"]["rate"], 6)
        0.5
        """
        view = copy.copy(self)
        view._group = self._solution.layout.groups[self._solution.layout.group_index(name)]
        for cached in ("params", "se", "status"):
            vars(view).pop(cached, None)
        return view

    def estimate(self, target: TargetLike) -> Any:
        """A target's estimate.

        Args:
            target: One such as `cr.quantile(0.1)`, or a JAX function of `p[cause][name]`.

        Returns:
            A float, or an array for several times or sets. It is NaN where it does not exist.

        Raises:
            InputError: If the target names what the model lacks, or JAX cannot run it.

        >>> import jaxcr as cr
        >>> fit = cr.fit(cr.datasets.appliances(), "exponential")
        >>> round(fit.estimate(cr.quantile(0.1)), 1)
        290.5
        """
        resolved = self._resolve(target)
        return resolved.shaped(evaluate(self._solution, resolved).value, single=isinstance(self, Fit))

    def interval(
        self,
        target: TargetLike,
        *,
        method: str = "wald",
        level: float = 0.95,
        side: str = "both",
        scale: str = "auto",
        information: str = "observed",
        resamples: int = 2000,
        seed: int = 0,
        resampling: str | None = None,
        design: Design | Censoring | None = None,
    ) -> Interval:
        """A confidence interval for a target. Its notes say where the method could not hold, and what stood in.

        With no failure of a cause, its limit is where seeing none has the chance that the level leaves.
        In a batch, set i's resamples depend on the seed and i alone.

        Args:
            target: One such as `cr.quantile(0.1)`, or a JAX function of `p[cause][name]`.
            method: "wald", "profile", "boot-p", "boot-t", "bca", "inversion" or "weibayes".
            level: The confidence level.
            side: "both", or "lower" or "upper" for that limit alone.
            scale: "auto" builds Wald and bootstrap-t limits where they stay in range, "plain" on the natural
                scale.
            information: "observed" or "expected", for Wald limits.
            resamples: The size of a bootstrap.
            seed: A whole number.
            resampling: "units" draws units within groups, "stratified" also keeps the number of masked failures,
                and "parametric" simulates from the fit. The default is "parametric" for a progressive sample or a
                given `design`, and otherwise "units".
            design: The design for the expected information or a parametric bootstrap, if not the data's own.

        Returns:
            An `Interval`.

        Raises:
            InputError: If the options contradict each other, or the method does not suit the model or the target.

        >>> import jaxcr as cr
        >>> fit = cr.fit(cr.datasets.appliances(), "exponential")
        >>> fit.interval(cr.quantile(0.1))
        quantile(0.1) = 290.46, 95% wald interval (209.52, 402.67)
        """
        options = check_options(
            method=method, level=level, side=side, scale=scale, information=information,
            resamples=resamples, seed=seed, resampling=resampling, design=design,
        )  # fmt: skip
        return self._interval(self._resolve(target), options)

    @property
    def _status_codes(self) -> np.ndarray:
        solution = self._solution
        return (
            solution.status
            if self._group is None
            else solution.cell_status[:, solution.layout.group_index(self._group)].max(axis=1)
        )

    def _resolve(self, target: TargetLike) -> ResolvedTarget:
        return resolve(target, self._solution.layout, self._group)

    def _by_slot(self, free: np.ndarray, fixed: Iterable[float]) -> list[_PerSet]:
        return list(map(self._by_set, [*free.T, *(np.full(len(free), value) for value in fixed)]))

    def _nest(self, free: np.ndarray, fixed: Iterable[float]) -> dict[str, Any]:
        layout, by_slot = self._solution.layout, self._by_slot(free, fixed)
        return (
            layout.nest_all(by_slot)
            if self._group is None
            else layout.nest(by_slot, layout.group_index(self._group))
        )


class Fit(_Fitted[float]):
    """A fitted model. `cr.fit` makes one."""

    def __init__(self, data: Data, model: Model, solution: Solution) -> None:
        super().__init__(model, solution)
        self.data, self._context = data, InferenceContext(solution, data.design)

    @property
    def status(self) -> Status:
        return STATUSES[self._status_codes[0]]

    @cached_property
    def notes(self) -> tuple[str, ...]:
        """What the fit warned of."""
        return (
            tuple(fit_notes(self._solution))
            if self._solution.rows.counted_candidates().any()
            else (NO_FAILURES,)
        )

    @property
    def method(self) -> str:
        """The algorithm that gave the estimates: "newton" if the one asked for could not."""
        return self._solution.estimator.name

    @property
    def steps(self) -> int | None:
        """The iterations that EM or the fixed point took, and None for Newton's method."""
        return self._solution.steps

    @property
    def causes(self) -> tuple[str, ...]:
        return self._solution.layout.causes

    @property
    def groups(self) -> tuple[str, ...]:
        return self._solution.layout.groups

    @property
    def cov(self) -> pd.DataFrame:
        """The covariance of the free parameters, on their natural scale."""
        import pandas as pd

        names = list(self._solution.layout.names)
        return pd.DataFrame(self._solution.covariance()[0], index=names, columns=names)

    def bootstrap(
        self,
        *,
        resamples: int = 2000,
        seed: int = 0,
        resampling: str | None = None,
        design: Design | Censoring | None = None,
    ) -> Bootstrap:
        """Fit resamples of the data in one batch.

        Args:
            resamples: The number of resamples.
            seed: A whole number.
            resampling: "units", "stratified" or "parametric", as for `interval`.
            design: How to censor and mask simulated tests, if not as the data were.

        Returns:
            A `Bootstrap`.

        Raises:
            InputError: If it is parametric, and the fit has no estimates to simulate from.

        >>> import jaxcr as cr
        >>> fit = cr.fit(cr.datasets.appliances(), "exponential")
        >>> fit.bootstrap(resamples=100)
        Bootstrap(100 resamples of the units: 100 converged)
        """
        options = check_options(
            method="boot-p", resamples=resamples, seed=seed, resampling=resampling, design=design
        )
        return Bootstrap(self, options)

    def profile(
        self, target: TargetLike, *, values: ArrayLike | None = None, level: float = 0.95
    ) -> pd.DataFrame:
        """The profile log-likelihood of a target.

        Args:
            target: One such as `cr.quantile(0.1)`, or a JAX function of `p[cause][name]`.
            values: Where to find it. By default, on a grid that reaches a little past the profile interval.
            level: That interval's.

        Returns:
            Columns `value` and `loglik`: the highest that the value allows, or NaN if it was not found.

        Raises:
            InputError: If the target is not one finite number that the model leaves free.

        >>> import jaxcr as cr
        >>> fit = cr.fit(cr.datasets.appliances(), "exponential")
        >>> fit.profile(cr.parameter("other", "rate"), values=[1e-4, 2e-4])["loglik"].round(2).tolist()
        [-346.25, -344.19]
        """
        import pandas as pd

        estimates = evaluate(self._solution, self._resolve(target))
        transform, fixed = estimates.target.transform, estimates.target.is_constant(self.n_params)
        options = check_options(method="profile", level=level)
        if estimates.target.arguments.index.size > 1 or fixed.any() or np.isinf(estimates.value).any():
            raise InputError(
                "A profile is of one finite number that the model leaves free. Choose such a target."
            )
        with np.errstate(all="ignore"):
            if values is None:
                limits = limits_of(self._context, estimates, options)
                ends = transform.coordinate(np.ravel(limits[:2]))
                coordinates, loglik = profile_curve(self._context, estimates, None, ends, options.z)
                return pd.DataFrame({"value": transform.value(coordinates), "loglik": loglik})
            given = np.array([transform.check(value, "Each of values") for value in np.ravel(values)])
            loglik = profile_curve(self._context, estimates, transform.coordinate(given), given, options.z)[1]
        return pd.DataFrame({"value": given, "loglik": loglik})

    def forecast(
        self, horizons: ArrayLike, *, level: float = 0.9, running: Data | ArrayLike | None = None
    ) -> pd.DataFrame:
        """The failures to expect among the running units, by cause, with prediction limits.

        Args:
            horizons: How much longer each unit will run, in the data's unit: one time or a list.
            level: The chance that the limits hold the number that do fail.
            running: True or False for each row of the data, or a `Data` whose censored rows are another fleet.
                By default, every censored unit.

        Returns:
            Columns horizon, cause, expected, lower and upper. A null cause counts failures of any cause. The
            level and cautions that are printed below it are in `attrs["level"]` and `attrs["notes"]`.

        Raises:
            InputError: If no unit is running, or a horizon is not a positive time.

        >>> import jaxcr as cr
        >>> fit = cr.fit(cr.Data([2.0, 3.0, 5.0], ["a", "b", "censored"], count=[4, 6, 90]), "exponential")
        >>> fit.forecast(5)["expected"].round(2).tolist()
        [8.97, 3.59, 5.38]
        """
        import pandas as pd

        from .limits_table import with_level

        fleet = fleet_of(self.data, self._solution.layout, running, self._group)
        found = forecast(self._solution, fleet, horizons, level)
        table = with_level(pd.DataFrame(found.counts), found.level, "prediction limits", found.notes)
        table.attrs["running"] = found.running
        return table

    def predict(
        self,
        conditions: CovariateValues,
        targets: TargetLike | Mapping[str, TargetLike] | None = None,
        **options: Any,
    ) -> pd.DataFrame:
        """Targets with their limits, for each row of a table of conditions.

        Args:
            conditions: A data frame or a dict of columns, with the model's covariates among them.
            targets: One target, or a dict of them by label. By default, the B10 and median lives.
            **options: Those of `interval`, such as `method` and `level`.

        Returns:
            The conditions, with `target`, `estimate`, `lower` and `upper`. A target of several times or ages
            adds `at`. A column of the conditions that has one of those names gets the ending `_given`.

        Raises:
            InputError: If a covariate is missing, or has a value that the model cannot take.

        >>> import jaxcr as cr
        >>> data = cr.Data([1.0, 3.0, 4.0, 12.0], ["a"] * 4, covariates={"volts": [20, 20, 10, 10]})
        >>> fit = cr.fit(data, cr.Model("exponential", life="log(volts)"))
        >>> fit.predict({"volts": [5, 10]}, cr.mean_life())["estimate"].round(3).tolist()
        [32.0, 8.0]
        """
        return prediction_table(conditions, targets, lambda target: self.interval(target, **options))

    def cause_probabilities(self) -> pd.DataFrame:
        """The probability of each cause for each masked row of the data.

        Returns:
            A column a cause. The index holds the row's position in the data, its group, time, candidates and count.

        >>> import jaxcr as cr
        >>> fit = cr.fit(cr.datasets.appliances(), "exponential")
        >>> fit.cause_probabilities().shape
        (3, 2)
        """
        return probability_table(self._solution, self.data, self._group)

    def summary(self, *, level: float = 0.95) -> pd.DataFrame:
        """The parameters in a table.

        Args:
            level: The confidence level.

        Returns:
            One row a parameter: the estimate, its standard error and a Wald interval that stays in range.
            Where that cannot hold, as beside a boundary, the limits are the profile's, and `attrs["notes"]` says so.
            With covariates, `ratio` and its limits are the time or hazard ratio for a rise of 1 in a term.

        Raises:
            InputError: If the level is not between 0 and 1.

        >>> import jaxcr as cr
        >>> fit = cr.fit(cr.datasets.appliances(), "exponential")
        >>> list(fit.summary())
        ['cause', 'parameter', 'estimate', 'se', 'lower', 'upper']
        """
        import pandas as pd

        from .limits_table import with_level

        rows, notes = summary.parameter_rows(self._context, level, self._group)
        return with_level(pd.DataFrame(rows), level, "Wald limits", notes)

    def __repr__(self) -> str:
        return summary.as_text(*self._description())

    def _repr_html_(self) -> str:
        return summary.as_html(*self._description())

    def _description(self) -> tuple[list[str], list[TableRow], list[str]]:
        data = self.data
        lines = [
            f"Model: {title_of(self.model)}",
            f"Status: {self.status}",
            f"Units: {data.n:,} ({tally_text(data)})",
        ]
        lines += [
            f"  group {printable(name)}: {tally_text(data, index)}" for index, name in enumerate(data.groups)
        ]
        if self._solution.estimator.objective.is_likelihood:
            lines.append(
                f"Log-likelihood {self.loglik:.4f}, {self.n_params} parameters, AIC {self.aic:.2f}, BIC {self.bic:.2f}"
            )
        else:
            lines.append(f"Estimated by {self._solution.estimator.objective.title}")
        rows, on_limits = summary.parameter_rows(self._context, 0.95, self._group)
        notes = (*data.notes, *self.notes, *on_limits, *few_failures(self._solution, self._group))
        return lines, rows, list(map(printable, notes))

    def _by_set(self, values: np.ndarray) -> float:
        return values.item()

    def _interval(self, target: ResolvedTarget, options: Options) -> Interval:
        estimates = evaluate(self._solution, target)
        explained = explained_limits(self._context, estimates, options)
        bootstrap = (
            Bootstrap(self, options)
            if options.method in BOOTSTRAPS and self._context.can_resample(options)[0]
            else None
        )
        resampling = None if bootstrap is None else bootstrap.resampling
        return as_interval(
            self._solution,
            estimates,
            explained,
            options,
            resampling,
            bootstrap=bootstrap,
            simulation_error=self._context.simulation_error(options),
            single=True,
        )


class Fits(_Fitted[np.ndarray]):
    """Fits of one model, with the members of a `Fit` as arrays of one entry a set.

    `fits[i]` is a `Fit`. A slice, a list of positions or a boolean mask gives `Fits`.
    """

    def __init__(
        self, batch: Batch, model: Model, solution: Solution, sets: Sequence[Data] | None = None
    ) -> None:
        super().__init__(model, solution)
        self.batch, self._sets = batch, sets

    # Loops read these once for each set.
    params = cached_property(lambda self: super().params)
    se = cached_property(lambda self: super().se)

    @cached_property
    def status(self) -> np.ndarray:
        """Each fit's status, as a string."""
        return STATUS_NAMES[self._status_codes]

    @property
    def names(self) -> tuple[str, ...]:
        """The free parameters, in the order of `cov`."""
        return self._solution.layout.names

    @property
    def cov(self) -> np.ndarray:
        """Shape (sets, free parameters, free parameters), on the natural scale."""
        return self._solution.covariance()

    def __len__(self) -> int:
        return len(self._solution)

    def __iter__(self) -> Iterator[Fit]:
        return (self[index] for index in range(len(self)))

    def __repr__(self) -> str:
        return f"Fits({len(self):,} sets, {title_of(self.model)}: {status_counts(self._status_codes)})"

    def to_frame(self, targets: Mapping[str, TargetLike] | None = None) -> pd.DataFrame:
        """The fits in a table.

        Args:
            targets: Further quantities, by label.

        Returns:
            One row a set: the status, log-likelihood, AIC and BIC, and each free parameter and target beside its
            standard error, whose column ends in `_se`.

        Raises:
            InputError: If a label is taken.

        >>> import jaxcr as cr
        >>> fits = cr.fit_many(cr.simulate("exponential", {"a": {"rate": 1}}, n=10, replicates=3), "exponential")
        >>> list(fits.to_frame({"b10": cr.quantile(0.1)}))
        ['status', 'loglik', 'aic', 'bic', 'a.rate', 'a.rate_se', 'b10', 'b10_se']
        """
        import pandas as pd

        solution, layout = self._solution, self._solution.layout
        columns: list[tuple[str, np.ndarray]] = [("status", self.status)]
        if solution.estimator.objective.is_likelihood:
            columns += [("loglik", self.loglik), ("aic", self.aic), ("bic", self.bic)]
        shown = layout.structure.uses_slot[
            slice(None) if self._group is None else [layout.group_index(self._group)]
        ].any(axis=(0, 1))
        found = list(
            itertools.compress(
                zip(layout.names, solution.reported[0].T, solution.standard_errors().T, strict=True),
                np.ravel(shown),
            )
        )
        if not isinstance(targets, Mapping | None):
            raise InputError("targets must give each a label, as in targets={'b10': cr.quantile(0.1)}.")
        for name, target in (targets or {}).items():
            estimates = evaluate(solution, self._resolve(target))
            found += zip(
                estimates.target.labels(str(name)),
                estimates.value.T,
                estimates.natural_error(solution.cov).T,
                strict=True,
            )
        columns += [pair for name, value, error in found for pair in ((name, value), (f"{name}_se", error))]
        if len(dict(columns)) < len(columns):
            raise InputError(
                "A target's label is also that of another column, or repeats a time. Choose another."
            )
        return pd.DataFrame(dict(columns)).rename_axis("set")

    @overload
    def __getitem__(self, index: int) -> Fit: ...
    @overload
    def __getitem__(self, index: slice | Sequence[int] | np.ndarray) -> Fits: ...
    def __getitem__(self, index: Any) -> Fit | Fits:
        layout = self._solution.layout
        part: Fit | Fits
        if isinstance(index, slice) or np.ndim(index):
            chosen = chosen_sets(index, len(self))
            sets = self._sets and [self._sets[position] for position in chosen]
            part = Fits(self.batch[chosen], self.model, self._solution.take(chosen), sets)
        else:
            position = range(len(self))[index]
            data, one = (self._sets or self.batch)[position], self._solution.take([position])
            part = Fit(data, self.model, replace(one, rows=rows_for(data, layout)))
        part._group = self._group
        return part

    def _by_set(self, values: np.ndarray) -> np.ndarray:
        return values.copy()

    def _interval(self, target: ResolvedTarget, options: Options) -> Interval:
        resampled = options.method in BOOTSTRAPS
        # A few sets' resamples at a time, so that memory does not grow with the batch.
        step = max(1, _RESAMPLES_AT_ONCE // options.resamples) if resampled else len(self) + 1
        follows_design = options.design is None and (resampled or options.information == "expected")
        estimates, kinds = evaluate(self._solution, target), set()
        simulation_error = 0.0
        none = estimates.coordinate[:0]  # for a batch of no sets
        parts = [(Limits(none, none, none > 0, none > 0, none.astype(int)), none.astype(int))]
        for run, design in design_runs(self.batch) if follows_design else [(range(len(self)), None)]:
            for first in run[::step]:
                sets = slice(first, min(first + step, run.stop))
                context = InferenceContext(self._solution.take(sets), design, first=first)
                parts.append(explained_limits(context, estimates.take(sets), options))
                kinds.add(context.resampling(options)[0])
                simulation_error = max(simulation_error, context.simulation_error(options))
        kind = None if not (resampled and kinds) else kinds.pop() if len(kinds) == 1 else "mixed"
        return as_interval(
            self._solution,
            estimates,
            joined(parts),
            options,
            kind,
            simulation_error=simulation_error,
            single=False,
        )


class Bootstrap:
    """The fitted resamples of one fit. `Fit.bootstrap` makes one, and intervals with its options share it."""

    def __init__(self, fit: Fit, options: Options) -> None:
        self._fit, self._options = fit, options
        self.resampling, self.design = fit._context.resampling(options)
        if not fit._context.can_resample(options)[0]:
            raise InputError(
                f"The fit's status is {fit.status}, so there are no parameters to simulate from. Choose a "
                "family with fewer parameters, or share or fix a shape."
            )
        self._solution = fit._context.resamples(options)

    def __len__(self) -> int:
        return len(self._solution)

    def estimate(self, target: TargetLike) -> np.ndarray:
        """A target's estimate in each resample.

        Args:
            target: One such as `cr.quantile(0.1)`, or a JAX function of `p[cause][name]`.

        Returns:
            An array with NaN where a resample has none.

        Raises:
            InputError: If the target names what the model lacks, or JAX cannot run it.

        >>> import jaxcr as cr
        >>> fit = cr.fit(cr.datasets.appliances(), "exponential")
        >>> fit.bootstrap(resamples=100).estimate(cr.parameter("other", "rate")).shape
        (100,)
        """
        resolved = self._fit._resolve(target)
        return resolved.shaped(evaluate(self._solution, resolved).value, single=False)

    @cached_property
    def fits(self) -> Fits:
        """The fits themselves, with the resampled data in `fits.batch`."""
        fit, layout = self._fit, self._solution.layout
        rows_each = fit.data.n if self.resampling == "parametric" else len(fit.data)
        check_whole(len(self) * rows_each, "The number of resampled rows", most=MAX_BATCH_ROWS // 5)
        rows = joined(list(fit._context.resampled_rows(self._options)))
        batch = batch_from_rows(rows, layout.causes, layout.groups, self.design)
        fits = Fits(batch, fit.model, replace(self._solution, rows=rows))
        return fits if fit._group is None else fits.group(fit._group)

    def __repr__(self) -> str:
        words = RESAMPLING_WORDS[self.resampling]
        return f"Bootstrap({len(self):,} resamples {words}: {status_counts(self._solution.status)})"


def solution_of(fit: Fit) -> Solution:
    return fit._solution


def group_of(fit: Fit) -> str | None:
    """The group that `Fit.group` chose, if any."""
    return fit._group
