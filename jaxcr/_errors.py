"""The errors and warnings that users meet, and the checks of plain arguments."""

import difflib
import json
import math
import os
import re
import sys
import warnings
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any, NamedTuple

from ._text import is_number, printable

_PACKAGE = os.path.dirname(__file__) + os.sep
_SHOWN, _LONGEST_QUOTE = 8, 60
_MARK = "\ud800"  # half a surrogate pair, which no file or label decodes to


class Hint(NamedTuple):
    """A part of a message that the command line spells in its own way: an option, or some rows."""

    text: str
    name: str
    value: Any


def hint(name: str, value: Any = ..., *, text: str | None = None) -> str:
    """Mark `name=value` for a `Message`. `text` spells it otherwise, and an empty name has no flag."""
    shown = "" if value is ... else quoted(value) if isinstance(value, str) else repr(value)
    given = [] if value is ... else [shortened(value) if isinstance(value, str) else value]
    return _MARK + json.dumps([f"{name}={shown}" if text is None else text, name, given]) + _MARK


class Message(str):
    """Plain text that keeps its hints as data. `marked` carries them into a longer message."""

    marked: str

    def __new__(cls, text: object) -> "Message":
        marked = getattr(str(text), "marked", str(text))
        message = super().__new__(cls, _spelt(marked, lambda found: found.text))
        message.marked = marked
        return message

    def __str__(self) -> str:
        return self

    def spelt(self, spell: Callable[[Hint], str]) -> str:
        return _spelt(self.marked, spell)


def _spelt(marked: str, spell: Callable[[Hint], str]) -> str:
    return re.sub(f'{_MARK}(\\[".*?\\]\\]){_MARK}', lambda found: spell(Hint(*json.loads(found[1]))), marked)


class InputError(ValueError):
    """Data or arguments that cannot be used. The message names the place and the cure."""

    def __init__(self, *arguments: object) -> None:
        super().__init__(*(Message(given) if isinstance(given, str) else given for given in arguments))


class RowError(InputError):
    """A fault in some rows. It keeps their indices, so that a file's reader can name lines instead."""

    def __init__(self, rows: Iterable[int], problem: str) -> None:
        self.rows = [int(row) for row in rows]
        self.problem = problem
        noun = "Row" if len(self.rows) == 1 else "Rows"
        places = listed((row + 1 for row in self.rows), quote=False)
        where = f"{noun} {places} (index {listed(self.rows, quote=False)})"
        super().__init__(f"{hint('rows', self.rows, text=where)}: {problem}")

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.rows, self.problem)


class FitWarning(UserWarning):
    """A result that needs care: no proper maximum, an absent cause, resamples without an estimate."""


def warn(message: str) -> None:
    """Issue a `FitWarning` that points at the user's own line."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(Message(message), FitWarning, stacklevel=level)


@contextmanager
def writing(path: str | os.PathLike[str]) -> Iterator[None]:
    """Turn a failure to write this file into an error that names it and the cure."""
    try:
        yield
    except OSError as error:
        cure = "Make its folder first" if isinstance(error, FileNotFoundError) else "Choose another place"
        raise InputError(f"Cannot write {os.fspath(path)!r}: {error.strerror}. {cure}.") from None


def shortened(value: Any) -> str:
    text = str(value)
    return text if len(text) <= _LONGEST_QUOTE else text[:_LONGEST_QUOTE] + "..."


def quoted(value: Any) -> str:
    """A cell or a name as a message shows it."""
    return printable(json.dumps(shortened(value), ensure_ascii=False))


def listed(items: Iterable[Any], *, quote: bool = True) -> str:
    """The first few items, for a message."""
    every = list(items)
    text = ", ".join(repr(item) if quote else str(item) for item in every[:_SHOWN])
    return text if len(every) <= _SHOWN else f"{text} and {len(every) - _SHOWN} more"


def check_choice(value: Any, choices: Collection[str], what: str) -> str:
    """Return `value` if it is one of `choices`; otherwise refuse it and suggest the nearest."""
    if isinstance(value, str) and value in choices:
        return value
    nearest = difflib.get_close_matches(str(value), list(choices), n=1)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    raise InputError(f"Unknown {what} {value!r}.{hint} Choose from: {', '.join(map(repr, choices))}.")


def check_whole(value: Any, name: str, *, least: int = 1, most: int | None = None) -> int:
    """Return `value` as an integer within its limits."""
    if not (is_number(value) and math.isfinite(value) and value == int(value) and value >= least):
        raise InputError(f"{name} must be a whole number, {least} or more, not {value!r}.")
    if most is not None and value > most:
        raise InputError(f"{name} is {int(value):,}, past the limit of {most:,}.")
    return int(value)


def check_positive(value: Any, name: str) -> float:
    if not (is_number(value) and 0 < value < math.inf):
        raise InputError(f"{name} must be a positive, finite number, not {value!r}.")
    return float(value)


def check_share(value: Any, name: str) -> float:
    if not (is_number(value) and 0 <= value <= 1):
        raise InputError(f"{name} must be a share from 0 to 1 (0.2 for 20%), not {value!r}.")
    return float(value)


def check_level(level: Any) -> float:
    if not (is_number(level) and 0 < level < 1):
        raise InputError(f"level must lie strictly between 0 and 1 (0.95 for 95%), not {level!r}.")
    return float(level)
