"""One call to the devices: a slab of chunks for each."""

import math
from collections import defaultdict
from collections.abc import Hashable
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
_compiling = Lock()


def dispatch(
    kernel: Hashable, shared: Any, sets: Any, count: int, shape: Chunking
) -> tuple[Packing, list[Any]]:
    """The packing of the results, and each device's chunks of them."""
    share = math.ceil(count / (shape.n_devices * shape.chunk)) * shape.chunk
    counts = [min(share, max(0, count - device * share)) for device in range(shape.n_devices)]
    n_chunks, staged = [math.ceil(n_sets / shape.chunk) for n_sets in counts], []

    def stage(array: np.ndarray) -> np.ndarray:
        inner = (array.shape[1], shape.width) if array.ndim == 3 else array.shape[1:]
        memory, padded = _aligned((shape.n_devices, shape.depth * shape.chunk, *inner), array.dtype)
        staged.append(memory)
        for device, n_sets in enumerate(counts):
            filled = padded[device, :n_sets]
            if array.ndim == 3:
                filled[..., array.shape[2] :] = 0
                filled = filled[..., : array.shape[2]]
            filled[...] = array[device * share : device * share + n_sets]
            # The last chunk is filled up with copies of a real set, which finish when it does.
            padded[device, n_sets : n_sets + -n_sets % shape.chunk] = padded[device, max(0, n_sets - 1)]
        return padded.reshape(shape.n_devices * shape.depth, shape.chunk, *inner)

    shared = jax.tree.map(lambda leaf: np.asarray(leaf)[None], shared)
    common, by_set = Packing.of(shared), Packing.of(sets, lambda inner: len(inner) == 2)
    values, (matrix, rows) = common.pack(shared, np)[0].T, by_set.pack(sets, np)
    header = np.column_stack([n_chunks, values.repeat(shape.n_devices, axis=0)])
    arguments = (header, stage(matrix.T), *map(stage, rows))
    # The rows' own length is padded away, and must not cause a compilation.
    by_set = by_set._replace(
        shapes=tuple(() if wide else s for s, wide in zip(by_set.shapes, by_set.wide, strict=True))
    )
    types = tuple((array.shape, array.dtype) for array in arguments)
    with standard_settings():
        with _compiling:
            program, packing = programs.compiled(Signature(kernel, common, by_set, types, shape))
        by_result = [output.addressable_shards for output in jax.tree.leaves(program(*arguments))]
        by_device = [
            [np.asarray(shards[device].data)[:n_used] for shards in by_result]
            for device, n_used in enumerate(n_chunks)
        ]
    for memory in staged:
        if len(memory) <= _LARGEST_SPARE + _ALIGNMENT:
            _spare[len(memory)].append(memory)
    return packing, by_device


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
