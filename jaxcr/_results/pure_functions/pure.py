"""Simulating, fitting and evaluating as pure functions, for users' own `jit`, `vmap`, `grad` and `shard_map`."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from ..._censoring.schemes import Censoring
from ..._data.batch import Batch, batch_rows
from ..._data.covariate_columns import CovariateTable
from ..._data.data import Data, flat_rows
from ..._data.design import Design, Masking
from ..._data.labels import Labels, as_labels, check_causes
from ..._data.preparation import check_regression, check_reports, check_unit_dependence
from ..._data.pure_rows import PureRows, as_pure_rows, check_shapes, from_pure_rows
from ..._data.rows import Rows
from ..._errors import InputError, check_choice
from ..._estimators.differentiable import PureFit, all_causes, fit_once, information, loglik, score
from ..._estimators.points import Points, true_point
from ..._model.layout import Layout
from ..._model.model import ModelLike, as_model, covariates_of, layout_of, named_causes
from ..._model.regressions.covariates import check_known
from ..._model.regressions.terms import check_terms
from ..._model.structure import with_fixed
from ..._numerics.arrays import AnyArray
from ..._simulation.allocation import UnitCovariates, allocation_of
from ..._simulation.samplers import check_can_draw, group_sizes
from ..._simulation.unit_sampler import sampler_for
from ..._targets.evaluation import evaluate
from ..._targets.targets import resolve
from ..._text import in_order
from .coordinates import Coordinates, in_float64


class Pure(Coordinates):
    """A model's pure functions. `cr.pure` makes one."""

    def __init__(self, layout: Layout) -> None:
        super().__init__(layout)
        self.causes, self.groups = layout.causes, layout.groups

    def rows(self, data: Data | Batch) -> PureRows:
        """Data as arrays.

        Args:
            data: A `Data`, or a `Batch`.

        Returns:
            `PureRows`. Those of a batch have a leading axis of sets, for `jax.vmap`.

        Raises:
            InputError: If the data have other causes or groups.

        >>> import jaxcr as cr
        >>> fn = cr.pure("exponential", causes=["a"])
        >>> rows = fn.rows(cr.Data([1.0, 3.0], ["a", "a"]))
        >>> print(rows.time, rows.count)
        [1. 3.] [1. 1.]
        """
        if not isinstance(data, Data | Batch):
            raise InputError(f"rows() takes a cr.Data or a cr.Batch, not a {type(data).__name__}.")
        for what, given, known in (
            ("causes", data.causes, self.causes),
            ("groups", data.groups, self.groups),
        ):
            if set(given) - set(known) or (what == "groups" and known and not given):
                raise InputError(
                    f"The data have the {what} {list(given)}, but the functions are for {list(known)}. Give "
                    f"cr.pure all of them in {what}=."
                )
        group: Any
        if isinstance(data, Data):
            rows, group = flat_rows(data)
            rows = rows.recoded(data.causes, self.causes)
        else:
            rows = batch_rows(data, self.causes)
            group = np.indices(rows.time.shape)[1].reshape(len(data), -1)
            rows = rows.map(lambda column: column.reshape(group.shape))
        check_reports(self._layout, rows)
        rows = self._coded(rows)
        check_terms(self._layout.structure.terms, rows.covariates, rows.has_units())
        group = np.array([self.groups.index(name) for name in data.groups])[group] if self.groups else None
        return in_float64(partial(jax.tree.map, jnp.asarray), as_pure_rows(rows, len(self.causes), group))

    def simulate(
        self,
        key: Array,
        x: ArrayLike,
        *,
        n: int | Mapping[Any, int],
        censoring: Censoring | None = None,
        masking: Masking | float | None = None,
        levels: CovariateTable | None = None,
        covariates: UnitCovariates | None = None,
        until: float | None = None,
    ) -> PureRows:
        """Simulate one life test. The times have derivatives in `x`.

        Args:
            key: A JAX random key.
            x: The free parameters on the real line, in the order of `names`.
            n: The number of units, or a dict of them by group. This and the next two cannot be traced.
            censoring: The scheme, applied to each group on its own. None lets every unit fail.
            masking: The chance that a failure's cause is hidden, or a `Masking`. Unless it gives some chance, a
                model with `masking=` has its own, at `x`.
            levels: As for `cr.simulate`.
            covariates: As for `cr.simulate`. They cannot be traced, but a function can draw them.
            until: As for `cr.simulate`.

        Returns:
            `PureRows`, with one row a unit. A time is infinite if the test waits for a unit that never fails.

        Raises:
            InputError: If the design is impossible for n units.

        >>> import jaxcr as cr
        >>> import jax
        >>> fn = cr.pure("exponential", causes=["a"])
        >>> rows = fn.simulate(jax.random.key(0), [0.0], n=10, censoring=cr.TypeII(censored=0.2))
        >>> print(rows.candidates.sum())
        8
        """
        layout, x = self._layout, self._checked(x)
        allocation, sizes = allocation_of(levels, covariates), group_sizes(n, self.groups)
        known = dict(allocation.levels(sizes))
        for name, categories in layout.structure.levels:
            check_known(name, known)
            if known[name] != categories:
                raise InputError(
                    f"The covariate {name!r} must have the categories given to cr.pure, "
                    f"{categories}, not {known[name]}."
                )
        sampler = sampler_for(layout, sizes, Design(censoring, masking, until=until), allocation)  # type: ignore[arg-type]
        if not isinstance(x, jax.core.Tracer):
            check_can_draw(Points.at(layout, np.asarray(x)[None]))

        def draw(key: Array, x: Array) -> PureRows:
            rows = sampler.in_jax(
                jax.random.bits(key, (2,), jnp.uint32), with_fixed(x, jnp.asarray(layout.fixed))
            )
            group = (
                jnp.asarray(np.repeat(np.arange(len(self.groups)), sampler.sizes)) if self.groups else None
            )
            return as_pure_rows(rows._replace(count=jnp.ones_like(rows.time)), len(self.causes), group, jnp)

        return in_float64(draw, key, x)

    def loglik(self, x: ArrayLike, rows: PureRows) -> AnyArray:
        """The log-likelihood.

        Args:
            x: The free parameters on the real line, in the order of `names`.
            rows: One set, from `rows` or `simulate`.

        Returns:
            One number.

        Raises:
            InputError: If `x` has another shape, or JAX is tracing without its 64-bit mode.

        >>> import jaxcr as cr
        >>> fn = cr.pure("exponential", causes=["a"])
        >>> rows = fn.rows(cr.Data([1.0, 3.0], ["a", "a"]))
        >>> print(fn.loglik([0.0], rows).round(6))
        -4.0
        """
        return self._on_rows(loglik, rows, self._checked(x))

    def score(self, x: ArrayLike, rows: PureRows) -> AnyArray:
        """The gradient of `loglik`.

        Args:
            x: The free parameters on the real line, in the order of `names`.
            rows: One set, from `rows` or `simulate`.

        Returns:
            A vector like `x`.

        Raises:
            InputError: If `x` has another shape, or JAX is tracing without its 64-bit mode.

        >>> import jaxcr as cr
        >>> fn = cr.pure("exponential", causes=["a"])
        >>> rows = fn.rows(cr.Data([1.0, 3.0], ["a", "a"]))
        >>> print(fn.score([0.0], rows).round(6))
        [-2.]
        """
        return self._on_rows(score, rows, self._checked(x))

    def information(self, x: ArrayLike, rows: PureRows) -> AnyArray:
        """The observed information: minus the Hessian of `loglik`.

        Args:
            x: The free parameters on the real line, in the order of `names`.
            rows: One set, from `rows` or `simulate`.

        Returns:
            A square matrix.

        Raises:
            InputError: If `x` has another shape, or JAX is tracing without its 64-bit mode.

        >>> import jaxcr as cr
        >>> fn = cr.pure("exponential", causes=["a"])
        >>> rows = fn.rows(cr.Data([1.0, 3.0], ["a", "a"]))
        >>> print(fn.information([0.0], rows).round(6))
        [[4.]]
        """
        return self._on_rows(information, rows, self._checked(x))

    def fit(self, rows: PureRows) -> PureFit:
        """One safeguarded ascent. Where it has `converged` and is not `doubtful`, it equals `cr.fit`.

        Its derivatives in the rows come from the implicit function theorem, and are NaN unless it converged.

        Args:
            rows: One set, from `rows` or `simulate`.

        Returns:
            A `PureFit`.

        Raises:
            InputError: If the rows are not those of one set.

        >>> import jaxcr as cr
        >>> fn = cr.pure("exponential", causes=["a"])
        >>> rows = fn.rows(cr.Data([1.0, 3.0], ["a", "a"]))
        >>> out = fn.fit(rows)
        >>> print(out.converged, fn.unpack(out.x)["a"]["rate"].round(6))
        True 0.5
        """
        return self._on_rows(fit_once, rows)

    def target(self, target: Any) -> Callable[[ArrayLike], AnyArray]:
        """A target as a function of `x`.

        Args:
            target: One such as `cr.quantile(0.1)`, or a JAX function of `p[cause][name]`.

        Returns:
            A function that gives the target's value on its natural scale.

        Raises:
            InputError: If the target names what the model lacks, or JAX cannot run it.

        >>> import jaxcr as cr
        >>> fn = cr.pure("exponential", causes=["a"])
        >>> print(fn.target(cr.quantile(0.5))([0.0]).round(4))
        0.6931
        """
        layout, resolved = self._layout, resolve(target, self._layout)

        @jax.jit
        def value(x: Array) -> Array:
            theta = with_fixed(x, jnp.asarray(layout.fixed))
            found = jax.vmap(partial(resolved.functional, theta, all_causes(layout)[0]))(resolved.arguments)
            return jnp.where(jnp.isnan(x).any(), jnp.nan, resolved.transform.value(found, jnp)).reshape(
                resolved.shape
            )

        return lambda x: in_float64(value, self._checked(x))

    def _coded(self, rows: Rows) -> Rows:
        for name, _ in self._layout.structure.levels:
            check_known(name, dict(rows.levels))
        levels = dict(rows.levels) | dict(self._layout.structure.levels)
        if numeric := [name for name, categories in rows.levels if categories and not levels[name]]:
            raise InputError(
                f"The covariate {numeric[0]!r} holds categories. List them in categories= of cr.pure."
            )
        return rows._replace(covariates=rows.covariates and rows.covariates.coded_as(tuple(levels.items())))

    def _on_rows(self, function: Callable[..., Any], rows: PureRows, *x: ArrayLike) -> Any:
        """Call a function of the rows that the rest of jaxcr uses: a batch of one, with every row in each group."""
        if not isinstance(rows, PureRows):
            raise InputError(f"rows must come from rows() or simulate(), not be a {type(rows).__name__}.")
        check_shapes(rows, len(self.causes))
        if (rows.group is None) == bool(self.groups):
            raise InputError("rows must have a group column if, and only if, cr.pure was given groups=.")
        structure = self._layout.structure

        def call(rows: PureRows, *x: Array) -> Any:
            columns, sound = from_pure_rows(rows, structure.n_groups, structure.levels)
            spoilt = jnp.where(sound, 1.0, jnp.nan)
            return function(
                self._layout,
                *(vector * spoilt for vector in x),
                columns._replace(count=jnp.where(sound, columns.count, jnp.inf)),
            )

        return in_float64(call, rows, *x)


def pure(
    model: ModelLike,
    *,
    causes: Labels | None = None,
    groups: Labels | None = None,
    categories: Mapping[str, Labels] | None = None,
    sets: Sequence[str] = (),
) -> Pure:
    """A model's pure functions, for your own `jit`, `vmap`, `grad` and `shard_map`.

    Under those they need JAX's 64-bit mode. On plain arrays they work regardless, and then give NumPy's.

    Args:
        model: A `Model`, or a family or its name for every cause.
        causes: The causes, in order. A model that has a family for each needs none.
        groups: The groups, if there are any.
        categories: For each covariate that is no number, all of its labels.
        sets: If the model estimates masking chances, the sets that can be reported, such as "a|b". By default "?".

    Returns:
        A `Pure`.

    Raises:
        InputError: If no cause is named, or the model lacks one.

    >>> import jaxcr as cr
    >>> cr.pure("weibull", causes=["wear"]).names
    ('wear.shape', 'wear.scale')
    """
    names = () if causes is None else check_causes(as_labels(causes))
    if not (names or named_causes(as_model(model))):
        raise InputError('Name the causes, as in cr.pure("weibull", causes=["wear", "shock"]).')
    levels = dict.fromkeys(covariates_of(as_model(model)))
    for name, labels in (categories or {}).items():
        levels[check_choice(name, levels, "covariate in categories=:")] = in_order(as_labels(labels))
    groups = in_order(() if groups is None else as_labels(groups))
    layout = layout_of(as_model(model), names, groups, tuple(levels.items()), as_labels(sets))
    check_regression(layout)
    check_unit_dependence(layout)
    return Pure(layout)


def value_at(target: Any, model: ModelLike, params: Mapping[Any, Any]) -> Any:
    """A target's value at given parameters, without a fit.

    Args:
        target: One such as `cr.quantile(0.1)`, or a JAX function of `p[cause][name]`.
        model: A `Model`, or a family or its name for every cause.
        params: `params[cause][name]`, or `params[group][cause][name]`.

    Returns:
        A float, or an array for several times.

    Raises:
        InputError: If a parameter is missing or out of range, or the target names what the model lacks.

    >>> import jaxcr as cr
    >>> round(cr.value_at(cr.relative_risk("a"), "exponential", {"a": {"rate": 1}, "b": {"rate": 3}}), 6)
    0.25
    """
    point = true_point(as_model(model), params)
    resolved = resolve(target, point.layout)
    return resolved.shaped(evaluate(point, resolved).value, single=True)
