"""What tells one traced function from another: its equations, and what they refer to but do not show."""

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from typing import cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.core import ShapedArray
from jax.extend import core

# The parameters of equations that hold a rule for derivatives, or that change no result.
_RULES = {
    "custom_jvp_call": ("jvp_jaxpr_fun",),
    "custom_vjp_call": ("fwd_jaxpr_thunk", "bwd", "out_trees"),
    "remat2": ("policy",),
    "checkpoint": ("policy",),
}
# The derivative of a fit's covariance in the data is the highest that jaxcr takes.
_HIGHEST_DERIVATIVE = 3


def fingerprint_of(jaxpr: core.ClosedJaxpr) -> str:
    """A digest of the equations and constants, which is the same in every run."""
    digest = hashlib.sha256()
    for piece in _contents(jaxpr):
        digest.update(piece)
    return digest.hexdigest()


def _contents(item: object) -> Iterator[bytes]:
    if isinstance(item, core.ClosedJaxpr | core.Jaxpr):
        # Newer releases of JAX have one class for both.
        constants, jaxpr = getattr(item, "consts", ()), getattr(item, "jaxpr", item)
        numbers: dict[core.Var, int] = {}

        def named(atom: core.Var | core.Literal) -> object:
            if isinstance(atom, core.Literal):
                return np.asarray(atom.val).tolist()
            return numbers.setdefault(atom, len(numbers)), str(atom.aval)

        yield repr([named(atom) for atom in (*jaxpr.constvars, *jaxpr.invars)]).encode()
        for equation in jaxpr.eqns:
            atoms = [named(atom) for atom in (*equation.invars, *equation.outvars)]
            yield repr((equation.primitive.name, atoms)).encode()
            for name in sorted(equation.params):
                yield from _contents(equation.params[name])
        yield repr([named(atom) for atom in jaxpr.outvars]).encode()
        for constant in constants:
            is_key = jnp.issubdtype(getattr(constant, "dtype", float), jax.dtypes.prng_key)
            yield np.asarray(jax.random.key_data(constant) if is_key else constant).tobytes()
    elif isinstance(item, tuple | list):
        for part in item:
            yield from _contents(part)
    elif isinstance(item, str) or not _shows_an_address(item):
        yield repr(item).encode()


def _shows_an_address(item: object) -> bool:
    """An address differs between runs, and says nothing of what is there."""
    return " at 0x" in repr(item)


class Hidden:
    """All in a jaxpr that can change a result and that its fingerprint may miss.

    Attributes:
        digest: Of custom rules for derivatives, and of arrays among the parameters, which print in short.
        objects: The callbacks, and any other parameter whose printed form does not say what it is.
        primitives: The names of the operations, in the rules too.
    """

    def __init__(self, jaxpr: core.ClosedJaxpr, *, with_derivatives: bool) -> None:
        self.objects: list[object] = []
        self.primitives: set[str] = set()
        self._hash = hashlib.sha256()
        self._visit(jaxpr, _HIGHEST_DERIVATIVE if with_derivatives else 0)
        self.digest = self._hash.hexdigest()

    def _visit(self, item: object, order: int) -> None:
        """`order` is how many more times this part may be differentiated."""
        if isinstance(item, core.ClosedJaxpr | core.Jaxpr):
            for equation in getattr(item, "jaxpr", item).eqns:
                self._visit_equation(equation, order)
        elif isinstance(item, tuple | list | Mapping):
            for part in item.values() if isinstance(item, Mapping) else item:
                self._visit(part, order)
        elif isinstance(item, np.ndarray | jax.Array):
            self._hash.update(np.asarray(item).tobytes())
        elif not isinstance(item, str) and _shows_an_address(item):
            self.objects.append(item)

    def _visit_equation(self, equation: core.JaxprEqn, order: int) -> None:
        primitive = equation.primitive.name
        self.primitives.add(primitive)
        for name, parameter in sorted(equation.params.items()):
            if name == "callback":  # which may print as anything
                self.objects.append(parameter)
            elif name not in _RULES.get(primitive, ()):
                self._visit(parameter, order)
        if order and primitive.startswith(("custom_jvp", "custom_vjp")) and (rule := _derivative(equation)):
            self._hash.update(fingerprint_of(rule).encode())
            self._visit(rule, order - 1)


def shapes_of(atoms: Sequence[core.Var | core.Literal]) -> list[jax.ShapeDtypeStruct]:
    """The shapes and types of an equation's inputs or outputs."""
    arrays = [cast(ShapedArray, atom.aval) for atom in atoms]
    return [jax.ShapeDtypeStruct(array.shape, array.dtype) for array in arrays]


def _derivative(equation: core.JaxprEqn) -> core.ClosedJaxpr | None:
    """The trace of a call's custom derivative, or None if it has none, which is an error only where it is needed."""
    # The values that the function closes over come first, and have no derivative.
    n_closed = equation.params.get("num_consts", 0)

    def derivative(*given: Array) -> object:
        def call(*arguments: Array) -> object:
            parameters = equation.primitive.get_bind_params(equation.params)
            return equation.primitive.bind(*given[:n_closed], *arguments, **parameters)

        arguments = given[n_closed:]
        if equation.primitive.name.startswith("custom_jvp"):
            return jax.jvp(call, arguments, tuple(map(_as_tangent, arguments)))
        results, pull_back = jax.vjp(call, *arguments)
        return pull_back(jax.tree.map(_as_tangent, results))

    try:
        return jax.make_jaxpr(derivative)(*shapes_of(equation.invars))
    except (NotImplementedError, TypeError, ValueError):
        return None


def _as_tangent(value: Array) -> Array | np.ndarray:
    return value if jnp.issubdtype(value.dtype, jnp.inexact) else np.zeros(value.shape, jax.dtypes.float0)
