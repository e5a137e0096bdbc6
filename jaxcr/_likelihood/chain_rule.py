"""Each row's log-likelihood with its first and second derivatives, by one chain rule for every observation term.

`jax.hessian` of the plain value gives the same numbers, and the tests hold the two equal. This is faster and smaller
because autodiff sees only one cause at a time, with its two or three variables. The links of the chain are:

1. each cause's log(t h) and H in its own variables (`variables.py`), by autodiff;
2. the system's law (`law_expansions.py`), which makes of those a `rate` for each cause and a `common` part;
3. a reading (here), which adds up the candidates' densities, at one time or over the nodes of a rule;
4. the term's function of its readings, by autodiff;
5. the sums over the rows, and the step from variables to parameters (`column_sums.py`).

docs/methods.md derives each link in the symbols that are used here.
"""

from collections.abc import Sequence
from functools import partial, reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from .._model.laws.system_law import SystemLaw
from .._numerics.elementary import log
from .._numerics.mixture import scaled_mixture
from .expansions import (
    Curvatures,
    Expansion,
    OuterProducts,
    RowExpansion,
    Slopes,
    composed,
    expand,
    sum_over_nodes,
)
from .hazards import CausesOfFamily, candidates_log_densities, largest_log, once_for_each, weighted_candidates
from .law_expansions import DensityParts, density_parts, over_causes
from .observations.term import Contribution
from .readings import Density, Integral, QuadratureRule, Reading, Survival

# For each `CausesOfFamily`, the expansions of log(t h) and of H.
LatentExpansions = list[list[Expansion]]


class ChainOptions(NamedTuple):
    masked: bool  # whether any row has two candidates
    precise: bool  # whether the system's H must keep its digits when it is tiny, and have derivatives in the blocks
    # Whether a short rule is traced node by node. For a short formula that makes one loop of it all, twice as fast.
    nodes_apart: bool


class Moments(NamedTuple):
    """A density, not in logs, with its derivatives. Those between causes are the `factors` of `OuterProducts`."""

    density: Array
    slopes: Slopes
    within: Curvatures
    factors: list[tuple[Slopes, Slopes]]


class ChainRule:
    """At one set of parameters. `log_weights` (causes, ...) are those that the terms give to the candidates."""

    def __init__(
        self,
        by_family: Sequence[CausesOfFamily],
        law: SystemLaw,
        log_weights: Array | None,
        options: ChainOptions,
    ) -> None:
        self._by_family, self._law, self._log_weights, self._options = by_family, law, log_weights, options
        # As a compiled function, it is traced once for all the times of one shape.
        self._trace_latent = jax.jit(self._latent)
        self._latent_at = once_for_each(self._trace_latent)
        self._parts_at_nodes: list[tuple[QuadratureRule, DensityParts]] = []

    def total(self, contributions: Sequence[Contribution]) -> RowExpansion:
        """The weighted sum of the terms. The log of its `factor` still lacks the first term's weight."""
        return reduce(
            RowExpansion.plus,
            [self._of_term(own, keeps_factor=own is contributions[0]) for own in contributions],
        )

    def _of_term(self, contribution: Contribution, *, keeps_factor: bool) -> RowExpansion:
        weight, readings, function, _ = contribution
        found, *others = inner = [self._read(reading) for reading in readings]
        if function is not None:
            values = [reading.whole_value[0] for reading in inner]
            (outer,) = expand(lambda *logs: (function(*logs)[None],), values, at_once=len(others) > 1)
            found = composed(outer, inner)
        # Only these can be NaN in a row of weight 0, where H is finite.
        if function is not None or isinstance(readings[0], Integral) or not self._law.is_independent:
            return found.only_in(weight != 0).scaled(weight[None])
        if keeps_factor:
            return found._replace(factor=None).scaled(weight[None])._replace(factor=found.factor)
        return found.scaled(weight[None])

    def _read(self, reading: Reading) -> RowExpansion:
        match reading:
            case Survival(log_time):
                return self._parts(self._latent_at(log_time), jnp.zeros(log_time.shape, bool)).common
            case Density(log_time, candidates):
                return self._log_density(self._parts(self._latent_at(log_time), candidates != 0), candidates)
            case Integral():
                return self._log_integral(reading)

    def _latent(self, log_time: Array) -> LatentExpansions:
        return [
            expand(
                lambda *variables, family=family: family.hazards(log_time, variables),
                family.variables,
                at_once=family.parameters.has_steps,
            )
            for family in self._by_family
        ]

    def _latent_at_nodes(self, rule: QuadratureRule) -> LatentExpansions:
        return [
            expand(
                lambda *variables, family=family: family.at_nodes(rule, variables),
                family.variables,
                at_once=family.parameters.has_steps or rule.evaluate is not None,
            )
            for family in self._by_family
        ]

    def _parts(self, latent: LatentExpansions, failed: Array) -> DensityParts:
        cumulatives = [
            jax.tree.map(lambda part, acts=family.acts: jnp.where(acts, part, 0.0), cumulative)
            for family, (_, cumulative) in zip(self._by_family, latent, strict=True)
        ]
        rates = [rate for rate, _ in latent]
        return density_parts(self._law, rates, cumulatives, failed, precise=self._options.precise)

    def _candidates(
        self, rates: Sequence[Expansion], candidates: Array, weighted: bool = True
    ) -> tuple[list[Array], list[Array]]:
        log_weights = self._log_weights if weighted else None
        return weighted_candidates(self._by_family, [rate.value for rate in rates], candidates, log_weights)

    def _log_density(self, parts: DensityParts, candidates: Array) -> RowExpansion:
        """log(sum_j exp(rate_j)) + common. With share_j the part of cause j in that sum, the first has

        slope = share_j rate_j',    within a cause: share_j (rate_j'' + (1 - share_j) rate_j' rate_j'),
        and between two causes: minus the product of their slopes.
        """
        rates, common = parts
        log_rates, is_candidate = self._candidates(rates, candidates)
        if self._options.masked:
            largest, factor, shares = scaled_mixture(log_rates, is_candidate)
        else:
            own_rates = [jnp.where(c, own, 0.0) for c, own in zip(is_candidate, log_rates, strict=True)]
            largest, factor = reduce(jnp.add, map(over_causes, own_rates)), None
            shares = [c.astype(largest.dtype) for c in is_candidate]
        slopes: Slopes = {}
        within: Curvatures = {}
        for family, (rate, share) in enumerate(zip(rates, shares, strict=True)):
            slopes |= {(family, a): share * slope for a, slope in enumerate(rate.first)}
            for (a, b), curvature in rate.second.items():
                if self._options.masked:
                    curvature += (1.0 - share) * rate.first[a] * rate.first[b]
                within[family, a, b] = share * curvature
        between = [OuterProducts(-jnp.ones_like(largest), [(slopes, slopes)])] if self._options.masked else []
        return RowExpansion(largest, slopes, within, between, factor).plus(common)

    def _log_integral(self, reading: Integral) -> RowExpansion:
        """The log of the sum of the nodes' `Moments`, whose second derivative is sum'' / sum - slope slope."""
        rule, candidates, weighted = reading
        log_scale = jnp.zeros((1, 1, 1, 1))
        if self._options.nodes_apart and not rule.in_logs:

            @jax.jit
            def at_node(log_time: Array, weight: Array) -> Moments:
                parts = self._parts(self._trace_latent(log_time), candidates != 0)
                return self._moments(reading, log_scale, parts, weight)

            nodes = list(map(at_node, rule.log_times, rule.weights))
            sums = jax.tree.map(lambda *parts: reduce(jnp.add, parts), *(node[:3] for node in nodes))
            factors = [pair for node in nodes for pair in node.factors]
        else:
            parts = self._shared_parts(reading)
            if rule.in_logs:

                def log_densities(parts: DensityParts) -> list[Array]:
                    log_rates, is_candidate = self._candidates(parts.rates, candidates, weighted)
                    return candidates_log_densities(log_rates, is_candidate, parts.common.value)

                log_scale = largest_log(jax.vmap(log_densities)(parts))[None]
            by_node = jax.vmap(partial(self._moments, reading, log_scale))(parts, rule.weights)
            sums, factors = jax.tree.map(sum_over_nodes, by_node[:3]), by_node.factors

        total, total_slopes, total_within = sums
        inverse = 1 / total
        slopes = {key: slope * inverse for key, slope in total_slopes.items()}
        within = {
            (family, a, b): entry * inverse - slopes[family, a] * slopes[family, b]
            for (family, a, b), entry in total_within.items()
        }
        between = [OuterProducts(inverse, factors), OuterProducts(-jnp.ones_like(total), [(slopes, slopes)])]
        return RowExpansion(log_scale + log(total), slopes, within, between)

    def _shared_parts(self, reading: Integral) -> DensityParts:
        """With a first axis of nodes. Readings that have the same rule share them."""
        for rule, parts in self._parts_at_nodes:
            if rule is reading.rule:
                return parts
        parts = jax.vmap(partial(self._parts, failed=reading.candidates != 0))(
            self._latent_at_nodes(reading.rule)
        )
        self._parts_at_nodes.append((reading.rule, parts))
        return parts

    def _moments(self, reading: Integral, log_scale: Array, parts: DensityParts, weight: Array) -> Moments:
        """At one node. With part_j = weight exp(rate_j + common), and density their sum over the candidates,

        density' = part_j rate_j' + density common',
        density'' = density' common'^T + common' (part rate')^T + density common'',
        and within a cause also part_j (rate_j'' + rate_j' rate_j'^T).
        """
        rates, common = parts
        log_rates, is_candidate = self._candidates(rates, reading.candidates, reading.weighted)
        log_parts = candidates_log_densities(log_rates, is_candidate, common.value - log_scale)
        own_parts = [weight[None] * jnp.exp(own) for own in log_parts]
        density = reduce(jnp.add, map(over_causes, own_parts))
        own_parts = [jnp.where(c, own, 0.0) for c, own in zip(is_candidate, own_parts, strict=True)]

        of_rates = {(family, a): own_parts[family] * rates[family].first[a] for family, a in common.slopes}
        slopes = {key: of_rates[key] + density * slope for key, slope in common.slopes.items()}
        within = {
            (family, a, b): slopes[family, a] * common.slopes[family, b]
            + of_rates[family, b] * common.slopes[family, a]
            + density * curvature
            + own_parts[family] * rates[family].second[a, b]
            + of_rates[family, a] * rates[family].first[b]
            for (family, a, b), curvature in common.within.items()
        }
        factors = [(slopes, common.slopes), (common.slopes, of_rates)]
        for scale, pairs in common.between:
            factors += [({key: density * scale * entry for key, entry in u.items()}, v) for u, v in pairs]
        return Moments(density, slopes, within, factors)
