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
_FAILURES |= {"uncensored", "not censored", "ausgefallen", "ausfall", "fails", "failures", "fracture"}
_FAILURES |= {"fractured", "broke", "ruptured", "defekt", "complete", "exact failure"}
MILD = PERHAPS_CENSORED | {"end", "active", "good", "in use", "functional", "functioning", "unbroken"}
"""Words for running that are plain only in a column known to be the status."""
_SURVIVALS = (CENSORED_WORDS - {"false"}) | MILD | {"s", "c", "right", "+", "rc"}
_TRUTH = dict.fromkeys(["1", "true", "yes", "y"], True) | dict.fromkeys(["0", "false", "no", "n"], False)
_TICKS = frozenset({"x", "\u2713", "\u2714"})
LEFT, INTERVAL = "left censored", "interval censored"
_INSPECTED = dict.fromkeys([LEFT, "left", "left censor", "lc", "failed before", "found failed"], LEFT)
_INSPECTED |= dict.fromkeys([INTERVAL, "interval", "interval censor", "ic", "failed between"], INTERVAL)
_INITIALS = {"l": LEFT, "i": INTERVAL, "r": "right", "e": "exact", "u": "uncensored"}
# Some programs mark left censoring so, and others right censoring.
_UNCLEAR = "-1"


def is_status_word(text: str) -> bool:
    return says_failed(text) or says_running(text) or folded(text) in _TRUTH


def says_failed(text: str) -> bool:
    return word(text) in _FAILURES or word(text) in _INSPECTED


def says_running(text: str) -> bool:
    return word(text) in _SURVIVALS


def is_flag(texts: Collection[str]) -> bool:
    """Whether a column only says yes or no, with both."""
    values = set(map(folded, texts))
    return len(values) > 1 and values <= {*_TRUTH, *_TICKS, "", "*"}


def inspection(text: str) -> str | None:
    """LEFT or INTERVAL, if a status says that the failure was found at an inspection."""
    return _INSPECTED.get(word(text))


def spelt_out(status: Labels, name: str, codes: Collection[str]) -> Labels:
    """The status with words for what only the whole column shows: initials, ticks and telling gaps."""
    values = set(map(folded, status.texts))
    marks, truth = values - {""}, _named_truth(name)
    words: dict[str, str] = {}
    is_of_censoring = "cens" in name.casefold() or ({"f", "s"} <= values and values <= {"f", "s", "i", "l"})
    if is_of_censoring and values & {"l", "i", "r", "u"} and values <= {*_INITIALS, "f", "s", "c"}:
        words = _INITIALS
    elif "" in values and len(marks) == 1:
        (mark,) = marks
        if mark in codes or says_running(mark) or (truth and mark in {*_TICKS, "*"}):
            words = {"": "failed", mark: mark if mark in codes or says_running(mark) else "censored"}
        elif truth is False and mark in _TICKS:
            words = {"": "censored", mark: "failed"}
    texts = [text if folded(text) in codes else words.get(folded(text), text) for text in status.texts]
    return status._replace(texts=texts)


def reads_like_status(texts: Collection[str]) -> bool:
    """Whether these are words for failed and for censored, and nothing else."""
    failed, running = set(filter(says_failed, texts)), set(filter(says_running, texts))
    is_side = set(map(word, texts)) == {"left", "right"}
    return bool(failed and running and failed | running == set(texts) and not is_side)


def holds_causes(status: Labels, name: str, codes: Collection[str], *, zero_is_cause: bool) -> bool:
    """Whether a file's only column of outcomes tells causes apart, besides failed from censored."""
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
    # Beside causes, "Right" is a kind of censoring that the user has yet to confirm.
    unsure = _PLAIN_FAILURES | {"right", "rc"}
    return not any(word(text) in unsure or inspection(text) or text == _UNCLEAR for text in others)


def _check_left(status: Labels, name: str, codes: Collection[str]) -> None:
    """Among the dead and the alive, "left" is as likely someone who left the study."""
    words = set(map(word, status.texts))
    if (
        "left" in words - set(codes)
        and words & {"dead", "died", "death", "alive"}
        and "cens" not in name.lower()
    ):
        rows = status.rows(lambda text: word(text) == "left")
        raise RowError(
            np.flatnonzero(rows),
            f"the status is {quoted(status.first(rows))}. Pass {hint('censored', status.first(rows))} if these "
            'units left the study, or write "left censored" if they had failed by then.',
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
    _check_left(status, name, codes)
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
        if says_failed(text) or (codes and text != _UNCLEAR):
            return True
        raise RowError(
            np.flatnonzero(status.rows(text.__eq__)),
            f"{quoted(text)} in the status column {quoted(name)} is not a known word for failed or censored. "
            f"Pass {hint('censored')} with those of {all_quoted(status.texts)} that mean not failed, or "
            + (
                f"{hint('cause', name)} if they are causes."
                if has_cause is None
                else f"{hint('status', False)}."
            )
            + (
                f" If they are numbers of failed units, pass {hint('count', name)}."
                if text.isdigit() and _named_truth(name) is False
                else ""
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
