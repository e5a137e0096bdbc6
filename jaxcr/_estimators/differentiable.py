"""One set's log-likelihood and fit as functions that JAX can transform. Every cause is taken to act."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from .._data.rows import Rows
from .._likelihood.likelihood import LogLikelihood
from .._likelihood.objective import Arithmetic, Objective, Sample
from .._model.layout import Layout
from .._model.structure import with_fixed
from .._numerics.arrays import AnyArray, take
from .._numerics.bits import candidate_dtype
from .._numerics.sharding import varying_alike
from .ascent import FitKernel
from .problem import PATIENT
from .records import Task


def all_causes(layout: Layout) -> Array:
    return jnp.full(
        (1, layout.structure.n_groups), (1 << len(layout.causes)) - 1, candidate_dtype(len(layout.causes))
    )


def _objective_value(objective: Objective, layout: Layout, x: Array, rows: Rows) -> Array:
    sample = Sample.of(layout.structure, rows, all_causes(layout))
    return objective.value(sample, with_fixed(x[:, None], jnp.asarray(layout.fixed)))[0]


_loglik = partial(_objective_value, LogLikelihood())
loglik = jax.jit(_loglik, static_argnums=0)
score = jax.jit(jax.grad(_loglik, 1), static_argnums=0)
information = jax.jit(jax.hessian(lambda *given: -_loglik(*given), 1), static_argnums=0)


class PureFit(NamedTuple):
    """What `Pure.fit` gives. `x`, `cov` and `loglik` are NaN unless it `converged`."""

    x: AnyArray
    cov: AnyArray
    """Of `x`: the inverse of the observed information."""
    loglik: AnyArray
    converged: AnyArray
    """Whether the ascent ended at a true interior maximum."""
    doubtful: AnyArray
    """Whether `cr.fit` would search further, and so might give another answer."""


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _fit(layout: Layout, rows: Rows) -> PureFit:
    kernel = FitKernel(LogLikelihood(), layout.structure, Arithmetic(masked=len(layout.causes) > 1))
    task = Task.of(rows, all_causes(layout), layout.structure.n_free)
    result = take(kernel((jnp.asarray(layout.fixed), PATIENT), varying_alike(task)), 0)
    x, cov, value = (
        jnp.where(result.interior, part, jnp.nan) for part in (result.x, result.cov, result.objective_value)
    )
    # As numbers, since `shard_map` has no tangent for a truth value.
    return PureFit(x, cov, value, result.interior.astype(float), (~result.trusted).astype(float))


@_fit.defjvp
def _by_implicit_function_theorem(
    layout: Layout, primals: tuple[Rows], tangents: tuple[Rows]
) -> tuple[PureFit, PureFit]:
    """The score stays 0 as the rows change, so x moves by the covariance times the score's own change."""
    found = _fit(layout, *primals)
    d_x = found.cov @ jax.jvp(partial(score, layout, found.x), primals, tangents)[1]
    d_loglik = jax.jvp(partial(loglik, layout, found.x), primals, tangents)[1]
    d_information = jax.jvp(partial(information, layout), (found.x, *primals), (d_x, *tangents))[1]
    no_change = jnp.zeros_like(found.converged)
    return found, PureFit(d_x, -found.cov @ d_information @ found.cov, d_loglik, no_change, no_change)


@partial(jax.jit, static_argnums=0)
def fit_once(layout: Layout, rows: Rows) -> PureFit:
    found = _fit(layout, rows)
    return found._replace(converged=found.converged > 0, doubtful=found.doubtful > 0)
