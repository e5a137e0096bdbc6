"""Have XLA's CPU compiler join all the loops of a chunk into one function, as it does for small `while` loops.

A chunk otherwise takes hundreds of separate calls, and those that work in place are not vectorised. Joined, a fit
is about a third faster. The attribute that asks for this is internal to XLA, so only tested releases get it.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import jaxlib
from jax import Array
from jax.extend import core

from .._numerics.arrays import Tree
from .devices import on_cpu

_TESTED_RELEASES = ("0.10.2",)
# The operations that can be fused. Sorts and scatters call a library, and a `cond` may leave an operand unused.
_PLAIN_PRIMITIVES = """
    abs add add_any and argmax bitcast_convert_type broadcast_in_dim clamp concatenate convert_element_type copy
    custom_jvp_call digamma div dot_general dynamic_slice dynamic_update_slice eq erf erfc exp expm1 floor gather ge gt
    integer_pow iota is_finite jit le le_to lgamma log log1p logistic lt lt_to max min mul ne neg not or pad polygamma
    population_count pow reduce reduce_and reduce_max reduce_min reduce_or reduce_prod reduce_sum rem reshape
    rsqrt scan select_n argmin
    shift_left shift_right_arithmetic shift_right_logical sign slice split sqrt square squeeze stack stop_gradient sub
    tanh transpose unstack while xor
"""
_PLAIN = frozenset(_PLAIN_PRIMITIVES.split())


def can_fuse(jaxpr: core.Jaxpr) -> bool:
    return on_cpu() and jaxlib.__version__ in _TESTED_RELEASES and _is_plain(jaxpr)


def fused(function: Callable[..., Tree], *arguments: object) -> tuple[Tree, Array]:
    """The function's result, and a by-product that the caller must store with its own results.

    XLA aborts if a fused function ignores an argument. The by-product is the sum of one entry of each argument, so
    that all of them are used. Empty arguments have no entry, and are made afresh inside.
    """
    from jax.experimental.scheduling_groups import xla_metadata_call

    leaves, tree = jax.tree.flatten(arguments)

    def with_by_product(*not_empty: Array) -> tuple[Tree, Array]:
        remaining = iter(not_empty)
        whole = [next(remaining) if leaf.size else jnp.zeros(leaf.shape, leaf.dtype) for leaf in leaves]
        by_product = sum(leaf[(0,) * leaf.ndim].astype(float) for leaf in not_empty)
        return function(*jax.tree.unflatten(tree, whole)), jnp.asarray(by_product)

    call = xla_metadata_call(with_by_product, xla_cpu_small_call="true", inlineable="false")
    return call(*(leaf for leaf in leaves if leaf.size))


def _is_plain(jaxpr: core.Jaxpr) -> bool:
    return all(equation.primitive.name in _PLAIN for equation in jaxpr.eqns) and all(
        map(_is_plain, core.subjaxprs(jaxpr))
    )
