"""Masking that depends on the cause (Flehinger, Reiser and Yashchin, 1998).

A failure that was first reported as the set g has each candidate's hazard multiplied by P(g | j), the chance that a
failure of cause j is reported so. That covers a cause that was known at once (g holds it alone), one that a second
stage found (it is the only candidate left), and a failure that stayed masked.
"""

import jax.numpy as jnp
from jax import Array

from ..._data.rows import LogRows, Rows
from ..._model.structure import Structure
from ..._numerics.bits import is_masked
from .term import ObservationTerm


class MaskingByCause(ObservationTerm):
    feature = "masking by cause"

    def is_in(self, structure: Structure | None, rows: Rows) -> bool:
        return structure is not None and structure.masking is not None

    def log_weights(self, rows: LogRows, structure: Structure, theta: Array) -> Array:
        block = structure.masking
        assert block is not None and rows.reported is not None
        by_set, known_at_once = block.log_chances(
            [theta[slot][:, None, None] for slot in structure.masking_slots]
        )
        every_cause = (1 << block.n_causes) - 1
        reported = (rows.reported & every_cause)[None]
        # A set that the model does not know is never reported.
        found = jnp.where(is_masked(reported), -jnp.inf, known_at_once)
        for bits, log_chances in zip(block.sets, by_set, strict=True):
            found = jnp.where(reported == bits & every_cause, log_chances, found)
        return found
