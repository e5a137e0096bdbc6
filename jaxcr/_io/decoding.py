"""From a text file's bytes to its characters."""

import codecs
import re

from .._errors import InputError, hint, quoted

# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "UTF-32",
    codecs.BOM_UTF32_BE: "UTF-32",
    codecs.BOM_UTF16_LE: "UTF-16",
    codecs.BOM_UTF16_BE: "UTF-16",
    codecs.BOM_UTF8: "UTF-8",
}
_WESTERN, _CENTRAL = "cp1252", "cp1250"
_SNIFFED = 4096


def decode(content: bytes, encoding: str | None, notes: list[str]) -> tuple[str, bool]:
    """The text, with plain line ends, and whether its code page is only a guess."""
    encoding = encoding or _evident_encoding(content)
    if encoding is None:
        text = content.decode(_WESTERN, errors="replace")
        notes.append(f"The file is not UTF-8, and was read in the Windows code page {_WESTERN}.")
    else:
        text = _decode_as(content, encoding)
        if codecs.lookup(encoding).name != "utf-8":
            notes.append(f"The encoding is {encoding}.")
    text = text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    return text.replace("\0", ""), encoding is None


def encoding_problem(label: str) -> str | None:
    """Why a label from a guessed code page cannot be trusted, if it cannot."""
    raw = label.encode(_WESTERN, errors="replace")
    # An accent in a Latin word rules out other scripts, and the Latin code pages agree on most accents.
    words = [word for word in re.findall(r"[A-Za-z\x80-\U0010ffff]+", label) if not word.isascii()]
    if raw.decode(_CENTRAL, errors="replace") == label and all(map(_is_latin_word, words)):
        return None
    readings: dict[str, str] = {}
    for page in (_WESTERN, _CENTRAL, "cp1251", "cp932", "gbk", "cp949"):
        reading = raw.decode(page, errors="replace")
        if "\ufffd" not in reading and reading.count("?") == label.count("?"):
            readings.setdefault(reading, page)
    choices = [f"{hint('encoding', page)} for {quoted(reading)}" for reading, page in readings.items()]
    return (
        f"the file is not UTF-8, and the label {quoted(label)} depends on its code page. "
        f"Pass {', or '.join(choices) or hint('encoding') + ' with the code page'}, or save the file as UTF-8."
    )


def _is_latin_word(word: str) -> bool:
    return word.isalpha() and 2 * sum(map(str.isascii, word)) >= len(word) > 2


def _evident_encoding(content: bytes) -> str | None:
    for mark, name in _MARKS.items():
        if content.startswith(mark):
            return name
    head = content[:_SNIFFED]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 > 10 * min(even, odd):
        return "UTF-16-BE" if even > odd else "UTF-16-LE"
    if len(re.findall(rb"[\x01-\x08\x0e-\x19]", head)) > len(head) / 100 or head.startswith(b"\x1f\x8b"):
        raise InputError("The file is neither text nor an Excel workbook. Unpack it, or save it as CSV.")
    try:
        content.decode()
    except UnicodeDecodeError:
        valid = content.decode(errors="ignore")
        stray = len(content) - len(valid.encode())
        accents = len(valid) - len(valid.encode("ascii", errors="ignore"))
        if accents <= stray:
            return None
    return "UTF-8"


def _decode_as(content: bytes, encoding: str) -> str:
    try:
        return content.decode(encoding)
    except UnicodeDecodeError as error:
        before = content[: error.start].decode(encoding, errors="replace")
        line = len(re.findall(r"\r\n?|\n", before)) + 1
        raise InputError(
            f"Line {line}: the byte 0x{content[error.start]:02x} is not valid in {encoding}. Retype that "
            f"character, or name the file's encoding, as in {hint('encoding', 'cp1252')}."
        ) from None
    except (LookupError, TypeError, UnicodeError):
        raise InputError(
            f"Unknown encoding {encoding!r}. Give a name such as {hint('encoding', 'utf-8')} or "
            f"{hint('encoding', 'cp1252')}."
        ) from None
