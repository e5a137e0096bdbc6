"""The likelihood-ratio statistic."""

import jax
import numpy as np

from .._data.data import Data, flat_rows
from .._data.labels import bits_of
from .._errors import InputError
from .._estimators.estimator import Solution
from .._estimators.status import NO_MAXIMUM

# How far the larger model's log-likelihood may fall below the null's: by rounding, and where it is only the
# height reached on the way to a supremum.
_ROUNDING, _SHORT_OF_SUPREMUM = 1e-6, 0.05


def ratio_statistics(null: Solution, larger: Solution) -> np.ndarray:
    """Twice the gain in each set. NaN where a log-likelihood is missing, or the larger model's is the lower."""
    gain = larger.loglik("A likelihood-ratio test") - null.loglik("A likelihood-ratio test")
    slack = np.where(larger.status == NO_MAXIMUM, _SHORT_OF_SUPREMUM, _ROUNDING)
    return np.where(gain >= -slack - 1e-12 * np.abs(null.height), 2 * np.maximum(gain, 0.0), np.nan)


def check_same_data(null: Data, other: Data) -> None:
    """Neither the order of the rows nor how units are gathered into counts matters."""
    if null is other:
        return
    causes = tuple(dict.fromkeys((*null.causes, *other.causes)))
    grouped = bool(null.groups and other.groups)

    common = tuple(entry for entry in flat_rows(null)[0].levels if entry in flat_rows(other)[0].levels)

    def units(data: Data) -> np.ndarray:
        flat, group = flat_rows(data)
        bits = flat.recoded(data.causes, causes).candidates.astype(np.int64) & bits_of(causes, causes)
        entry = 0 * flat.time if flat.entry is None else flat.entry
        after = flat.time if flat.after is None else flat.after
        conditions = [] if flat.covariates is None else jax.tree.leaves(flat.covariates.coded_as(common))
        rows = np.stack([flat.time, bits, group * grouped, entry, after, *conditions])[:, data.count > 0]
        order = np.lexsort(rows)
        first = np.flatnonzero(np.diff(rows[:, order], prepend=np.nan).any(axis=0))
        return np.vstack([rows[:, order[first]], np.add.reduceat(data.count[data.count > 0][order], first)])

    if not np.array_equal(units(null), units(other)):
        raise InputError("The two fits are of different data. Fit both models to the same cr.Data.")
