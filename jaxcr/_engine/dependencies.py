"""Which entries of its vector a traced function reads, and the terms that it is a sum of.

Both are read off the jaxpr and err on one side only: an operation that is not understood reads, and joins, all that
goes into it.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend import core

from .tracing import Formula

_KEEPS_A_NUMBER = {"convert_element_type", "reshape", "squeeze", "broadcast_in_dim", "copy"}


class Summand(NamedTuple):
    factor: float
    variable: core.Var | core.Literal
    entries: frozenset[int]


class Dependencies:
    """Of a formula of one vector."""

    def __init__(self, formula: Formula) -> None:
        self._closed, jaxpr = formula.jaxpr, formula.jaxpr.jaxpr
        (vector,) = jaxpr.invars
        self._made_by = {variable: equation for equation in jaxpr.eqns for variable in equation.outvars}
        # The variables that are a stretch of the vector.
        self._stretches = {vector: range(vector.aval.shape[0])}
        self._entries = {vector: frozenset(self._stretches[vector])}
        for equation in jaxpr.eqns:
            entries = frozenset().union(*map(self._entries_of, equation.invars))
            if equation.primitive.name == "slice" and entries and equation.invars[0] in self._stretches:
                (start,), (stop,) = equation.params["start_indices"], equation.params["limit_indices"]
                (step,) = equation.params["strides"] or (1,)
                stretch = self._stretches[equation.invars[0]][start:stop:step]
                self._stretches[equation.outvars[0]], entries = stretch, frozenset(stretch)
            self._entries.update(dict.fromkeys(equation.outvars, entries))

    def entries(self) -> frozenset[int]:
        """Those that the result may depend on."""
        return frozenset().union(*map(self._entries_of, self._closed.jaxpr.outvars))

    def summands(self) -> list[Summand]:
        """Of a result that is one number."""
        found, pending = [], [(1.0, self._closed.jaxpr.outvars[0])]
        while pending:
            factor, variable = pending.pop()
            entries = self._entries_of(variable)
            if len(entries) > 1 and (operands := self._linear_operands(variable)):
                pending += [(factor * own, operand) for own, operand in reversed(operands)]
            else:
                found.append(Summand(factor, variable, entries))
        return found

    def sum_of(self, summands: Sequence[Summand], entries: Sequence[int]) -> Callable[[Array], Array]:
        """Some summands as a function of a shorter vector, which has all the `entries` that they read."""
        jaxpr, equations, inputs = self._closed.jaxpr, [], []
        needed = {summand.variable for summand in summands if isinstance(summand.variable, core.Var)}
        for equation in reversed(jaxpr.eqns):
            if needed.isdisjoint(equation.outvars):
                continue
            if equation.outvars[0] in self._stretches:
                inputs.append(equation.outvars[0])
            else:
                equations.append(equation)
                needed.update(atom for atom in equation.invars if isinstance(atom, core.Var))
        inputs += needed.intersection(jaxpr.invars)
        shorter = jaxpr.replace(
            invars=inputs,
            outvars=[summand.variable for summand in summands],
            eqns=equations[::-1],
            debug_info=jaxpr.debug_info.with_unknown_names(),
        )
        evaluate = core.jaxpr_as_fun(core.ClosedJaxpr(shorter, self._closed.consts))

        def total(x: Array) -> Array:
            by_entry = dict(zip(entries, x, strict=True))
            values = evaluate(*(jnp.stack([by_entry[i] for i in self._stretches[atom]]) for atom in inputs))
            terms = [own.factor * jnp.reshape(value, ()) for own, value in zip(summands, values, strict=True)]
            return sum(terms, jnp.zeros(()))

        return total

    def _entries_of(self, atom: core.Var | core.Literal) -> frozenset[int]:
        return self._entries.get(atom, frozenset()) if isinstance(atom, core.Var) else frozenset()

    def _linear_operands(self, variable: core.Var) -> list[tuple[float, core.Var | core.Literal]]:
        """The numbers, with their factors, of which this one is a sum. There are none if it is no sum."""
        equation = self._made_by.get(variable)
        if equation is None:
            return []
        kinds = {(atom.aval.size, atom.aval.dtype) for atom in (*equation.invars, *equation.outvars)}
        if kinds != {(1, np.dtype(float))}:
            return []
        name, operands = equation.primitive.name, equation.invars
        if name in ("add", "sub"):
            return [(1.0, operands[0]), (1.0 if name == "add" else -1.0, operands[1])]
        if name == "neg" or name in _KEEPS_A_NUMBER:
            return [(-1.0 if name == "neg" else 1.0, operands[0])]
        if name == "mul" and isinstance(operands[0], core.Literal):
            return [(float(operands[0].val), operands[1])]
        if (
            name in ("mul", "div")
            and isinstance(operands[1], core.Literal)
            and (number := float(operands[1].val))
        ):
            return [(number if name == "mul" else 1 / number, operands[0])]
        return []
