"""The observation terms of some rows at one set of parameters: each row's value and score, and their sums."""

from functools import reduce

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from . import features
from .chain_rule import ChainOptions, ChainRule
from .column_sums import by_slot, column_sums, has_few_columns, scores_by_column
from .expansions import FEW_NODES, RowExpansion
from .hazards import CausesOfFamily, SystemHazards
from .law_expansions import can_expand
from .objective import Arithmetic, Derivatives, Sample, by_autodiff, with_slopes
from .observations.catalogue import terms_in
from .observations.exact_times import ExactTimes

# With no more parameters than this, Weibull causes have a formula short enough to trace at each node.
_FEW_PARAMETERS = 4


class RowLikelihood:
    """At the coordinates `theta` (slots, sets). A failure at an exact time has the density of its log time."""

    def __init__(self, sample: Sample, theta: Array, arithmetic: Arithmetic = Arithmetic()) -> None:  # noqa: B008
        self._sample, self._theta, self._arithmetic = sample, theta, arithmetic
        self._structure, self._rows = sample.structure, sample.logs
        self._terms = terms_in(sample.structure, sample.rows)
        # For choosing times, and so with no derivatives but those of the thresholds.
        constants = lax.stop_gradient((theta, sample.logs))
        self.system = SystemHazards(sample.structure, *constants, sample.active)
        if sample.structure.has_bounded_support:
            self.system.log_thresholds = self._system_at(theta).log_thresholds
        found = [term.contribution(self._rows, self.system, arithmetic.nodes) for term in self._terms]
        self._contributions = [contribution for contribution in found if contribution is not None]
        assert all(own.function or len(own.readings) == 1 for own in self._contributions), (
            "a term with several readings needs a function of them"
        )

    def values(self) -> Array:
        """Each row's log-likelihood (sets, groups, rows), times its count."""
        return self._values_at(self._theta)

    def scores(self) -> Array:
        """The slopes (free, sets, groups, rows) of `values`."""
        structure, theta = self._structure, self._theta
        if not self._has_chain_rule:
            return with_slopes(range(structure.n_free), self._values_anew, theta)[1]
        by_family = self._by_family()
        by_column = scores_by_column(
            structure, by_family, self._expansion(by_family, theta, precise=True).slopes
        )
        found = jnp.einsum("gap,asgr->psgr", structure.ties[:, : len(by_column)], by_column)
        if not (slots := structure.free_joint_slots):
            return found
        in_blocks = with_slopes(slots, self._values_at, theta)[1]
        return found + jnp.einsum("bp,bsgr->psgr", np.eye(structure.n_free)[slots], in_blocks)

    def derivatives(self) -> Derivatives:
        """The sum of `values` over each set, with its score and information in the free coordinates.

        The chain rule gives those in the causes' parameters. A block's few parameters enter only the law and the
        candidates' weights, so forward mode through those links gives the rest, and no family is differentiated again.
        """
        structure, theta = self._structure, self._theta
        if not self._has_chain_rule:
            plainly = by_autodiff(lambda moved: self._values_anew(moved).sum(axis=(1, 2)), structure.n_free)
            return plainly(theta)
        if not (slots := structure.free_joint_slots):
            return self._in_causes(theta)

        def value(moved: Array) -> Array:
            return self._values_at(moved).sum(axis=(1, 2))

        (total, score, information), (_, mixed, _) = with_slopes(slots, self._in_causes, theta)
        (_, block_score), (_, block_hessian) = with_slopes(
            slots, lambda moved: with_slopes(slots, value, moved), theta
        )
        # Products with a constant matrix put these in their places, since a scatter would not be fused.
        places = np.eye(structure.n_free)[slots]
        mixed = jnp.einsum("bp,bqs->pqs", places, mixed)
        within = jnp.einsum("bp,bqs->pqs", places, jnp.einsum("cq,bcs->bqs", places, block_hessian))
        score += jnp.einsum("bp,bs->ps", places, block_score)
        return total, score, information - mixed - mixed.swapaxes(0, 1) - within

    def _log_weights(self, block_theta: Array) -> Array | None:
        found = [term.log_weights(self._rows, self._structure, block_theta) for term in self._terms]
        given = [log_weights for log_weights in found if log_weights is not None]
        return reduce(jnp.add, given) if given else None

    @property
    def _has_chain_rule(self) -> bool:
        return can_expand(self._structure.dependence) and not any(
            own.by_autodiff for own in self._contributions
        )

    def _values_anew(self, theta: Array) -> Array:
        return RowLikelihood(self._sample, theta, self._arithmetic).values()

    def _system_at(self, block_theta: Array) -> SystemHazards:
        """With the blocks' parameters from these coordinates."""
        log_weights = self._log_weights(block_theta)
        return SystemHazards(
            self._structure, self._theta, self._rows, self._sample.active, block_theta, log_weights
        )

    def _values_at(self, block_theta: Array) -> Array:
        system, found = self._system_at(block_theta), []
        for weight, readings, function, _ in self._contributions:
            logs = [system.read(reading) for reading in readings]
            log_chance = logs[0] if function is None else function(*logs)
            found.append(weight * jnp.where(weight != 0, log_chance, 0.0))
        return reduce(jnp.add, found)

    def _by_family(self) -> list[CausesOfFamily]:
        structure, active = self._structure, self._sample.active
        together = structure.cause_groups(by_family=not has_few_columns(structure))
        return [CausesOfFamily(structure, self._theta, self._rows, active, causes) for causes in together]

    def _expansion(
        self, by_family: list[CausesOfFamily], block_theta: Array, *, precise: bool
    ) -> RowExpansion:
        structure, nodes = self._structure, self._arithmetic.nodes
        short_formula = structure.is_weibull and structure.n_free <= _FEW_PARAMETERS
        # A term that is not known may read several causes' density though no row is masked.
        masked = self._arithmetic.masked or not features.SINGLE_CANDIDATES.covers(
            structure, self._sample.rows
        )
        options = ChainOptions(masked, precise, short_formula and nodes <= FEW_NODES)
        law = structure.dependence.at(
            [block_theta[slot][:, None, None] for slot in structure.dependence_slots]
        )
        return ChainRule(by_family, law, self._log_weights(block_theta), options).total(self._contributions)

    def _in_causes(self, block_theta: Array) -> Derivatives:
        structure, rows = self._structure, self._sample.rows
        has_free_blocks = bool(structure.free_joint_slots)
        differences_of_survivals = rows.after is not None and not self._arithmetic.nodes
        precise = (
            has_free_blocks or differences_of_survivals or not features.SHORT_COPULAS.covers(structure, rows)
        )
        by_family = self._by_family()
        expansion = self._expansion(by_family, block_theta, precise=precise)
        # Without counts, an exact time has the weight 1. The product that then saves logs has no derivative.
        exact_times_first = isinstance(self._terms[0], ExactTimes) and rows.after is None
        unweighted = exact_times_first and rows.count is None and not has_free_blocks
        weight = None if unweighted else self._contributions[0].weight[None]
        return by_slot(structure, column_sums(structure, by_family, expansion, weight))
