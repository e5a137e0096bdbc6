"""L-BFGS, for problems that Newton's method leaves unsolved. It uses no Hessian, so the two seldom fail alike."""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

if TYPE_CHECKING:
    import optax

_MAX_STEPS = 150
# The line search shortens a step by this factor, at most so many times.
_SHORTENING, _MAX_SHORTENINGS = 0.4, 40
# A step that fails clears the memory. If the next one fails too, the gradient itself leads nowhere.
_MAX_FAILURES = 2


class _Search(NamedTuple):
    x: Array
    memory: "optax.OptState"
    steps: Array
    failures: Array  # in a row


def maximise(objective: Callable[[Array], Array], start: Array) -> Array:
    """The point with the highest objective that L-BFGS reaches from one start."""
    import optax

    def loss(x: Array) -> Array:
        value = objective(x)
        return jnp.where(jnp.isfinite(value), -value, jnp.inf)

    line_search = optax.scale_by_backtracking_linesearch(
        _MAX_SHORTENINGS, decrease_factor=_SHORTENING, increase_factor=jnp.inf
    )
    solver = optax.lbfgs(linesearch=line_search)
    empty_memory = solver.init(start)

    def advance(state: _Search) -> _Search:
        x = state.x
        value, gradient = jax.value_and_grad(loss)(x)
        step, memory = solver.update(gradient, state.memory, x, value=value, grad=gradient, value_fn=loss)
        better = loss(x + step) < value
        # A stretch of negative curvature spoils the memory, so after a failed step it starts afresh.
        memory = jax.tree.map(lambda kept, empty: jnp.where(better, kept, empty), memory, empty_memory)
        failures = jnp.where(better, 0, state.failures + 1)
        return _Search(jnp.where(better, x + step, x), memory, state.steps + 1, failures)

    def unfinished(state: _Search) -> Array:
        return (state.failures < _MAX_FAILURES) & (state.steps < _MAX_STEPS)

    return lax.while_loop(unfinished, advance, _Search(start, empty_memory, jnp.int32(0), jnp.int32(0))).x
