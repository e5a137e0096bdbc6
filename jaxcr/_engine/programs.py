"""A kernel compiled to run through the chunks of a call on each device."""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import lru_cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from .._jax_settings import standard_settings
from .._numerics.sums import reduces_together
from .chunks import Chunking
from .devices import compile_for_devices, has_old_emitter, on_cpu
from .fusion import can_fuse, fused
from .packing import Packing

Types = tuple[tuple[tuple[int, ...], np.dtype], ...]
_compilers = ThreadPoolExecutor(3, thread_name_prefix="jaxcr-compile")


class Signature(NamedTuple):
    """All that a compiled program depends on."""

    kernel: Any
    shared: Packing
    sets: Packing
    types: Types  # of its arguments
    chunking: Chunking


class Program(NamedTuple):
    executable: Future[Any]
    packing: Packing  # of its results
    types: Types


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


def lower(signature: Signature, sharding: Any = None) -> tuple[Any, Packing]:
    function, found = _over_chunks(signature)
    earlier = reduces_together.set(signature.chunking.brief or not on_cpu() or has_old_emitter())
    try:
        return function.lower(
            *(jax.ShapeDtypeStruct(*kind, sharding=sharding) for kind in signature.types)
        ), found[0]
    finally:
        reduces_together.reset(earlier)


def by_device() -> NamedSharding:
    return NamedSharding(Mesh(np.array(jax.local_devices()), ("sets",)), PartitionSpec("sets"))


def _over_chunks(signature: Signature) -> tuple[Any, list[Packing]]:
    """The jitted function, and a list to which tracing it adds the packing of its results.

    For each device it takes the number of chunks that hold work, the shared values, and the chunks.
    Its results are laid out as its arguments are, so that another program can take them.
    """
    kernel, found = signature.kernel, []

    def is_wide(shape: tuple[int, ...]) -> bool:
        return (
            len(shape) == 2 if getattr(kernel, "gives_rows", False) else shape == (signature.chunking.width,)
        )

    @jax.jit  # so that finding the shapes of the results, and the loop, share one trace
    def one_chunk(shared: Any, matrix: Array, *apart: Array) -> Any:
        results = kernel(shared, signature.sets.unpack(matrix, list(apart)))
        found.append(Packing.of(results, is_wide))
        return found[0].pack(results, jnp)

    def over_chunks(used: Array, common: Array, *chunks: Array) -> Any:
        shared = jax.tree.map(lambda leaf: leaf[0], signature.shared.unpack(common.T, []))
        shared = kernel.prepare(shared) if hasattr(kernel, "prepare") else shared

        def chunk(index: Any) -> list[Array]:
            return [lax.dynamic_index_in_dim(array, index, keepdims=False) for array in chunks]

        traced = one_chunk.trace(shared, *chunk(0))
        fuse = getattr(kernel, "is_small", False) and can_fuse(traced.jaxpr.jaxpr)

        def store(index: Array, results: Any) -> Any:
            if fuse:
                (matrix, apart), witness = fused(one_chunk, shared, *chunk(index))
            else:
                (matrix, apart), witness = one_chunk(shared, *chunk(index)), jnp.zeros(())
            outputs = (jnp.pad(matrix, [(0, 1), (0, 0)], constant_values=witness), apart)
            return jax.tree.map(
                lambda a, b: lax.dynamic_update_index_in_dim(a, b, index, 0), results, outputs
            )

        (values, sets), depth = traced.out_info[0].shape, len(chunks[0])
        blank = [jnp.zeros((depth, *output.shape), output.dtype) for output in traced.out_info[1]]
        return lax.fori_loop(0, used[0], store, (jnp.zeros((depth, values + 1, sets)), blank))

    if signature.chunking.n_devices == 1:
        return jax.jit(over_chunks), found
    mesh, spec = by_device().mesh, by_device().spec
    # With check_vma on, gradients of a value that all devices share would be summed across them.
    sharded = jax.shard_map(over_chunks, mesh=mesh, in_specs=spec, out_specs=spec, check_vma=False)
    return jax.jit(sharded, in_shardings=by_device()), found
