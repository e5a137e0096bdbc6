"""Checkpoints, saved results, and studies that span processes."""

import errno
import json
import os
import socket
import subprocess
import sys
import time

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxcr as cr
from jaxcr._studies import specification
from jaxcr._studies.storage import archive, locking

pytestmark = [pytest.mark.slow, pytest.mark.optimised]

TRUTH = {"a": {"rate": 1.0}, "b": {"rate": 2.0}}


def run(**changes):
    options = {"truth": TRUTH, "n": [30, 32], "replicates": 20_000, "targets": {}, "masking": 0.1}
    return cr.study(changes.pop("model", "exponential"), **options | changes)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.fixture(scope="module")
def unbroken():
    return run().table


@pytest.fixture
def computed(monkeypatch):
    """The first replicate of each block that is computed rather than loaded."""
    firsts, plain = [], specification.Specification.run
    monkeypatch.setattr(
        specification.Specification,
        "run",
        lambda *given: firsts.extend(range(*given[2:], 8192)) or plain(*given),
    )
    return firsts


def test_more_replicates_extend_a_run_and_fewer_reuse_it(unbroken, tmp_path, computed):
    short = run(checkpoint=tmp_path, replicates=9000).table
    computed.clear()
    pd.testing.assert_frame_equal(run(checkpoint=tmp_path).table, unbroken, check_exact=True)
    assert sorted(computed) == [8192, 8192, 16384, 16384]
    computed.clear()
    pd.testing.assert_frame_equal(run(checkpoint=tmp_path, replicates=9000).table, short)
    assert not computed


def test_torn_files_are_run_again(unbroken, tmp_path, computed):
    run(checkpoint=tmp_path)
    cut, empty, flipped, *_ = sorted(tmp_path.glob("*.npz"))
    cut.write_bytes(cut.read_bytes()[:5000])
    empty.write_bytes(b"")
    damaged = bytearray(flipped.read_bytes())
    damaged[len(damaged) // 2] ^= 1
    flipped.write_bytes(damaged)
    (tmp_path / "cell1-from0.npz.abc.partial").write_bytes(b"half")
    computed.clear()
    pd.testing.assert_frame_equal(run(checkpoint=tmp_path).table, unbroken, check_exact=True)
    assert len(computed) == 3
    assert not list(tmp_path.glob("*.partial"))


def test_a_full_disk_costs_only_the_blocks_that_did_not_fit(unbroken, tmp_path, monkeypatch, computed):
    room = iter(range(2))

    def fsync(_):
        if next(room, None) is None:
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch, pytest.warns(cr.FitWarning, match="No space"):
        patch.setattr(os, "fsync", fsync)
        pd.testing.assert_frame_equal(run(checkpoint=tmp_path).table, unbroken, check_exact=True)
    computed.clear()
    pd.testing.assert_frame_equal(run(checkpoint=tmp_path).table, unbroken, check_exact=True)
    assert len(computed) == 4


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"seed": 1}, "seed"),
        ({"n": [30, 31]}, "sizes"),
        ({"masking": 0.2}, "masking"),
        ({"censoring": cr.TypeI(9.0)}, "censoring"),
        ({"truth": {"a": {"rate": 1.0}, "b": {"rate": 2.000001}}}, "truth"),
        ({"intervals": ["wald"]}, "intervals"),
        ({"fitted": "weibull"}, "fitted model"),
    ],
)
def test_another_study_is_refused_and_left_intact(change, words, tmp_path):
    run(checkpoint=tmp_path, replicates=10)
    before = contents(tmp_path)
    with pytest.raises(cr.InputError, match=words):
        run(checkpoint=tmp_path, replicates=10, **change)
    assert contents(tmp_path) == before


def test_an_edited_function_makes_another_study(tmp_path, computed):
    def with_functions(factor=1.0, cap=1e9, end=5.0):
        class Uniform(cr.Censoring):
            def censor(self, key, times):
                return jax.random.uniform(key, times.shape, maxval=end)

        family = cr.Family("mine", params=["rate"], cumulative_hazard=lambda t, rate: factor * rate * t)
        targets = {"capped": lambda p: jnp.minimum(p["a"]["rate"], cap)}
        return run(
            model=family, n=30, censoring=Uniform(), targets=targets, replicates=10, checkpoint=tmp_path
        )

    first = with_functions()
    pd.testing.assert_frame_equal(with_functions().table, first.table)
    assert computed == [0]
    for edit in ({"factor": 2.0}, {"cap": 1e8}, {"end": 6.0}):
        with pytest.raises(cr.InputError, match="function"):
            with_functions(**edit)


def test_a_folder_in_use_is_refused(tmp_path, monkeypatch):
    def intrude(*_):
        run(checkpoint=tmp_path)

    monkeypatch.setattr(specification.Specification, "run", intrude)
    with pytest.raises(cr.InputError, match="Another run"):
        run(checkpoint=tmp_path)


@pytest.fixture
def no_flock(monkeypatch):
    def flock(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", flock)


HOLDER = """
import pathlib, sys, time
from jaxcr._studies.storage import locking
locking._has_system_locks = lambda _: False
if sys.argv[2]:
    locking._machine = lambda: [sys.argv[2]]
locking._RENEWAL_SECONDS = 0.02
lock = locking.FolderLock(pathlib.Path(sys.argv[1]))
print(flush=True)
time.sleep(600)
"""


@pytest.mark.parametrize("machine", ["", "another node"])
def test_without_flock_a_live_run_excludes_and_a_killed_one_does_not(
    machine, no_flock, tmp_path, monkeypatch
):
    monkeypatch.setattr(locking, "_RENEWAL_SECONDS", 0.1)
    with subprocess.Popen(
        [sys.executable, "-c", HOLDER, tmp_path, machine], stdout=subprocess.PIPE
    ) as holder:
        try:
            holder.stdout.readline()
            with pytest.raises(cr.InputError, match="Another run"):
                run(checkpoint=tmp_path, replicates=10)
        finally:
            holder.kill()
    assert run(checkpoint=tmp_path, replicates=10).table.equals(run(replicates=10).table)


@pytest.mark.parametrize("method", ["save", "to_csv", "to_markdown", "to_latex"])
def test_a_place_that_cannot_be_written_is_named_with_the_cure(tmp_path, method):
    write = getattr(run(replicates=50), method)
    with pytest.raises(cr.InputError, match=r"table': .*Make its folder first"):
        write(tmp_path / "missing" / "table")
    (tmp_path / "folder").mkdir()
    with pytest.raises(cr.InputError, match="Choose another place"):
        write(tmp_path / "folder")
    assert [own.name for own in tmp_path.iterdir()] == ["folder"]


def test_a_saved_result_loads_whole(tmp_path, monkeypatch):
    result = run(replicates=50, intervals=["wald"])
    result.save(tmp_path / "result")
    loaded = cr.Study.load(tmp_path / "result")
    for view in (
        lambda s: s.table,
        lambda s: s.coverage,
        lambda s: s.estimates(n=30),
        lambda s: s.covariance(n=32),
    ):
        pd.testing.assert_frame_equal(view(loaded), view(result), check_exact=True)
    assert loaded.to_latex() == result.to_latex()
    monkeypatch.setattr(archive, "VERSION", 0)
    with pytest.raises(cr.InputError, match="newer"):
        cr.Study.load(tmp_path / "result")
    np.savez(tmp_path / "other.npz", header=np.array([{}], object))
    with pytest.raises(cr.InputError, match="no jaxcr study result"):
        cr.Study.load(tmp_path / "other.npz")


WORKER = """
import sys, time, jax
process, processes, port, folder, stall = *map(int, sys.argv[1:4]), *sys.argv[4:]
# Studies use no collectives, and without them nothing listens but the coordinator.
jax.config.update("jax_cpu_collectives_implementation", None)
address = f"127.0.0.1:{port}"
jax.distributed.initialize(
    address, processes, process, coordinator_bind_address=address, cluster_detection_method="deactivate"
)
import jaxcr as cr
from jaxcr._studies.specification import Specification

plain = Specification.run
def logged(self, cell, first, stop):
    if stall and process == 1 and cell.n == 32:
        time.sleep(600)
    print("computed\\n" * len(range(first, stop, 8192)), end="", flush=True)
    return plain(self, cell, first, stop)
Specification.run = logged
truth = {"a": {"rate": 1.0}, "b": {"rate": 2.0}}
table = cr.study("exponential", truth, n=[30, 32], replicates=20_000, targets={}, masking=0.1, checkpoint=folder).table
print(table.select_dtypes("number").to_numpy().tolist())
"""


@pytest.fixture
def start():
    started = []

    def start_processes(count, folder, stall="", **options):
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", 0))
            port = probe.getsockname()[1]
        environment = {
            name: value for name, value in os.environ.items() if not name.lower().endswith("_proxy")
        }
        commands = (
            [sys.executable, "-c", WORKER, str(i), str(count), str(port), folder, stall] for i in range(count)
        )
        started.extend(
            subprocess.Popen(own, stdout=subprocess.PIPE, text=True, env=environment, **options)
            for own in commands
        )
        return started[-count:]

    yield start_processes
    for process in started:
        with process:
            process.kill()


def finish(process, unbroken):
    *log, table = process.communicate(timeout=300)[0].splitlines()
    assert process.returncode == 0
    np.testing.assert_allclose(json.loads(table), unbroken.select_dtypes("number"), rtol=1e-9)
    return log.count("computed")


@pytest.mark.core
def test_two_processes_share_the_work_and_both_get_the_table(unbroken, tmp_path, start):
    assert [finish(process, unbroken) for process in start(2, tmp_path)] == [3, 3]


def test_after_a_kill_another_number_of_processes_finishes(unbroken, tmp_path, start, computed):
    leader, follower = start(2, tmp_path, stall="yes")
    deadline = time.monotonic() + 300
    while len(list(tmp_path.glob("*.npz"))) < 3:
        assert leader.poll() is None and time.monotonic() < deadline
        time.sleep(0.1)
    for process in (follower, leader):  # JAX itself ends the rest of a job that loses a process
        process.kill()
        process.wait()
    pd.testing.assert_frame_equal(run(checkpoint=tmp_path).table, unbroken, rtol=1e-9)
    assert len(computed) == 3


def test_an_error_on_the_first_process_ends_them_all_with_its_message(tmp_path, start):
    run(checkpoint=tmp_path, replicates=10, seed=1)
    for process in start(2, tmp_path, stderr=subprocess.PIPE):
        errors = process.communicate(timeout=200)[1]
        assert process.returncode != 0
        assert any("InputError" in line and "seed" in line for line in errors.splitlines())
