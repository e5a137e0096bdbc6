"""The expected information, as a pure function of the parameters and the design. docs/methods.md derives it.

It is a sum over *expected rows*: every way in which a unit can leave the test, at a quadrature's nodes or at the
inspections. Each brings its expected count times the square of its score. The rows' chances and scores are the
likelihood's own, so nothing here knows of families, covariates, dependence or masking by cause.

It can be differentiated in the coordinates, and in a test's times, conditions and numbers of units.
"""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._data.rows import Rows
from .._likelihood import features
from .._likelihood.observations.inspection_rules import sure_node_count
from .._model.lifetime import SystemLifetime
from .._model.quadrature import Rule, gauss_rule, life_rule
from .._model.regressions.covariates import Covariates
from .._model.regressions.terms import conditions_of
from .._model.structure import Structure
from .._numerics.arrays import AnyArray, take
from .._numerics.bits import ANY_CAUSE, candidate_dtype
from .._numerics.elementary import finite_log
from .blocks import sum_in_blocks
from .cause_by_cause import cause_by_cause
from .expected_rows import as_sample, of_survivors, over_outcomes, summed_squares
from .life_tests import LifeTest
from .visits import Visits
from .watching import Watching

# About the nodes that each cause brings to the rule over a life, and how many times as many dependence needs.
_NODES_A_CAUSE, _FOR_DEPENDENCE = 128, 4
# Rows are taken in blocks that have about so many scores or hazards for each outcome.
_ENTRIES_AT_ONCE = 2**15
# The expected rows of an inspected test must hold all its units but this share, or some chance was not computed.
_LOST_UNITS = 1e-4


def expected_information(
    structure: Structure, theta: Array, active: Array, tests: Sequence[LifeTest]
) -> Array:
    """The information (free, free) at the coordinates `theta` (slots), with the causes' `active` bits (groups)."""
    total = jnp.zeros((structure.n_free, structure.n_free))
    for test in tests:
        own, slots = structure.of_group(test.group)
        free = slots[: own.n_free]
        total = total.at[np.ix_(free, free)].add(information_of(own, theta[slots], active[test.group], test))
    return total


def information_of(structure: Structure, theta: AnyArray, active: AnyArray, test: LifeTest) -> Array:
    """The same for one test, with the structure, coordinates and bits of its group alone."""
    theta, test = jnp.asarray(theta), jax.tree.map(jnp.asarray, test)
    active = jnp.asarray(active).astype(candidate_dtype(len(structure.families)))
    if isinstance(test.scheme, Visits):
        return _of_inspections(structure, theta, active, test, test.scheme)
    assert test.scheme is not None, "the numbers at risk must first be simulated"
    return _of_exact_times(structure, theta, active, test, test.scheme)


def entries_a_kind(structure: Structure, test: LifeTest) -> int:
    """About how many numbers one outcome needs for a kind of unit, or for one of its inspections if it has any."""
    n_causes = len(structure.families)
    if isinstance(test.scheme, Visits):
        nodes = sure_node_count(structure)
    else:
        nodes = _NODES_A_CAUSE * n_causes * (1 if structure.dependence.is_independent else _FOR_DEPENDENCE)
    return nodes * max(n_causes, structure.n_free)


def _of_exact_times(
    structure: Structure, theta: Array, active: Array, test: LifeTest, watching: Watching
) -> Array:
    """A failure's score less that of a survivor at its time is the slope of its log intensity.

    Those slopes alone give the information, whatever the scheme. Under right truncation no unit survives, and the
    failures' own scores give it.
    """

    def of_kind(kind: Array) -> Array:
        conditions = take(test.conditions, kind)
        nodes, weights, _ = _rule(structure, theta, active, conditions, watching)
        rows = Rows(jnp.exp(nodes), ANY_CAUSE, covariates=conditions, until=test.until)
        sample = as_sample(structure, active, rows)
        # These are the rows' log times already. XLA stores a quotient, but would repeat the log in every loop.
        log_time = nodes / jnp.where(jnp.isfinite(nodes), 1.0, 0.0)
        sample = sample._replace(logs=sample.logs._replace(log_time=log_time[None, None]))

        def watched(cumulative: Array) -> Array:
            return weights * watching.chance(nodes, cumulative, kind)

        if features.CAUSE_BY_CAUSE.covers(structure, rows):
            return cause_by_cause(sample, theta, test.outcomes, watched)
        units, of_survivor = weights, jnp.zeros((1, 1))
        if test.until is None:
            log_survival, of_survivor = of_survivors(sample, theta)
            units = watched(-log_survival)

        def of_outcome(densities: Array, scores: Array) -> Array:
            return summed_squares(units * densities, scores - of_survivor)

        return over_outcomes(of_outcome, sample, theta, test.outcomes)

    def of_kinds(kinds: Array, is_real: Array) -> Array:
        units = jnp.where(is_real, test.units[kinds], 0.0)
        return (units[:, None, None] * jax.vmap(of_kind)(kinds)).sum(axis=0)

    return sum_in_blocks(
        of_kinds, len(test.units), _ENTRIES_AT_ONCE // entries_a_kind(structure, test), theta
    )


def _rule(
    structure: Structure, theta: Array, active: Array, conditions: Covariates | None, watching: Watching
) -> Rule:
    """The life's own rule, whose panels' ends move with any set time at which the integrand jumps."""
    terms = conditions_of(structure.terms, conditions, finite_log, jnp) if conditions else None
    lifetime = SystemLifetime(structure, theta, 0, active, None, lax.stop_gradient(terms))
    until, more_ends = lax.stop_gradient(watching).panel_ends(lifetime.without_gradient().system)
    ends = life_rule(lifetime, jnp.asarray(until), None if more_ends is None else jnp.asarray(more_ends)).ends
    for jump in (*watching.jumps, *(terms.log_steps if terms else ())):
        ends = jnp.where(ends == jump, jump, ends)
    return gauss_rule(ends)


def _of_inspections(
    structure: Structure, theta: Array, active: Array, test: LifeTest, visits: Visits
) -> Array:
    """There is a row for each kind, visit and outcome, and one for the survivors that leave at each visit."""
    n_visits, n = len(visits.times), test.units.sum()
    n_rows = len(test.units) * n_visits
    watched, total = jnp.ones(n_visits), jnp.zeros((1, 1))
    if test.until is None:
        kind, visit = np.divmod(np.arange(n_rows), n_visits)
        rows = Rows(visits.times[visit], 0, covariates=take(test.conditions, kind))
        log_survival, scores = of_survivors(as_sample(structure, active, rows), theta)
        running = test.units[:, None] * jnp.exp(log_survival.reshape(-1, n_visits))
        watched, leaving = visits.chances(n, running.sum(axis=0) / n)
        total = _with_units((running * leaving[None]).ravel(), scores)

    def of_failures(numbers: Array, is_real: Array) -> Array:
        kind, visit = jnp.divmod(numbers, n_visits)
        rows = Rows(
            visits.times[visit],
            ANY_CAUSE,
            after=visits.previous_times[visit],
            covariates=take(test.conditions, kind),
            until=test.until,
        )
        units = jnp.where(is_real, test.units[kind] * watched[visit], 0.0)

        def of_outcome(chances: Array, scores: Array) -> Array:
            return _with_units(units * chances, scores)

        return over_outcomes(of_outcome, as_sample(structure, active, rows), theta, test.outcomes)

    total += sum_in_blocks(of_failures, n_rows, _ENTRIES_AT_ONCE // entries_a_kind(structure, test), theta)
    return jnp.where(jnp.abs(total[-1, -1] / n - 1) < _LOST_UNITS, total[:-1, :-1], jnp.nan)


def _with_units(counts: Array, scores: Array) -> Array:
    """`summed_squares` with one more score, of 1, so that its last entry is the number of units."""
    return summed_squares(counts, jnp.concatenate([scores, jnp.ones_like(counts)[None]]))
