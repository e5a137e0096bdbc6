"""A folder of finished blocks. Each file names its study, so the loss of any costs only its own work."""

from __future__ import annotations

import os
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..._errors import InputError, warn
from ..blocks import Block
from ..identity import Identity, differences
from . import archive
from .locking import FolderLock

_KIND = "checkpoint block"
_NAME = re.compile(r"cell\d+-from\d+\.npz")


class Job(NamedTuple):
    """A run of replicates in one cell."""

    cell: int
    first: int
    stop: int


class Checkpoint:
    """Holds the folder's lock while it is open."""

    def __init__(self, folder: str | os.PathLike[str], identity: Identity) -> None:
        self._folder, self._identity, self._warned = Path(folder), identity, False
        self._stops: dict[tuple[int, int], int] = {}
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            self._lock = FolderLock(self._folder)
        except OSError as error:
            raise InputError(
                f"The checkpoint folder {folder} cannot be used: {error.strerror}. Choose another folder."
            ) from error
        try:
            self._survey()
        except BaseException:
            self._lock.release()
            raise

    def __enter__(self) -> Checkpoint:
        return self

    def __exit__(self, *_: object) -> None:
        self._lock.release()

    def holds(self, job: Job) -> bool:
        return self._stops.get(job[:2], 0) >= job.stop

    def load(self, job: Job) -> Block:
        arrays = self._read(self._path(job))[1]
        # Earlier releases did not look for these.
        arrays.setdefault("near_spike", np.zeros(arrays["status"].shape, bool))
        return Block(*(arrays[name][: job.stop - job.first] for name in Block._fields))

    def save(self, job: Job, block: Block) -> None:
        self._lock.check()
        version = archive.FIRST if block.status.ndim == 1 else archive.WITH_ESTIMATORS
        try:
            header = {"version": version, "study": self._identity, "job": job}
            archive.write(self._path(job), _KIND, header, block._asdict())
        except OSError as error:
            if not self._warned:
                self._warned = True
                warn(
                    f"A block could not be saved in {self._folder}: {error.strerror or error}. The study goes on, "
                    "but a rerun would repeat that work. Free some space."
                )

    def _survey(self) -> None:
        """Find the whole blocks. Nothing is changed until all of them are known to be this study's."""
        paths = sorted(self._folder.iterdir())
        for path in filter(lambda path: _NAME.fullmatch(path.name), paths):
            try:
                header = self._read(path)[0]
            except archive.DamagedFile:
                continue  # its block is run again
            if parts := differences(self._identity, header["study"]):
                raise InputError(
                    f"The checkpoint folder {self._folder} holds another study: it differs in its {', '.join(parts)}."
                    " Only replicates may change. Undo the change, or choose another folder."
                )
            if path == self._path(job := Job(*header["job"])):
                self._stops[job[:2]] = job.stop
        for path in paths:
            if _NAME.match(path.name) and path.suffix == archive.PARTIAL:
                path.unlink()

    def _path(self, job: Job) -> Path:
        return self._folder / f"cell{job.cell}-from{job.first}.npz"

    def _read(self, path: Path) -> archive.Contents:
        with path.open("rb") as stream:
            return archive.read(stream, _KIND, str(path))
