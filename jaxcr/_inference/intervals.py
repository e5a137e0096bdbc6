"""The interval methods, and what all of them do where an estimate is on an edge."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from .._errors import InputError, check_choice, check_whole
from .._fitting.design import as_design
from .._fitting.evaluation import evaluate
from .._fitting.solution import Solution
from .._limits import MAX_RESAMPLES
from . import bootstrap
from .evidence import SLOPELESS, Evidence, Limits, Options, Question
from .inversion import inversion_limits
from .profile import profile_limits
from .resampling import RESAMPLINGS
from .summary import check_level

_NONE = Limits(np.array(np.nan), np.array(np.nan))


def _wald(evidence: Evidence, question: Question, options: Options) -> Limits:
    centre, error = bootstrap.on_scale(question.values, evidence.covariance(options), options)
    spread = options.z * error
    return bootstrap.from_scale(question.values, options, centre - spread, centre + spread)


def _inversion(evidence: Evidence, question: Question, options: Options) -> Limits:
    lower, upper = inversion_limits(evidence.solution, question.target, question.bound, (options.tail,) * 2)
    span, estimate = question.bound.span, question.values.estimate
    return Limits(
        lower, upper, (lower <= span.lower) & (lower < estimate), (upper >= span.upper) & (upper > estimate)
    )


METHODS: dict[str, Callable[[Evidence, Question, Options], Limits]] = {
    "wald": _wald,
    "profile": profile_limits,
    "boot-p": bootstrap.percentile,
    "boot-t": bootstrap.studentised,
    "bca": bootstrap.accelerated,
    "inversion": _inversion,
}
BOOTSTRAPS = ("boot-p", "boot-t", "bca")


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
        check_choice(method, METHODS, "interval method"),
        check_level(level),
        check_choice(side, ("both", "lower", "upper"), "side"),
        check_choice(scale, ("auto", "plain"), "scale"),
        check_choice(information, ("observed", "expected"), "information"),
        check_whole(resamples, "resamples", least=2, most=MAX_RESAMPLES),
        check_whole(seed, "seed", least=0),
        None if resampling is None else check_choice(resampling, RESAMPLINGS, "resampling"),
        as_design(design),
    )
    if options.tail >= 0.5:
        raise InputError(f"A one-sided level must be above 0.5, not {level!r}. For 95%, give level=0.95.")
    if information == "expected" and method != "wald":
        raise InputError(f'information="expected" is for method="wald", not {method!r}. Drop one of them.')
    if resampling and method not in BOOTSTRAPS:
        raise InputError(f"resampling= is for the methods {', '.join(BOOTSTRAPS)}. Choose one with method=.")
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
    evidence: Evidence, question: Question, options: Options, *, unestimated: bool = True
) -> Limits:
    """The interval in every set. `unestimated=False` leaves NaN wherever the estimate is, even if a bound exists."""
    values, span = question.values, question.bound.span
    with np.errstate(all="ignore"):
        possible = ~np.isnan(values.estimate)
        if options.method in BOOTSTRAPS:
            possible &= evidence.can_resample(options)[:, None]
        limits = _where(possible, METHODS[options.method](evidence, question, options), _NONE)
        level = values.error(evidence.solution.estimates.cov) == 0
        no_slope = level | (np.isinf(values.coordinate) & ~values.on_edge)
        if no_slope.any() and options.method not in SLOPELESS:
            limits = _where(no_slope, _extremes(evidence.solution, question, options), limits)
        limits = _where(values.on_boundary, _NONE, limits)
        on_edge = values.on_edge & (unestimated | ~np.isnan(values.estimate))
        if on_edge.any():
            limits = _where(on_edge, profile_limits(evidence, question, options, on_edge), limits)
    missing, shut = np.isnan(limits.lower) & np.isnan(limits.upper), np.zeros_like(on_edge)
    if options.side == "lower":
        return limits._replace(upper=np.where(missing, np.nan, span.upper), upper_open=shut)
    if options.side == "upper":
        return limits._replace(lower=np.where(missing, np.nan, span.lower), lower_open=shut)
    return limits


def _where(chosen: np.ndarray, these: Limits, others: Limits) -> Limits:
    return Limits(*(np.where(chosen, *pair) for pair in zip(these, others, strict=True)))


def _extremes(solution: Solution, question: Question, options: Options) -> Limits:
    """For a target with no slope, such as an infinite mean: its range over the parameters' own Wald limits."""
    x, cov = solution.estimates.x, solution.estimates.cov
    steps = np.nan_to_num(options.z * cov / np.sqrt(np.diagonal(cov, axis1=1, axis2=2))[..., None])
    points = x[:, None] + np.concatenate([np.zeros_like(x)[:, None], steps, -steps], axis=1)
    statuses = solution.estimates.cell_status.repeat(points.shape[1], axis=0)
    around = Solution.at(solution.layout, points.reshape(len(statuses), -1), statuses)
    found = evaluate(replace(around, alone=solution.alone), question.bound).estimate.reshape(
        *points.shape[:2], -1
    )
    lower, upper = np.fmin.reduce(found, axis=1), np.fmax.reduce(found, axis=1)
    return Limits(lower, upper, np.isinf(lower) & (lower < upper), np.isinf(upper) & (lower < upper))
