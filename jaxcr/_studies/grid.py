"""The cells of a study: every setting at every size under every scheme."""

import dataclasses
import itertools
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias, TypeVar, cast

import numpy as np

from .._censoring.schemes import Censoring
from .._data.design import Design
from .._errors import InputError, check_whole, listed
from .._estimators.points import Points, groups_of, true_point
from .._families.family import Family
from .._limits import MAX_CELLS_IN_STUDY
from .._model.layout import Layout
from .._model.masking import Masking, chances_by_cause, set_name
from .._model.model import Model, with_masking
from .._model.regressions.temperatures import temperature_notes
from .._numerics.arrays import joined
from .._simulation.allocation import Allocation
from .._simulation.samplers import Sampler, check_can_draw, group_sizes
from .._simulation.simulate import masking_to_simulate
from .._simulation.unit_sampler import sampler_for

AXES = ("setting", "n", "scheme")
# A value on one of those axes, as the tables show it.
AxisLabel: TypeAlias = int | str

# What one cell takes. A setting is the true parameters, with or without a label. A size may be given for each group.
Parameters: TypeAlias = Mapping[Any, object]
Setting: TypeAlias = Parameters | tuple[str, Parameters]
Size: TypeAlias = int | Mapping[Any, int]
Scheme: TypeAlias = Censoring | None
MaskingLike: TypeAlias = Masking | float | None
_Item = TypeVar("_Item")


class Cell(NamedTuple):
    setting: AxisLabel
    n: AxisLabel
    scheme: str
    source: Points  # the true model
    design: Design
    sampler: Sampler
    sizes: tuple[int, ...]  # as they were asked for: with levels, those of one level
    allocation: Allocation

    @property
    def labels(self) -> dict[str, AxisLabel]:
        return dict(zip(AXES, (self.setting, self.n, self.scheme), strict=True))


def cells_of(
    model: Model,
    truth: Setting | Iterable[Setting],
    n: Size | Iterable[Size],
    censoring: Scheme | Iterable[Scheme] | Mapping[str, Scheme],
    masking: MaskingLike | Iterable[MaskingLike],
    allocation: Allocation,
    until: float | None = None,
) -> list[Cell]:
    """Every cell, each checked, so that an impossible one is refused before anything runs."""
    settings = _settings(with_masking(model, None), truth, allocation, _axis(n, "n")[0])
    groups = settings[0][1].layout.groups
    sizes: list[tuple[AxisLabel, tuple[int, ...]]] = []
    for size_given in _axis(n, "n"):
        by_group = group_sizes(size_given, groups)
        sizes.append(
            ("+".join(map(str, by_group)) if isinstance(size_given, Mapping) else by_group[0], by_group)
        )
    schemes = [
        (
            name,
            Design(
                scheme,
                cast(Masking, masking_to_simulate(model, mask)),
                by_level=allocation.by_level,
                until=until,
            ),
        )
        for name, scheme, mask in _schemes(censoring, masking)
    ]
    check_whole(len(settings) * len(sizes) * len(schemes), "The number of cells", most=MAX_CELLS_IN_STUDY)
    axes: list[Sequence[tuple[AxisLabel, object]]] = [settings, sizes, schemes]
    for name, axis in zip(AXES, axes, strict=True):
        if repeated := [label for label, count in Counter(label for label, _ in axis).items() if count > 1]:
            raise InputError(f"The {name} {listed(repeated)} is listed twice. List each once.")
    return [
        Cell(
            setting,
            size,
            scheme,
            source,
            design,
            sampler_for(source.layout, by_group, design, allocation),
            by_group,
            allocation,
        )
        for (setting, source), (size, by_group), (scheme, design) in itertools.product(
            settings, sizes, schemes
        )
    ]


def reported_labels(cells: Iterable[Cell]) -> list[str]:
    """The candidate sets that the design of any cell can report."""
    found: dict[str, None] = {}
    for cell in cells:
        causes = cell.source.layout.causes
        if cell.design.masking is not None:
            sets, chances = chances_by_cause(cell.design.masking, causes)
            found |= dict.fromkeys(set_name(bits, causes) for bits in sets[chances.any(axis=1)].tolist())
    return list(found)


def temperature_doubts(cell: Cell, fitted: Layout) -> Iterator[str]:
    """Notes on stated conditions that seem to be on another scale of temperature than a formula takes."""
    terms = dict.fromkeys([*fitted.structure.terms, *cell.source.layout.structure.terms])
    strata = cell.allocation.strata(cell.sizes) if terms else []
    if stated := [stratum.covariates for stratum in strata if not stratum.drawn]:
        yield from temperature_notes(terms, joined(stated))


def _axis(given: _Item | Iterable[_Item], name: str) -> list[_Item]:
    """One value or several, as a list."""
    several = (
        isinstance(given, Iterable) and not isinstance(given, Mapping | str) and getattr(given, "ndim", 1) > 0
    )
    values = list(cast(Iterable[_Item], given)) if several else [cast(_Item, given)]
    if not values:
        raise InputError(f"{name} is an empty list. Give one or more values.")
    return values


def _settings(
    model: Model, truth: Setting | Iterable[Setting], allocation: Allocation, n: Size
) -> list[tuple[AxisLabel, Points]]:
    settings: list[tuple[AxisLabel, Points]] = []
    for index, entry in enumerate(_axis(truth, "truth")):
        name, values = (
            (str(entry[0]), entry[1]) if isinstance(entry, tuple) and len(entry) == 2 else (index, entry)
        )
        try:
            values = cast(Parameters, values)  # true_point refuses anything else
            source = true_point(model, values, allocation.levels(group_sizes(n, groups_of(values))))
            if not source.layout.structure.terms:  # with terms, the sampler checks each unit's own life
                check_can_draw(source)
        except InputError as error:
            raise InputError(f"Setting {name!r}: {error}") from None
        first = settings[0][1].layout if settings else source.layout
        if (set(source.layout.causes), source.layout.groups) != (set(first.causes), first.groups):
            raise InputError(
                f"Setting {name!r} has other causes or groups than the first. Give all the same."
            )
        settings.append((name, source))
    return settings


def _schemes(
    censoring: Scheme | Iterable[Scheme] | Mapping[str, Scheme], masking: MaskingLike | Iterable[MaskingLike]
) -> list[tuple[str, Scheme, MaskingLike]]:
    if isinstance(censoring, Mapping):
        named = [(str(name), scheme) for name, scheme in censoring.items()]
        if not named:
            raise InputError("censoring is an empty list. Give one or more values.")
    else:
        named = [(_described(scheme), scheme) for scheme in _axis(censoring, "censoring")]
        # Two of a user's schemes may be of one class.
        repeats = Counter(name for name, _ in named)
        named = [
            (f"{name} #{i}" if repeats[name] > 1 else name, scheme) for i, (name, scheme) in enumerate(named)
        ]
    maskings = _axis(masking, "masking")
    return [
        (f"{name}, masking {_described(mask)}" if len(maskings) > 1 else name, scheme, mask)
        for (name, scheme), mask in itertools.product(named, maskings)
    ]


def _described(item: object) -> str:
    """Like `repr`, without the fields that are at their defaults and without addresses."""
    if item is None or isinstance(item, Family):
        return "none" if item is None else item.name
    if isinstance(item, tuple) and len(item) > 8:
        return f"({item[0]}, {item[1]}, ..., {item[-1]})"
    if not dataclasses.is_dataclass(item):
        plain = isinstance(item, int | float | str | tuple | list | dict | np.number)
        return str(item) if plain else type(item).__name__
    fields = [(field, _described(getattr(item, field.name))) for field in dataclasses.fields(item)]
    shown = [f"{field.name}={text}" for field, text in fields if text != _described(field.default)]
    return f"{type(item).__name__}({', '.join(shown)})"
