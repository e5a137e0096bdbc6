"""Work on values that a user has spread over devices, by `shard_map` or over a mesh with explicit axes."""

from collections.abc import Callable, Hashable

import jax
from jax import lax
from jax.extend import core
from jax.sharding import AbstractMesh, PartitionSpec

from .arrays import Tree


def _varying_axes(tree: object) -> frozenset[Hashable]:
    """The axes of a `shard_map` along which any of these values differs between devices."""
    tracers = [leaf for leaf in jax.tree.leaves(tree) if isinstance(leaf, jax.core.Tracer)]
    return frozenset().union(*(jax.typeof(leaf).manual_axis_type.varying for leaf in tracers))


def varying_alike(tree: Tree, like: object = None) -> Tree:
    """Mark each value as differing wherever any does. A gradient in a shared one would be summed over the devices."""
    axes = _varying_axes((tree, like))
    if not axes:
        return tree
    return jax.tree.map(lambda leaf: lax.pcast(leaf, tuple(axes - _varying_axes(leaf)), to="varying"), tree)


def with_automatic_sharding(function: Callable[..., Tree], *arguments: object) -> Tree:
    """Call a function, and leave it to the compiler to place its intermediate values on the devices.

    The axes of `jax.make_mesh` are explicit by default. Every operation must then say how its result is sharded,
    and `vmap` cannot batch a loop that starts from a constant. An axis that `vmap` maps over stays sharded here.
    """
    mesh = _explicit_mesh(arguments)
    if mesh is None:
        return function(*arguments)
    automatic = jax.sharding.auto_axes(function, axes=mesh.explicit_axes, out_sharding=PartitionSpec())
    with jax.sharding.use_abstract_mesh(mesh):
        return automatic(*arguments)


def _explicit_mesh(arguments: object) -> AbstractMesh | None:
    """The mesh that is set, or else the one that an argument lies on, if it has explicit axes."""
    arrays = [leaf for leaf in jax.tree.leaves(arguments) if isinstance(leaf, jax.Array)]
    meshes = [jax.sharding.get_abstract_mesh(), *(jax.typeof(array).sharding.mesh for array in arrays)]
    mesh = next((mesh for mesh in meshes if not mesh.empty), None)
    return mesh if mesh is not None and mesh.explicit_axes else None


def on_current_mesh(traced: Tree) -> Tree:
    """A jaxpr, or the parameters of one of its equations, made fit to run inside `with_automatic_sharding`.

    Each equation remembers the mesh under which it was traced, and users' functions are traced under none.
    """
    if not jax.sharding.get_abstract_mesh().auto_axes:
        return traced
    context = jax.make_jaxpr(lambda x: -x)(0.0).eqns[0].ctx

    def moved(item: object) -> object:
        if isinstance(item, core.Jaxpr):
            equations = [
                each.replace(ctx=context, params=jax.tree.map(moved, each.params)) for each in item.eqns
            ]
            return item.replace(eqns=equations)
        if isinstance(item, core.ClosedJaxpr):
            return item.replace(jaxpr=moved(item.jaxpr))
        return item

    return jax.tree.map(moved, traced)
