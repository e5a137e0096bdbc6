"""The compiled simulation of one chunk of life tests.

It draws the failure times in order, which needs no sort: on the scale of the system's cumulative hazard,
the gap to the next failure is exponential, with the number of units on test as its rate. One inversion gives
the times, and the causes' shares of the hazard at each give its cause.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from .._censoring.schemes import Plan, share_of
from .._engine.devices import on_cpu
from .._engine.kernel import Kernel
from .._engine.tracing import Formula
from .._model.lifetime import SystemLifetime
from .._model.structure import Structure
from .._numerics.bits import ANY_CAUSE, candidate_dtype
from .._numerics.elementary import finite_log, log
from .._numerics.randomness import threefry, uniform
from .._numerics.root_finding import LOG_TIME_LIMIT, log_time_at
from .._numerics.sharding import varying_alike

# The table of log times by log H from which each inversion starts, and is then one Newton step from done.
_LOWEST, _HIGHEST, _ENTRIES = -17.0, 3.5, 2048
_NEAR = 1e-5


class Recipe(NamedTuple):
    """What all sets have in common."""

    n: Any
    plan: Plan
    set_bits: Any  # the candidate sets that masking can report, "?" first
    set_chances: Any  # one a set, or (sets, causes) if they depend on the cause
    theta: Any  # coordinates near those of the sets
    active: Any
    guide: Any = None
    resolved: Any = None  # the chance that a second stage finds a masked cause, if there is one


class Draw(NamedTuple):
    """What is each set's own."""

    key: Any
    index: Any
    theta: Any
    active: Any
    entry: Any = None  # for tests that copy each unit's own entry and censoring time: (1, rows)
    limit: Any = None
    until: Any = None  # beside those, the time by which each unit is made to fail; 0 if there is none


@dataclass(frozen=True)
class SampleKernel(Kernel):
    structure: Structure  # of one group
    width: int
    exact_masking: bool
    adaptive: bool = False
    scheme: tuple[Formula, Formula] | None = None  # a user's `withdraw` and `censor`
    binomial: bool = False

    def prepare(self, recipe: Recipe) -> Recipe:
        lifetime = SystemLifetime(self.structure, recipe.theta, 0, recipe.active)
        return recipe._replace(guide=log_time_at(lifetime.system, jnp.linspace(_LOWEST, _HIGHEST, _ENTRIES)))

    def __call__(self, recipe: Recipe, draws: Draw) -> tuple[Array, ...]:
        """The key, coordinates and causes may be one for all the tests."""
        axes = 0 if draws.key.ndim > 1 else Draw(None, 0, None, None)
        return jax.vmap(self.one_test, (None, axes))(recipe, draws)

    def one_test(self, recipe: Recipe, draw: Draw) -> tuple[Array, ...]:
        """The times and the candidates, followed by the first stage's reports if there is a second stage."""
        # Each pair of words is numbered by its test and its row, so that padding changes none of them. The last
        # two numbers of all are for a user's scheme.
        places = jnp.arange(self.width, dtype=jnp.uint32)
        for_gap, for_cause = _unfused(recipe.n, threefry, draw.key, draw.index, places)
        keys = jnp.stack(threefry(draw.key, draw.index, ~places[:2]), axis=1)
        gaps = -finite_log(uniform(for_gap))
        # A word and its multiple by the golden ratio fill the square evenly, to about one part in 10^8.
        for_mask = for_cause * jnp.uint32(0x9E3779B9)
        lifetime, row = SystemLifetime(self.structure, draw.theta, 0, draw.active), jnp.arange(self.width)

        if draw.limit is not None:
            at_entry = jnp.where(
                draw.entry[0] > 0, lifetime.system(log(jnp.maximum(draw.entry[0], 1e-300)))[1], 0.0
            )
            if draw.until is not None:
                gaps = truncated_gaps(lifetime, gaps, at_entry, draw.until[0])
            x = self._invert(lifetime, recipe, gaps + at_entry)
            life = jnp.exp(x) if draw.until is None else no_later_than(jnp.exp(x), draw.until[0])
            time, failed = jnp.minimum(life, draw.limit[0]), (life <= draw.limit[0]) & (row < recipe.n)
        else:
            x, time, failed = self._run_scheme(lifetime, recipe, gaps, keys)

        shares = lifetime.by_cause(lifetime.evaluate(x)[2])
        cause = choose(uniform(for_cause), list(shares)[:-1])
        return time, *self.labels(recipe, cause, failed, for_mask)

    def _run_scheme(
        self, lifetime: SystemLifetime, recipe: Recipe, gaps: Array, keys: Array
    ) -> tuple[Array, Array, Array]:
        """Each unit's log life if it is not withdrawn, when it leaves the test, and whether it failed."""
        plan, n, row = recipe.plan, recipe.n, jnp.arange(self.width)
        removals = jnp.asarray(plan.removals)
        if self.scheme:
            asked = self.scheme[0](keys[0])
            removals = jnp.pad(jnp.maximum(asked.astype(int), 0), (0, self.width - len(asked)))
        elif self.binomial:
            removals = binomial_removals(plan, n, keys[0], self.width)

        def course(removed: Array) -> tuple[Array, Array]:
            """From the numbers withdrawn up to each failure: the failures' levels of H, and how many there are."""
            on_test = n - row - jnp.concatenate([jnp.zeros(1, removed.dtype), removed[:-1]])
            return _running_sum(gaps * jnp.where(on_test > 0, 1.0 / on_test, 0.0)), (on_test > 0).sum()

        removed = _running_sum(removals)
        levels, n_failures = course(removed)
        # The withdrawn units take the rows after the failures, each with the time of the failure it left at.
        owners = jnp.searchsorted(removed, row, side="right")
        if self.adaptive:  # failures up to the first one past the limit are the same under either plan
            early = levels <= lifetime.system(jnp.log(plan.removals_until))[1]
            levels, n_failures = course(jnp.minimum(removed, jnp.where(early, removals, 0).sum()))
        x = self._invert(lifetime, recipe, levels)
        life = jnp.exp(x)

        owner = owners[jnp.maximum(row - n_failures, 0)]
        runs = row < n_failures
        time = life[jnp.where(runs, row, jnp.minimum(owner, self.width - 1))]
        if self.scheme:
            units = self.scheme[1].jaxpr.in_avals[1].shape[0]
            limit = _unfused(n, self.scheme[1], keys[1], jnp.where(runs, life, jnp.inf)[:units])
            limit = jnp.pad(limit, (0, self.width - units))
        else:
            limit = end_of_test(plan, life)
        return x, jnp.minimum(time, limit), runs & (time <= limit)

    def _invert(self, lifetime: SystemLifetime, recipe: Recipe, levels: Array) -> Array:
        log_level = finite_log(levels)
        if recipe.guide is None:  # slower, but with derivatives in the parameters
            return lifetime.within_support(jnp.minimum(lifetime.log_time_at(log_level), LOG_TIME_LIMIT))
        place = (log_level - _LOWEST) * ((_ENTRIES - 1) / (_HIGHEST - _LOWEST))
        left = jnp.clip(place, 0, _ENTRIES - 2).astype(jnp.int32)
        guess = recipe.guide[left] + (place - left) * (recipe.guide[left + 1] - recipe.guide[left])
        # So near the root, two terms of a series give the miss in log H.
        cumulative, rate = jax.jvp(lambda x: lifetime.system(x)[1], (guess,), (jnp.ones_like(guess),))
        excess = cumulative / levels - 1.0
        step = excess * (1.0 - excess / 2) * cumulative / rate
        done = (jnp.abs(excess) < _NEAR) & jnp.isfinite(step)
        return lifetime.within_support(
            log_time_at(lifetime.system, log_level, _NEAR, (jnp.where(done, guess - step, guess), done))
        )

    def labels(self, recipe: Recipe, cause: Array, failed: Array, words: Array) -> list[Array]:
        """The bits of the candidates in the end, and then of those at first if there is a second stage."""
        if self.exact_masking:
            stages = [self._with_exact_share_masked(recipe, cause, failed, words)]
        else:
            stages = _with_chances_of_masking(recipe, cause, uniform(words))
        dtype = candidate_dtype(len(self.structure.families))
        return [jnp.where(failed, bits, 0).astype(dtype) for bits in stages]

    def _with_exact_share_masked(self, recipe: Recipe, cause: Array, failed: Array, words: Array) -> Array:
        # The row's number in the low bits makes the draws distinct, so just that many are below the cut.
        shift = (self.width - 1).bit_length()
        ranks = jnp.where(failed, (words.astype(jnp.int64) << shift) + jnp.arange(self.width), 2**62)
        wanted = share_of(recipe.set_chances[0], failed.sum())
        return jnp.where(ranks < _largest_cut(ranks, wanted, 32 + shift), ANY_CAUSE, jnp.int64(1) << cause)


def _with_chances_of_masking(recipe: Recipe, cause: Array, draws: Array) -> list[Array]:
    known = reported = jnp.int64(1) << cause
    chances = [
        jnp.where(known & bits != 0, chance if chance.ndim == 0 else chance[cause], 0.0)
        for bits, chance in zip(recipe.set_bits, jnp.asarray(recipe.set_chances), strict=True)
    ]
    chosen = choose(draws, chances)
    for index, bits in enumerate(recipe.set_bits):
        reported = jnp.where(chosen == index, bits, reported)
    if recipe.resolved is None:
        return [reported]
    # The first part of each set's stretch of the draws is resolved, so the first stage is what it would be alone.
    parts = [
        part for chance in chances for part in (chance * recipe.resolved, chance * (1 - recipe.resolved))
    ]
    return [jnp.where(choose(draws, parts) % 2 == 0, known, reported), reported]


def truncated_gaps(lifetime: SystemLifetime, gaps: Array, at_entry: Array | float, until: Array) -> Array:
    """Rises in H after entry, given that they end by `until`: the same quantiles of the truncated exponential."""
    truncated = until > 0
    rise = lifetime.system(finite_log(jnp.where(truncated, until, 1.0)))[1] - at_entry
    return jnp.where(truncated, -jnp.log1p(-jnp.expm1(-gaps) * jnp.expm1(-rise)), gaps)


def no_later_than(life: Array, until: Array) -> Array:
    """Rounding must not take a truncated life past its limit."""
    return jnp.where(until > 0, jnp.minimum(life, until), life)


def binomial_removals(plan: Plan, n: Array, words: Array, width: int) -> Array:
    """Each removal waits a geometric number of failures. Those that outwait the test are left to its end."""
    draws = uniform(threefry(words, jnp.uint32(0), jnp.arange(width, dtype=jnp.uint32))[0])
    wait = jnp.floor(jnp.minimum(jnp.log(draws) / jnp.log1p(-plan.chance), width)).astype(int)
    made = (jnp.arange(width) < n - plan.failures) & (wait < plan.failures - 1)
    return jnp.zeros(width, int).at[wait].add(made.astype(int), mode="drop")


def end_of_test(plan: Plan, failure_times: Array) -> Array:
    planned = jnp.clip(failure_times[plan.failures - 1], plan.earliest, plan.latest)
    return jnp.maximum(planned, jnp.where(plan.at_least > 0, failure_times[plan.at_least - 1], 0.0))


def _unfused(n: Array, function: Callable[..., Any], *arguments: Any) -> Any:
    """The function's result, by loops of its own. Fused with what follows, it would vectorise badly or not at all.

    XLA removes its own barriers too early for that, but fuses nothing across a branch, and n is never 0.
    """
    blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(function, *arguments))
    return lax.cond(
        n > 0, lambda: varying_alike(function(*arguments), arguments), lambda: varying_alike(blank, arguments)
    )


def choose(draws: Array, chances: list[Array]) -> Array:
    """The position of the chance that each draw falls in, or their number if it falls past them all."""
    position, total = jnp.zeros(draws.shape, int), jnp.zeros(draws.shape)
    for chance in chances:
        total += chance
        position += draws >= total
    return position


def _running_sum(values: Array) -> Array:
    """`cumsum`. On a CPU a plain loop is several times faster than XLA's own."""

    if not on_cpu():
        return jnp.cumsum(values)
    return lax.scan(
        lambda total, value: (total + value,) * 2, varying_alike(jnp.zeros((), values.dtype), values), values
    )[1]


def _largest_cut(values: Array, count: Array, bits: int) -> Array:
    """The largest integer that has no more than `count` values below it, found bit by bit."""

    def try_bit(step: Array, cut: Array) -> Array:
        higher = cut | (jnp.int64(1) << (bits - step))
        return jnp.where((values < higher).sum() <= count, higher, cut)

    return lax.fori_loop(0, bits + 1, try_bit, varying_alike(jnp.int64(0), values))
