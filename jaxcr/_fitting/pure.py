"""The log-likelihood of one data set as pure functions, for users' own optimisers and samplers."""

from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._errors import InputError
from .._jax_settings import standard_settings
from .._model.likelihood import log_likelihood, log_time_jacobian
from .._model.model import as_model
from .._model.rows import log_rows
from .._model.structure import with_fixed
from .data import Data
from .preparation import prepare


class Likelihood:
    """Functions of `x`, the free parameters mapped onto the real line (positive ones by their logs).

    They work under `jit`, `grad` and `vmap` once JAX is in 64-bit mode. On plain arrays they work regardless,
    and return NumPy.
    """

    def __init__(self, data: Data, model: Any) -> None:
        self._layout, self._rows = prepare(data, as_model(model), to_fit=False)
        self.names = self._layout.names
        self._functions: dict[str, Callable[[Array], Any]] = {
            "loglik": jax.jit(self._loglik),
            "score": jax.jit(jax.grad(self._loglik)),
            "information": jax.jit(jax.hessian(lambda x: -self._loglik(x))),
            "log_jacobian": jax.jit(self._log_jacobian),
            "unpack": lambda x: self._layout.nest_all(self._layout.values(x, jnp)),
        }

    def __repr__(self) -> str:
        return f"Likelihood(names={self.names})"

    def loglik(self, x: Any) -> Any:
        return self._call("loglik", x)

    def score(self, x: Any) -> Any:
        """The gradient of `loglik`."""
        return self._call("score", x)

    def information(self, x: Any) -> Any:
        """The observed information: minus the Hessian of `loglik`."""
        return self._call("information", x)

    def log_jacobian(self, x: Any) -> Any:
        """log |d params / d x|, to add to a log density that is stated on the natural scale."""
        return self._call("log_jacobian", x)

    def unpack(self, x: Any) -> dict[str, Any]:
        """`params[cause][name]`, or `params[group][cause][name]`, with tied and fixed values filled in."""
        return self._call("unpack", x)

    def pack(self, params: Mapping[Any, Any]) -> Any:
        """The inverse of `unpack`."""
        given = list(self._layout.given_values(params))
        if not any(isinstance(value, jax.core.Tracer) for *_, value in given):
            return self._layout.pack(params)
        _require_x64()
        values, ranges = {slot: value for _, slot, value in given}, self._layout.structure.ranges
        return jnp.stack([ranges[slot].coordinate(values[slot], jnp) for slot in range(len(self.names))])

    def _call(self, name: str, x: Any) -> Any:
        if np.shape(x) != (len(self.names),):
            raise InputError(
                f"x must be a vector of the {len(self.names)} values {self.names}, "
                f"not of shape {np.shape(x)}."
            )
        stays_in_jax = jax.enable_x64.value
        if isinstance(x, jax.core.Tracer):
            _require_x64()
        with standard_settings():
            result = self._functions[name](jnp.asarray(x, float))
            return result if stays_in_jax else jax.tree.map(lambda array: np.asarray(array)[()], result)

    def _loglik(self, x: Array) -> Array:
        structure = self._layout.structure
        active = jnp.full(
            (1, structure.n_groups), (1 << len(structure.families)) - 1, self._rows.candidates.dtype
        )
        rows = log_rows(jax.tree.map(jnp.asarray, self._rows), active)
        table = with_fixed(x[:, None], jnp.asarray(self._layout.fixed))
        return (log_likelihood(structure, table, rows, active) + log_time_jacobian(rows))[0]

    def _log_jacobian(self, x: Array) -> Array:
        ranges = self._layout.structure.ranges
        return sum((ranges[slot].log_slope(u, jnp) for slot, u in enumerate(x)), jnp.zeros(()))


def likelihood(data: Data, model: Any) -> Likelihood:
    """The log-likelihood, score and observed information of a model, as pure functions.

    >>> lik = likelihood(Data([1.0, 3.0], ["a", "a"]), "exponential")
    >>> print(lik.names, lik.score(lik.pack({"a": {"rate": 0.25}})).round(6))
    ('a.rate',) [1.]
    """
    return Likelihood(data, model)


def _require_x64() -> None:
    if not jax.enable_x64.value:
        raise InputError(
            "JAX is tracing in float32, which is too coarse for a likelihood. Call "
            'jax.config.update("jax_enable_x64", True) at the start, or work inside '
            "`with jax.enable_x64(True):`."
        )
