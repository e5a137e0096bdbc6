"""Units that failed between two inspections, in (a, t]: the log of the integral of f_C over that interval.

There are two ways to it. The solver first tries a plain Gauss rule, which mostly has digits to spare, and
`is_too_coarse` says where it has not. The sure way takes the chance of failing there, S(a) - S(t), exactly, and uses
the panels of `inspection_rules.py` only to divide it among the causes.
"""

import jax.numpy as jnp
from jax import Array

from ..._data.rows import LogRows, Rows
from ..._model.structure import Structure
from ..._numerics.elementary import log
from ..hazards import SystemHazards
from ..readings import Integral, Reading, Survival
from .inspection_rules import gauss, lobatto, needs_panels, panel_rule, plain_rule, two_point_rule
from .term import Contribution, ObservationTerm

# No unit outlives this rise in H.
_ENDLESS_RISE = 600.0
# Across less log time and a smaller rise than these, S(a) - S(t) loses more digits than a short rule does.
_NARROW_WIDTH, _NARROW_RISE = 1e-4, 1e-2
# The error that a plain rule may make in a set's log-likelihood, and what each unit adds to that.
_TOLERANCE, _TOLERANCE_A_UNIT = 1e-7, 1e-10
# Below this log, the derivatives of a chance that is not kept in logs may overflow.
_LEAST_LOG_CHANCE = -460.0


class Inspections(ObservationTerm):
    feature = "inspections"

    def is_in(self, structure: Structure | None, rows: Rows) -> bool:
        return rows.after is not None

    def contribution(self, rows: LogRows, system: SystemHazards, nodes: int) -> Contribution:
        if nodes:
            return Contribution(
                rows.weight, (Integral(plain_rule(rows, system, gauss(nodes)), rows.candidates),)
            )
        return _by_exact_chance(rows, system)


def takes_autodiff(structure: Structure) -> bool:
    """Whether the sure way does without the chain rule.

    Panels just past a threshold move with it. Under a copula, the chain rule over so many nodes is slower to compile.
    """
    return needs_panels(structure) and (
        structure.has_bounded_support or not structure.dependence.is_independent
    )


def _by_exact_chance(rows: LogRows, system: SystemHazards) -> Contribution:
    spans, structure = rows.spans, system.structure
    assert spans
    log_time = system.finite_log_time(rows)
    log_after = jnp.where(spans.from_new, log_time, spans.log_after)
    before = jnp.where(spans.from_new, 0.0, system.cumulative(log_after))
    endless = log_time < rows.log_time
    small_rise = ~endless & (system.cumulative(log_time) - before < _NARROW_RISE)
    narrow = spans.inspected & ~spans.from_new & (spans.width < _NARROW_WIDTH) & small_rise
    wide = spans.inspected & ~narrow

    if needs_panels(structure):
        rule = panel_rule(rows, system, log_after, before, wide=wide, narrow=narrow)
    else:
        rule = two_point_rule(rows, system, log_after, narrow=narrow)
    # A row that is not of this term reads the survival in each integral, which is finite.
    candidates = jnp.where(spans.inspected, rows.candidates, 0)
    integrals = [Integral(rule, candidates)]
    if len(structure.families) > 1:
        every_cause = jnp.where(candidates != 0, system.active[..., None], 0)
        integrals.append(Integral(rule, every_cause, weighted=False))

    def log_chance(
        at_after: Array, at_time: Array, of_candidates: Array, of_all: Array | None = None
    ) -> Array:
        at_after = jnp.where(spans.from_new, 0.0, at_after)
        log_survival_across = jnp.where(wide & ~endless, at_time - at_after, -_ENDLESS_RISE)
        exact = at_after + log(-jnp.expm1(log_survival_across))
        if of_all is not None:
            exact += of_candidates - of_all
        return jnp.where(wide, exact, of_candidates)

    readings: tuple[Reading, ...] = (Survival(log_after), Survival(log_time), *integrals)
    return Contribution(
        jnp.where(spans.inspected, rows.weight, 0.0), readings, log_chance, takes_autodiff(structure)
    )


def rule_errors(rows: LogRows, system: SystemHazards, nodes: int) -> Array:
    """By how much, in each set, a plain rule disagrees with a longer one that has nodes at the ends too."""
    plain, longer = (
        system.read(Integral(plain_rule(rows, system, rule), rows.candidates))
        for rule in (gauss(nodes), lobatto(nodes + 3))
    )
    errors = jnp.where(longer > _LEAST_LOG_CHANCE, jnp.abs(plain - longer), jnp.inf)
    return jnp.where(rows.weight > 0, rows.weight * errors, 0.0).sum(axis=(1, 2))


def is_too_coarse(errors: Array, rows: LogRows) -> Array:
    return ~(errors < _TOLERANCE + _TOLERANCE_A_UNIT * rows.weight.sum(axis=(1, 2)))
