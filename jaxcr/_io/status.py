"""A status column: which units failed, and which were still running."""

import re
from collections.abc import Collection

import numpy as np

from .._data.labels import CENSORED_WORDS, PERHAPS_CENSORED, UNKNOWN_WORDS
from .._errors import InputError, RowError, hint, quoted
from . import headers
from .spelling import Labels, folded, word
from .table import all_quoted

_PLAIN_FAILURES = frozenset({"failed", "failure", "fail", "f"})
_FAILURES = _PLAIN_FAILURES | {"dead", "died", "death", "deceased", "event", "exact", "observed", "broken"}
_FAILURES |= {"uncensored", "not censored", "ausgefallen", "ausfall"}
_SURVIVALS = (CENSORED_WORDS - {"false"}) | PERHAPS_CENSORED | {"s", "c", "right"}
_TRUTH = dict.fromkeys(["1", "true", "yes", "y"], True) | dict.fromkeys(["0", "false", "no", "n"], False)
# Marks of left and interval censoring, which must not pass for failures.
_UNSUPPORTED = frozenset({"left", "interval", "-1"})


def is_status_word(text: str) -> bool:
    return word(text) in _FAILURES or word(text) in _SURVIVALS or folded(text) in _TRUTH


def reads_like_status(texts: Collection[str]) -> bool:
    """Whether these are words for failed and for censored, and nothing else."""
    words = set(map(word, texts))
    return bool(words <= _FAILURES | _SURVIVALS and words & _FAILURES and words & _SURVIVALS)


def holds_causes(status: Labels, name: str, codes: Collection[str], *, zero_is_cause: bool) -> bool:
    """Whether a file's only column of outcomes tells causes apart, besides failed from censored."""
    check_supported(status)
    others = {folded(text) for text in status.texts if word(text) not in UNKNOWN_WORDS} - set(codes)
    if all(map(is_status_word, others)) and not (zero_is_cause and "0" in others):
        return False
    if all(map(str.isdigit, others)):
        # Under "failed" or "censored", numbers other than 0 and 1 are likelier counts than causes.
        tally = headers.plain_name(name) not in headers.STATUS_OR_CAUSE and _named_truth(name) is not None
        if tally or (codes and len(others) == 1):
            return False
    if not codes and not zero_is_cause and others == {"1", "2"} and headers.plain_name(name) != "event":
        raise InputError(
            f"The column {quoted(name)} holds 1 and 2, which may be a status or two causes. Pass {hint('censored', 1)} "
            f"or {hint('censored', 2)} for the value that means still running, or {hint('cause', name)} for two causes."
        )
    return not any(word(text) in _PLAIN_FAILURES or text in _UNSUPPORTED for text in others)


def check_supported(labels: Labels) -> None:
    rows = labels.rows(lambda text: word(text) in ("left censored", "interval censored"))
    if rows.any():
        raise RowError(
            np.flatnonzero(rows),
            f"{quoted(labels.first(rows))} units cannot be fitted. Only failures at known times and "
            "right-censored units can.",
        )


def own_codes(status: Labels, codes: Collection[str]) -> set[str]:
    """Those of the user's censoring codes that speak of the status column, not of the cause column."""
    values = {folded(text) for text in status.texts}
    binary = values <= {*_TRUTH, ""}
    return {code for code in codes if code in values or (binary and code in _TRUTH)}


def read_status(
    status: Labels, name: str, codes: Collection[str], has_cause: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """Which rows failed and which are censored. A row with an empty status is neither.

    `has_cause` marks the rows in which a cause column names a cause, if there is such a column.
    """
    check_supported(status)
    censored_truth = {_TRUTH[code] for code in codes if code in _TRUTH}
    values = {folded(text) for text in status.texts if text}
    if not codes and values & set(_TRUTH) and values <= set(_TRUTH) | UNKNOWN_WORDS:
        censored_truth = {_censored_truth(status, name, has_cause)}

    def meaning(text: str) -> bool | None:
        """True for failed, False for censored."""
        if folded(text) in codes or word(text) in _SURVIVALS:
            return False
        if folded(text) in _TRUTH and censored_truth:
            return _TRUTH[folded(text)] not in censored_truth
        if word(text) in UNKNOWN_WORDS:
            return None
        if word(text) in _FAILURES or (codes and folded(text) not in _UNSUPPORTED):
            return True
        raise RowError(
            np.flatnonzero(status.rows(text.__eq__)),
            f"{quoted(text)} in the status column {quoted(name)} is not a known word for failed or censored. "
            f"Pass {hint('censored')} with those of {all_quoted(status.texts)} that mean still running, or "
            + (
                f"{hint('cause', name)} if they are causes."
                if has_cause is None
                else f"{hint('status', False)}."
            ),
        )

    return status.rows(lambda text: meaning(text) is True), status.rows(lambda text: meaning(text) is False)


def _censored_truth(status: Labels, name: str, has_cause: np.ndarray | None) -> bool:
    """Whether 1 (true, yes) stands for censored, as the column's name or the causes beside it show."""
    if (by_name := _named_truth(name)) is not None:
        return by_name
    if has_cause is not None:
        beside_causes = {_TRUTH.get(folded(text)) for text in status.among(has_cause)} - {None}
        if len(beside_causes) == 1:
            return not beside_causes.pop()
    values = sorted({folded(text) for text in status.texts} & set(_TRUTH))
    choices = [hint("censored", value) for value in ([0, 1] if values[0].isdigit() else values)]
    raise RowError(
        np.flatnonzero(status.rows(lambda text: folded(text) in _TRUTH))[:1],
        f"the status column {quoted(name)} holds {' and '.join(values)}, and programs disagree on which "
        f"means still running. Say which with {' or '.join(choices)}.",
    )


def _named_truth(name: str) -> bool | None:
    """Whether 1 stands for censored by the name alone. A legend, as in "Event (1=censored)", comes first."""
    legend = re.search(r"([01])\s*[=:]\s*([^,;/()\[\]\d]+)", name)
    one, sense = (legend[1] == "1", word(legend[2])) if legend else (True, "yes")
    if sense in _SURVIVALS | _FAILURES:
        return one == (sense in _SURVIVALS)
    plain = headers.plain_name(name)
    if sense in _TRUTH and plain in headers.TRUE_IS_CENSORED | headers.TRUE_IS_FAILED:
        return (one == _TRUTH[sense]) == (plain in headers.TRUE_IS_CENSORED)
    return None
