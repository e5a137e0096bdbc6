"""The score and information where the causes do not come apart: under a copula, and between inspections.

As in `derivatives.py`, autodiff sees one cause at a time and the chain rule joins them. An interval is integrated by
a plain Gauss rule, which mostly has digits to spare. `is_rough` says where it has not, and the solver then turns to
more nodes, and at last to the panels of `inspections.py`.
"""

import itertools
from collections.abc import Callable
from functools import partial, reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.polynomial import legendre

from .._data.rows import LogRows
from .._model.structure import Structure
from .._numerics.bits import has_bits
from .._numerics.elementary import log
from .._numerics.mixture import scaled_mixture
from .designs import Design
from .expansions import ROW_BLOCK, Expansion, by_slot, expand, over_blocks
from .hazards import SystemHazards, stack_hazards
from .objective import Arithmetic, Derivatives

_MAX_PREDICTORS = 12
# From new, the nodes are even in about this root of H, which smooths the density's power of time away.
_ROOT = 4
# The error allowed in a set's log-likelihood, and what each unit adds to that.
_TOLERANCE, _TOLERANCE_A_UNIT = 1e-7, 1e-10
_HUGE = 1e100
_FEW_NODES, _FEW_PARAMETERS = 16, 4


class _Density(NamedTuple):
    """Each row's log density of log time, or its log survival, is `top + log(total)`. Lists are by predictor."""

    top: Array
    total: Any
    score: list[Array]
    curvature: dict[tuple[int, int], Array]  # the lower triangle


class _Parts(NamedTuple):
    """A row's density is the sum over its candidates of exp(rate), times exp(rest). Lists are by cause."""

    rates: list[Expansion]
    candidate: list[Array]
    rest: Array
    falls: list[Expansion]  # the derivatives of `rest` within each cause
    bend: tuple[Array, list[list[Array]]] | None  # its other second derivatives: a factor times two changes


def suits(structure: Structure) -> bool:
    dependence = structure.dependence
    smooth = not any(family.support for family in structure.families)
    few = len(set(Design(structure.families).predictors)) <= _MAX_PREDICTORS
    known = dependence.is_independent or (dependence.is_archimedean and not structure.free_joint_slots)
    return smooth and few and known


def coupled_derivatives(
    structure: Structure, rows: LogRows, active: Array, arithmetic: Arithmetic
) -> Callable[[Array], Derivatives]:
    """Those of the log-likelihood as a density of log time."""

    def by_column(theta: Array, block: LogRows) -> Derivatives:
        def at(bits: Array, log_time: Array) -> _Density:
            return _density(_parts(structure, theta, block, active, bits, log_time), arithmetic.masked)

        def at_node(log_time: Array, weight: Array) -> Any:
            return _moments(_parts(structure, theta, block, active, block.candidates, log_time), weight)

        if block.spans is None:
            found = at(block.candidates, block.log_time)
        else:
            found = _logged(
                *_over_nodes(
                    structure, at_node, *_nodes(structure, theta, block, active, _gauss(arithmetic.nodes))
                )
            )
        weighted = [(block.weight[None], found)]
        if block.log_entry is not None and block.entry_weight is not None:
            weighted.append(
                (-block.entry_weight[None], at(jnp.zeros_like(block.candidates), block.log_entry))
            )
        terms: dict[Any, Any] = {}
        for weight, (top, total, score, curvature) in weighted:
            new: dict[Any, Array] = {("value", 0): top if total is None else top + log(total)}
            new |= {("score", 0, a): slope for a, slope in enumerate(score)}
            new |= {("within", 0, *pair): -entry for pair, entry in curvature.items()}
            terms = {
                key: terms.get(key, 0.0) + jnp.where(weight != 0, weight * entry, 0.0)
                for key, entry in new.items()
            }
        return Design(structure.families, block.conditions).derivatives(terms)

    size = ROW_BLOCK >> (0 if rows.spans is None else 3)
    return lambda theta: by_slot(structure, over_blocks(partial(by_column, theta), rows, theta, size))


def is_rough(structure: Structure, theta: Array, rows: LogRows, active: Array, count: int) -> Array:
    """Whether, in each set, so many nodes disagree with a longer rule that has nodes at the ends too."""

    def error(block: LogRows) -> Array:
        masses, hazards = [], SystemHazards(structure, theta, block, active)
        for rule in (_gauss(count), _lobatto(count + 3)):
            times, weights = _nodes(structure, theta, block, active, rule)
            masses.append(
                _over_nodes(
                    structure,
                    lambda time, weight: weight * jnp.exp(jnp.subtract(*hazards(time))),
                    times,
                    weights,
                )
            )
        miss = jnp.where(masses[1] > 1 / _HUGE**2, jnp.abs(masses[0] / masses[1] - 1), jnp.inf)
        return jnp.where(block.weight > 0, block.weight * miss, 0.0).sum(axis=(1, 2))

    allowed = _TOLERANCE + _TOLERANCE_A_UNIT * rows.weight.sum(axis=(1, 2))
    return ~(over_blocks(error, rows, theta, ROW_BLOCK >> 3) < allowed)


def _gauss(count: int) -> tuple[np.ndarray, np.ndarray]:
    nodes, weights = legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


def _lobatto(count: int) -> tuple[np.ndarray, np.ndarray]:
    last = legendre.Legendre.basis(count - 1)
    nodes = np.concatenate([[-1.0], last.deriv().roots().real, [1.0]])
    return (nodes + 1) / 2, 1 / (count * (count - 1) * last(nodes) ** 2)


def _nodes(
    structure: Structure, theta: Array, rows: LogRows, active: Array, rule: tuple[np.ndarray, np.ndarray]
) -> tuple[Array, Array]:
    """The log times and weights (nodes, ...) at which densities add up to each row's likelihood."""
    assert rows.spans
    inspected, from_new, _, width = rows.spans
    hazards = SystemHazards(structure, lax.stop_gradient(theta), rows, active)
    powers = [
        jnp.where(suspects, jnp.exp(log_rate) / cumulative, jnp.inf).min(axis=0)
        for (log_rate, cumulative), suspects in zip(
            hazards.latent(rows.log_time), hazards.suspects, strict=True
        )
    ]
    reach = (_ROOT / jnp.where(from_new, reduce(jnp.minimum, powers), 1.0))[None]
    share, weight = (part.reshape(-1, 1, 1, 1) for part in rule)
    root = np.where(share > 0, share, 1.0)
    depth = jnp.where(from_new[None], -np.log(root) * reach, (1 - share) * width[None])
    length = jnp.where(from_new[None], (share > 0) / root * reach, jnp.where(inspected, width, 1.0)[None])
    return rows.log_time[None] - depth, weight * length


def _over_nodes(
    structure: Structure, function: Callable[[Array, Array], Any], times: Array, weights: Array
) -> Any:
    """A few nodes are added one by one, since XLA then vectorises along the rows: five times as fast.

    A short formula is also written out for each, which makes one loop of it all and halves the time again.
    """
    if len(times) > _FEW_NODES:
        return jax.tree.map(lambda term: term.sum(axis=0), jax.vmap(function)(times, weights))
    if structure.is_weibull and structure.n_free <= _FEW_PARAMETERS:
        return jax.tree.map(lambda *terms: reduce(jnp.add, terms), *map(jax.jit(function), times, weights))
    return jax.tree.map(lambda term: reduce(jnp.add, list(term)), jax.vmap(function)(times, weights))


def _moments(parts: _Parts, weight: Array) -> Any:
    """A weighted density, not in logs, with its first and second derivatives."""
    rates, candidate, rest, falls, bend = parts
    # A running unit's survival takes the place of the first cause's density, which saves an exponential.
    logs = [jnp.where(c, rate.value, 0.0) + rest for c, rate in zip(candidate, rates, strict=True)]
    values = [weight[None] * jnp.exp(entry) for entry in logs]
    own = [jnp.where(c, value, 0.0) for c, value in zip(candidate, values, strict=True)]
    mass = jnp.where(reduce(jnp.logical_or, candidate), reduce(jnp.add, own), values[0])
    keys = [(j, a) for j, rate in enumerate(rates) for a in range(len(rate.first))]
    moved = [own[j] * rates[j].first[a] for j, a in keys]
    slopes = [slope + mass * falls[j].first[a] for slope, (j, a) in zip(moved, keys, strict=True)]
    bends = {}
    for (q, (i, b)), (p, (j, a)) in itertools.combinations_with_replacement(enumerate(keys), 2):
        entry = slopes[p] * falls[i].first[b] + moved[q] * falls[j].first[a]
        if i == j:
            entry += (
                own[j] * rates[j].second[a, b] + moved[p] * rates[j].first[b] + mass * falls[j].second[a, b]
            )
        bends[p, q] = entry if bend is None else entry + mass * bend[0] * bend[1][j][a] * bend[1][i][b]
    return mass, slopes, bends


def _logged(mass: Array, slopes: list[Array], bends: dict[tuple[int, int], Array]) -> _Density:
    inverse = 1 / mass
    score = [slope * inverse for slope in slopes]
    curvature = {(a, b): entry * inverse - score[a] * score[b] for (a, b), entry in bends.items()}
    return _Density(log(mass), None, score, curvature)


def _parts(
    structure: Structure, theta: Array, rows: LogRows, active: Array, bits: Array, log_time: Array
) -> _Parts:
    rates, cumulatives, candidate = [], [], []
    for cause in range(len(structure.families)):
        hazards, point, acts = stack_hazards(structure, theta, rows, active, [cause])
        rate, cumulative = expand(lambda *at, f=hazards: f(log_time, at), point)
        rates.append(rate)
        cumulatives.append(
            jax.tree.map(partial(lambda acts, part: jnp.where(acts, part, 0.0), acts), cumulative)
        )
        candidate.append(has_bits(bits, [cause]))
    if structure.dependence.is_independent:
        rest, bend = -reduce(jnp.add, [own.value for own in cumulatives]), None
        falls = [jax.tree.map(jnp.negative, own) for own in cumulatives]
    else:
        rates, falls, rest, bend = _under_copula(structure, theta, rates, cumulatives, bits != 0)
    return _Parts(rates, candidate, rest, falls, bend)


def _density(parts: _Parts, masked: bool) -> _Density:
    rates, candidate, rest, falls, bend = parts
    if masked:
        top, total, shares = scaled_mixture([rate.value for rate in rates], candidate)
    else:
        top = reduce(
            jnp.add, [jnp.where(c, rate.value, 0.0) for c, rate in zip(candidate, rates, strict=True)]
        )
        total, shares = None, [c.astype(top.dtype) for c in candidate]
    keys = [(j, a) for j, rate in enumerate(rates) for a in range(len(rate.first))]
    moved = [shares[j] * rates[j].first[a] for j, a in keys]
    curvature: dict[tuple[int, int], Any] = {}
    for (q, (i, b)), (p, (j, a)) in itertools.combinations_with_replacement(enumerate(keys), 2):
        entry: Any = -moved[p] * moved[q] if masked else jnp.zeros_like(top)
        if i == j:
            own = rates[j].second[a, b] + (rates[j].first[a] * rates[j].first[b] if masked else 0.0)
            entry += shares[j] * own + falls[j].second[a, b]
        curvature[p, q] = entry if bend is None else entry + bend[0] * bend[1][j][a] * bend[1][i][b]
    score = [slope + falls[j].first[a] for slope, (j, a) in zip(moved, keys, strict=True)]
    return _Density(top + rest, total, score, curvature)


def _under_copula(
    structure: Structure, theta: Array, rates: list[Expansion], cumulatives: list[Expansion], failed: Array
) -> tuple[list[Expansion], list[Expansion], Array, tuple[Array, list[list[Array]]]]:
    """With L the log of the generator's slope, a row's term is the mixture of log(t h) + L(H_j), plus G(H) of the
    system's H, which is -H, less L(H) for a failure.

    Returns those rates; G's derivatives within each cause; G; and what joins the causes, which is a factor times the
    product of two relative changes in H. Changes are relative so that no power of a tiny H overflows.
    """
    copula = structure.dependence.at([theta[slot][:, None, None] for slot in structure.joint_slots])

    def relative(bend: tuple[Array, Array], cumulative: Array) -> tuple[Array, Array]:
        """H L'(H) and H^2 L''(H)."""
        held = jnp.clip(cumulative, 1 / _HUGE, _HUGE)
        return bend[0] * held, bend[1] * held * held

    system, log_factors, bends, system_bend = copula.slopes([own.value for own in cumulatives])
    steepness, bending = relative(system_bend, system)
    pull = -jnp.where(failed[None], steepness, 0.0) - system
    inverse = 1 / jnp.where(system > 0, system, 1.0)
    tilted, falls, changes = [], [], []
    for rate, own, log_factor, bend in zip(rates, cumulatives, log_factors, bends, strict=True):
        first, second = relative(bend, own.value)
        _, u, uu = jax.tree.map(partial(jnp.multiply, 1 / jnp.where(own.value > 0, own.value, 1.0)), own)
        part = jnp.exp(log_factor) * own.value * inverse
        tilted.append(
            Expansion(
                rate.value + log_factor,
                [slope + first * u[a] for a, slope in enumerate(rate.first)],
                {
                    (a, b): bent + first * uu[a, b] + second * u[a] * u[b]
                    for (a, b), bent in rate.second.items()
                },
            )
        )
        changes.append([part * slope for slope in u])
        within = {(a, b): pull * part * (bent + first * u[a] * u[b]) for (a, b), bent in uu.items()}
        falls.append(Expansion(part, [pull * change for change in changes[-1]], within))
    return tilted, falls, -system, (-jnp.where(failed[None], bending, 0.0) - pull * steepness, changes)
