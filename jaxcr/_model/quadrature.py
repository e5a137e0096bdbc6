"""The one quadrature over a unit's life: incidences, relative risks, mean lives and the chances in a forecast.

It has three steps, which docs/methods.md derives.

1. Log time is cut into panels, in each of which every hazard is smooth: `life_panels` for a life from its start, and
   `window_panels` or `short_window_panels` for a stretch of it. Panels end at steps in stress, thresholds and kinks.
2. `gauss_rule` puts nodes in each panel.
3. `integrate` takes each panel's chance of failure exactly, from H at its ends. The nodes only divide that chance
   among the causes, so the incidences and the survival always sum to 1.
"""

from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._families.probing import LEVELLED_OFF
from .._numerics.elementary import log
from .._numerics.mixture import mixture
from .._numerics.root_finding import LOG_TIME_LIMIT, Hazards, log_time_at
from . import two_weibulls
from .lifetime import FamilyCauses, SystemLifetime
from .structure import Structure

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(7)
# Panels end where any cause's log H passes one of these levels, so every cause is resolved however steep it is.
_LEVELS = np.array([-30, -21, -14.5, -9.5, -6, -3.5, -1.8, -0.6, 0.4, 1.2, 1.9, 2.5, 3.1, 3.7])
# A mean draws on the far tail, and needs more levels there.
_MEAN_LEVELS = np.concatenate([_LEVELS[:-3], np.linspace(2.3, 6.4, 13)])
# If H can level off, panels also end where the log odds of its share of its last value pass these.
_PLATEAU_LEVELS = np.array([[0.0, 1.2, 2.5, 4.5, 7.0, 10.5, 15.0, 21.0]])
# A user's formula may round 1 - F to 0 before the last level. It still has six digits at this one.
_SAFE_LEVEL = 3.1
# A panel's end need only be this near its level, and levels are lowered by no more than this.
_LEVEL_TOLERANCE, _MOST_LOWERING = 0.05, 600.0
# More panels end this far in log time before the end of life, for factors that are steep where no H is.
_BEFORE_THE_END = np.array([1.0, 2.5, 5.0, 9.0, 15.0, 24.0])
# More panels end at these shares of a window, for a unit so old that its life ends early in it.
_WINDOW_SHARES = 4.0 ** -np.arange(7.0)
# A short window has this many equal panels, and they must give each cause's rise in H to this relative error.
_SHORT_PANELS, _SHORT_ERROR = 3, 1e-9
# A difference of two values of H is known only to this share of the larger.
_ROUNDING = 1e-14
# Under dependence each panel is split into this many.
_SUBDIVISIONS = 3
# A mean life is NaN if the tail that was extrapolated could put it out by more than this share.
_MEAN_ERROR = 1e-3
_MAX_SORTED_BY_COUNTING = 64
# An H that no unit outlives. Unlike infinity, it can be subtracted from itself.
CERTAIN_FAILURE = 1e100


class Rule(NamedTuple):
    """The integral of f over log time is the sum of weights * f(nodes)."""

    nodes: Array
    weights: Array
    ends: Array  # of the panels, in order


class Integrals(NamedTuple):
    """What happens over some panels to a unit that is running at their start."""

    incidences: Array  # each cause's chance of ending the unit
    cause_rises: Array  # the integral of each cause's hazard
    rise: Array  # the rise in the system's H, which is their sum
    last_log_rate: Array  # the system's log(t h) at the last end
    last_shares: Array  # and each cause's share of that hazard


def life_panels(
    lifetime: SystemLifetime, until: Array, more_ends: Array | None = None, levels: np.ndarray = _LEVELS
) -> Array:
    """The ends of panels, in order, from where failures begin to `until` or to where no unit is left."""
    constant = lifetime.without_gradient()
    until = last = constant.within_support(jnp.minimum(until, LOG_TIME_LIMIT))
    ends = []
    for causes, held in zip(lifetime.families, constant.families, strict=True):
        own_ends, own_last = _ends_at_levels(partial(constant.latent, held), held, until, levels)
        ends.append(
            jnp.where(causes.acts[:, None], _moving_with_threshold(own_ends, causes), jnp.inf).ravel()
        )
        if causes.family.traits.kinks:
            kinks = causes.family.log_kinks_under(causes.predictors)
            ends.append(jnp.maximum(kinks, own_ends[:, :1]).ravel())  # none matters before failures begin
        last = jnp.minimum(last, own_last)
    if more_ends is not None:
        ends.append(lax.stop_gradient(more_ends))
    ends += [step[None] for step in lifetime.log_steps]
    if not lifetime.structure.dependence.is_independent:  # a cause's own H no longer says when life ends
        log_top = jnp.nan_to_num(log(constant.system(until)[1]), nan=jnp.inf)
        ends.append(log_time_at(constant.system, levels + _lowering(log_top, levels), _LEVEL_TOLERANCE))
        if lifetime.log_age is not None:
            last = jnp.where(log_top > levels[-1], ends[-1][-1], until)
    last = lax.stop_gradient(last)
    first = -LOG_TIME_LIMIT if lifetime.log_age is None else lifetime.log_age
    return _sorted(jnp.clip(jnp.concatenate([*ends, last - _BEFORE_THE_END, last[None]]), first, last))


def window_panels(lifetime: SystemLifetime, age: Array, length: Array) -> Array:
    """The ends of panels from `age` to `age + length`, or to the end of a support if that comes first."""
    within = jnp.log(age + length * _WINDOW_SHARES)
    ends = life_panels(lifetime, within[0])
    # A new unit's panels start where the life's own do.
    first = jnp.where(age > 0, jnp.maximum(jnp.log(age), -LOG_TIME_LIMIT), jnp.minimum(ends[0], within[-1]))
    ends = jnp.concatenate([first[None], jnp.clip(ends, first, within[0]), within])
    return _for_dependence(lifetime, lifetime.within_support(ends[jnp.argsort(lax.stop_gradient(ends))]))


def short_window_panels(lifetime: SystemLifetime, age: Array, length: Array) -> tuple[Array, Array]:
    """A few panels for the same window, which need no search, and whether they are enough.

    They are enough if they integrate each cause's hazard, and the density, to what H gives exactly. That is so for
    most running units, but not for a new one, or across a threshold.
    """
    first, last = jnp.log(jnp.where(age > 0, age, length)), jnp.log(age + length)
    ends = first + (last - first) * np.linspace(0.0, 1.0, _SHORT_PANELS + 1)
    if lifetime.log_steps:
        ends = _sorted(jnp.append(ends, jnp.clip(jnp.stack(lifetime.log_steps), first, last)))
    constant, rule = lifetime.without_gradient(), gauss_rule(ends)
    x = jnp.append(rule.nodes, jnp.stack([first, last]))

    def agrees(log_integrand: Array, exact: Array, size: Array) -> Array:
        found = (jnp.exp(log_integrand[..., :-2]) * rule.weights).sum(axis=-1)
        return (jnp.abs(found - exact) <= _SHORT_ERROR * exact + _ROUNDING * size) & jnp.isfinite(size)

    log_rate, cumulative = constant.system(x)
    rises = cumulative - cumulative[-2]
    enough = (age > 0) & agrees(log_rate - rises, -jnp.expm1(-rises[-1]), cumulative[-1])
    for causes in constant.families:
        log_rates, own = constant.latent(causes, x[None])
        enough &= (agrees(log_rates, own[:, -1] - own[:, -2], own[:, -1]) | ~causes.acts).all()
    return ends, enough


def subdivided(ends: Array) -> Array:
    """Narrower panels along the first axis: under strong dependence the lead passes abruptly between causes."""
    shares = (np.arange(_SUBDIVISIONS) / _SUBDIVISIONS).reshape(1, -1, *[1] * (ends.ndim - 1))
    inner = ends[:-1, None] + jnp.diff(ends, axis=0)[:, None] * shares
    return jnp.concatenate([inner.reshape(-1, *ends.shape[1:]), ends[-1:]])


def gauss_rule(ends: Array) -> Rule:
    """Gauss-Legendre nodes in each of the panels with these ends."""
    half = jnp.diff(ends)[:, None] / 2
    return Rule((ends[:-1, None] + half * (_NODES[None] + 1)).ravel(), (half * _WEIGHTS[None]).ravel(), ends)


def life_rule(
    lifetime: SystemLifetime, until: Array, more_ends: Array | None = None, levels: np.ndarray = _LEVELS
) -> Rule:
    """The rule on `life_panels`, for any smooth function of the hazards times the survival."""
    return gauss_rule(_for_dependence(lifetime, life_panels(lifetime, until, more_ends, levels)))


def integrate(lifetime: SystemLifetime, ends: Array, from_start: Array | bool) -> Integrals:
    """Divide the failures in these panels among the causes.

    With `from_start` the unit is followed from the start of its life. What little happens before the first end is
    then divided as the hazard is there.
    """
    nodes = gauss_rule(ends).nodes
    n_nodes = len(nodes)
    log_rate, cumulative, by_family = lifetime.evaluate(jnp.concatenate([nodes, ends]))
    shares, cumulative = lifetime.by_cause(by_family), jnp.minimum(cumulative, CERTAIN_FAILURE)
    risen = cumulative[n_nodes:] - jnp.where(from_start, 0.0, cumulative[n_nodes])
    rises = jnp.maximum(jnp.diff(risen), 0.0)

    def divided(before: Array, by_panel: Array, log_integrand: Array) -> Array:
        """Each panel's exact amount, times each cause's mean share there under the integrand."""
        log_integrand = log_integrand[:n_nodes].reshape(-1, len(_NODES))
        top = lax.stop_gradient(jnp.maximum(log_integrand.max(axis=1, keepdims=True), -1e300))
        weight = jnp.exp(log_integrand - top) * _WEIGHTS[None]
        total = weight.sum(axis=1)
        within = (shares[:, :n_nodes].reshape(len(shares), *weight.shape) * weight[None]).sum(axis=2)
        scale = by_panel / jnp.where(total > 0, total, 1.0)
        return (within * scale[None]).sum(axis=1) + shares[:, n_nodes] * before

    chances = jnp.exp(-risen[:-1]) * -jnp.expm1(-rises)
    return Integrals(
        incidences=divided(-jnp.expm1(-risen[0]), chances, log_rate - cumulative),
        cause_rises=divided(risen[0], rises, log_rate),
        rise=risen[-1],
        last_log_rate=log_rate[-1],
        last_shares=shares[:, -1],
    )


def incidences(lifetime: SystemLifetime, until: Array) -> tuple[Array, Array]:
    """Each cause's chance of ending the unit by the log time `until`, and the chance that none has."""
    if _is_one_weibull(lifetime):
        log_level, shape, shares = _as_one_weibull(lifetime)
        cumulative = jnp.exp(jnp.minimum(log_level + shape * until, LOG_TIME_LIMIT))
        cumulative = jnp.where(until < LOG_TIME_LIMIT, cumulative, CERTAIN_FAILURE)
        return shares * -jnp.expm1(-cumulative), jnp.exp(-cumulative)
    found = integrate(lifetime, life_rule(lifetime, until).ends, from_start=True)
    # Units that outlive the last panel go on failing, unless it ends at `until` or the hazard has died away.
    support_ends = lifetime.without_gradient().within_support(until) < until
    all_fail = ((until >= LOG_TIME_LIMIT) & (found.last_log_rate > LEVELLED_OFF)) | support_ends
    left = jnp.exp(-found.rise)
    return found.incidences + jnp.where(all_fail, left * found.last_shares, 0.0), jnp.where(
        all_fail, 0.0, left
    )


def has_quick_risks(structure: Structure) -> bool:
    """Whether the relative risks have a closed form, or the short rule of `two_weibulls.py`."""
    return structure.has_one_shape or (structure.is_weibull and len(structure.families) == 2)


def relative_risks(lifetime: SystemLifetime) -> tuple[Array, Array]:
    """The `incidences` at the end of time."""
    structure = lifetime.structure
    if not has_quick_risks(structure) or structure.has_one_shape or lifetime.log_age is not None:
        return incidences(lifetime, jnp.asarray(LOG_TIME_LIMIT))
    acts = lifetime.acts
    return jnp.where(acts.all(), two_weibulls.relative_risks(*lifetime.power_laws()), 1.0 * acts), jnp.zeros(
        ()
    )


def log_mean(lifetime: SystemLifetime) -> Array:
    """The log of the mean life, which is infinite if the survival falls no faster than 1 / t.

    It is NaN if too much of it lies past the times at which the hazards can be computed.
    """
    if _is_one_weibull(lifetime):
        log_level, shape, _ = _as_one_weibull(lifetime)
        return lax.lgamma(1 + 1 / shape) - log_level / shape
    nodes, weights, ends = life_rule(lifetime, jnp.asarray(jnp.inf), levels=_MEAN_LEVELS)
    x = jnp.concatenate([ends[-1:] - 1.0, nodes, ends[-1:]])
    log_rate, cumulative = lifetime.system(x)
    # Past the last panel t S(t) is taken to fall as t^-decay. The change in that power says how wrong this is.
    decay, change = jnp.exp(log_rate[-1]) - 1.0, jnp.exp(log_rate[-1]) - jnp.exp(log_rate[0])
    finite = decay > 1e-9
    # The terms are the nodes, then the tail, then the time before the first panel, which every unit outlives.
    log_terms = jnp.append((x - cumulative)[1:], ends[0])
    weights = jnp.concatenate([weights, 1 / jnp.where(finite, decay, 1.0)[None], jnp.ones(1)])
    top = lax.stop_gradient(log_terms.max())
    terms = weights * jnp.exp(log_terms - top)
    error = jnp.where(finite, terms[-2] / terms.sum() * jnp.abs(change) / decay**2, change)
    return jnp.where(error < _MEAN_ERROR, jnp.where(finite, top + jnp.log(terms.sum()), jnp.inf), jnp.nan)


def _is_one_weibull(lifetime: SystemLifetime) -> bool:
    return lifetime.structure.has_one_shape and lifetime.log_age is None


def _as_one_weibull(lifetime: SystemLifetime) -> tuple[Array, Array, Array]:
    """Weibulls of one shape make a Weibull: its log H at time 1, its shape, and each cause's constant share."""
    log_levels, shapes = lifetime.power_laws()
    log_total, (shares,) = mixture([log_levels], [lifetime.acts])
    return log_total[0], (shares * shapes).sum(), shares


def _ends_at_levels(
    hazards: Hazards, causes: FamilyCauses, until: Array, levels: np.ndarray
) -> tuple[Array, Array]:
    """Where each cause's log H passes the levels (causes, ends), and where these causes leave no unit running."""
    family = causes.family
    log_top = jnp.nan_to_num(log(hazards(until.reshape(1, 1))[1]), nan=jnp.inf)
    ends = log_time_at(hazards, levels[None] + _lowering(log_top, levels), _LEVEL_TOLERANCE)
    last = ends[:, -1]
    if family.rounds:
        reached = jnp.abs(log(hazards(ends[:, -1:])[1][:, 0]) - levels[-1]) < _LEVEL_TOLERANCE
        last = jnp.where(reached, last, ends[:, np.searchsorted(levels, _SAFE_LEVEL, "right") - 1])
    if family.traits.may_level_off:
        odds = partial(_odds_of_top, hazards, log_top)
        ends = jnp.concatenate([ends, log_time_at(odds, _PLATEAU_LEVELS + 0 * log_top, _LEVEL_TOLERANCE)], 1)
    return ends, jnp.where(causes.acts & (log_top[:, 0] > levels[-1]), last, jnp.inf).min()


def _lowering(log_top: Array, levels: np.ndarray) -> Array:
    """A cause that is still rare at the end, with this log H, has its levels lowered so that the last is there."""
    return jnp.clip(log_top - levels[-1], -_MOST_LOWERING, 0.0)


def _moving_with_threshold(ends: Array, causes: FamilyCauses) -> Array:
    """The same ends, with a derivative that keeps their distance from the cause's threshold.

    The first end is at the threshold, so the hazard then never starts inside a panel as the parameters move.
    """
    if not causes.family.support:
        return ends
    ends = lax.stop_gradient(ends)
    ratio = jnp.exp(causes.family.log_ends_under(causes.predictors)[0][:, None] - ends)
    return ends + jnp.where(ratio < 2, ratio - lax.stop_gradient(ratio), 0.0)


def _odds_of_top(hazards: Hazards, log_top: Array, x: Array) -> tuple[Array, Array]:
    """The hazards of H / (top - H), whose log goes on rising while H levels off."""
    log_rate, cumulative = hazards(x)
    left = jnp.maximum(1.0 - cumulative * jnp.exp(-log_top), 1e-300)
    return log_rate - log_top - 2 * log(left), cumulative * jnp.exp(-log_top) / left


def _for_dependence(lifetime: SystemLifetime, ends: Array) -> Array:
    return ends if lifetime.structure.dependence.is_independent else subdivided(ends)


def _sorted(values: Array) -> Array:
    """For a few values, counting those below each is faster than `sort`, and compiles into the loops around it."""
    if len(values) > _MAX_SORTED_BY_COUNTING:
        return jnp.sort(values)
    place = jnp.arange(len(values))
    before = (values[None] < values[:, None]) | (
        (values[None] == values[:, None]) & (place[None] < place[:, None])
    )
    return jnp.where(before.sum(axis=1)[None] == place[:, None], values[None], 0.0).sum(axis=1)
