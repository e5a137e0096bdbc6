"""Account for the columns without a role: ask about any that could change what the rows mean."""

from collections.abc import Iterator

import numpy as np

from .._errors import InputError, hint, quoted, warn
from .._text import in_order
from . import headers, kinds
from .assignment import Assignment
from .ends import LOWER, UPPER, end_of, start_question
from .fates import FAILED, RUNNING, cause_in, counted_fate, fate_of, speaks_of_time
from .marks import is_endless, is_gap
from .numerals import rough_numbers
from .roles import counts_failures_off, role_of
from .spelling import word
from .status import is_flag, reads_like_status, says_running
from .table import Column, all_quoted
from .unfailed import sounds_unfailed
from .wide import counts_exposed

_STARTS = headers.phrases("start, tstart, start time, start age, time start, enter")
_EARLY = headers.phrases(
    "start, started, begin, initial, first, entry, enter, entered, install, installed, installation, purchase,"
    "acquisition, prior, previous, last, since, from, baseline, lower, left, before, already, began, bought,"
    "acquired, received, observed, monitoring, burn, trunc, truncation, delay, delayed"
)
_LATE = headers.phrases("by, found, detected, discovered, next, later")
_STATUS_WORDS = headers.phrases(
    "state, event, condition, running, working, active, ok, good, operational, operating, retired, complete,"
    "completed, flag, indicator, code, d, e, c"
)
# These speak of the outcome even in a name such as "Part status".
_OUTCOME_WORDS = headers.phrases(
    "status, outcome, result, disposition, failed, fail, failure, censored, censor, cens, censoring, suspended,"
    "suspension, survived, alive, dead, removed, replaced, runout"
)
_QUANTITIES = headers.phrases(
    "count, counts, quantity, qty, pcs, pieces, many, tally, replicates, replications, repeats, occurrences, ties"
)
_AMOUNTS = _QUANTITIES | headers.AMOUNT_WORDS | headers.phrases("units, weight, weights, wt, w, amount")
_INSPECTIONS = headers.phrases("inspection, inspected, readout")
_SPACINGS = headers.phrases("interval, period, frequency, every, spacing")
# Words for a running unit that are as likely to mean something else.
_WEAK = frozenset(
    {"none", "ok", "right", "s", "c", "pass", "passed", "removed", "+", "normal", "good", "end"}
)


def check_spare(found: Assignment, time: np.ndarray, censored: np.ndarray) -> None:
    """Raise the first question that a spare column poses."""
    for column in found.spare:
        if column.values:
            rows = column.sampled
            _check_units(column)
            _check_amount(found, column, censored[rows])
            _check_age(found, column, time[rows], censored[rows])
            _check_status(found, column, time[rows], censored[rows], any_censored=bool(censored.any()))
    for message in filter(None, (_of_inspections(found), _of_complete_sample(found, time, censored))):
        found.note(message)
        warn(message)


def _of_inspections(found: Assignment) -> str | None:
    names = [column.name for column in found.spare if headers.words_of(column.name) & _SPACINGS]
    names = [name for name in (found.used["time"].name, *names) if headers.words_of(name) & _INSPECTIONS]
    if not names or not found.is_open("after"):
        return None
    return (
        f"{quoted(names[0])} is named like an inspection, but failures that the status does not call left-censored "
        f"were read as exact. Give the inspection before each with {hint('after')}, or confirm with "
        f"{hint('after', False)}."
    )


def _of_complete_sample(found: Assignment, time: np.ndarray, censored: np.ndarray) -> str | None:
    """What a bare list of times may hide: the survivors at a test's end, or one system's log of repairs."""
    if censored.any() or not found.is_open("cause", "status", "after"):
        return None
    name, (distinct, ties) = found.used["time"].name, np.unique(time, return_counts=True)
    confirm = f"If each row is a unit that failed, confirm with {hint('status', False)}."
    if len(ties) > 1 and ties[-1] > max(2, 2 * ties[:-1].max()):
        return (
            f"{ties[-1]} rows share the longest time, as if the test stopped there, but were read as failures. Write "
            f"{distinct[-1]:.15g}+ for units that were still running. {confirm}"
        )
    if headers.words_of(name) & {"cumulative", "cum"} and any(map(counts_failures_off, found.spare)):
        return (
            f"The failures are numbered and {quoted(name)} is a running total, as in one system's log of repairs, "
            f"which a model of lives would misread. {confirm}"
        )
    return None


def _ask(column: Column, role: str, meaning: str) -> InputError:
    return InputError(
        f"The column {quoted(column.name)} may hold {meaning}. Pass {hint(role, column.name)} if it does, or "
        f"{hint(role, False)} if not."
    )


def _check_units(column: Column) -> None:
    units = {text.casefold().removesuffix("s") or "s" for text in column.values}
    is_named = "unit" in headers.plain_name(column.name) or all(len(unit) > 1 for unit in units)
    if is_named and len(units) > 1 and all({unit, unit + "s"} & headers.UNITS for unit in units):
        raise InputError(
            f"The column {quoted(column.name)} shows times in different units. Convert them to one."
        )


def _check_amount(found: Assignment, column: Column, censored: np.ndarray) -> None:
    numbers = kinds.whole_numbers(column)
    if numbers is None or speaks_of_time(column.name) or "count" in found.derived:
        return
    fate, words = counted_fate(column.name), headers.words_of(column.name)
    if fate == RUNNING and numbers.max() > 1 and found.is_open("removed"):
        if found.is_open("cause", "status", "count"):
            raise InputError(
                f"The column {quoted(column.name)} seems to count running units, but none is named like the "
                f"failures. Name the failures' column with {hint('count')} and pass {hint('removed', column.name)}, "
                f"or list in {hint('causes')} the columns that count each cause. {found.contents()}"
            )
        raise _ask(column, "removed", "the survivors taken off the test at each failure")
    _check_failures_only(found, column, numbers, censored)
    if not found.is_open("count") or (numbers <= 1).all():
        return
    # A few rising counts look like row numbers, but those come first.
    is_serial = kinds.is_serial(column) and (len(numbers) > 5 or column.name == found.table.columns[0].name)
    is_amount = words & _AMOUNTS or "#" in column.name
    is_bare = words <= _AMOUNTS | headers.COUNT_WORDS
    if words & {"cumulative", "cum"}:
        is_count = False
    elif fate == FAILED or words & _QUANTITIES or counts_exposed(column) or cause_in(column.name):
        is_count = not (counts_failures_off(column) or (is_serial and words & {"number", "no"}))
    elif is_serial or kinds.is_description(column):
        is_count = False
    elif (
        kinds.names_many(column)
        or _are_crowds(numbers, censored)
        or {"case"} < words <= {"case", *_AMOUNTS}
        or (is_amount and ("of" in words or words <= {"n", "units"} or "#" in column.name))
    ):
        is_count = True
    else:  # unlike weights in grams, some counts are 1
        is_count = bool(is_amount and is_bare and 1 in numbers) or _looks_counted(numbers, censored)
    if is_count:
        raise _ask(column, "count", "each row's count")


def _check_failures_only(
    found: Assignment, column: Column, numbers: np.ndarray, censored: np.ndarray
) -> None:
    """Ask about numbers that a table of nothing but failures would leave unexplained."""
    if censored.any() or "count" in found.named:
        return
    words, count = headers.words_of(column.name), found.used.get("count")
    is_rank = (np.diff(numbers, prepend=0) == 1).all()
    if words & {"cumulative", "cum"} and found.is_open("cause", "status", "count") and not is_rank:
        raise InputError(
            f"The column {quoted(column.name)} holds running totals. Give each time's own numbers under "
            f'"Failed" and "Suspended", or pass {hint("status", False)} if each row is one failure.'
        )
    if count and counted_fate(count.name) == FAILED:
        is_other = kinds.is_description(column) or kinds.is_serial(column)
        is_larger = not is_other and (numbers >= np.nan_to_num(rough_numbers(count))).all()
        if counts_exposed(column) or is_larger:
            raise InputError(
                f"The column {quoted(column.name)} may count units that did not fail, which {quoted(count.name)} "
                'leaves out. Add a column "Suspended" with the number last seen running at each time, or pass '
                f"{hint('count', count.name)} if every unit failed."
            )


def _are_crowds(numbers: np.ndarray, censored: np.ndarray) -> bool:
    """Whether every censored row has a larger number than any failure, which has a small one."""
    failures, survivors = numbers[~censored], numbers[censored]
    if not (failures.size and survivors.size) or numbers.min() < 1:
        return False
    return bool(np.median(failures) <= 10 and survivors.min() >= 2 * failures.max() and survivors.max() > 3)


def _looks_counted(numbers: np.ndarray, censored: np.ndarray) -> bool:
    """Failures come mostly one at a time, and survivors in crowds. Codes run 1, 2, 3 with no gap."""
    failures, survivors = numbers[~censored], numbers[censored]
    if numbers.min() < 1 or not failures.size or numbers.max() <= len(set(numbers.tolist())):
        return False
    crowds = survivors.size and np.median(survivors) >= 4 * np.median(failures) and np.median(failures) <= 10
    return bool(crowds or (failures == 1).mean() >= 0.5)


def _check_age(found: Assignment, column: Column, time: np.ndarray, censored: np.ndarray) -> None:
    """Ask about numbers that may be an entry time or the other end of an interval."""
    if not kinds.is_numeric(column) or "time" in found.derived or kinds.holds_dates(column):
        return
    numbers, end = rough_numbers(column), end_of(column.name)
    given = np.isfinite(numbers)
    if not numbers[given].any() or (numbers[given] == time[given]).all():
        return
    own, words = found.used["time"], headers.words_of(column.name)
    is_timed = speaks_of_time(column.name)
    is_unknown = not (is_timed or kinds.is_description(column) or kinds.is_serial(column) or role_of(column))
    is_answered = found.named.get("entry") is False or found.named.get("after") is False
    if not is_answered and not {"entry", "after"} & found.used.keys():
        is_bare = words <= _EARLY | headers.LINKS | {"inspection", "seen", "check"}
        is_early = words & _EARLY and (is_timed or is_bare) and not is_flag(column.values)
        is_named = is_early or (end and end.side == LOWER and end.stem <= headers.words_of(own.name))
        is_below = (numbers[given] <= time[given]).all() and (numbers[given] >= 0).all()
        if headers.plain_name(column.name) in _STARTS or (
            is_below and (is_named or (is_unknown and _tracks(numbers[given], time[given])))
        ):
            raise InputError(start_question(column, own))
    if found.is_open("after") and (numbers[given] >= time[given]).all():
        opens = np.array([is_gap(text) or is_endless(text) for text in column.texts])
        own_end = end_of(own.name)
        is_named = (
            end and end.side == UPPER and (end.stem <= headers.words_of(own.name) or (own_end and is_timed))
        )
        is_named = is_named or bool(words & _LATE)
        is_open_ended = opens.any() and ((opens == censored).all() or not censored.any())
        if is_named or (is_unknown and is_open_ended and _tracks(time[given], numbers[given])):
            raise InputError(
                f"The column {quoted(column.name)} may end an interval that {quoted(own.name)} starts. Pass "
                f"{hint('after', own.name)} with {hint('time', column.name)} if the units failed between the two, "
                f"or {hint('after', False)} if not."
            )


def _tracks(earlier: np.ndarray, later: np.ndarray) -> bool:
    """Whether the earlier numbers are other rows' later ones, or rise with them at much the same size."""
    starts = set(earlier.tolist()) - {0}
    if (
        len(starts) >= 2
        and len(starts & set(later.tolist())) >= 0.75 * len(starts)
        and max(starts) > len(starts)
    ):
        return True
    if len(starts) < 3 or not np.ptp(later) or earlier.max() < 0.3 * np.median(later):
        return False
    return bool((earlier == 0).any() and len(starts) > len(earlier) / 4) or (
        len(earlier) >= 5 and np.corrcoef(earlier, later)[0, 1] > 0.7
    )


def _check_status(
    found: Assignment, column: Column, time: np.ndarray, censored: np.ndarray, *, any_censored: bool
) -> None:
    values, words = set(column.values), headers.words_of(column.name)
    is_named = bool(words & _OUTCOME_WORDS or (words & _STATUS_WORDS and not kinds.is_description(column)))
    is_dated = kinds.holds_dates(column)
    if "status" in found.named or (is_dated and ("start_date" in found.used or "cause" in found.used)):
        return
    sound = {
        text for text in values if not text[0].isdigit() and (says_running(text) or sounds_unfailed(text))
    }
    sound = {text for text in sound if word(text) not in _WEAK or (is_named and not any_censored)}
    disputed = np.array([text in sound for text in column.texts]) & ~censored
    if "status" in found.used:
        if disputed.any() and (is_named or reads_like_status(values)):
            text = column.texts[disputed.argmax()]
            found.note(
                f"{quoted(column.name)} says {quoted(text)} of units that count as failed by the status."
            )
        return
    is_remark = "cause" in found.used and not is_named and not any(map(says_running, sound))
    if disputed.any() and is_remark:
        text = column.texts[disputed.argmax()]
        found.note(f"{quoted(column.name)} says {quoted(text)} of a unit that counts as failed by its cause.")
    elif disputed.any() and (is_named or not any_censored):
        raise _ask(
            column, "status", f"each row's status, since it says {quoted(column.texts[disputed.argmax()])}"
        )
    if any_censored:
        return
    two_valued = len(set(column.texts)) == 2
    at_end = {text for text, last in zip(column.texts, time == time.max(), strict=True) if last}
    # One value marks just the units that were there when the test stopped.
    marks_end = (time == time.max()).sum() > 1 and all(
        (text in at_end) == last for text, last in zip(column.texts, time == time.max(), strict=True)
    )
    is_named_flag = (
        is_named or fate_of(column.name) or says_running(column.name) or sounds_unfailed(column.name)
    )
    if reads_like_status(values) or (two_valued and (marks_end or (is_named_flag and is_flag(column.texts)))):
        raise _ask(column, "status", "each row's status")
    if found.is_open("cause") and not _is_harmless(column, is_named=is_named):
        raise InputError(
            f"No column says how each unit ended, unless {quoted(column.name)} does. Pass "
            f"{hint('cause', column.name)} if it holds the causes, {hint('status', column.name)} if it tells failed "
            f"from censored, or {hint('status', False)} if every unit failed."
        )


def _is_harmless(column: Column, *, is_named: bool) -> bool:
    """Whether it can be neither a cause nor a status."""
    if kinds.holds_dates(column):
        return not any(map(is_gap, column.texts)) and fate_of(column.name) != RUNNING
    if fate_of(column.name) or cause_in(column.name):
        return counts_failures_off(column)
    if (kinds.is_description(column) or kinds.is_serial(column)) and not is_named:
        return True
    return kinds.is_numeric(column) and not is_named and not set(column.values) <= {"-1", "0", "1", "2", "3"}


def hints(found: Assignment, censored: np.ndarray) -> Iterator[str]:
    """Which columns are spare, and what they could be used for."""
    if found.spare:
        yield f"Columns ignored: {', '.join(quoted(column.name) for column in found.spare)}."
    for column in found.spare:
        name, values = quoted(column.name), set(column.values)
        role, rank = headers.recognise(column.name) or ("", 0)
        is_few = 1 < len(values) <= min(kinds.FEW_VALUES, len(column.values) - 1)
        is_empty, running = (
            np.array([is_gap(text) or text == "0" for text in column.texts]),
            censored[column.sampled],
        )
        names_failures = running.any() and is_empty[running].all() and not is_empty[~running].all()
        if role and role not in found.named and role not in found.derived and values and rank < headers.VAGUE:
            if role_of(column):
                yield f"{name} could be the {role} instead. To use it, pass {hint(role, column.name)}."
        elif found.is_open("cause") and names_failures and not kinds.holds_dates(column):
            yield f"{name} is filled only for failures. If it holds their causes, pass {hint('cause', column.name)}."
        elif (
            headers.words_of(column.name) <= _AMOUNTS and found.is_open("count") and kinds.is_numeric(column)
        ):
            yield f"If {name} holds each row's count, pass {hint('count', column.name)}."
        elif found.is_open("group") and is_few and "count" not in found.derived:
            text = (
                f"{name} has few values ({all_quoted(in_order(values))}), which were pooled. To fit them "
                f"apart, pass {hint('group', column.name)}."
            )
            if kinds.is_numeric(column) and not kinds.names_machines(column):
                text += f" To use them in a formula, pass {hint('covariates', [column.name])}."
            elif found.is_open("cause") and (
                not kinds.is_description(column) or "subset" in column.name.lower()
            ):
                text += f" If they are causes, pass {hint('cause', column.name)}."
            yield text
