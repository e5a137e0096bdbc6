"""Causes that sound like no failure: planned removals, sound units, the end of a test."""

import difflib
import re
from collections.abc import Sequence

import numpy as np

from .._data.labels import CENSORED, CENSORED_WORDS
from .._errors import RowError, hint, warn
from .spelling import word
from .table import Table, all_quoted

_TAKEN_OUT = r"(removal|removed|replacement|replaced|maintenance|maint|overhaul|change|exchange|swap|service)"
_UNFAILED = re.compile(
    rf"""
    (pm|nff|ntf|ndf|nfff|cnd|rtok|end|ended|stopped|active|good|healthy|fine|normal|functional|functioning
        |retired|retirement|sold|decommissioned|scrapped|upgraded?|overhaul|maintenance|removal|serviceable
        |scheduled|planned|preventa?t?ive|ongoing|installed|live|online|spare|unbroken|success|time\ ?out
        |terminated|discontinued|drop\ ?out|dropped\ out|ltfu|lost|withdrawal|sacrificed?)
    |(.*\ )?(?<!not\ )(?<!non\ )(?<!missed\ )(scheduled|sched|planned|preventa?t?ive|routine
        |precautionary|proactive|opportunistic)
        \ (.*\ )?{_TAKEN_OUT}s?(\ .*)?
    |(.*\ )?no\ (faults?|failures?|defects?|trouble|problems?|issues?|damage)(\ .*)?
    |(.*\ )?(not|never|didn't)\ (yet\ )?(fail|failed|break|broke|broken|cracked)(\ .*)?
    |((not|never)\ (yet\ )?|un)(returned|removed|replaced|claimed)|no\ (returns?|claims?)
    |(could\ not|cannot|can't)\ (duplicate|reproduce)
    |(fault|failure|defect|problem)\ not\ (found|confirmed|reproduced|verified)
    |without\ (any\ )?(faults?|failures?|defects?|damage)
    |n\ [ftd]\ f
    |(still|currently)\ .*
    |(unit|part|item|specimen|sample)\ (ok|good|fine|running|working|survived|intact|passed)
    |(running|working|operating|alive|intact|ok)\ at\ (the\ )?(end|last|removal|cut\ ?off)(\ .*)?
    |(time|life|calendar)\ (expired|limited|limit(\ reached)?)
    |(in|on)\ (use|test|stock|the\ field|field|operation|service|wing)
    |(running|working|operating|tested|retest|removed)\ (ok|fine|well|normally|good|unfailed)
    |(removed|withdrawn|pulled|taken\ off)\ (for|from)\ .*
    |(test|study|trial|observation)\ (end|ended|stop|stopped|over|complete|completed|terminated|suspended|finished)
        (\ .*)?
    |end\ of\ (the\ )?(test|testing|study|trial|observation|data|follow\ up|warranty|lease)
    |(censored|suspended|suspension|survived|runout|run\ out)\ .*
    |.*\ (censored|suspended)
    """,
    re.VERBOSE,
)
_WITHDRAWN = re.compile(
    r"(?<!not )(?<!never )(?<!yet )\b(remov|withdr[ae]w|scrapp|retire|decommission|replace|sacrific|taken off|pm$)"
)
# One slip of the hand in a word of seven letters or more.
_ALIKE = 0.87


def sounds_unfailed(text: str) -> bool:
    return bool(_UNFAILED.fullmatch(word(re.sub(r"[(),:/]", " ", text[:100]))))


def sounds_withdrawn(text: str) -> bool:
    """Whether a censored unit with this label has left service."""
    return bool(_WITHDRAWN.search(word(text[:100])))


def _is_misspelt(text: str) -> bool:
    plain = word(text)
    as_long = [known for known in CENSORED_WORDS if abs(len(known) - len(plain)) <= 1]
    return text != CENSORED and bool(difflib.get_close_matches(plain, as_long, 1, _ALIKE))


def check_failures(labels: np.ndarray, table: Table, censored: Sequence[str], *, has_status: bool) -> None:
    """Ask about such causes. Where a status calls the units failed, a warning is enough."""
    causes = list(dict.fromkeys(labels.tolist()))
    if not (doubtful := [cause for cause in causes if sounds_unfailed(cause) or _is_misspelt(cause)]):
        return
    rows = np.flatnonzero(np.isin(labels, doubtful))
    problem = f"{all_quoted(doubtful)} sound{'s' if len(doubtful) == 1 else ''} like no failure"
    if has_status:
        message = (
            f"{problem}, but counted as failed by the status at {table.where(rows)}. If the units were sound, "
            "mark them as censored there."
        )
        table.notes.append(message)
        warn(message)
        return
    codes = [*censored, *doubtful]
    raise RowError(
        rows,
        f"{problem}. Units that were still sound are censored: pass "
        f"{hint('censored', codes if len(codes) > 1 else codes[0])} if these were. If they failed, name all the "
        f"causes in {hint('causes')}.",
    )
