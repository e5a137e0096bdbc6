"""The library's hints, such as `censored=0`, respelt as flags that can be typed as shown."""

import csv
import io
import re
import shlex

from .._choices import ROLES
from .._errors import Hint
from .._text import printable

_FLAGS = {"method": "interval", "covariates": "covariate"}


def as_flag(found: Hint) -> str:
    _, name, values = found
    flag = f"--{_FLAGS.get(name, name.replace('_', '-'))}" if name else ""
    match values:
        case [False] if name in ROLES:
            return f"--no-column {flag[2:]}"
        case [False] if name == "day_first":
            return "--month-first"
        case [list(labels)] if name == "causes":
            line = io.StringIO()
            csv.writer(line, lineterminator="").writerow(labels)
            return f"{flag} {_value(line.getvalue())}"
        case [list(labels)] if name in ("censored", "masked", "covariates"):
            return " ".join(f"{flag} {_value(label)}" for label in labels)
        case [None] if name == "censored":
            return "--zero-is-cause"
        case [] | [None] | [bool()]:
            return flag
    return f"{flag} {_value(values[0])}"


def _value(value: object) -> str:
    # The reader takes a line break in a name for a space.
    return typed(printable(re.sub(r"[\t\r\n]+", " ", str(value))))


def typed(value: str) -> str:
    """A value as a shell must be given it. Double quotes come first, since they work on Windows too."""
    if re.fullmatch(r"[\w@%+:/-][\w@%+=:,./-]*", value):
        return value
    return shlex.quote(value) if re.search(r'[$`\\!"]', value) else f'"{value}"'
