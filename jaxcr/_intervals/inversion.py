"""Intervals that invert the exact law of an estimated mean life (Kundu and Basu, 2000, section 4.1).

The other causes' total rate is held at its estimate. The limits of the ratio of the cause's rate to its estimate
then depend on three counts alone, so a batch of any size has few equations to solve.
"""

import numpy as np

from .._errors import InputError, hint, listed
from .._estimators.estimator import Solution
from .._likelihood.features import INVERSION
from .._model.layout import Layout
from .._model.power_laws import power_laws
from .._targets import functionals
from .._targets.evaluation import TargetEstimates, evaluate
from .._targets.targets import ResolvedTarget
from .context import InferenceContext, Limits, Options
from .exact import seen_chances, tally

_CURE = f'Use {hint("method", "profile")} or "boot-t".'
# A rate this far below its estimate, in logs, gives the chances that a rate of 0 does.
_LOG_ZERO = -36.0
_REACH = 9.0
_EQUATIONS_AT_ONCE = 512


def inversion(context: InferenceContext, estimates: TargetEstimates, options: Options) -> Limits:
    context.solution.loglik("The inversion interval")
    lower, upper = inversion_limits(context.solution, estimates.target, (options.tail,) * 2)
    transform, value = estimates.target.transform, estimates.value
    return Limits(
        lower,
        upper,
        (lower <= transform.lower) & (lower < value),
        (upper >= transform.upper) & (upper > value),
    )


def inversion_limits(
    solution: Solution, resolved: ResolvedTarget, tails: tuple[float, float]
) -> tuple[np.ndarray, np.ndarray]:
    """The lower and upper limits (sets, entries) that miss with these chances. NaN if the cause was not seen."""
    layout = solution.layout
    cause, slope = cause_and_slope(layout, resolved)
    group = int(resolved.arguments.group[0])
    n, known = tally(solution.rows, group, len(layout.causes), "The inversion interval", _CURE)
    INVERSION.require(layout.structure, solution.rows)
    seen = known[:, cause] > 0
    counts, which = np.unique(
        np.stack([n, known.sum(axis=1), known[:, cause]], axis=1)[seen], axis=0, return_inverse=True
    )
    estimate = np.where(seen[:, None], evaluate(solution, resolved).coordinate, np.nan)

    def limit(tail: float, side: int) -> np.ndarray:
        if tail == 0:
            return np.where(
                np.isnan(estimate), np.nan, resolved.transform.upper if side > 0 else resolved.transform.lower
            )
        log_ratio = np.zeros((len(solution), 1))
        log_ratio[seen, 0] = _log_ratios(counts, tail, upper=side * slope > 0)[which.ravel()]
        # No rate moves a survival or a hazard at time 0 off its limit.
        shift = np.where(np.isinf(estimate), 0.0, slope * log_ratio)
        with np.errstate(over="ignore"):
            return resolved.transform.value(estimate + shift)

    return limit(tails[0], -1), limit(tails[1], 1)


def _known_shape(layout: Layout) -> float:
    layout.structure.check_independent("The inversion interval")
    layout.structure.check_no_covariates("The inversion interval", _CURE)
    if layout.structure.masking is not None:
        raise InputError(f"The inversion interval cannot take masking by cause. {_CURE}")
    laws = power_laws(layout)
    if laws is None or (laws.known_shape != laws.known_shape[0, 0]).any():
        raise InputError(
            "The inversion interval needs exponential causes, or Weibulls with one known shape, as in "
            + hint("fixed", "shape=2", text='cr.Model("weibull", fixed={"shape": 2})')
            + f". {_CURE}"
        )
    if laws.level.max() >= layout.structure.n_free or len(np.unique(laws.level)) < laws.level.size:
        raise InputError(
            "The inversion interval needs each cause in each group to have a free rate of its own, but the "
            f"model shares, pools or fixes one. {_CURE}"
        )
    return float(laws.known_shape[0, 0])


def cause_and_slope(layout: Layout, resolved: ResolvedTarget) -> tuple[int, float]:
    """The one cause that the target depends on, and the slope of the target's coordinate in its log rate."""
    shape, kept = _known_shape(layout), int(resolved.arguments.kept[0])
    if not resolved.is_users and kept.bit_count() == 1 and resolved.arguments.age is None:
        cause, quantity = kept.bit_length() - 1, resolved.functional.quantity
        law = layout.structure.families[cause].power_law
        if law and quantity is None and resolved.arguments.index[0] < layout.structure.n_free:
            return cause, law.level_coordinate(1.0, shape) - law.level_coordinate(0.0, shape)
        slopes: dict[object, float] = {
            functionals.hazard: 1.0,
            functionals.survival: -1.0,
            functionals.quantile: -1 / shape,
            functionals.mean_life: -1 / shape,
        }
        if quantity in slopes:
            return cause, slopes[quantity]
    shocks = [shock for shock, _ in layout.shocks if kept >> shock & 1]
    if shocks and kept.bit_count() > 1:
        raise InputError(
            f"The inversion interval is for one rate, but {resolved.name} rests on the common shock "
            f"{listed(layout.causes[shock] for shock in shocks)} as well. {_CURE}"
        )
    alone = [name for name in layout.causes if len(layout.acting(name)) == 1]
    raise InputError(
        "The inversion interval is for one cause's rate or scale, or for its mean life, survival, hazard or "
        f"quantile from new, as in cr.mean_life(cause={alone[0]!r}), and not for {resolved.name}. {_CURE}"
    )


def _log_ratios(counts: np.ndarray, tail: float, *, upper: bool) -> np.ndarray:
    """log(limit / estimate) of the rate, for rows of (failures, known causes, those of this cause)."""
    from scipy.optimize.elementwise import bracket_root, find_root
    from scipy.special import gammainc, gammaincc

    def excess(log_ratio: np.ndarray, n: np.ndarray, known: np.ndarray, of_cause: np.ndarray) -> np.ndarray:
        """Rises with the ratio, and is 0 where an estimate as extreme as this one has the chance `tail`."""
        rate, others = np.exp(log_ratio) * of_cause, known - of_cause
        seen, log_chances = seen_chances(known, rate, others, _REACH)
        reached = (n * (rate + others) / (known * of_cause))[..., None] * seen
        beyond = (gammaincc if upper else gammainc)(n[..., None], reached)
        chance = (np.exp(log_chances) * beyond).sum(axis=-1)
        return tail - chance if upper else chance - tail

    found = np.full(len(counts), -np.inf)
    # Elsewhere not even a rate of 0 makes the estimate rare enough, so the mean life has no upper limit.
    bounded = np.flatnonzero(excess(np.full(len(counts), _LOG_ZERO), *counts.T) < 0)
    for first in range(0, len(bounded), _EQUATIONS_AT_ONCE):
        some = bounded[first : first + _EQUATIONS_AT_ONCE]
        columns, step = tuple(counts[some].T), 3 / np.sqrt(counts[some, 2])
        bracket = bracket_root(excess, -step, step, xmin=2 * _LOG_ZERO, args=columns).bracket
        found[some] = find_root(excess, bracket, args=columns, tolerances={"xatol": 1e-12}).x
    return found
