"""The command as a process of its own: start-up, the compilation cache, pipes and encodings."""

import os
import subprocess
import sys

import pytest
from command_line import written

from jaxcr._cli.machine import cache_folder
from jaxcr._engine.devices import available_cores

DATA = "time,cause / 1,\u6469\u8017 / 2,\u6469\u8017 / 5,censored"


def python(tmp_path, *arguments, stdout=subprocess.PIPE, **variables):
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("JAX_")}
    homes = dict.fromkeys(("XDG_CACHE_HOME", "LOCALAPPDATA"), str(tmp_path / "cache"))
    return subprocess.run(
        [sys.executable, *map(str, arguments)],
        env=inherited | homes | variables,
        stdout=stdout,
        stderr=subprocess.PIPE,
        encoding="utf-8",
        check=False,
    )


@pytest.mark.parametrize("arguments", ["--help", "--version", "fit --help"])
def test_help_imports_nothing_slow(tmp_path, arguments):
    done = python(tmp_path, "-X", "importtime", "-m", "jaxcr", *arguments.split())
    imported = {line.rsplit("|")[-1].strip().split(".")[0] for line in done.stderr.splitlines()}
    assert done.returncode == 0
    assert "jaxcr" in done.stdout
    assert "typer" in imported
    assert not imported & {"jax", "numpy", "pandas", "scipy", "matplotlib"}


def test_all_cores_the_cache_and_an_ascii_terminal(tmp_path):
    script = (
        "import atexit, jax, jaxcr._cli as cli\natexit.register(lambda: print(len(jax.devices('cpu'))))\n"
    )
    arguments = ("compare", written(tmp_path, DATA), "-q", "-m", "exponential")
    done = python(tmp_path, "-c", script + "cli.main()", *arguments, PYTHONIOENCODING="ascii")
    assert (done.returncode, done.stderr) == (0, "")
    assert r"failed of \u6469\u8017" in done.stdout
    assert int(done.stdout.split()[-1]) == available_cores()
    assert list((tmp_path / "cache" / "jaxcr").glob("*-cache"))


def test_a_cache_that_cannot_be_written_and_a_closed_pipe(tmp_path):
    (tmp_path / "cache").write_text("a file is in the way")
    reader, writer = os.pipe()
    os.close(reader)
    arguments = ("compare", written(tmp_path, DATA), "-q", "-m", "exponential")
    done = python(tmp_path, "-m", "jaxcr", *arguments, stdout=writer)
    os.close(writer)
    assert (done.returncode, done.stderr) == (141, "")


def test_the_users_own_cache_folder_comes_first(tmp_path, monkeypatch):
    for name in ("XDG_CACHE_HOME", "LOCALAPPDATA"):
        monkeypatch.setenv(name, str(tmp_path / "cache"))
    monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", str(tmp_path / "own"))
    assert cache_folder() == str(tmp_path / "own")
    monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", "")
    assert cache_folder() is None
    assert not (tmp_path / "cache").exists()
    monkeypatch.delenv("JAX_COMPILATION_CACHE_DIR")
    (tmp_path / "cache").write_text("a file is in the way")
    assert cache_folder() is None
