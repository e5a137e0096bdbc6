"""One call to the devices: some chunks for each, through one kernel or a chain of them.

Every program takes and gives the same layout. First comes the packed matrix, as (chunks, values + 1, sets in a
chunk), and then each array of rows, as (chunks, sets in a chunk, groups, rows). The chunks of one device follow
those of the one before. The matrix's extra line holds nothing: fusion.py says why it is there.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from concurrent.futures import Future
from threading import Lock
from typing import NamedTuple

import jax
import numpy as np
from jax.stages import Compiled

from .._jax_settings import standard_settings
from .._numerics.arrays import AnyArray
from . import programs
from .chunks import Chunking
from .kernel import Kernel, Stage
from .packing import Packing, Shape
from .programs import Signature

# XLA takes a host array without copying it if it starts at a multiple of this many bytes.
_ALIGNMENT = 64
# Host buffers by their size in bytes. They are used again, since touching fresh pages takes longer than filling them.
_free_buffers: defaultdict[int, list[np.ndarray]] = defaultdict(list)
_LARGEST_KEPT_BUFFER = 2**24
# More shared values than this go to the devices once, and not with every call.
_MANY_SHARED = 1024
# Held while a kernel is traced, so that two threads do not both trace the same one.
_tracing = Lock()


class PackedStage(NamedTuple):
    kernel: Kernel
    packing: Packing  # of the shared values
    shared: AnyArray  # (devices, values + 1)


class DeviceResults(NamedTuple):
    """What one device gave in one call. The last chunk may end in padding."""

    n_sets: int
    matrix: np.ndarray
    rows: list[np.ndarray]


def pack_stage(stage: Stage, shape: Chunking) -> PackedStage:
    """The stage, with a copy of its shared values for each device."""
    kernel, shared = stage
    as_one_set = jax.tree.map(lambda leaf: np.asarray(leaf)[None], shared)
    packing = Packing.of(as_one_set)
    # One value more, so that the array is never empty.
    values = np.pad(packing.pack(as_one_set, np)[0].T, [(0, 0), (0, 1)]).repeat(shape.n_devices, axis=0)
    if values[0].size > _MANY_SHARED:
        with standard_settings():
            values = jax.device_put(values, programs.by_device() if shape.n_devices > 1 else None)
    return PackedStage(kernel, packing, values)


def dispatch(
    stages: Sequence[PackedStage], sets: object, count: int, shape: Chunking
) -> tuple[Packing, list[DeviceResults]]:
    """Run `count` sets through the stages. Gives how the last one's results are packed, and each device's."""
    counts = np.diff([count * device // shape.n_devices for device in range(shape.n_devices + 1)]).tolist()
    n_chunks = np.array([math.ceil(n_sets / shape.chunk) for n_sets in counts])
    packing = Packing.of(sets, is_rows=lambda entry: len(entry) == 2)
    buffers: list[np.ndarray] = []
    arrays = _in_chunks(*packing.pack(sets, np), counts, shape, buffers)

    with standard_settings():
        types, chain = tuple((array.shape, array.dtype) for array in arrays), []
        for stage in stages:  # one compiles while the next is traced
            leading = tuple((array.shape, np.dtype(array.dtype)) for array in (n_chunks, stage.shared))
            signature = Signature(stage.kernel, stage.packing, packing, (*leading, *types), shape)
            with _tracing:
                program = programs.program_for(signature)
            packing, types = program.packing, program.types
            chain.append((program.executable, stage.shared))
        by_device = _run(chain, n_chunks, arrays)
    for buffer in buffers:
        if len(buffer) <= _LARGEST_KEPT_BUFFER + _ALIGNMENT:
            _free_buffers[len(buffer)].append(buffer)
    return packing, [
        DeviceResults(n_sets, matrix[:n_used], [column[:n_used] for column in rows])
        for n_sets, n_used, (matrix, *rows) in zip(counts, n_chunks.tolist(), by_device, strict=True)
    ]


def _in_chunks(
    matrix: AnyArray,
    rows: Sequence[AnyArray],
    counts: Sequence[int],
    shape: Chunking,
    buffers: list[np.ndarray],
) -> list[np.ndarray]:
    """Packed sets in the programs' layout, with `counts` of them for each device. Adds the memory used to `buffers`.

    A device's last chunk is filled up with copies of its last set, which finish when that one does.
    """

    def allocate(chunk_shape: Shape, dtype: np.dtype) -> np.ndarray:
        buffer, array = _aligned((shape.n_devices, shape.depth, *chunk_shape), dtype)
        buffers.append(buffer)
        return array

    chunked_matrix = allocate((len(matrix) + 1, shape.chunk), matrix.dtype)
    chunked_rows = [allocate((shape.chunk, column.shape[1], shape.width), column.dtype) for column in rows]
    first = 0
    for device, n_sets in enumerate(counts):
        n_full, n_left = divmod(n_sets, shape.chunk)
        own, values = matrix[:, first : first + n_sets], chunked_matrix[device, :, :-1]
        values[:n_full] = own[:, : n_sets - n_left].reshape(len(own), n_full, shape.chunk).swapaxes(0, 1)
        if n_left:
            values[n_full] = own[:, -1:]
            values[n_full, :, :n_left] = own[:, -n_left:]
        for column, chunked in zip(rows, chunked_rows, strict=True):
            by_set, n_rows = chunked[device].reshape(-1, *chunked.shape[3:]), column.shape[2]
            by_set[:n_sets, :, n_rows:] = 0
            by_set[:n_sets, :, :n_rows] = column[first : first + n_sets]
            by_set[n_sets : math.ceil(n_sets / shape.chunk) * shape.chunk] = by_set[max(0, n_sets - 1)]
        first += n_sets
    return [array.reshape(-1, *array.shape[2:]) for array in (chunked_matrix, *chunked_rows)]


def _run(
    chain: Sequence[tuple[Future[Compiled], AnyArray]], n_chunks: np.ndarray, arrays: Sequence[AnyArray]
) -> list[list[np.ndarray]]:
    """Each device's results, from programs that each come with their shared values."""
    results = []
    for executable, shared in chain:
        arrays = results = jax.tree.leaves(executable.result()(n_chunks, shared, *arrays))
    by_array = [[np.asarray(shard.data) for shard in array.addressable_shards] for array in results]
    return [list(own) for own in zip(*by_array, strict=True)]


def _aligned(shape: Shape, dtype: np.dtype) -> tuple[np.ndarray, np.ndarray]:
    """A buffer, and an aligned array in it whose entries are arbitrary."""
    size = math.prod(shape) * dtype.itemsize
    # Buffers that are kept come in powers of two, so that each can serve many shapes.
    capacity = (size if size > _LARGEST_KEPT_BUFFER else 1 << (size - 1).bit_length()) + _ALIGNMENT
    try:
        buffer = _free_buffers[capacity].pop()
    except IndexError:
        buffer = np.empty(capacity, np.uint8)
    offset = -buffer.__array_interface__["data"][0] % _ALIGNMENT
    return buffer, buffer[offset : offset + size].view(dtype).reshape(shape)
