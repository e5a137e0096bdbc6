"""What a column's name says about its role."""

import re
import unicodedata
from typing import Any

from .._text import label


def phrases(text: str) -> frozenset[str]:
    return frozenset(phrase.strip() for phrase in text.split(","))


UNITS = phrases(
    "h, hr, hrs, hour, hours, s, sec, secs, seconds, min, mins, minutes, d, day, days, week, weeks, month,"
    "months, year, years, yrs, cycle, cycles, kcycles, kilocycles, km, kilometers, kilometres, mi, miles,"
    "revolutions, revs, operations, actuations, yr, wks, mos, kms, megacycles, mcycles, khours, kilohours,"
    "kmiles, landings, flights, shots, rounds"
)
TIME_WORDS = (UNITS - {"h", "s", "d", "mi", "min", "sec"}) | phrases(
    "time, times, lifetime, lifetimes, life, lifespan, age, duration, ttf, tte, mileage, distance, odometer,"
    "runtime, ftime, futime, etime, survtime, zeit, stunden, lebensdauer, temps, durée, heures, tiempo, horas,"
    "survival, followup, usage, tenure, tbf, ttff, nf, tsn, csn, laufzeit, betriebsstunden, zyklen, tage, ciclos"
)
# Times that are seldom the life itself.
ASIDE_WORDS = phrases(
    "initial, begin, beginning, starting, prior, previous, purchase, baseline, began, bought, acquired, downtime,"
    "outage, labor, labour, lead, mttr, shift, daily, rated, expected, target, fix, restore, response,"
    "resolve, resolution, turnaround, wait, waiting, downtimes"
)
# What a test may raise until the unit fails, in place of time.
_LOADS = phrases("strength, stress, load, force, pressure, voltage, volts, kv, torque, dose, strain")
_NOT_TIME_WORDS = phrases(
    "date, stamp, calendar, clock, per, id, unit, zone, repair, down, install, installation, manufacture,"
    "model, build, warranty, start, entry, truncation, left, lower, upper, rate, probability, percent, fraction"
)
# Status columns whose name says what 1, true or yes stands for.
_CENSORED = phrases(
    "censored, right censored, suspended, suspension, survived, alive, running, still running"
)
_FAILED = phrases(
    "failed, fail, failure, event, dead, death, died, observed, event observed, failure observed,"
    "event occurred, uncensored"
)
_RARER_CENSORED = phrases(
    "runout, run out, runouts, suspend, survivor, unfailed, not failed, no failure, in service, still in service,"
    "in operation, still working, still alive, still operating, zensiert"
)
_RARER_FAILED = phrases("broken, broke, fractured, ruptured, unit failed, failure occurred, ausgefallen")
TRUE_IS_CENSORED, TRUE_IS_FAILED = _CENSORED | _RARER_CENSORED, _FAILED | _RARER_FAILED
# Names under which files keep either a status or the causes themselves.
STATUS_OR_CAUSE = phrases("event, events, failure, outcome, result")

_NAMES = {
    "cause": phrases(
        "causes, mode, modes, failure mode, failure modes, fail mode, failmode, failuremode, mode of failure,"
        "failure cause, cause of failure, cause of death, death cause, root cause, failure type, event type,"
        "type of failure, failure reason, reason for failure, failure mechanism, failure code, cause code,"
        "failure mech,"
        "failure mode code, fault code, failed component, failed part, candidate set, candidates, ursache,"
        "ausfallursache, ausfallart, causa, mode de défaillance"
    ),
    "status": _CENSORED
    | _FAILED
    | phrases(
        "censoring, censor, cens, cnsr, censoring type, censor type, censoring status, censor status,"
        "censoring code, censor code, failure status, event status, unit status, vital status, fstatus,"
        "delta, f s, f s i, f or s, state f or s, failure suspension, failed suspended, failed censored"
    ),
    "count": phrases(
        "counts, quantity, qty, frequency, freq, number of units, no of units, num units, n units,"
        "unit count, number of items, anzahl, multiplicity,"
        "stückzahl, häufigkeit, cantidad, quantité, effectif, cnt"
    ),
    "group": phrases("groups"),
    "entry": phrases(
        "entry time, entry age, age at entry, time of entry, late entry, delayed entry, truncation,"
        "truncation time, left truncation, left truncation time"
    ),
    "removed": phrases("removals, number removed, units removed, n removed, number withdrawn"),
    "after": phrases(
        "last inspected, last inspection, previous inspection, prior inspection, last ok, last seen ok, last good,"
        "last known good, last seen working, last seen running, last good inspection, last passed, last checked,"
        "last pass, last good reading, last good check, last check, previous check, good at, ok at, last readout,"
        "previous readout"
    ),
}
VAGUE = 2
"""The rank of names that often mean something else."""
_VAGUE_NAMES = {
    "time": phrases(
        "t, stop, tstop, exit, failed at, failed by, first fail, first bad, first bad reading, starts, uses, surv"
    ),
    "status": STATUS_OR_CAUSE | {"state", "type"} | _RARER_CENSORED | _RARER_FAILED,
    "cause": phrases("reason, fault, defect, mechanism, risk"),
}
# The words that names of counts are made of. Without "of", a "number" is as likely a serial number.
_AMOUNTS, _NUMBERS = phrases("count, quantity, qty, pcs, pieces"), phrases("number, nr, num, no, n")
_THINGS = phrases("of, unit, units, items, parts, specimens, samples, devices, observations, obs, cases")
AMOUNT_WORDS = _AMOUNTS | _NUMBERS
COUNT_WORDS = AMOUNT_WORDS | _THINGS
LINKS = phrases("at, of, to, in, the, when, on")
_ENTRIES = phrases(
    "entry, entered, study entry, entry into study, truncation, truncated, left truncation, left truncated,"
    "trunc, left trunc, start observation, observation start, first observed, first observation, enrolment, enrollment"
)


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
    if name == "truncation" and re.search("indicator|flag", label(header), re.IGNORECASE):
        return None
    if re.search(r"[(\[][kM]?(Hz|rpm|cpm)[)\]]", label(header), re.IGNORECASE):  # a frequency, and no count
        return None
    if squeezed in _SQUEEZED:
        return _SQUEEZED[squeezed], 1
    if set(words) <= COUNT_WORDS and (_AMOUNTS.intersection(words) or "of" in words):
        return "count", 1
    if re.fullmatch(
        r"(number|no|nr|num|n|count|qty|quantity|units) in (the )?(group|state|subset|row|class)", name
    ):
        return "count", 1
    rest = " ".join(word for word in words if word not in TIME_WORDS | LINKS)
    if rest in _ENTRIES:
        return "entry", 1
    if rest in _NAMES["after"]:
        return "after", 1
    if TIME_WORDS.intersection(words) and not _NOT_TIME_WORDS.intersection(words):
        if name in ("year", "month"):  # alone, these are parts of a date
            return None
        return "time", VAGUE if ASIDE_WORDS.intersection(words) else 1
    if any(word.startswith(("censor", "suspen")) for word in words):
        return "status", VAGUE
    is_unit_age = words[:1] == ["unit"] and len(words) == 2 and words[1] in TIME_WORDS
    if (
        is_unit_age
        or "followup" in squeezed
        or (bracketed_unit(header) and not _NOT_TIME_WORDS.intersection(words))
    ):
        return "time", VAGUE
    return None


def words_of(header: Any) -> set[str]:
    return set(plain_name(header).split())


def bracketed_unit(header: Any) -> bool:
    """Whether a name has a unit of time in brackets, as "Failed at (h)" has."""
    found = re.search(r"[(\[](\w+)[)\]]", label(header)[:200])
    return bool(found and found[1].casefold() in UNITS - {"s", "d"})


def names_a_load(header: Any) -> bool:
    return bool(words_of(header) & _LOADS)


def same_name(first: Any, second: Any) -> bool:
    return label(first).casefold().split() == label(second).casefold().split()


_SQUEEZED = {name.replace(" ", ""): role for role, names in _NAMES.items() for name in names}
