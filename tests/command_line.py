"""Run the command in this process, where it shares the other tests' compilations."""

import contextlib
import io
import json
import shlex
from typing import NamedTuple
from unittest import mock

from jaxcr._cli import machine
from jaxcr._cli.app import main

AWKWARD_LABELS = ["=1+1", "<b>", "50%_$x", "[red]", "_x", "$a$"]


class Outcome(NamedTuple):
    code: int
    out: str
    err: str

    @property
    def json(self):
        def refuse(token):
            raise AssertionError(f"{token} is not JSON")

        return json.loads(self.out, parse_constant=refuse)


def jaxcr(*parts, out=None):
    """Text is split as a shell would split it, and a path stays whole."""
    arguments = [
        word for part in parts for word in (shlex.split(part) if isinstance(part, str) else [str(part)])
    ]
    out, err = out or io.StringIO(), io.StringIO()
    # Setting up the machine changes JAX for the whole process, so it is tested in processes of its own.
    with (
        mock.patch.object(machine, "set_up"),
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
    ):
        try:
            main(arguments)
        except SystemExit as end:
            return Outcome(end.code, out.getvalue(), err.getvalue())
    raise AssertionError("The command did not exit")


def written(folder, text, name="data.csv"):
    """A file whose lines are given with " / " between them."""
    path = folder / name
    path.write_text(text.replace(" / ", "\n") + "\n", encoding="utf-8")
    return path
