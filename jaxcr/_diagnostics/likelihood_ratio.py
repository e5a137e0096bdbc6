"""The likelihood-ratio statistic."""

import jax
import numpy as np

from .._data.data import Data, flat_rows
from .._data.labels import bits_of
from .._errors import InputError
from .._estimators.estimator import Solution
from .._estimators.status import NO_MAXIMUM
from .._model.regressions.covariates import Covariates, Levels
from .._model.spans import Designs
from .._numerics.arrays import take

# How far the larger model's log-likelihood may fall below the null's: by rounding, and where it is only the
# height reached on the way to a supremum.
_ROUNDING, _SHORT_OF_SUPREMUM = 1e-6, 0.05


def ratio_statistics(null: Solution, larger: Solution) -> np.ndarray:
    """Twice the gain in each set. NaN where a log-likelihood is missing, or the larger model's is the lower."""
    gain = larger.loglik("A likelihood-ratio test") - null.loglik("A likelihood-ratio test")
    slack = np.where(larger.status == NO_MAXIMUM, _SHORT_OF_SUPREMUM, _ROUNDING)
    return np.where(gain >= -slack - 1e-12 * np.abs(null.objective_value), 2 * np.maximum(gain, 0.0), np.nan)


def check_same_data(null: Data, other: Data) -> None:
    """Neither the order of the rows nor how units are gathered into counts matters."""
    if null is other:
        return

    def units(data: Data, rows: np.ndarray) -> np.ndarray:
        rows, count = rows[:, data.count > 0], data.count[data.count > 0]
        order = np.lexsort(rows)
        first = np.flatnonzero(np.diff(rows[:, order], prepend=np.nan).any(axis=0))
        return np.vstack([rows[:, order[first]], np.add.reduceat(count[order], first)])

    null_columns, other_columns = _common_columns(null, other)
    if not np.array_equal(units(null, null_columns), units(other, other_columns)):
        raise InputError("The two fits are of different data. Fit both models to the same cr.Data.")


def _common_columns(null: Data, other: Data) -> list[np.ndarray]:
    """For each data set, the columns (columns, rows) that both have, coded alike."""
    causes = tuple(dict.fromkeys((*null.causes, *other.causes)))
    grouped = bool(null.groups and other.groups)
    common = tuple(entry for entry in flat_rows(null)[0].levels if entry in flat_rows(other)[0].levels)

    def columns(data: Data) -> np.ndarray:
        flat, group = flat_rows(data)
        bits = flat.recoded(data.causes, causes).candidates.astype(np.int64) & bits_of(causes, causes)
        entry = 0 * flat.time if flat.entry is None else flat.entry
        after = flat.time if flat.after is None else flat.after
        conditions = [] if flat.covariates is None else jax.tree.leaves(flat.covariates.coded_as(common))
        until = 0 * flat.time if flat.until is None else flat.until
        reported = flat.recoded(data.causes, causes).first_reported.astype(np.int64) & bits_of(causes, causes)
        return np.stack([flat.time, bits, reported, group * grouped, entry, after, until, *conditions])

    return [columns(null), columns(other)]


def shared_designs(null: Data, null_levels: Levels, other: Data, other_levels: Levels) -> Designs | None:
    """The covariates of both models, over the rows of `other`. None unless both have some.

    Two data sets of the same units may hold different covariates, or list the units in another order.
    """
    own, theirs = flat_rows(null)[0].covariates, flat_rows(other)[0].covariates
    if not (null_levels and other_levels and own and theirs):
        return None
    if set(null_levels) <= set(theirs.levels):
        return Designs(theirs, theirs)
    null_order, other_order = (
        np.lexsort(np.vstack([data.count, columns]))
        for data, columns in zip((null, other), _common_columns(null, other), strict=True)
    )
    if np.array_equal(null.count[null_order], other.count[other_order]):
        own = take(own.coded_as(null_levels), null_order[np.argsort(other_order)])
        if not (own.steps and theirs.steps) or np.array_equal(own.steps, theirs.steps):
            return Designs(_merged(own, theirs), _merged(theirs, own))
    raise InputError(
        "The two fits' data have different covariates, and their rows cannot be paired. Fit both models to one "
        "cr.Data that holds the covariates of both."
    )


def _merged(first: Covariates, second: Covariates) -> Covariates:
    """The columns of both. Where a name is in both, it is the first's."""
    levels, values = dict(second.levels) | dict(first.levels), second.by_name() | first.by_name()
    return Covariates(tuple(values.values()), first.steps or second.steps, tuple(levels.items()))
