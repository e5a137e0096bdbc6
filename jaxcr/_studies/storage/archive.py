"""The one stored format: a zip of NumPy arrays and a JSON header, with a version and without pickle."""

import contextlib
import json
import os
import uuid
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from tokenize import TokenError
from typing import IO, Any

import numpy as np

from ..._errors import InputError

# A file has the lowest version that can hold it. Version 2 adds estimators.
FIRST, WITH_ESTIMATORS = 1, 2
VERSION = WITH_ESTIMATORS
PARTIAL = ".partial"
# What the zip and array readers raise when bytes are changed at random places.
_MALFORMED = (
    ValueError,
    KeyError,
    TypeError,
    EOFError,
    OSError,
    RuntimeError,
    SyntaxError,
    MemoryError,
    TokenError,
)

# The header is JSON, whose form depends on the kind of file.
Contents = tuple[dict[str, Any], dict[str, np.ndarray]]


class DamagedFile(InputError):
    """A file that is torn, or is not of the kind that was asked for."""


def dump(stream: IO[bytes], kind: str, header: Mapping[str, object], arrays: Mapping[str, Any]) -> None:
    text = json.dumps(
        {"format": f"jaxcr {kind}", "version": FIRST, **header}, default=lambda array: array.tolist()
    )
    np.savez(stream, header=np.frombuffer(text.encode(), np.uint8), **arrays)


def write(path: Path, kind: str, header: Mapping[str, object], arrays: Mapping[str, np.ndarray]) -> None:
    """Whatever happens meanwhile, `path` holds either its old contents or all of the new."""
    partial = path.with_name(f"{path.name}.{uuid.uuid4().hex[:8]}{PARTIAL}")
    try:
        with partial.open("wb") as stream:
            dump(stream, kind, header, arrays)
            stream.flush()
            os.fsync(stream.fileno())
        os.replace(partial, path)
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()


def read(stream: IO[bytes], kind: str, name: str) -> Contents:
    try:
        with zipfile.ZipFile(stream) as members:
            arrays = {}
            for member in members.namelist():
                with members.open(member) as part:
                    arrays[member.removesuffix(".npy")] = np.lib.format.read_array(part, allow_pickle=False)
                    part.read()  # the checksum is only compared at the very end
        header = json.loads(arrays.pop("header").tobytes())
        found, newer = header["format"], header["version"] > VERSION
    except (zipfile.BadZipFile, zlib.error, *_MALFORMED) as error:
        raise DamagedFile(f"{name} is damaged, or is no jaxcr {kind} ({error}). Make it again.") from None
    if newer:
        raise InputError(
            f"{name} has format version {header['version']}, which is newer than this jaxcr. Upgrade."
        )
    if found != f"jaxcr {kind}":
        raise DamagedFile(f"{name} is a {found}, not a jaxcr {kind}. Choose another file.")
    return header, arrays
