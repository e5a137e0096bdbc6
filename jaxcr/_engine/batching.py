"""The one batched path: run a kernel over any number of sets, in chunks, on all local devices.

A kernel is a hashable callable `kernel(shared, sets)` whose `sets` and results have one entry a set along
their first axis. It sees one *chunk* of sets at a time, small enough to stay in the cache. One call to the
devices carries a *slab* of chunks for each, and says how many of them hold work. So a kernel compiles once
for a chunk size and a width of rows, whatever the number of sets. A kernel's optional `prepare(shared)` runs
once a slab, and `is_small` says that it has no matrix product large enough to be better left to a library.
"""

import math
from collections import deque
from collections.abc import Callable, Hashable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache
from typing import Any

import jax
import numpy as np

from .chunks import Chunking
from .devices import available_cores
from .dispatch import dispatch
from .packing import Packing

_SPLIT = 16  # with fewer chunks a device than this, a second thread costs more than it saves


def map_sets(
    kernel: Hashable, shared: Any, fetch: Callable[[slice], Any], count: int, shape: Chunking
) -> Any:
    """The kernel's results for `count` sets, as NumPy arrays.

    `fetch(part)` gives the inputs of a slice of the sets, so that they need never all be in memory. Its
    arrays of three axes are rows, and are padded with zeros to the geometry's width.
    """
    grain, workers = shape.chunk * shape.n_devices, _workers(shape)
    n_calls = math.ceil(count / (grain * shape.depth))
    if shape.n_devices == 1 and count >= _SPLIT * grain:
        n_calls = math.ceil(n_calls / workers) * workers
    size = math.ceil(count / n_calls / grain) * grain
    parts = [slice(first, min(count, first + size)) for first in range(0, count, size)]

    def run(part: slice) -> tuple[Packing, list[Any]]:
        return dispatch(kernel, shared, fetch(part), part.stop - part.start, shape)

    matrix, apart, done, total = None, [], 0, math.ceil(count / shape.chunk)
    for packing, by_device in map(run, parts) if len(parts) == 1 else _in_order(run, parts, workers):  # noqa: B007
        for values, *wide in by_device:
            if matrix is None:
                matrix = np.empty((values.shape[1], total, shape.chunk))
                apart = [np.empty((total, *array.shape[1:]), array.dtype) for array in wide]
            place = slice(done, done := done + len(values))
            matrix[:, place] = values.swapaxes(0, 1)
            for whole, piece in zip(apart, wide, strict=True):
                whole[place] = piece
    assert matrix is not None
    apart = [whole.reshape(-1, shape.width)[:count] for whole in apart]
    return packing.unpack(matrix.reshape(len(matrix), total * shape.chunk)[:, :count], apart)


def _workers(shape: Chunking) -> int:
    """Threads that feed the devices. One CPU device runs as many calls at once as there are threads."""
    if shape.n_devices == 1 and jax.local_devices()[0].platform == "cpu":
        return available_cores()
    return min(2, available_cores())


@cache
def _pool(workers: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(workers, thread_name_prefix="jaxcr")


def _in_order(run: Callable[[slice], Any], parts: list[slice], workers: int) -> Iterator[Any]:
    """Like `Executor.map`, but with little queued, so that an interrupt ends the work at once."""
    pending: deque[Future[Any]] = deque()
    for part in parts:
        pending.append(_pool(workers).submit(run, part))
        if len(pending) > 2 * workers:
            yield pending.popleft().result()
    while pending:
        yield pending.popleft().result()
