"""Under a user's `shard_map`, JAX tracks which values differ between devices. These keep that record straight."""

from typing import Any

import jax
from jax import lax


def _axes(tree: Any) -> frozenset[Any]:
    return frozenset().union(
        *(
            jax.typeof(leaf).manual_axis_type.varying
            for leaf in jax.tree.leaves(tree)
            if isinstance(leaf, jax.core.Tracer)
        )
    )


def varying_alike(tree: Any, like: Any = None) -> Any:
    """Mark each value as differing wherever any does. A gradient in a shared one would be summed over the devices."""
    axes = _axes((tree, like))
    return (
        jax.tree.map(lambda leaf: lax.pcast(leaf, tuple(axes - _axes(leaf)), to="varying"), tree)
        if axes
        else tree
    )
