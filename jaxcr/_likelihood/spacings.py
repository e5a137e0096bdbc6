"""The log of the product of spacings (Cheng and Amin, 1983), with censored units and the causes' shares."""

from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array, lax

from .._data.rows import Rows
from .._model.structure import Structure
from .._numerics.elementary import log
from .features import SPACINGS
from .hazards import SystemHazards
from .objective import Objective, Sample, Shortcuts

# Across a smaller gap in log time, the density gives a spacing more exactly than a difference does.
_NARROW = 1e-8


@dataclass(frozen=True)
class LogSpacings(Objective):
    """Its `value` takes rows in order: each group's failures first, and those by time."""

    title = "the product of spacings"
    # A tie at the first failure would bring back the spike at a threshold.
    suits_ties = False

    def value(self, sample: Sample, theta: Array) -> Array:
        logs = sample.logs
        x, failed = logs.log_time, logs.candidates != 0
        log_own, cumulative, log_rate = SystemHazards(sample.structure, theta, logs, sample.active).at(
            x, logs.candidates
        )
        is_first, is_last = ~_shifted(failed, 1), failed & ~_shifted(failed, -1)
        gap, before = jnp.where(is_first, 1.0, x - _shifted(x, 1)), _shifted(cumulative, 1)
        wide = failed & (gap > _NARROW)
        rise = jnp.where(wide, cumulative - before, 1.0)
        log_density = log_own - cumulative
        log_spacing = jnp.where(
            wide,
            log(-jnp.expm1(-rise)) - before + log_own - log_rate,
            log_density + jnp.where(gap > 0, log(jnp.where(gap > 0, gap, 1.0)), -x),
        )
        # Of the units in one row, the first has the spacing and the rest are tied with it.
        tied = jnp.where(logs.weight > 1, (logs.weight - 1) * (log_density - x), 0.0)
        running = jnp.where(logs.weight > 0, -logs.weight * cumulative, 0.0)
        terms = jnp.where(failed, log_spacing + tied - jnp.where(is_last, cumulative, 0.0), running)
        return terms.sum(axis=(1, 2))

    def check(self, structure: Structure, rows: Rows) -> None:
        SPACINGS.require(structure, rows)

    def shortcuts(self, structure: Structure, rows: Rows) -> Shortcuts:
        return Shortcuts(separate_groups=True, drop_absent_causes=True)

    def arranged(self, sample: Sample) -> Sample:
        logs = sample.logs
        place = jnp.where(logs.candidates != 0, logs.log_time, jnp.inf)
        _, log_time, candidates, weight = lax.sort(
            (place, logs.log_time, logs.candidates, logs.weight), num_keys=1
        )
        return sample._replace(logs=logs._replace(log_time=log_time, candidates=candidates, weight=weight))


def _shifted(column: Array, places: int) -> Array:
    """Each row's entry from the row before it, or after it, with 0 where there is none."""
    kept = column[..., :-1] if places > 0 else column[..., 1:]
    return jnp.pad(kept, [(0, 0)] * (column.ndim - 1) + [(1, 0) if places > 0 else (0, 1)])
