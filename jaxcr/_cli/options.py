"""The options that say how to read a file."""

import csv
import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any

import typer

from .._choices import ROLES
from .._errors import InputError, check_choice


def _option(panel: str, metavar: str | None, help: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=help, rich_help_panel=panel)


_column = functools.partial(_option, "Columns (found by their usual names unless given)")
_label = functools.partial(_option, "Labels")
_dates = functools.partial(_option, "Ages from dates or years")
_progressive = functools.partial(_option, "Progressive samples")
_format = functools.partial(_option, "File format (detected unless given)")
_OPTIONAL_ROLES = [role.replace("_", "-") for role in ROLES[1:]]


@dataclass(frozen=True)
class Reading:
    """The options of `read`, as flags."""

    time: Annotated[str | None, _column("COLUMN", "Ages at failure or censoring.")] = None
    cause: Annotated[str | None, _column("COLUMN", "Causes of failure.")] = None
    status: Annotated[str | None, _column("COLUMN", "Failed or censored.")] = None
    count: Annotated[str | None, _column("COLUMN", "Numbers of units.")] = None
    group: Annotated[str | None, _column("COLUMN", "Groups to fit apart.")] = None
    entry: Annotated[str | None, _column("COLUMN", "Ages at which observation began.")] = None
    removed: Annotated[str | None, _column("COLUMN", "Removals of a progressive sample.")] = None
    after: Annotated[str | None, _column("COLUMN", "Ages at the last inspection before failure.")] = None
    until: Annotated[
        str | None,
        _column("COLUMN|AGE", "Right truncation: only units that failed by this age are in the file."),
    ] = None
    reported: Annotated[str | None, _column("COLUMN", "Causes as first reported, before a second stage.")] = (
        None
    )
    covariates: Annotated[
        list[str] | None, _column("COLUMN", "A stress or another condition. May be repeated.", "--covariate")
    ] = None
    no_column: Annotated[
        list[str] | None,
        _column("ROLE", f"Use no column as the {', '.join(_OPTIONAL_ROLES)}. May be repeated."),
    ] = None
    start_date: Annotated[str | None, _dates("COLUMN", "When each unit went into service.")] = None
    end_date: Annotated[str | None, _dates("COLUMN", "When each unit failed or was taken out.")] = None
    as_of: Annotated[str | None, _dates("DATE", "When the units with no end date were last running.")] = None
    day_first: Annotated[
        bool | None, _dates(None, "01/02/2024 is 1 February, or 2 January.", "--day-first/--month-first")
    ] = None
    censored: Annotated[list[str] | None, _label("VALUE", "Means still running. May be repeated.")] = None
    masked: Annotated[list[str] | None, _label("VALUE", "Means an unknown cause. May be repeated.")] = None
    zero_is_cause: Annotated[bool, _label(None, "0 is a cause, not a censored unit.", "--zero-is-cause")] = (
        False
    )
    causes: Annotated[list[str] | None, _label("A,B,...", "All the causes, even those not seen.")] = None
    n: Annotated[int | None, _progressive("UNITS", "The number put on test.")] = None
    stop: Annotated[float | None, _progressive("TIME", "The time limit of a hybrid test.")] = None
    type: Annotated[
        int | None,
        _progressive("1|2", "The test ends at the first (1) or last (2) of its limit and its plan."),
    ] = None
    sheet: Annotated[str | None, _format("NAME", "A workbook's sheet, by name or position from 0.")] = None
    encoding: Annotated[str | None, _format("NAME", "Such as cp1252.")] = None
    delimiter: Annotated[str | None, _format("CHAR", "The character between cells, or tab.")] = None
    decimal: Annotated[str | None, _format("CHAR", "The decimal mark: a point or a comma.")] = None

    def as_keywords(self) -> dict[str, Any]:
        given = {name: value for name, value in vars(self).items() if value not in (None, [])}
        for flag in {name.replace("_", "-") for name in given.pop("no_column", ())}:
            role = check_choice(flag, _OPTIONAL_ROLES, "role for --no-column:").replace("-", "_")
            if role in given:
                raise InputError(f"--{flag} and --no-column {flag} contradict each other. Keep one.")
            given[role] = False
        if "causes" in given:
            given["causes"] = [cause for text in given["causes"] for cause in comma_list(text)]
        # Any other code for a censored unit already makes 0 a cause.
        if given.pop("zero_is_cause") and "0" in (given.setdefault("censored", None) or ()):
            raise InputError("--zero-is-cause and --censored 0 contradict each other. Keep one.")
        return given


def comma_list(text: str) -> list[str]:
    """Labels between commas. One that holds a comma goes in double quotes, as in a CSV file."""
    return next(csv.reader([" ".join(text.splitlines())], skipinitialspace=True)) or [""]


def with_reading(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the fields of `Reading` as options, and hand them to it as `reading`."""
    fields = inspect.signature(Reading).parameters
    declared = [each for name, each in inspect.signature(command).parameters.items() if name != "reading"]
    parameters = [*declared, *(each.replace(kind=each.KEYWORD_ONLY) for each in fields.values())]

    @functools.wraps(command)
    def gathering(**given: Any) -> None:
        reading = Reading(**{name: given.pop(name) for name in fields})
        command(**given, reading=reading)

    gathering.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    gathering.__annotations__ = {each.name: each.annotation for each in parameters}
    return gathering
