"""Have XLA's CPU compiler join all the loops of a chunk into one function, as it does for small `while` loops.

A chunk otherwise takes hundreds of separate calls, and those that work in place are not vectorised. Joined, a fit
is about a third faster. The attribute that asks for this is internal to XLA, so only tested releases get it.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import jaxlib
from jax import Array
from jax.extend import core

from .devices import on_cpu

_TESTED_RELEASES = ("0.10.2",)
# What needs no library call. Sorts and scatters do, and a `cond` may have operands that it does not use.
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


def fused(function: Callable[..., Any], *arguments: Any) -> tuple[Any, Array]:
    """The function's result, and a number that the caller must keep in its own.

    XLA aborts if such a function ignores an argument, so that number is made of an entry of each.
    """
    from jax.experimental.scheduling_groups import xla_metadata_call

    leaves, tree = jax.tree.flatten(arguments)

    def with_witness(*given: Array) -> tuple[Any, Array]:
        rest = iter(given)
        whole = [next(rest) if leaf.size else jnp.zeros(leaf.shape, leaf.dtype) for leaf in leaves]
        witness = sum(leaf[(0,) * leaf.ndim].astype(float) for leaf in given)
        return function(*jax.tree.unflatten(tree, whole)), jnp.asarray(witness)

    call = xla_metadata_call(with_witness, xla_cpu_small_call="true", inlineable="false")
    return call(*(leaf for leaf in leaves if leaf.size))


def _is_plain(jaxpr: core.Jaxpr) -> bool:
    return all(equation.primitive.name in _PLAIN for equation in jaxpr.eqns) and all(
        map(_is_plain, core.subjaxprs(jaxpr))
    )
