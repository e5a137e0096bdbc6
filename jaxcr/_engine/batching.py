"""The one batched path: run a kernel over any number of sets, in chunks, on all local devices.

A kernel sees one *chunk* of sets at a time, small enough to stay in the cache. One *call* carries many chunks to
each device, and says how many of them hold work. So a kernel compiles once for a size of chunk and a width of rows,
whatever the number of sets. Threads prepare the next calls while the devices are busy.
"""

import math
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextvars import ContextVar
from functools import cache
from threading import Event
from typing import Any, TypeVar

import numpy as np

from .chunks import Chunking
from .devices import available_cores, on_cpu
from .dispatch import DeviceResults, dispatch, pack_stage
from .kernel import Kernel, Stage
from .packing import Packing

Work = TypeVar("Work")
Result = TypeVar("Result")

# With fewer chunks than this, a second thread for one device costs more than it saves.
_CHUNKS_WORTH_THREADS = 16
# For work in a thread, which no interrupt reaches: it ends after the call in which this event is set.
abandoned: ContextVar[Event | None] = ContextVar("abandoned", default=None)


def map_sets(
    kernel: Kernel,
    shared: object,
    fetch: Callable[[slice], object],
    count: int,
    shape: Chunking,
    then: Sequence[Stage] = (),
) -> Any:
    """The kernel's results for all the sets, in the form that it gives them but as NumPy arrays.

    Args:
        kernel: What to compute.
        shared: The values that are the same for all sets.
        fetch: Gives the inputs of a slice of the sets, so that they need never all be in memory.
        count: The number of sets.
        shape: How to lay them out.
        then: Further kernels, each of which takes the results of the one before. Those stay on the devices.
    """
    shape = shape.for_sets(count)
    workers, stages = _workers(shape), [pack_stage(stage, shape) for stage in [(kernel, shared), *then]]

    def call(part: slice) -> tuple[Packing, list[DeviceResults]]:
        return dispatch(stages, fetch(part), part.stop - part.start, shape)

    calls = in_order(call, _sets_by_call(count, shape, workers), _pool(workers), ahead=2 * workers)
    matrix, rows, done = None, [], 0
    for packing, by_device in calls:  # noqa: B007
        if (event := abandoned.get()) and event.is_set():
            raise CancelledError
        for results in by_device:
            n_chunks, n_values = results.matrix.shape[:2]
            if matrix is None:
                # With room for the padding of the last chunk, which the next device's results write over.
                matrix = np.empty((n_values, count + shape.chunk))
                rows = [np.empty((count, *column.shape[2:]), column.dtype) for column in results.rows]
            place = matrix[:, done : done + n_chunks * shape.chunk]
            place.reshape(n_values, n_chunks, shape.chunk)[...] = results.matrix.swapaxes(0, 1)
            for whole, column in zip(rows, results.rows, strict=True):
                whole[done : done + results.n_sets] = column.reshape(-1, *column.shape[2:])[: results.n_sets]
            done += results.n_sets
    assert matrix is not None
    return packing.unpack(matrix[:, :count], rows)


def _sets_by_call(count: int, shape: Chunking, workers: int) -> list[slice]:
    """As few calls as will hold the sets, of even size. On one device, each thread gets as many."""
    one_chunk_each = shape.chunk * shape.n_devices
    n_calls = math.ceil(count / (one_chunk_each * shape.depth))
    if shape.n_devices == 1 and shape.depth > 1 and count >= _CHUNKS_WORTH_THREADS * shape.chunk:
        n_calls = math.ceil(n_calls / workers) * workers
    size = math.ceil(count / n_calls / one_chunk_each) * one_chunk_each
    return [slice(first, min(count, first + size)) for first in range(0, count, size)]


def in_order(
    run: Callable[[Work], Result], jobs: Sequence[Work], pool: ThreadPoolExecutor, ahead: int
) -> Iterator[Result]:
    """Like `Executor.map`, but with only `ahead` jobs queued, so that an interrupt ends the work at once."""
    if len(jobs) == 1:
        yield run(jobs[0])
        return
    pending: deque[Future[Result]] = deque()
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
