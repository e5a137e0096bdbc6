"""Whether one ascent is enough. benchmarks/reliability.py checks the thresholds."""

import jax.numpy as jnp
from jax import Array

from .._data.rows import LogRows
from .._engine.newton import Stop
from .._likelihood.objective import Arithmetic, Objective, Sample
from .._model.structure import Structure
from .._numerics.bits import is_masked
from .._numerics.sums import largest_each

# Log-likelihoods this close are equal.
TIE = 1e-6
# A variance past this, in coordinates where 1 is a factor of e, is rounding error on a ridge.
_MAX_VARIANCE = 1e7
_TRUSTED_VARIANCE = 4.0
# Past this it may be such rounding error, so even a concave objective needs restarts to rule a ridge out.
RIDGE_VARIANCE = 1e5
# float32 rounds the score at about 1e-7 of the information, so its error grows with the variances.
_MAX_SINGLE_VARIANCE = 2.0
# A cause leans on masked failures if it has fewer known ones than a + b * (its even share of the masked).
# Where the hazard is no power of time, one early failure can be enough to make a second maximum.
_LEANING_WEIBULL, _LEANING_OTHER = (2.0, 0.75), (8.0, 1.5)
# It leans too if a masked failure comes far before all known ones, as whichever cause takes it must bend.
_LEAD_A_KNOWN, _ENOUGH_KNOWN = 0.07, 20


def verdicts(
    objective: Objective,
    sample: Sample,
    arithmetic: Arithmetic,
    known: Array,
    failures: Array,
    stop: Array,
    variance: Array,
) -> tuple[Array, Array, Array, Array]:
    """Whether each end is an interior maximum, has no rival, leans on masked failures, and needs no second opinion.

    Other maxima turn up where a cause leans on masked failures, and where a parameter is poorly determined.
    """
    interior = (stop == Stop.MAXIMUM) & (variance < _MAX_VARIANCE)
    concave = (
        _is_concave(sample, known, failures)
        & objective.shortcuts(sample.structure, sample.rows).concave_for_weibulls
    )
    leaning = _is_leaning(sample, known, failures - known) if arithmetic.masked else jnp.zeros_like(interior)
    doubtful = leaning | (variance > _TRUSTED_VARIANCE) | is_intricate(sample.structure)
    precise = (variance <= _MAX_SINGLE_VARIANCE) | (arithmetic.precision == "float64")
    return (
        interior,
        concave,
        leaning,
        interior & precise & (~doubtful | (concave & (variance < RIDGE_VARIANCE))),
    )


def is_intricate(structure: Structure) -> bool:
    """Whether any set may have several maxima: with a threshold, a free tau, or a user's very supple family."""
    n_free = structure.n_baseline.max(axis=0)
    supple = any(
        not family.is_builtin and count > 2 for family, count in zip(structure.families, n_free, strict=True)
    )
    return supple or bool(structure.thresholds or structure.free_joint_slots)


def _is_concave(sample: Sample, known: Array, failures: Array) -> Array:
    """Weibull causes of known shapes have a likelihood that is concave in the rates.

    With none masked, or with one shape, it is concave in shape and log rate. Tying scales spoils that.
    """
    structure = sample.structure
    if structure.has_known_shapes or sample.rows.entry is not None or not structure.is_log_linear:
        return jnp.full(len(known), structure.has_known_shapes)
    return (failures == known).all(axis=(1, 2)) | structure.has_one_shape


def _is_leaning(sample: Sample, known: Array, masked: Array) -> Array:
    """Whether some cause has so few known failures that another sharing of the masked ones may fit better."""
    (least, ratio), liable = _LEANING_OTHER, masked > 0
    if sample.structure.is_weibull and sample.rows.entry is None:
        # A cause of known shape cannot bend, and one with known failures does not to a single masked one.
        (least, ratio), liable = (
            _LEANING_WEIBULL,
            (masked > 0.5 * (known > 0)) & sample.structure.can_bend[None],
        )
    known = jnp.where(liable, known, jnp.inf)
    early = (known < _ENOUGH_KNOWN) & (_masked_lead(sample.logs)[..., None] > _LEAD_A_KNOWN * known)
    return (early | (known < least + ratio * masked)).any(axis=(1, 2))


def _masked_lead(rows: LogRows) -> Array:
    """How far the first masked failure precedes all known ones, over the span of log time that follows."""
    assert rows.log_longest is not None
    bits, age = rows.candidates, jnp.abs(rows.log_longest - rows.log_time)
    masked = is_masked(bits)
    first, sure = largest_each([jnp.where(masked, age, 0.0), jnp.where((bits != 0) & ~masked, age, 0.0)])
    return (first - sure) / sure
