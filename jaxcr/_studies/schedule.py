"""Who computes which block. The first process alone reads and writes checkpoints, so no disk need be shared."""

from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from .._engine.devices import describe_devices
from .._errors import InputError
from .checkpoint import Checkpoint, Job
from .hosts import Hosts
from .identity import Identity, differences
from .specification import Block

# How many blocks a process may finish before the first has taken them, which bounds the first's memory.
_AHEAD = 4

Compute = Callable[[Job], Block]


def greet(hosts: Hosts, identity: Identity, replicates: int) -> str:
    """The first process's half of the greeting that `follow` begins. It gives all their devices, in words."""
    greetings = [hosts.receive(f"hello/{host}")[0] for host in range(1, hosts.count)]
    for host, greeting in enumerate(greetings, 1):
        parts = differences(identity, greeting["study"]) + ["replicates"] * (
            greeting["replicates"] != replicates
        )
        if parts:
            raise InputError(
                f"Process {host} runs another study than process 0: it differs in its {', '.join(parts)}. Run the "
                "same script, with the same seed, in every process."
            )
    devices = Counter([describe_devices(), *(greeting["devices"] for greeting in greetings)])
    if hosts.count == 1:
        return describe_devices()
    return " and ".join(
        f"{count} process{'es' * (count > 1)} with {description}" for description, count in devices.items()
    )


def tell_others(
    hosts: Hosts, topic: str, header: dict[str, Any], arrays: dict[str, Any] | None = None
) -> None:
    for host in range(1, hosts.count):
        hosts.send(f"{topic}/{host}", header, arrays)


def lead(
    hosts: Hosts, jobs: Sequence[Job], compute: Compute, checkpoint: Checkpoint | None
) -> Iterator[tuple[Job, Block, bool]]:
    """Every job's block in order, and whether it came from the checkpoint."""
    to_do = [job for job in jobs if not (checkpoint and checkpoint.holds(job))]
    for host in range(1, hosts.count):
        hosts.send(f"orders/{host}", {"jobs": to_do[host :: hosts.count]})
    owner = {job: position % hosts.count for position, job in enumerate(to_do)}
    for job in jobs:
        if checkpoint and job not in owner:
            yield job, checkpoint.load(job), True
            continue
        if owner[job]:
            block = Block(**hosts.receive(f"block/{job.cell}/{job.first}")[1])
            hosts.send(f"taken/{job.cell}/{job.first}", {})
        else:
            block = compute(job)
        if checkpoint:
            checkpoint.save(job, block)
        yield job, block, False


def follow(hosts: Hosts, identity: Identity, replicates: int, compute: Compute) -> tuple[Any, Any]:
    """Do this process's share, and return the stored form of the whole result."""
    hosts.send(
        f"hello/{hosts.index}", {"study": identity, "replicates": replicates, "devices": describe_devices()}
    )
    waiting: deque[str] = deque()
    for job in map(Job._make, hosts.receive(f"orders/{hosts.index}")[0]["jobs"]):
        if len(waiting) == _AHEAD:
            hosts.receive(f"taken/{waiting.popleft()}")
        waiting.append(f"{job.cell}/{job.first}")
        hosts.raise_others_error()
        hosts.send(f"block/{waiting[-1]}", {}, compute(job)._asdict())
    return hosts.receive(f"result/{hosts.index}")
