"""A compilation cache that a run left damaged, and what differs on Windows."""

import os
import subprocess
import sys
import types
import zlib

import jax
import pytest
import typer.core

import jaxcr as cr
from jaxcr._cli import main
from jaxcr._engine import devices


@pytest.mark.slow
def test_a_torn_cache_heals_and_keeps_its_whole_entries(tmp_path):
    folder, whole = tmp_path / "jaxcr", zlib.compress(b"program" * 99)
    folder.mkdir()
    files = {"cut-cache": whole[:9], "read-cache": b"", "read-atime": bytes(8), "whole-cache": whole}
    for name, content in files.items():
        (folder / name).write_bytes(content)
    (tmp_path / "lives.csv").write_text("hours\n3\n5\n11\n")
    environment = {name: value for name, value in os.environ.items() if not name.startswith("JAX_")}
    environment |= dict.fromkeys(("XDG_CACHE_HOME", "LOCALAPPDATA"), str(tmp_path))
    command = [sys.executable, "-m", "jaxcr", "fit", "lives.csv", "--model", "exponential"]
    subprocess.run(command, cwd=tmp_path, env=environment, check=True, capture_output=True)
    entries = {path.name for path in folder.glob("*-cache")}
    assert entries & set(files) == {"whole-cache"}
    assert len(entries) > 1


def test_windows_is_not_told_to_install_cuda(monkeypatch):
    monkeypatch.setattr(devices, "_has_nvidia_gpu", lambda: True)
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
    before = jax.config.values["jax_platforms"]
    jax.config.update("jax_platforms", None)
    try:
        with monkeypatch.context() as patch, pytest.warns(cr.FitWarning, match="WSL2") as seen:
            patch.setattr(sys, "platform", "win32")
            devices._warn_of_idle_gpu.__wrapped__()
    finally:
        jax.config.update("jax_platforms", before)
    assert "cuda13" not in str(seen[0].message)


def test_windows_leaves_wildcards_in_arguments_alone(tmp_path, monkeypatch, capsys):
    (tmp_path / "lives.csv").write_text("hours\n3\n5\n")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(typer.core, "os", types.SimpleNamespace(**vars(os) | {"name": "nt"}), raising=False)
    monkeypatch.setattr(sys, "argv", ["jaxcr", "*.csv"])
    with pytest.raises(SystemExit):
        main()
    assert "*.csv" in capsys.readouterr().err
