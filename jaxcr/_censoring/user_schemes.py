"""Schemes without fixed rules, traced for the sampler and checked for the slips that would bias a study."""

from functools import lru_cache

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend import core

from .._engine.fingerprints import shapes_of
from .._engine.tracing import Formula
from .._errors import InputError
from .._jax_settings import standard_settings
from .schemes import Censoring, RandomCensoring

Traced = tuple[Formula, Formula]  # `withdraw` and `censor`

_WORDS = np.zeros(2, np.uint32)
# Primitives whose names start so can treat units differently by their place.
_BY_PLACE = (
    "concatenate",
    "cum",
    "dynamic",
    "gather",
    "io_callback",
    "iota",
    "pad",
    "pure_callback",
    "random_seed",
    "scan",
    "scatter",
    "sort",
    "stack",
)
_checked: set[tuple[str | None, ...]] = set()


def traced(scheme: Censoring, n: int) -> Traced:
    if type(scheme) is RandomCensoring:
        return _unchanging(scheme, n)
    # A user's scheme may have changed since it was last traced.
    withdraw, censor = _trace(scheme, n)
    fingerprints = (withdraw.fingerprint, censor.fingerprint, withdraw.hidden_digest())
    if None in fingerprints or fingerprints not in _checked:
        _check(scheme, n, (withdraw, censor))
        _checked.add(fingerprints)
    if censor.uses(1) or _treats_units_alike(censor.jaxpr.jaxpr, n):
        return withdraw, censor

    # The sampler's units are in order of life, which limits of their own must know nothing of.
    def shuffled(words: Array, times: Array) -> Array:
        return jax.random.permutation(jax.random.fold_in(_key(words), 2**32 - 1), censor(words, times))

    return withdraw, Formula(shuffled, _WORDS, np.zeros(n))


def _key(words: Array) -> Array:
    return jax.random.wrap_key_data(words, impl="threefry2x32")


def _trace(scheme: Censoring, n: int) -> Traced:
    def censor(words: Array, times: Array) -> Array:
        return jnp.broadcast_to(jnp.asarray(scheme.censor(_key(words), times), float), (n,))

    try:
        withdraw = Formula(lambda words: jnp.asarray(scheme.withdraw(_key(words), n)).ravel(), _WORDS)
        return withdraw, Formula(censor, _WORDS, np.zeros(n))
    except (TypeError, ValueError) as error:
        raise InputError(
            f"The scheme {type(scheme).__name__} cannot be run by JAX for {n} units. censor() must give one time, "
            f"or one for each unit, using jax.numpy. JAX said: {str(error).splitlines()[0]}"
        ) from error


_unchanging = lru_cache(maxsize=64)(_trace)


def _check(scheme: Censoring, n: int, formulas: Traced) -> None:
    kind, withdraw = type(scheme), formulas[0]
    if kind.censor is Censoring.censor and kind.withdraw is Censoring.withdraw:
        raise InputError(
            f"The scheme {kind.__name__} defines neither censor() nor withdraw(). Define one, or pass "
            "censoring=None to let every unit fail."
        )
    if not all(map(Formula.has_same_equations, _trace(scheme, n), formulas)):
        raise InputError(
            f"The scheme {kind.__name__} changes from one call to the next, so all tests would share one of its "
            "draws. Draw with jax.random and the key that it is given, not with NumPy."
        )
    if withdraw.output.size > n:
        raise InputError(
            f"{kind.__name__}.withdraw() lists {withdraw.output.size} failures for {n} units. Shorten it."
        )
    if kind.withdraw is not Censoring.withdraw:
        with standard_settings():
            asked = np.asarray(withdraw(_WORDS), float)
        if (wrong := ~(asked >= 0) | (asked != np.floor(asked))).any():
            raise InputError(
                f"{kind.__name__}.withdraw() gave {asked[wrong][0]:g}. It must give whole numbers of 0 or more."
            )


def _treats_units_alike(jaxpr: core.Jaxpr, n: int) -> bool:
    """Whether the limits are plainly one number, or one like draw for each unit, so that shuffling is wasted."""

    def by_place(equation: core.JaxprEqn) -> bool:
        arrays = [out for out in shapes_of(equation.outvars) if jnp.issubdtype(out.dtype, jnp.number)]
        return (
            equation.primitive.name.startswith(_BY_PLACE)
            or any(isinstance(atom, core.Literal) and np.ndim(atom.val) for atom in equation.invars)
            or any(array.shape not in ((), (1,), (n,)) for array in arrays)
        )

    inner = all(_treats_units_alike(nested, n) for nested in core.subjaxprs(jaxpr))
    return inner and not jaxpr.constvars and not any(map(by_place, jaxpr.eqns))
