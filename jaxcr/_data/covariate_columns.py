"""Users' covariates, checked and coded."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from .._errors import InputError, RowError, check_whole, quoted
from .._limits import MAX_CATEGORIES, MAX_STEPS
from .._model.regressions.covariates import NO_STEP, Covariates, Steps
from .._text import in_order, label
from .columns import is_numeral, refuse_rows
from .labels import factorize


class DataFrame(Protocol):
    """A pandas or a polars frame."""

    @property
    def columns(self) -> Iterable[str]: ...
    def __getitem__(self, name: str, /) -> ArrayLike: ...


# By name: a column of numbers, labels or `Steps`, or one such value for all the rows.
CovariateTable = Mapping[str, ArrayLike | Steps | Sequence[Steps | float]] | DataFrame
_BLANKS = ("", "na", "n/a", "nan", "null", "?")


def columns_by_name(given: Any, what: str = "covariates") -> dict[str, Any]:
    if hasattr(given, "columns") and not isinstance(given, Mapping):
        return {label(name): given[name] for name in given.columns}
    if not hasattr(given, "items"):
        raise InputError(
            f'{what} must be a data frame or a dict by name, as in {what}={{"volts": ...}}, not a '
            f"{type(given).__name__}."
        )
    return {label(name): column for name, column in given.items()}


def checked_covariates(given: object, shape: tuple[int, ...]) -> Covariates | None:
    """Columns of this shape, from columns that have it, have its last axis, or are one value."""
    by_name = {} if given is None else columns_by_name(given)
    if not by_name:
        return None
    if "" in by_name:
        raise InputError("A covariate has an empty name. Give it one.")
    coded = {name: _coded(name, column, shape) for name, column in by_name.items()}
    times = [at for _, at, _ in coded.values() if at is not None]
    steps = np.sort(np.concatenate(times), axis=0) if times else np.empty((0, *shape))
    steps[1:][steps[1:] == steps[:-1]] = NO_STEP
    steps = np.sort(steps, axis=0)
    steps = steps[[bool((step < NO_STEP).any()) for step in steps]]
    check_whole(len(steps), "The number of steps", least=0, most=MAX_STEPS)

    def stretches(values: np.ndarray, at: np.ndarray | None) -> tuple[np.ndarray, ...]:
        if at is None:
            return (values[0],)
        passed = [((at <= start) & (at < NO_STEP)).sum(axis=0, keepdims=True) for start in (0.0, *steps)]
        return tuple(np.take_along_axis(values, count, axis=0)[0] for count in passed)

    return Covariates(
        tuple(stretches(values, at) for values, at, _ in coded.values()),
        tuple(steps),
        tuple((name, levels) for name, (*_, levels) in coded.items()),
    )


def _coded(
    name: str, column: object, shape: tuple[int, ...]
) -> tuple[np.ndarray, np.ndarray | None, tuple[str, ...] | None]:
    """Its values by stretch, the times of its steps if it has any, and its categories if it has those."""
    is_declared = str(getattr(column, "dtype", "")).lower().startswith(("categor", "enum"))
    raw = np.asarray(column, None if hasattr(column, "__array__") else object)
    if raw.shape not in ((), shape, shape[-1:]):
        raise InputError(
            f"The covariate {name!r} has shape {raw.shape}, but there are {shape[-1]} rows. Give one value for each."
        )
    if raw.dtype.kind in "mMc":
        raise InputError(f"The covariate {name!r} holds {raw.dtype} values. Give numbers or labels.")
    missing = f"the covariate {name!r} is missing or infinite. Fill it in or remove the row."
    if raw.dtype.kind == "O" and any(isinstance(value, Steps) for value in raw.flat):
        return *_profiles(name, np.broadcast_to(raw, shape)), None
    if raw.dtype.kind in "iufb" and not is_declared:
        numbers = np.broadcast_to(raw, shape).astype(np.float64)
        refuse_rows(~np.isfinite(numbers), missing)
        return numbers[None], None, None

    texts, positions = factorize(raw)
    positions = np.broadcast_to(positions, shape)
    refuse_rows(
        np.array([text.casefold() in _BLANKS[: 1 if is_declared else None] for text in texts])[positions],
        missing,
    )
    texts = [{"True": "1", "False": "0"}.get(text, text) for text in texts] if not is_declared else texts
    numeric = np.array([is_numeral(text) and "_" not in text for text in texts])
    if not is_declared and numeric[positions].mean() >= 0.5:
        if not numeric.all():
            raise RowError(
                np.flatnonzero(~numeric[positions]),
                f"the covariate {name!r} is {quoted(texts[numeric.argmin()])}, which is not a number as the others "
                "are. Correct it, or give the column as a pandas Categorical.",
            )
        return _coded(name, np.array(list(map(float, texts)))[positions], shape)
    check_whole(len(set(texts)), f"The number of categories of {name!r}", most=MAX_CATEGORIES)
    levels = in_order(texts)
    return np.array([levels.index(text) for text in texts], float)[positions][None], None, levels


def _profiles(name: str, raw: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    seen: dict[Steps | float, int] = {}
    which = np.array([seen.setdefault(value, len(seen)) for value in raw.flat]).reshape(raw.shape)
    profiles = []
    for position, value in enumerate(seen):
        try:
            profiles.append(value if isinstance(value, Steps) else Steps(at=[], values=[value]))
        except InputError:
            refuse_rows(
                which == position, f"the covariate {name!r} is neither a number nor cr.Steps. Correct it."
            )
    most = max(len(profile.at) for profile in profiles)
    values = [np.pad(profile.values, (0, most - len(profile.at)), "edge") for profile in profiles]
    times = [np.append(profile.at, [NO_STEP] * (most - len(profile.at))) for profile in profiles]
    return np.array(values).T[:, which], np.array(times).T[:, which]
