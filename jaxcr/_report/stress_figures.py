"""The report's plots for a model with covariates."""

import textwrap
from collections.abc import Callable
from functools import partial

from matplotlib.axes import Axes

from .._data.distinct_conditions import MOST_LEVELS
from .._plots import canvas, paper, residuals, stresses
from .._plots.series import Series
from .._results.fits import Fit, solution_of
from .figures import SHORT_LABEL, Picture, fit_of_group, picture, top_causes, with_unit
from .findings import Findings
from .summary import mode_name, seen_modes

_MOST_COVARIATES = 3


def stress_plots(findings: Findings, group: str | None) -> list[Picture]:
    """The life against each of the first few covariates, the probability plots, and the residuals."""
    fit, names = fit_of_group(findings, group), list(findings.given or ())[:_MOST_COVARIATES]
    if not seen_modes(findings, group):
        return []

    def life_stress(ax: Axes, name: str) -> None:
        stresses.life_stress(fit, name, given=findings.given, level=findings.interval["level"], ax=ax)
        ax.set_ylabel(with_unit(findings, "Life"))

    moved = " Units under other conditions are moved to these." if len(findings.given or ()) > 1 else ""
    against = [
        picture(
            findings,
            partial(life_stress, name=name),
            f"Life against {name}. The dotted line is the condition of the answers.{moved}",
        )
        for name in names
    ]
    checked = [
        picture(
            findings,
            partial(residuals.residuals, fit, by=name if _has_few_categories(fit, name) else None),
            "Residuals. They follow the line if the model suits the data. Levels that lie apart show a wrong formula.",
        )
        for name in names
    ]
    return [*against, *_papers_by_stress(findings, group), *dict.fromkeys(checked)]


def _papers_by_stress(findings: Findings, group: str | None) -> list[Picture]:
    levels = [dict(level) for own, level in findings.tested if own == group]
    if not (levels and findings.given):
        return []
    given = {name: [level[name] for level in (*levels, findings.given)] for name in findings.given}
    plot = partial(
        paper.probability, fit_of_group(findings, group), given=given, level=findings.interval["level"]
    )
    caption = (
        "Probability plot by stress level{}. Each level's failures lie near its line if the model suits them."
    )
    causes = top_causes(findings, group)
    if findings.is_dependent or len(findings.fit.causes) == 1:
        return [picture(findings, _without_prefix(plot, Series(group, None)), caption.format(""))]
    return [
        picture(
            findings,
            _without_prefix(partial(plot, cause=cause), Series(group, cause)),
            caption.format(f", of {mode_name(cause)} alone"),
        )
        for cause in causes
    ]


def _without_prefix(plot: Callable[..., object], series: Series) -> Callable[..., object]:
    """The heading and the caption name the group and the mode, so the legend need not."""

    def shortened(ax: Axes) -> None:
        plot(ax=ax)
        prefix = canvas.literal(f"{series.name()}, ")
        for text in legend.get_texts() if (legend := ax.get_legend()) else ():
            label = text.get_text().replace("\n", " ")
            if label.startswith(prefix):
                text.set_text("\n".join(textwrap.wrap(label.removeprefix(prefix), SHORT_LABEL)))

    return shortened


def _has_few_categories(fit: Fit, name: str) -> bool:
    return len(dict(solution_of(fit).layout.structure.levels)[name] or ()) <= MOST_LEVELS
