"""The compiled simulation of tests whose units differ, or are inspected. Each unit draws its own life."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from .._censoring.inspection import Schedule
from .._censoring.schemes import share_of
from .._data.rows import Rows
from .._engine.kernel import Kernel
from .._engine.tracing import Formula
from .._model.lifetime import SystemLifetime
from .._model.regressions.covariates import Covariates
from .._model.regressions.terms import Conditions, conditions_of
from .._numerics.arrays import take
from .._numerics.elementary import finite_log
from .._numerics.randomness import threefry, uniform
from .._numerics.root_finding import LOG_TIME_LIMIT
from .._numerics.sharding import varying_alike
from .sampling import (
    Draw,
    Recipe,
    SampleKernel,
    binomial_removals,
    choose,
    end_of_test,
    no_later_than,
    truncated_gaps,
)


class UnitRecipe(NamedTuple):
    test: Recipe
    covariates: Covariates | None  # columns (width)
    schedule: Schedule | None


@dataclass(frozen=True)
class UnitKernel(Kernel):
    ordered: SampleKernel  # says how the test is censored and masked
    withdraws: bool  # whether any unit leaves at a failure
    once: bool
    drawn: Formula | None

    def __call__(self, recipe: UnitRecipe, draws: Draw) -> Rows:
        return jax.vmap(self.one_test, (None, 0))(recipe, draws)

    def one_test(self, recipe: UnitRecipe, draw: Draw) -> Rows:
        (test, covariates, schedule), structure, width = recipe, self.ordered.structure, self.ordered.width
        places = jnp.arange(width, dtype=jnp.uint32)
        for_life, for_cause = threefry(draw.key, draw.index, places)
        for_leaving, for_mask = threefry(draw.key, draw.index, places + jnp.uint32(2**31))
        keys = jnp.stack(threefry(draw.key, draw.index, ~jnp.arange(3, dtype=jnp.uint32)), axis=1)
        if self.drawn and covariates:
            new = {
                name: (jnp.pad(v, (0, width - len(v)), "edge"),) for name, v in self.drawn(keys[2]).items()
            }
            covariates = replace(covariates, values=tuple((covariates.by_name() | new).values()))
        conditions = conditions_of(structure.terms, covariates, finite_log, jnp) if covariates else None

        def one_unit(
            conditions: Conditions | None, level: Array, entry: Array | None, until: Array | None
        ) -> tuple[Array, Array]:
            lifetime = SystemLifetime(structure, draw.theta, 0, draw.active, None, conditions)
            at_entry = (
                0.0 if entry is None else jnp.where(entry > 0, lifetime.system(finite_log(entry))[1], 0.0)
            )
            if until is not None:
                level = truncated_gaps(lifetime, level, at_entry, until)
            level += at_entry
            x = lifetime.within_support(jnp.minimum(lifetime.log_time_at(finite_log(level)), LOG_TIME_LIMIT))
            return x, lifetime.by_cause(lifetime.evaluate(x)[2])

        entry, until = take((draw.entry, draw.until), 0)
        x, shares = jax.vmap(one_unit, out_axes=(0, 1))(
            conditions, -finite_log(uniform(for_life)), entry, until
        )
        real = jnp.arange(width) < test.n
        life, after = jnp.where(real, jnp.exp(x), jnp.inf), None
        if until is not None:
            life = no_later_than(life, until)
        lot = jnp.where(real, for_leaving.astype(jnp.int64), 2**32)
        if schedule is not None:
            after, time, failed = self._inspected(schedule, test.n, life, lot)
        else:
            limit = self._limits(test, life, lot, keys) if draw.limit is None else draw.limit[0]
            time, failed = jnp.minimum(life, limit), real & (life <= limit)
        cause = choose(uniform(for_cause), list(shares)[:-1])
        candidates, *reported = self.ordered.labels(test, cause, failed, for_mask)
        return Rows(
            time=jnp.where(jnp.isnan(x), jnp.nan, time),
            candidates=candidates,
            after=after,
            covariates=covariates,
            reported=reported[0] if reported else None,
        )

    def _limits(self, test: Recipe, life: Array, lot: Array, keys: Array) -> Array:
        """When each unit would leave the test if it lived. Those with the lowest `lot` are the first withdrawn."""
        plan, scheme, width = test.plan, self.ordered.scheme, len(life)
        order = jnp.argsort(life)
        ordered, left = life[order], jnp.full(width, jnp.inf)
        if self.withdraws:
            removals = jnp.asarray(plan.removals)
            if scheme:
                asked = scheme[0](keys[0])
                removals = jnp.pad(jnp.maximum(asked.astype(int), 0), (0, width - len(asked)))
            elif self.ordered.binomial:
                removals = binomial_removals(plan, test.n, keys[0], width)
            owner = _withdrawals(removals, ordered <= plan.removals_until, jnp.argsort(lot[order]))
            left = jnp.where(owner < 0, jnp.inf, ordered[owner])
            failures_first = jnp.argsort(owner >= 0, stable=True)
            order, left = order[failures_first], left[failures_first]
            ordered = jnp.where(left < jnp.inf, jnp.inf, life[order])
        if scheme:
            units = scheme[1].jaxpr.in_avals[1].shape[0]
            # Padding goes last, behind the withdrawn units.
            padding_last = jnp.argsort(order >= test.n, stable=True)
            order, left, ordered = (column[padding_last] for column in (order, left, ordered))
            limit = jnp.pad(scheme[1](keys[1], ordered[:units]), (0, width - units))
        else:
            limit = end_of_test(plan, ordered)
        return jnp.zeros(width).at[order].set(jnp.minimum(left, limit))

    def _inspected(self, schedule: Schedule, n: Array, life: Array, lot: Array) -> tuple[Array, Array, Array]:
        """When each unit was last seen running, when it was last seen, and whether it had failed."""
        times, life, order = jnp.asarray(schedule.times), lax.stop_gradient(life), jnp.argsort(lot)
        real, queued = jnp.arange(len(life)) < n, life[order]
        if self.once:
            last = jnp.minimum(jnp.arange(len(life)) * len(times) // n, len(times) - 1)
        else:

            def inspect(last: Array, visit: tuple[Array, Schedule]) -> tuple[Array, None]:
                number, (time, removals, share) = visit
                running = real & (last == len(times)) & (queued > time)
                leaving = running & (jnp.cumsum(running) <= removals + share_of(share, running.sum()))
                return jnp.where(leaving | ((last == len(times)) & (queued <= time)), number, last), None

            never = varying_alike(jnp.full(len(life), len(times)), life)
            last = lax.scan(inspect, never, (jnp.arange(len(times)), schedule))[0]
        last = jnp.zeros_like(last).at[order].set(jnp.minimum(last, len(times) - 1))
        time = times[last]
        failed = real & (life <= time)
        return (
            jnp.where(failed, jnp.where((last > 0) & (not self.once), times[last - 1], 0.0), time),
            time,
            failed,
        )


def _withdrawals(removals: Array, in_time: Array, queue: Array) -> Array:
    """For units in order of life: the unit at whose failure each is withdrawn, or -1.

    Each step takes the next in the `queue` while removals are owed, and otherwise the next in order of life.
    """
    width, place = len(queue), jnp.argsort(queue)

    def step(state: tuple[Array, ...], _: None) -> tuple[tuple[Array, ...], tuple[Array, Array]]:
        unit, called, owed, failures, latest = state
        calling, candidate = (owed > 0) & (called < width), queue[called]
        leaves = calling & (candidate >= unit)
        fails = ~calling & (unit < width) & (place[unit] >= called)
        owed = jnp.where(fails, removals[failures] * in_time[unit], owed - leaves)
        state = unit + ~calling, called + calling, owed, failures + fails, jnp.where(fails, unit, latest)
        return state, (jnp.where(leaves, candidate, width), latest)

    first: tuple[Array, ...] = varying_alike((jnp.zeros((), int),) * 5, queue)
    leavers, owners = lax.scan(step, first, length=2 * width)[1]
    return jnp.full(width, -1).at[leavers].set(owners, mode="drop")
