"""The life of one unit at one set of parameters: its hazards, and the times at which they reach a level.

Times are logs throughout, and are called x. A hazard is given as log(t h), which has no unit, beside the cumulative
hazard H. Integrals over the life are in `quadrature.py`.
"""

import copy
from collections.abc import Sequence
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._families.distribution import Distribution
from .._numerics.arrays import AnyArray
from .._numerics.bits import has_bits
from .._numerics.mixture import mixture
from .._numerics.root_finding import LOG_TIME_LIMIT, log_time_at, newton_step
from .._numerics.sharding import varying_alike
from .regressions.terms import Conditions
from .structure import Structure

# With more causes than this, those of one family are evaluated together, which compiles sooner.
_MAX_UNROLLED_CAUSES = 3
# How far inside the end of a support a time is drawn, in logs.
_JUST_INSIDE = 1e-15


class FamilyCauses(NamedTuple):
    """Causes of one family, which are evaluated together. They lie along the first axis of each array."""

    family: Distribution
    acts: Array  # whether each cause acts on the unit
    predictors: list[Array]  # the family's coordinates under the unit's conditions


class SystemLifetime:
    """The life of a unit of one `group`, on which the causes whose bits are in `kept` act.

    `theta` holds the coordinate in each slot. It may be traced, and so may `group` and `kept`. If the unit is known
    to have reached `log_age`, its H is counted from there.
    """

    def __init__(
        self,
        structure: Structure,
        theta: Array,
        group: AnyArray | int,
        kept: Array,
        log_age: Array | None = None,
        conditions: Conditions | None = None,
    ) -> None:
        self.structure, self.log_age = structure, log_age
        self.log_steps = conditions.log_steps if conditions else ()
        self._joint = [theta[slot] for slot in structure.joint_slots]
        self._dependence = structure.dependence.at(self._joint)
        # With one group, slices will do. The gradient of an index is a slow scatter.
        by_column = (
            [theta[slot] for slot in structure.slots[0]]
            if structure.n_groups == 1
            else theta[jnp.array(structure.slots)[group]]
        )

        def of_family(causes: list[int]) -> FamilyCauses:
            family, acts = structure.families[causes[0]], has_bits(kept, causes)
            # A cause that does not act takes its family's reference values, at which nothing overflows.
            coordinates = [
                jnp.where(acts, jnp.stack([by_column[structure.columns[j][index]] for j in causes]), harmless)
                for index, harmless in enumerate(family.reference)
            ]
            return FamilyCauses(family, acts, family.predictors(coordinates, conditions))

        together = structure.cause_groups(
            by_family=len(structure.families) > _MAX_UNROLLED_CAUSES or structure.repeats_long_formula
        )
        self.families = [of_family(causes) for causes in together]
        self._order = np.argsort(np.concatenate(together))

    def evaluate(self, x: Array) -> tuple[Array, Array, list[Array]]:
        """The system's log(t h) and H, and each cause's share of the hazard, listed as `families` is."""
        log_rate, cumulative, shares = self._since_new(x)
        if self.log_age is not None:
            cumulative = jnp.maximum(cumulative - self._since_new(self.log_age)[1], 0.0)
        return log_rate, cumulative, shares

    def system(self, x: Array) -> tuple[Array, Array]:
        """The system's log(t h) and H."""
        return self.evaluate(x)[:2]

    def latent(self, causes: FamilyCauses, x: Array) -> tuple[Array, Array]:
        """log(t h) and H of these causes' own lives. The first axis of x is for the causes, and may have length 1."""
        log_rate, cumulative = self._latent_since_new(causes, x)
        if self.log_age is None:
            return log_rate, cumulative
        at_age = self._latent_since_new(causes, self.log_age.reshape(1, 1))[1]
        return log_rate, jnp.maximum(cumulative - at_age, 0.0)

    def by_cause(self, by_family: Sequence[Array]) -> Array:
        """Arrays listed as `families` is, joined into one whose first axis is the causes in their own order."""
        joined = jnp.concatenate(by_family)
        return joined if (np.diff(self._order) == 1).all() else joined[self._order]

    @property
    def acts(self) -> Array:
        """Whether each cause acts on the unit."""
        return self.by_cause([causes.acts for causes in self.families])

    def log_time_at(self, log_level: Array) -> Array:
        """The log time at which the system's log H is `log_level`, with exact first and second derivatives."""
        if self.log_age is not None:
            new = copy.copy(self)
            new.log_age = None
            return new.log_time_at(jnp.log(jnp.exp(log_level) + new.system(self.log_age)[1]))
        level = varying_alike(lax.stop_gradient(log_level), [causes.predictors for causes in self.families])
        x = log_time_at(self.without_gradient().system, level)
        polished = newton_step(self.system, newton_step(self.system, x, log_level), log_level)
        return jnp.where(jnp.abs(x) < LOG_TIME_LIMIT - 1, polished, x * jnp.inf)

    def within_support(self, x: Array) -> Array:
        """The log times, with any that is past the end of a cause's support drawn just inside it."""
        for family, acts, predictors in self.families:
            if family.support:
                last = jnp.where(acts, family.log_ends_under(predictors)[1], jnp.inf).min()
                x = jnp.minimum(x, last - _JUST_INSIDE)
        return x

    def power_laws(self) -> tuple[Array, Array]:
        """For Weibull causes: each one's log H at time 1, and its shape."""
        log_levels, shapes = [], []
        for family, _, predictors in self.families:
            assert family.power_law
            at_one = jnp.zeros_like(predictors[0])
            shapes.append(family.power_law.shape_at(predictors) + at_one)
            log_levels.append(family.hazards(at_one, predictors)[0] - jnp.log(shapes[-1]))
        return self.by_cause(log_levels), self.by_cause(shapes)

    def without_gradient(self) -> Self:
        """The same life with its parameters as constants, for searches that have no derivative."""
        constant = copy.copy(self)
        constant.families = [
            causes._replace(predictors=lax.stop_gradient(causes.predictors)) for causes in self.families
        ]
        constant._dependence = self.structure.dependence.at(lax.stop_gradient(self._joint))
        return constant

    def _since_new(self, x: Array) -> tuple[Array, Array, list[Array]]:
        acts = [_along_causes(causes.acts, x.ndim) for causes in self.families]
        latent = [self._latent_since_new(causes, x[None]) for causes in self.families]
        log_rates, cumulative = self._dependence(latent, acts)
        log_total, shares = mixture(log_rates, acts)
        return log_total[0], cumulative, shares

    def _latent_since_new(self, causes: FamilyCauses, x: Array) -> tuple[Array, Array]:
        family, acts, predictors = causes
        # A cause that does not act is evaluated at a harmless time, since an overflow would make the gradient NaN.
        x = jnp.where(_along_causes(acts, x.ndim - 1), x, family.idle_log_time)
        predictors = jax.tree.map(lambda values: _along_causes(values, x.ndim - 1), predictors)
        return family.hazards_under(x, predictors, self.log_steps)


def _along_causes(values: Array, n_axes: int) -> Array:
    """One value a cause, shaped to broadcast against times with so many further axes."""
    return values.reshape(-1, *[1] * n_axes)
