"""One fit."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from .._errors import InputError, check_choice, warn
from .._fitting.censoring import Censoring
from .._fitting.data import Data
from .._fitting.design import Design
from .._fitting.evaluation import evaluate
from .._fitting.methods import METHODS, NEWTON, Route, solve_by
from .._fitting.preparation import prepare
from .._fitting.solution import Solution
from .._fitting.status import STATUSES, Status
from .._fitting.targets import Bound, as_target
from .._model.model import Model, as_model
from . import summary
from .attribution import probability_table
from .evidence import Evidence
from .intervals import BOOTSTRAPS, check_options, limits_of
from .profile import profile_curve
from .results import Bootstrap, Interval, as_interval

if TYPE_CHECKING:
    import pandas as pd


def fit(data: Data, model: Any, *, method: str = "newton", start: Mapping[Any, Any] | None = None) -> Fit:
    """Fit a model by maximum likelihood.

    A fit without a proper maximum never raises: it warns, says so in its `status`, and reports NaN or a limit
    in place of any number that would mislead.

    Args:
        data: One life test.
        model: A `Model`, or a family or its name for every cause.
        method: "newton", "em" (for masked causes, with Louis's information) or "fixed-point" (for Weibull
            causes of one shape). They give the same estimates and status, and "newton" is the fastest.
        start: Some or all parameters, as `start[cause][name]`, from which to climb as well as from jaxcr's own starts.

    >>> result = fit(Data([2.0, 3.0, 5.0], ["a", "b", "a"]), "exponential")
    >>> print(result.status, round(result.params["a"]["rate"], 6))
    converged 0.2
    """
    model, method = as_model(model), check_choice(method, METHODS, "method")
    layout, rows = prepare(data, model)
    result = Fit(data, model, *solve_by(method, layout, rows, layout.pack_starts(start)))
    for note in result.notes:
        warn(note)
    return result


class Fit:
    """A fitted model. `cr.fit` makes one."""

    def __init__(self, data: Data, model: Model, solution: Solution, route: Route = NEWTON) -> None:
        self.data, self.model, self._solution, self._route = data, model, solution, route
        self._group: str | None = None
        self._evidence = Evidence(solution, data.design)

    @property
    def status(self) -> Status:
        cells = self._solution.estimates.cell_status[0]
        return STATUSES[(cells if self._group is None else cells[self._group_index]).max()]

    @property
    def converged(self) -> bool:
        """Whether every parameter is at a true interior maximum."""
        return self.status is Status.CONVERGED

    @cached_property
    def notes(self) -> tuple[str, ...]:
        """What the fit warned of."""
        return (*summary.notes(self._solution), *self._route.notes)

    @property
    def method(self) -> str:
        """The algorithm that gave the estimates: "newton" if the one asked for could not."""
        return self._route.method

    @property
    def steps(self) -> int | None:
        """The iterations that EM or the fixed point took, and None for Newton's method."""
        return self._route.steps

    @property
    def causes(self) -> tuple[str, ...]:
        return self._solution.layout.causes

    @property
    def groups(self) -> tuple[str, ...]:
        return self._solution.layout.groups

    @property
    def loglik(self) -> float:
        """The maximum. If there is none, the supremum, or NaN if the likelihood has no bound."""
        return float(self._solution.estimates.loglik[0])

    @property
    def n_params(self) -> int:
        """The number of free parameters, an absent cause's included."""
        return self._solution.layout.structure.n_free

    @property
    def aic(self) -> float:
        return 2 * self.n_params - 2 * self.loglik

    @property
    def bic(self) -> float:
        """With the number of units, censored ones included, as the sample size."""
        return float(self.n_params * np.log(self.data.n) - 2 * self.loglik)

    @property
    def params(self) -> dict[str, Any]:
        """`params[cause][name]`; with groups, `params[group][cause][name]` or `group(name).params`."""
        return self._nest([*self._solution.reported[0][0].tolist(), *self._solution.layout.fixed_values])

    @property
    def se(self) -> dict[str, Any]:
        """Standard errors from the observed information, laid out like `params`. A fixed parameter's is 0."""
        return self._nest(
            self._solution.standard_errors()[0].tolist() + [0.0] * len(self._solution.layout.fixed)
        )

    @property
    def cov(self) -> pd.DataFrame:
        """The covariance of the free parameters, on their natural scale."""
        import pandas as pd

        names = list(self._solution.layout.names)
        return pd.DataFrame(self._solution.covariance()[0], index=names, columns=names)

    def group(self, name: Any) -> Fit:
        """The same fit, with parameters, status and targets for one group. The log-likelihood stays the whole's."""
        view = copy.copy(self)
        view._group = self.groups[self._solution.layout.group_index(name)]
        return view

    def estimate(self, target: Any) -> Any:
        """The target's estimate: a float, or an array for several times. NaN if it does not exist."""
        bound = self._bind(target)
        return as_shaped(evaluate(self._solution, bound).estimate[0], bound)

    def interval(
        self,
        target: Any,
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
        """A confidence interval for a target. For an absent cause every method gives a likelihood bound.

        Args:
            target: One such as `cr.quantile(0.1)`, or a JAX function of `p[cause][name]`.
            method: "wald", "profile", "boot-p", "boot-t", "bca" or "inversion".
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
        """
        options = check_options(
            method=method, level=level, side=side, scale=scale, information=information,
            resamples=resamples, seed=seed, resampling=resampling, design=design,
        )  # fmt: skip
        question = self._evidence.ask(as_target(target), self._bind(target))
        kind = self._evidence.resampling(options)[0] if method in BOOTSTRAPS else None
        limits = limits_of(self._evidence, question, options)
        bootstrap = Bootstrap(self, options) if kind and self._evidence.can_resample(options)[0] else None
        return as_interval(
            question, limits, options, kind if bootstrap else None, bootstrap=bootstrap, single=True
        )

    def bootstrap(
        self,
        *,
        resamples: int = 2000,
        seed: int = 0,
        resampling: str | None = None,
        design: Design | Censoring | None = None,
    ) -> Bootstrap:
        """Fit resamples of the data in one batch. The options are those of `interval`."""
        options = check_options(
            method="boot-p", resamples=resamples, seed=seed, resampling=resampling, design=design
        )
        return Bootstrap(self, options)

    def profile(self, target: Any, *, values: Any = None, level: float = 0.95) -> pd.DataFrame:
        """The highest `loglik` that each `value` of a target allows, or NaN if it was not found.

        The default values reach a little past the profile interval of this `level`.
        """
        import pandas as pd

        question = self._evidence.ask(as_target(target), self._bind(target))
        span, fixed = question.bound.span, question.values.error(self._solution.estimates.cov) == 0
        if question.bound.arguments.index.size > 1 or fixed.any() or np.isinf(question.values.estimate).any():
            raise InputError(
                "A profile is of one finite number that the model leaves free. Choose such a target."
            )
        with np.errstate(all="ignore"):
            if values is None:
                limits = limits_of(self._evidence, question, check_options(method="profile", level=level))
                ends = span.coordinate(np.ravel(limits[:2]))
                coordinates, loglik = profile_curve(self._solution, question, None, ends)
                return pd.DataFrame({"value": span.value(coordinates), "loglik": loglik})
            given = np.array([span.check(value, "Each of values") for value in np.ravel(values)])
            loglik = profile_curve(self._solution, question, span.coordinate(given), given)[1]
        return pd.DataFrame({"value": given, "loglik": loglik})

    def cause_probabilities(self) -> pd.DataFrame:
        """One row for each masked row of the data, with the probability of each cause in its column.

        The index holds the row's position in the data, its group, time, candidates and count.
        """
        return probability_table(self._solution, self.data, self._group)

    def summary(self, *, level: float = 0.95) -> pd.DataFrame:
        """One row a parameter: the estimate, its standard error and a Wald interval that stays in range."""
        import pandas as pd

        return pd.DataFrame(summary.parameter_rows(self._solution, level, self._group))

    def __repr__(self) -> str:
        return summary.as_text(self)

    def _repr_html_(self) -> str:
        return summary.as_html(self)

    @property
    def _group_index(self) -> int:
        return self._solution.layout.group_index(self._group)

    def _bind(self, target: Any) -> Bound:
        return as_target(target)._bind(self._solution.layout, self._group)

    def _nest(self, by_slot: list[float]) -> dict[str, Any]:
        layout = self._solution.layout
        return layout.nest_all(by_slot) if self._group is None else layout.nest(by_slot, self._group_index)


def as_shaped(values: np.ndarray, bound: Bound) -> Any:
    """One set's entries in the target's own shape."""
    return values.reshape(bound.shape) if bound.shape else values.item()
