"""Calls from a user's traced function back into Python, by `jax.pure_callback`.

A callback may run on any thread. jaxcr turns JAX's 64-bit mode on only for its own, and on another JAX would round
the callback's numbers to 32 bits. So each 64-bit number crosses as two 32-bit words.
"""

from collections.abc import Callable, Sequence
from typing import NoReturn

import jax
import numpy as np
from jax import Array, lax
from jax.extend import core

from .._errors import InputError
from .._numerics.arrays import Tree
from .fingerprints import shapes_of

_WIDE_TYPES = (np.float64, np.int64, np.uint64)


def with_exact_callbacks(traced: Tree) -> Tree:
    """A jaxpr, or an equation's parameters, with each callback made to keep all its digits."""

    def rewritten(item: object) -> object:
        if isinstance(item, core.Jaxpr):
            return item.replace(eqns=[_rewritten_equation(equation) for equation in item.eqns])
        if isinstance(item, core.ClosedJaxpr):
            return item.replace(jaxpr=rewritten(item.jaxpr))
        return item

    return jax.tree.map(rewritten, traced)


def _rewritten_equation(equation: core.JaxprEqn) -> core.JaxprEqn:
    if equation.primitive.name == "pure_callback":
        function = _callback_in_words(equation)
    elif equation.primitive.name == "custom_jvp_call":
        function = _with_rewritten_rule(equation)
    else:
        return equation.replace(params=with_exact_callbacks(equation.params))
    (call,) = jax.make_jaxpr(function)(*shapes_of(equation.invars)).eqns
    return call.replace(invars=equation.invars, outvars=equation.outvars)


def _callback_in_words(equation: core.JaxprEqn) -> Callable[..., list[Array]]:
    callback = equation.params["callback"]
    # JAX has no default, and one set at a time is right for any callback.
    vmap_method = equation.params["vmap_method"] or "sequential"
    given_types = [argument.dtype for argument in shapes_of(equation.invars)]
    results = shapes_of(equation.outvars)

    def on_host(*words: Array) -> list[np.ndarray]:
        with jax.enable_x64(True):
            given = [
                np.array(part, order="C").view(dtype)[..., 0] if dtype in _WIDE_TYPES else part
                for part, dtype in zip(words, given_types, strict=True)
            ]
            found = callback(*jax.device_put(given))
        arrays = [
            np.array(part, result.dtype, order="C") for part, result in zip(found, results, strict=True)
        ]
        return [array[..., None].view(np.uint32) if array.dtype in _WIDE_TYPES else array for array in arrays]

    @jax.custom_jvp
    def call(*given: Array) -> list[Array]:
        words = [lax.bitcast_convert_type(a, np.uint32) if a.dtype in _WIDE_TYPES else a for a in given]
        shapes = [
            jax.ShapeDtypeStruct((*result.shape, 2), np.uint32) if result.dtype in _WIDE_TYPES else result
            for result in results
        ]
        found = jax.pure_callback(on_host, shapes, *words, vmap_method=vmap_method)
        return [
            lax.bitcast_convert_type(part, result.dtype) if result.dtype in _WIDE_TYPES else part
            for part, result in zip(found, results, strict=True)
        ]

    @call.defjvp
    def _(primals: Sequence[Array], tangents: Sequence[Array]) -> NoReturn:
        raise InputError(
            "Your function calls back into Python, and jaxcr needs its derivatives. Give the callback a rule with "
            "jax.custom_jvp, or write it with jax.numpy."
        )

    return call


def _with_rewritten_rule(equation: core.JaxprEqn) -> Callable[..., list[Array]]:
    """A function with a custom derivative, which may call back too. Its rule is traced only when it is needed."""

    def original(*given: Array) -> list[Array]:
        return equation.primitive.bind(*given, **equation.primitive.get_bind_params(equation.params))

    @jax.custom_jvp
    def call(*given: Array) -> list[Array]:
        return core.jaxpr_as_fun(with_exact_callbacks(equation.params["call_jaxpr"]))(*given)

    @call.defjvp
    def _(primals: Sequence[Array], tangents: Sequence[Array]) -> tuple[list[Array], list[Array]]:
        rule = jax.make_jaxpr(lambda: jax.jvp(original, primals, tangents))()
        found = core.jaxpr_as_fun(with_exact_callbacks(rule))()
        return found[: len(equation.outvars)], found[len(equation.outvars) :]

    return call
