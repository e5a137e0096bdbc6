"""The package's shared array types, and small helpers for arrays and for records of arrays."""

from collections.abc import Sequence
from types import EllipsisType, ModuleType
from typing import TypeAlias, TypeVar

import jax
import numpy as np

# An array on the host (NumPy) or on a device or in a trace (JAX), for code that serves both.
AnyArray: TypeAlias = np.ndarray | jax.Array
# The same, or one plain number that broadcasts against it.
Numeric: TypeAlias = float | np.ndarray | jax.Array
# The type of an `xp` argument: `numpy` on the host, and `jax.numpy` in traced code.
ArrayModule: TypeAlias = ModuleType
# What may stand in the square brackets after an array.
AxisIndex: TypeAlias = int | np.integer | slice | EllipsisType | AnyArray | Sequence[int] | None
Index: TypeAlias = AxisIndex | tuple[AxisIndex, ...]

# For a function that gives the kind of array that it takes.
ArrayT = TypeVar("ArrayT", np.ndarray, jax.Array)
# The same, where that may also be a plain number, or either kind of array.
NumericT = TypeVar("NumericT", bound=Numeric)
# For a function that gives the kind of record (a JAX pytree of arrays) that it takes.
Tree = TypeVar("Tree")


def take(arrays: Tree, index: Index) -> Tree:
    """The same record, with each of its arrays indexed."""
    return jax.tree.map(lambda array: array[index], arrays)


def put(arrays: Tree, index: Index, values: Tree) -> None:
    """Write one record's arrays into part of another's, in place."""
    for array, value in zip(jax.tree.leaves(arrays), jax.tree.leaves(values), strict=True):
        array[index] = value


def joined(pieces: Sequence[Tree], axis: int = 0) -> Tree:
    """One record from several of the same form, with their arrays concatenated."""
    return jax.tree.map(lambda *arrays: np.concatenate(arrays, axis), *pieces) if pieces[1:] else pieces[0]


def assert_shape(arrays: object, shape: tuple[int, ...]) -> None:
    """For arrays that cross a plug-in point. Loading chex takes a tenth of a first fit, so it waits for a fault."""
    leaves = jax.tree.leaves(arrays)
    if any(np.shape(leaf) != shape for leaf in leaves):
        import chex

        chex.assert_shape(leaves, shape)


def ratio(top: float | np.ndarray, bottom: np.ndarray) -> np.ndarray:
    """top / bottom, and 0 where there is nothing to divide by."""
    return np.where(bottom > 0, top / np.where(bottom > 0, bottom, 1.0), 0.0)
