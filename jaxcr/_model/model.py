"""Models: a family for each cause, and constraints on their parameters."""

import copy
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

from .._errors import InputError, check_choice, hint, listed
from .._families.distribution import Distribution
from .._families.family import Family, as_family
from .._text import label, printable
from .laws.dependent_causes import Archimedean, CommonShock, Copula, with_shocks
from .laws.system_law import Independent, SystemLaw
from .layout import Layout
from .masking import EQUAL, ESTIMATED, Masking, MaskingChances, chances_by_cause, set_bits
from .regressions.covariates import Levels, check_known
from .regressions.predictors import (
    as_options,
    columns_of,
    levels_in_names,
    parse_predictors,
    with_coefficients,
)
from .structure import Structure

# A parameter's name, and the causes that a constraint covers: None for all that have the parameter.
Tie = tuple[str, tuple[str, ...] | None]
Member = tuple[int, str, str]  # group, cause, parameter


class Model:
    """A family for each cause, and constraints.

    Args:
        family: One family for every cause, or a dict of families by cause. The dict also fixes the causes.
        shared: Parameters common to the causes of a group: ["shape"], or {"shape": ["a", "b"]} for some.
        pooled: Parameters common to the groups: ["shape"], or {"shape": ["a"]} for some causes.
        fixed: Known values: {"shape": 2} for every cause, or {"a": {"shape": 2}} for one.
        life: A formula such as "arrhenius(celsius) + log(volts)", or a dict of them by cause. Its terms stretch time,
            and a positive coefficient lengthens life. Each cause has coefficients of its own, named "life:<term>".
        hazard: The same for terms that multiply the hazard. A positive coefficient raises it.
        effects: Formulas that are added to parameters on their log or logit scale: {"shape": "log(volts)"}, or such
            a dict by cause.
        dependence: A `Copula` or a `CommonShock`. By default the causes are independent.
        masking: For masking that depends on the cause: a `Masking` with the known chances, or "estimated". "equal"
            estimates one chance for all the members of each set, which is the null of a test. By default the chances
            are taken to be equal, and are no part of the model.

    Raises:
        InputError: If a name is unknown, a formula cannot be read, or constraints contradict each other.

    >>> Model("weibull_rate", shared=["shape"])
    Model('weibull_rate', shared=['shape'])
    """

    def __init__(
        self,
        family: Family | str | Mapping[Any, Family | Distribution | str],
        *,
        shared: Iterable[str] | Mapping[str, object] = (),
        pooled: Iterable[str] | Mapping[str, object] = (),
        fixed: Mapping[Any, Any] | None = None,
        life: str | Mapping[Any, str] | None = None,
        hazard: str | Mapping[Any, str] | None = None,
        effects: Mapping[Any, Any] | None = None,
        dependence: Copula | CommonShock | None = None,
        masking: Masking | str | None = None,
    ) -> None:
        if not (
            isinstance(masking, Masking | None)
            or (isinstance(masking, str) and masking in (ESTIMATED, EQUAL))
        ):
            raise InputError(
                f'masking must be "{ESTIMATED}", "{EQUAL}" or the known chances, as in '
                f'cr.Masking({{"a": 0.4, "b": 0.1}}), not {masking!r}.'
            )
        self._masking = masking
        if not isinstance(dependence, Copula | CommonShock | None):
            raise InputError(
                f'dependence must be cr.Copula("clayton", tau=0.3), cr.CommonShock() or the like, not {dependence!r}.'
            )
        self._predictors, self._dependence = parse_predictors(life, hazard, effects), dependence
        self._common: Distribution | None = None
        self._by_cause: tuple[tuple[str, Distribution], ...] = ()
        if isinstance(family, Mapping):
            self._by_cause = tuple((label(cause), as_family(given)) for cause, given in family.items())
            if not 0 < len(dict(self._by_cause)) == len(family):
                raise InputError(f"The model must name one or more causes, each once, not {list(family)}.")
        else:
            self._common = as_family(family)
        self._shared, self._pooled = _ties(shared), _ties(pooled)
        self._fixed = _fixings(fixed or {})
        ties = (*self._shared, *self._pooled, *(tie for tie, _ in self._fixed))
        named = dict.fromkeys(cause for _, causes in ties for cause in causes or ())
        named |= dict.fromkeys(predictor.cause for predictor in self._predictors if predictor.cause)
        levels = levels_in_names(self._predictors, (name for name, _ in ties))
        _lay_out.__wrapped__(
            self, named_causes(self) or tuple(named) or ("any",), (), levels
        )  # finds mistakes now

    def __repr__(self) -> str:
        families = repr(self._common.name if self._common else {c: f.name for c, f in self._by_cause})
        return f"Model({', '.join([families, *constraints_of(self)])})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key[:-1])

    @property
    def _key(self) -> tuple[object, ...]:
        return self._common, self._by_cause, self._shared, self._pooled, repr(self)


# What every call takes in place of a `Model`: one family for every cause, or a family for each.
ModelLike = Model | Family | str | Mapping[Any, Family | str]


def as_model(model: ModelLike) -> Model:
    return (
        model if isinstance(model, Model) else _plain_model(model) if isinstance(model, str) else Model(model)
    )


@lru_cache
def _plain_model(name: str) -> Model:
    return Model(name)


def _ties(option: Iterable[str] | Mapping[str, object] | None) -> tuple[Tie, ...]:
    if not isinstance(option, Mapping):
        several = isinstance(option, Iterable | None) and not isinstance(option, str)
        names: Any = option if several else [option]
        return tuple((name, None) for name in names or ())

    def labels(causes: object) -> tuple[str, ...]:
        if isinstance(causes, Iterable) and not isinstance(causes, str):
            return tuple(map(label, causes))
        return (label(causes),)

    return tuple((name, None if causes is None else labels(causes)) for name, causes in option.items())


def _fixings(fixed: Mapping[Any, Any]) -> tuple[tuple[Tie, Any], ...]:
    if not isinstance(fixed, Mapping):
        raise InputError(f'fixed must be a dict, as in fixed={{"shape": 2}}, not {fixed!r}.')
    found: list[tuple[Tie, Any]] = []
    for key, value in fixed.items():
        if isinstance(value, Mapping):
            found += [((name, (label(key),)), number) for name, number in value.items()]
        else:
            found.append(((key, None), value))
    return tuple(
        (tie, value.item() if getattr(value, "shape", None) == () else value) for tie, value in found
    )


@lru_cache(maxsize=256)
def _lay_out(model: Model, causes: tuple[str, ...], groups: tuple[str, ...], levels: Levels) -> Layout:
    families = dict.fromkeys(causes, model._common) if model._common else dict(model._by_cause)
    families = with_coefficients(families, model._predictors, levels)
    group_range = range(len(groups) or 1)
    transforms = {
        (c, name): transform
        for c, f in families.items()
        for name, transform in zip(f.params, f.transforms, strict=True)
    }
    members = [(group, cause, name) for group in group_range for cause, name in transforms]

    def covered(tie: Tie) -> list[str]:
        name, chosen = tie
        if chosen is None:
            check_choice(name, dict.fromkeys(known for _, known in transforms), "parameter")
            return [cause for cause in causes if (cause, name) in transforms]
        for cause in chosen:
            check_choice(
                name, families[check_choice(cause, causes, "cause")].params, f"parameter of {cause!r}:"
            )
        return list(chosen)

    classes = {member: {member} for member in members}

    def join(tied: list[Member]) -> None:
        merged = set().union(*(classes[member] for member in tied))
        if len({transforms[member[1:]] for member in merged}) > 1:
            raise InputError(
                f"{tied[0][2]!r} has different bounds in different families, so it cannot be shared."
            )
        classes.update(dict.fromkeys(merged, merged))

    for tie in model._shared:
        for group in group_range:
            join([(group, cause, tie[0]) for cause in covered(tie)])
    for tie in model._pooled:
        for cause in covered(tie):
            join([(group, cause, tie[0]) for group in group_range])

    leader = {member: min(classes[member]) for member in members}
    values: dict[Member, float] = {}
    for tie, given in model._fixed:
        for cause in covered(tie):
            value = transforms[cause, tie[0]].check(given, f"The fixed {tie[0]!r}")
            if any(values.setdefault(leader[group, cause, tie[0]], value) != value for group in group_range):
                raise InputError(f"{tie[0]!r} of {cause!r} is fixed at two different values. Keep one.")

    free = [first for first in dict.fromkeys(leader.values()) if first not in values]
    dependence: SystemLaw = Independent()
    joint, copula = [], model._dependence
    if isinstance(copula, Copula) and copula.tau != 0:
        dependence, joint = Archimedean(copula.family, len(families)), [(-1, "", "tau")]
        if copula.tau is None:
            free += joint
        else:
            values[joint[0]] = dependence.checked(copula.tau)
    slot = {first: index for index, first in enumerate([*free, *values])}
    slots = tuple(
        (*(slot[leader[group, cause, name]] for cause, name in transforms), *map(slot.__getitem__, joint))
        for group in group_range
    )
    return Layout(
        Structure(tuple(families.values()), slots, len(free), dependence, levels),
        causes,
        groups,
        tuple(values.values()),
    )


def title_of(model: Model) -> str:
    """A short name for tables."""
    families = (
        model._common.name if model._common else ", ".join(f"{c}: {f.name}" for c, f in model._by_cause)
    )
    return printable("; ".join([families, *constraints_of(model)]))


def constraints_of(model: Model) -> list[str]:
    shown: dict[str, Any] = {}
    for option, ties in (("shared", model._shared), ("pooled", model._pooled)):
        some = any(causes for _, causes in ties)
        shown[option] = (
            {name: causes and list(causes) for name, causes in ties} if some else [n for n, _ in ties]
        )
    shown["fixed"] = {}
    for (name, causes), value in model._fixed:
        (shown["fixed"].setdefault(causes[0], {}) if causes else shown["fixed"])[name] = value
    shown |= as_options(model._predictors) | {"dependence": model._dependence, "masking": model._masking}
    return [f"{option}={value!r}" for option, value in shown.items() if value]


def layout_of(
    model: Model,
    causes: Sequence[str],
    groups: Sequence[str] = (),
    levels: Levels = (),
    reported: Sequence[str] = (),
) -> Layout:
    """The model over the causes that it names, or else over the data's.

    `levels` are those of the data's covariates. `reported` has the labels of the sets, such as "?" and "a|b", whose
    chances the model estimates if it is told to. By default that is "?" alone.
    """
    layout = _without_masking(model, causes, groups, levels)
    return layout if model._masking is None else _with_masking(layout, model._masking, tuple(reported))


@lru_cache(maxsize=256)
def _with_masking(layout: Layout, masking: Masking | str, reported: tuple[str, ...]) -> Layout:
    """The chances take the last of the free slots, or the last of the fixed ones if they are known."""
    structure, causes = layout.structure, layout.causes
    if len(causes) < 2:
        raise InputError(
            f"Masking hides one of two or more causes, and there is only {causes[0]!r}. Drop masking=, or list the "
            f"other causes in {hint('causes')}."
        )
    known: list[float] = []
    if isinstance(masking, Masking):
        bits, chances = chances_by_cause(masking, causes)
        block = MaskingChances.over(bits[chances.any(axis=1)].tolist(), len(causes))
        known = block.values_of(masking, causes)
    else:
        sets = [set_bits(name, causes) for name in reported]
        block = MaskingChances.over(sets, len(causes), equal=masking == EQUAL)
    count = len(block.transforms)
    first = len(structure.transforms) if known else structure.n_free
    slots = tuple(
        (*(slot + count if slot >= first else slot for slot in row), *range(first, first + count))
        for row in structure.slots
    )
    n_free = structure.n_free if known else structure.n_free + count
    return replace(
        layout,
        structure=replace(structure, slots=slots, n_free=n_free, masking=block),
        fixed_values=(*layout.fixed_values, *known),
    )


def _without_masking(model: Model, causes: Sequence[str], groups: Sequence[str], levels: Levels) -> Layout:
    if model._by_cause and (strangers := [cause for cause in causes if cause not in named_causes(model)]):
        raise InputError(
            f"The model has no family for {listed(strangers)}; it names {listed(named_causes(model))}. Add a "
            "family for each cause, or correct the labels."
        )
    if not (named_causes(model) or causes):
        raise InputError(
            "No cause is ever named. List the causes, as in "
            + hint("causes", "a,b", text='cr.Data(..., causes=["a", "b"])')
            + "."
        )
    causes, known = named_causes(model) or tuple(causes), dict(levels)
    for name in covariates_of(model):
        check_known(name, known)
    levels = tuple((name, known[name]) for name in covariates_of(model))
    if isinstance(model._dependence, Copula) and len(causes) < 2:
        raise InputError(
            f"A copula joins two or more causes, and there is only {causes[0]!r}. Drop dependence=."
        )
    if not isinstance(model._dependence, CommonShock):
        return _lay_out(model, causes, tuple(groups), levels)
    every, shocks = with_shocks(causes)
    if model._by_cause and every != causes:
        raise InputError(f"A common shock needs a family for {listed(every[len(causes) :])} too. Add it.")
    return replace(_lay_out(model, every, tuple(groups), levels), shocks=shocks)


def covariates_of(model: Model) -> tuple[str, ...]:
    """Those that its formulas name."""
    return columns_of(model._predictors)


def levels_named(model: Model, names: Iterable[str] = ()) -> Levels:
    """Without data: a covariate is a number, unless these parameters or the constraints name its categories."""
    ties = (*model._shared, *model._pooled, *(tie for tie, _ in model._fixed))
    return levels_in_names(model._predictors, [*names, *(name for name, _ in ties)])


def dependence_of(model: Model) -> Copula | CommonShock | None:
    return model._dependence


def with_dependence(model: Model, dependence: Copula | None) -> Model:
    changed = copy.copy(model)
    changed._dependence = dependence
    return changed


def masking_of(model: Model) -> Masking | str | None:
    return model._masking


def with_masking(model: Model, masking: Masking | str | None) -> Model:
    changed = copy.copy(model)
    changed._masking = masking
    return changed


def named_causes(model: Model) -> tuple[str, ...]:
    return tuple(cause for cause, _ in model._by_cause)


def families_of(model: Model) -> dict[str | None, Distribution]:
    """By cause, or under None if one serves every cause."""
    return {None: model._common} if model._common else dict(model._by_cause)
