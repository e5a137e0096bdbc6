"""Writing results to files, with the checks that come before the work."""

import os
import tempfile
from pathlib import Path

from .._errors import InputError, writing


def writable(name: str, flag: str, *, source: str) -> Path:
    """The path of an output, refused now if it is the input or cannot be written."""
    path = Path(os.path.expanduser(name))
    original = Path(os.path.expanduser(source))
    with writing(path):
        if path.is_dir() or name.endswith(("/", os.sep)):
            raise InputError(f"{flag} {name!r} is a folder. Give the name of a file.")
        if not path.exists():
            tempfile.TemporaryFile(dir=path.resolve().parent).close()
        elif original.exists() and path.samefile(original):
            raise InputError(f"{flag} {name!r} would overwrite the input file. Choose another name.")
        elif path.is_file():
            path.open("ab").close()
    return path


def write(path: Path, text: str) -> None:
    with writing(path):
        path.write_bytes(text.encode(errors="backslashreplace"))
