"""Many small arrays as one matrix, since each array that crosses to a device costs more than a chunk of fits."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from .._numerics.arrays import AnyArray, ArrayModule

Shape = tuple[int, ...]


class Packing(NamedTuple):
    """How a record of arrays, each with one entry a set, is laid out for a device.

    Arrays of rows are large, and travel as they are. All the others become one float64 matrix (values, sets), which
    holds integers below 2^53 exactly. With the sets last, the host's sums over small axes are fast too.
    """

    tree: Any  # the record's form, as JAX describes it
    shapes: tuple[Shape, ...]  # of each array, without the axis of sets
    dtypes: tuple[np.dtype, ...]
    are_rows: tuple[bool, ...]

    @classmethod
    def of(cls, record: object, is_rows: Callable[[Shape], bool] = lambda shape: False) -> "Packing":
        """`is_rows` tells the arrays of rows by the shape of one set's entry."""
        leaves, tree = jax.tree.flatten(record)
        are_rows = tuple(is_rows(leaf.shape[1:]) for leaf in leaves)
        # The rows' own length is padded away, and must not cause a compilation.
        shapes = tuple(() if rows else leaf.shape[1:] for leaf, rows in zip(leaves, are_rows, strict=True))
        return cls(tree, shapes, tuple(leaf.dtype for leaf in leaves), are_rows)

    def pack(self, record: object, xp: ArrayModule) -> tuple[AnyArray, list[AnyArray]]:
        """The matrix, and the arrays of rows."""
        leaves = jax.tree.leaves(record)
        n_sets = len(leaves[0]) if leaves else 1
        marked = list(zip(leaves, self.are_rows, strict=True))
        small = [leaf.reshape(n_sets, -1).T for leaf, is_rows in marked if not is_rows]
        matrix = xp.concatenate([xp.zeros((0, n_sets)), *small], dtype=np.float64)
        return matrix, [leaf for leaf, is_rows in marked if is_rows]

    def unpack(self, matrix: AnyArray, rows: Sequence[AnyArray]) -> Any:
        """The record again."""
        leaves, first, remaining_rows = [], 0, iter(rows)
        for shape, dtype, is_rows in zip(self.shapes, self.dtypes, self.are_rows, strict=True):
            if is_rows:
                leaves.append(next(remaining_rows))
                continue
            block = matrix[first : first + math.prod(shape)].reshape(*shape, matrix.shape[1])
            sets_first = block.transpose(len(shape), *range(len(shape)))
            leaves.append(sets_first.astype(dtype, copy=False))
            first += math.prod(shape)
        return jax.tree.unflatten(self.tree, leaves)
