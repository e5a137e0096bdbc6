"""What makes two runs the same study, so that one may use the other's blocks."""

import hashlib
import json
import sys
from collections.abc import Sequence
from importlib import metadata
from typing import Any

import jax
import numpy as np

from .._data.design import Design, Masking, reported_sets
from .._engine.tracing import Formula
from .._errors import InputError
from .._estimators.user_function import UserFunction
from .._families.family import UserDistribution
from .._model.layout import Layout
from .._results.estimators import MLE, MPS, as_estimator
from .._simulation.unit_sampler import UnitSampler, sampler_for
from .._targets.functionals import UserFunctional
from .._targets.targets import ResolvedTarget
from .arms import Arm, PosteriorSummary
from .grid import Cell
from .specification import Specification
from .truths import at_coordinates

Identity = dict[str, Any]
# Raise it with any change in how users' functions are traced, which would otherwise pass for an edit of theirs.
_TRACING = 2
_STORED_NAMES = {as_estimator(MLE()): "mle", as_estimator(MPS()): "mps"}


def identity_of(specification: Specification, cells: Sequence[Cell]) -> Identity:
    """A digest of each part of the design, and two ways to know users' functions again.

    The traced code shows any edit, but changes with the libraries too. Values at fixed points do not.
    """
    layouts = [
        specification.layout,
        cells[0].source.layout,
        *(null.layout for null in specification.nulls.values()),
    ]
    code: list[list[object]] = []
    values: list[float] = []
    formulas: list[Formula] = []
    supports = []

    def note(*traced: Formula) -> None:
        code.append([formula.fingerprint for formula in traced])
        formulas.extend(traced)

    for family in dict.fromkeys(
        family.baseline for layout in layouts for family in layout.structure.families
    ):
        if isinstance(family, UserDistribution):
            code.append([family.formula.key, family.reference])
            values += family.signature
            ends = family.support.ends if family.support else ()
            supports.append([end.fingerprint if isinstance(end, Formula) else end for end in ends])
            formulas += [family.formula.formula, *(end for end in ends if isinstance(end, Formula))]
    n_hazards = len(values)
    for _, resolved, _ in specification.estimands.values():
        if isinstance(resolved.functional, UserFunctional):
            note(resolved.functional.formula)
            point = np.linspace(0.1, 0.6, specification.layout.structure.n_free)
            values += at_coordinates(resolved, specification.layout, point).tolist()

    def design_of(cell: Cell, design: Design) -> list[object]:
        sampler = (
            cell.sampler
            if design is cell.design
            else sampler_for(cell.source.layout, cell.sizes, design, cell.allocation)
        )
        if any(sampler.schemes):
            note(*(formula for scheme in filter(None, sampler.schemes) for formula in scheme))
            values.append(
                float(np.log1p(specification.rows(cell._replace(sampler=sampler), np.arange(4)).time).sum())
            )
        masking = design.masking or Masking()
        # Version 1 knew only a plan's first five rules.
        plans = [plan and (plan if any(plan[5:]) else plan[:5]) for plan in sampler.plans]
        found: list[object] = [plans, masking.exact, reported_sets(masking, cell.source.layout.causes)]
        if masking.resolved:
            found.append(masking.resolved)
        if design.until is not None:
            found.append({"until": design.until})
        if isinstance(sampler, UnitSampler):
            if drawn := [stratum.drawn for stratum in sampler.strata if stratum.drawn]:
                note(*drawn)
                columns = jax.tree.leaves(
                    specification.rows(cell._replace(sampler=sampler), np.arange(4)).covariates
                )
                values.extend(float(np.arcsinh(column).sum()) for column in columns)
            units = [
                (n, own and own.levels, [] if drawn else jax.tree.leaves(own))
                for _, n, own, _ in sampler.strata
            ]
            found += [repr(sampler.inspection), units]
        return found

    def estimator_of(arm: Arm) -> list[object]:
        estimator, point = arm.estimator, np.linspace(0.1, 0.6, specification.layout.structure.n_free)
        if isinstance(estimator, PosteriorSummary):
            if joint := estimator.prior.joint:
                note(joint)
                values.extend(joint.at_each(np.stack([point, -point])).tolist())
            return [arm.label, repr(estimator.prior.by_slot), estimator.points, repr(estimator.loss)]
        if isinstance(estimator, UserFunction):
            rows = specification.rows(cells[0], np.arange(4))
            note(estimator.formula(specification.layout, rows))
            values.extend(estimator.estimate(specification.layout, rows).x.ravel().tolist())
            return [arm.label, estimator.name]
        return [arm.label, _STORED_NAMES.get(estimator) or repr(estimator)]

    parts = {
        "seed": specification.seed,
        "precision": specification.precision,
        "fitted model": _layout(specification.layout),
        # Rounded, since the last digit of a log differs between machines.
        "truth": [
            [_layout(cell.source.layout), [f"{u:.12g}" for u in cell.source.theta()[0]]] for cell in cells
        ],
        "sizes": [cell.sampler.sizes for cell in cells],
        "censoring or masking": [_digest(design_of(cell, cell.design)) for cell in cells],
        "targets": [[labels, *_target(resolved)] for _, resolved, labels in specification.estimands.values()],
        "intervals": [
            [
                names,
                vars(options)
                | {"design": options.design and [design_of(cell, options.design) for cell in cells]},
            ]
            for _, options, names in specification.methods
        ],
        "tests": [_layout(null.layout) for null in specification.nulls.values()],
    }
    if specification.compares:
        parts["estimators"] = [estimator_of(arm) for arm in specification.arms]
    if specification.start is not None:
        parts["start"] = [f"{u:.12g}" for u in specification.start[0]]
    return {
        "parts": {name: _digest(part) for name, part in parts.items()},
        "libraries": [_version("jaxcr"), _version("jax"), _TRACING],
        "code": _digest(code),
        "hidden": {"python": list(sys.version_info[:2]), "digest": _digest([supports, _hidden(formulas)])},
        "values": values,
        "hazards": n_hazards,
    }


def differences(one: Identity, other: Identity) -> list[str]:
    """The parts in which two studies differ."""
    names = one["parts"] | other["parts"]
    found = [name for name in names if one["parts"].get(name) != other["parts"].get(name)]
    edited = one["libraries"] == other["libraries"] and (
        one["code"] != other["code"] or _hidden_differs(one, other)
    )
    same_values = len(one["values"]) == len(other["values"])
    if same_values:
        values = np.array([one["values"], other["values"]], float)
        close = np.isclose(values[0], values[1], rtol=1e-9, atol=0, equal_nan=True)
        # Releases differ in how far into its tails they can follow a family's formula.
        hazards = values[:, : one["hazards"]]
        close[: one["hazards"]] |= (np.ptp(np.exp(-hazards), axis=0) <= 1e-12) | np.isnan(hazards[1])
        same_values = close.all()
    return found or ["user's function, random censoring or drawn covariates"] * (edited or not same_values)


def _hidden(formulas: Sequence[Formula]) -> list[str | None]:
    """What the traced code does not show: callbacks, and custom rules for derivatives."""
    digests = [formula.hidden_digest() for formula in formulas]
    if None in digests:
        raise InputError(
            "A function of yours calls back into Python code that reads something which cannot be saved, such as an "
            "open file or a lock. A checkpoint or another host could not tell that function from a different one. "
            "Let the callback read only plain values, or run the study on one host without checkpoint=."
        )
    return digests


def _hidden_differs(one: Identity, other: Identity) -> bool:
    """Older checkpoints have no record of it, and another Python compiles a callback to other code."""
    if "hidden" not in one or "hidden" not in other or one["hidden"]["python"] != other["hidden"]["python"]:
        return False
    return one["hidden"]["digest"] != other["hidden"]["digest"]


def _target(resolved: ResolvedTarget) -> list[object]:
    quantity = resolved.functional.quantity
    return [
        quantity and quantity.__name__,
        (*resolved.arguments[:4], *jax.tree.leaves(resolved.arguments[4:])),
        resolved.transform.lower,
        resolved.transform.upper,
    ]


def _layout(layout: Layout) -> list[object]:
    structure = layout.structure
    families = [[family.traits.standard_name, family.params] for family in structure.families]
    transforms = [[transform.lower, transform.upper] for transform in structure.transforms]
    # Listed only where they are used, so that the digests of older checkpoints still hold.
    extras: list[object] = []
    if structure.dependence_slots or layout.shocks:
        extras += [repr(structure.dependence), layout.shocks]
    if structure.masking is not None:
        extras.append(repr(structure.masking))
    return [
        layout.causes,
        layout.groups,
        families,
        transforms,
        structure.slots,
        layout.fixed_values,
        *extras,
    ]


def _digest(part: object) -> str:
    return hashlib.sha256(json.dumps(part, default=lambda array: array.tolist()).encode()).hexdigest()[:24]


def _version(package: str) -> str | None:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:  # run from a checkout that is not installed
        return None
