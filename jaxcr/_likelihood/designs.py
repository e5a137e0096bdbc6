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
from .objective import Derivatives

# With more parameters than this, matrix products take the place of a sum for each pair.
_MAX_UNROLLED = 6


class Design:
    """Terms of the rows are keyed as in derivatives.py, by their kind, a stack and one or two predictors."""

    def __init__(self, families: Sequence[Distribution], conditions: Conditions | None = None) -> None:
        """The predictors of several families are numbered one after another, as if they were one's."""
        self.predictors: list[int] = []  # that each parameter enters
        self._factors: list[Array | None] = []
        for family in families:
            first, count = len(set(self.predictors)), len(family.baseline.params)
            self.predictors += range(first, first + count)
            self._factors += [None] * count
            if isinstance(family, Regression):
                self.predictors += [first + family.roles.index(role) for role, _ in family.coefficients]
                self._factors += [
                    conditions and conditions.terms[term.label][0][None] for _, term in family.coefficients
                ]
        size = len(self.predictors)
        self.pairs = [(a, b) for b in range(size) for a in range(b, size)]
        self._unrolled = size <= _MAX_UNROLLED * min(2, len(families))

    def derivatives(self, terms: dict[Any, Array]) -> Derivatives:
        """Of one stack with one entry."""
        value, scores, information = self.sums(terms, 0)
        place = np.zeros((len(scores), len(scores)), int)
        for number, (a, b) in enumerate(self.pairs):
            place[a, b] = place[b, a] = number
        return value[0], jnp.concatenate(scores), information[place]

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
        if self._unrolled:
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
