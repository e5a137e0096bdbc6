"""The chain rule from a family's predictors to its parameters. A predictor is linear in them, so it is a product."""

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from .._families.distribution import Distribution
from .._model.regression import Regression
from .._model.terms import Conditions
from .._numerics.sums import sum_each

# With more parameters than this, matrix products take the place of a sum for each pair.
_MAX_UNROLLED = 6


class Design:
    """Terms of the rows are keyed as in derivatives.py, by their kind, a stack and one or two predictors."""

    def __init__(self, family: Distribution, conditions: Conditions | None) -> None:
        self.predictors = list(range(len(family.baseline.params)))  # that each parameter enters
        self._factors: list[Array | None] = [None] * len(self.predictors)
        if isinstance(family, Regression) and conditions:
            self.predictors += [family.roles.index(role) for role, _ in family.coefficients]
            self._factors += [conditions.terms[term.label][0][None] for _, term in family.coefficients]
        size = len(self.predictors)
        self.pairs = [(a, b) for b in range(size) for a in range(b, size)]

    def times(self, term: Array, column: int) -> Array:
        factor = self._factors[column]
        return term if factor is None else term * factor

    def by_column(self, terms: dict[Any, Array], s: int) -> dict[Any, Array]:
        found = {("value", s): terms["value", s]} | self._scores(terms, s)
        for a, b in self.pairs:
            pair = sorted((self.predictors[a], self.predictors[b]), reverse=True)
            found["within", s, a, b] = self.times(self.times(terms["within", s, *pair], b), a)
        return found

    def sums(self, terms: dict[Any, Array], s: int) -> tuple[Array, Sequence[Array], Array]:
        """Over the rows: the value, each parameter's score, and the information of `pairs` joined along the causes."""
        size = len(self.predictors)
        if size <= _MAX_UNROLLED:
            value, *rest = sum_each(list(self.by_column(terms, s).values()))
            return value, rest[:size], jnp.concatenate(rest[size:])
        value, *scores = sum_each([terms["value", s], *self._scores(terms, s).values()])
        ones, count = jnp.ones_like(terms["value", s][:1]), max(self.predictors) + 1
        members = [[a for a in range(size) if self.predictors[a] == c] for c in range(count)]
        matrices = [jnp.concatenate([self.times(ones, a) for a in columns]) for columns in members]
        place = np.zeros((size, size), int)
        blocks: list[Array] = []
        for c, d in zip(*np.tril_indices(count), strict=True):
            weighted = terms["within", s, c, d][None] * matrices[d][:, None]
            block = jnp.einsum("asgr,bjsgr->abjsg", matrices[c], weighted, precision="highest")
            numbers = sum(len(done) for done in blocks) + np.arange(len(block) * block.shape[1]).reshape(
                block.shape[:2]
            )
            place[np.ix_(members[d], members[c])], place[np.ix_(members[c], members[d])] = numbers.T, numbers
            blocks.append(block.reshape(-1, *block.shape[2:]))
        information = jnp.concatenate(blocks)[place[*np.transpose(self.pairs)]]
        return value, scores, information.reshape(-1, *value.shape[1:])

    def _scores(self, terms: dict[Any, Array], s: int) -> dict[Any, Array]:
        return {("score", s, a): self.times(terms["score", s, c], a) for a, c in enumerate(self.predictors)}
