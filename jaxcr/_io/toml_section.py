"""A table of a TOML file that knows its place, so that every fault is named by its key."""

import difflib
import inspect
import json
import re
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

from .._errors import InputError, check_choice
from .._text import is_number


class Kind(NamedTuple):
    """What a key may hold."""

    description: str
    accepts: Callable[[Any], bool]

    def __or__(self, other: "Kind") -> "Kind":
        return Kind(
            f"{self.description} or {other.description}", lambda v: self.accepts(v) or other.accepts(v)
        )


def list_of(kind: Kind) -> Kind:
    return Kind("a list of them", lambda value: isinstance(value, list) and all(map(kind.accepts, value)))


def one_or_more(kind: Kind) -> Kind:
    return kind | list_of(kind)


TEXT = Kind("text in quotes", lambda value: isinstance(value, str))
NUMBER = Kind("a number", is_number)
WHOLE = Kind("a whole number", lambda value: type(value) is int)
LABEL = Kind("a label in quotes", lambda value: type(value) in (str, int))
FLAG = Kind("true or false", lambda value: isinstance(value, bool))
TABLE = Kind("a table", lambda value: isinstance(value, dict))


class KeyedError(InputError):
    """An error that already names its key."""


class Section:
    def __init__(self, content: Any, path: str = "") -> None:
        if not isinstance(content, dict):
            raise KeyedError(f"{path} must be a table, not {content!r}.")
        self.content: dict[str, Any] = content
        self.path = path

    def place(self, key: str) -> str:
        shown = key if re.fullmatch(r"[\w-]+", key, re.ASCII) else json.dumps(key, ensure_ascii=False)
        return f"{self.path}.{shown}" if self.path else shown

    def __getitem__(self, key: str) -> "Section":
        return Section(self.content[key], self.place(key))

    def children(self) -> Iterator[tuple[str, "Section"]]:
        return ((key, self[key]) for key in self.content)

    def checked(self, kinds: Mapping[str, Kind], required: Collection[str] = ()) -> dict[str, Any]:
        """The content, once every key is known, of its kind, and there if required."""
        for key, value in self.content.items():
            if key not in kinds:
                nearest = difflib.get_close_matches(key.lower(), list(kinds), n=1)
                hint = f" Did you mean {nearest[0]}?" if nearest else ""
                raise KeyedError(
                    f"Unknown key {self.place(key)}.{hint} The keys here are: {', '.join(kinds)}."
                )
            if not kinds[key].accepts(value):
                raise KeyedError(f"{self.place(key)} must be {kinds[key].description}, not {value!r}.")
        for key in required:
            if key not in self.content:
                raise KeyedError(
                    f"The key {self.place(key)} is missing. Add it, as {kinds[key].description}."
                )
        return dict(self.content)

    def all_of(self, kind: Kind) -> dict[str, Any]:
        """The content of a table whose keys are the user's own."""
        return self.checked(dict.fromkeys(self.content, kind))

    @contextmanager
    def naming_faults(self) -> Iterator[None]:
        """Name this table in the library's errors."""
        try:
            yield
        except KeyedError:
            raise
        except InputError as error:
            raise KeyedError(f"{self.path}: {error}") from None


def made(section: Section, makers: Mapping[str, Callable[..., Any]], kinds: Mapping[str, Kind]) -> Any:
    """What the table's `kind` makes of its other keys, which are that maker's own arguments."""
    if "kind" not in section.content:
        section.checked({"kind": TEXT._replace(description=f"one of {', '.join(makers)}"), **kinds}, ["kind"])
    with section.naming_faults():
        maker = makers[check_choice(section.content["kind"], makers, "kind")]
        parameters = inspect.signature(maker).parameters
        required = [name for name, value in parameters.items() if value.default is value.empty]
        given = section.checked({"kind": TEXT, **{name: kinds[name] for name in parameters}}, required)
        del given["kind"]
        return maker(**given)
