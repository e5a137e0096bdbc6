"""Users' functions, traced once so that they can be compared."""

import hashlib
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import core

from .._jax_settings import standard_settings
from .devices import compile_for_devices


class Formula:
    """A traced function. Two are equal if they compute the same thing, so they share compiled kernels.

    Tracing freezes the values that the function reads from its surroundings: an edit to one makes a new
    formula, and cannot leave a stale kernel in use.
    """

    def __init__(self, function: Callable[..., Any], *examples: Any) -> None:
        with standard_settings():
            # A new lambda, because JAX would reuse an old trace of the same function.
            self.jaxpr, self.output = jax.make_jaxpr(lambda *a: function(*a), return_shape=True)(*examples)
            digest = hashlib.sha256()
            _absorb(digest, self.jaxpr)
        self.fingerprint = digest.hexdigest()

    def __call__(self, *arguments: Any) -> Any:
        outputs = core.jaxpr_as_fun(self.jaxpr)(*jax.tree.leaves(arguments))
        return jax.tree.unflatten(jax.tree.structure(self.output), outputs)

    def at_each(self, *arguments: np.ndarray) -> np.ndarray:
        return run_once(jax.vmap(self), *arguments)

    def uses(self, argument: int) -> bool:
        jaxpr = self.jaxpr.jaxpr
        read = [*jaxpr.outvars, *(atom for equation in jaxpr.eqns for atom in equation.invars)]
        return any(atom is jaxpr.invars[argument] for atom in read)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Formula) and self.fingerprint == other.fingerprint

    def __hash__(self) -> int:
        return hash(self.fingerprint)


def lightly_compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """For trials on a few numbers, which take no time beside optimising them. It takes and gives NumPy."""
    programs: dict[Any, Any] = {}

    def run(*arguments: Any) -> Any:
        shapes = tuple(map(np.shape, jax.tree.leaves(arguments)))
        with standard_settings():
            # Compiled ahead of the call, it runs at once even while something else is being traced.
            if shapes not in programs:
                programs[shapes] = compile_for_devices(jax.jit(function).lower(*arguments), brief=True)
            return jax.device_get(programs[shapes](*arguments))

    return run


def run_once(function: Callable[..., Any], *arguments: Any) -> Any:
    return lightly_compiled(function)(*arguments)


def _absorb(digest: Any, item: Any) -> None:
    """Feed a jaxpr to a hash, with the constants that its printed form leaves out."""
    if isinstance(item, core.ClosedJaxpr | core.Jaxpr):
        # Newer releases of JAX have one class for both.
        constants, item = getattr(item, "consts", ()), getattr(item, "jaxpr", item)
        numbers: dict[Any, int] = {}

        def named(atom: Any) -> Any:
            if isinstance(atom, core.Literal):
                return np.asarray(atom.val).tolist()
            return numbers.setdefault(atom, len(numbers)), str(atom.aval)

        digest.update(repr([named(atom) for atom in (*item.constvars, *item.invars)]).encode())
        for equation in item.eqns:
            atoms = [named(atom) for atom in (*equation.invars, *equation.outvars)]
            digest.update(repr((equation.primitive.name, atoms)).encode())
            for name in sorted(equation.params):
                _absorb(digest, equation.params[name])
        digest.update(repr([named(atom) for atom in item.outvars]).encode())
        for constant in constants:
            is_key = jnp.issubdtype(getattr(constant, "dtype", float), jax.dtypes.prng_key)
            digest.update(np.asarray(jax.random.key_data(constant) if is_key else constant).tobytes())
    elif isinstance(item, tuple | list):
        for part in item:
            _absorb(digest, part)
    elif isinstance(item, int | float | str | np.generic | np.dtype):
        digest.update(repr(item).encode())
    elif " at 0x" not in (text := repr(item)):  # an address would differ between runs
        digest.update(text.encode())
