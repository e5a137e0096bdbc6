"""A kernel compiled to run through the chunks of a slab on each device."""

from functools import lru_cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from .chunks import Chunking
from .devices import compile_for_devices
from .fusion import can_fuse, fused
from .packing import Packing


class Signature(NamedTuple):
    """All that a compiled program depends on."""

    kernel: Any
    shared: Packing
    sets: Packing
    types: tuple[tuple[tuple[int, ...], np.dtype], ...]  # each argument's shape and dtype
    chunking: Chunking

    @property
    def arguments(self) -> list[jax.ShapeDtypeStruct]:
        return [jax.ShapeDtypeStruct(*kind) for kind in self.types]


@lru_cache(maxsize=256)
def compiled(signature: Signature) -> tuple[Any, Packing]:
    """The program, and how it packs its results."""
    function, found = dispatch_function(signature)
    return compile_for_devices(function.lower(*signature.arguments), brief=signature.chunking.brief), found[0]


def dispatch_function(signature: Signature) -> tuple[Any, list[Packing]]:
    """The jitted function, and a list to which tracing it adds the packing of its results.

    For each device it takes a header, of the number of chunks and then the shared values, and the chunks.
    """
    kernel, found = signature.kernel, []

    @jax.jit  # so that finding the shapes of the results, and the loop, share one trace
    def one_chunk(shared: Any, matrix: Array, *apart: Array) -> Any:
        results = kernel(shared, signature.sets.unpack(matrix.T, list(apart)))
        found.append(Packing.of(results, lambda shape: shape == (signature.chunking.width,)))
        return found[0].pack(results, jnp)

    def over_chunks(header: Array, *chunks: Array) -> Any:
        shared = jax.tree.map(lambda leaf: leaf[0], signature.shared.unpack(header[:, 1:].T, []))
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
        return lax.fori_loop(
            0, header[0, 0].astype(int), store, (jnp.zeros((depth, values + 1, sets)), blank)
        )

    if signature.chunking.n_devices == 1:
        return jax.jit(over_chunks), found
    mesh, spec = Mesh(np.array(jax.local_devices()), ("sets",)), PartitionSpec("sets")
    # With check_vma on, gradients of a value that all devices share would be summed across them.
    sharded = jax.shard_map(over_chunks, mesh=mesh, in_specs=spec, out_specs=spec, check_vma=False)
    return jax.jit(sharded, in_shardings=NamedSharding(mesh, spec)), found
