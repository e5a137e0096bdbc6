"""Likelihood-ratio and goodness-of-fit tests."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from .._censoring.schemes import Censoring
from .._data.data import Data, flat_rows
from .._data.design import Design, as_design
from .._data.preparation import prepare
from .._diagnostics.goodness import TABULATED_AT_ONCE, ks_distances
from .._diagnostics.likelihood_ratio import check_same_data, ratio_statistics, shared_designs
from .._errors import InputError, check_whole, listed, warn
from .._estimators.estimator import Solution
from .._estimators.maximiser import MAXIMUM_LIKELIHOOD
from .._estimators.status import BOUNDARY, STATUSES
from .._families.family import Family, as_family
from .._families.units import NO_UNIT
from .._likelihood.features import KOLMOGOROV_SMIRNOV
from .._limits import MAX_RESAMPLES
from .._model.model import Model
from .._model.nesting import degrees_of_freedom, parameters_at_edges
from .._model.spans import Designs
from .._numerics.arrays import take
from .._simulation.resampling import simulated_like
from .fits import Fit, group_of, solution_of

if TYPE_CHECKING:
    import pandas as pd

# Rounded times only make a fit look worse, so a p-value above this needs no warning of them.
_SUSPICIOUS = 0.1
# A statistic below this is 0 but for rounding.
_NO_GAIN = 1e-9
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

    The null's terms need only be sums of the larger model's at the units' conditions. So a life-stress law can be
    tested against a free life at each level.

    Args:
        null_fit: The fit of the smaller model. If its data have no groups, it holds for all of `fit`'s alike.
        fit: The fit of the larger model to the same data.
        resamples: Take the p-value from this many data sets simulated from `null_fit`, not the chi-squared law.
        seed: A whole number, for the simulation.
        design: How to censor and mask the simulated data, if not as the data themselves were.

    Returns:
        A `HypothesisTest`.

    Raises:
        InputError: If the data differ, or the null is not nested in the larger model.

    >>> import jaxcr as cr
    >>> data = cr.datasets.appliances()
    >>> lr_test(cr.fit(data, "exponential"), cr.fit(data, "weibull"))
    Likelihood-ratio test: statistic 15.314, df 2, p-value 0.000473 (chi-squared)
    """
    from scipy.special import chdtrc

    for given in (null_fit, fit):
        if not isinstance(given, Fit):
            raise InputError(f"lr_test takes two results of cr.fit, not a {type(given).__name__}.")
        if group_of(given) is not None and len(given.groups) > 1:
            raise InputError(
                "A log-likelihood covers all the groups, so fit.group() has no test of its own. Pass the whole "
                "fits, or fit that group's rows alone."
            )
    if resamples is None and design is not None:
        raise InputError("design= is only for the bootstrap. Give resamples= too, or drop it.")
    count = 0 if resamples is None else check_whole(resamples, "resamples", most=MAX_RESAMPLES)
    check_same_data(null_fit.data, fit.data)
    null, larger = solution_of(null_fit), solution_of(fit)
    designs = shared_designs(
        null_fit.data, null.layout.structure.levels, fit.data, larger.layout.structure.levels
    )
    tested = designs and take(designs, fit.data.count > 0)
    df = degrees_of_freedom(null.layout, larger.layout, tested)
    statistic = float(ratio_statistics(null, larger)[0])
    test = HypothesisTest("Likelihood-ratio test", statistic, df, float(chdtrc(df, statistic)), _CHI_SQUARED)
    edges = parameters_at_edges(null.layout, larger.layout)
    if edges:
        lesser = float(chdtrc(df - 1, statistic)) if df > 1 else float(statistic < _NO_GAIN)
        where = "tau = 0" if edges == ["tau"] else f"the null's {listed(edges, quote=False)}"
        test = replace(
            test, pvalue=(test.pvalue + lesser) / 2, method=f"{_CHI_SQUARED} mixture, as {where} is an edge"
        )
    if math.isnan(statistic):
        if fit.loglik < null_fit.loglik:
            raise InputError(
                f"The larger model fits worse than the null (log-likelihood {fit.loglik:.4f} against "
                f"{null_fit.loglik:.4f}): its likelihood is highest where it has no maximum. Test a smaller model."
            )
        warn("A log-likelihood has no bound or was not found, so there is no test. Choose simpler models.")
        return test
    if not count:
        _warn_of_chi_squared(null_fit, fit, edges)
        return test
    null, statistics = _on_larger_data(null, larger, fit.data, designs), []
    design = as_design(design) or (null_fit if null_fit.groups or not fit.groups else fit).data.design
    for rows in simulated_like(null, count, seed, design):
        recoded = rows.recoded(null.layout.causes, larger.layout.causes)
        statistics.append(ratio_statistics(null.refit(rows), larger.refit(recoded)))
    return _bootstrapped(test, np.concatenate(statistics), design)


def _bootstrapped(test: HypothesisTest, simulated: np.ndarray, design: Design | None) -> HypothesisTest:
    """The test with its p-value from simulated statistics. The data count as one more, so it is never 0."""
    censoring = "each unit's own censoring" if design is None else "the design's censoring"
    test = replace(test, method=f"parametric bootstrap with {censoring}", simulated=simulated)
    if test.usable < 0.95 * test.resamples:
        warn(
            f"Only {test.usable:,} of {test.resamples:,} resamples have a statistic; the p-value leaves out the "
            "others, which had no proper maximum. Treat it with care, or test a simpler model."
        )
    as_large = int((simulated >= test.statistic - _NO_GAIN).sum())
    return replace(test, pvalue=(as_large + 1) / (test.usable + 1) if test.usable else math.nan)


def _warn_of_chi_squared(null_fit: Fit, fit: Fit, edges: list[str]) -> None:
    """`edges` names the parameters that the null puts at an end of their ranges. The mixture allows for one."""
    faults = (
        [f"the null has {len(edges)} parameters at an edge, which makes it too large"]
        if len(edges) > 1
        else []
    )
    for role, solution in (("null", solution_of(null_fit)), ("larger", solution_of(fit))):
        held = {
            name for name, is_held in zip(solution.layout.names, solution.held[0], strict=True) if is_held
        }
        is_expected = role == "larger" and solution.status[0] == BOUNDARY and held <= {*edges, "tau"}
        if solution.status[0] and not is_expected:
            faults.append(f"the {role} model's status is {STATUSES[solution.status[0]]}")
        elif solution.surpassed[0]:
            faults.append(f"the {role} model's likelihood is higher still towards an edge")
    if faults:
        cure = (
            "Test a simpler null"
            if solution_of(null_fit).unsolved.any()
            else "Pass resamples= for a bootstrap"
        )
        warn(f"The chi-squared p-value is unreliable, since {' and '.join(faults)}. {cure}.")


def _on_larger_data(null: Solution, larger: Solution, data: Data, designs: Designs | None) -> Solution:
    """The null fit with the larger fit's groups and covariates, so that tests simulated from it suit both models."""
    if data.groups and not null.layout.groups:
        structure = replace(null.layout.structure, slots=null.layout.structure.slots * len(data.groups))
        layout = replace(null.layout, structure=structure, groups=data.groups)
        null = replace(null, layout=layout, cell_status=null.cell_status.repeat(len(data.groups), axis=1))
    levels, needed = dict(larger.rows.levels), dict(null.layout.structure.levels)
    if clash := [name for name in needed if levels.get(name, needed[name]) != needed[name]]:
        raise InputError(
            f"The covariate {clash[0]!r} has other categories in the two fits' data, so one simulated test cannot "
            "serve both. Give the two columns different names, or drop resamples=."
        )
    flat, group = flat_rows(data)
    covariates = designs.smaller if designs else flat.covariates
    wanted = tuple((levels | needed).items())
    flat = flat._replace(covariates=covariates.coded_as(wanted) if covariates and wanted else None)
    if null.layout.structure.masking is None:
        flat = flat._replace(reported=None)
    rows, groups = flat.recoded(data.causes, null.layout.causes).take(None), null.layout.groups
    if not groups:
        return replace(null, rows=rows.take(None))
    positions = np.array([groups.index(name) for name in data.groups])
    return replace(null, rows=rows.by_group(positions[group], len(groups)))


def group_tests(
    data: Data,
    family: Family | str = "weibull",
    *,
    resamples: int | None = None,
    seed: int = 0,
    design: Design | Censoring | None = None,
) -> pd.DataFrame:
    """Kundu and Sarhan's tests of whether groups differ.

    Each null is tested against the model in which the causes of a group share their shape, and all else is free.
    A family's shapes are its parameters that have no unit. A null that means nothing for the family is left out.

    Args:
        data: A life test with two or more groups.
        family: A family or its name, for every cause.
        resamples: Take the p-values from this many data sets simulated from each null, not the chi-squared law.
        seed: A whole number, for the simulation.
        design: How to censor and mask the simulated data, if not as the data themselves were.

    Returns:
        One row a hypothesis, with its statistic, degrees of freedom and p-value.

    Raises:
        InputError: If there are no groups to compare.

    >>> import jaxcr as cr
    >>> data = cr.Data([1.0, 3.0, 4.0, 9.0], ["a", "b"] * 2, group=["I", "I", "II", "II"])
    >>> cr.group_tests(data, "exponential")["df"].tolist()
    [2, 3]
    """
    import pandas as pd

    distribution = as_family(family)
    if isinstance(data, Data) and len(data.groups) < 2:
        raise InputError("The data must have two or more groups. Give them with group=, or use cr.lr_test.")
    units = distribution.units or [NO_UNIT if name == "shape" else None for name in distribution.params]
    shapes = [name for name, unit in zip(distribution.params, units, strict=True) if unit == NO_UNIT]
    nulls = {
        "one shape for all groups": Model(family, shared=shapes, pooled=shapes),
        "all groups alike": Model(family, shared=shapes, pooled=distribution.params),
        "all groups and causes alike": Model(family, shared=distribution.params, pooled=distribution.params),
    }
    if not shapes:
        del nulls["one shape for all groups"]
    elif set(shapes) <= {"shape", "power"} and all(
        distribution.transforms[index].lower < 1 < distribution.transforms[index].upper
        for index in map(distribution.params.index, shapes)
    ):
        nulls["every shape is 1"] = Model(family, fixed=dict.fromkeys(shapes, 1))

    def quiet_fit(model: Model) -> Fit:
        return Fit(data, model, MAXIMUM_LIKELIHOOD.estimate(*prepare(data, model)))

    full = quiet_fit(Model(family, shared=shapes))
    rows: dict[str, dict[str, float | str | None]] = {}
    for hypothesis, model in nulls.items():
        null_fit = quiet_fit(model)
        test = lr_test(null_fit, full, resamples=resamples, seed=seed, design=design)
        rows[hypothesis] = {"statistic": test.statistic, "df": test.df, "pvalue": test.pvalue}
        rows[hypothesis] |= {"usable": test.usable} if resamples else {}
        rows[hypothesis] |= {"null_loglik": null_fit.loglik, "full_loglik": full.loglik}
        rows[hypothesis] |= {"status": str(max(null_fit.status, full.status, key=STATUSES.index))}
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("hypothesis")


def ks_test(
    fit: Fit,
    *,
    cause: str | int | None = None,
    group: str | int | None = None,
    resamples: int = 1000,
    seed: int = 0,
    design: Design | Censoring | None = None,
) -> HypothesisTest:
    """Test a fit by the largest gap between its survival and the Kaplan-Meier estimate, up to the last time.

    The p-value comes from data simulated from the fit and fitted again, so it allows for both the censoring and
    the estimation.

    Args:
        fit: One fit.
        cause: Compare this cause's cumulative incidence with the Aalen-Johansen estimate instead.
        group: Which group, if there are several.
        resamples: The number of simulated data sets.
        seed: A whole number.
        design: How to censor and mask the simulated data, if not as the data themselves were.

    Returns:
        A `HypothesisTest`.

    Raises:
        InputError: If the fit has no proper maximum, units failed between inspections, or the cause is never told
            from the others.

    >>> import jaxcr as cr
    >>> fit = cr.fit(cr.datasets.appliances(), "exponential")
    >>> round(cr.ks_test(fit, resamples=99).statistic, 3)
    0.197
    """
    if not isinstance(fit, Fit):
        raise InputError(f"ks_test takes a result of cr.fit, not a {type(fit).__name__}.")
    count, layout = check_whole(resamples, "resamples", most=MAX_RESAMPLES), solution_of(fit).layout
    KOLMOGOROV_SMIRNOV.require(layout.structure, solution_of(fit).rows)
    place = layout.group_index(group_of(fit) if group is None else group)
    index = None if cause is None else layout.cause_index(cause)
    design = as_design(design) or fit.data.design
    samples = simulated_like(solution_of(fit), count, seed, design)
    distance, table = ks_distances(solution_of(fit), place, index)
    if np.isnan(distance[0]):
        raise InputError(
            f"The data do not tell {cause!r} from the other causes. Drop cause= to test the system."
        )
    simulated = []
    for rows in samples:
        refits, step = solution_of(fit).refit(rows), max(1, TABULATED_AT_ONCE // rows.time.shape[-1])
        for first in range(0, len(refits), step):
            simulated.append(ks_distances(refits.take(slice(first, first + step)), place, index)[0])
    test = HypothesisTest("Kolmogorov-Smirnov test", float(distance[0]), None, np.nan, "")
    test = _bootstrapped(test, np.concatenate(simulated), design)
    if test.pvalue <= _SUSPICIOUS and (table.mass * (table.failures - 1)).max() > test.statistic / 2:
        warn(
            "Tied failure times explain much of the distance, and the resamples have no ties, so the p-value "
            "may be too small. Use less coarsely rounded times, or judge the fit from a plot."
        )
    return test
