"""Mend the compilation cache after a run that was killed, or met a full disk, while it wrote an entry.

JAX writes an entry in place, and then a second file with the time of its last use. It never replaces an entry that
it cannot read, and while any entry lacks that second file it may add no other.
"""

import zlib
from contextlib import suppress
from pathlib import Path

_ENTRY, _LAST_USE = "-cache", "-atime"
# JAX's own lock on the folder, and a file as old as the last repair.
_LOCK, _STAMP = ".lockfile", ".repaired"
# JAX prefers Zstandard to zlib where it is installed. This is how such an entry starts.
_ZSTANDARD = b"\x28\xb5\x2f\xfd"


def repair_cache(folder: Path) -> None:
    """Remove the entries that are not whole. Each is read only once, by the first run after it was written."""
    from filelock import FileLock

    stamp = folder / _STAMP
    # A run that holds the lock may be writing, so the repair then waits for another time.
    with suppress(OSError), FileLock(folder / _LOCK, timeout=0):
        since = stamp.stat().st_mtime if stamp.exists() else 0.0
        for entry in folder.glob(f"*{_ENTRY}"):
            last_use = entry.with_name(entry.name.removesuffix(_ENTRY) + _LAST_USE)
            was_finished = last_use.exists()
            if (not was_finished or entry.stat().st_mtime >= since) and not _is_whole(entry, was_finished):
                entry.unlink()
                last_use.unlink(missing_ok=True)
            elif not was_finished:
                last_use.touch()
        stamp.touch()


def _is_whole(entry: Path, was_finished: bool) -> bool:
    content = entry.read_bytes()
    if content.startswith(_ZSTANDARD):
        return was_finished
    try:
        zlib.decompress(content)
    except zlib.error:
        return False
    return True
