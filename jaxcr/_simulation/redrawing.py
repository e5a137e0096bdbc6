"""Units drawn with replacement within groups, by the same arithmetic on the host and on a device."""

from typing import NamedTuple

import numpy as np

from .._data.rows import Rows
from .._numerics.arrays import AnyArray, ArrayModule
from .._numerics.bits import is_masked
from .._numerics.randomness import splitmix


class Units(NamedTuple):
    """Sets with one row a unit. In each group, those of the first stratum come first, and the padding last."""

    rows: Rows
    n_first: np.ndarray  # (sets, groups)
    sizes: np.ndarray


def in_strata(rows: Rows, stratified: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The order of the rows, and how many units the first stratum and the group have. The second is the masked."""
    counts = rows.unit_counts()
    stratum = np.where(counts > 0, is_masked(rows.candidates) & stratified, 2)
    return (
        np.argsort(stratum, axis=-1, kind="stable"),
        (counts * (stratum == 0)).sum(axis=-1),
        counts.sum(axis=-1),
    )


def units_of(rows: Rows, stratified: bool) -> Units:
    """For rows without counts."""
    order, n_first, sizes = in_strata(rows, stratified)
    return Units(rows.map(lambda column: np.take_along_axis(column, order, -1)), n_first, sizes)


def drawn_units(
    keys: AnyArray, numbers: AnyArray, n_first: AnyArray, sizes: AnyArray, width: int, xp: ArrayModule = np
) -> AnyArray:
    """For resample `numbers` of sets with these `keys`: the unit (resamples, groups, width) that takes each place.

    A draw depends on its key, resample, group and place alone.
    """
    group, place = np.indices((1, sizes.shape[1], width))[1:]
    keys = keys.astype(np.uint64)
    stream = splitmix(keys[:, 0] << 32 | keys[:, 1], numbers.astype(np.uint64))
    share = splitmix(stream[:, None, None], (group << 32 | place).astype(np.uint64)) >> 32
    is_first = place < n_first[..., None]
    size = xp.where(is_first, n_first[..., None], (sizes - n_first)[..., None])
    return (share * size.astype(np.uint64) >> 32).astype(np.int64) + xp.where(is_first, 0, n_first[..., None])
