"""The calls that fit."""

from collections.abc import Mapping, Sequence
from typing import Any

from .._choices import PRECISIONS
from .._data.batch import Batch, as_batch
from .._data.data import Data
from .._data.preparation import prepare, prepare_many
from .._diagnostics.notes import status_counts, value_notes
from .._errors import InputError, check_choice, warn
from .._estimators.classical import ESTIMATORS
from .._estimators.maximiser import MAXIMUM_LIKELIHOOD
from .._model.model import ModelLike, as_model
from .estimators import EstimatorLike, as_estimator
from .fits import Fit, Fits


def fit(
    data: Data,
    model: ModelLike,
    *,
    method: str = "newton",
    start: Mapping[Any, object] | None = None,
    estimator: EstimatorLike | None = None,
) -> Fit:
    """Fit a model by maximum likelihood, or by another estimator.

    A fit without a proper maximum never raises: it warns, says so in its `status`, and reports NaN or a limit
    in place of any number that would mislead.

    Args:
        data: One life test.
        model: A `Model`, or a family or its name for every cause.
        method: "newton", "em" (for masked causes, with Louis's information) or "fixed-point" (for Weibull
            causes of one shape). They give the same estimates and status, and "newton" is the fastest.
        start: Some or all parameters, as `start[cause][name]`, to start from besides jaxcr's own starts.
        estimator: `cr.MPS()`, or a JAX function from `PureRows` to `params[cause][name]`, in place of `cr.MLE()`.

    Returns:
        A `Fit`.

    Raises:
        InputError: If the data have no failure and a shape is free, or the model or the method cannot take them.

    >>> result = fit(Data([2.0, 3.0, 5.0], ["a", "b", "a"]), "exponential")
    >>> print(result.status, round(result.params["a"]["rate"], 6))
    converged 0.2
    """
    model, chosen = as_model(model), as_estimator(estimator)
    if chosen is MAXIMUM_LIKELIHOOD:
        chosen = ESTIMATORS[check_choice(method, ESTIMATORS, "method")]
    elif method != "newton":
        raise InputError(f"method={method!r} maximises the likelihood. Drop it, or drop estimator=.")
    layout, rows = prepare(data, model)
    result = Fit(data, model, chosen.estimate(layout, rows, start=layout.pack_starts(start)))
    for note in result.notes:
        warn(note)
    return result


def fit_many(
    batch: Batch | Sequence[Data],
    model: ModelLike,
    *,
    precision: str = "float64",
    start: Mapping[Any, object] | None = None,
    estimator: EstimatorLike | None = None,
) -> Fits:
    """Fit one model to many data sets at once, on all devices.

    Args:
        batch: A `Batch`, or a list of `Data` of any lengths.
        model: A `Model`, or a family or its name for every cause.
        precision: "float32" sums the rows in single precision, which most GPUs do far faster, and refits in
            float64 the sets that it cannot be trusted on.
        start: As for `fit`. A value may be an array with one entry a set.
        estimator: As for `fit`.

    Returns:
        `Fits`. One bad set spoils no other.

    Raises:
        InputError: If the sets or the model cannot be used.

    >>> import jaxcr as cr
    >>> cr.fit_many(cr.simulate("exponential", {"a": {"rate": 1}}, n=10, replicates=3), "exponential")
    Fits(3 sets, exponential: 3 converged)
    """
    model, precision = as_model(model), check_choice(precision, PRECISIONS, "precision")
    stacked, sets = as_batch(batch)
    layout, rows = prepare_many(stacked, model)
    solution = as_estimator(estimator).estimate(
        layout, rows, precision=precision, start=layout.pack_starts(start, len(stacked))
    )
    fits = Fits(stacked, model, solution, sets)
    for note in value_notes(solution):
        warn(note)
    if solution.status.any():
        warn(f"Not all of the {len(fits):,} fits converged: {status_counts(solution.status)}. See .status.")
    return fits
