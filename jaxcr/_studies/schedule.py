"""Who computes which block. The first process alone reads and writes checkpoints, so no disk need be shared."""

from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from threading import Event

import numpy as np

from .._engine.batching import abandoned, in_order
from .._engine.devices import describe_devices
from .._errors import InputError
from .._numerics.arrays import take
from .blocks import Block
from .grid import Cell
from .hosts import Hosts
from .identity import Identity, differences
from .specification import Specification
from .storage.archive import Contents
from .storage.checkpoint import Checkpoint, Job

# How many blocks a process may finish before the first has taken them, which bounds the first's memory.
_AHEAD = 32

# From the jobs of one process, their blocks in the same order.
Compute = Callable[[Sequence[Job]], Iterator[Block]]
# Threads. While one waits for the devices, the others prepare their calls or search their hard sets.
_WORKERS = 3


def computed(specification: Specification, cells: Sequence[Cell], jobs: Sequence[Job]) -> Iterator[Block]:
    """Runs of blocks are computed together, and ahead of the caller, who stores and sums them meanwhile."""
    runs: list[list[Job]] = []
    for job in jobs:
        last = runs[-1][-1] if runs else None
        if (
            last
            and (last.cell, last.stop) == job[:2]
            and len(runs[-1]) < specification.blocks_at_once(cells[job.cell])
        ):
            runs[-1].append(job)
        else:
            runs.append([job])

    def compute(run: list[Job]) -> list[Block]:
        first = run[0].first
        whole = specification.run(cells[run[0].cell], first, run[-1].stop)
        return [take(whole, slice(job.first - first, job.stop - first)) for job in run]

    over = Event()
    pool = ThreadPoolExecutor(_WORKERS, "jaxcr-study", abandoned.set, (over,))
    try:
        for blocks in in_order(compute, runs, pool, _WORKERS):
            yield from blocks
    finally:
        over.set()
        pool.shutdown(wait=False, cancel_futures=True)


def _shares(jobs: Sequence[Job], count: int, at_once: Sequence[int]) -> list[list[Job]]:
    """Each process's jobs. They are dealt in runs, unless that would leave some process much more than another."""
    length = max(1, min(min(at_once), len(jobs) // (8 * count)))
    return [
        [job for place, job in enumerate(jobs) if place // length % count == host] for host in range(count)
    ]


def greet(hosts: Hosts, identity: Identity, replicates: int) -> str:
    """The first process's half of the greeting that `follow` begins. It gives all their devices, in words."""
    greetings = [hosts.receive(f"hello/{host}")[0] for host in range(1, hosts.count)]
    for host, greeting in enumerate(greetings, 1):
        parts = differences(identity, greeting["study"])
        if greeting["replicates"] != replicates:
            parts.append("replicates")
        if parts:
            raise InputError(
                f"Process {host} runs another study than process 0: it differs in its {', '.join(parts)}. Run the "
                "same script, with the same seed, in every process."
            )
    devices = Counter([describe_devices(), *(greeting["devices"] for greeting in greetings)])
    if hosts.count == 1:
        return describe_devices()
    return " and ".join(
        f"{count} process{'es' if count > 1 else ''} with {description}"
        for description, count in devices.items()
    )


def tell_others(
    hosts: Hosts, topic: str, header: dict[str, object], arrays: dict[str, np.ndarray] | None = None
) -> None:
    for host in range(1, hosts.count):
        hosts.send(f"{topic}/{host}", header, arrays)


def lead(
    hosts: Hosts, jobs: Sequence[Job], compute: Compute, checkpoint: Checkpoint | None, at_once: Sequence[int]
) -> Iterator[tuple[Job, Block, bool]]:
    """Every job's block in order, and whether it came from the checkpoint."""
    to_do = [job for job in jobs if not (checkpoint and checkpoint.holds(job))]
    shares = _shares(to_do, hosts.count, at_once)
    for host in range(1, hosts.count):
        hosts.send(f"orders/{host}", {"jobs": shares[host]})
    owner, blocks = {job: host for host, share in enumerate(shares) for job in share}, compute(shares[0])
    for job in jobs:
        if checkpoint and job not in owner:
            yield job, checkpoint.load(job), True
            continue
        if owner[job]:
            block = Block(**hosts.receive(f"block/{job.cell}/{job.first}")[1])
            hosts.send(f"taken/{job.cell}/{job.first}", {})
        else:
            block = next(blocks)
        if checkpoint:
            checkpoint.save(job, block)
        yield job, block, False


def follow(hosts: Hosts, identity: Identity, replicates: int, compute: Compute) -> Contents:
    """Do this process's share, and return the stored form of the whole result."""
    hosts.send(
        f"hello/{hosts.index}", {"study": identity, "replicates": replicates, "devices": describe_devices()}
    )
    waiting: deque[str] = deque()
    jobs = list(map(Job._make, hosts.receive(f"orders/{hosts.index}")[0]["jobs"]))
    for job, block in zip(jobs, compute(jobs), strict=True):
        if len(waiting) == _AHEAD:
            hosts.receive(f"taken/{waiting.popleft()}")
        waiting.append(f"{job.cell}/{job.first}")
        hosts.raise_others_error()
        hosts.send(f"block/{waiting[-1]}", {}, block._asdict())
    return hosts.receive(f"result/{hosts.index}")
