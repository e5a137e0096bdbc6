"""What an observation term can ask of the model. Each reading is one log for each row.

With S the system's survival, h_j the hazard of cause j in the presence of the others, C a row's candidates and w_j the
factors that terms give them, the density of log time is

    f_C(t) = S(t) * (the sum over j in C of w_j t h_j(t)),    and f_C(t) = S(t) if C is empty.
"""

from collections.abc import Callable
from typing import NamedTuple

from jax import Array

# From log times (sets, groups, rows) to log(t h) and H of some causes' own lives, as (causes, sets, groups, rows).
CauseHazards = Callable[[Array], tuple[Array, Array]]


class Survival(NamedTuple):
    """log S(t)."""

    log_time: Array


class Density(NamedTuple):
    """log f_C(t)."""

    log_time: Array
    candidates: Array  # as bits


class QuadratureRule(NamedTuple):
    """Nodes in log time and their weights, as (nodes, sets, groups, rows)."""

    log_times: Array
    weights: Array
    # Whether densities may underflow at the nodes, and so must be added up in logs.
    in_logs: bool = False
    # It may take over the evaluation of each cause's own life at the nodes, to give the two (nodes, causes, ...).
    evaluate: Callable[[CauseHazards], tuple[Array, Array]] | None = None


class Integral(NamedTuple):
    """The log of the rule's weighted sum of f_C. Readings that share a rule have candidates in the same rows."""

    rule: QuadratureRule
    candidates: Array
    # If not, every w_j is 1.
    weighted: bool = True


Reading = Survival | Density | Integral
