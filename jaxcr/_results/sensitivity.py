"""How far an answer rests on what a life test cannot check: independent causes, and masking that ignores the cause."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._data.data import flat_rows
from .._data.preparation import prepare
from .._errors import InputError, check_positive, check_whole, listed, warn
from .._estimators.maximiser import MAXIMUM_LIKELIHOOD
from .._estimators.status import PROPER
from .._limits import MAX_SENSITIVITY_VALUES
from .._model.laws.dependent_causes import CommonShock, Copula
from .._model.masking import Masking, masking_from
from .._model.model import Model, dependence_of, with_dependence, with_masking
from .._numerics.arrays import ratio
from .._numerics.bits import as_members
from .fits import Fit, group_of, solution_of
from .interval import target_name

if TYPE_CHECKING:
    import pandas as pd

_TAUS = (0.0, 0.1, 0.25, 0.5, 0.75)
# No cause is taken to be masked more often than this, so that its known failures stay possible.
_MOST_MASKED = 0.99
_ITERATIONS = 200


class _Assumptions(NamedTuple):
    """What is varied, and the model under each of its values."""

    name: str
    values: list[float]
    models: list[Model]
    about: dict[str, str]


def sensitivity(
    fit: Fit,
    target: Any,
    *,
    copula: str | None = None,
    tau: Any = _TAUS,
    masking: Mapping[Any, Sequence[float]] | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Fit the model again under each of several assumptions that the data cannot check, and estimate a target.

    By default the strength of dependence varies. The log-likelihoods are no guide to tau, since they differ only
    through the families' shapes. With `masking`, one cause's chance of being masked varies instead.

    Args:
        fit: One fit by maximum likelihood. Its own copula, or its own masking, is replaced.
        target: One number, such as `cr.quantile(0.1, without="wear")`.
        copula: "clayton", "gumbel" or "frank". By default the fit's own, or else "clayton".
        tau: Values of Kendall's tau. 0 is independence.
        masking: One cause and some ratios, as in {"wear": [0.5, 1, 2]}. A failure of that cause is so many times as
            likely as the others' to be reported as any set that holds it. 1 is the usual assumption.
        **options: Those of `Fit.interval`, such as `method` and `level`.

    Returns:
        Columns `tau`, `estimate`, `lower`, `upper` and `loglik`; or with `masking`, `ratio`, `estimate`, `lower` and
        `upper`. `cr.plot.sensitivity` draws them.

    Raises:
        InputError: If the fit has one cause, or a value is out of range. A copula cannot go with a common shock, and
            `masking` needs a masked failure.

    >>> import jaxcr as cr
    >>> fit = cr.fit(cr.datasets.appliances(), "exponential")
    >>> cr.sensitivity(fit, cr.mean_life(without="mode9"), copula="gumbel", tau=[0, 0.5])["estimate"].round().tolist()
    [5686.0, 3959.0]
    """
    import pandas as pd

    from .limits_table import with_level

    if not isinstance(fit, Fit):
        raise InputError(f"sensitivity takes a result of cr.fit, not a {type(fit).__name__}.")
    solution_of(fit).loglik("A sensitivity analysis")
    if masking is not None and (copula is not None or tau is not _TAUS):
        raise InputError("A sensitivity analysis varies one thing. Give masking=, or copula= and tau=.")
    varied = _by_dependence(fit, copula, tau) if masking is None else _by_masking(fit, masking)
    # Every model is checked before the first is fitted.
    prepared = [prepare(fit.data, model) for model in varied.models]
    group, rows, faults = group_of(fit), [], []
    for value, model, (layout, data_rows) in zip(varied.values, varied.models, prepared, strict=True):
        start = layout.pack_starts(fit.params if group is None else None)
        refit = Fit(fit.data, model, MAXIMUM_LIKELIHOOD.estimate(layout, data_rows, start=start))
        refit = refit if group is None else refit.group(group)
        found = refit.interval(target, **options)
        if np.size(found.estimate) != 1:
            raise InputError("A sensitivity analysis is of one number. Choose one time or probability.")
        limits = {name: np.ravel(getattr(found, name))[0] for name in ("estimate", "lower", "upper")}
        # Under masking a log-likelihood would also depend on the size of the chances, which the ratio does not fix.
        rows.append({varied.name: value} | limits | ({"loglik": refit.loglik} if masking is None else {}))
        if refit.status not in PROPER:
            faults.append(f"{refit.status} at {varied.name} = {value:g}")
    if faults:
        warn(
            f"Some fits have no proper maximum: {listed(faults, quote=False)}. What they do not determine is NaN."
        )
    table = pd.DataFrame(rows)
    table.attrs |= {"target": target_name(found), **varied.about, "level": found.level}
    return with_level(table, found.level, "limits")


def _by_dependence(fit: Fit, copula: str | None, tau: object) -> _Assumptions:
    own = dependence_of(fit.model)
    if isinstance(own, CommonShock):
        raise InputError(
            "A copula cannot join causes that have a common shock. Fit again without dependence=."
        )
    family = copula or (own.family if own else "clayton")
    copulas = [Copula(family, tau=value) for value in np.ravel(np.asarray(tau, object))]
    check_whole(len(copulas), "The number of values of tau", most=MAX_SENSITIVITY_VALUES)
    taus = [each.tau for each in copulas if each.tau is not None]
    if len(taus) < len(copulas):
        raise InputError("tau must list numbers, as in tau=[0, 0.25, 0.5].")
    return _Assumptions(
        "tau", taus, [with_dependence(fit.model, each) for each in copulas], {"copula": family}
    )


def _by_masking(fit: Fit, masking: object) -> _Assumptions:
    layout = solution_of(fit).layout
    if not (isinstance(masking, Mapping) and len(masking) == 1):
        raise InputError(
            f"masking must name one cause and its ratios, as in masking={{{layout.causes[0]!r}: [0.5, 1, 2]}}."
        )
    ((name, given),) = masking.items()
    cause = layout.cause_index(name)
    ratios = [check_positive(own, "Each ratio in masking=") for own in np.ravel(np.asarray(given, object))]
    check_whole(len(ratios), "The number of ratios", most=MAX_SENSITIVITY_VALUES)
    rows = flat_rows(fit.data)[0].recoded(fit.data.causes, layout.causes)
    failed = rows.counted_candidates() != 0
    labels, position = np.unique(rows.first_reported[failed], return_inverse=True)
    units, members = np.bincount(position, rows.count[failed]), as_members(labels, len(layout.causes))
    if not members[members.sum(axis=1) > 1, cause].any():
        raise InputError(
            f"No masked failure could be of {layout.causes[cause]!r}, so nothing rests on its chance of being masked."
        )
    models = []
    for own in ratios:
        relative = np.where(np.arange(len(layout.causes)) == cause, own, 1.0)
        models.append(with_masking(fit.model, _masking_in_ratio(labels, units, relative, layout.causes)))
    return _Assumptions("ratio", ratios, models, {"cause": layout.causes[cause]})


def _masking_in_ratio(
    labels: np.ndarray, units: np.ndarray, relative: np.ndarray, causes: Sequence[str]
) -> Masking:
    """Chances in these proportions by cause, of the size that would give so many `units` each of these `labels`.

    Only the proportions move the estimates. The size matters to a parametric bootstrap or an expected information.
    """
    members = as_members(labels, len(causes))
    masked, weights = members.sum(axis=1) > 1, members * relative
    failures = np.full(len(causes), units.sum() / len(causes))
    for _ in range(_ITERATIONS):
        failures = failures * (ratio(units, weights @ failures) @ weights)
    chances = (ratio(units, weights @ failures)[:, None] * weights)[masked]
    chances *= min(1.0, _MOST_MASKED / chances.sum(axis=0).max())
    return masking_from(labels[masked].tolist(), chances, causes, resolved=0.0)
