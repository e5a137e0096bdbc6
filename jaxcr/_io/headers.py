"""What a column's name says about its role."""

import re
import unicodedata
from typing import Any

from .._text import label


def _phrases(text: str) -> frozenset[str]:
    return frozenset(phrase.strip() for phrase in text.split(","))


UNITS = _phrases(
    "h, hr, hrs, hour, hours, s, sec, secs, seconds, min, mins, minutes, d, day, days, week, weeks, month,"
    "months, year, years, yrs, cycle, cycles, kcycles, kilocycles, km, kilometers, kilometres, mi, miles,"
    "revolutions, revs, operations, actuations"
)
_TIME_WORDS = (UNITS - {"h", "s", "d", "mi", "min", "sec"}) | _phrases(
    "time, times, lifetime, lifetimes, life, lifespan, age, duration, ttf, tte, mileage, distance, odometer,"
    "runtime, ftime, futime, etime, survtime, zeit, stunden, lebensdauer, temps, durée, heures, tiempo, horas"
)
_NOT_TIME_WORDS = _phrases(
    "date, stamp, calendar, clock, per, id, unit, zone, repair, down, install, installation, manufacture,"
    "model, build, warranty, start, entry, truncation, left, lower, upper, rate"
)
# Status columns whose name says what 1, true or yes stands for.
TRUE_IS_CENSORED = _phrases(
    "censored, right censored, suspended, suspension, survived, alive, running, still running"
)
TRUE_IS_FAILED = _phrases(
    "failed, fail, failure, event, dead, death, died, observed, event observed, failure observed,"
    "event occurred, uncensored"
)
# Names under which files keep either a status or the causes themselves.
STATUS_OR_CAUSE = _phrases("event, events, failure, outcome, result")

_NAMES = {
    "cause": _phrases(
        "causes, mode, modes, failure mode, failure modes, fail mode, failmode, failuremode, mode of failure,"
        "failure cause, cause of failure, cause of death, death cause, root cause, failure type, event type,"
        "type of failure, failure reason, reason for failure, failure mechanism, failure code, cause code,"
        "failure mode code, fault code, failed component, failed part, candidate set, candidates, ursache,"
        "ausfallursache, ausfallart, causa, mode de défaillance"
    ),
    "status": TRUE_IS_CENSORED
    | TRUE_IS_FAILED
    | _phrases(
        "censoring, censor, cens, cnsr, censoring type, censor type, censoring status, censor status,"
        "censoring code, censor code, failure status, event status, unit status, vital status, fstatus,"
        "delta, f s, f or s, state f or s, failure suspension, failed suspended, failed censored"
    ),
    "count": _phrases(
        "counts, quantity, qty, frequency, freq, number of units, no of units, num units, n units,"
        "unit count, number of items, number in state, anzahl"
    ),
    "group": _phrases("groups"),
    "entry": _phrases(
        "entry time, entry age, age at entry, time of entry, late entry, delayed entry, truncation,"
        "truncation time, left truncation, left truncation time"
    ),
    "removed": _phrases("removals, number removed, units removed, n removed, number withdrawn"),
}
VAGUE = 2
"""The rank of names that often mean something else."""
_VAGUE_NAMES = {
    "time": _phrases("t, stop, tstop, exit"),
    "status": STATUS_OR_CAUSE | {"state", "type"},
    "cause": _phrases("reason, fault, defect, mechanism, risk"),
}
_DOUBTFUL_NAMES = {
    "count": _phrases("n, number, num, units, weight, weights, failures"),
    "entry": _phrases("start, tstart, start time, start age, time start, enter"),
    "removed": _phrases("suspensions, survivors"),
}
# The words that names of counts are made of. Without "of", a "number" is as likely a serial number.
_AMOUNTS, _NUMBERS = _phrases("count, quantity, qty, pcs, pieces"), _phrases("number, nr, num, no, n")
_THINGS = _phrases("of, unit, units, items, parts, specimens, samples, devices")
_FATES = {
    "count": _phrases("failed, failures"),
    "removed": _phrases("censored, suspended, suspensions, survived, survivors, surviving"),
}


def plain_name(header: Any) -> str:
    """A name without its case, punctuation and bracketed unit: "FailureTime (h)" is "failure time"."""
    text = unicodedata.normalize("NFKC", label(header))[:200]
    text = re.sub(r"(?<=\S)\s*[(\[].*[)\]]", "", text)
    words = re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).casefold())
    if len(words) > 1 and words[0] in ("is", "has", "was"):
        del words[0]
    if len(words) > 1 and words[-1] in ("indicator", "flag"):
        # Libraries disagree on what a censoring indicator indicates, however it is spelt.
        return "censoring" if words[0].startswith("cens") else " ".join(words[:-1])
    return " ".join(words)


def recognise(header: Any) -> tuple[str, int] | None:
    """The role that a name suggests, and its rank: 0 for the role's own name, more for vaguer ones."""
    name = plain_name(header)
    words = name.split()
    squeezed = "".join(words)
    if squeezed == "time" or squeezed in _NAMES:
        return squeezed, 0
    for role, names in _VAGUE_NAMES.items():
        if name in names:
            return role, VAGUE
    if squeezed in _SQUEEZED:
        return _SQUEEZED[squeezed], 1
    if set(words) <= _AMOUNTS | _NUMBERS | _THINGS and (_AMOUNTS.intersection(words) or "of" in words):
        return "count", 1
    if words[:1] == ["entry"] and _TIME_WORDS.issuperset(words[1:]):
        return "entry", 1
    if _TIME_WORDS.intersection(words) and not _NOT_TIME_WORDS.intersection(words):
        return None if name in ("year", "month") else ("time", 1)  # alone, these are parts of a date
    if any(word.startswith(("censor", "suspen")) for word in words):
        return "status", VAGUE
    return None


def doubtful_role(header: Any) -> str | None:
    """The role that a name may or may not mean. A wrong guess either way would change the answer."""
    name = plain_name(header)
    words = set(name.split())
    for role, fates in _FATES.items():
        if words & fates and words - fates and words <= fates | _AMOUNTS | _NUMBERS | _THINGS:
            return role
    return next((role for role, names in _DOUBTFUL_NAMES.items() if name in names), None)


def same_name(first: Any, second: Any) -> bool:
    return label(first).casefold().split() == label(second).casefold().split()


_SQUEEZED = {name.replace(" ", ""): role for role, names in _NAMES.items() for name in names}
