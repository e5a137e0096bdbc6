"""Rank models, or the families for each cause, by an information criterion."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._choices import CRITERIA, RIVAL_FAMILIES
from .._data.data import Data, rows_of, unit_tally
from .._data.labels import bits_of
from .._data.preparation import prepare
from .._errors import InputError, check_choice, hint, listed, warn
from .._estimators.estimator import Solution
from .._estimators.maximiser import MAXIMUM_LIKELIHOOD
from .._estimators.status import BOUNDARY, STATUS_NAMES
from .._families.distribution import Distribution
from .._model.model import (
    Model,
    ModelLike,
    as_model,
    constraints_of,
    families_of,
    layout_of,
    masking_of,
    title_of,
)
from .._numerics.bits import candidate_dtype, is_masked, union
from .._text import printable
from .notes import fit_notes

if TYPE_CHECKING:
    import pandas as pd

Rivals = ModelLike | Iterable[ModelLike] | Mapping[str, ModelLike]
# Models in one round of the search over causes that masking links. Each is compiled afresh.
_MAX_SWAPS = 40
_REFUSED = len(STATUS_NAMES)


class Score(NamedTuple):
    """What ranking needs of a fit."""

    n_params: float
    loglik: float
    status: int
    note: str
    idle: int = 0  # the parameters that only absent causes have

    @classmethod
    def of(cls, solution: Solution) -> Score:
        loglik, note = float(solution.loglik("A ranking")[0]), " ".join(fit_notes(solution))
        idle = int(solution.lost[0].sum()) * (not solution.unsolved.any())
        return cls(solution.layout.structure.n_free, loglik, int(solution.status[0]), note, idle)

    @classmethod
    def refusal(cls, error: InputError) -> Score:
        return cls(math.nan, math.nan, _REFUSED, str(error))

    @property
    def is_proper(self) -> bool:
        return self.status <= BOUNDARY

    def criterion(self, penalty: float) -> float:
        return penalty * self.n_params - 2 * self.loglik

    def merit(self, penalty: float) -> tuple[bool, float, int]:
        """Sorts the best first, and any fit without a proper maximum after all that have one."""
        value = self.criterion(penalty)
        return not self.is_proper, math.inf if math.isnan(value) else round(value, 7), self.status


_Table = dict[str, tuple[Model, Score]]


def compare(
    data: Data, models: Rivals | None = None, *, by_cause: bool = False, criterion: str = "aic"
) -> pd.DataFrame:
    """Fit several models and rank them, best first.

    `delta` is the criterion less the best one's. A fit without a proper maximum has no rank, and nor has a model
    that refuses the data; `note` says why. The column `model` holds what `cr.fit` takes.

    Args:
        data: One life test.
        models: A list of models, families or names, or a dict of them by title. By default, the built-in families.
        by_cause: Rank the families in `models` for each cause. A row is then the model that has its family for
            its cause, and the best families for the other causes.
        criterion: "aic" or "bic".

    Returns:
        One row a model, or a cause and family.

    Raises:
        InputError: If every model refuses the data, or a search by cause would be too long.

    >>> from jaxcr.datasets import appliances
    >>> compare(appliances(), ["weibull", "exponential"])["n_params"].sort_values().to_dict()
    {'exponential': 2, 'weibull': 4}
    """
    import pandas as pd

    check_choice(criterion, CRITERIA, "criterion")
    candidates = _titled(RIVAL_FAMILIES if models is None else models)
    if len({masking_of(model) is None for model in candidates.values()}) > 1:
        raise InputError(
            "Only the models with masking= count the chance that a cause is hidden, so they cannot be ranked with "
            'the others. Give those masking="equal", which changes no estimate.'
        )
    if not isinstance(data, Data):
        raise InputError(f"The data must be a cr.Data, not a {type(data).__name__}. Use cr.read first.")
    if not any(unit_tally(data)[0].values()) and not unit_tally(data)[1]:
        raise InputError("The data have no failures, so they favour no model. Check how censoring is coded.")
    penalties = {"aic": 2.0, "bic": math.log(max(data.n, 1))}
    if by_cause:
        tables = _by_cause(data, candidates, penalties[criterion])
    else:
        tables = {"": {title: (model, _score(data, model)) for title, model in candidates.items()}}
    scores = [score for table in tables.values() for _, score in table.values()]
    _check_some_accept(scores)
    if not any(score.is_proper for score in scores):
        warn("No model has a proper maximum, so none is ranked. Try families with fewer parameters.")
    tables = _with_cautions(tables, penalties[criterion], criterion)
    frames = {cause: _ranked(table, penalties, criterion) for cause, table in tables.items()}
    return pd.concat(frames, names=["cause", "family"]) if by_cause else frames[""]


def _with_cautions(tables: dict[str, _Table], penalty: float, criterion: str) -> dict[str, _Table]:
    """Warn where absent causes' parameters, of which the data say nothing, decide the order, and note it there."""
    noted, cautions = {}, []
    for cause, table in tables.items():
        proper = {title: score for title, (_, score) in table.items() if score.is_proper}
        ranked = sorted(proper, key=lambda title: proper[title].merit(penalty))
        bare = {title: score.criterion(penalty) - penalty * score.idle for title, score in proper.items()}
        upsets = [
            (ahead, behind)
            for ahead, behind in itertools.combinations(ranked, 2)
            if proper[ahead].idle < proper[behind].idle and bare[behind] < bare[ahead] + 1e-6
        ]
        noted[cause] = dict(table)
        for ahead, behind in dict(upsets[::-1]).items():
            caution = (
                f"By {criterion.upper()}{f' for {cause!r}' if cause else ''}, {ahead} is ahead of {behind} "
                "only because it has fewer parameters for absent causes, of which the data say nothing."
            )
            model, score = table[ahead]
            noted[cause][ahead] = model, score._replace(note=f"{caution} {score.note}".strip())
        cautions += [caution] if upsets else []
    if cautions:
        more = f" The same holds for {len(cautions) - 1} more of the causes." if len(cautions) > 1 else ""
        warn(f"{cautions[0]}{more} Do not choose between them by this ranking.")
    return noted


def _titled(models: Rivals) -> dict[str, Model]:
    if isinstance(models, Mapping):
        titled = {printable(str(title)): as_model(model) for title, model in models.items()}
    else:
        several = models if isinstance(models, Iterable) and not isinstance(models, str) else [models]
        titled = {}
        for model in dict.fromkeys(map(as_model, several)):
            # Two of a user's families may have one name.
            titled[title_of(model) + (f" #{len(titled) + 1}" if title_of(model) in titled else "")] = model
    if not titled:
        raise InputError("models is empty. List some, or leave it out to compare the built-in families.")
    return titled


def _score(data: Data, model: Model) -> Score:
    try:
        return Score.of(MAXIMUM_LIKELIHOOD.estimate(*prepare(data, model)))
    except InputError as error:
        return Score.refusal(error)


def _check_some_accept(scores: Sequence[Score]) -> None:
    if all(score.status == _REFUSED for score in scores):
        raise InputError(scores[0].note)


def _ranked(table: _Table, penalties: dict[str, float], criterion: str) -> pd.DataFrame:
    import pandas as pd

    penalty = penalties[criterion]
    titles = sorted(table, key=lambda title: table[title][1].merit(penalty))
    best = table[titles[0]][1].criterion(penalty)
    rows = [
        {
            "rank": rank if score.is_proper else None,
            "n_params": score.n_params,
            "loglik": score.loglik,
            **{name: score.criterion(per_parameter) for name, per_parameter in penalties.items()},
            "delta": max(score.criterion(penalty) - best, 0.0) if score.is_proper else math.nan,
            "status": [*STATUS_NAMES.tolist(), "refused"][score.status],
            "note": score.note,
            "model": model,
        }
        for rank, (model, score) in enumerate(map(table.__getitem__, titles), 1)
    ]
    return pd.DataFrame(rows, pd.Index(titles, name="name")).astype({"rank": "Int64", "n_params": "Int64"})


def _by_cause(data: Data, candidates: dict[str, Model], penalty: float) -> dict[str, _Table]:
    """Change one cause's family at a time until no change helps. With no masking, the start is already the best."""
    families, refusals = {}, {}
    for title, model in candidates.items():
        if None not in families_of(model) or constraints_of(model):
            raise InputError(
                f"{hint('by_cause', True)} ranks families, and {model!r} is more than one. List only families."
            )
        families[title] = families_of(model)[None]
        try:
            layout, rows = prepare(data, model)
        except InputError as error:
            refusals[title] = Score.refusal(error)
            continue
        if not MAXIMUM_LIKELIHOOD.objective.shortcuts(layout.structure, rows).separate_causes:
            raise InputError(
                f"{hint('by_cause', True)} needs a likelihood that is a sum over the causes, unlike {model!r}."
            )
    if len(refusals) == len(families):
        _check_some_accept(list(refusals.values()))
    usable = [family for title, family in families.items() if title not in refusals]
    parts = _Parts(data)
    if (swaps := len(parts.linked) * (len(usable) - 1)) > _MAX_SWAPS:
        raise InputError(
            f"Masked failures link the causes {listed(parts.linked)}, so each round of the search would compile "
            f"{swaps} models, past the limit of {_MAX_SWAPS}. List fewer families in "
            f"{hint('model', text='models')}, or merge rare causes."
        )

    best = {cause: min(usable, key=lambda f: parts.score({cause: f}).merit(penalty)) for cause in data.causes}
    previous = None
    while best != previous:
        previous = dict(best)
        for cause in parts.linked:
            options = [best[cause], *usable]  # a tie keeps the present family, so the search ends
            best[cause] = min(options, key=lambda f: parts.whole(best | {cause: f}).merit(penalty))

    def row(cause: str, title: str) -> tuple[Model, Score]:
        choice = best | {cause: families[title]}
        return Model(choice), refusals.get(title) or parts.whole(choice)

    return {cause: {title: row(cause, title) for title in families} for cause in data.causes}


class _Parts:
    """The log-likelihood is a sum: one term for the causes in candidate sets, and one for each other cause."""

    def __init__(self, data: Data) -> None:
        self._rows = rows_of(data, data.causes, data.groups)
        bits = self._rows.counted_candidates().ravel()
        masked = int(union(bits, is_masked(bits)))
        self.linked = [cause for index, cause in enumerate(data.causes) if masked >> index & 1]
        self._parts = [[cause] for cause in data.causes if cause not in self.linked]
        self._parts += [self.linked] if self.linked else []
        self._data = data
        self._scores: dict[tuple[tuple[str, Distribution], ...], Score] = {}

    def whole(self, choice: dict[str, Distribution]) -> Score:
        scores = [self.score({cause: choice[cause] for cause in part}) for part in self._parts]
        n_params, loglik, status, notes, idle = zip(*scores, strict=True)
        note = " ".join(filter(None, dict.fromkeys(notes)))
        return Score(sum(n_params), sum(loglik), max(status), note, sum(idle))

    def score(self, choice: dict[str, Distribution]) -> Score:
        """The fit of some causes, with every failure that could be another's counted as censored."""
        key, data = tuple(choice.items()), self._data
        if key not in self._scores:
            others = [cause for cause in data.causes if cause not in choice]
            bits = self._rows.recoded(data.causes, (*choice, *others)).candidates.astype(np.int64) & bits_of(
                data.causes, data.causes
            )
            rows = self._rows._replace(
                candidates=np.where(bits >> len(choice), 0, bits).astype(candidate_dtype(len(choice)))
            )
            layout = layout_of(Model(choice), tuple(choice), data.groups)
            self._scores[key] = Score.of(MAXIMUM_LIKELIHOOD.estimate(layout, rows))
        return self._scores[key]
