"""The ways in which a failure can be reported."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._errors import InputError
from .._model.masking import Masking, MaskingChances, reported_sets
from .._numerics.arrays import AnyArray, take
from .._numerics.bits import as_members


class FailureOutcomes(NamedTuple):
    """One entry a way, beginning with each cause known at once.

    Its chance is what the likelihood gives to such a row, times the `factor` that the likelihood leaves out.
    """

    candidates: AnyArray  # as bits
    reported: AnyArray  # the same before any second stage
    factor: AnyArray

    def split(self, n_causes: int) -> tuple["FailureOutcomes", "FailureOutcomes"]:
        """Those whose cause is known at once, and the rest."""
        return take(self, slice(n_causes)), take(self, slice(n_causes, None))


def outcomes_of(masking: Masking, block: MaskingChances | None, causes: Sequence[str]) -> FailureOutcomes:
    """If the model has a `block` of chances, they say which sets are reported, and `masking` gives only `resolved`."""
    alone = 1 << np.arange(len(causes), dtype=np.int64)
    if block is None:
        sets, chances = reported_sets(masking, causes)
        if chances.ndim > 1:
            raise InputError(
                "The design's masking depends on the cause, and the model takes it not to, so the model has no "
                "expected information there. Give cr.Model that masking=, or use the observed information."
            )
        # A failure that a second stage resolves says as much as one that was never masked.
        chances = chances * (1 - masking.resolved)
        known = np.maximum(1 - chances @ as_members(sets, len(causes)), 0.0)
        bits = np.concatenate([alone, sets[chances > 0]])
        return FailureOutcomes(bits, bits, np.concatenate([known, chances[chances > 0]]))
    ways = [(bits, bits, 1.0) for bits in alone] + [(bits, bits, 1 - masking.resolved) for bits in block.sets]
    if masking.resolved:
        ways += [(alone[cause], block.sets[number], masking.resolved) for number, cause in block.pairs]
    return FailureOutcomes(*map(np.array, zip(*ways, strict=True)))
