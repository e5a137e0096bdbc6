"""The results of some replicates of one cell."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np


class Block(NamedTuple):
    """Arrays (replicates, ...), with the estimators' columns one after another. Checkpoints store these."""

    status: np.ndarray  # by estimator, if the study was given any
    estimate: np.ndarray  # by entry of a target
    se: np.ndarray
    lower: np.ndarray  # by `Specification.interval_columns`
    upper: np.ndarray
    is_open: np.ndarray
    unusable: np.ndarray
    statistic: np.ndarray  # by test
    near_spike: np.ndarray  # like `status`: whether the maximum rests on the last few failures


def side_by_side(parts: Sequence[np.ndarray]) -> np.ndarray:
    """With each column in one piece of memory, as the sums over it are fastest so."""
    return np.concatenate([part.T for part in parts]).T


def joined_arms(blocks: Sequence[Block]) -> Block:
    wide = [
        block._replace(status=block.status[:, None], near_spike=block.near_spike[:, None]) for block in blocks
    ]
    return Block(*map(side_by_side, zip(*wide, strict=True)))


def split_arms(block: Block, n_intervals: Sequence[int], n_tests: Sequence[int]) -> list[Block]:
    """The inverse of `joined_arms`, given each arm's numbers of columns."""
    if block.status.ndim == 1:
        return [block]
    columns = [
        *(np.split(column, len(n_tests), axis=1) for column in block[1:3]),
        *(np.split(column, np.cumsum(n_intervals)[:-1], axis=1) for column in block[3:7]),
        np.split(block.statistic, np.cumsum(n_tests)[:-1], axis=1),
    ]
    return [Block(*parts) for parts in zip(block.status.T, *columns, block.near_spike.T, strict=True)]
