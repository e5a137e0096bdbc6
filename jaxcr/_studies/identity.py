"""What makes two runs the same study, so that one may use the other's blocks."""

import hashlib
import json
from collections.abc import Sequence
from importlib import metadata
from typing import Any

import numpy as np

from .._fitting.design import Design, Masking
from .._fitting.measures import Measure
from .._fitting.simulate import Sampler
from .._fitting.targets import Bound
from .._model.builtin import Builtin
from .._model.layout import Layout
from .grid import Cell
from .protocol import Protocol
from .truths import at_coordinates

Identity = dict[str, Any]
# Raise it with any change in how users' functions are traced, which would otherwise pass for an edit of theirs.
_TRACING = 2


def identity_of(protocol: Protocol, cells: Sequence[Cell]) -> Identity:
    """A digest of each part of the design, and two ways to know users' functions again.

    The traced code shows any edit, but changes with the libraries too. Values at fixed points do not.
    """
    layouts = [protocol.layout, cells[0].source.layout, *(null.layout for null in protocol.nulls.values())]
    code, values = [], []
    for family in dict.fromkeys(own for layout in layouts for own in layout.structure.families):
        if not isinstance(family, Builtin):
            code.append([family._formula.key, family._reference])
            values += family._signature
    n_hazards = len(values)
    for _, bound, _ in protocol.estimands.values():
        if not isinstance(bound.measure, Measure):
            code.append([bound.measure.formula.fingerprint])
            point = np.linspace(0.1, 0.6, protocol.layout.structure.n_free)
            values += at_coordinates(bound, protocol.layout, point).tolist()

    def design_of(cell: Cell, design: Design) -> list[Any]:
        sampler = (
            cell.sampler if design is cell.design else Sampler(cell.source.layout, cell.sampler.sizes, design)
        )
        if any(sampler.schemes):
            code.append([own.fingerprint for scheme in filter(None, sampler.schemes) for own in scheme])
            values.append(
                float(np.log1p(protocol.rows(cell._replace(sampler=sampler), np.arange(4)).time).sum())
            )
        masking = design.masking or Masking()
        return [sampler.plans, masking.exact, masking._chances(cell.source.layout.causes)]

    parts = {
        "seed": protocol.seed,
        "precision": protocol.precision,
        "fitted model": _layout(protocol.layout),
        # Rounded, since the last digit of a log differs between machines.
        "truth": [
            [_layout(cell.source.layout), [f"{u:.12g}" for u in cell.source.table()[0]]] for cell in cells
        ],
        "sizes": [cell.sampler.sizes for cell in cells],
        "censoring or masking": [_digest(design_of(cell, cell.design)) for cell in cells],
        "targets": [[labels, *_target(bound)] for _, bound, labels in protocol.estimands.values()],
        "intervals": [
            [names, vars(own) | {"design": own.design and [design_of(cell, own.design) for cell in cells]}]
            for _, own, names in protocol.methods
        ],
        "tests": [_layout(null.layout) for null in protocol.nulls.values()],
    }
    if protocol.start is not None:
        parts["start"] = [f"{u:.12g}" for u in protocol.start[0]]
    return {
        "parts": {name: _digest(part) for name, part in parts.items()},
        "libraries": [_version("jaxcr"), _version("jax"), _TRACING],
        "code": _digest(code),
        "values": values,
        "hazards": n_hazards,
    }


def differences(one: Identity, other: Identity) -> list[str]:
    """The parts in which two studies differ."""
    names = one["parts"] | other["parts"]
    found = [name for name in names if one["parts"].get(name) != other["parts"].get(name)]
    edited = one["libraries"] == other["libraries"] and one["code"] != other["code"]
    same_values = len(one["values"]) == len(other["values"])
    if same_values:
        values = np.array([one["values"], other["values"]], float)
        close = np.isclose(values[0], values[1], rtol=1e-9, atol=0, equal_nan=True)
        # Releases differ in how far into its tails they can follow a family's formula.
        hazards = values[:, : one["hazards"]]
        close[: one["hazards"]] |= (np.ptp(np.exp(-hazards), axis=0) <= 1e-12) | np.isnan(hazards[1])
        same_values = close.all()
    return found or ["user's function or random censoring"] * (edited or not same_values)


def _target(bound: Bound) -> list[Any]:
    quantity = bound.measure.quantity if isinstance(bound.measure, Measure) else None
    return [quantity and quantity.__name__, bound.arguments[:4], bound.span.lower, bound.span.upper]


def _layout(layout: Layout) -> list[Any]:
    structure = layout.structure
    families = [[own.name if isinstance(own, Builtin) else None, own.params] for own in structure.families]
    ranges = [[span.lower, span.upper] for span in structure.ranges]
    return [layout.causes, layout.groups, families, ranges, structure.slots, layout.fixed_values]


def _digest(part: Any) -> str:
    return hashlib.sha256(json.dumps(part, default=lambda own: own.tolist()).encode()).hexdigest()[:24]


def _version(package: str) -> str | None:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:  # run from a checkout that is not installed
        return None
