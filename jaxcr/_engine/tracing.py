"""Users' functions, traced once so that they can be compared."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend import core
from jax.flatten_util import ravel_pytree
from jax.stages import Compiled

from .._jax_settings import standard_settings
from .._numerics.forward_mode import by_forward_mode
from .._numerics.sharding import on_current_mesh
from .callbacks import with_exact_callbacks
from .closures import identity_now, lasting_digest
from .devices import compile_for_devices
from .fingerprints import Hidden, fingerprint_of


class Formula:
    """A traced function. Two are equal if they compute the same thing, so they share compiled kernels.

    Tracing freezes the values that the function reads from its surroundings: an edit to one makes a new
    formula, and cannot leave a stale kernel in use.

    Attributes:
        jaxpr: The trace.
        output: The shapes of its results.
        fingerprint: A digest of the equations and constants. Checkpoints store it, so its recipe must not change.
        calls_back: Whether it calls Python code, of which the trace shows nothing.
        needs_forward_mode: Whether it has a `while_loop`, through which JAX takes no reverse pass.
    """

    def __init__(self, function: Callable[..., object], *examples: object) -> None:
        with standard_settings():
            # A new lambda, because JAX would reuse an old trace of the same function.
            self.jaxpr, self.output = jax.make_jaxpr(lambda *a: function(*a), return_shape=True)(*examples)
            self.fingerprint = fingerprint_of(self.jaxpr)
            # Schemes and estimators take whole numbers too, and nothing differentiates them.
            is_differentiated = all(jnp.issubdtype(aval.dtype, jnp.floating) for aval in self.jaxpr.in_avals)
            self._hidden = Hidden(self.jaxpr, with_derivatives=is_differentiated)
            self.calls_back = "pure_callback" in self._hidden.primitives
            if self.calls_back:
                self.jaxpr = with_exact_callbacks(self.jaxpr)
        primitives = self._hidden.primitives if is_differentiated else set()
        # A rule for the reverse pass is there to be used, and allows no forward pass.
        self.needs_forward_mode = "while" in primitives and "custom_vjp_call" not in primitives

    def __call__(self, *arguments: object) -> Any:
        """The function's results, in whatever form it gave them."""

        def run(leaves: list[Array]) -> list[Array]:
            return core.jaxpr_as_fun(on_current_mesh(self.jaxpr))(*leaves)

        leaves = jax.tree.leaves(arguments)
        if self.needs_forward_mode:
            vector, unravel = ravel_pytree(leaves)
            outputs = by_forward_mode(lambda x: run(unravel(x)))(vector)
        else:
            outputs = run(leaves)
        return jax.tree.unflatten(jax.tree.structure(self.output), outputs)

    def at_each(self, *arguments: np.ndarray) -> np.ndarray:
        """Its value at each entry along the arguments' first axis."""
        return run_once(jax.vmap(self), *arguments)

    def uses(self, argument: int) -> bool:
        jaxpr = self.jaxpr.jaxpr
        read = [*jaxpr.outvars, *(atom for equation in jaxpr.eqns for atom in equation.invars)]
        return any(atom is jaxpr.invars[argument] for atom in read)

    def hidden_digest(self) -> str | None:
        """A digest of all that `fingerprint` leaves out, or None if a callback reads what cannot be described."""
        return lasting_digest([self._hidden.digest, self._hidden.objects])

    def has_same_equations(self, other: "Formula") -> bool:
        """Whether the two differ, if at all, only in the Python functions that they call back."""
        return (
            self.fingerprint == other.fingerprint
            and self._hidden.digest == other._hidden.digest
            and repr(self.output) == repr(other.output)
        )

    def __eq__(self, other: object) -> bool:
        if self is other:
            return True
        if not (isinstance(other, Formula) and self.has_same_equations(other)):
            return False
        # Compared afresh each time, since a callback reads its surroundings when it runs.
        return identity_now(tuple(self._hidden.objects)) == identity_now(tuple(other._hidden.objects))

    def __hash__(self) -> int:
        return hash(self.fingerprint)


def lightly_compiled(function: Callable[..., object]) -> Callable[..., Any]:
    """For trials on a few numbers, which take no time beside optimising them. It takes and gives NumPy."""
    programs: dict[tuple[tuple[int, ...], ...], Compiled] = {}

    def run(*arguments: object) -> Any:
        shapes = tuple(map(np.shape, jax.tree.leaves(arguments)))
        with standard_settings():
            # Compiled ahead of the call, it runs at once even while something else is being traced.
            if shapes not in programs:
                programs[shapes] = compile_for_devices(jax.jit(function).lower(*arguments), brief=True)
            return jax.device_get(programs[shapes](*arguments))

    return run


def run_once(function: Callable[..., object], *arguments: object) -> Any:
    return lightly_compiled(function)(*arguments)
