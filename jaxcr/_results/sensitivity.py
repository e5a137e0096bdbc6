"""How far an answer rests on the causes being independent."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .._data.preparation import prepare
from .._errors import InputError, check_whole, listed, warn
from .._estimators.maximiser import MAXIMUM_LIKELIHOOD
from .._estimators.status import PROPER
from .._limits import MAX_TAUS
from .._model.dependent_causes import CommonShock, Copula
from .._model.model import dependence_of, with_dependence
from .fits import Fit, group_of, solution_of
from .interval import target_name

if TYPE_CHECKING:
    import pandas as pd


def sensitivity(
    fit: Fit,
    target: Any,
    *,
    copula: str | None = None,
    tau: Any = (0.0, 0.1, 0.25, 0.5, 0.75),
    **options: Any,
) -> pd.DataFrame:
    """Fit the model again at each of several known strengths of dependence, and estimate a target.

    The log-likelihoods are no guide to tau, since they differ only through the families' shapes.

    Args:
        fit: One fit by maximum likelihood. Its own copula, if any, is replaced.
        target: One number, such as `cr.quantile(0.1, without="wear")`.
        copula: "clayton", "gumbel" or "frank". By default the fit's own, or else "clayton".
        tau: Values of Kendall's tau. 0 is independence.
        **options: Those of `Fit.interval`, such as `method` and `level`.

    Returns:
        Columns `tau`, `estimate`, `lower`, `upper` and `loglik`. `cr.plot.sensitivity` draws them.

    Raises:
        InputError: If the fit has one cause or a common shock, or a tau is out of the copula's range.

    >>> import jaxcr as cr
    >>> fit = cr.fit(cr.datasets.appliances(), "exponential")
    >>> cr.sensitivity(fit, cr.mean_life(without="mode9"), copula="gumbel", tau=[0, 0.5])["estimate"].round().tolist()
    [5686.0, 3959.0]
    """
    import pandas as pd

    if not isinstance(fit, Fit):
        raise InputError(f"sensitivity takes a result of cr.fit, not a {type(fit).__name__}.")
    solution_of(fit).loglik("A sensitivity analysis")
    own = dependence_of(fit.model)
    if isinstance(own, CommonShock):
        raise InputError(
            "A copula cannot join causes that have a common shock. Fit again without dependence=."
        )
    family = copula or (own.family if own else "clayton")
    copulas = [Copula(family, tau=value) for value in np.ravel(np.asarray(tau, object))]
    check_whole(len(copulas), "The number of values of tau", most=MAX_TAUS)
    if any(each.tau is None for each in copulas):
        raise InputError("tau must list numbers, as in tau=[0, 0.25, 0.5].")
    models = [with_dependence(fit.model, each) for each in copulas]
    rows, faults = [], []
    for each, model, (layout, table) in zip(
        copulas, models, [prepare(fit.data, m) for m in models], strict=True
    ):
        refit = Fit(
            fit.data,
            model,
            MAXIMUM_LIKELIHOOD.estimate(
                layout, table, start=layout.pack_starts(fit.params if group_of(fit) is None else None)
            ),
        )
        refit = refit if group_of(fit) is None else refit.group(group_of(fit))
        found = refit.interval(target, **options)
        if np.size(found.estimate) != 1:
            raise InputError("A sensitivity analysis is of one number. Choose one time or probability.")
        rows.append(
            [each.tau, *(np.ravel(v)[0] for v in (found.estimate, found.lower, found.upper)), refit.loglik]
        )
        faults += [] if refit.status in PROPER else [f"{refit.status} at tau = {each.tau:g}"]
    if faults:
        warn(
            f"Some fits have no proper maximum: {listed(faults, quote=False)}. What they do not determine is NaN."
        )
    table_of_all = pd.DataFrame(rows, columns=["tau", "estimate", "lower", "upper", "loglik"])
    table_of_all.attrs |= {"target": target_name(found), "copula": family, "level": found.level}
    return table_of_all
