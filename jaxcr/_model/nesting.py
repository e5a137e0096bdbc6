"""Whether one model is a special case of another.

The smaller model's distributions, at a few arbitrary parameter values, are written in the larger one's families.
It is nested if they all obey the larger one's constraints. Those are analytic equations, so they hold at arbitrary
points only if they hold everywhere.
"""

import math

import numpy as np

from .._errors import InputError, listed
from .._families.distribution import Distribution
from .layout import Layout
from .spans import Designs, through_the_span

_POINTS = 4
_LOG_TWO = math.log(2)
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
    free = np.random.default_rng(0).uniform(0.2, 1.2, (inner.n_free, _POINTS))
    theta = np.concatenate([free, np.repeat(null.fixed[:, None], _POINTS, axis=1)])
    required = {slot: np.full(_POINTS, value) for slot, value in enumerate(larger.fixed, outer.n_free)}
    if inner.joint_slots and (
        inner.dependence != outer.dependence
        or not _agree(
            required.get(outer.joint_slots[0], theta[inner.joint_slots[0]]), theta[inner.joint_slots[0]]
        )
    ):
        return f"the null has {inner.dependence!r}, with a tau that the larger one does not allow."
    if not inner.joint_slots and outer.joint_slots and not outer.free_joint_slots:
        return "that fixes tau, and the null's causes are independent."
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


def tests_an_edge(null: Layout, larger: Layout) -> bool:
    """Whether the null puts tau at the end of its range."""
    outer = larger.structure
    return not null.structure.joint_slots and any(
        outer.transforms[slot].lower == 0 for slot in outer.free_joint_slots
    )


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
    if _name(family) == "gompertz" and general is not None and _agree(general[[0, 2]], 0.0):
        return (
            "the exponential is only the limit of the Gompertz at growth 0, where the chi-squared law fails."
        )
    hint = (
        "" if _name(source) and _name(family) else " A family of your own nests only in itself, with fixed=."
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
    }.get(_name(family))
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
    match _name(family):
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
        case "gamma" if _agree(point[0], 0.0):
            return np.array([zero, -point[1], zero])
    return None


def _name(family: Distribution) -> str:
    """A built-in family's name. A user's may have the same name and another meaning."""
    return family.name if family.is_builtin else ""


def _agree(some: np.ndarray, others: np.ndarray | float) -> bool:
    return np.allclose(some, others, rtol=1e-10, atol=1e-10)
