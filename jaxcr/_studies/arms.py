"""The estimators that a study compares on the same replicates, each with the intervals and tests that suit it."""

from collections.abc import Mapping
from typing import NamedTuple

from .._errors import InputError, listed
from .._estimators.estimator import Estimator
from .._intervals.methods import objection_to
from .._model.layout import Layout
from .._posteriors.marginals import CREDIBLE_METHODS
from .._posteriors.priors_and_losses.losses import Loss, as_loss
from .._posteriors.priors_and_losses.model_prior import ModelPrior, model_prior
from .._posteriors.sampler import BATCH_POINTS, check_points
from .._results.estimators import Bayes, EstimatorLike, as_estimator
from .requests import Method, Null


class PosteriorSummary(NamedTuple):
    prior: ModelPrior
    points: int
    loss: Loss


class Arm(NamedTuple):
    label: str | None  # None in a study that was given no estimators
    estimator: Estimator | PosteriorSummary
    methods: list[Method]
    nulls: dict[str, Null]

    @property
    def labels(self) -> dict[str, str]:
        return {} if self.label is None else {"estimator": self.label}


def arms_of(
    estimators: Mapping[str, EstimatorLike | Bayes] | None,
    layout: Layout,
    methods: list[Method],
    nulls: dict[str, Null],
) -> list[Arm]:
    if estimators is not None and not (isinstance(estimators, Mapping) and estimators):
        raise InputError(
            'estimators must give each a label, as in estimators={"mle": cr.MLE(), "mps": cr.MPS()}.'
        )
    arms, untested = [], nulls
    for label, given in estimators.items() if estimators else [(None, None)]:
        try:
            estimator = _resolved(given, layout)
        except InputError as error:
            raise InputError(f"The estimator {label!r}: {error}") from None
        suited = [method for method in methods if not _objection(method, estimator)]
        tests = isinstance(estimator, Estimator) and estimator.objective.is_likelihood
        arms.append(
            Arm(None if estimators is None else str(label), estimator, suited, untested if tests else {})
        )
        untested = {} if tests else untested
    if len({arm.label for arm in arms}) < len(arms):
        raise InputError(f"The estimators {listed(estimators or ())} repeat a label. Name each once.")
    if untested:
        raise InputError(
            "A likelihood-ratio test needs maximum likelihood. Add cr.MLE() to estimators=, or drop tests=."
        )
    for method in methods:
        if not any(method is suited for arm in arms for suited in arm.methods):
            raise InputError(
                f"The interval {method.label!r} suits no estimator. {_objection(method, arms[0].estimator)}"
            )
    return arms


def _resolved(given: EstimatorLike | Bayes | None, layout: Layout) -> Estimator | PosteriorSummary:
    if not isinstance(given, Bayes):
        return as_estimator(given)
    return PosteriorSummary(
        model_prior(given.prior, layout), check_points(given.points) or BATCH_POINTS, as_loss(given.loss)
    )


def _objection(method: Method, estimator: Estimator | PosteriorSummary) -> str | None:
    credible = method.options.method in CREDIBLE_METHODS
    if isinstance(estimator, PosteriorSummary):
        return (
            None
            if credible
            else "A posterior has 'hpd' and 'equal-tailed' intervals. Add cr.MLE() to estimators=."
        )
    if credible:
        return "It needs a posterior. Add cr.Bayes(prior) to estimators=."
    return objection_to(method.options, estimator)
