"""Small helpers for arrays, and for tuples of arrays that share their first axis."""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np


def take(arrays: Any, index: Any) -> Any:
    return jax.tree.map(lambda array: array[index], arrays)


def put(arrays: Any, index: Any, values: Any) -> None:
    for array, value in zip(jax.tree.leaves(arrays), jax.tree.leaves(values), strict=True):
        array[index] = value


def joined(pieces: Sequence[Any], axis: int = 0) -> Any:
    return jax.tree.map(lambda *arrays: np.concatenate(arrays, axis), *pieces) if pieces[1:] else pieces[0]


def assert_shape(arrays: Any, shape: tuple[int, ...]) -> None:
    """For arrays that cross a plug-in point. Loading chex takes a tenth of a first fit, so it waits for a fault."""
    leaves = jax.tree.leaves(arrays)
    if any(np.shape(leaf) != shape for leaf in leaves):
        import chex

        chex.assert_shape(leaves, shape)


def ratio(top: Any, bottom: np.ndarray) -> np.ndarray:
    """top / bottom, and 0 where there is nothing to divide by."""
    return np.where(bottom > 0, top / np.where(bottom > 0, bottom, 1.0), 0.0)
