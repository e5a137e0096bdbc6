"""One run of a command: its progress, warnings, errors and exit code."""

from __future__ import annotations

import os
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, TextIO

from .._errors import FitWarning, Hint, InputError, Message
from .._text import printable
from . import machine
from .cache_repair import repair_cache
from .hints import as_flag

if TYPE_CHECKING:
    from rich.status import Status

DISAGREEMENT = 1  # of a GPU with the CPU
BAD_INPUT = 2  # as for a mistake in the options
IMPROPER = 3
# What a shell reports for a process that these signals end.
INTERRUPTED = 130
CLOSED_PIPE = 141


class Session:
    def __init__(self, *, quiet: bool, hints_as_flags: bool) -> None:
        self.quiet, self._hints_as_flags = quiet, hints_as_flags
        self.exit_code = 0
        self.name_rows: Callable[[Hint], str] = lambda found: found.text
        self.warnings: list[str] = []
        self._spinner: Status | None = None

    def worded(self, message: object) -> str:
        def spell(found: Hint) -> str:
            return (
                self.name_rows(found)
                if found.name == "rows"
                else as_flag(found)
                if self._hints_as_flags
                else found.text
            )

        return printable(Message(message).spelt(spell))

    def print(self, text: str) -> None:
        """Write a result to standard output."""
        self.pause()
        try:
            _write(sys.stdout, text)
        except BrokenPipeError:
            raise
        except OSError as error:
            raise InputError(f"Cannot write to standard output: {error.strerror}.") from None

    def tell(self, text: str) -> None:
        """Write to standard error. If nobody is listening there, the results may still be wanted."""
        self.pause()
        with suppress(OSError):
            _write(sys.stderr, text)

    def announce(self, step: str) -> None:
        """Show the step under way: in passing on a terminal, and as a line in a log."""
        if self.quiet:
            return
        self.pause()
        if not (sys.stderr and sys.stderr.isatty()):
            self.tell(f"{printable(step)} ...")
            return
        from rich.console import Console
        from rich.text import Text

        self._spinner = Console(stderr=True).status(Text(printable(step)), spinner="line")
        self._spinner.start()

    def pause(self) -> None:
        if self._spinner is not None:
            self._spinner.stop()
            self._spinner = None

    def warn(self, message: object, *_: object, **__: object) -> None:
        """Show a warning once, and keep it for the JSON and the report."""
        if (text := self.worded(message)) not in self.warnings:
            self.warnings.append(text)
            self.tell(f"warning: {text}")


@contextmanager
def session(*, quiet: bool, hints_as_flags: bool = True) -> Iterator[Session]:
    """Set up JAX, run a command and exit."""
    current = Session(quiet=quiet, hints_as_flags=hints_as_flags)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", FitWarning)
            warnings.showwarning = current.warn
            machine.set_up()
            # Nothing is ever removed from a folder of the user's.
            if "JAX_COMPILATION_CACHE_DIR" not in os.environ and (folder := machine.cache_folder()):
                repair_cache(Path(folder))
            yield current
    except InputError as error:
        current.tell(f"error: {current.worded(error)}")
        current.exit_code = BAD_INPUT
    except BrokenPipeError:
        current.exit_code = CLOSED_PIPE
    except KeyboardInterrupt:
        current.tell("Interrupted.")
        current.exit_code = INTERRUPTED
    finally:
        current.pause()
    sys.exit(current.exit_code)


def _write(stream: TextIO | None, text: str) -> None:
    if stream is None:
        return
    encoding = stream.encoding or "utf-8"
    try:
        stream.write(text.encode(encoding, "backslashreplace").decode(encoding) + "\n")
        stream.flush()
    except OSError:
        # Python flushes once more as it exits, and would complain of the same fault.
        with suppress(OSError), open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())
        raise
