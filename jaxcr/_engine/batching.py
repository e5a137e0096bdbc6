"""The one batched path: run a kernel over any number of sets, in chunks, on all local devices.

A kernel is a hashable callable `kernel(shared, sets)` whose `sets` and results have one entry a set along
their first axis. It sees one *chunk* of sets at a time, small enough to stay in the cache. One *call* carries
many chunks to each device, and says how many of them hold work. So a kernel compiles once for a chunk size and a
width of rows, whatever the number of sets. A kernel may also have:

- `prepare(shared)`, which runs once a call;
- `is_small`, if it has no matrix product large enough to be better left to a library;
- `gives_rows`, if its results of three axes are rows.
"""

import math
from collections import deque
from collections.abc import Callable, Hashable, Iterator, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextvars import ContextVar
from functools import cache
from threading import Event
from typing import Any

import numpy as np

from .chunks import Chunking
from .devices import available_cores, on_cpu
from .dispatch import Results, Stage, dispatch, pack_stage

_SPLIT = 16  # with fewer chunks a device than this, a second thread costs more than it saves
# For work in a thread, which no interrupt reaches: it ends after the call in which this event is set.
abandoned: ContextVar[Event | None] = ContextVar("abandoned", default=None)


def map_sets(
    kernel: Hashable,
    shared: Any,
    fetch: Callable[[slice], Any],
    count: int,
    shape: Chunking,
    then: Sequence[Stage] = (),
) -> Any:
    """The kernel's results for `count` sets, as NumPy arrays.

    `fetch(part)` gives the inputs of a slice of the sets, so that they need never all be in memory. Its
    arrays of three axes are rows, and are padded with zeros to the chunks' width. Each stage of `then` takes the
    results of the one before, which stay on the devices.
    """
    shape = shape.for_sets(count)
    grain, workers = shape.chunk * shape.n_devices, _workers(shape)
    n_calls = math.ceil(count / (grain * shape.depth))
    if shape.n_devices == 1 and shape.depth > 1 and count >= _SPLIT * grain:
        n_calls = math.ceil(n_calls / workers) * workers
    size = math.ceil(count / n_calls / grain) * grain
    parts = [slice(first, min(count, first + size)) for first in range(0, count, size)]

    stages = [pack_stage(stage, shape) for stage in [(kernel, shared), *then]]

    def run(part: slice) -> Results:
        return dispatch(stages, fetch(part), part.stop - part.start, shape)

    matrix, rows, done = None, [], 0
    for packing, by_device in in_order(run, parts, _pool(workers), 2 * workers):  # noqa: B007
        if (event := abandoned.get()) and event.is_set():
            raise CancelledError
        for n_sets, values, *wide in by_device:
            if matrix is None:
                # With room for the padding of the last chunk, which the next device writes over.
                matrix = np.empty((values.shape[1], count + shape.chunk))
                rows = [np.empty((count, *array.shape[2:]), array.dtype) for array in wide]
            place = matrix[:, done : done + len(values) * shape.chunk]
            place.reshape(len(matrix), len(values), shape.chunk)[...] = values.swapaxes(0, 1)
            for whole, piece in zip(rows, wide, strict=True):
                whole[done : done + n_sets] = piece.reshape(-1, *piece.shape[2:])[:n_sets]
            done += n_sets
    assert matrix is not None
    return packing.unpack(matrix[:, :count], rows)


def in_order(
    run: Callable[[Any], Any], jobs: Sequence[Any], pool: ThreadPoolExecutor, ahead: int
) -> Iterator[Any]:
    """Like `Executor.map`, but with little queued, so that an interrupt ends the work at once."""
    if len(jobs) == 1:
        yield run(jobs[0])
        return
    pending: deque[Future[Any]] = deque()
    try:
        for job in jobs:
            pending.append(pool.submit(run, job))
            if len(pending) > ahead:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        for future in pending:
            future.cancel()


def _workers(shape: Chunking) -> int:
    """Threads that feed the devices. One CPU device runs as many calls at once as there are threads."""
    return available_cores() if shape.n_devices == 1 and on_cpu() else 2


@cache
def _pool(workers: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(workers, thread_name_prefix="jaxcr")
