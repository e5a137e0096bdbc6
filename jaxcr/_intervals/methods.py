"""The interval methods, and what all of them do where an estimate is on an edge."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._censoring.schemes import Censoring
from .._choices import INTERVAL_METHODS, RESAMPLINGS, SIDES
from .._data.design import Design, as_design
from .._errors import InputError, check_choice, check_level, check_whole, hint
from .._estimators.estimator import Estimator
from .._limits import MAX_RESAMPLES
from .._model.layout import Layout
from .._numerics.arrays import assert_shape
from .._numerics.transforms import Transform
from .._targets import functionals
from .._targets.evaluation import Estimates, TargetEstimates, evaluate
from .._targets.functionals import Functional
from .._targets.targets import SURVIVAL, ResolvedTarget
from . import bootstrap
from .context import InferenceContext, Limits, Options
from .inversion import cause_and_slope, inversion
from .irregular import Irregularity, irregularities, is_flat, rests_on_no_failure, short_of_failures
from .profile import likelihood_limits, profile_limits, rough_limits
from .wald import from_errors, wald
from .weibayes import rates_of, weibayes

_NONE = Limits(np.array(np.nan), np.array(np.nan))
# If less than this share survives for ever, it is taken that all fail.
_ALL_FAIL = 1e-9


class IntervalMethod(NamedTuple):
    """The plug-in point. Absent causes, boundaries and one-sided limits are handled for every method alike."""

    limits: Callable[[InferenceContext, TargetEstimates, Options], Limits]
    resamples: bool = False
    needs_slope: bool = True  # of the target in the parameters
    needs_errors: bool = False
    needs_likelihood: bool = False
    fits: int = 1  # the work that it takes, if it does not resample
    check: Callable[[Layout, ResolvedTarget], object] = lambda *_: (
        None
    )  # refuses a target that it does not suit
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
    design: Design | Censoring | None = None,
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
    return explained_limits(context, estimates, options, unestimated=unestimated)[0]


def explained_limits(
    context: InferenceContext, estimates: TargetEstimates, options: Options, *, unestimated: bool = True
) -> tuple[Limits, np.ndarray]:
    """`limits_of`, and for each set and entry the `Irregularity` for which the method gave way, if it did."""
    method, solution = METHODS[options.method], context.solution
    if objection := objection_to(options, solution.estimator):
        raise InputError(objection)
    with np.errstate(all="ignore"):
        estimated = ~np.isnan(estimates.value)
        reasons = np.where(estimated | unestimated, _reasons_to_give_way(context, estimates, options), 0)
        possible = (
            estimated | (estimates.on_edge & method.bounds_absent & unestimated)
        ) & ~estimates.on_boundary
        if method.resamples:
            possible &= context.can_resample(options)[:, None]
        regular = estimates._replace(coordinate=np.where(reasons, np.nan, estimates.coordinate))
        limits = method.limits(context, regular, options)
        assert_shape(limits[:2], possible.shape)
        limits = _where(possible, limits, _NONE)
        if method.needs_slope:
            constant = possible & estimates.target.is_constant(solution.layout.structure.n_free)
            limits = _where(constant, Limits(estimates.value, estimates.value), limits)
        if solution.estimator.objective.is_likelihood:
            no_failure = rests_on_no_failure(solution, estimates, reasons) & (options.method != "profile")
            for cases, z in ((no_failure, options.no_failure_z), ((reasons > 0) & ~no_failure, options.z)):
                if cases.any():
                    limits = _where(cases, likelihood_limits(context, estimates, options, cases, z), limits)
        elif reasons.any():
            limits = _where(reasons > 0, rough_limits(context, estimates, options, reasons > 0), limits)
        limits = short_of_failures(solution, estimates, limits)
        if options.method in ("wald", "profile") and options.side != "lower":
            limits = _open_if_never_reached(context, estimates, options, limits)
    return _on_sides_asked(limits, estimates.target.transform, options), reasons


def _reasons_to_give_way(
    context: InferenceContext, estimates: TargetEstimates, options: Options
) -> np.ndarray:
    method, solution = METHODS[options.method], context.solution
    if method.bounds_absent:
        return np.zeros(estimates.coordinate.shape, np.int8)
    if solution.estimator.objective.is_likelihood:
        reasons = irregularities(context, estimates, options, resamples=method.resamples)
    else:  # with no profile, only a flat target has other limits to turn to
        flat = is_flat(solution, estimates) & ~estimates.on_boundary & solution.estimator.has_errors
        reasons = np.where(flat, Irregularity.FLAT, Irregularity.NONE)
    # Resamples show a flat target's spread, but not a threshold's: none has a failure before the data's first.
    if not (method.needs_slope or solution.layout.structure.thresholds):
        reasons[reasons == Irregularity.FLAT] = Irregularity.NONE
    return reasons


def _open_if_never_reached(
    context: InferenceContext, estimates: TargetEstimates, options: Options, limits: Limits
) -> Limits:
    """A quantile has no upper limit if the data allow that so large a share of the units never fails."""
    target, structure = estimates.target, context.solution.layout.structure
    if target.functional.quantity is not functionals.quantile:
        return limits
    if not any(family.traits.may_level_off for family in structure.families):
        return limits
    at_the_end = target._replace(
        functional=Functional(structure, functionals.survival),
        arguments=target.arguments._replace(at=np.full(target.arguments.at.shape, np.inf)),
        transform=SURVIVAL,
    )
    survival = evaluate(context.solution, at_the_end)
    survival = survival._replace(coordinate=np.where(survival.value > _ALL_FAIL, survival.coordinate, np.nan))
    most = METHODS[options.method].limits(context, survival, options).upper
    endless = (most > 1 - target.arguments.at) & np.isfinite(limits.upper)
    return limits._replace(
        upper=np.where(endless, np.inf, limits.upper), upper_open=limits.upper_open | endless
    )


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
