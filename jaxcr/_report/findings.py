"""What an engineer asks of a fit, worked out once for the terminal, JSON and the report."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from .._data.data import censored_rows, flat_rows
from .._data.distinct_conditions import Condition, rows_under, stress_levels
from .._errors import InputError, hint, warn
from .._io.read import withdrawn_rows
from .._numerics.bits import is_masked, union
from .._results.fits import Fit, solution_of
from .._results.fleet import fleet_of
from .._results.forecast import Forecast, forecast
from .._results.sensitivity import sensitivity
from .._targets import constructors, targets
from .estimates import Answers, Finding
from .modes import MOST_MODES, Mode, ranked_modes
from .questions import Questions, Scenario

_MASKING_RATIOS = (0.25, 0.5, 1.0, 2.0, 4.0)


class Sensitivity(NamedTuple):
    """The B10 life without some modes, by the strength of dependence."""

    group: str | None
    without: tuple[str, ...]
    table: Any  # of `sensitivity`


class MaskingSensitivity(NamedTuple):
    """The B10 life of one mode alone, by its chance of being masked over that of the others."""

    group: str | None
    cause: str
    table: Any  # of `sensitivity`


@dataclass(frozen=True)
class Findings:
    fit: Fit
    interval: dict[str, Any]  # the options of `Fit.interval`
    parameters: list[Finding]
    risks: list[Finding]
    lives: list[Finding]
    modes: dict[str | None, list[Mode]]  # by group, and then by rank
    scenarios: dict[Scenario, list[Finding]]
    forecasts: dict[str | None, Forecast]  # of all the running units (None), and of each of several groups
    given: dict[str, str | float] | None
    is_typical: bool
    tested: dict[
        tuple[str | None, Condition], tuple[Finding, Finding]
    ]  # by group: B10 and the acceleration factor
    sensitivities: list[Sensitivity]
    masking_sensitivities: list[MaskingSensitivity]

    @property
    def is_dependent(self) -> bool:
        layout = solution_of(self.fit).layout
        return bool(layout.shocks) or not layout.structure.dependence.is_independent

    def system(self, group: str | None) -> list[Finding]:
        """The lives of the system as it is."""
        return [finding for finding in self.lives if finding.cause is None and finding.group == group]


def find(fit: Fit, questions: Questions, announce: Callable[[str], None]) -> Findings:
    """Everything that is asked, with intervals."""
    groups: Sequence[str | None] = fit.groups or [None]
    given = None if questions.given is None else dict(questions.given)
    several = fit.causes if len(fit.causes) > 1 else ()
    answers, layout = Answers(fit, dict(questions.interval), given), solution_of(fit).layout

    def lives(causes: Sequence[str | None], **scenario: Any) -> list[Finding]:
        return [
            answers.finding(quantity, group, cause, target)._replace(time=time)
            for group in groups
            for cause in causes
            for quantity, time, target in questions.lives(cause=cause, group=group, **scenario)
        ]

    scenarios, forecasts = questions.scenarios(fit.causes), _forecasts(fit, questions, announce)
    announce("Intervals for the parameters")
    parameters = [
        answers.finding(name, groups[group], cause, constructors.parameter(cause, name, group=groups[group]))
        if slot < fit.n_params
        else Finding(name, groups[group], cause, layout.fixed_values[slot - fit.n_params])
        for group, cause, name, slot in layout.parameters()
    ]
    parameters += [
        answers.finding(name, None, None, targets.slot_targets(layout)[slot])
        if slot < fit.n_params
        else Finding(name, None, None, layout.fixed_values[slot - fit.n_params])
        for name, slot in layout.joint_parameters()
    ]
    announce("Relative risks")
    risks = {
        (group, cause): answers.finding(
            "relative_risk", group, cause, constructors.relative_risk(cause, group=group, given=given)
        )
        for group in groups
        for cause in several
    }
    announce("Lives")
    as_it_is = lives([None, *several])
    changed = {scenario: lives([None], **scenario._asdict()) for scenario in scenarios}
    modes = {
        group: ranked_modes(answers, group, [risks[group, cause].estimate for cause in several] or [1.0])
        for group in groups
    }
    tested = _tested(answers, groups)
    if questions.sensitivity:
        announce("Fitting again under other assumptions")
    removed = next((scenario.without for scenario in scenarios if scenario.without), None)
    return Findings(
        fit=fit,
        interval=answers.conclude(),
        parameters=parameters,
        risks=[*risks.values()],
        lives=as_it_is,
        modes=modes,
        scenarios=changed,
        forecasts=forecasts,
        given=given,
        is_typical=questions.is_typical,
        tested=tested,
        sensitivities=_sensitivities(answers, modes, removed) if questions.sensitivity else [],
        masking_sensitivities=_masking_sensitivities(answers, modes) if questions.sensitivity else [],
    )


def _tested(
    answers: Answers, groups: Sequence[str | None]
) -> dict[tuple[str | None, Condition], tuple[Finding, Finding]]:
    data, use, found = answers.fit.data, answers.given, {}
    levels, columns = (stress_levels(data, list(use)) or [], data.covariates) if use else ([], {})
    for group in groups:
        for level in levels:
            if (rows_under(columns, level) & (data.group == group) & (data.count > 0)).any():
                life = constructors.quantile(0.1, group=group, given=dict(level))
                factor = constructors.acceleration_factor(use, dict(level), probability=0.1, group=group)
                found[group, level] = (
                    answers.finding("b10", group, None, life),
                    Finding("acceleration_factor", group, None, 1.0)
                    if dict(level) == use
                    else answers.finding("acceleration_factor", group, None, factor),
                )
    return found


def _sensitivities(
    answers: Answers, modes: dict[str | None, list[Mode]], removed: tuple[str, ...] | None
) -> list[Sensitivity]:
    """Of what removing the top mode gains, unless others were named."""
    found = []
    for group, (top, *_) in modes.items():
        if without := removed or (top.b10_without and (top.cause,)):
            target = constructors.quantile(0.1, without=without, group=group, given=answers.given)
            found.append(Sensitivity(group, without, sensitivity(answers.fit, target, **answers.options)))
    if not found:
        raise InputError(f"{hint('sensitivity')} needs failures of two or more modes. Drop it.")
    return found


def _masking_sensitivities(answers: Answers, modes: dict[str | None, list[Mode]]) -> list[MaskingSensitivity]:
    """For the top modes that some masked failure could be of."""
    fit, found = answers.fit, []
    rows = flat_rows(fit.data)[0].recoded(fit.data.causes, fit.causes)
    for group, ranked in modes.items():
        masked = is_masked(rows.counted_candidates()) & (fit.data.group == group)
        suspected = union(rows.candidates[masked])
        for cause in [mode.cause for mode in ranked if suspected >> fit.causes.index(mode.cause) & 1][
            :MOST_MODES
        ]:
            target = constructors.quantile(0.1, cause=cause, group=group, given=answers.given)
            table = sensitivity(fit, target, masking={cause: _MASKING_RATIOS}, **answers.options)
            found.append(MaskingSensitivity(group, cause, table))
    return found


def _forecasts(fit: Fit, questions: Questions, announce: Callable[[str], None]) -> dict[str | None, Forecast]:
    if not questions.horizons:
        return {}
    announce("Forecasting")
    solution, horizons = solution_of(fit), list(dict.fromkeys(questions.horizons))
    data, withdrawn = fit.data, withdrawn_rows(fit.data)
    running, group_of, chosen = censored_rows(data), flat_rows(data)[1], None
    if questions.in_service and withdrawn is not None:
        running = chosen = running & ~withdrawn
    elif questions.in_service:
        warn(f"The file shows no unit as removed or scrapped, so {hint('in_service')} leaves none out.")
    elif withdrawn is not None and (running & ~withdrawn).any():
        warn(
            f"The forecast counts {data.count[withdrawn].sum():,} censored units that seem to have left service. To "
            f"leave them out, pass {hint('in_service')}."
        )
    groups = [name for index, name in enumerate(fit.groups) if (running & (group_of == index)).any()]
    return {
        group: forecast(
            solution, fleet_of(data, solution.layout, chosen, group), horizons, questions.interval["level"]
        )
        for group in [None, *groups * (len(fit.groups) > 1)]
    }
