"""Weibayes limits: with a known Weibull shape the number of failures, 0 included, bounds the rate as a Poisson's."""

from typing import NamedTuple

import numpy as np

from .._errors import InputError, hint
from .._estimators.estimator import Solution
from .._estimators.points import Points
from .._estimators.status import ABSENT_CAUSE, CONVERGED
from .._likelihood.features import WEIBAYES
from .._model.layout import Layout
from .._model.power_laws import power_laws
from .._numerics.bits import as_bits
from .._targets import functionals
from .._targets.evaluation import TargetEstimates, evaluate
from .._targets.targets import ResolvedTarget
from .context import InferenceContext, Limits, Options

KNOWN_SHAPE = hint("fixed", "shape=2", text='cr.Model("weibull", fixed={"shape": 2})')
_CURE = f"Use {hint('method', 'profile')}."
_MONOTONE = (functionals.survival, functionals.hazard, functionals.quantile, functionals.mean_life)


class Rate(NamedTuple):
    """A free slot that sets the level of Weibulls of one known shape."""

    slot: int
    shape: float
    cells: np.ndarray  # (groups, causes): those that use it

    def coordinate(self, solution: Solution, failures: np.ndarray | float) -> np.ndarray:
        """The slot's value in each set at which so many failures were due in the time that was watched."""
        rows, law = (
            solution.rows,
            solution.layout.structure.families[self.cells.any(axis=0).argmax()].power_law,
        )
        assert law
        weight = rows.unit_counts() * self.cells.sum(axis=1)[:, None]
        longest = np.where(weight > 0, rows.time, 0.0).max(axis=(1, 2), keepdims=True)
        with np.errstate(all="ignore"):
            powers = np.minimum(rows.time / longest, 1.0) ** self.shape
            if rows.entry is not None:
                powers = powers - np.minimum(rows.entry / longest, 1.0) ** self.shape
            log_exposure = np.log((weight * powers).sum(axis=(1, 2))) + self.shape * np.log(longest.ravel())
            return law.level_coordinate(np.log(failures) - log_exposure, self.shape)


def rate_of(layout: Layout, group: int, cause: int) -> Rate | None:
    """The cell's rate, if that is all that is free in every cell that uses it."""
    structure = layout.structure
    slot = int(structure.power_law_slots[0][group, cause])
    if (
        not (0 <= slot < structure.n_free and structure.dependence.is_independent)
        or structure.coefficient_slots
    ):
        return None
    cells, kinds = structure.uses_slot[..., slot], set()
    for own_group, own_cause in np.argwhere(cells):
        laws = power_laws(layout.of_cells(own_group, [own_cause])[0])
        if laws is None or np.isnan(shape := laws.known_shape.item()):
            return None
        kinds.add((shape, structure.families[own_cause].power_law))
    return Rate(slot, shape, cells) if len(kinds) == 1 else None


def rates_of(layout: Layout, target: ResolvedTarget) -> list[Rate]:
    """Those that the target rests on. It refuses a target or a model that the method does not suit."""
    structure, arguments, quantity = layout.structure, target.arguments, target.functional.quantity
    structure.check_independent("The weibayes method")
    if structure.coefficient_slots:
        raise InputError(f"The weibayes method cannot take a model with covariates. {_CURE}")
    if structure.masking is not None:
        raise InputError(f"The weibayes method cannot take masking by cause. {_CURE}")
    unsuited = InputError(
        "The weibayes method is for a free rate or scale, or for a survival, hazard, quantile or mean life, and "
        f"not for {target.name}. {_CURE}"
    )
    if target.is_users or quantity not in (None, *_MONOTONE):
        raise unsuited
    rates = {}
    for cause in np.flatnonzero(structure.cells(arguments.kept[:1])[0]).tolist():
        if (rate := rate_of(layout, int(arguments.group[0]), cause)) is None:
            raise InputError(
                f"The weibayes method needs {layout.causes[cause]!r} to be a Weibull with a known shape and a "
                f"free scale, as in {KNOWN_SHAPE}. {_CURE}"
            )
        rates[rate.slot] = rate
    if target.is_parameter and arguments.index[0] not in rates:
        raise unsuited
    if quantity is functionals.mean_life and len({rate.shape for rate in rates.values()}) > 1:
        raise InputError(f"The weibayes method bounds a mean life only if its causes have one shape. {_CURE}")
    return list(rates.values())


def weibayes(context: InferenceContext, estimates: TargetEstimates, options: Options) -> Limits:
    """The failures bound the causes' total. The target's limits are its extremes when one cause takes all of that."""
    from scipy.special import gammainccinv, gammaincinv

    solution, target = context.solution, estimates.target
    rates, rows = rates_of(solution.layout, target), solution.rows
    counts, bits = rows.unit_counts(), rows.counted_candidates().astype(np.int64)
    if rows.after is not None and ((rows.after < rows.time) & (bits != 0)).any():
        raise InputError(f"The weibayes method needs exact times, not failures between inspections. {_CURE}")
    WEIBAYES.require(solution.layout.structure, rows)
    own = as_bits(np.any([rate.cells for rate in rates], axis=0)).astype(np.int64)[:, None]
    possible = (counts * (bits & own != 0)).sum(axis=(1, 2))
    sure = (counts * ((bits != 0) & (bits & ~own == 0))).sum(axis=(1, 2))

    def values(rate: Rate, failures: np.ndarray) -> np.ndarray:
        x = np.zeros_like(solution.x)
        x[:, rate.slot] = rate.coordinate(solution, failures)
        status = np.where(rate.cells, CONVERGED, ABSENT_CAUSE).astype(np.int8)[None].repeat(len(x), axis=0)
        return evaluate(Points.at(solution.layout, x, status), target).coordinate

    most = gammainccinv(possible + 1, options.tail)
    least = np.where(sure > 0, gammaincinv(sure, options.tail), most / 2)
    found = []
    for rate in rates:
        high, low = values(rate, most), values(rate, least)
        # With no sure failure the rate may be 0, where the target is at the end of its range.
        found += [high, np.where((sure[:, None] == 0) & (low != high), (low - high) * np.inf, low)]
    lower, upper = np.min(found, axis=0), np.max(found, axis=0)
    value = target.transform.value
    return Limits(
        value(lower), value(upper), np.isinf(lower) & (lower < upper), np.isinf(upper) & (lower < upper)
    )
