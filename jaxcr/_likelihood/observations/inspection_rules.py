"""Quadrature rules over each row's interval between inspections. Their nodes follow the hazards."""

from functools import partial, reduce

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.polynomial import legendre

from ..._data.rows import LogRows
from ..._model.quadrature import subdivided
from ..._model.structure import Structure
from ..._numerics.bits import has_bits
from ..._numerics.elementary import log
from ..._numerics.root_finding import log_time_at
from ..hazards import SystemHazards
from ..readings import CauseHazards, QuadratureRule

# Nodes in (0, 1), and weights that add up to 1.
UnitRule = tuple[np.ndarray, np.ndarray]

# From new, a plain rule's nodes are even in about this root of H, which smooths the density's power of time away.
_ROOT = 4
_NODES_A_PANEL = 6
# The shares of a cause's rise in H at which panels end.
_SHARES = np.exp(-np.array([0.8, 1.7, 2.9, 4.6, 7.2, 11.0, 16.0]))
# Hardly a unit outlives this rise in H, so the panels stop there.
_LAST_RISE = 45.0
_TINY = 1e-300
# A threshold further than this below the first cut, in log time, is as good as 0.
_DEEPEST = 40.0
# Every node of a panel has at least this share of its largest rate, so that a panel without any still has a mean.
_LEAST_SHARE = 1e-75


def gauss(count: int) -> UnitRule:
    nodes, weights = legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


def lobatto(count: int) -> UnitRule:
    last = legendre.Legendre.basis(count - 1)
    nodes = np.concatenate([[-1.0], last.deriv().roots().real, [1.0]])
    return (nodes + 1) / 2, 1 / (count * (count - 1) * last(nodes) ** 2)


def needs_panels(structure: Structure) -> bool:
    """Whether the causes' shares of the failures change within an interval."""
    return len(structure.families) > 1 and not structure.has_one_shape


def sure_node_count(structure: Structure) -> int:
    """About the number of times at which the sure way needs the hazards in each row."""
    if not needs_panels(structure):
        return 4
    panels = (len(_SHARES) + 1) * len(structure.families) * (1 if structure.dependence.is_independent else 3)
    return (_NODES_A_PANEL + 1) * panels


def plain_rule(rows: LogRows, system: SystemHazards, rule: UnitRule) -> QuadratureRule:
    """One panel a row. An exact or running row has all of its nodes at its time, with weights that add up to 1."""
    assert rows.spans
    inspected, from_new, _, width = rows.spans
    # Near 0, each candidate's H is about this power of time.
    powers = [
        jnp.where(has_bits(rows.candidates, family.causes), jnp.exp(log_rate) / cumulative, jnp.inf).min(
            axis=0
        )
        for family, (log_rate, cumulative) in zip(system.by_family, system.latent(rows.log_time), strict=True)
    ]
    reach = (_ROOT / jnp.where(from_new, reduce(jnp.minimum, powers), 1.0))[None]
    place, weight = (part.reshape(-1, 1, 1, 1) for part in rule)
    positive_place = np.where(place > 0, place, 1.0)
    depth = jnp.where(from_new[None], -np.log(positive_place) * reach, (1 - place) * width[None])
    length = jnp.where(
        from_new[None], (place > 0) / positive_place * reach, jnp.where(inspected, width, 1.0)[None]
    )
    return QuadratureRule(rows.log_time[None] - depth, length * weight)


def two_point_rule(
    rows: LogRows, system: SystemHazards, log_after: Array, *, narrow: Array
) -> QuadratureRule:
    """Exact enough for a `narrow` interval. In the others it only has to give shares that do not change with time.

    Any time will do for those, so long as H is not so large there that the shares are lost in its rounding.
    """
    assert rows.spans
    _, cumulative, log_rate = system.at(log_after)
    excess = jnp.where(
        rows.spans.from_new & (cumulative > 1), log(cumulative) * cumulative / jnp.exp(log_rate), 0.0
    )
    place, weight = (part.reshape(-1, 1, 1, 1) for part in gauss(2))
    within = rows.log_time[None] - place * rows.spans.width[None]
    log_times = jnp.where(narrow[None], within, (log_after - jnp.nan_to_num(excess, posinf=0.0))[None])
    return QuadratureRule(log_times, jnp.where(narrow, rows.spans.width, 1.0)[None] * weight, in_logs=True)


def panel_rule(
    rows: LogRows, system: SystemHazards, log_after: Array, before: Array, *, wide: Array, narrow: Array
) -> QuadratureRule:
    """Panels that end where any cause's H has made set shares of its rise, so each is resolved however steep it is.

    In a panel, each cause's rates at the nodes are scaled so that they add up to its exact rise in H. What is left to
    the rule is then a weighted mean of the survival, which stays smooth even where a density is infinite.

    The first panel has two further uses. From new, it stands for all that comes before the panels, where the causes'
    H are taken to rise in proportion. And a `narrow` interval has it alone, with rates that are not scaled.
    """
    assert rows.spans
    from_new, width = rows.spans.from_new & wide, jnp.where(narrow, rows.spans.width, 1.0)
    cuts = _cuts(rows, system, log_after, before, wide)
    place, weight = gauss(_NODES_A_PANEL)
    # Axes: panels, nodes, and then those of the rows.
    log_times = cuts[:-1, None] + jnp.diff(cuts, axis=0)[:, None] * place.reshape(1, -1, 1, 1, 1)
    within_narrow = rows.log_time[None] - place.reshape(-1, 1, 1, 1) * width[None]
    log_times = jnp.where(narrow[None, None], within_narrow[None], log_times)

    def by_panel(flags: Array) -> Array:
        return flags[None, None, None]

    def evaluate(hazards: CauseHazards) -> tuple[Array, Array]:
        # The cuts are evaluated as one more node of each panel, and the last panel's end as one more panel.
        times = jnp.concatenate([log_times, cuts[:-1, None]], axis=1)
        flat = jax.vmap(hazards)(jnp.concatenate([times.reshape(-1, *times.shape[2:]), cuts[-1:]]))
        log_rates, cumulatives = (part[:-1].reshape(*times.shape[:2], *part.shape[1:]) for part in flat)
        at_cuts = jnp.concatenate([cumulatives[:, -1:], flat[1][-1:, None]])
        log_rates, cumulatives = log_rates[:, :-1], cumulatives[:, :-1]
        # Axes: panels, nodes, causes, and then those of the rows.
        places, weights = (part.reshape(1, -1, 1, 1, 1, 1) for part in (place, weight))
        is_first = (np.arange(len(log_rates)) == 0).reshape(-1, 1, 1, 1, 1, 1)
        is_head = is_first & by_panel(from_new)

        rises = at_cuts[1:] - jnp.where(is_head, 0.0, at_cuts[:-1])
        largest = lax.stop_gradient(jnp.maximum(log_rates.max(axis=1, keepdims=True), -1 / _TINY))
        shares = jnp.exp(log_rates - largest) * weights + _LEAST_SHARE
        scaled = rises * shares / shares.sum(axis=1, keepdims=True)
        rising = scaled > _TINY
        log_scaled = jnp.where(rising, log(jnp.where(rising, scaled, 1.0)), -jnp.inf)
        unscaled = jnp.where(is_first, log_rates + np.log(weights) + by_panel(log(width)), -jnp.inf)
        log_rates = jnp.where(by_panel(narrow), unscaled, log_scaled)
        cumulatives = jnp.where(is_head, places * at_cuts[1:], cumulatives)
        return log_rates.reshape(-1, *log_rates.shape[2:]), cumulatives.reshape(-1, *cumulatives.shape[2:])

    flat_times = log_times.reshape(-1, *log_times.shape[2:])
    return QuadratureRule(flat_times, jnp.ones((len(flat_times), 1, 1, 1)), in_logs=True, evaluate=evaluate)


def _cuts(rows: LogRows, system: SystemHazards, log_after: Array, before: Array, wanted: Array) -> Array:
    """The panels' ends (cuts, sets, groups, rows), in order. In a row that is not `wanted` they all coincide."""
    assert rows.spans
    from_new, is_independent = rows.spans.from_new, system.structure.dependence.is_independent
    log_time, log_start = lax.stop_gradient((rows.log_time, log_after))
    cuts, last = [], jnp.full_like(log_time, jnp.inf)
    for family, log_threshold in zip(system.by_family, system.log_thresholds, strict=True):
        hazards = partial(family.hazards, variables=family.variables)
        reached = jnp.where(from_new[None], 0.0, hazards(log_start)[1])
        most = _LAST_RISE + (0.0 if is_independent else before[None] - reached)
        rise = jnp.fmin(hazards(log_time)[1] - reached, most)
        levels = log(reached[None] + rise[None] * np.append(1.0, _SHARES).reshape(-1, 1, 1, 1, 1))
        idle = ~(family.acts & wanted[None] & (rise > _TINY))
        first_guess = jnp.broadcast_to(log_time, levels.shape), jnp.broadcast_to(idle, levels.shape)
        found = log_time_at(jax.vmap(hazards), levels, 1e-3, first_guess)
        # Just inside, since H may jump to infinity at the end of a support.
        last = jnp.minimum(last, jnp.where(~idle & (rise >= most), found[0] - 2e-12, jnp.inf).min(axis=0))
        own_cuts = found[1:] if log_threshold is None else _following(found[1:], log_threshold, idle)
        cuts.append(own_cuts.reshape(-1, *log_time.shape))
    steps = [step[None] for step in rows.conditions.log_steps] if rows.conditions else []
    low = jnp.where(from_new, jnp.concatenate(cuts).min(axis=0), log_after)
    high = jnp.where(wanted, jnp.maximum(jnp.minimum(rows.log_time, last), low), low)
    inner = jnp.clip(jnp.sort(jnp.concatenate([*cuts, *steps]), axis=0), low[None], high[None])
    ends = jnp.concatenate([low[None], inner, high[None]])
    return ends if is_independent else subdivided(ends)


def _following(cuts: Array, log_threshold: Array, idle: Array) -> Array:
    """The causes' cuts (cuts, causes, ...) and one at their thresholds, with derivatives that keep them as far apart.

    At a fixed time just past a threshold, the derivatives of H are too large for any rule. Along with it they are tame.
    """
    held = lax.stop_gradient(log_threshold)[None]
    cuts = jnp.concatenate([jnp.where(idle[None], cuts[:1], jnp.maximum(held, cuts[-1:] - _DEEPEST)), cuts])
    ratio = jnp.where(idle[None], 0.0, jnp.exp(jnp.minimum(held - cuts, 0.0)))
    return cuts + jnp.log1p(ratio * jnp.expm1(log_threshold[None] - held))
