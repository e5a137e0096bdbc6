"""Which conditions the units of a simulated test get."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .._data.covariate_columns import CovariateTable, checked_covariates, columns_by_name
from .._data.rows import Rows
from .._engine.tracing import Formula
from .._errors import InputError
from .._jax_settings import standard_settings
from .._model.regressions.covariates import Covariates, Levels
from .._numerics.arrays import AnyArray, take

# What `covariates=` takes: columns, or a JAX function from a key and n to the columns of one test.
UnitCovariates = CovariateTable | Callable[[jax.Array, int], CovariateTable]


class Stratum(NamedTuple):
    """Units that are censored together."""

    group: int
    n: int
    covariates: Covariates | None = None  # columns (n)
    drawn: Formula | None = None  # from a key's words to the columns, by name, that each test draws anew


class Allocation(ABC):
    by_level = False

    @abstractmethod
    def strata(self, sizes: Sequence[int]) -> list[Stratum]:
        """For groups of these sizes, in order."""

    def levels(self, sizes: Sequence[int]) -> Levels:
        found = self.strata(sizes)[0].covariates
        return found.levels if found else ()


@dataclass(frozen=True)
class Alike(Allocation):
    def strata(self, sizes: Sequence[int]) -> list[Stratum]:
        return [Stratum(group, n) for group, n in enumerate(sizes)]


@dataclass(frozen=True, eq=False)
class _ByLevel(Allocation):
    table: Covariates
    by_level = True

    def strata(self, sizes: Sequence[int]) -> list[Stratum]:
        levels = range(len(self.table.values[0][0]))
        return [
            Stratum(g, n, take(self.table, np.full(n, level)))
            for g, n in enumerate(sizes)
            for level in levels
        ]


@dataclass(frozen=True, eq=False)
class _Listed(Allocation):
    columns: Mapping[str, Any]

    def strata(self, sizes: Sequence[int]) -> list[Stratum]:
        if len(sizes) > 1 and _length(self.columns) == sum(sizes):
            whole, ends = checked_covariates(self.columns, (sum(sizes),)), np.cumsum(sizes)
            return [Stratum(g, n, take(whole, slice(ends[g] - n, ends[g]))) for g, n in enumerate(sizes)]
        return [Stratum(group, n, checked_covariates(self.columns, (n,))) for group, n in enumerate(sizes)]


@dataclass(frozen=True, eq=False)
class _Drawn(Allocation):
    function: Callable[[jax.Array, int], object]

    def strata(self, sizes: Sequence[int]) -> list[Stratum]:
        return [Stratum(group, n, *self._traced(n)) for group, n in enumerate(sizes)]

    def _traced(self, n: int) -> tuple[Covariates | None, Formula]:
        def columns(words: AnyArray) -> dict[str, Any]:
            return columns_by_name(
                self.function(jax.random.wrap_key_data(jnp.asarray(words), impl="threefry2x32"), n)
            )

        def drawn(words: AnyArray) -> dict[str, Any]:
            found = {name: v for name, v in columns(words).items() if isinstance(v, jax.Array)}
            return {name: jnp.broadcast_to(v.astype(float), (n,)) for name, v in found.items()}

        words = np.zeros(2, np.uint32)
        try:
            with standard_settings(), jax.ensure_compile_time_eval():
                first, second = (checked_covariates(columns(words), (n,)) for _ in range(2))
            formula = Formula(drawn, words)
        except InputError:
            raise
        except (TypeError, ValueError) as error:
            raise InputError(
                "A function in covariates= must turn (key, n) into a dict of columns, using jax.random and jax.numpy. "
                f"It failed with: {str(error).splitlines()[0]}"
            ) from error
        if not all(map(np.array_equal, jax.tree.leaves(first), jax.tree.leaves(second))):
            raise InputError(
                "The function in covariates= changes from one call to the next, so all tests would share one of its "
                "draws. Draw with jax.random and the key that it is given, not with NumPy."
            )
        return first, formula


@dataclass(frozen=True, eq=False)
class AsObserved(Allocation):
    """The units of one data set, whose rows are (groups, rows)."""

    rows: Rows
    by_level: bool = False

    def strata(self, sizes: Sequence[int]) -> list[Stratum]:
        found = []
        for group, counts in enumerate(self.rows.unit_counts()):
            units = take(self.rows.covariates, (group, np.repeat(np.arange(len(counts)), counts)))
            assert units is not None
            level = levels_of(units) if self.by_level and counts.any() else np.zeros(counts.sum(), int)
            found += [
                Stratum(group, n, take(units, level == k)) for k, n in enumerate(np.bincount(level).tolist())
            ]
        return found


def levels_of(covariates: Covariates) -> np.ndarray:
    """For columns (rows): a number that is the same for the rows that have the same conditions."""
    return np.unique(np.stack(jax.tree.leaves(covariates), axis=1), axis=0, return_inverse=True)[1].ravel()


def allocation_of(levels: object, covariates: object) -> Allocation:
    if levels is not None and covariates is not None:
        raise InputError(
            "levels= makes a test of each level, and covariates= one of all the units. Give only one."
        )
    if levels is not None:
        columns = columns_by_name(levels, "levels")
        if not _length(columns) or len({np.shape(column) for column in columns.values()} - {()}) > 1:
            raise InputError(
                'levels= must list each covariate at every level, as in {"celsius": [90, 90, 120], "volts": [5, 9, 5]}.'
            )
        table = checked_covariates(columns, (_length(columns),))
        assert table is not None
        return _ByLevel(table)
    if covariates is None:
        return Alike()
    return _Drawn(covariates) if callable(covariates) else _Listed(columns_by_name(covariates))


def _length(columns: Mapping[str, Any]) -> int:
    return max((len(column) if np.ndim(column) else 1 for column in columns.values()), default=0)
