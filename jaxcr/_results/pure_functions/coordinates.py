"""What the pure functions share: the vector `x`, and JAX's 64-bit mode."""

from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from ..._errors import InputError
from ..._jax_settings import standard_arithmetic
from ..._model.layout import Layout
from ..._numerics.arrays import AnyArray
from ..._numerics.sharding import varying_alike, with_automatic_sharding


class Coordinates:
    """`x` holds the free parameters, each mapped onto the real line: positive ones by their logs."""

    def __init__(self, layout: Layout) -> None:
        self._layout, self.names = layout, layout.names

    def __repr__(self) -> str:
        return f"{type(self).__name__}(names={self.names})"

    def pack(self, params: Mapping[Any, Any]) -> AnyArray:
        """`x` from the parameters.

        Args:
            params: `params[cause][name]`, or `params[group][cause][name]`.

        Returns:
            A vector.

        Raises:
            InputError: If a value is missing, out of range or against a constraint.

        >>> import jaxcr as cr
        >>> fn = cr.pure("exponential", causes=["a"])
        >>> print(fn.pack({"a": {"rate": 1.0}}))
        [0.]
        """
        given = list(self._layout.given_values(params))
        if not any(isinstance(value, jax.core.Tracer) for *_, value in given):
            return self._layout.pack(params)
        require_x64()
        values, transforms = {slot: value for _, slot, value in given}, self._layout.structure.transforms
        return jnp.stack([transforms[slot].coordinate(values[slot], jnp) for slot in range(len(self.names))])

    def unpack(self, x: ArrayLike) -> dict[str, Any]:
        """The parameters from `x`.

        Args:
            x: The free parameters on the real line, in the order of `names`.

        Returns:
            `params[cause][name]`, or `params[group][cause][name]`, with tied and fixed values filled in.

        Raises:
            InputError: If `x` has another shape, or JAX is tracing without its 64-bit mode.

        >>> import jaxcr as cr
        >>> fn = cr.pure("exponential", causes=["a"])
        >>> print(fn.unpack([0.0])["a"]["rate"])
        1.0
        """
        return in_float64(lambda x: self._layout.nest_all(self._layout.values(x, jnp)), self._checked(x))

    def log_jacobian(self, x: ArrayLike) -> AnyArray:
        """log |d params / d x|, to add to a log density that is stated on the natural scale.

        Args:
            x: The free parameters on the real line, in the order of `names`.

        Returns:
            One number.

        Raises:
            InputError: If `x` has another shape, or JAX is tracing without its 64-bit mode.

        >>> import jaxcr as cr
        >>> fn = cr.pure("exponential", causes=["a"])
        >>> print(fn.log_jacobian([0.5]))
        0.5
        """

        def total(x: Array) -> Array:
            return sum(
                (self._layout.structure.transforms[slot].log_slope(u, jnp) for slot, u in enumerate(x)),
                jnp.zeros(()),
            )

        return in_float64(total, self._checked(x))

    def _checked(self, x: ArrayLike) -> AnyArray:
        x = as_floats(x)
        if x.shape != (len(self.names),):
            raise InputError(
                f"x must be a vector of the {len(self.names)} values {self.names}, not of shape {x.shape}. For "
                "several, use jax.vmap."
            )
        return x


def as_floats(values: ArrayLike) -> AnyArray:
    if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(values)):
        require_x64()
        return jnp.asarray(values, float)
    return np.asarray(values, float)


def in_float64(function: Callable[..., Any], *arguments: Any) -> Any:
    """Outside 64-bit mode the results are NumPy's, which JAX's next operation could not round."""
    stays_in_jax = jax.enable_x64.value
    if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(arguments)):
        require_x64()
    with standard_arithmetic():
        result = with_automatic_sharding(function, *varying_alike(arguments))
        if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(result)) and not stays_in_jax:
            raise InputError(_NEEDS_X64)
        return result if stays_in_jax else jax.tree.map(lambda array: np.asarray(array)[()], result)


def require_x64() -> None:
    if not jax.enable_x64.value:
        raise InputError(_NEEDS_X64)


_NEEDS_X64 = (
    "JAX is tracing in float32, which is too coarse for a likelihood. Call "
    'jax.config.update("jax_enable_x64", True) at the start, or work inside `with jax.enable_x64(True):`.'
)
