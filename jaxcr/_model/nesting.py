"""Whether one model is a special case of another.

The smaller model's distributions, at a few arbitrary parameter values, are written in the larger one's families.
It is nested if they all obey the larger one's constraints. Those are analytic equations, so they hold at arbitrary
points only if they hold everywhere.
"""

import math
from collections.abc import Mapping

import numpy as np

from .._errors import InputError, listed
from .._families.distribution import Distribution
from .._numerics.transforms import PROBABILITY
from .layout import Layout
from .masking import chances_by_cause, masking_from, set_name
from .spans import Designs, through_the_span
from .structure import Structure

_POINTS = 4
_LOG_TWO = math.log(2)
_LIMITED, _SHARE = "limited_weibull", 2
# Log odds at which a share is 1 to the last digit.
_SHARE_OF_ONE = 1000.0
_INSTEAD = "Rank them with cr.compare instead."


def degrees_of_freedom(null: Layout, larger: Layout, designs: Designs | None = None) -> int:
    """How many constraints turn `larger` into `null`. A `null` without groups holds for all groups alike.

    With the units' `designs`, the null's terms need only lie in the span of the larger model's. Without them, the
    larger model must have the same terms.
    """
    if set(null.causes) != set(larger.causes):
        raise InputError(
            f"One model has the causes {listed(null.causes)} and the other {listed(larger.causes)}. Give both "
            "the same causes."
        )
    if null.groups and set(null.groups) != set(larger.groups):
        raise InputError(
            f"The null model has the groups {listed(null.groups)} and the larger one "
            f"{listed(larger.groups) or 'has none'}. Put the null first, and fit both to the same groups."
        )
    if (null.structure.masking is None) != (larger.structure.masking is None):
        raise InputError(
            "One model has masking= and the other has not, so only one likelihood counts the chance that a cause is "
            'hidden, and the two cannot be compared. Give the other masking="equal", which changes no estimate.'
        )
    if obstacle := _obstacle(null, larger, designs):
        if set(larger.groups) == set(null.groups) and not _obstacle(
            larger, null, designs and designs.swapped()
        ):
            raise InputError(
                "The second model is nested in the first. Put the null, the smaller model, first."
            )
        raise InputError(f"The null model is not nested in the larger one: {obstacle} {_INSTEAD}")
    df = larger.structure.n_free - null.structure.n_free
    if df <= 0:
        raise InputError(
            "The two models are the same, so there is nothing to test. Constrain the null model."
        )
    return df


def _obstacle(null: Layout, larger: Layout, designs: Designs | None) -> str | None:
    """Why `null` is not nested in `larger`, if it is not."""
    inner, outer = null.structure, larger.structure
    # The null's coordinates (slots, points), and the value that each of the larger model's slots must then have.
    free = np.random.default_rng(0).uniform(0.2, 1.2, (inner.n_free, _POINTS))
    # Low enough for the chances of all the sets that hold a cause to add up to less than 1.
    free[[slot for slot in inner.masking_slots if slot < inner.n_free]] -= 2 + math.log1p(
        len(inner.masking_slots)
    )
    theta = np.concatenate([free, np.repeat(null.fixed[:, None], _POINTS, axis=1)])
    required = {slot: np.full(_POINTS, value) for slot, value in enumerate(larger.fixed, outer.n_free)}
    if obstacle := _dependence_obstacle(inner, outer, theta, required) or _masking_obstacle(
        null, larger, theta
    ):
        return obstacle
    for position, cause in enumerate(larger.causes):
        index = null.causes.index(cause)
        source, family = inner.families[index], outer.families[position]
        for group, name in enumerate(larger.groups or [""]):
            of_cell = theta[
                inner.slot_table[null.groups.index(name) if null.groups else 0, inner.columns[index]]
            ]
            coordinates = rewritten(of_cell, source, family, designs)
            if coordinates is None:
                return f"for {cause!r}, {_family_obstacle(of_cell, source, family, designs)}"
            slots = outer.slot_table[group, outer.columns[position]].tolist()
            for parameter, slot, values in zip(family.params, slots, coordinates, strict=True):
                if not _agree(required.setdefault(slot, values), values):
                    verb = "ties" if slot < outer.n_free else "fixes"
                    return f"that {verb} {parameter!r} of {cause!r}, and the null does not imply it."
    return None


def _dependence_obstacle(
    inner: Structure, outer: Structure, theta: np.ndarray, required: Mapping[int, np.ndarray]
) -> str | None:
    """`theta` has the null's coordinates, and `required` those that the larger model fixes."""
    if not inner.dependence_slots:
        is_fixed = any(slot in required for slot in outer.dependence_slots)
        return "that fixes tau, and the null's causes are independent." if is_fixed else None
    tau = theta[inner.dependence_slots[0]]
    if inner.dependence != outer.dependence or not _agree(required.get(outer.dependence_slots[0], tau), tau):
        return f"the null has {inner.dependence!r}, with a tau that the larger one does not allow."
    return None


def _masking_obstacle(null: Layout, larger: Layout, theta: np.ndarray) -> str | None:
    """Whether the larger model can have the masking chances that the null has at the coordinates `theta`."""
    inner, outer = null.structure, larger.structure
    if not (inner.masking and outer.masking):
        return None
    for coordinates in theta[list(inner.masking_slots)].T:
        chances = inner.masking.table(PROBABILITY.value(coordinates).tolist())
        stated = masking_from(inner.masking.sets, chances, null.causes, 0.0)
        values = outer.masking.values_of(stated, larger.causes)
        for position, slot in enumerate(outer.masking_slots):
            if slot >= outer.n_free:
                values[position] = larger.fixed_values[slot - outer.n_free]
        table = outer.masking.table(values)
        for bits, row in zip(*chances_by_cause(stated, larger.causes), strict=True):
            place = outer.masking.position(int(bits))
            if place is not None:
                table[place] -= row
            elif row.any():
                return f"the null can report {set_name(bits, larger.causes)!r}, and the larger one cannot."
        if not _agree(table, 0.0):
            return "that fixes or ties the masking chances, and the null does not imply it."
    return None


def parameters_at_edges(null: Layout, larger: Layout) -> list[str]:
    """The larger model's free parameters that the null puts at an end of their ranges."""
    inner, outer = null.structure, larger.structure
    slots = (
        []
        if inner.dependence_slots
        else [s for s in outer.dependence_slots if outer.transforms[s].lower == 0]
    )
    for position, cause in enumerate(larger.causes):
        families = inner.families[null.causes.index(cause)], outer.families[position]
        if [family.traits.standard_name == _LIMITED for family in families] == [False, True]:
            slots += outer.slot_table[:, outer.columns[position][_SHARE]].tolist()
    return [larger.names[slot] for slot in dict.fromkeys(slots) if slot < outer.n_free]


def _family_obstacle(
    point: np.ndarray, source: Distribution, family: Distribution, designs: Designs | None
) -> str:
    point = point[: len(source.baseline.params)]
    if source.coefficients and rewritten(point, source.baseline, family.baseline) is not None:
        others = source.params[len(point) :]
        lacking = [name for name in others if name not in family.params]
        if not lacking and designs:
            return f"its terms {listed(others)} have other values in the two data sets."
        span = ", and no sum of its own terms gives that in these data" if designs else ""
        return f"it lacks {listed(lacking or others)}{span}."
    general = _as_exp_weibull(point, source)
    if family.traits.standard_name == "gompertz" and general is not None and _agree(general[[0, 2]], 0.0):
        return (
            "the exponential is only the limit of the Gompertz at growth 0, where the chi-squared law fails."
        )
    hint = (
        ""
        if source.traits.standard_name and family.traits.standard_name
        else " A family of your own nests only in itself, with fixed=."
    )
    return f"{source.name!r} is no special case of {family.name!r}.{hint}"


def rewritten(
    point: np.ndarray, source: Distribution, family: Distribution, designs: Designs | None = None
) -> np.ndarray | None:
    """The coordinates in `family` of the distributions that have the coordinates `point` in `source`."""
    if source == family and designs is None:
        return point
    if source.coefficients or family.coefficients:
        return _with_coefficients(point, source, family, designs)
    if source == family:
        return point
    general = _as_exp_weibull(point, source)
    if general is None:
        return None
    log_shape, log_scale, log_power = general
    zero = np.zeros(point.shape[1])
    candidate = {
        "exponential": [-log_scale],
        "weibull": [log_shape, log_scale],
        "weibull_rate": [log_shape, -np.exp(log_shape) * log_scale],
        "rayleigh": [log_scale - _LOG_TWO / 2],
        "gen_exponential": [-log_scale, log_power],
        "exp_weibull": [log_shape, log_scale, log_power],
        "gamma": [zero, -log_scale],
        _LIMITED: [log_shape, log_scale, zero + _SHARE_OF_ONE],
    }.get(family.traits.standard_name or "")
    back = None if candidate is None else _as_exp_weibull(np.array(candidate), family)
    return np.array(candidate) if back is not None and _agree(back, general) else None


def _with_coefficients(
    point: np.ndarray, source: Distribution, family: Distribution, designs: Designs | None
) -> np.ndarray | None:
    count = len(source.baseline.params)
    baseline = rewritten(point[:count], source.baseline, family.baseline)
    slopes = {
        coefficient: values
        for coefficient, values in zip(source.coefficients, point[count:], strict=True)
        if not _agree(values, 0.0)
    }
    if baseline is None or (
        source.baseline != family.baseline and any(role in source.params for role, _ in slopes)
    ):
        return None
    # The order of an interaction's factors does not matter.
    places = {
        (role, frozenset(term.factors)): row
        for row, (role, term) in enumerate(family.coefficients, len(baseline))
    }
    found, lacking = np.pad(baseline, [(0, len(places)), (0, 0)]), {}
    for (role, term), values in slopes.items():
        place = places.get((role, frozenset(term.factors)))
        if place is None or (designs and not designs.agree_on(term)):
            lacking[role, term] = values
        else:
            found[place] = values
    if not lacking:
        return found
    return through_the_span(found, lacking, family, designs) if designs else None


def _as_exp_weibull(point: np.ndarray, family: Distribution) -> np.ndarray | None:
    """The log shape, log scale and log power of these distributions, if they are exponentiated Weibulls."""
    zero = np.zeros(point.shape[1])
    match family.traits.standard_name:
        case "exponential":
            return np.array([zero, -point[0], zero])
        case "weibull":
            return np.array([*point, zero])
        case "weibull_rate":
            return np.array([point[0], -point[1] / np.exp(point[0]), zero])
        case "rayleigh":
            return np.array([zero + _LOG_TWO, point[0] + _LOG_TWO / 2, zero])
        case "gen_exponential":
            return np.array([zero, -point[0], point[1]])
        case "exp_weibull":
            return point
        case "limited_weibull" if _agree(point[_SHARE], _SHARE_OF_ONE):
            return np.array([point[0], point[1], zero])
        case "gamma" if _agree(point[0], 0.0):
            return np.array([zero, -point[1], zero])
    return None


def _agree(some: np.ndarray, others: np.ndarray | float) -> bool:
    return np.allclose(some, others, rtol=1e-10, atol=1e-10)
