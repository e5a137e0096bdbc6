"""Many small arrays as one, since each array that crosses to a device costs more than a chunk of fits."""

import math
from typing import Any, NamedTuple

import jax
import numpy as np


class Packing(NamedTuple):
    """How a tree of arrays lies in one float64 matrix (values, sets), and a list of `wide` arrays kept apart.

    Integers below 2^53 survive that. With the sets last, the host's sums over small axes are fast too.
    """

    tree: Any
    shapes: tuple[tuple[int, ...], ...]  # without the axis of sets
    dtypes: tuple[np.dtype, ...]
    wide: tuple[bool, ...]

    @classmethod
    def of(cls, arrays: Any, is_wide: Any = lambda shape: False) -> "Packing":
        leaves, tree = jax.tree.flatten(arrays)
        wide = tuple(is_wide(leaf.shape[1:]) for leaf in leaves)
        # The rows' own length is padded away, and must not cause a compilation.
        shapes = tuple(() if apart else leaf.shape[1:] for leaf, apart in zip(leaves, wide, strict=True))
        return cls(tree, shapes, tuple(leaf.dtype for leaf in leaves), wide)

    def pack(self, arrays: Any, xp: Any) -> tuple[Any, list[Any]]:
        leaves = jax.tree.leaves(arrays)
        count = len(leaves[0]) if leaves else 1
        narrow = [leaf.reshape(count, -1).T for leaf, wide in zip(leaves, self.wide, strict=True) if not wide]
        matrix = xp.concatenate([xp.zeros((0, count)), *narrow], dtype=np.float64)
        return matrix, [leaf for leaf, wide in zip(leaves, self.wide, strict=True) if wide]

    def unpack(self, matrix: Any, apart: list[Any]) -> Any:
        leaves, first, rest = [], 0, iter(apart)
        for shape, dtype, wide in zip(self.shapes, self.dtypes, self.wide, strict=True):
            if wide:
                leaves.append(next(rest))
                continue
            block = matrix[first : first + math.prod(shape)].reshape(*shape, matrix.shape[1])
            leaves.append(block.transpose(len(shape), *range(len(shape))).astype(dtype, copy=False))
            first += math.prod(shape)
        return jax.tree.unflatten(self.tree, leaves)
