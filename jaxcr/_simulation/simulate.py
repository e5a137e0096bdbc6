"""Simulated life tests."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._censoring.schemes import Censoring
from .._data.batch import Batch, batch_from_rows
from .._data.covariate_columns import CovariateTable
from .._data.design import Design, Masking
from .._errors import InputError, check_whole
from .._estimators.points import groups_of, true_point
from .._limits import MAX_BATCH_ROWS
from .._model.model import Model, ModelLike, as_model, masking_of, with_masking
from .allocation import UnitCovariates, allocation_of
from .samplers import MAX_REPLICATES, group_sizes
from .unit_sampler import sampler_for


def simulate(
    model: ModelLike,
    truth: Mapping[Any, Any],
    *,
    n: int | Mapping[Any, int],
    replicates: int = 1,
    censoring: Censoring | None = None,
    masking: Masking | float | None = None,
    seed: int = 0,
    levels: CovariateTable | None = None,
    covariates: UnitCovariates | None = None,
    until: float | None = None,
) -> Batch:
    """Simulate life tests.

    Args:
        model: A `Model`, a family or a family's name.
        truth: The parameters, as `truth[cause][name]`, or `truth[group][cause][name]` for groups.
        n: The number of units in each test, or in each group of it; a dict gives groups their own sizes.
        replicates: The number of tests. Test i is the same however many there are.
        censoring: The scheme, applied to each group on its own. None lets every unit fail.
        masking: The chance that a failure's cause is hidden, or a `Masking`. By default, the model's known chances.
        seed: A whole number.
        levels: Stress levels, as a dict of lists of one length. Each has n units, and is censored on its own.
        covariates: In place of `levels`, a column of n values for each covariate, one value or `Steps` for all, or a
            JAX function from (key, n) to such a dict, which each test then draws anew.
        until: For right truncation: the n units are ones that failed by this time.

    Returns:
        A `Batch`.

    Raises:
        InputError: If a parameter is missing or out of range, or the design is impossible at these parameters.

    >>> simulate("exponential", {"a": {"rate": 1.0}, "b": {"rate": 2.0}}, n=30, replicates=100)
    Batch(100 sets, causes=('a', 'b'))
    """
    allocation = allocation_of(levels, covariates)
    model = as_model(model)
    masking = masking_to_simulate(model, masking)
    source = true_point(with_masking(model, None), truth, allocation.levels(group_sizes(n, groups_of(truth))))
    design, layout = Design(censoring, masking, by_level=allocation.by_level, until=until), source.layout  # type: ignore[arg-type]
    sampler = sampler_for(layout, group_sizes(n, layout.groups), design, allocation)
    count = check_whole(replicates, "replicates", most=MAX_REPLICATES)
    check_whole(count * len(sampler.sizes) * max(sampler.sizes), "replicates times n", most=MAX_BATCH_ROWS)
    rows = sampler.from_truth(source, seed, np.arange(count))
    return batch_from_rows(rows, layout.causes, layout.groups, design)


def masking_to_simulate(model: Model, given: Masking | float | None) -> Masking | float | None:
    """The masking that is given, or else the model's known chances."""
    own = masking_of(model)
    if given is None and isinstance(own, str):
        raise InputError(
            "The model estimates the masking chances, so it does not say what they truly are. Give them, as in "
            'masking=cr.Masking({"a": 0.4, "b": 0.1}, resolved=0.3).'
        )
    return own if given is None and isinstance(own, Masking) else given
