"""From a cause column, a status column or both to the labels that `Data` takes."""

import re
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from .._data.labels import CENSORED, CENSORED_WORDS, ONLY_CAUSE, UNKNOWN, UNKNOWN_WORDS, as_labels
from .._errors import InputError, RowError, hint, quoted, warn
from .._limits import MAX_CAUSES
from . import status as statuses
from .spelling import Labels, folded, labels_of, merge, note_misspellings, word
from .table import Column, Table, all_quoted
from .unfailed import sounds_unfailed, sounds_withdrawn

# Like an empty cell, these stand for "no failure" in some files and for "cause not known" in others.
_BLANK_WORDS = frozenset(
    {"", "\u2013", "\u2014", "na", "n a", "n/a", "nan", "null", "none", "missing", "#n/a"}
)
_UNDIAGNOSED = re.compile(
    r"""
    (root\ )?(cause\ |mode\ )?
    (tb[dc]|to\ be\ (determined|confirmed)|unknown|unclear|undiagnosed|indeterminate|inconclusive|unspecified
        |not\ (yet\ )?(determined|identified|diagnosed|analy[sz]ed|investigated|recorded|specified)
        |(under|pending|awaiting)\ (investigation|analysis|diagnosis|teardown|rca)|((analysis|rca)\ )?pending)
    """,
    re.VERBOSE,
)
_SPREADSHEET_ERROR = re.compile(r"#(ref!|value!|div/0!|name\?|num!|null!|spill!)")
_TRUTH_LETTERS = {"t": "true", "f": "false"}


class Codes(NamedTuple):
    """What the user said about labels. The codes are folded."""

    censored: frozenset[str]
    masked: frozenset[str]
    causes: tuple[str, ...] | None
    zero_is_cause: bool
    one_cause: bool

    @classmethod
    def of(cls, censored: Any, masked: Any, causes: Any, *, one_cause: bool) -> "Codes":
        running, unknown = (
            frozenset(() if codes is None else map(folded, as_labels(codes))) for codes in (censored, masked)
        )
        declared = None if causes is None else tuple(as_labels(causes))
        if both := (running | {CENSORED}) & (unknown | {UNKNOWN}):
            raise InputError(f"{all_quoted(sorted(both))} cannot mean both censored and masked. Choose one.")
        return cls(running - {CENSORED}, unknown - {UNKNOWN}, declared, censored is None, one_cause)

    def meaning(self, text: str) -> str | None:
        """CENSORED, UNKNOWN, "" for a blank, or None for a cause."""
        if folded(text) in self.censored:
            return CENSORED
        if folded(text) in self.masked:
            return UNKNOWN
        if folded(text) in map(folded, self.causes or ()):
            return None
        if word(text) in _BLANK_WORDS:
            return ""
        if word(text) in CENSORED_WORDS - {"false"}:
            return CENSORED
        return UNKNOWN if word(text) in UNKNOWN_WORDS or _UNDIAGNOSED.fullmatch(word(text)) else None

    def rows(self, labels: Labels, meaning: str | None) -> np.ndarray:
        return labels.rows(lambda text: self.meaning(text) == meaning)


class Outcomes(NamedTuple):
    labels: np.ndarray
    """Each row's cause, candidate set, "?" or "censored"."""
    left: np.ndarray
    """The rows that are called left-censored."""
    interval: np.ndarray
    """The rows that are called interval-censored."""
    withdrawn: np.ndarray
    """The rows whose status or cause says that the units left service."""


def read_outcomes(
    used: Mapping[str, Column], table: Table, codes: Codes, running: np.ndarray | None = None
) -> Outcomes:
    """How each row ended. `running` marks the rows whose times show no failure, if the times tell."""
    cause, status = (
        labels_of(used[role], role, MAX_CAUSES) if role in used else None for role in ("cause", "status")
    )
    withdrawn = np.zeros(len(table), bool)
    for labels in (cause, status):
        if labels is not None:
            withdrawn |= labels.rows(sounds_withdrawn)
    if status is not None and set(map(folded, status.texts)) - {""} == set(
        _TRUTH_LETTERS
    ):  # F is not "failed"
        status = status._replace(texts=[_TRUTH_LETTERS.get(folded(text), text) for text in status.texts])
        codes = codes._replace(censored=frozenset(_TRUTH_LETTERS.get(code, code) for code in codes.censored))
    if status is not None and (cause is None or len(set(status.texts) - {""}) > 1):
        plain, status = status, statuses.spelt_out(status, used["status"].name, codes.censored)
        if "" in plain.texts and "" not in status.texts:
            sense = status.texts[plain.texts.index("")]
            table.notes.append(f"An empty cell in {quoted(used['status'].name)} was read as {quoted(sense)}.")
    if cause is None and status is not None and not codes.one_cause:
        name, known = used["status"].name, codes.censored | codes.masked
        if statuses.holds_causes(status, name, known, zero_is_cause=codes.zero_is_cause):
            table.notes.append(f"The column {quoted(name)} holds the causes.")
            cause, status = status, None
    left, interval = (_inspected(kind, cause, status, codes) for kind in (statuses.LEFT, statuses.INTERVAL))
    if cause is None:
        return Outcomes(_one_cause(status, used, table, codes, running), left, interval, withdrawn)
    if (no_cause := cause.rows(lambda text: word(text) in (statuses.LEFT, statuses.INTERVAL))).any():
        table.notes.append(f"Read {all_quoted(cause.among(no_cause))} as failed of an unknown cause.")
        cause = cause.relabel(no_cause, UNKNOWN)
    if running is not None and status is None:
        cause = _by_times(cause, running, table, codes)
    return Outcomes(_causes(cause, status, used, table, codes), left, interval, withdrawn)


def _inspected(kind: str, cause: Labels | None, status: Labels | None, codes: Codes) -> np.ndarray:
    rows = np.zeros((), bool)
    if cause is not None:
        rows = rows | cause.rows(lambda text: word(text) == kind)
    if status is not None:
        rows = rows | status.rows(lambda text: statuses.inspection(text) == kind and not codes.meaning(text))
    return rows


def _by_times(cause: Labels, running: np.ndarray, table: Table, codes: Codes) -> Labels:
    """The causes, where the times tell failed from censored as a status would."""
    named = codes.rows(cause, None) & ~cause.rows(lambda text: text == "0" or sounds_unfailed(text))
    _refuse(
        cause,
        running & named & np.isin(cause.positions, cause.positions[~running]),
        "the unit has no time of failure, but its cause is {}. Give the time, or empty the cause.",
    )
    if (remarks := running & named).any():
        table.notes.append(
            f"{all_quoted(cause.among(remarks))} at {table.where(remarks)} had no time of failure, and counted "
            "as censored."
        )
    if (blank := ~running & codes.rows(cause, "")).any():
        table.notes.append(f"The failures at {table.where(blank)} have no cause, which was read as unknown.")
    return cause.relabel(blank, UNKNOWN).relabel(running, CENSORED).pruned()


def _causes(
    cause: Labels, status: Labels | None, used: Mapping[str, Column], table: Table, codes: Codes
) -> np.ndarray:
    _refuse(
        cause,
        cause.rows(lambda text: bool(_SPREADSHEET_ERROR.fullmatch(folded(text)))),
        "the cause {} is a spreadsheet's error. Correct the formula.",
    )
    if status is None:
        censored, masked = _by_cause_alone(cause, table, codes)
    else:
        censored, masked = _by_status(cause, status, used["status"].name, table, codes)
    others = set(cause.among(~censored & ~masked))  # where the status overruled these, it has its own note
    for rows, reserved, sense in ((censored, CENSORED, "censored"), (masked, UNKNOWN, "an unknown cause")):
        if words := [text for text in cause.among(rows) if text != reserved and text not in others]:
            table.notes.append(f"Read {all_quoted(words)} in the cause column as {sense}.")
        cause = cause.relabel(rows, reserved)
    cause = merge(cause, table, preferred=codes.causes or (), sets=True)
    named = cause.among(~censored & ~masked)
    _note_lists(named, table)
    if codes.causes is None and len(named) <= MAX_CAUSES:
        note_misspellings(named, table)
    return cause.column()


def _note_lists(texts: list[str], table: Table) -> None:
    """Point out labels such as "a or b", which may be meant as sets of candidates."""
    known = set(texts)
    for text in texts:
        parts = re.split(r"\s*[,;/+&]\s*|\s+or\s+", text.strip("{}[]()"))
        if len(parts) > 1 and known.issuperset(parts):
            table.notes.append(
                f"{quoted(text)} was read as a cause of its own. If any of these could be to blame, write "
                f"{quoted('|'.join(parts))}."
            )


def _one_cause(
    status: Labels | None, used: Mapping[str, Column], table: Table, codes: Codes, running: np.ndarray | None
) -> np.ndarray:
    name = codes.causes[0] if codes.causes and len(codes.causes) == 1 else ONLY_CAUSE
    table.notes.append(f"There is no cause column, so all failures have the one cause {quoted(name)}.")
    labels = np.full(len(table), name, dtype=object)
    if status is not None:
        failed, censored = _status(status, used["status"].name, table, codes.censored, None)
        censored = censored if running is None else censored | (running & ~failed)
        _refuse(status, ~failed & ~censored, "the status {} says neither failed nor censored. Fill it in.")
        labels[censored] = CENSORED
    elif running is not None:
        labels[running] = CENSORED
    return labels


def _by_cause_alone(cause: Labels, table: Table, codes: Codes) -> tuple[np.ndarray, np.ndarray]:
    """The censored rows and the masked rows."""
    _refuse_blanks(cause, codes.rows(cause, ""))
    censored = codes.rows(cause, CENSORED)
    names = [text for text in cause.texts if codes.meaning(text) is None]
    if codes.causes is None:
        words = {word(text) for text in names}
        if words in ({"f", "s"}, {"f", "c"}) and not censored.any():
            censored = cause.rows(lambda text: word(text) in ("s", "c"))
        elif "0" in names and not (codes.censored or codes.zero_is_cause):
            _refuse(
                cause,
                cause.rows("0".__eq__),
                f"the cause is 0, which often marks a censored unit. Pass {hint('censored', 0)} if it does here, or "
                f"{hint('censored', None)} if 0 is a cause.",
            )
        elif not censored.any():
            table.notes.extend(
                f"{quoted(text)} was read as a cause. If it means running, pass {hint('censored', text)}."
                for text in names
                if text == "-1" or (word(text) in ("s", "c") and not {"a", "b"} <= words)
            )
    return censored, codes.rows(cause, UNKNOWN)


def _by_status(
    cause: Labels, status: Labels, name: str, table: Table, codes: Codes
) -> tuple[np.ndarray, np.ndarray]:
    """The censored rows and the masked rows, with the two columns checked against each other."""
    status_codes = statuses.own_codes(status, codes.censored)
    # With censored=1 for the status, 1 may well be a cause too.
    codes = codes._replace(censored=codes.censored - status_codes)
    says = {meaning: codes.rows(cause, meaning) for meaning in ("", CENSORED, UNKNOWN)}
    zero = cause.rows(lambda text: text == "0" and codes.meaning(text) is None)
    has_cause = codes.rows(cause, None)
    # Where a cause is 0, that may be the very code in doubt, so the causes settle nothing.
    failed, censored = _status(status, name, table, status_codes, has_cause & ~zero.any())

    silent = ~failed & ~censored
    _refuse_blanks(cause, silent & says[""])
    _refuse(
        cause,
        failed & says[CENSORED],
        "the status says failed, but the cause is {}. Correct one of them, or pass "
        f"{hint('status', False)} to go by the cause alone.",
    )
    if not (codes.zero_is_cause or codes.causes):
        _refuse(
            cause,
            zero & ~censored,
            f"the unit is not censored, but its cause is 0. Pass {hint('masked', 0)} if that means unknown, "
            f"or name all the causes in {hint('causes')}.",
        )
    if silent.any():
        table.notes.append(f"The status is not given at {table.where(silent)}, so the cause decided.")
    if (overruled := censored & has_cause & ~zero).any():
        if failed.any() and not (failed & has_cause).any() and not status_codes:
            raise RowError(
                np.flatnonzero(overruled),
                f"by the status column {quoted(name)}, only censored units have a cause. If it was read the "
                f"wrong way round, pass {hint('censored')} with the value that means still running.",
            )
        message = (
            f"The status column {quoted(name)} says censored at {table.where(overruled)}, where the cause is "
            f"{all_quoted(cause.among(overruled))}. These count as censored; to go by the cause alone, pass "
            f"{hint('status', False)}."
        )
        table.notes.append(message)
        # A label that no failure has is only a remark, such as "end of test".
        if set(cause.among(overruled)) & set(cause.among(failed)) or not (failed & has_cause).any():
            warn(message)
    censored = censored | says[CENSORED]
    return censored, ~censored & (says[UNKNOWN] | says[""])


def _status(
    status: Labels, name: str, table: Table, codes: Collection[str], has_cause: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    failed, censored = statuses.read_status(status, name, codes, has_cause)
    senses = [
        f"{all_quoted(status.among(rows))} as {sense}"
        for rows, sense in ((failed, "failed"), (censored, "censored"))
        if rows.any()
    ]
    table.notes.extend([f"In {quoted(name)}, read {' and '.join(senses)}."] if senses and name else [])
    return failed, censored


def _refuse_blanks(cause: Labels, rows: np.ndarray) -> None:
    if rows.any():
        text = cause.first(rows)
        raise RowError(
            np.flatnonzero(rows & cause.rows(text.__eq__)),
            f"the cause is {quoted(text) if text else 'empty'}. Pass {hint('censored', text)} if such units "
            f"are still running, or {hint('masked', text)} if they failed of an unknown cause."
            + (f" If it is a cause, name all the causes in {hint('causes')}." if text else ""),
        )


def _refuse(labels: Labels, rows: np.ndarray, problem: str) -> None:
    """Refuse the rows, if there are any, with the first one's label in place of {} in the message."""
    if rows.any():
        raise RowError(np.flatnonzero(rows), problem.format(quoted(labels.first(rows))))
