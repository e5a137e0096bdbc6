"""Targets: the quantities that are estimated and given intervals.

A `Target` holds a user's question, in labels, and belongs to no model. `resolve` lays it over a model's layout. That
gives a `ResolvedTarget`: a compiled function of the coordinates (`functionals.py`) and its arguments, one for each
entry of the answer. `evaluation.py` then computes it at a fit's estimates.
"""

from __future__ import annotations

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from .._data.labels import as_labels
from .._engine.tracing import Formula
from .._errors import InputError, check_choice, listed
from .._model.layout import Layout
from .._model.masking import set_bits, set_name
from .._model.quadrature import has_quick_risks
from .._model.regressions.terms import Conditions, Term
from .._numerics.arrays import ArrayModule, NumericT, take
from .._numerics.transforms import POSITIVE, PROBABILITY, REAL, Transform
from .._text import label
from . import functionals
from .functionals import Arguments, Functional, Quantity, UserFunctional
from .given import Given, moves_parameter, parameters_under
from .inputs import CovariateValues, Label, Labels, check_ages
from .inputs import check_times as check_times

# A target's name shows a list of times or ages in full if it is no longer than this.
_MOST_SHOWN = 4


@dataclass(frozen=True)
class LogLog(Transform):
    """(0, 1) with the complementary log-log map, on which a Weibull's survival is linear."""

    def value(self, u: NumericT, xp: ArrayModule = np) -> NumericT:
        return xp.exp(-xp.exp(-u))

    def coordinate(self, value: NumericT, xp: ArrayModule = np) -> NumericT:
        return -xp.log(-xp.log(value))

    def log_slope(self, u: NumericT, xp: ArrayModule = np) -> NumericT:
        return -u - xp.exp(-u)


SURVIVAL = LogLog(0.0, 1.0)


class ResolvedTarget(NamedTuple):
    """A target over a given layout."""

    name: str
    functional: Functional | UserFunctional
    arguments: Arguments  # one entry for each of the target's values
    shape: tuple[int, ...]
    transform: Transform  # between its range and its coordinate

    @property
    def is_users(self) -> bool:
        """Whether it is a formula of the parameters, of which nothing more is known."""
        return isinstance(self.functional, UserFunctional)

    @property
    def is_parameter(self) -> bool:
        return not self.is_users and self.functional.quantity is None

    def is_constant(self, n_free: int) -> np.ndarray:
        """The entries that no free parameter can move: a fixed parameter, or a chance over no time at all."""
        if self.is_parameter:
            return self.arguments.index >= n_free
        over_time = self.functional.quantity in (functionals.survival, functionals.incidence)
        return over_time & (self.arguments.at <= self.arguments.start)

    def labels(self, name: str) -> list[str]:
        """A label for each entry: the name, with whichever of its time, age or position tells it apart."""
        entries = self.arguments.index if self.is_users else self.arguments.at
        if self.arguments.age is not None and np.ptp(self.arguments.age):
            entries = self.arguments.age if len(set(entries)) == 1 else np.arange(len(entries))
        if self.arguments.given and any(map(np.ptp, jax.tree.leaves(self.arguments.given))):
            entries = np.arange(len(entries))
        return [f"{name}[{entry:.12g}]" for entry in entries] if self.shape else [name]

    def shaped(self, values: np.ndarray, *, single: bool) -> Any:
        """From (sets, entries) to the target's own shape, after an axis of sets unless there is a `single` one."""
        values = values.reshape(self.shape if single else (len(values), *self.shape))
        return values if values.ndim else values.item()


class Target:
    """A JAX function of the parameters, with its range.

    Args:
        function: Takes `p`, with `p[cause][name]` for one unit, and gives a number or an array.
        bounds: (lower, upper), which intervals then stay inside. None is no bound.
        groups: The function takes one `p` for each of these groups, in order.
        given: The covariates' values, by name. `p` then holds each family's parameters for such a unit.

    Raises:
        InputError: If the function is not callable, or the bounds are no pair.

    >>> ratio = Target(lambda p: p["wear"]["scale"] / p["shock"]["scale"], bounds=(0, None))
    """

    def __init__(
        self,
        function: Callable[..., object],
        *,
        bounds: tuple[float | None, float | None] | None = None,
        groups: Sequence[Label] | None = None,
        given: CovariateValues | None = None,
    ) -> None:
        if not callable(function):
            raise InputError(
                f"A target is a function of the parameters or one such as cr.survival(100), not {function!r}."
            )
        self._function, self._given = function, Given(given)
        self._transform = REAL if bounds is None else Transform.parse(bounds, "the target")
        self._groups: list[str | None] = [None] if groups is None else [*as_labels(groups)]
        self._name = getattr(function, "__name__", "function").strip("<>")

    def __repr__(self) -> str:
        return self._name

    def _resolve(self, layout: Layout, group: str | None = None) -> ResolvedTarget:
        """`group` stands in if the target names none."""
        return self._resolve_for(layout, group, range(len(layout.causes)))

    def _resolve_for(
        self,
        layout: Layout,
        group: str | None,
        causes: Sequence[int],
        needed: Callable[[Term], bool] = lambda _: True,
    ) -> ResolvedTarget:
        """Only these causes' parameters follow the conditions, and only the `needed` terms must be given."""
        groups = [layout.group_index(group if named is None else named) for named in self._groups]

        def under(theta: Array, conditions: Conditions | None) -> Array:
            values = layout.values(theta[: layout.structure.n_free], jnp)
            nested = [layout.nest(values, position) for position in groups]
            for p, position in zip(nested, groups, strict=True):
                for cause in causes if conditions else ():
                    p[layout.causes[cause]] |= parameters_under(layout, theta, position, cause, conditions)
            return jnp.asarray(self._function(*nested), float)

        def of_theta(theta: Array) -> Array:
            if self._given.shape:
                return jax.vmap(partial(under, theta))(conditions)
            return under(theta, take(conditions, 0))

        conditions = self._given.conditions(layout, causes, needed) if self._given else None
        try:
            formula = Formula(of_theta, np.zeros(len(layout.structure.transforms)))
        except InputError:
            raise
        except KeyError as error:
            known = {
                cause: list(by_name) for cause, by_name in layout.nest(layout.structure.transforms, 0).items()
            }
            raise InputError(f"The target asks for {error}, but p[cause][name] has only {known}.") from None
        except (AttributeError, TypeError, ValueError) as error:
            raise InputError(
                f"The target must turn {len(groups)} p, with p[cause][name], into numbers. Write it with "
                f"jax.numpy, and jnp.where in place of `if`. It failed with: {str(error).splitlines()[0]}"
            ) from error
        index = np.arange(formula.output.size)
        return ResolvedTarget(
            self._name,
            UserFunctional(formula, self._transform),
            _arguments(0, 0, index, 0.0),
            formula.output.shape,
            self._transform,
        )


class Parameter(Target):
    """One parameter of one cause's family, or that of a unit under given conditions."""

    def __init__(
        self, cause: Label, name: str, group: Label | None, given: CovariateValues | None = None
    ) -> None:
        self.cause, self.name, self.group = label(cause), name, group
        self._given = Given(given)
        self._name = _call_text("parameter", self.cause, name, group=group, given=self._given or None)

    def _resolve(self, layout: Layout, group: str | None = None) -> ResolvedTarget:
        index = layout.group_index(group if self.group is None else self.group)
        slot = layout.slot(index, self.cause, self.name)
        if self._given:
            own = Target(
                lambda p: p[self.cause][self.name], groups=None if self.group is None else [self.group]
            )
            own._name, own._given, own._transform = self._name, self._given, layout.structure.transforms[slot]
            cause = layout.cause_index(self.cause)
            needed = partial(moves_parameter, layout.structure.families[cause], self.name)
            return own._resolve_for(layout, group, [cause], needed)
        arguments = _arguments(index, 1 << layout.cause_index(self.cause), np.array([slot]), 0.0)
        return ResolvedTarget(
            self._name, Functional(layout.structure, None), arguments, (), layout.structure.transforms[slot]
        )


class LifeTarget(Target):
    """A quantity of the life of a unit on which only some of the causes act.

    `at` holds the times or shares at which it is asked for. `of` names the cause whose incidence it is. The other
    options are those of the public calls, such as `cr.survival`.
    """

    def __init__(
        self,
        name: str,
        quantity: Quantity,
        transform: Transform,
        *,
        at: ArrayLike | None = None,
        of: Label | None = None,
        cause: Label | None = None,
        without: Labels | None,
        group: Label | None,
        age: ArrayLike | None,
        given: CovariateValues | None,
    ) -> None:
        if cause is not None and without is not None:
            raise InputError("cause= keeps one cause and without= drops some. Give only one of them.")
        self.quantity, self._transform, self.group = quantity, transform, group
        self.at = np.asarray(np.inf if at is None else at, float)
        at_is_time = quantity is not functionals.quantile
        self.age = None if age is None else check_ages(age, self.at, at_is_time=at_is_time)
        self.of, self.cause = (None if named is None else label(named) for named in (of, cause))
        self._given = Given(given)
        self.without = [] if without is None else as_labels(without)
        shown: list[object] = [] if of is None else [self.of]
        if at is not None:
            shown.append(self.at.tolist() if self.at.size <= _MOST_SHOWN else ...)
        self._name = _call_text(
            name,
            *shown,
            cause=self.cause,
            without=self.without or None,
            group=group,
            age=None if self.age is None else self.age.tolist() if self.age.size <= _MOST_SHOWN else "...",
            given=self._given or None,
        )

    def _resolve(self, layout: Layout, group: str | None = None) -> ResolvedTarget:
        kept = layout.acting(self.cause, self.without)
        asked = 0 if self.of is None else layout.cause_index(self.of)
        if not kept or (self.of is not None and asked not in kept):
            raise InputError(
                f"without= drops {'every cause' if not kept else 'the cause asked about'}. Keep it."
            )
        index = layout.group_index(group if self.group is None else self.group)
        # The entries run over the conditions first, and then over the times or ages.
        at, age = np.broadcast_arrays(self.at, 0.0 if self.age is None else self.age)
        each, conditions = at.size, self._given.conditions(layout, sorted(kept))
        at, age = (np.broadcast_to(values, self._given.shape + at.shape) for values in (at, age))
        arguments = _arguments(index, sum(1 << cause for cause in kept), asked, at.ravel())
        arguments = arguments._replace(
            age=age.ravel() if age.any() else None,
            given=jax.tree.map(lambda column: column.repeat(each), conditions),
        )
        forever = bool(np.isinf(at).all()) and not age.any() and has_quick_risks(layout.structure)
        functional = Functional(layout.structure, self.quantity, forever)
        return ResolvedTarget(self._name, functional, arguments, at.shape, self._transform)


class KendallTau(Target):
    """The strength of a copula, which is the constant 0 for independent causes."""

    def __init__(self) -> None:
        super().__init__(lambda _: 0.0, bounds=(-1, 1))
        self._name = "kendall_tau()"

    def _resolve(self, layout: Layout, group: str | None = None) -> ResolvedTarget:
        structure = layout.structure
        if layout.shocks:
            raise InputError(
                "kendall_tau() is a copula's. Under a common shock, ask for the shock's relative_risk."
            )
        if not structure.dependence_slots:
            return super()._resolve(layout, layout.groups[0] if layout.groups else None)
        return _block_slot(self._name, layout, structure.dependence_slots[0])


class BlockParameter(Target):
    """A parameter that belongs to no cause's family, by its name in tables."""

    def __init__(self, name: str) -> None:
        self._name, self._given = name, Given(None)

    def _resolve(self, layout: Layout, group: str | None = None) -> ResolvedTarget:
        slots = dict(layout.joint_parameters())
        return _block_slot(self._name, layout, slots[check_choice(self._name, slots, "parameter")])


class MaskingChance(Target):
    """The chance that a failure of one cause is first reported as a set of candidates."""

    def __init__(self, cause: Label, reported: str) -> None:
        self.cause, self.reported, self._given = label(cause), label(reported), Given(None)
        self._name = _call_text("masking_chance", self.cause, self.reported)

    def _resolve(self, layout: Layout, group: str | None = None) -> ResolvedTarget:
        structure, masking = layout.structure, layout.structure.masking
        if masking is None:
            raise InputError(
                "The model has no masking chances, since it takes masking not to depend on the cause. To estimate "
                'them, use cr.Model(..., masking="estimated").'
            )
        cause = layout.cause_index(self.cause)
        number = masking.position(set_bits(self.reported, layout.causes))
        if number is None or (number, cause) not in masking.pairs:
            own = [set_name(bits, layout.causes) for bits in masking.sets if bits >> cause & 1]
            cure = f"Choose from {listed(own)}." if own else "It is never masked."
            raise InputError(
                f"In this model no failure of {self.cause!r} is reported as {self.reported!r}. {cure}"
            )
        pair = masking.pairs.index((number, cause))
        if masking.equal or not masking.members[:number, cause].any():  # the chance is itself a parameter
            return _block_slot(self._name, layout, structure.masking_slots[number if masking.equal else pair])

        def chance(theta: Array) -> Array:
            values = [PROBABILITY.value(theta[slot], jnp) for slot in structure.masking_slots]
            return jnp.asarray(masking.chances(values)[pair])

        functional = UserFunctional(Formula(chance, np.zeros(len(structure.transforms))), PROBABILITY)
        return ResolvedTarget(
            self._name, functional, _arguments(0, 0, np.zeros(1, int), 0.0), (), PROBABILITY
        )


class AccelerationFactor(LifeTarget):
    """The ratio of a quantile under the conditions `use` to the same under `test`."""

    def __init__(
        self,
        use: CovariateValues,
        test: CovariateValues,
        at: np.ndarray,
        *,
        cause: Label | None,
        without: Labels | None,
        group: Label | None,
    ) -> None:
        super().__init__(
            "",
            functionals.acceleration,
            POSITIVE,
            at=at,
            cause=cause,
            without=without,
            group=group,
            age=None,
            given=None,
        )
        self._given, self._test = Given(use, "use"), Given(test, "test")
        if self._given.shape or self._test.shape:
            raise InputError("use and test must each be one condition: a dict of values by name.")
        self._name = _call_text(
            "acceleration_factor", self._given, self._test, cause=cause, without=without, group=group
        )

    def _resolve(self, layout: Layout, group: str | None = None) -> ResolvedTarget:
        found = super()._resolve(layout, group)
        conditions = self._test.conditions(layout, sorted(layout.acting(self.cause, self.without)))
        versus = jax.tree.map(lambda column: column.repeat(self.at.size), conditions)
        return found._replace(arguments=found.arguments._replace(versus=versus))


# Wherever a target is asked for, a plain function of the parameters will do.
TargetLike: TypeAlias = Target | Callable[..., object]


def as_target(target: TargetLike) -> Target:
    return target if isinstance(target, Target) else Target(target)


def under(target: TargetLike, given: CovariateValues | None) -> Target:
    """The same target at other conditions."""
    changed = copy.copy(as_target(target))
    if changed._given:
        raise InputError(f"The target {changed!r} has conditions of its own. Drop its given=.")
    changed._given = Given(given)
    return changed


def resolve(target: TargetLike, layout: Layout, group: str | None = None) -> ResolvedTarget:
    """The target over this layout. `group` stands in if the target names none."""
    return as_target(target)._resolve(layout, group)


def slot_targets(layout: Layout) -> list[Target]:
    """The parameter in each slot."""
    by_slot: dict[int, Target] = {}
    for group, cause, name, slot in layout.parameters():
        by_slot.setdefault(slot, Parameter(cause, name, layout.groups[group] if layout.groups else None))
    by_slot |= {slot: BlockParameter(name) for name, slot in layout.joint_parameters()}
    by_slot |= {slot: KendallTau() for slot in layout.structure.dependence_slots}
    return [by_slot[slot] for slot in range(len(by_slot))]


def _block_slot(name: str, layout: Layout, slot: int) -> ResolvedTarget:
    structure = layout.structure
    arguments = _arguments(0, 1, np.array([slot]), 0.0)
    return ResolvedTarget(name, Functional(structure, None), arguments, (), structure.transforms[slot])


def _arguments(group: int, kept: int, index: ArrayLike, at: ArrayLike) -> Arguments:
    groups, bits, indices, places = np.broadcast_arrays(
        np.int64(group), np.int64(kept), np.asarray(index, np.int64), at
    )
    return Arguments(group=groups, kept=bits, index=indices, at=places)


def _call_text(name: str, *positional: object, **options: object) -> str:
    """The call as a user would write it, without the options that are None."""
    given = ["..." if value is ... else repr(value) for value in positional]
    given += [f"{key}={value!r}" for key, value in options.items() if value is not None]
    return f"{name}({', '.join(given)})"
