"""Targets at given parameters, against SciPy's distributions and quadrature."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, special, stats

import jaxcr as cr
from jaxcr._estimators.points import Points
from jaxcr._model.model import layout_of
from jaxcr._targets.evaluation import evaluate
from jaxcr._targets.targets import resolve

MIXED = cr.Model({"a": "weibull", "b": "lognormal", "c": "loglogistic"})
TRUTH = {
    "a": {"shape": 0.7, "scale": 900},
    "b": {"median": 400, "sigma": 0.4},
    "c": {"shape": 2.5, "scale": 600},
}
LIVES = {
    "a": stats.weibull_min(0.7, scale=900),
    "b": stats.lognorm(0.4, scale=400),
    "c": stats.fisk(2.5, scale=600),
}
TIMES = np.array([1e-3, 50, 400, 2000])


def values(model, truths, target):
    layout = layout_of(model, tuple(truths[0]))
    return evaluate(
        Points.at(layout, np.array([layout.pack(own) for own in truths])), resolve(target, layout)
    )


def at_truth(target, **changes):
    return values(MIXED, [TRUTH | changes], target).value[0]


def survival(t, kept):
    return np.prod([LIVES[cause].sf(t) for cause in kept], axis=0)


def hazard(t, kept):
    return sum(LIVES[cause].pdf(t) / LIVES[cause].sf(t) for cause in kept)


def over_log_time(function, until):
    return integrate.quad(lambda x: np.exp(x) * function(np.exp(x)), -60, np.log(until), epsabs=0, limit=200)[
        0
    ]


@pytest.mark.parametrize(
    ("options", "kept"), [({}, "abc"), ({"without": ["b"]}, "ac"), ({"cause": "b"}, "b")]
)
def test_life_targets(options, kept):
    np.testing.assert_allclose(at_truth(cr.survival(TIMES, **options)), survival(TIMES, kept), rtol=1e-10)
    np.testing.assert_allclose(at_truth(cr.hazard(TIMES, **options)), hazard(TIMES, kept), rtol=1e-10)
    density = hazard(TIMES, kept) * survival(TIMES, kept)
    np.testing.assert_allclose(at_truth(cr.density(TIMES, **options)), density, rtol=1e-10)
    shares = np.array([1e-6, 0.1, 0.999999])
    np.testing.assert_allclose(
        survival(at_truth(cr.quantile(shares, **options)), kept), 1 - shares, rtol=1e-9
    )
    mean = over_log_time(lambda t: survival(t, kept), 1e7)
    assert at_truth(cr.mean_life(**options)) == pytest.approx(mean, rel=1e-6)


@pytest.mark.parametrize(("cause", "without"), [("a", ""), ("b", ""), ("c", "a")])
def test_incidences_and_risks(cause, without):
    others = [own for own in "abc" if own not in cause + without]
    exact = [over_log_time(lambda t: LIVES[cause].pdf(t) * survival(t, others), t) for t in [*TIMES, 1e6]]
    np.testing.assert_allclose(
        at_truth(cr.incidence(cause, TIMES, without=list(without))), exact[:-1], rtol=1e-6
    )
    assert at_truth(cr.relative_risk(cause, without=list(without))) == pytest.approx(exact[-1], abs=1e-7)


@pytest.mark.parametrize(("options", "kept"), [({}, "abc"), ({"without": ["b"]}, "ac")])
@pytest.mark.parametrize("age", [30, 1500])
def test_life_targets_given_an_age(options, kept, age):
    times, shares, reached = (
        age * np.array([1, 1.01, 1.5, 3]),
        np.array([1e-6, 0.1, 0.9, 0.999]),
        survival(age, kept),
    )
    options = options | {"age": age}

    def beyond(function, until):
        return integrate.quad(
            lambda x: np.exp(x) * function(np.exp(x)), np.log(age), np.log(until), epsabs=0
        )[0]

    left = survival(times, kept) / reached
    np.testing.assert_allclose(at_truth(cr.survival(times, **options)), left, rtol=1e-9)
    np.testing.assert_allclose(at_truth(cr.hazard(times, **options)), hazard(times, kept), rtol=1e-9)
    np.testing.assert_allclose(at_truth(cr.density(times, **options)), hazard(times, kept) * left, rtol=1e-9)
    quantiles = at_truth(cr.quantile(shares, **options))
    np.testing.assert_allclose(1 - survival(quantiles, kept) / reached, shares, rtol=1e-6)
    mean = age + beyond(lambda t: survival(t, kept), 1e7) / reached
    assert at_truth(cr.mean_life(**options)) == pytest.approx(mean, rel=1e-6)
    exact = [beyond(lambda t: LIVES["a"].pdf(t) * survival(t, kept[1:]), t) / reached for t in [*times, 1e7]]
    np.testing.assert_allclose(at_truth(cr.incidence("a", times, **options)), exact[:-1], rtol=1e-5)
    assert at_truth(cr.relative_risk("a", **options)) == pytest.approx(exact[-1], rel=1e-5)


def test_a_time_before_the_age_is_refused():
    with pytest.raises(cr.InputError, match="since new"):
        cr.survival(100, age=3000)


def test_time_0_and_the_far_tail():
    assert at_truth(cr.survival([0, 1e300])).tolist() == [1, 0]
    assert at_truth(cr.incidence("a", [0, 1e300])) == pytest.approx([0, at_truth(cr.relative_risk("a"))[0]])
    at_zero = [at_truth(cr.hazard(0), a={"shape": shape, "scale": 900})[0] for shape in (0.7, 1, 1.2)]
    assert at_zero == pytest.approx([np.inf, 1 / 900, 0])


def test_means_of_heavy_and_light_tails():
    for shape in (0.5, 1.0):
        assert at_truth(cr.mean_life(cause="c"), c={"shape": shape, "scale": 1}) == np.inf
    for shape in (1.01, 1.5, 50):
        mean = at_truth(cr.mean_life(cause="c"), c={"shape": shape, "scale": 1})
        assert mean == pytest.approx(stats.fisk.mean(shape), rel=1e-6)
    for shape in (0.1, 50):
        mean = at_truth(cr.mean_life(cause="a"), a={"shape": shape, "scale": 1})
        assert mean == pytest.approx(special.gamma(1 + 1 / shape), rel=1e-6)
    for sigma in (0.02, 3, 10):
        mean = at_truth(cr.mean_life(cause="b"), b={"median": 1, "sigma": sigma})
        assert mean == pytest.approx(np.exp(sigma**2 / 2), rel=1e-6)


def test_relative_risks_for_shapes_from_a_tenth_to_fifty():
    grid = list(itertools.product([0.1, 0.4, 1, 7, 50], [0.1, 1, 7, 50], [0.01, 0.9, 1.05, 30]))
    truths = [{"a": {"shape": k, "scale": 1}, "b": {"shape": m, "scale": scale}} for k, m, scale in grid]

    def exact(k, m, scale):
        """Over z = log H of cause a, in pieces around where the other cause takes over."""

        def integrand(z):
            return np.exp(z - np.exp(z) - np.exp(min(m * (z / k - np.log(scale)), 50)))

        cuts = np.clip(k * (np.log(scale) + np.array([-30, -5, 0, 4]) / m), -39, 3)
        return integrate.quad(integrand, -40, 4, points=cuts, limit=200, epsabs=1e-11)[0]

    found = values(cr.Model("weibull"), truths, cr.relative_risk("a")).value[:, 0]
    np.testing.assert_allclose(found, [exact(*point) for point in grid], rtol=0, atol=1e-6)


def test_the_six_weibull_rayleigh_risks():
    settings = [
        (1.75, 1.25, 0.65),
        (1.2, 1.3, 0.6),
        (1.3, 0.5, 0.7),
        (0.5, 0.5, 0.5),
        (3, 0.5, 1.7),
        (3, 3, 0.5),
    ]
    model = cr.Model({"a": "rayleigh", "b": "weibull_rate"})
    truths = [{"a": {"sigma": sigma}, "b": {"shape": shape, "rate": rate}} for shape, rate, sigma in settings]
    found = [values(model, [truth], cr.relative_risk("b")).value.item() for truth in truths]
    assert found == pytest.approx([0.529187, 0.553965, 0.332887, 0.312961, 0.790914, 0.484373], abs=1e-6)


@pytest.mark.parametrize(
    "target",
    [
        cr.incidence("b", 300),
        cr.relative_risk("c"),
        cr.density(300),
        cr.quantile(0.1),
        cr.mean_life(without="a"),
    ],
    ids=repr,
)
def test_gradients_against_differences(target):
    layout = layout_of(MIXED, "abc")

    def at(x):
        return evaluate(Points.at(layout, x[None]), resolve(target, layout))

    x = layout.pack(TRUTH)
    slopes = [(at(x + step).coordinate - at(x - step).coordinate).item() / 2e-4 for step in 1e-4 * np.eye(6)]
    np.testing.assert_allclose(at(x).gradient[0, 0], slopes, rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize("target", [cr.relative_risk("a"), cr.quantile(0.1), cr.mean_life()], ids=repr)
def test_second_derivatives_against_differences(target):
    value, x = cr.pure("weibull", causes=["a", "b"]).target(target), np.log([0.7, 900, 2.5, 600])
    gradient = jax.grad(lambda x: jnp.log(value(x)))
    with jax.enable_x64(True):
        expand = jax.jit(jax.jacfwd(lambda x: (gradient(x),) * 2, has_aux=True))
        differences = [(expand(x + step)[1] - expand(x - step)[1]) / 2e-4 for step in 1e-4 * np.eye(4)]
        np.testing.assert_allclose(expand(x)[0], differences, rtol=1e-4, atol=1e-5)


def test_functions_of_parameters_and_groups():
    data = cr.Data([1, 3, 6, 2, 2, 1], list("abbaab"), group=["I"] * 3 + ["II"] * 3)
    fit = cr.fit(data, "exponential")
    assert fit.estimate(cr.parameter("b", "rate", group="I")) == pytest.approx(0.2)
    assert fit.group("II").estimate(cr.relative_risk("a")) == pytest.approx(2 / 3)
    rates = fit.group("II").estimate(lambda p: jnp.array([p["a"]["rate"], p["b"]["rate"]]))
    assert rates == pytest.approx([0.4, 0.2])
    ratio = cr.Target(lambda p, q: p["a"]["rate"] / q["a"]["rate"], groups=["II", "I"], bounds=(0, None))
    assert fit.estimate(ratio) == pytest.approx(4)
    with pytest.raises(cr.InputError, match="group="):
        fit.estimate(cr.survival(1))
    with pytest.raises(cr.InputError, match="asks for 'shape'"):
        fit.group("I").estimate(lambda p: p["a"]["shape"])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: cr.survival(-1), "not negative"),
        (lambda: cr.quantile(10), "0.1 for B10"),
        (lambda: cr.mean_life(cause="a", without="b"), "only one"),
        (lambda: cr.mean_life(without=list("abc")), "every cause"),
        (lambda: cr.relative_risk("a", without="a"), "asked about"),
        (lambda: cr.relative_risk("z"), "Unknown cause"),
    ],
)
def test_mistakes_are_named(make, message):
    with pytest.raises(cr.InputError, match=message):
        at_truth(make())
