"""What a failure between two inspections adds to the log-likelihood.

The chance of failing there, S(a) - S(t), is exact. A quadrature only divides it among the causes. Its panels end where
any cause's H has made set shares of its rise, so each is resolved however steep it is. In each panel a cause takes its
exact rise in H times a weighted mean of the survival, which stays smooth where a density is infinite.
"""

from functools import partial, reduce

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._data.rows import LogRows
from .._model.lifetime import subdivided
from .._model.structure import Structure
from .._numerics.elementary import log
from .._numerics.quotients import mean_decay
from .._numerics.root_finding import log_time_at
from .hazards import SystemHazards

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(6)
# The shares of a cause's rise in H at which panels end.
_SHARES = np.exp(-np.array([0.0, 0.8, 1.7, 2.9, 4.6, 7.2, 11.0, 16.0]))
# Hardly a unit outlives a rise in H of the first, and none the second.
_LAST_RISE, _ENDLESS_RISE = 45.0, 600.0
# Across less log time and a smaller rise than these, a difference loses more digits than a two-point rule.
_NARROW_WIDTH, _NARROW_RISE = 1e-4, 1e-2
_TINY = 1e-300


def n_nodes(structure: Structure) -> int:
    """About the number of times at which such a row needs the hazards."""
    if not needs_quadrature(structure):
        return 4
    return (
        (len(_NODES) + 1)
        * len(_SHARES)
        * len(structure.families)
        * (3 - 2 * structure.dependence.is_independent)
    )


def needs_quadrature(structure: Structure) -> bool:
    return len(structure.families) > 1 and not structure.has_one_shape


def harmless_times(hazards: SystemHazards, rows: LogRows) -> Array:
    """Each row's log time, or an earlier one at which H is finite if it failed long before its inspection."""
    assert rows.spans
    before = jnp.where(rows.spans.from_new, rows.log_time - 40.0, rows.spans.log_after)
    endless = rows.spans.inspected & ~(hazards.detached()(rows.log_time)[1] < 1e30)
    return jnp.where(endless, before, rows.log_time)


def between_inspections(hazards: SystemHazards, rows: LogRows) -> Array:
    spans, fixed = rows.spans, hazards.detached()
    assert spans
    log_time = harmless_times(hazards, rows)
    log_after = jnp.where(spans.from_new, log_time, spans.log_after)
    before = jnp.where(spans.from_new, 0.0, hazards(log_after)[1])
    log_own, cumulative, log_total = hazards.at(log_time)
    rise = jnp.where(log_time < rows.log_time, _ENDLESS_RISE, cumulative - before)
    narrow = ~spans.from_new & (spans.width < _NARROW_WIDTH) & (rise < _NARROW_RISE)
    wide = spans.inspected & ~narrow
    log_mass = log(-jnp.expm1(-jnp.where(wide, rise, 1.0))) - before
    if needs_quadrature(hazards.structure):
        log_mass += _log_share(hazards, fixed, rows, log_after, before, wide)
    elif len(hazards.structure.families) > 1:
        log_mass += log_own - log_total
    close = spans.inspected & narrow
    width = jnp.where(close, spans.width, 0.0)
    nodes = jnp.stack([log_time - width * (0.5 + side / np.sqrt(12)) for side in (-1, 1)])
    log_rate, cumulative = jax.vmap(hazards)(nodes)
    early, late = jnp.where(close[None], log_rate - cumulative, 0.0)
    by_density = (early + late) / 2 + (early - late) ** 2 / 8 + log(jnp.where(close, width, 1.0))
    return rows.weight * jnp.where(wide, log_mass, jnp.where(close, by_density, 0.0))


def _log_share(
    hazards: SystemHazards,
    fixed: SystemHazards,
    rows: LogRows,
    log_after: Array,
    before: Array,
    wanted: Array,
) -> Array:
    """Of the row's candidates, among the failures in its interval."""
    assert rows.spans
    from_new, cuts = rows.spans.from_new, _cuts(fixed, rows, log_after, lax.stop_gradient(before), wanted)
    half = jnp.diff(cuts, axis=0) / 2
    nodes = cuts[:-1, None] + half[:, None] * (_NODES + 1).reshape(1, -1, 1, 1, 1)

    def at(x: Array) -> tuple[list[Array], list[Array], Array]:
        """Each stack's log(t h), the chance that a latent failure then is one that is seen, and the system's H."""
        latent = hazards.latent(x)
        factors, system = hazards.dependence([(jnp.zeros_like(h), h) for _, h in latent], hazards.acts)
        seen = [jnp.exp(f + (before - system)[None]) for f in factors]
        return [log_rate for log_rate, _ in latent], seen, system

    log_rates, seen, system = jax.vmap(jax.vmap(at))(nodes)
    # From new, the first panel is one point, and stands for all before it. With a shape near 0 that is much.
    widening = mean_decay(-jnp.where(from_new & wanted, system[0, 0], 0.0))
    at_cuts = jax.vmap(lambda x: [cumulative for _, cumulative in hazards.latent(x)])(cuts)
    own, total = [], []
    for stack, log_rate in enumerate(log_rates):
        top = lax.stop_gradient(jnp.maximum(log_rate.max(axis=1, keepdims=True), -1e300))
        weight = jnp.exp(log_rate - top) * _WEIGHTS.reshape(1, -1, 1, 1, 1, 1) + _TINY**0.25
        mean = (weight * seen[stack]).sum(axis=1) / weight.sum(axis=1)
        first = at_cuts[stack][0] * jnp.where(from_new, 1 - widening, 1.0)[None]
        rises = jnp.diff(jnp.concatenate([first[None], at_cuts[stack][1:]]), axis=0)
        part = jnp.where(hazards.acts[stack], (rises * mean).sum(axis=0), 0.0)
        own.append(jnp.where(hazards.suspects[stack], part, 0.0).sum(axis=0))
        total.append(part.sum(axis=0))
    own_sum, total_sum = (jnp.where(wanted, reduce(jnp.add, parts), 1.0) for parts in (own, total))
    return log(own_sum) - log(total_sum)


def _cuts(fixed: SystemHazards, rows: LogRows, log_after: Array, before: Array, wanted: Array) -> Array:
    """The panels' ends (cuts, sets, groups, rows), in order."""
    assert rows.spans
    from_new, (log_time, start) = rows.spans.from_new, lax.stop_gradient((rows.log_time, log_after))
    cuts, last = [], jnp.full_like(log_time, jnp.inf)
    for stack, acts in enumerate(fixed.acts):
        of_stack = partial(fixed.of_stack, stack)
        reached = jnp.where(from_new[None], 0.0, of_stack(start)[1])
        most = _LAST_RISE + (0.0 if fixed.structure.dependence.is_independent else before[None] - reached)
        rise = jnp.fmin(of_stack(log_time)[1] - reached, most)
        levels = log(reached[None] + rise[None] * _SHARES.reshape(-1, 1, 1, 1, 1))
        idle = ~(acts & wanted[None] & (rise > _TINY))
        first = jnp.broadcast_to(log_time, levels.shape), jnp.broadcast_to(idle, levels.shape)
        found = log_time_at(jax.vmap(of_stack), levels, 1e-3, first)
        # Just inside, since H may jump to infinity at the end of a support.
        last = jnp.minimum(last, jnp.where(~idle & (rise >= most), found[0] - 2e-12, jnp.inf).min(axis=0))
        cuts.append(found[1:].reshape(-1, *log_time.shape))
    inner = jnp.concatenate(
        [*cuts, *(step[None] for step in (rows.conditions.log_steps if rows.conditions else ()))]
    )
    low = jnp.where(from_new, jnp.concatenate(cuts).min(axis=0), log_after)
    high = jnp.where(wanted, jnp.maximum(jnp.minimum(rows.log_time, last), low), low)
    inner = jnp.clip(jnp.sort(lax.stop_gradient(inner), axis=0), low[None], high[None])
    ends = jnp.concatenate([low[None], inner, high[None]])
    return ends if fixed.structure.dependence.is_independent else subdivided(ends)
