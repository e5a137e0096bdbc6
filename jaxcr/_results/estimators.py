"""The estimators that users choose among."""

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import TypeAlias

from .._data.pure_rows import PureRows
from .._errors import InputError
from .._estimators.estimator import Estimator
from .._estimators.maximiser import MAXIMUM_LIKELIHOOD, Maximiser
from .._estimators.user_function import UserFunction
from .._likelihood.spacings import LogSpacings
from .._posteriors.priors_and_losses.losses import Loss, as_loss
from .._posteriors.sampler import check_points


@dataclass(frozen=True)
class MLE:
    """Maximum likelihood.

    >>> MLE()
    MLE()
    """


@dataclass(frozen=True)
class MPS:
    """The maximum product of spacings. It has a maximum where a threshold makes the likelihood unbounded.

    >>> import jaxcr as cr
    >>> fit = cr.fit(cr.Data([1.0], ["a"]), "exponential", estimator=cr.MPS())
    >>> round(fit.params["a"]["rate"], 4)  # the one failure is the median
    0.6931
    """


@dataclass(frozen=True, eq=False)
class Bayes:
    """For a study: each target's own posterior summary.

    Args:
        prior: As for `cr.posterior`.
        loss: "squared" for the mean, "median" for absolute loss, a `Linex` or an `Entropy`.
        points: As for `cr.posterior_many`.

    Raises:
        InputError: If the loss is none of those.

    >>> import jaxcr as cr
    >>> estimator = cr.Bayes({"rate": cr.prior.gamma(1, 0.5)}, loss=cr.Linex(0.5))
    """

    prior: object
    _: KW_ONLY
    loss: Loss = "squared"
    points: int | None = None

    def __post_init__(self) -> None:
        as_loss(self.loss)
        check_points(self.points)


# What `estimator=` takes. The function gives params[cause][name].
EstimatorLike: TypeAlias = MLE | MPS | Estimator | Callable[[PureRows], Mapping[str, object]]


def as_estimator(given: EstimatorLike | None) -> Estimator:
    if given is None or isinstance(given, MLE):
        return MAXIMUM_LIKELIHOOD
    if isinstance(given, MPS):
        return Maximiser(LogSpacings())
    if isinstance(given, Estimator):
        return given
    if isinstance(given, Bayes):
        raise InputError(
            "cr.Bayes is for studies. For one data set use cr.posterior, and for many cr.posterior_many."
        )
    if isinstance(given, type) or not callable(given):
        raise InputError(
            f"An estimator is cr.MLE(), cr.MPS(), cr.Bayes(prior) or a JAX function of the rows, not {given!r}."
        )
    return UserFunction(given)
