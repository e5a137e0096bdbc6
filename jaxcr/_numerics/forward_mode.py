"""Gradients of functions that JAX can differentiate only in forward mode, such as those with a `while_loop`."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from .arrays import Tree


def by_forward_mode(function: Callable[[Array], Tree]) -> Callable[[Array], Tree]:
    """The same function of one vector, whose derivatives of every order and mode come from forward passes.

    Its tangent is its Jacobian times the vector's tangent. A reverse pass has only that product to go through.
    """

    def with_jacobian(x: Array) -> tuple[Tree, Tree]:
        def along(direction: Array) -> tuple[Tree, Tree]:
            return jax.jvp(function, (x,), (direction + jnp.zeros_like(x),))

        return jax.vmap(along, out_axes=(None, -1))(jnp.eye(len(x), dtype=x.dtype))

    wrapped = jax.custom_jvp(lambda x: function(x))

    @wrapped.defjvp
    def _(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Tree, Tree]:
        value, jacobian = by_forward_mode(with_jacobian)(*primals)
        return value, jax.tree.map(lambda slopes: (slopes * tangents[0]).sum(axis=-1), jacobian)

    return wrapped
