"""Sets of causes as the bits of integers: bit j is set if cause j is in the set."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from jax import Array

from .arrays import AnyArray, ratio

# Every bit set: "?" stands for all causes, however many a model names.
ANY_CAUSE = -1


def candidate_dtype(n_causes: int) -> type[np.signedinteger]:
    return np.int8 if n_causes < 8 else np.int64


def has_bits(bits: Array, causes: Sequence[int]) -> Array:
    """Whether each cause's bit is set, along a new first axis."""
    masks = (1 << np.array(causes, np.int64)).astype(bits.dtype)
    return bits[None] & masks.reshape((-1,) + (1,) * bits.ndim) != 0


def as_members(bits: Any, n_causes: int) -> Any:
    """Booleans along a new last axis."""
    shifts = np.arange(n_causes, dtype=bits.dtype).reshape((1,) * bits.ndim + (-1,))
    return (bits[..., None] >> shifts & 1).astype(bool)


def as_bits(flags: AnyArray) -> Any:
    return flags @ (1 << np.arange(flags.shape[-1], dtype=np.int64))


def is_masked(bits: Any) -> Any:
    """Whether a set has several causes."""
    return bits & (bits - 1) != 0


def union(bits: np.ndarray, where: np.ndarray | bool = True) -> np.ndarray:
    """Over the last axis."""
    return np.bitwise_or.reduce(bits, axis=-1, where=where)


def self_consistent_shares(
    units: np.ndarray,
    members: np.ndarray,
    shares: np.ndarray,
    *,
    tied: np.ndarray | None = None,
    steps: int = 500,
) -> np.ndarray:
    """The causes' shares that come back unchanged when candidate sets are divided in proportion to them.

    The sets have these `units` (..., sets) and `members` (sets, causes). `tied` averages shares that must be equal.
    """
    total = units.sum(axis=-1, keepdims=True)
    for _ in range(steps):
        divided = shares * (ratio(units, shares @ members.T) @ members)
        shares, previous = (
            np.where(total > 0, ratio(divided if tied is None else divided @ tied, total), shares),
            shares,
        )
        if np.abs(shares - previous).max() < 1e-14:
            break
    return shares
