"""What kind of thing a column holds, by its values and its name."""

import re

import numpy as np

from . import headers
from .dates import looks_like_date
from .marks import is_gap, looks_like_time
from .numerals import looks_numeric, rough_numbers
from .table import Column

FEW_VALUES = 10
_GLANCE = 50
_ID_WORDS = headers.phrases("id, serial, sn, vin, tag, tail, asset, barcode, subject, patient, specimen")
_MACHINES = headers.phrases(
    "unit, machine, engine, system, vehicle, truck, car, bus, aircraft, pump, motor, equipment, device, item,"
    "turbine, compressor, generator, locomotive, server, station, workstation, robot, sample, component"
)
_NUMBERED = headers.phrases("number, no, nr, num, name, code")
# Names of things that describe a unit, and say nothing of how or when it ended.
_DESCRIPTIONS = headers.phrases(
    "site, plant, location, region, country, city, lot, batch, design, vendor, supplier, manufacturer, maker,"
    "brand, model, material, alloy, operator, technician, customer, line, rig, stand, bench, position, side,"
    "source, version, revision, rev, variant, product, part, treatment, arm, sex, gender, shift, method, coating,"
    "temperature, temp, degrees, celsius, kelvin, humidity, rh, cost, price, speed, rpm, current, thickness,"
    "length, width, diameter, mass, level, grade, stage, rank, order, index, row, run, block, replicate, base,"
    "environment, fleet, process, configuration, config, score, unnamed, group, eye, wheel, remark, remarks, comment,"
    "comments, note, notes"
)


def is_numeric(column: Column) -> bool:
    """Whether most of what it holds are numbers."""
    values = [text for text in column.values[:_GLANCE] if not is_gap(text)]
    return bool(values) and 2 * sum(map(looks_numeric, values)) >= len(values)


def holds_times(column: Column) -> bool:
    return column.cells.dtype.kind == "m" or any(map(looks_like_time, column.values))


def whole_numbers(column: Column) -> np.ndarray | None:
    """The sampled rows, with 0 for a gap, if all could be counts."""
    if not is_numeric(column):
        return None
    numbers = np.where(list(map(is_gap, column.texts)), 0.0, rough_numbers(column))
    return numbers if ((numbers >= 0) & (numbers == np.floor(numbers))).all() else None


def holds_dates(column: Column) -> bool:
    if column.cells.dtype.kind == "M":
        return True
    values = [text for text in column.values if re.search(r"\d", text)][:_GLANCE]
    if values and all(map(looks_numeric, values)):  # a spreadsheet's day numbers, or 20240131
        return "date" in headers.words_of(column.name) and all(
            looks_like_date(text) or re.fullmatch(r"[2-6]\d{4}(\.\d+)?", text) for text in values
        )
    return 2 * sum(map(looks_like_date, values)) > len(values)


def holds_years(column: Column) -> bool:
    """Whether it holds calendar years, and is not named like an age."""
    values = [text for text in column.values if re.search(r"\d", text)]
    words = headers.words_of(column.name)
    is_age = headers.bracketed_unit(column.name) or (words & headers.TIME_WORDS) - {"year", "yr"}
    return (
        bool(values) and not is_age and all(re.fullmatch(r"(18|19|20)\d\d(\.\d+)?", text) for text in values)
    )


def names_one_unit(column: Column) -> bool:
    """Whether it is named like a serial number."""
    words = headers.words_of(column.name)
    return words == {"s", "n"} or bool(words & _ID_WORDS and words <= _ID_WORDS | _MACHINES | _NUMBERED)


def names_machines(column: Column) -> bool:
    """Whether it is named like a serial number, or like a machine that may hold many units in turn."""
    words = headers.words_of(column.name)
    return names_one_unit(column) or bool(words & _MACHINES and words <= _MACHINES | _NUMBERED)


def names_many(column: Column) -> bool:
    """Whether it is named like "Pumps" or "Vehicles"."""
    name = headers.plain_name(column.name)
    return name.endswith("s") and name[:-1] in _MACHINES


def is_description(column: Column) -> bool:
    words = headers.words_of(column.name)
    return (
        bool(words & (_DESCRIPTIONS | _ID_WORDS))
        or names_machines(column)
        or headers.names_a_load(column.name)
    )


def is_serial(column: Column) -> bool:
    """Whether no value repeats, and they are row numbers or codes such as A17."""
    values = column.values
    if len(values) < max(2, len(column.texts)) or len(set(values)) < len(values):
        return False
    if (numbers := whole_numbers(column)) is None:
        return not is_numeric(column) and all(re.search(r"\d", text) for text in values)
    return bool(np.ptp(numbers) < 1.5 * len(column.cells))
