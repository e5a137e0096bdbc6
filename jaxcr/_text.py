"""Labels as strings, and users' text kept as text in every output."""

import math
import numbers
import re
import unicodedata
from collections.abc import Iterable
from itertools import groupby
from typing import Any

_WHOLE_WITH_POINT = re.compile(r"(-?\d+)\.0+")
_SYMBOLS = "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ≤≥≠≈∞ϵϑϕςΥ\u00b5\u2126±\u00d7·"
_SYMBOL_NAMES = """
    alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau upsilon varphi chi psi
    omega Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega leq geq neq approx infty
    epsilon vartheta phi varsigma Upsilon mu Omega pm times cdot
"""
_LATEX = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    # Bare, these would be read as arguments of the \\ or rule that ends the row before.
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    **{character: "\\" + character for character in "&%$#_{}"},
    # pdflatex stops at these, and settings are often named with them.
    **{character: f"$\\{name}$" for character, name in zip(_SYMBOLS, _SYMBOL_NAMES.split(), strict=True)},
    "\N{MINUS SIGN}": "$-$",
    "\N{DEGREE SIGN}": r"$^\circ$",
}
# Unicode's subscripts and superscripts, each of which decomposes into the plain character.
_SCRIPTS = {"<sub>": "_", "<super>": "^"}


def label(value: Any) -> str:
    """The one spelling of a cause or group: 1, 1.0 and "1" are all "1". A missing value is ""."""
    if isinstance(value, bytes):
        value = value.decode()
    if is_number(value):
        if math.isnan(value):
            return ""
        return str(int(value)) if math.isfinite(value) and value == int(value) else str(value)
    if value is None or type(value).__name__ in ("NAType", "NaTType"):
        return ""
    text = unicodedata.normalize("NFC", str(value)).strip()
    whole = _WHOLE_WITH_POINT.fullmatch(text)
    return whole[1] if whole else text


def in_order(labels: Iterable[str]) -> tuple[str, ...]:
    """Distinct labels, sorted as people would: "mode2" comes before "mode11"."""

    def key(text: str) -> tuple[list[int | str], str]:
        parts = re.split(r"(\d{1,18})", text.casefold())
        return [int(part) if index % 2 else part for index, part in enumerate(parts)], text

    return tuple(sorted(set(labels), key=key))


def printable(text: str) -> str:
    """Spell out control characters, which a terminal would obey."""
    return re.sub(
        r"[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]", lambda found: ascii(found[0])[1:-1], text
    )


def for_latex(text: str) -> str:
    pieces = []
    for script, run in groupby(printable(text), _script_of):
        if script:  # a run such as ₁₂ is one subscript
            plain = unicodedata.normalize("NFKC", "".join(run))
            symbols = "".join(map(_in_mathematics, plain))
            pieces.append(f"${script}{{{symbols}}}$")
        else:
            pieces += [_LATEX.get(character, character) for character in run]
    return "".join(pieces)


def _in_mathematics(character: str) -> str:
    symbol = _LATEX.get(character, character).strip("$")
    return f"{{{symbol}}}" if symbol.startswith("\\") else symbol


def _script_of(character: str) -> str:
    """LaTeX's sign for a subscript or a superscript, if the character is one, and otherwise ""."""
    kind, *parts = unicodedata.decomposition(character).split() or [""]
    return _SCRIPTS.get(kind, "") if len(parts) == 1 else ""


def for_markdown(text: str) -> str:
    return re.sub(r"([\\`*_\[\]<>|$&~])", r"\\\1", printable(text))


def for_spreadsheet(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return "'" + text if text.startswith(("=", "+", "-", "@", "\t", "\r")) else text


def is_number(value: Any) -> bool:
    if getattr(value, "shape", None) == () and hasattr(value, "item"):
        value = value.item()
    return isinstance(value, numbers.Real) and not isinstance(value, bool)
