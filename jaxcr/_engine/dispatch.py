"""One call to the devices: some chunks for each, through one kernel or a chain of them."""

import math
from collections import defaultdict
from collections.abc import Hashable, Sequence
from threading import Lock
from typing import Any

import jax
import numpy as np

from .._jax_settings import standard_settings
from . import programs
from .chunks import Chunking
from .packing import Packing
from .programs import Signature

_ALIGNMENT = 64  # XLA takes a host array without copying it if it starts on such a boundary
# Staging memory is used again, since touching fresh pages takes longer than filling them. By size, in bytes.
_spare: defaultdict[int, list[np.ndarray]] = defaultdict(list)
_LARGEST_SPARE = 2**24
_MANY_SHARED = 1024
_tracing = Lock()

# A kernel, and the values that all sets share.
Stage = tuple[Hashable, Any]
# How the results are packed, and for each device its number of sets and its chunks of each array.
Results = tuple[Packing, list[tuple[Any, ...]]]


def pack_stage(stage: Stage, shape: Chunking) -> tuple[Hashable, Packing, Any]:
    """With a copy of the shared values for each device. If they are many, they go there now, once for all calls."""
    shared = jax.tree.map(lambda leaf: np.asarray(leaf)[None], stage[1])
    packing = Packing.of(shared)
    values = np.pad(packing.pack(shared, np)[0].T, [(0, 0), (0, 1)]).repeat(shape.n_devices, axis=0)
    if values[0].size > _MANY_SHARED:
        with standard_settings():
            values = jax.device_put(values, programs.by_device() if shape.n_devices > 1 else None)
    return stage[0], packing, values


def dispatch(
    stages: Sequence[tuple[Hashable, Packing, Any]], sets: Any, count: int, shape: Chunking
) -> Results:
    ends = [count * device // shape.n_devices for device in range(shape.n_devices + 1)]
    counts, staged = np.diff(ends).tolist(), []
    n_chunks = [math.ceil(n_sets / shape.chunk) for n_sets in counts]

    def memory_for(inner: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
        memory, array = _aligned((shape.n_devices, shape.depth, *inner), dtype)
        staged.append(memory)
        return array

    packing = Packing.of(sets, lambda inner: len(inner) == 2)
    matrix, rows = packing.pack(sets, np)
    values = memory_for((len(matrix) + 1, shape.chunk), matrix.dtype)
    wide = [memory_for((shape.chunk, column.shape[1], shape.width), column.dtype) for column in rows]
    for device, (first, n_sets, n_used) in enumerate(zip(ends, counts, n_chunks, strict=False)):
        whole, rest = divmod(n_sets, shape.chunk)
        part = matrix[:, first : first + n_sets]
        values[device, :whole, :-1] = (
            part[:, : n_sets - rest].reshape(len(part), whole, shape.chunk).swapaxes(0, 1)
        )
        if rest:  # the last chunk is filled up with copies of a real set, which finish when it does
            values[device, whole, :-1] = part[:, -1:]
            values[device, whole, :-1, :rest] = part[:, -rest:]
        for column, padded in zip(rows, wide, strict=True):
            by_set = padded[device].reshape(-1, *padded.shape[3:])
            by_set[:n_sets, :, column.shape[2] :] = 0
            by_set[:n_sets, :, : column.shape[2]] = column[first : first + n_sets]
            by_set[n_sets : n_used * shape.chunk] = by_set[max(0, n_sets - 1)]
    arrays = [array.reshape(-1, *array.shape[2:]) for array in (values, *wide)]

    with standard_settings():
        types, chain = tuple((array.shape, array.dtype) for array in arrays), []
        used = np.array(n_chunks)
        for kernel, common, shared in stages:  # one compiles while the next is traced
            header = tuple((array.shape, np.dtype(array.dtype)) for array in (used, shared))
            with _tracing:
                program = programs.program_for(Signature(kernel, common, packing, (*header, *types), shape))
            packing, types = program.packing, program.types
            chain.append((program.executable, shared))
        by_device = _run(chain, used, arrays)
    for memory in staged:
        if len(memory) <= _LARGEST_SPARE + _ALIGNMENT:
            _spare[len(memory)].append(memory)
    return packing, [
        (n_sets, *(array[:n_used] for array in results))
        for n_sets, n_used, results in zip(counts, n_chunks, by_device, strict=True)
    ]


def _run(chain: list[tuple[Any, Any]], used: np.ndarray, arrays: list[Any]) -> list[list[np.ndarray]]:
    """Each device's results."""
    for executable, shared in chain:
        arrays = jax.tree.leaves(executable.result()(used, shared, *arrays))
    by_array = [[np.asarray(shard.data) for shard in array.addressable_shards] for array in arrays]
    return [list(results) for results in zip(*by_array, strict=True)]


def _aligned(shape: tuple[int, ...], dtype: np.dtype) -> tuple[np.ndarray, np.ndarray]:
    """Some memory, and an array in it whose entries are arbitrary."""
    size = math.prod(shape) * dtype.itemsize
    capacity = (size if size > _LARGEST_SPARE else 1 << (size - 1).bit_length()) + _ALIGNMENT
    try:
        memory = _spare[capacity].pop()
    except IndexError:
        memory = np.empty(capacity, np.uint8)
    offset = -memory.__array_interface__["data"][0] % _ALIGNMENT
    return memory, memory[offset : offset + size].view(dtype).reshape(shape)
