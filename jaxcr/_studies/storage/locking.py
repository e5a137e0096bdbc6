"""One run at a time in a checkpoint folder, on any file system.

The system's lock is freed when its process dies, but many cluster file systems have none, or one for each node.
So a run also holds a lease: a file that it keeps rewriting. A lease is over once its process is known to be gone,
or once it has stopped changing, which needs no agreement between clocks.
"""

import errno
import json
import os
import socket
import tempfile
import threading
import time
import uuid
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..._errors import InputError

if TYPE_CHECKING:
    import filelock

_RENEWAL_SECONDS, _SILENT_RENEWALS = 0.5, 30
_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOTSUP, errno.EINVAL)


class FolderLock:
    def __init__(self, folder: Path) -> None:
        self._folder, self._path = folder, folder / "jaxcr.lease"
        self._holder = {"run": uuid.uuid4().hex, "machine": _machine(), "process": _process(os.getpid())}
        with ExitStack() as undo:
            if _has_system_locks(folder):
                undo.callback(self._system_lock().release)
            self._take_lease()
            undo.callback(self._return_lease)
            released = threading.Event()
            renewing = threading.Thread(target=self._renew, args=[released], daemon=True)
            renewing.start()
            undo.callback(renewing.join)
            undo.callback(released.set)
            self.release = undo.pop_all().close

    def check(self) -> None:
        """A run that was suspended for long may have lost the folder."""
        if self._is_taken_over():
            raise self._in_use()

    def _system_lock(self) -> "filelock.BaseFileLock":
        import filelock

        lock = filelock.FileLock(self._folder / "jaxcr.lock", blocking=False)
        try:
            lock.acquire()
        except filelock.Timeout:
            raise self._in_use() from None
        return lock

    def _take_lease(self) -> None:
        if (found := self._read()) is not None:
            self._await_end(found)
            # Of two runs that found the same dead lease, the slower must not remove the other's new one.
            if self._read() == found:
                self._path.unlink(missing_ok=True)
        try:
            with self._path.open("x") as stream:
                stream.write(self._text(0))
        except FileExistsError:
            raise self._in_use() from None

    def _await_end(self, found: str) -> None:
        holder = _parsed(found)
        if holder.get("machine") == self._holder["machine"] and holder.get("process"):
            if _process(holder["process"][0]) == holder["process"]:
                raise self._in_use()
            return
        for _ in range(_SILENT_RENEWALS):
            time.sleep(_RENEWAL_SECONDS)
            if (now := self._read()) is None:
                return
            if now != found:
                raise self._in_use()

    def _renew(self, released: threading.Event) -> None:
        renewals = 0
        while not released.wait(_RENEWAL_SECONDS) and not self._is_taken_over():
            renewals += 1
            # In place, so that a full disk does not end the lease.
            with suppress(OSError), self._path.open("r+") as stream:
                stream.write(self._text(renewals))

    def _return_lease(self) -> None:
        if not self._is_taken_over():
            with suppress(OSError):
                self._path.unlink()

    def _is_taken_over(self) -> bool:
        return _parsed(self._read() or "").get("run") not in (None, self._holder["run"])

    def _text(self, renewals: int) -> str:
        return json.dumps({"version": 1, **self._holder, "renewals": renewals})

    def _read(self) -> str | None:
        try:
            return self._path.read_text(errors="replace")
        except OSError:
            return None

    def _in_use(self) -> InputError:
        return InputError(
            f"Another run is using the checkpoint folder {self._folder}. Wait for it, or choose another folder."
        )


def _has_system_locks(folder: Path) -> bool:
    """Without them, filelock falls back on a file that outlives a killed process."""
    try:
        import fcntl
    except ImportError:  # Windows locks files on every file system
        return True
    with tempfile.TemporaryFile(dir=folder) as probe:
        try:
            fcntl.flock(probe.fileno(), fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            if error.errno not in _NO_LOCKS:
                raise
            return False
    return True


def _parsed(text: str) -> dict[str, Any]:
    with suppress(ValueError, TypeError):
        return dict(json.loads(text))
    return {}


def _machine() -> list[str]:
    """All that must be the same for two processes to mean the same by a process id."""
    names = [socket.gethostname()]
    with suppress(OSError):
        names += [Path("/proc/sys/kernel/random/boot_id").read_text(), os.readlink("/proc/self/ns/pid")]
    return names


def _process(pid: int) -> list[int] | None:
    """A live process's id and start time, where the system tells them."""
    try:
        state, *fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    except OSError:
        return None
    return None if state == "Z" else [pid, int(fields[18])]
