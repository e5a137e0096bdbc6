"""Whether one ascent is enough, or the set needs restarts. benchmarks/reliability.py checks the thresholds.

Other maxima turn up where a cause has few known failures beside its masked ones, where a parameter is poorly
determined, and in a few kinds of model. Variances here are in the solver's frame, where 1 is a factor of e.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from .._data.rows import LogRows
from .._engine.newton import Ascent, Stop
from .._likelihood import features
from .._likelihood.objective import Arithmetic, Objective, Sample
from .._model.structure import Structure
from .._numerics.bits import is_masked
from .._numerics.sums import largest_each

# Log-likelihoods this close are equal.
TIE = 1e-6
# A variance past this is rounding error on a ridge.
_MAX_VARIANCE = 1e7
# Past this it may be such rounding error, so even a concave objective needs restarts to rule a ridge out.
RIDGE_VARIANCE = 1e5
# Past this a parameter is poorly determined.
_TRUSTED_VARIANCE = 4.0
# float32 rounds the score at about 1e-7 of the information, so its error grows with the variances.
_MAX_FLOAT32_VARIANCE = 2.0
# A cause has few known failures if they number under a + b * (its even share of the masked ones). These are (a, b).
# Where the hazard is no power of time, one early failure can be enough to make a second maximum.
_FEW_FOR_WEIBULL, _FEW_FOR_OTHERS = (2.0, 0.75), (8.0, 1.5)
# They are few too if a masked failure comes long before all known ones, since whichever cause takes it must change
# its shape. Each known failure outweighs this much lead, and so many outweigh any.
_LEAD_FOR_EACH_KNOWN, _ENOUGH_KNOWN = 0.07, 20
# A family whose traits allow several maxima needs more free parameters than this to have them.
_SIMPLE_FAMILY = 2


class Assessment(NamedTuple):
    """One truth value for each set. `OptimiserResult` says what each means."""

    interior: Array
    concave: Array
    few_known: Array
    trusted: Array


def assess(
    objective: Objective,
    sample: Sample,
    arithmetic: Arithmetic,
    known: Array,
    failures: Array,
    ascent: Ascent,
) -> Assessment:
    """`known` and `failures` are counts (sets, groups, causes), the second with even shares of the masked failures."""
    variance = ascent.inverse.max(axis=(0, 1), initial=0.0)
    interior = (ascent.stop == Stop.MAXIMUM) & (variance < _MAX_VARIANCE)
    shortcuts = objective.shortcuts(sample.structure, sample.rows)
    concave = _is_concave(sample, known, failures) & shortcuts.concave_for_weibulls
    few_known = (
        _has_few_known(sample, known, failures - known) if arithmetic.masked else jnp.zeros_like(interior)
    )
    doubtful = few_known | (variance > _TRUSTED_VARIANCE) | may_be_multimodal(sample.structure)
    unique = ~doubtful | (concave & (variance < RIDGE_VARIANCE))
    precise = (variance <= _MAX_FLOAT32_VARIANCE) | (arithmetic.precision == "float64")
    return Assessment(interior, concave, few_known, trusted=interior & precise & unique)


def may_be_multimodal(structure: Structure) -> bool:
    """Whether the model can give any data set several maxima, so that every set needs the whole search.

    It can with a threshold, with a parameter block that lists trial starts, and with a flexible family.
    """
    n_free = structure.n_baseline.max(axis=0)
    flexible = any(
        family.traits.may_be_multimodal and count > _SIMPLE_FAMILY
        for family, count in zip(structure.families, n_free, strict=True)
    )
    has_trials = any(
        block.trial_starts and min(slots) < structure.n_free for block, slots in structure.blocks.items()
    )
    return flexible or has_trials or bool(structure.thresholds)


def _is_concave(sample: Sample, known: Array, failures: Array) -> Array:
    """Weibull causes of known shapes have a likelihood that is concave in the rates.

    With none masked, or with one shape, it is concave in shape and log rate. Tying scales spoils that.
    """
    structure = sample.structure
    if structure.has_known_shapes or sample.rows.entry is not None or not structure.is_log_linear:
        return jnp.full(len(known), structure.has_known_shapes)
    return (failures == known).all(axis=(1, 2)) | structure.has_one_shape


def _has_few_known(sample: Sample, known: Array, masked: Array) -> Array:
    """Whether some cause has so few known failures that another division of the masked ones may fit better."""
    if sample.structure.is_weibull and features.FEWER_RESTARTS.covers(sample.structure, sample.rows):
        least, ratio = _FEW_FOR_WEIBULL
        # A Weibull is open to doubt only if its shape is free. If it has known failures, a single masked one, which
        # counts as a half here, does not change that shape enough.
        open_to_doubt = (masked > jnp.where(known > 0, 0.5, 0.0)) & sample.structure.has_free_shape[None]
    else:
        least, ratio = _FEW_FOR_OTHERS
        open_to_doubt = masked > 0
    known = jnp.where(open_to_doubt, known, jnp.inf)
    early = (known < _ENOUGH_KNOWN) & (_masked_lead(sample.logs)[..., None] > _LEAD_FOR_EACH_KNOWN * known)
    return (early | (known < least + ratio * masked)).any(axis=(1, 2))


def _masked_lead(rows: LogRows) -> Array:
    """How far the first masked failure precedes all known ones, over the span of log time that follows."""
    assert rows.log_longest is not None
    bits, before_end = rows.candidates, jnp.abs(rows.log_longest - rows.log_time)
    masked = is_masked(bits)
    first_masked, first_known = largest_each(
        [jnp.where(masked, before_end, 0.0), jnp.where((bits != 0) & ~masked, before_end, 0.0)]
    )
    return (first_masked - first_known) / first_known
