"""Columns of labels, and the many spellings of one label."""

import difflib
import itertools
import re
import unicodedata
from collections.abc import Callable, Collection, Iterable
from typing import NamedTuple

import numpy as np

from .._data.labels import factorize, plain_word
from .._errors import InputError, RowError, hint, quoted
from .._text import label
from .decoding import encoding_problem
from .table import Column, Table, all_quoted, cell_label

# Past this many times the limit, no merging of spellings could save a column.
_SPELLINGS = 20
# A letter more or less in a word of four, or two swapped in a word of seven.
_ALIKE = 0.85
_INVISIBLE = re.compile(r"[\u200b\u2060\ufeff\xad]")


class Labels(NamedTuple):
    """A column as its distinct labels, and each row's position among them."""

    texts: list[str]
    positions: np.ndarray

    def rows(self, test: Callable[[str], bool]) -> np.ndarray:
        """Whether each row's label passes the test."""
        return np.array([test(text) for text in self.texts], bool)[self.positions]

    def among(self, rows: np.ndarray) -> list[str]:
        return list(dict.fromkeys(self.texts[index] for index in np.unique(self.positions[rows])))

    def first(self, rows: np.ndarray) -> str:
        return self.texts[self.positions[rows.argmax()]]

    def column(self) -> np.ndarray:
        return np.array(self.texts, dtype=object)[self.positions]

    def relabel(self, rows: np.ndarray, text: str) -> "Labels":
        return Labels([*self.texts, text], np.where(rows, len(self.texts), self.positions))

    def pruned(self) -> "Labels":
        """Without the labels that no row has."""
        kept, positions = np.unique(self.positions, return_inverse=True)
        return Labels([self.texts[index] for index in kept], positions)


def labels_of(column: Column, role: str, limit: int) -> Labels:
    """The column's labels. Serial numbers are refused before any slow work on them."""
    head = set(map(str, column.cells[: 100 * _SPELLINGS * limit].tolist()))
    if len({part for text in head for part in text.split("|")}) > _SPELLINGS * limit:
        raise InputError(
            f"The {role} column {quoted(column.name)} has over {_SPELLINGS * limit:,} different values "
            f"({all_quoted(column.cells[:3])}, ...), past the limit of {limit}. If it holds serial numbers, "
            f"name another column with {hint(role)}."
        )
    texts, positions = factorize(column.cells)
    texts = list(map(cell_label, texts))
    distinct = {text: index for index, text in enumerate(dict.fromkeys(texts))}
    return Labels(list(distinct), np.array([distinct[text] for text in texts])[positions])


def folded(text: str) -> str:
    """What the spellings of one label have in common."""
    return " ".join(_INVISIBLE.sub("", text).casefold().split())


def word(text: str) -> str:
    """A label as the lists of known words spell it."""
    return plain_word(unicodedata.normalize("NFKC", folded(text)))


def merge(labels: Labels, table: Table, *, preferred: Collection[str] = (), sets: bool = False) -> Labels:
    """Give labels that differ only in case, spaces, width or a full stop one spelling: preferred, or the commonest."""
    members = [[label(part) for part in text.split("|")] if sets else [text] for text in labels.texts]
    uses: dict[str, dict[str, int]] = {}
    for parts, rows in zip(members, np.bincount(labels.positions, minlength=len(members)), strict=True):
        for part in parts if rows else ():
            spellings = uses.setdefault(_merged(part), {})
            spellings[part] = spellings.get(part, 0) + rows
    wanted = {_merged(text): text for text in preferred}
    changes: dict[str, str] = {}
    for key, spellings in uses.items():
        best = wanted.get(key) or max(spellings, key=spellings.__getitem__)
        if others := [text for text in spellings if text != best and text not in preferred]:
            changes |= dict.fromkeys(others, best)
            table.notes.append(f"Merged {all_quoted(others)} into {quoted(best)}.")
    merged = Labels(["|".join(changes.get(p, p) for p in parts) for parts in members], labels.positions)
    _note_near_twins([changes.get(text, text) for each in uses.values() for text in each], preferred, table)
    if table.origin.guessed_encoding:
        _check_code_page(merged, preferred)
    return merged


def _merged(text: str) -> str:
    return re.sub(r"(?<=[^\W\d])\.$", "", folded(unicodedata.normalize("NFKC", text)))


def _note_near_twins(texts: Iterable[str], preferred: Collection[str], table: Table) -> None:
    twins: dict[str, list[str]] = {}
    for text in dict.fromkeys(texts):
        if text not in preferred and (key := word(text).replace(" ", "")) and not key.isdigit():
            twins.setdefault(key, []).append(text)
    for alike in twins.values():
        if len(alike) > 1:
            _note_apart(alike, table)


def note_misspellings(texts: Iterable[str], table: Table) -> None:
    """Point out labels that differ by a slip in one long word. "Bearing A" and "Bearing B" do not."""
    for one, other in itertools.combinations([text for text in texts if "|" not in text], 2):
        words = word(one[:100]).split(), word(other[:100]).split()
        unlike = [pair for pair in zip(*words, strict=False) if pair[0] != pair[1]]
        if len(words[0]) == len(words[1]) and len(unlike) == 1 and _is_slip(*unlike[0]):
            _note_apart([one, other], table)


def _note_apart(texts: list[str], table: Table) -> None:
    table.notes.append(f"{all_quoted(texts)} were kept apart. If they are one, spell them alike.")


def _is_slip(one: str, other: str) -> bool:
    return (one + other).isalpha() and difflib.SequenceMatcher(None, one, other).ratio() >= _ALIKE


def _check_code_page(labels: Labels, confirmed: Collection[str]) -> None:
    for index in np.unique(labels.positions):
        for part in labels.texts[index].split("|"):
            if part not in confirmed and (problem := encoding_problem(part)):
                raise RowError(np.flatnonzero(labels.positions == index), problem)
