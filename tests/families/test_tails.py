"""Every family's log(t h) and H, with two derivatives in its coordinates, against mpmath."""

import itertools

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxcr._families.builtin import FAMILIES
from jaxcr._numerics import elementary


def log_one_minus_exp(x):
    return mp.log(-mp.expm1(x)) if x > -1 else mp.log1p(-mp.exp(x))


def exp_weibull(t, shape, scale, power):
    y = (t / scale) ** shape
    log_base = log_one_minus_exp(-y)
    cumulative = -log_one_minus_exp(power * log_base)
    return mp.log(power * shape * y) - y + (power - 1) * log_base + cumulative, cumulative


def lognormal(t, median, sigma):
    z = mp.log(t / median) / sigma
    cumulative = -mp.log(mp.ncdf(-z)) if z > 0 else -mp.log1p(-mp.ncdf(z))
    return mp.log(mp.npdf(z) / sigma) + cumulative, cumulative


def gamma(t, shape, rate):
    y = rate * t
    if y < shape:
        cumulative = -mp.log1p(-mp.gammainc(shape, 0, y, regularized=True))
    else:
        cumulative = -mp.log(mp.gammainc(shape, y, mp.inf, regularized=True))
    return shape * mp.log(y) - y - mp.loggamma(shape) + cumulative, cumulative


def power_law(shape, cumulative):
    return mp.log(shape * cumulative), cumulative


def weibull3(t, shape, scale, threshold):
    cumulative = ((t - threshold) / scale) ** shape
    return mp.log(shape * cumulative * t / (t - threshold)), cumulative


def limited_weibull(t, shape, scale, odds):
    y = (t / scale) ** shape
    failed, survival = -odds * mp.expm1(-y) / (1 + odds), (1 + odds * mp.exp(-y)) / (1 + odds)
    cumulative = -mp.log1p(-failed) if failed < 0.5 else -mp.log(survival)
    return mp.log(shape * y * odds / (1 + odds)) - y + cumulative, cumulative


EXACT = {
    "exponential": lambda t, rate: power_law(1, rate * t),
    "weibull": lambda t, shape, scale: power_law(shape, (t / scale) ** shape),
    "weibull_rate": lambda t, shape, rate: power_law(shape, rate * t**shape),
    "weibull3": weibull3,
    "limited_weibull": limited_weibull,
    "rayleigh": lambda t, sigma: power_law(2, t**2 / (2 * sigma**2)),
    "gen_exponential": lambda t, rate, power: exp_weibull(t, 1, 1 / rate, power),
    "exp_weibull": exp_weibull,
    "lognormal": lognormal,
    "loglogistic": lambda t, k, scale: (mp.log(k / (1 + (scale / t) ** k)), mp.log1p((t / scale) ** k)),
    "gamma": gamma,
    "gompertz": lambda t, growth, rate: (mp.log(rate * t) + growth * t, rate * mp.expm1(growth * t) / growth),
}
# Times, then values of each parameter, or a share's odds.
# They straddle every change of formula and reach H = 1e4 and 1e-300.
GRIDS = {
    "exponential": ([1e-300, 1, 1e4], [0.9]),
    "weibull": ([1e-7, 0.5, 1.3], [0.1, 50], [1.1]),
    "weibull_rate": ([1e-7, 0.5, 1.2], [0.1, 50], [1.1]),
    "weibull3": ([0.51, 1.3, 900], [0.1, 50], [1.1], [1e-200, 0.5]),
    "limited_weibull": (
        [1e-90, 1e-4, 0.9, 1.09, 1.11, 2, 3.5, 9, 1e4],
        [0.1, 3],
        [1.1],
        [1e-20, 0.01, 1, 3, 1e15, 1e300],
    ),
    "rayleigh": ([1e-160, 1, 140], [0.9]),
    "gen_exponential": ([1e-305, 1e-9, 0.22, 0.23, 2, 5.4, 5.5, 40, 800, 1e4], [1.1], [0.01, 1, 30, 1e8]),
    "exp_weibull": ([1e-30, 1e-7, 0.9, 1.1, 1.15, 1.32], [0.1, 3, 50], [1.1], [0.002, 1, 40]),
    "lognormal": ([1e-9, 0.01, 1, 1.1, 3, 440, 450, 1e8, 1e31], [1.1], [0.5, 20]),
    "loglogistic": ([1e-300, 1e-3, 1.1, 2, 1e90], [0.1, 50], [1.1]),
    "gamma": (
        [1e-200, 1e-3, 0.9, 1.1, 3.1, 3.3, 30, 47, 900, 2300, 1e4],
        [0.003, 0.1, 2.5, 50.3, 2500.5],
        [1.1],
    ),
    "gompertz": ([1e-300, 1e-5, 0.22, 0.23, 3, 9], [1e-12, 1.1], [0.7]),
}


def exact_expansion(family, time, logs):
    """The value, gradient and Hessian by differences, which 80 digits make exact."""
    size, step = len(logs), mp.mpf(10) ** -20
    at = {}
    for shift in itertools.product((-1, 0, 1), repeat=size):
        if np.count_nonzero(shift) <= 2:
            values = [mp.exp(mp.mpf(u) + step * s) for u, s in zip(logs, shift, strict=True)]
            at[shift] = np.array(EXACT[family](mp.exp(time), *values))

    def second(a, b):
        if (a == b).all():
            return (at[*a] + at[*-a] - 2 * at[*0 * a]) / step**2
        return (at[*a + b] + at[*-a - b] - at[*a - b] - at[*b - a]) / (4 * step**2)

    axes = np.eye(size, dtype=int)
    first = [(at[*a] - at[*-a]) / (2 * step) for a in axes]
    return np.array([at[(0,) * size], *first, *(second(a, b) for a in axes for b in axes)], float).T


@pytest.mark.parametrize("family", FAMILIES)
def test_values_and_two_derivatives(family):
    def hazards(logs, log_time):
        return jnp.stack(FAMILIES[family].hazards(log_time, list(logs)))

    def expansion(*point):
        first, second = jax.jacfwd(hazards), jax.jacfwd(jax.grad(lambda u, x, i: hazards(u, x)[i]))
        curvatures = jax.vmap(second, (None, None, 0))(*point, jnp.arange(2))
        return jnp.concatenate([hazards(*point)[:, None], first(*point), curvatures.reshape(2, -1)], axis=1)

    points = np.log(list(itertools.product(*GRIDS[family])))
    with jax.enable_x64(True):
        found = np.asarray(jax.jit(jax.vmap(expansion))(points[:, 1:], points[:, 0]))
    for point, (log_rate, cumulative) in zip(points, found, strict=True):
        with mp.workdps(80):
            exact = exact_expansion(family, point[0], point[1:])
        # An entry that is small only by cancellation is held to the size of the largest.
        for own, right, floor in ((log_rate, exact[0], 1e-12), (cumulative, exact[1], 1e-290)):
            slack = 1e-11 * np.abs(right).max() + floor
            np.testing.assert_allclose(own, right, rtol=1e-8, atol=slack, err_msg=f"at {np.exp(point)}")


@given(st.floats(min_value=1e-300, max_value=1e300), st.floats(min_value=-0.999999, max_value=10))
def test_the_vectorised_logarithms(x, small):
    with jax.enable_x64(True):
        assert float(elementary.log(np.float64(x))) == pytest.approx(np.log(x), rel=1e-15, abs=0)
        assert float(elementary.log1p(np.float64(small))) == pytest.approx(
            np.log1p(small), rel=1e-15, abs=1e-300
        )


@given(st.floats(min_value=-700, max_value=700) | st.floats(min_value=-1, max_value=1))
def test_the_exponential_without_a_division(x):
    with jax.enable_x64(True):
        found = list(map(float, elementary.moderate_exp(jnp.float64(x))))
    assert found == pytest.approx([float(mp.exp(x)), float(mp.expm1(x))], rel=1e-15, abs=1e-300)
