"""Likelihood-ratio tests."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from .._errors import InputError, check_whole, warn
from .._fitting.censoring import Censoring
from .._fitting.data import Data
from .._fitting.design import Design
from .._fitting.labels import bits_of, recode
from .._fitting.preparation import prepare
from .._fitting.solution import Solution
from .._fitting.solve import solve
from .._fitting.status import NO_MAXIMUM, STATUSES
from .._limits import MAX_RESAMPLES
from .._model.builtin import as_family
from .._model.family import Family
from .._model.model import Model
from .._model.units import NO_UNIT
from .fit import Fit
from .nesting import degrees_of_freedom
from .resampling import simulated_like

if TYPE_CHECKING:
    import pandas as pd

# How far the larger model's log-likelihood may fall below the null's: by rounding, and where it is only the
# height reached on the way to a supremum.
_ROUNDING, _SHORT_OF_SUPREMUM = 1e-6, 0.05
_CHI_SQUARED = "chi-squared"


@dataclass(frozen=True, eq=False)
class HypothesisTest:
    """The outcome of `cr.lr_test` or `cr.ks_test`."""

    name: str
    statistic: float
    df: int | None
    pvalue: float
    method: str
    """Where the p-value comes from."""
    simulated: np.ndarray = field(default_factory=lambda: np.empty(0))
    """The statistic in each bootstrap resample, and NaN in those that have none."""

    @property
    def resamples(self) -> int:
        return len(self.simulated)

    @property
    def usable(self) -> int:
        """The resamples that the p-value rests on."""
        return int(np.isfinite(self.simulated).sum())

    def __repr__(self) -> str:
        df = "" if self.df is None else f", df {self.df}"
        counts = f"; {self.usable:,} of {self.resamples:,} resamples usable" if self.resamples else ""
        return f"{self.name}: statistic {self.statistic:.5g}{df}, p-value {self.pvalue:.3g} ({self.method}{counts})"


def lr_test(
    null_fit: Fit,
    fit: Fit,
    *,
    resamples: int | None = None,
    seed: int = 0,
    design: Design | Censoring | None = None,
) -> HypothesisTest:
    """Test a model against a larger one that contains it, by twice the difference of their log-likelihoods.

    Args:
        null_fit: The fit of the smaller model. If its data have no groups, it holds for all of `fit`'s alike.
        fit: The fit of the larger model to the same data.
        resamples: Take the p-value from this many data sets simulated from `null_fit`, not the chi-squared law.
        seed: A whole number, for the simulation.
        design: How to censor and mask the simulated data, if not as the data themselves were.

    >>> import jaxcr as cr
    >>> data = cr.datasets.appliances()
    >>> lr_test(cr.fit(data, "exponential"), cr.fit(data, "weibull"))
    Likelihood-ratio test: statistic 15.314, df 2, p-value 0.000473 (chi-squared)
    """
    from scipy.special import chdtrc

    for given in (null_fit, fit):
        if not isinstance(given, Fit):
            raise InputError(f"lr_test takes two results of cr.fit, not a {type(given).__name__}.")
        if given._group is not None and len(given.groups) > 1:
            raise InputError(
                "A log-likelihood covers all the groups, so fit.group() has no test of its own. Pass the whole "
                "fits, or fit that group's rows alone."
            )
    if resamples is None and design is not None:
        raise InputError("design= is only for the bootstrap. Give resamples= too, or drop it.")
    count = 0 if resamples is None else check_resamples(resamples)
    _check_same_data(null_fit.data, fit.data)
    df = degrees_of_freedom(null_fit._solution.layout, fit._solution.layout)
    statistic = float(ratio_statistics(null_fit._solution, fit._solution)[0])
    test = HypothesisTest("Likelihood-ratio test", statistic, df, float(chdtrc(df, statistic)), _CHI_SQUARED)
    if math.isnan(statistic):
        if fit.loglik < null_fit.loglik:
            raise InputError(
                f"The larger model fits worse than the null (log-likelihood {fit.loglik:.4f} against "
                f"{null_fit.loglik:.4f}): its likelihood is highest where it has no maximum. Test a smaller model."
            )
        warn("A log-likelihood has no bound or was not found, so there is no test. Choose simpler models.")
        return test
    if not count:
        _warn_of_chi_squared(null_fit, fit)
        return test
    null_fit, larger = _over_groups(null_fit, fit), fit._solution.layout
    null, statistics = null_fit._solution.layout, []
    check_can_simulate(null_fit)
    for rows in simulated_like(null_fit, count, seed, design):
        recoded = rows._replace(candidates=recode(rows.candidates, null.causes, larger.causes))
        statistics.append(ratio_statistics(solve(null, rows), solve(larger, recoded)))
    return bootstrapped(test, np.concatenate(statistics), design or null_fit.data.design)


def ratio_statistics(null: Solution, larger: Solution) -> np.ndarray:
    """Twice the gain in each set. NaN where a log-likelihood is missing, or the larger model's is the lower."""
    gain = larger.estimates.loglik - null.estimates.loglik
    slack = np.where(larger.status == NO_MAXIMUM, _SHORT_OF_SUPREMUM, _ROUNDING)
    return np.where(gain >= -slack - 1e-12 * np.abs(null.estimates.loglik), 2 * np.maximum(gain, 0.0), np.nan)


def check_resamples(resamples: Any) -> int:
    return check_whole(resamples, "resamples", most=MAX_RESAMPLES)


def check_can_simulate(fit: Fit) -> None:
    if fit._solution.unsolved.any():
        raise InputError(
            f"The fit of {fit.model!r} has no proper maximum, so there are no parameters to simulate from. Choose "
            "a family with fewer parameters, or share or fix a shape."
        )


def bootstrapped(test: HypothesisTest, simulated: np.ndarray, design: Any) -> HypothesisTest:
    """The test with its p-value from simulated statistics. The data count as one more, so it is never 0."""
    censoring = "each unit's own censoring" if design is None else "the design's censoring"
    test = replace(test, method=f"parametric bootstrap with {censoring}", simulated=simulated)
    if test.usable < 0.95 * test.resamples:
        warn(
            f"Only {test.usable:,} of {test.resamples:,} resamples have a statistic; the p-value leaves out the "
            "others, which had no proper maximum. Treat it with care, or test a simpler model."
        )
    as_large = int((simulated >= test.statistic - 1e-9).sum())
    return replace(test, pvalue=(as_large + 1) / (test.usable + 1) if test.usable else math.nan)


def _warn_of_chi_squared(null_fit: Fit, fit: Fit) -> None:
    faults = []
    for role, solution in (("null", null_fit._solution), ("larger", fit._solution)):
        if solution.status[0]:
            faults.append(f"the {role} model's status is {STATUSES[solution.status[0]]}")
        elif solution.estimates.surpassed[0]:
            faults.append(f"the {role} model's likelihood is higher still towards an edge")
    if faults:
        cure = (
            "Test a simpler null" if null_fit._solution.unsolved.any() else "Pass resamples= for a bootstrap"
        )
        warn(f"The chi-squared p-value is unreliable, since {' and '.join(faults)}. {cure}.")


def _check_same_data(null: Data, other: Data) -> None:
    """Neither the order of the rows nor how units are gathered into counts matters."""
    if null is other:
        return
    causes = tuple(dict.fromkeys((*null.causes, *other.causes)))
    grouped = bool(null.groups and other.groups)

    def units(data: Data) -> np.ndarray:
        bits = recode(data._candidates, data.causes, causes).astype(np.int64) & bits_of(causes, causes)
        entry = np.zeros(len(data)) if data.entry is None else data.entry
        rows = np.stack([data.time, entry, bits, data._group_index * grouped])[:, data.count > 0]
        order = np.lexsort(rows)
        first = np.flatnonzero(np.diff(rows[:, order], prepend=-1).any(axis=0))
        return np.vstack([rows[:, order[first]], np.add.reduceat(data.count[data.count > 0][order], first)])

    if not np.array_equal(units(null), units(other)):
        raise InputError("The two fits are of different data. Fit both models to the same cr.Data.")


def _over_groups(null_fit: Fit, fit: Fit) -> Fit:
    """The null fit with the larger fit's groups, so that data simulated from it have them too."""
    if null_fit.groups or not fit.groups:
        return null_fit
    solution, n_groups = null_fit._solution, len(fit.groups)
    structure = replace(solution.layout.structure, slots=solution.layout.structure.slots * n_groups)
    layout = replace(solution.layout, structure=structure, groups=fit.groups)
    estimates = solution.estimates._replace(
        cell_status=solution.estimates.cell_status.repeat(n_groups, axis=1)
    )
    rows = fit.data._rows(layout.causes, layout.groups)
    return Fit(fit.data, null_fit.model, replace(solution, layout=layout, rows=rows, estimates=estimates))


def group_tests(
    data: Data,
    family: Family | str = "weibull",
    *,
    resamples: int | None = None,
    seed: int = 0,
    design: Design | Censoring | None = None,
) -> pd.DataFrame:
    """Kundu and Sarhan's tests of whether groups differ, one a row.

    Each null is tested against the model in which the causes of a group share their shape, and all else is free.
    A family's shapes are its parameters that have no unit. A row that means nothing for the family is left out.
    The options are those of `lr_test`.
    """
    import pandas as pd

    family = as_family(family)
    if isinstance(data, Data) and len(data.groups) < 2:
        raise InputError("The data must have two or more groups. Give them with group=, or use cr.lr_test.")
    units = family._units or [NO_UNIT if name == "shape" else None for name in family.params]
    shapes = [name for name, unit in zip(family.params, units, strict=True) if unit == NO_UNIT]
    nulls = {
        "one shape for all groups": Model(family, shared=shapes, pooled=shapes),
        "all groups alike": Model(family, shared=shapes, pooled=family.params),
        "all groups and causes alike": Model(family, shared=family.params, pooled=family.params),
    }
    if not shapes:
        del nulls["one shape for all groups"]
    elif set(shapes) <= {"shape", "power"} and all(
        family._ranges[index].lower < 1 < family._ranges[index].upper
        for index in map(family.params.index, shapes)
    ):
        nulls["every shape is 1"] = Model(family, fixed=dict.fromkeys(shapes, 1))

    def quiet_fit(model: Model) -> Fit:
        return Fit(data, model, solve(*prepare(data, model), alone=True))

    full = quiet_fit(Model(family, shared=shapes))
    rows: dict[str, dict[str, Any]] = {}
    for hypothesis, model in nulls.items():
        null_fit = quiet_fit(model)
        test = lr_test(null_fit, full, resamples=resamples, seed=seed, design=design)
        rows[hypothesis] = {"statistic": test.statistic, "df": test.df, "pvalue": test.pvalue}
        rows[hypothesis] |= {"usable": test.usable} if resamples else {}
        rows[hypothesis] |= {"null_loglik": null_fit.loglik, "full_loglik": full.loglik}
        rows[hypothesis] |= {"status": str(max(null_fit.status, full.status, key=STATUSES.index))}
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("hypothesis")
