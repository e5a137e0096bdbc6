"""A kernel compiled to run through the chunks of a call on each device. dispatch.py describes the arrays' layout."""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import lru_cache
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import Mesh, NamedSharding, PartitionSpec, Sharding
from jax.stages import Compiled, Lowered, Wrapped

from .._jax_settings import standard_settings
from .._numerics.arrays import AnyArray
from .._numerics.sums import reduces_together
from .chunks import Chunking
from .devices import compile_for_devices, has_old_emitter, on_cpu
from .fusion import can_fuse, fused
from .kernel import Kernel
from .packing import Packing, Shape

# The shape and dtype of each of some arrays.
ArrayTypes = tuple[tuple[Shape, np.dtype], ...]
# The packed matrix, and the arrays of rows.
Packed = tuple[AnyArray, list[AnyArray]]
_compilers = ThreadPoolExecutor(3, thread_name_prefix="jaxcr-compile")


class Signature(NamedTuple):
    """All that a compiled program depends on."""

    kernel: Kernel
    shared: Packing
    sets: Packing
    types: ArrayTypes  # of its arguments
    chunking: Chunking


class Program(NamedTuple):
    executable: Future[Compiled]
    packing: Packing  # of its results
    types: ArrayTypes  # likewise


@lru_cache(maxsize=256)
def compiled(signature: Signature) -> Program:
    """It is traced at once, and compiles in the background."""
    lowered, packing = lower(signature)
    executable = _compilers.submit(
        standard_settings()(compile_for_devices), lowered, brief=signature.chunking.brief
    )
    return Program(
        executable, packing, tuple((out.shape, out.dtype) for out in jax.tree.leaves(lowered.out_info))
    )


def program_for(signature: Signature, forget: Callable[[], None] = compiled.cache_clear) -> Program:
    """The cached program, unless it failed to compile: one that ran out of memory may do better another time."""
    program = compiled(signature)
    if program.executable.done() and program.executable.exception():
        forget()
        return compiled(signature)
    return program


def lower(signature: Signature, sharding: Sharding | None = None) -> tuple[Lowered, Packing]:
    """The traced program, and how its results are packed."""
    packings: list[Packing] = []
    function = _over_chunks(signature, packings.append)
    arguments = [jax.ShapeDtypeStruct(shape, dtype, sharding=sharding) for shape, dtype in signature.types]
    earlier = reduces_together.set(signature.chunking.brief or not on_cpu() or has_old_emitter())
    try:
        return function.lower(*arguments), packings[0]
    finally:
        reduces_together.reset(earlier)


def by_device() -> NamedSharding:
    """Splits an array's first axis evenly among the local devices."""
    return NamedSharding(Mesh(np.array(jax.local_devices()), ("sets",)), PartitionSpec("sets"))


def _over_chunks(signature: Signature, record_packing: Callable[[Packing], None]) -> Wrapped:
    """The jitted loop over each device's chunks. Only tracing shows how its results are packed, and records that.

    The results are laid out as the chunks are, so that another program can take them.
    """
    kernel = signature.kernel

    def is_rows(entry: Shape) -> bool:
        return len(entry) == 2 if kernel.gives_rows else entry == (signature.chunking.width,)

    @jax.jit  # so that finding the shapes of the results, and the loop, share one trace
    def one_chunk(shared: object, matrix: Array, *rows: Array) -> Packed:
        results = kernel(shared, signature.sets.unpack(matrix, rows))
        packing = Packing.of(results, is_rows)
        record_packing(packing)
        return packing.pack(results, jnp)

    def over_chunks(n_used: Array, packed_shared: Array, *chunks: Array) -> Packed:
        """One device's part. Only its first `n_used[0]` chunks hold work."""
        shared = jax.tree.map(lambda leaf: leaf[0], signature.shared.unpack(packed_shared.T, []))
        shared = kernel.prepare(shared)

        def chunk(index: Array | int) -> list[Array]:
            return [lax.dynamic_index_in_dim(array, index, keepdims=False) for array in chunks]

        traced = one_chunk.trace(shared, *chunk(0))
        fuse = kernel.is_small and can_fuse(traced.jaxpr.jaxpr)

        def compute_and_store(index: Array, stored: Packed) -> Packed:
            if fuse:
                (matrix, rows), by_product = fused(one_chunk, shared, *chunk(index))
            else:
                (matrix, rows), by_product = one_chunk(shared, *chunk(index)), jnp.zeros(())
            results = (jnp.pad(matrix, [(0, 1), (0, 0)], constant_values=by_product), rows)
            return jax.tree.map(
                lambda whole, own: lax.dynamic_update_index_in_dim(whole, own, index, 0), stored, results
            )

        (matrix, rows), depth = traced.out_info, len(chunks[0])
        n_values, n_sets = matrix.shape
        empty_rows = [jnp.zeros((depth, *column.shape), column.dtype) for column in rows]
        return lax.fori_loop(
            0, n_used[0], compute_and_store, (jnp.zeros((depth, n_values + 1, n_sets)), empty_rows)
        )

    if signature.chunking.n_devices == 1:
        return jax.jit(over_chunks)
    mesh, spec = by_device().mesh, by_device().spec
    # With check_vma on, gradients of a value that all devices share would be summed across them.
    sharded = jax.shard_map(over_chunks, mesh=mesh, in_specs=spec, out_specs=spec, check_vma=False)
    return jax.jit(sharded, in_shardings=by_device())
