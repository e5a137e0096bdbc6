"""The targets, interval methods and tests that a study is asked for, checked before it runs."""

from __future__ import annotations

import inspect
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, TypeAlias, cast

import numpy as np

from .._errors import InputError, check_choice, listed
from .._intervals.context import Options
from .._intervals.methods import METHODS, check_options
from .._model.layout import Layout
from .._model.model import ModelLike, as_model, layout_of
from .._model.nesting import degrees_of_freedom
from .._model.regressions.covariates import Levels
from .._posteriors.marginals import CREDIBLE_METHODS
from .._targets.constructors import relative_risk
from .._targets.targets import (
    ResolvedTarget,
    Target,
    TargetLike,
    as_target,
    resolve,
    slot_targets,
)

_NAMES = (*METHODS, *CREDIBLE_METHODS)

# The names of methods, or by label a name or the options of one.
Intervals: TypeAlias = str | Sequence[str] | Mapping[str, str | Mapping[str, Any]]


class Estimand(NamedTuple):
    target: Target
    resolved: ResolvedTarget
    labels: list[str]  # one for each of its entries


class Method(NamedTuple):
    label: str
    options: Options
    estimands: list[str]


class Null(NamedTuple):
    layout: Layout
    df: int


def estimands_of(
    layout: Layout, targets: TargetLike | Sequence[TargetLike] | Mapping[str, TargetLike] | None
) -> dict[str, Estimand]:
    """The free parameters, and then the targets: by default the relative risks, unless they need conditions."""
    groups: Sequence[str | None] = layout.groups or [None]
    named = list(zip(layout.names, slot_targets(layout), strict=False))
    if targets is None:
        with_risks = len(layout.causes) > 1 and not layout.structure.terms
        named += [
            (".".join([*filter(None, [group]), cause, "relative_risk"]), relative_risk(cause, group=group))
            for group in groups
            for cause in layout.causes
            if with_risks
        ]
    elif isinstance(targets, Mapping):
        named += [(str(name), as_target(target)) for name, target in targets.items()]
    else:
        several = targets if isinstance(targets, list | tuple) else [cast(TargetLike, targets)]
        given = map(as_target, several)
        named += [(repr(target), target) for target in given]

    estimands: dict[str, Estimand] = {}
    taken = {"status"}
    for name, target in named:
        resolved = resolve(target, layout)
        labels = resolved.labels(name)
        if name in estimands or len(set(labels) - taken) < len(labels):
            raise InputError(
                f"The label {name!r} is taken, or repeats a time. The parameters are always included; give the "
                "other targets labels of their own, as in targets={'risk': cr.relative_risk('a')}."
            )
        taken.update(labels)
        estimands[name] = Estimand(target, resolved, labels)
    if not estimands:
        raise InputError(
            "The fitted model has no free parameter and there is no target. Free one, or add one."
        )
    return estimands


def methods_of(
    intervals: Intervals, estimands: dict[str, Estimand], layout: Layout, **defaults: float
) -> list[Method]:
    if not isinstance(intervals, Mapping):
        names = [intervals] if isinstance(intervals, str) else intervals or ()
        intervals = {check_choice(name, _NAMES, "interval method"): {} for name in names}
    known = [*inspect.signature(check_options).parameters, "targets"]
    methods = []
    for label, given in intervals.items():
        given = {"method": given} if isinstance(given, str) else given
        if not isinstance(given, Mapping):
            raise InputError(
                f"The interval {label!r} must be a dict such as {{'method': 'wald'}}, not {given!r}."
            )
        spec = {
            check_choice(key, known, f"option of the interval {label!r}:"): value
            for key, value in given.items()
        }
        chosen = spec.pop("targets", None)
        spec.setdefault("method", label if label in _NAMES else "wald")
        options = _options(str(label), defaults | spec, spec)
        if chosen is None:
            names = [
                name for name, estimand in estimands.items() if not _objection(options, estimand, layout)
            ]
        else:
            names = [check_choice(target, estimands, "target") for target in np.atleast_1d(chosen).tolist()]
        for name in names or estimands:
            if objection := _objection(options, estimands[name], layout):
                raise InputError(
                    f"The interval {label!r} does not suit {listed(names or estimands)}. {objection}"
                )
        methods.append(Method(str(label), options, names))
    return methods


def _options(label: str, spec: dict[str, Any], own: Mapping[str, object]) -> Options:
    if check_choice(spec["method"], _NAMES, "interval method") not in CREDIBLE_METHODS:
        return check_options(**spec)
    for key in own:
        check_choice(key, ("method", "level", "side"), f"option of the interval {label!r}:")
    method = spec.pop("method")
    return replace(check_options(**spec), method=method)


def fits_for(options: Options) -> int:
    """The work that an interval takes."""
    method = METHODS.get(options.method)
    return 1 if method is None else options.resamples if method.resamples else method.fits


def _objection(options: Options, estimand: Estimand, layout: Layout) -> str | None:
    if options.method in CREDIBLE_METHODS:
        return None
    try:
        METHODS[options.method].check(layout, estimand.resolved)
    except InputError as error:
        return str(error)
    return None


def nulls_of(
    tests: Mapping[str, ModelLike] | None, layout: Layout, levels: Levels, reported: Sequence[str]
) -> dict[str, Null]:
    if not isinstance(tests, Mapping | None):
        raise InputError("tests must give each null model a label, as in tests={'shape 1': 'exponential'}.")
    layouts = {
        str(name): layout_of(as_model(model), layout.causes, layout.groups, levels, reported)
        for name, model in (tests or {}).items()
    }
    return {name: Null(null, degrees_of_freedom(null, layout)) for name, null in layouts.items()}
