"""What an engineer asks of a fit, worked out once for the terminal, JSON and the report."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from .._data.data import unit_tally
from .._results.fits import Fit, solution_of
from .._results.fleet import fleet_of
from .._results.forecast import Forecast, forecast
from .._targets import targets
from .estimates import Estimator, Finding
from .modes import Mode, ranked_modes
from .questions import Questions, Scenario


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

    def system(self, group: str | None) -> list[Finding]:
        """The lives of the system as it is."""
        return [finding for finding in self.lives if finding.cause is None and finding.group == group]


def find(fit: Fit, questions: Questions, announce: Callable[[str], None]) -> Findings:
    """Everything that is asked, with intervals."""
    groups: Sequence[str | None] = fit.groups or [None]
    several = fit.causes if len(fit.causes) > 1 else ()
    estimator, layout = Estimator(fit, dict(questions.interval)), solution_of(fit).layout

    def lives(causes: Sequence[str | None], **scenario: Any) -> list[Finding]:
        return [
            estimator.finding(quantity, group, cause, target)._replace(time=time)
            for group in groups
            for cause in causes
            for quantity, time, target in questions.lives(cause=cause, group=group, **scenario)
        ]

    scenarios, forecasts = questions.scenarios(fit.causes), _forecasts(fit, questions, announce)
    announce("Intervals for the parameters")
    parameters = [
        estimator.finding(name, groups[group], cause, targets.parameter(cause, name, group=groups[group]))
        if slot < fit.n_params
        else Finding(name, groups[group], cause, layout.fixed_values[slot - fit.n_params])
        for group, cause, name, slot in layout.parameters()
    ]
    announce("Relative risks")
    risks = {
        (group, cause): estimator.finding(
            "relative_risk", group, cause, targets.relative_risk(cause, group=group)
        )
        for group in groups
        for cause in several
    }
    announce("Lives")
    as_it_is = lives([None, *several])
    changed = {scenario: lives([None], **scenario._asdict()) for scenario in scenarios}
    modes = {
        group: ranked_modes(estimator, group, [risks[group, cause].estimate for cause in several] or [1.0])
        for group in groups
    }
    return Findings(
        fit, estimator.conclude(), parameters, [*risks.values()], as_it_is, modes, changed, forecasts
    )


def _forecasts(fit: Fit, questions: Questions, announce: Callable[[str], None]) -> dict[str | None, Forecast]:
    if not questions.horizons:
        return {}
    announce("Forecasting")
    solution, horizons = solution_of(fit), list(dict.fromkeys(questions.horizons))
    running = [name for index, name in enumerate(fit.groups) if unit_tally(fit.data, index)[2]]
    return {
        group: forecast(
            solution, fleet_of(fit.data, solution.layout, None, group), horizons, questions.interval["level"]
        )
        for group in [None, *running * (len(fit.groups) > 1)]
    }
