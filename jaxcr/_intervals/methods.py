"""The interval methods, and what all of them do where an estimate is on an edge."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._choices import INTERVAL_METHODS, RESAMPLINGS, SIDES
from .._data.design import as_design
from .._errors import InputError, check_choice, check_level, check_whole, hint
from .._estimators.estimator import Estimator, Solution
from .._estimators.points import Points
from .._limits import MAX_RESAMPLES
from .._model.layout import Layout
from .._numerics.arrays import assert_shape
from .._numerics.transforms import Transform
from .._targets.evaluation import Estimates, TargetEstimates, evaluate
from .._targets.targets import ResolvedTarget
from . import bootstrap
from .context import InferenceContext, Limits, Options
from .inversion import cause_and_slope, inversion
from .profile import profile_limits
from .wald import from_errors, wald
from .weibayes import rates_of, weibayes

_NONE = Limits(np.array(np.nan), np.array(np.nan))


class IntervalMethod(NamedTuple):
    """The plug-in point. Absent causes, boundaries and one-sided limits are handled for every method alike."""

    limits: Callable[[InferenceContext, TargetEstimates, Options], Limits]
    resamples: bool = False
    needs_slope: bool = True  # of the target in the parameters
    needs_errors: bool = False
    needs_likelihood: bool = False
    fits: int = 1  # the work that it takes, if it does not resample
    check: Callable[[Layout, ResolvedTarget], Any] = lambda *_: None  # refuses a target that it does not suit
    # The same limits from estimates and errors alone, if that is all it needs. A study then keeps no fits.
    from_errors: Callable[[Estimates, Transform, Options], Limits] | None = None
    bounds_absent: bool = False  # whether it has limits of its own for an absent cause


METHODS = {
    "wald": IntervalMethod(wald, needs_errors=True, from_errors=from_errors),
    "profile": IntervalMethod(profile_limits, needs_likelihood=True, fits=16),
    "boot-p": IntervalMethod(bootstrap.percentile, resamples=True, needs_slope=False),
    "boot-t": IntervalMethod(bootstrap.studentised, resamples=True, needs_errors=True),
    "bca": IntervalMethod(bootstrap.accelerated, resamples=True),
    "inversion": IntervalMethod(inversion, needs_slope=False, needs_likelihood=True, check=cause_and_slope),
    "weibayes": IntervalMethod(weibayes, needs_slope=False, check=rates_of, bounds_absent=True),
}
BOOTSTRAPS = tuple(name for name, method in METHODS.items() if method.resamples)


def check_options(
    *,
    method: str = "wald",
    level: float = 0.95,
    side: str = "both",
    scale: str = "auto",
    information: str = "observed",
    resamples: int = 2000,
    seed: int = 0,
    resampling: str | None = None,
    design: Any = None,
) -> Options:
    options = Options(
        check_choice(method, INTERVAL_METHODS, "interval method"),
        check_level(level),
        check_choice(side, SIDES, "side"),
        check_choice(scale, ("auto", "plain"), "scale"),
        check_choice(information, ("observed", "expected"), "information"),
        check_whole(resamples, "resamples", least=2, most=MAX_RESAMPLES),
        check_whole(seed, "seed", least=0),
        None if resampling is None else check_choice(resampling, RESAMPLINGS, "resampling"),
        as_design(design),
    )
    if options.tail >= 0.5:
        raise InputError(
            f"A one-sided level must be above 0.5, not {level!r}. For 95%, give {hint('level', 0.95)}."
        )
    if information == "expected" and method != "wald":
        raise InputError(
            f'information="expected" is for {hint("method", "wald")}, not {method!r}. Drop one of them.'
        )
    if resampling and method not in BOOTSTRAPS:
        raise InputError(
            f"{hint('resampling')} is for the methods {', '.join(BOOTSTRAPS)}. Choose one with {hint('method')}."
        )
    if (
        design is not None
        and information != "expected"
        and (method not in BOOTSTRAPS or resampling not in (None, "parametric"))
    ):
        raise InputError(
            'design= is for information="expected" or a parametric bootstrap. Choose one, or drop it.'
        )
    return options


def limits_of(
    context: InferenceContext, estimates: TargetEstimates, options: Options, *, unestimated: bool = True
) -> Limits:
    """The interval in every set. `unestimated=False` leaves NaN wherever the estimate is, even if a bound exists."""
    method, transform = METHODS[options.method], estimates.target.transform
    estimator = context.solution.estimator
    if objection := objection_to(options, estimator):
        raise InputError(objection)
    with np.errstate(all="ignore"):
        possible = ~np.isnan(estimates.value) | (estimates.on_edge & method.bounds_absent & unestimated)
        if method.resamples:
            possible &= context.can_resample(options)[:, None]
        limits = method.limits(context, estimates, options)
        assert_shape(limits[:2], possible.shape)
        limits = _where(possible, limits, _NONE)
        level = estimates.error(context.solution.cov) == 0
        no_slope = level | (np.isinf(estimates.coordinate) & ~estimates.on_edge)
        if no_slope.any() and method.needs_slope:
            limits = _where(no_slope, _extremes(context.solution, estimates, options), limits)
        limits = _where(estimates.on_boundary, _NONE, limits)
        on_edge = estimates.on_edge & (unestimated | ~np.isnan(estimates.value))
        if method.from_errors:  # errors that take tau to be known would be far too small
            at_zero = context.solution.held[:, context.solution.layout.structure.free_joint_slots].any(axis=1)
            on_edge = on_edge | (np.reshape(at_zero, (-1, 1)) & possible & ~no_slope)
        if on_edge.any() and estimator.objective.is_likelihood and not method.bounds_absent:
            limits = _where(on_edge, profile_limits(context, estimates, options, on_edge), limits)
    return _on_sides_asked(limits, transform, options)


def objection_to(options: Options, estimator: Estimator) -> str | None:
    """Why the method does not suit the estimator, if it does not."""
    method, source = METHODS[options.method], estimator.objective.title
    if (
        method.needs_likelihood or options.information == "expected"
    ) and not estimator.objective.is_likelihood:
        what = f"The method {options.method!r}" if method.needs_likelihood else "The expected information"
        return f"{what} needs a maximum of the likelihood, but the estimates come from {source}. Use a bootstrap."
    if method.needs_errors and not estimator.has_errors:
        return f"The method {options.method!r} needs standard errors, which {source} lacks. Use 'boot-p' or 'bca'."
    return None


def needs_only_errors(options: Options) -> bool:
    return METHODS[options.method].from_errors is not None and options.information == "observed"


def regular_limits(estimates: Estimates, transform: Transform, options: Options) -> Limits:
    """`limits_of` for such a method, in sets whose estimates are finite and have an error."""
    method = METHODS[options.method].from_errors
    assert method
    with np.errstate(all="ignore"):
        limits = Limits(*map(np.array, np.broadcast_arrays(*method(estimates, transform, options))))
    return _on_sides_asked(limits, transform, options)


def _on_sides_asked(limits: Limits, transform: Transform, options: Options) -> Limits:
    missing = np.isnan(limits.lower) & np.isnan(limits.upper)
    shut = np.zeros_like(missing)
    if options.side == "lower":
        return limits._replace(upper=np.where(missing, np.nan, transform.upper), upper_open=shut)
    if options.side == "upper":
        return limits._replace(lower=np.where(missing, np.nan, transform.lower), lower_open=shut)
    return limits


def _where(chosen: np.ndarray, these: Limits, others: Limits) -> Limits:
    return Limits(*(np.where(chosen, *pair) for pair in zip(these, others, strict=True)))


def _extremes(solution: Solution, estimates: TargetEstimates, options: Options) -> Limits:
    """For a target with no slope, such as an infinite mean: its range over the parameters' own Wald limits."""
    x, cov = solution.x, solution.cov
    steps = np.nan_to_num(options.z * cov / np.sqrt(np.diagonal(cov, axis1=1, axis2=2))[..., None])
    points = x[:, None] + np.concatenate([np.zeros_like(x)[:, None], steps, -steps], axis=1)
    statuses = solution.cell_status.repeat(points.shape[1], axis=0)
    around = Points.at(solution.layout, points.reshape(len(statuses), -1), statuses)
    found = evaluate(around, estimates.target).value.reshape(*points.shape[:2], -1)
    lower, upper = np.fmin.reduce(found, axis=1), np.fmax.reduce(found, axis=1)
    return Limits(lower, upper, np.isinf(lower) & (lower < upper), np.isinf(upper) & (lower < upper))
