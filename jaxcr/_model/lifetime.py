"""The latent lives of one unit at one set of parameters, and the integrals over them."""

from collections.abc import Sequence
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._families.probing import LEVELLED_OFF
from .._numerics.bits import has_bits
from .._numerics.elementary import log
from .._numerics.mixture import mixture
from .._numerics.root_finding import LOG_TIME_LIMIT, Hazards, log_time_at, newton_step
from .._numerics.sharding import varying_alike
from . import two_weibulls
from .structure import Structure
from .terms import Conditions

_MAX_UNROLLED_CAUSES, _MAX_COUNTED = 3, 64
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(7)
# Panels end where any cause's log H passes one of these, so every cause is resolved however steep it is.
_LEVELS = np.array([-30, -21, -14.5, -9.5, -6, -3.5, -1.8, -0.6, 0.4, 1.2, 1.9, 2.5, 3.1, 3.7])
# And where the log odds of its share of its last value do, if it can level off.
_PLATEAU = np.array([[0.0, 1.2, 2.5, 4.5, 7.0, 10.5, 15.0, 21.0]])
# A mean draws on the far tail.
_MEAN_LEVELS = np.concatenate([_LEVELS[:-3], np.linspace(2.3, 6.4, 13)])
# A user's formula may round 1 - F to 0 before the last level. It still has six digits at this one.
_SAFE_LEVEL = 3.1
_MEAN_ERROR = 1e-3
_PARTS = 3
# More ends, this far in log time below the end of life, for factors that are steep where no H is.
_OFFSETS = np.array([1.0, 2.5, 5.0, 9.0, 15.0, 24.0])


class SystemLifetime:
    """The causes of one group whose bits are in `kept`, at the coordinates `theta` (slots).

    `group` and `kept` may be traced. Times are logs throughout. A unit that has reached `log_age` has no H before it.
    """

    def __init__(
        self,
        structure: Structure,
        theta: Array,
        group: Array | int,
        kept: Array,
        log_age: Array | None = None,
        conditions: Conditions | None = None,
    ) -> None:
        self._log_age, self._log_steps = log_age, conditions.log_steps if conditions else ()
        self._stacks = structure.stacks(
            by_family=len(structure.families) > _MAX_UNROLLED_CAUSES or structure.repeats_long_formula
        )
        self._families = [structure.families[causes[0]] for causes in self._stacks]
        self._structure, self._joint = structure, [theta[slot] for slot in structure.joint_slots]
        self._dependence = structure.dependence.at(self._joint)
        self._kept = [has_bits(kept, causes) for causes in self._stacks]
        self._order = np.argsort(np.concatenate(self._stacks))
        # Slices, where they will do, since the gradient of an index is a slow scatter.
        by_column = (
            [theta[slot] for slot in structure.slots[0]]
            if structure.n_groups == 1
            else theta[jnp.array(structure.slots)[group]]
        )
        self._coordinates = [
            family.predictors(
                [
                    jnp.where(
                        live,
                        jnp.stack([by_column[structure.columns[cause][index]] for cause in causes]),
                        idle,
                    )
                    for index, idle in enumerate(family.reference)
                ],
                conditions,
            )
            for causes, family, live in zip(self._stacks, self._families, self._kept, strict=True)
        ]

    def evaluate(self, x: Array) -> tuple[Array, Array, list[Array]]:
        """The system's log(t h) and H at log times x, and the causes' shares of the hazard, in stacks."""
        log_rate, cumulative, shares = self._since_new(x)
        if self._log_age is not None:
            cumulative = jnp.maximum(cumulative - self._since_new(self._log_age)[1], 0.0)
        return log_rate, cumulative, shares

    def _since_new(self, x: Array) -> tuple[Array, Array, list[Array]]:
        kept = [_spread(live, x) for live in self._kept]
        log_rates, cumulative = self._dependence([self._hazards(s, x[None]) for s in range(len(kept))], kept)
        log_total, shares = mixture(log_rates, kept)
        return log_total[0], cumulative, shares

    def system(self, x: Array) -> tuple[Array, Array]:
        return self.evaluate(x)[:2]

    def by_cause(self, stacks: Sequence[Array]) -> Array:
        """Stacks joined into one array whose first axis is the causes."""
        joined = jnp.concatenate(stacks)
        return joined if (np.diff(self._order) == 1).all() else joined[self._order]

    def log_time_at(self, log_level: Array) -> Array:
        """The log time at which the system's log H is `log_level`, with exact derivatives."""
        if self._log_age is not None:
            new = self._with(_log_age=None)
            return new.log_time_at(jnp.log(jnp.exp(log_level) + new.system(self._log_age)[1]))
        x = log_time_at(
            self._detached().system, varying_alike(lax.stop_gradient(log_level), self._coordinates)
        )
        polished = newton_step(self.system, newton_step(self.system, x, log_level), log_level)
        return jnp.where(jnp.abs(x) < LOG_TIME_LIMIT - 1, polished, x * jnp.inf)

    def within_support(self, x: Array) -> Array:
        """Log times, drawn just inside the last one that every cause allows."""
        for family, live, point in zip(self._families, self._kept, self._coordinates, strict=True):
            if family.support:
                x = jnp.minimum(x, jnp.where(live, family.log_ends_under(point)[1], jnp.inf).min() - 1e-15)
        return x

    def cuts(self, until: Array, more_ends: Array | None = None, levels: np.ndarray = _LEVELS) -> Array:
        """The ends of panels of log time, in order, that resolve the system's life up to `until`."""
        fixed = self._detached()
        ends, last = [], fixed.within_support(jnp.minimum(until, LOG_TIME_LIMIT))
        until = last
        for stack, (family, live) in enumerate(zip(self._families, self._kept, strict=True)):
            hazards = partial(fixed._hazards_since_age, stack)
            # A cause that is still rare at `until` has its levels lowered to match.
            top = jnp.nan_to_num(log(hazards(until.reshape(1, 1))[1]), nan=jnp.inf)
            at_levels = log_time_at(
                hazards, levels[None] + jnp.clip(top - levels[-1], -600.0, 0.0), tolerance=0.05
            )
            end = at_levels[:, -1]
            if not family.is_builtin:
                reached = jnp.abs(log(hazards(at_levels[:, -1:])[1][:, 0]) - levels[-1]) < 0.05
                safe = at_levels[:, np.searchsorted(levels, _SAFE_LEVEL, "right") - 1]
                end = jnp.where(reached, end, safe) if family.rounds else end
                if family.probe.may_level_off:
                    at_levels = jnp.concatenate(
                        [at_levels, log_time_at(partial(_odds, hazards, top), _PLATEAU + 0 * top, 0.05)], 1
                    )
            last = jnp.minimum(last, jnp.where(live & (top[:, 0] > levels[-1]), end, jnp.inf).min())
            if family.support:  # the panels move with a threshold, so that the hazard never starts inside one
                low = jnp.exp(
                    family.log_ends_under(self._coordinates[stack])[0][:, None] - lax.stop_gradient(at_levels)
                )
                at_levels = lax.stop_gradient(at_levels) + jnp.where(
                    low < 2, low - lax.stop_gradient(low), 0.0
                )
            ends.append(jnp.where(live[:, None], at_levels, jnp.inf).ravel())
        extra = [] if more_ends is None else [lax.stop_gradient(more_ends)]
        extra += [step[None] for step in self._log_steps]
        if not self._structure.dependence.is_independent:  # a cause's own H no longer says when life ends
            top = jnp.nan_to_num(log(fixed.system(until)[1]), nan=jnp.inf)
            extra.append(log_time_at(fixed.system, levels + jnp.clip(top - levels[-1], -600.0, 0.0), 0.05))
            if self._log_age is not None:
                last = jnp.where(top > levels[-1], extra[-1][-1], until)
        last = lax.stop_gradient(last)
        first = -LOG_TIME_LIMIT if self._log_age is None else self._log_age
        return _in_order(jnp.clip(jnp.concatenate([*ends, *extra, last - _OFFSETS, last[None]]), first, last))

    def nodes(
        self, until: Array, more_ends: Array | None = None, levels: np.ndarray = _LEVELS
    ) -> tuple[Array, Array, Array]:
        """A quadrature rule in log time for the system's life up to `until`: nodes, weights, the panels' ends."""
        cuts = self.cuts(until, more_ends, levels)
        if not self._structure.dependence.is_independent:
            cuts = subdivided(cuts)
        half = jnp.diff(cuts)[:, None] / 2
        return (cuts[:-1, None] + half * (_NODES[None] + 1)).ravel(), (half * _WEIGHTS[None]).ravel(), cuts

    def relative_risks(self) -> tuple[Array, Array]:
        """The `incidences` at the end of time."""
        if not has_quick_risks(self._structure) or self._structure.has_one_shape or self._log_age is not None:
            return self.incidences(jnp.asarray(LOG_TIME_LIMIT))
        log_levels, shapes = self._power_laws()
        kept = self.by_cause(self._kept)
        return jnp.where(kept.all(), two_weibulls.relative_risks(log_levels, shapes), 1.0 * kept), jnp.zeros(
            ()
        )

    def _power_laws(self) -> tuple[Array, Array]:
        """Each cause's log H at time 1, and its shape."""
        log_levels, shapes = [], []
        for family, point in zip(self._families, self._coordinates, strict=True):
            assert family.power_law
            shapes.append(family.power_law.shape_at(point) + jnp.zeros_like(point[0]))
            log_levels.append(family.hazards(jnp.zeros_like(point[0]), point)[0] - jnp.log(shapes[-1]))
        return self.by_cause(log_levels), self.by_cause(shapes)

    def incidences(self, until: Array) -> tuple[Array, Array]:
        """Each cause's chance of ending the unit by `until`, and the chance that none has.

        A panel's mass is exact, and the quadrature only divides it among the causes.
        """
        if self._structure.has_one_shape and self._log_age is None:  # the hazards are proportional
            log_levels, shapes = self._power_laws()
            log_total, (shares,) = mixture([log_levels], [self.by_cause(self._kept)])
            cumulative = jnp.exp(jnp.minimum(log_total[0] + (shares * shapes).sum() * until, LOG_TIME_LIMIT))
            cumulative = jnp.where(until < LOG_TIME_LIMIT, cumulative, 1e3)
            return shares * -jnp.expm1(-cumulative), jnp.exp(-cumulative)
        x, _, cuts = self.nodes(until)
        log_rate, cumulative, stacks = self.evaluate(jnp.concatenate([x, cuts]))
        shares, at_cuts = self.by_cause(stacks), cumulative[len(x) :]
        log_density = (log_rate - cumulative)[: len(x)].reshape(-1, len(_NODES))
        top = lax.stop_gradient(jnp.maximum(log_density.max(axis=1, keepdims=True), -1e300))
        weight = jnp.exp(log_density - top) * _WEIGHTS[None]
        within = (shares[:, : len(x)].reshape(len(shares), *weight.shape) * weight[None]).sum(axis=2)
        mass = jnp.exp(-at_cuts[:-1]) * -jnp.expm1(-jnp.maximum(jnp.diff(at_cuts), 0.0))
        total = weight.sum(axis=1)
        parts = (within * (mass / jnp.where(total > 0, total, 1.0))[None]).sum(axis=1)
        parts -= shares[:, len(x)] * jnp.expm1(-at_cuts[0])
        # What outlives the last panel goes on failing, unless that ends at `until` or the hazard has died away.
        left = jnp.exp(-at_cuts[-1])
        bounded = self._detached().within_support(until) < until
        goes_on = ((until >= LOG_TIME_LIMIT) & (log_rate[-1] > LEVELLED_OFF)) | bounded
        return parts + jnp.where(goes_on, left * shares[:, -1], 0.0), jnp.where(goes_on, 0.0, left)

    def log_mean(self) -> Array:
        """The log of the system's mean life, which is infinite if the survival falls no faster than 1 / t.

        It is NaN if too much of it lies past the times at which the hazards can be computed.
        """
        if self._structure.has_one_shape and self._log_age is None:
            log_levels, shapes = self._power_laws()
            log_total, (shares,) = mixture([log_levels], [self.by_cause(self._kept)])
            shape = (shares * shapes).sum()
            return lax.lgamma(1 + 1 / shape) - log_total[0] / shape
        x, weights, cuts = self.nodes(jnp.asarray(jnp.inf), levels=_MEAN_LEVELS)
        x = jnp.concatenate([cuts[-1:] - 1.0, x, cuts[-1:]])
        log_rate, cumulative = self.system(x)
        # Past the last panel the survival is taken as a power of t. `bend` says how far it is from one.
        decay, bend = jnp.exp(log_rate[-1]) - 1.0, jnp.exp(log_rate[-1]) - jnp.exp(log_rate[0])
        finite = decay > 1e-9
        terms = jnp.append((x - cumulative)[1:], cuts[0])
        weights = jnp.concatenate([weights, 1 / jnp.where(finite, decay, 1.0)[None], jnp.ones(1)])
        top = lax.stop_gradient(terms.max())
        parts = weights * jnp.exp(terms - top)
        error = jnp.where(finite, parts[-2] / parts.sum() * jnp.abs(bend) / decay**2, bend)
        return jnp.where(error < _MEAN_ERROR, jnp.where(finite, top + jnp.log(parts.sum()), jnp.inf), jnp.nan)

    def _hazards(self, stack: int, x: Array) -> tuple[Array, Array]:
        # A removed cause is evaluated at a harmless time, since an overflow would poison the gradient.
        x = jnp.where(_spread(self._kept[stack], x[0]), x, self._families[stack].idle_log_time)
        point = jax.tree.map(lambda u: _spread(u, x[0]), self._coordinates[stack])
        return self._families[stack].hazards_under(x, point, self._log_steps)

    def _hazards_since_age(self, stack: int, x: Array) -> tuple[Array, Array]:
        log_rate, cumulative = self._hazards(stack, x)
        if self._log_age is None:
            return log_rate, cumulative
        return log_rate, jnp.maximum(cumulative - self._hazards(stack, self._log_age.reshape(1, 1))[1], 0.0)

    def _detached(self) -> "SystemLifetime":
        dependence = self._structure.dependence.at(lax.stop_gradient(self._joint))
        return self._with(_coordinates=lax.stop_gradient(self._coordinates), _dependence=dependence)

    def _with(self, **changes: object) -> "SystemLifetime":
        changed = object.__new__(SystemLifetime)
        vars(changed).update(vars(self), **changes)
        return changed


def has_quick_risks(structure: Structure) -> bool:
    """Whether the relative risks need no general quadrature."""
    return structure.has_one_shape or (structure.is_weibull and len(structure.families) == 2)


def subdivided(cuts: Array) -> Array:
    """Narrower panels along the first axis: under strong dependence the lead passes abruptly between causes."""
    shares = (np.arange(_PARTS) / _PARTS).reshape(1, -1, *[1] * (cuts.ndim - 1))
    inner = cuts[:-1, None] + jnp.diff(cuts, axis=0)[:, None] * shares
    return jnp.concatenate([inner.reshape(-1, *cuts.shape[1:]), cuts[-1:]])


def _odds(hazards: Hazards, log_top: Array, x: Array) -> tuple[Array, Array]:
    """The hazards of H / (top - H), whose log goes on rising while H levels off."""
    log_rate, cumulative = hazards(x)
    left = jnp.maximum(1.0 - cumulative * jnp.exp(-log_top), 1e-300)
    return log_rate - log_top - 2 * log(left), cumulative * jnp.exp(-log_top) / left


def _spread(by_cause: Array, x: Array) -> Array:
    return by_cause.reshape(-1, *[1] * x.ndim)


def _in_order(values: Array) -> Array:
    """`sort`. For a few values, counting those below each is faster, and compiles into the loops around it."""
    if len(values) > _MAX_COUNTED:
        return jnp.sort(values)
    place = jnp.arange(len(values))
    before = (values[None] < values[:, None]) | (
        (values[None] == values[:, None]) & (place[None] < place[:, None])
    )
    return jnp.where(before.sum(axis=1)[None] == place[:, None], values[None], 0.0).sum(axis=1)
