"""The library's hints, such as `censored=0`, respelt as flags that can be typed as shown."""

import re
import shlex

from .._choices import ROLES
from .._errors import Hint
from .._text import printable

_FLAGS = {"method": "interval", "by_cause": "by-cause"}


def as_flag(found: Hint) -> str:
    _, name, values = found
    flag = f"--{_FLAGS.get(name, name)}" * bool(name)
    match values:
        case [False] if name in ROLES:
            return f"--no-column {name}"
        case [None] if name == "censored":
            return "--zero-is-cause"
        case [] | [None] | [bool()]:
            return flag
    # The reader takes a line break in a name for a space.
    return flag + " " + typed(printable(re.sub(r"[\t\r\n]+", " ", str(values[0]))))


def typed(value: str) -> str:
    """A value as a shell must be given it. Double quotes come first, since they work on Windows too."""
    if re.fullmatch(r"[\w@%+:/-][\w@%+=:,./-]*", value):
        return value
    return shlex.quote(value) if re.search(r'[$`\\!"]', value) else f'"{value}"'
