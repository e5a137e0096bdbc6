"""The copulas' values and two derivatives against mpmath, and their samplers against the closed forms."""

import itertools
from functools import cache

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from scipy import stats

from jaxcr._model.laws.copulas import GENERATORS, Generator

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("float64")]
QUICK = {"xla_backend_optimization_level": 0}


@pytest.fixture
def float64():
    with jax.enable_x64():
        yield


def frank_tau(theta):
    return 1 - 4 / theta * (1 - mp.quad(lambda s: s * theta / mp.expm1(s * theta), [0, 0.1, 1]))


@cache
def exact_theta(name, tau):
    """Theta and its first two derivatives in tau."""
    with mp.workdps(50):
        tau = mp.mpf(tau)
        if name != "frank":
            return list(mp.diffs(lambda t: (2 * t if name == "clayton" else 1) / (1 - t), tau, 2))
        if not tau:
            return [0, 9, 0]
        theta = mp.findroot(lambda x: frank_tau(x) - tau, (8 * tau / (1 - tau**2), 9 * tau / (1 - tau**2)))
        slope = (4 / mp.expm1(theta) + 2 - 4 / theta - 2 * tau) / theta
        bend = (4 / theta**2 - 4 * mp.exp(theta) / mp.expm1(theta) ** 2 - 3 * slope) / theta
        return [theta, 1 / slope, -bend / slope**3]


def exact(name, theta, cumulatives):
    """The system's H and the log factors, from each copula and its slopes as textbooks print them."""
    u = [mp.exp(-h) for h in cumulatives]
    if name == "clayton":
        joint = (sum(x**-theta - 1 for x in u) + 1) ** (-1 / theta)
        slopes = [(joint / x) ** (theta + 1) for x in u]
    elif name == "gumbel":
        norm = sum(h**theta for h in cumulatives) ** (1 / theta)
        joint = mp.exp(-norm)
        slopes = [joint / x * (h / norm) ** (theta - 1) for x, h in zip(u, cumulatives, strict=True)]
    else:
        product = mp.fprod(mp.expm1(-theta * x) for x in u) / mp.expm1(-theta) ** (len(u) - 1)
        joint = -mp.log1p(product) / theta
        slopes = [-product / (1 + product) / mp.expm1(theta * x) for x in u]
    return np.array([-mp.log(joint)] + [mp.log(s * x / joint) for s, x in zip(slopes, u, strict=True)])


@cache
def compiled(name):
    """Values and derivatives at (tau, H), along H + scale * step."""

    def derivatives(tau, cumulatives, scale):
        def outputs(step):
            copula = GENERATORS[name]
            system, factors = copula.joint(copula.theta(tau + step[0]), cumulatives + scale * step[1:])
            return (jnp.append(system, factors),) * 2

        def slopes(step):
            first, value = jax.jacrev(outputs, has_aux=True)(step)
            return first, (value, first)

        second, (value, first) = jax.jacfwd(slopes, has_aux=True)(jnp.zeros(4))
        return value, first, second

    function = jax.jit(derivatives, compiler_options=QUICK)
    return lambda *point: [np.asarray(part) for part in function(*(np.array(x, float) for x in point))]


def exact_derivatives(name, tau, cumulatives, scale):
    theta, slope, bend = exact_theta(name, tau)
    with mp.workdps(450 if min(h for h in cumulatives if h) < 1e-50 else 200):
        width, units = mp.mpf(10) ** -30, np.eye(4, dtype=int)

        @cache
        def at(*step):
            move = [int(k) * width for k in step]
            moved = [
                h + s * m if h else mp.mpf(0) for h, s, m in zip(cumulatives, scale, move[1:], strict=True)
            ]
            return exact(name, theta + width**2 + slope * move[0] + bend * move[0] ** 2 / 2, moved)

        first = [(at(*a) - at(*-a)) / (2 * width) for a in units]
        second = [
            [(at(*a + b) - at(*a - b) - at(*b - a) + at(*-a - b)) / (2 * width) ** 2 for a in units]
            for b in units
        ]
        return [np.array(part, float).T for part in (at(0, 0, 0, 0), first, second)]


POINTS = [
    (0.3, 1.2, 0.01),
    (0.7, 0.7, 0.7),
    (500, 499.9, 2),
    (1e-200, 3e-200, 2e-200),
    (1e-200, 4, 500),
    (3, 4, 1e-5),
]


@pytest.mark.parametrize("name", GENERATORS)
def test_values_and_two_derivatives_match_mpmath(name):
    cases = [
        *itertools.product([0, 1e-9, 0.9], POINTS),
        (0.2, POINTS[0]),
        (0.98, POINTS[0]),
        (0.98, POINTS[3]),
    ]
    if name == "frank":
        cases += [(tau, (*point[:2], 0)) for tau in (-0.98, -0.3) for point in POINTS[::3]]
    for tau, point in cases:
        # In log H, as a likelihood needs them. Gumbel's second derivatives in H itself pass 1e308.
        found, wanted = compiled(name)(tau, point, point), exact_derivatives(name, tau, point, point)
        size = np.array([wanted[0][0], *np.maximum(np.abs(wanted[0][1:]), 1)])
        for order, (ours, theirs) in enumerate(zip(found, wanted, strict=True)):
            slack = 1e-11 * (size * (max(1, *point) / (1 - abs(tau))) ** order).reshape(-1, *[1] * order)
            loss = 100 if abs(tau) > 0.9 else 1  # theta multiplies the rounding of H
            assert (np.abs(ours - theirs) <= loss * (1e-9 * np.abs(theirs) + slack)).all(), (
                tau,
                point,
                order,
            )


@pytest.mark.parametrize("name", ["clayton", "frank"])
def test_derivatives_in_a_tiny_cumulative_hazard_itself(name):
    point, ones = (1e-200, 3e-200, 0.5), (1, 1, 1)
    for ours, theirs in zip(
        compiled(name)(0.9, point, ones), exact_derivatives(name, 0.9, point, ones), strict=True
    ):
        np.testing.assert_allclose(ours, theirs, rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize("name", GENERATORS)
@pytest.mark.parametrize("tau", [0, 0.5, 0.9])
def test_causes_that_have_not_begun_or_have_ended(name, tau):
    results = {
        point: compiled(name)(tau, point, (1, 1, 1))
        for point in itertools.product([0, 0.8, 1e200, np.inf], repeat=3)
    }
    for point, (value, first, second) in results.items():
        assert not np.isnan(value).any() and np.isfinite(first).all() and np.isfinite(second).all(), point
    assert not results[0, 0, 0][0].any()
    alone = results[0, 0.8, 0]
    np.testing.assert_allclose([alone[0][0], alone[0][2], *alone[1][0, [0, 2]]], [0.8, 0, 0, 1], atol=1e-11)
    pair = results[0.8, 0.8, 0]
    for ours, theirs in zip(pair, exact_derivatives(name, tau, (0.8, 0.8, 1e-90), (1, 1, 0)), strict=True):
        kept = (slice(3),) * ours.ndim
        np.testing.assert_allclose(ours[kept], theirs[kept], rtol=1e-9, atol=1e-9)
    assert (pair[0][3] == -np.inf) == (name == "gumbel" and tau > 0)

    scaled = float(exact_theta(name, tau)[0]) * np.exp(-0.8)
    outrun = 0 if not tau else np.log(scaled / np.expm1(scaled)) if name == "frank" else -np.inf
    np.testing.assert_allclose(results[np.inf, 0.8, 0][0][:3], [np.inf, 0, outrun], atol=1e-12)


@pytest.mark.parametrize("name", GENERATORS)
def test_closed_form_slopes_are_those_of_autodiff(name):
    copula, cumulative = GENERATORS[name], np.array([1e-9, 0.1, 1, 7])

    def gap(theta):
        return copula.log_slope(theta, cumulative) - Generator.log_slope(copula, theta, cumulative)

    assert np.ptp(jax.jit(gap, compiler_options=QUICK)(3.0)) < 1e-12


@pytest.mark.parametrize(("name", "causes"), [("clayton", 3), ("gumbel", 3), ("frank", 3), ("frank", 2)])
def test_samples_follow_the_copula(name, causes):
    copula, n = GENERATORS[name], 50_000
    draw = jax.jit(lambda tau: copula.sample(jax.random.key(1), tau, n, causes), compiler_options=QUICK)
    for tau in sorted({copula.tau_range(causes)[0], 0.0, 0.4, 0.9}):
        sample = np.asarray(draw(tau))
        assert sample.shape == (causes, n) and (sample > 0).all() and np.isfinite(sample).all()
        assert stats.kendalltau(*sample[-2:, :20_000]).statistic == pytest.approx(tau, abs=0.015)
        # A level of 0 leaves a cause out, which tests the pairs and the margins.
        for levels in list(itertools.product([0, 0.002, 0.7, 6], repeat=causes))[1:]:
            with mp.workdps(120):
                theta = exact_theta(name, tau)[0] + mp.mpf(1e-20)
                chance = float(mp.exp(-exact(name, theta, [mp.mpf(h) for h in levels])[0]))
            beyond = (sample > np.array(levels)[:, None]).all(axis=0).sum()
            assert min(stats.binom.cdf(beyond, n, chance), stats.binom.sf(beyond - 1, n, chance)) > 1e-5
