"""Columns that are named for one way of ending, such as "Failures" or "Suspension times"."""

from . import headers
from .status import LEFT

FAILED, RUNNING = "failed", "censored"
_FAILED = headers.phrases(
    "failed, fail, fails, failure, failures, failing, event, events, deaths, dead, died, broken, cracked, ttf,"
    "returns, returned, uncensored, exact, ausfälle"
)
_RUNNING = headers.phrases(
    "censored, censor, censoring, censorings, cens, suspended, suspension, suspensions, suspend, susp, survived,"
    "survivor, survivors, surviving, running, unfailed, runout, runouts, removed, removals, withdrawn,"
    "withdrawals, alive, working, operating, remaining, passed, intact, lost, uncracked, ok"
)
_FILLERS = headers.COUNT_WORDS | headers.TIME_WORDS | headers.UNITS | headers.LINKS
_FILLERS |= headers.phrases(
    "right, still, out, data, observed, total, ages, run, service, test, found, field, use"
)


def fate_of(name: str) -> str | None:
    """FAILED, RUNNING or LEFT, if the name says that and otherwise only speaks of times or amounts."""
    every = headers.plain_name(name).split()
    words = set(every) - _FILLERS
    if words == {"left", "censored"}:
        return LEFT
    if (
        "in" in every
        and {"service", "field", "use"}.intersection(every)
        and not words
        and not headers.TIME_WORDS.intersection(every)
    ):
        return RUNNING
    if words & {"not", "non"} and len(words) == 2 and words & _FAILED:
        return RUNNING
    # Beside a unit, as in "Operating hours", these describe every unit's age.
    if words <= {"operating", "running", "working", "remaining"} and headers.TIME_WORDS.intersection(every):
        return None
    return FAILED if words and words <= _FAILED else RUNNING if words and words <= _RUNNING else None


def counted_fate(name: str) -> str | None:
    """The same, for a name that does not speak of times."""
    return None if speaks_of_time(name) else fate_of(name)


def speaks_of_time(name: str) -> bool:
    return bool(headers.words_of(name) & headers.TIME_WORDS) or headers.bracketed_unit(name)


def cause_in(name: str) -> str | None:
    """The cause in a name such as "Seal failures"."""
    words = name.replace("_", " ").split()
    kept = [word for word in words if headers.plain_name(word) not in _FAILED | headers.COUNT_WORDS | {""}]
    is_plural = headers.words_of(name) & {"failures", "fails", "deaths"}
    is_derived = headers.words_of(name) & {
        "cumulative",
        "cum",
        "total",
        "percent",
        "expected",
        "previous",
        "prior",
    }
    return (
        " ".join(kept).strip("()[]:- ") if is_plural and kept and not is_derived and "%" not in name else None
    )
