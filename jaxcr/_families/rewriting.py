"""A user's traced formula, run in the arithmetic of `terms.py`."""

import math
import re
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import cache, partial
from itertools import pairwise
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend import core

from .._engine.fingerprints import shapes_of
from .._engine.tracing import run_once
from .._numerics.arrays import AnyArray, Numeric
from .._numerics.incomplete_gamma import gamma_cumulative_logs
from .._numerics.sharding import on_current_mesh
from .._numerics.tails import normal_cumulative_logs
from . import quantities as q
from . import terms
from .quantities import Flag, Quantity
from .terms import Subformula, constant

_ONE = constant(1.0)
# A stretch of equations with one of these may be the normal cdf, which each release of JAX writes in its own way.
_SPECIAL = ("erf", "erfc", "custom_jvp_call")
_COMPARING = ("lt", "le", "gt", "ge", "max", "min", "clamp")
_TRIAL_POINTS = np.array([-5.0, -3.1, -1.7, -0.4, 0.3, 1.1, 2.6, 4.2, -1e3, 1e3, -1e9, 1e9])


class Step(NamedTuple):
    """An equation over numbered values. Its name is a primitive's, or that of a function that was recognised."""

    name: str
    inputs: tuple[int, ...]
    outputs: tuple[int, ...]
    equation: Any = None
    factor: float = 1.0  # of a recognised function's first argument


# From the parameters and a time, to two values between which a formula chooses a branch.
Comparison = Callable[[Sequence[Array], Array], tuple[Array, Array]]


class Interpreter:
    """A traced function of scalars, with its inner calls written out and its repeats merged."""

    def __init__(self, closed: core.ClosedJaxpr) -> None:
        self._n_inputs = self._size = len(closed.jaxpr.invars)
        self._constants: dict[int, np.ndarray] = {}
        self._steps: list[Step] = []
        self._seen: dict[Hashable, tuple[int, ...]] = {}
        (self._result,) = self._flatten(closed, range(self._n_inputs))
        self._fold_constants()
        self._steps = _needed([self._recognised(step) for step in self._steps], self._result)

    def __call__(self, inputs: Sequence[Subformula], dtype: np.dtype, *, from_limits: bool) -> Subformula:
        known = dict(enumerate(inputs))
        for number, value in self._constants.items():
            is_number = value.ndim == 0 and value.dtype.kind in "fi" and not np.isnan(value)
            known[number] = constant(float(value)) if is_number else Subformula(Quantity(value.copy))
        rules = _rules(partial(terms.add, from_limits=from_limits), dtype)
        for step in self._steps:
            arguments = [known[number] for number in step.inputs]
            if step.equation is None:
                results = [
                    rules[step.name](terms.multiply(constant(step.factor), arguments[0]), *arguments[1:])
                ]
            elif step.name in rules and _is_scalar_arithmetic(step.equation):
                power = [step.equation.params["y"]] if step.name == "integer_pow" else []
                results = [rules[step.name](*arguments, *power)]
            else:
                results = _as_written(step.equation, arguments, dtype)
            known.update(zip(step.outputs, results, strict=True))
        return known[self._result]

    def comparisons(self) -> list[Comparison]:
        """Those that depend on the time, which is the first input."""
        varying, pairs = {0}, []
        for step in self._steps:
            if step.equation is not None and varying.intersection(step.inputs):
                varying.update(step.outputs)
                if step.name in _COMPARING and all(
                    _is_real(given) for given in shapes_of(step.equation.invars)
                ):
                    pairs += [pair for pair in pairwise(step.inputs) if varying.intersection(pair)]
        # In min(max(t, a), b), as `jnp.clip` has it, b is in effect compared with t.
        inner = {step.outputs[0]: step.inputs for step in self._steps if step.name in ("max", "min")}
        pairs += [(given, b) for a, b in pairs for given in inner.get(a, ()) if given in varying]
        pairs += [(a, given) for a, b in pairs for given in inner.get(b, ()) if given in varying]

        def sides(pair: tuple[int, int], parameters: Sequence[Array], time: Array) -> tuple[Array, Array]:
            given = dict(enumerate([time, *parameters])) | self._constants
            left, right = (jnp.asarray(_run(_needed(self._steps, side), given)[side], float) for side in pair)
            return left, right

        # A recognised function has no equation to run, so what rests on one is left out.
        return [
            partial(sides, pair)
            for pair in dict.fromkeys(pairs)
            if all(step.equation is not None for side in pair for step in _needed(self._steps, side))
        ]

    def _flatten(self, closed: core.ClosedJaxpr, inputs: Sequence[int]) -> list[int]:
        numbers = dict(zip(closed.jaxpr.invars, inputs, strict=True))
        numbers |= {
            var: self._constant(value)
            for var, value in zip(closed.jaxpr.constvars, closed.consts, strict=True)
        }

        def read(atom: core.Var | core.Literal) -> int:
            if isinstance(atom, core.Literal):
                return self._constant(np.asarray(atom.val, atom.aval.dtype))  # type: ignore[attr-defined]
            return numbers[atom]

        for equation in closed.jaxpr.eqns:
            name, given = equation.primitive.name, tuple(map(read, equation.invars))
            if name == "jit" and _is_truncated_normal(equation):
                found: Sequence[int] = self._fresh(1)
                self._steps.append(Step("truncnorm_logcdf", given, tuple(found)))
            elif name == "jit":
                found = self._flatten(equation.params["jaxpr"], given)
            elif (key := (name, given, repr(equation.params))) in self._seen:
                found = self._seen[key]
            else:
                found = self._fresh(len(equation.outvars))
                self._steps.append(Step(name, given, found, equation))
                # An inner jaxpr prints without its constants, and two callbacks may print alike.
                if "callback" not in equation.params and not list(core.jaxprs_in_params(equation.params)):
                    self._seen[key] = found
            numbers.update(zip(equation.outvars, found, strict=True))
        return [read(atom) for atom in closed.jaxpr.outvars]

    def _fold_constants(self) -> None:
        """Work out what depends on no input, such as the entries of `jnp.arange`.

        The rules must see such numbers: a power of a negative base is defined only if it is known to be whole.
        """
        known, fixed = set(self._constants), []
        for step in self._steps:
            if step.equation and known.issuperset(step.inputs) and _can_be_folded(step.equation):
                known.update(step.outputs)
                fixed.append(step)
        if all(_is_scalar_arithmetic(step.equation) for step in fixed):
            return  # the rules fold these themselves, with nothing to compile

        def evaluate() -> dict[int, Array]:
            values = _run(fixed, self._constants)
            return {number: values[number] for step in fixed for number in step.outputs}

        self._constants |= run_once(evaluate)
        self._steps = [step for step in self._steps if not known.issuperset(step.outputs)]

    def _constant(self, given: Numeric) -> int:
        value = np.asarray(given)
        if (key := (value.dtype, value.shape, value.tobytes())) not in self._seen:
            self._seen[key] = self._fresh(1)
            self._constants[self._seen[key][0]] = value
        return self._seen[key][0]

    def _fresh(self, count: int) -> tuple[int, ...]:
        self._size += count
        return tuple(range(self._size - count, self._size))

    def _recognised(self, step: Step) -> Step:
        """The normal cdf or its log, if the stretch of equations that ends here has their values."""
        from_constant = step.name in ("mul", "div") and any(
            number in self._constants for number in step.inputs
        )
        if not (from_constant or step.name == "custom_jvp_call") or not _is_scalar_arithmetic(step.equation):
            return step
        makers = {number: maker for maker in self._steps for number in maker.outputs}
        stretch, sources = [step], set(step.inputs) - set(self._constants)
        while len(sources) != 1 or not any(link.name in _SPECIAL for link in stretch):
            if not sources or max(sources) not in makers:
                return step
            stretch.insert(0, makers[max(sources)])
            if stretch[0].equation is None:
                return step
            sources = (sources - set(stretch[0].outputs)) | (set(stretch[0].inputs) - set(self._constants))
        (source,) = sources
        aval = next(
            v.aval
            for link in stretch
            for v, i in zip(link.equation.invars, link.inputs, strict=True)
            if i == source
        )
        if aval.shape or aval.dtype != np.float64:
            return step

        def function(z: Array) -> Array:
            return _run(stretch, {source: z, **self._constants})[step.outputs[0]]

        found = _as_normal_cdf(run_once(jax.vmap(function), _TRIAL_POINTS))
        return Step(found[0], (source,), step.outputs, factor=found[1]) if found else step


def _as_normal_cdf(values: np.ndarray) -> tuple[str, float] | None:
    from scipy.special import ndtr, ndtri

    with np.errstate(all="ignore"):
        for name, chances in (("ndtr", values), ("log_ndtr", np.exp(values))):
            slope = ndtri(chances[5]) / _TRIAL_POINTS[5]
            for factor in (1.0, -1.0, math.sqrt(2), -math.sqrt(2)):
                expected = ndtr(factor * _TRIAL_POINTS)
                if abs(slope - factor) < 1e-6 and np.allclose(chances, expected, rtol=0, atol=1e-14):
                    return name, factor
    return None


def _is_truncated_normal(call: core.JaxprEqn) -> bool:
    """Whether a call is JAX's `truncnorm.logcdf`, on which its `cdf`, `sf` and `logsf` rest.

    Written out, that takes the normal cdf at a dozen places to keep its digits, and minutes to compile.
    """
    source = getattr(call.params["jaxpr"].jaxpr.debug_info, "func_src_info", "")
    is_jaxs = re.match(r"logcdf at .*jax/_src/scipy/stats/truncnorm\.py", source.replace("\\", "/"))
    return bool(is_jaxs) and [given.shape for given in shapes_of(call.invars)] == [()] * 5


def _needed(steps: list[Step], result: int) -> list[Step]:
    wanted, kept = {result}, []
    for step in reversed(steps):
        if wanted.intersection(step.outputs):
            wanted.update(step.inputs)
            kept.append(step)
    return kept[::-1]


def _run(steps: Sequence[Step], given: Mapping[int, AnyArray]) -> dict[int, Any]:
    """The values of these steps as they are written, and those given, by number."""
    known = dict(given)
    for step in steps:
        results = _bind(step.equation, [known[number] for number in step.inputs])
        known.update(zip(step.outputs, results, strict=True))
    return known


def _can_be_folded(equation: core.JaxprEqn) -> bool:
    """Whether its results are plain arrays, and not random keys, and no callback goes into them."""
    results = shapes_of(equation.outvars)
    return not _calls_back(equation) and all(isinstance(result.dtype, np.dtype) for result in results)


def _calls_back(equation: core.JaxprEqn) -> bool:
    inner = (nested for jaxpr in core.jaxprs_in_params(equation.params) for nested in jaxpr.eqns)
    return "callback" in equation.params or any(map(_calls_back, inner))


def _is_real(value: jax.ShapeDtypeStruct) -> bool:
    return value.shape == () and jnp.issubdtype(value.dtype, jnp.floating)


def _is_scalar_arithmetic(equation: core.JaxprEqn) -> bool:
    (result, *others), inputs = shapes_of(equation.outvars), shapes_of(equation.invars)
    if equation.primitive.name == "select_n":
        inputs = inputs[1:]
    kinds = "fi" if equation.primitive.name in ("pow", "convert_element_type") else "f"
    scalars = all(given.shape == () and given.dtype.kind in kinds for given in inputs)
    return bool(inputs) and scalars and not others and result.shape == () and result.dtype.kind == "f"


def _bind(equation: core.JaxprEqn, values: Sequence[Numeric]) -> list[Array]:
    typed = [
        jnp.asarray(value, kind.dtype) for value, kind in zip(values, shapes_of(equation.invars), strict=True)
    ]
    found = equation.primitive.bind(
        *typed, **equation.primitive.get_bind_params(on_current_mesh(equation.params))
    )
    return list(found) if equation.primitive.multiple_results else [found]


def _as_written(
    equation: core.JaxprEqn, arguments: Sequence[Subformula], dtype: np.dtype
) -> list[Subformula]:
    found = cache(lambda: _bind(equation, [argument.plain.value for argument in arguments]))

    def result(index: int) -> Array:
        return found()[index].astype(dtype) if found()[index].dtype.kind == "f" else found()[index]

    diverges = max((argument.diverges for argument in arguments), default=0)
    return [
        terms.derived(Quantity(partial(result, index)), *arguments, diverges=diverges)
        for index in range(len(equation.outvars))
    ]


def _rules(
    add: Callable[[Subformula, Subformula], Subformula], dtype: np.dtype
) -> dict[str, Callable[..., Subformula]]:
    """Each function that has a rule, in terms of a few."""
    exp, log, multiply, negate = terms.exp, terms.log, terms.multiply, terms.negate

    def number(a: Subformula) -> Array:
        return jnp.asarray(a.plain.value, dtype)

    def subtract(a: Subformula, b: Subformula) -> Subformula:
        return add(a, negate(b))

    def divide(a: Subformula, b: Subformula) -> Subformula:
        return multiply(a, terms.integer_power(b, -1))

    def power(a: Subformula, b: Subformula) -> Subformula:
        if b.plain.constant is not None and b.plain.constant.is_integer():
            return terms.integer_power(a, int(b.plain.constant))
        return exp(multiply(b, log(a)))

    def where(
        condition: Callable[[], Flag], a: Subformula, b: Subformula, *sources: Subformula
    ) -> Subformula:
        return terms.select(cache(condition), a, b, varies=any(source.varies for source in sources))

    def case(index: Subformula, *cases: Subformula) -> Subformula:
        """A truth value picks one of two, as in `jnp.where`, and a whole number one of many, as in `jnp.select`."""

        def is_at(position: int) -> Array:
            return jnp.asarray(index.plain.value).astype(int) == position

        chosen = cases[0]
        for position, other in enumerate(cases[1:], 1):
            chosen = where(partial(is_at, position), other, chosen, index)
        return chosen

    def size(a: Subformula) -> Subformula:
        result = where(lambda: a.plain.negative, negate(a), a, a)
        plain = Quantity(lambda: result.plain.value, 1, (lambda: a.plain.log) if a.plain.has_log else None)
        return terms.derived(plain, a, diverges=abs(a.diverges))

    def larger(a: Subformula, b: Subformula) -> Subformula:
        # A tie goes to the one that varies, so that a life has its hazard from its threshold on.
        a, b = (a, b) if a.varies else (b, a)
        if b.plain.constant == 0:
            return where(lambda: a.plain.negative, b, size(a), a)
        return where(lambda: number(a) < number(b), b, a, a)

    def smaller(a: Subformula, b: Subformula) -> Subformula:
        a, b = (a, b) if a.varies else (b, a)
        return where(lambda: number(a) > number(b), b, a, a)

    def ndtr(z: Subformula) -> Subformula:
        chance = q.chance_and_complement(
            lambda which: normal_cumulative_logs(number(z) if which else -number(z))
        )
        result = terms.derived(chance, z)
        return terms.tending_to_one(result) if z.diverges > 0 else result

    def truncnorm_logcdf(
        x: Subformula, low: Subformula, high: Subformula, location: Subformula, scale: Subformula
    ) -> Subformula:
        z = divide(subtract(x, location), scale)
        has_low, has_high = low.plain.constant != -math.inf, high.plain.constant != math.inf
        below, up_to_z = ndtr(low) if has_low else constant(0.0), ndtr(z)
        up_to_high = ndtr(high) if has_high else _ONE
        mass = subtract(up_to_high, below)
        chance = lower_tail = divide(subtract(up_to_z, below), mass)
        if has_low and has_high:  # nothing cancels in 1 less that quotient, so the upper tail needs its own
            upper_tail = divide(subtract(up_to_high, up_to_z), mass)
            chance = where(lambda: number(lower_tail) > 0.5, subtract(_ONE, upper_tail), lower_tail, z)
        if has_low:
            chance = where(lambda: number(z) < number(low), constant(0.0), chance, z)
        return log(where(lambda: number(z) > number(high), _ONE, chance, z) if has_high else chance)

    def erfc(x: Subformula) -> Subformula:
        near = cache(lambda: jnp.abs(number(x)) < 0.5)
        far = multiply(constant(2.0), ndtr(multiply(constant(-math.sqrt(2)), x)))
        small = terms.derived(Quantity(lambda: -jax.lax.erf(number(x))), x)
        return where(near, terms.add(_ONE, small), far, x)

    def igammac(shape: Subformula, y: Subformula) -> Subformula:
        # JAX's own have no second derivative in the shape.
        logs = cache(lambda: gamma_cumulative_logs(number(log(y)), number(shape)))
        cumulative = Quantity(lambda: logs()[0], 1, lambda: Quantity(lambda: logs()[1]))
        return exp(negate(terms.derived(cumulative, shape, log(y), diverges=max(y.diverges, 0))))

    def logistic(z: Subformula) -> Subformula:
        return divide(_ONE, add(_ONE, exp(negate(z))))

    def tanh(z: Subformula) -> Subformula:
        decay = exp(multiply(constant(-2.0), z))
        return divide(subtract(_ONE, decay), add(_ONE, decay))

    return {
        "convert_element_type": lambda a: a,
        "reshape": lambda a: a,
        "neg": negate,
        "abs": size,
        "add": add,
        "sub": subtract,
        "mul": multiply,
        "div": divide,
        "pow": power,
        "integer_pow": terms.integer_power,
        "square": lambda a: terms.integer_power(a, 2),
        "sqrt": lambda a: power(a, constant(0.5)),
        "rsqrt": lambda a: power(a, constant(-0.5)),
        "exp": exp,
        "expm1": lambda a: subtract(exp(a), _ONE),
        "log": log,
        "log1p": lambda a: log(add(_ONE, a)),
        "logistic": logistic,
        "tanh": tanh,
        "max": larger,
        "min": smaller,
        "clamp": lambda low, a, high: smaller(larger(a, low), high),
        "select_n": case,
        "ndtr": ndtr,
        "log_ndtr": lambda z: log(ndtr(z)),
        "truncnorm_logcdf": truncnorm_logcdf,
        "erfc": erfc,
        "erf": lambda x: subtract(_ONE, erfc(x)),
        "igammac": igammac,
        "igamma": lambda shape, y: subtract(_ONE, igammac(shape, y)),
    }
