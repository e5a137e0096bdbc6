"""The expected information against SciPy's integrals, and against the variance of simulated scores."""

import re
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, linalg, special, stats

import jaxcr as cr
from jaxcr._data.batch import batch_rows
from jaxcr._estimators.points import true_point
from jaxcr._information.covariance import covariance_at
from jaxcr._information.expected import expected_information
from jaxcr._information.life_tests import life_tests
from jaxcr._likelihood import features
from jaxcr._likelihood.likelihood import LogLikelihood
from jaxcr._likelihood.objective import Sample

slow = pytest.mark.slow
Z = stats.norm.ppf(0.975)
EXPONENTIAL, WEIBULL = cr.Model("exponential"), cr.Model("weibull")
RATES = {"a": {"rate": 1.0}, "b": {"rate": 0.5}}
TWO = np.array([1.8, 1.1, 0.7, 1.9])


def weibulls(v):
    return {"a": {"shape": v[0], "scale": v[1]}, "b": {"shape": v[2], "scale": v[3]}}


def weibull_law(v, t, masked=0.25):
    """Each outcome's intensity, and the survival."""
    shapes, scales = v[0:4:2], v[1:4:2]
    cumulative = (t / scales) ** shapes
    hazards = shapes * cumulative / t
    return np.append((1 - masked) * hazards, masked * hazards.sum()), np.exp(-cumulative.sum())


def slopes_of(function, v):
    steps = 1e-5 * np.diag(np.abs(v))
    return np.array([(function(v + step) - function(v - step)) / (2 * step.max()) for step in steps])


def by_scipy(law, v, end, at_risk=lambda t, survival: survival, breaks=()):
    def integrand(x):
        intensities, survival = law(v, t := np.exp(x))
        slopes = slopes_of(lambda moved: np.log(law(moved, t)[0]), v)
        return t * at_risk(t, survival) * (slopes * intensities) @ slopes.T

    points = np.log([*breaks, end / 20, end / 1000])
    return integrate.quad_vec(integrand, np.log(end) - 40, np.log(end), epsrel=1e-8, points=points)[0]


def planned(model, truth, n, censoring=None, masking=None, until=None, **conditions):
    """The true point, and the tests of a design."""
    point, design, rows = true_point(model, truth), cr.Design(censoring, masking, until=until), None
    if conditions:
        batch = cr.simulate(model, truth, n=n, replicates=1, **conditions)
        rows = batch_rows(batch, point.layout.causes).take(0)
    return point, life_tests(point.layout, design, [n], rows), design


def information(*arguments, **options):
    return np.linalg.inv(covariance_at(*planned(*arguments, **options)).cov[0])


def assert_close(found, expected, tolerance):
    size = np.sqrt(np.outer(np.diag(expected), np.diag(expected)))
    np.testing.assert_allclose(found / size, expected / size, atol=tolerance, rtol=0)


def assert_matches(expected, model, truth_of, v, *arguments, tolerance=2e-6, **options):
    jacobian = slopes_of(lambda moved: true_point(model, truth_of(moved)).x[0], v)
    found = information(model, truth_of(v), *arguments, **options)
    assert_close(jacobian @ found @ jacobian.T, expected, tolerance)


def test_covariates_keep_their_digits_however_rare_failures_are():
    units, x = 3_000_000, np.repeat([0.0, 2.0], 7)
    time = np.tile([0.2, 0.35, 0.5, 0.7, 0.8, 0.95, 1.0], 2)
    count = [1, 1, 1, 1, 1, 1, units, 1, 2, 3, 3, 4, 5, units]
    data = cr.Data(time, np.where(time < 1, "a", "censored"), count=count, covariates={"x": x})
    fit = cr.fit(data, cr.Model("weibull", life="x"))
    names = ("shape", "scale", "life:x")
    v = np.array([fit.params["a"][name] for name in names])

    def law(v, t, level):
        cumulative = (t / (v[1] * np.exp(v[2] * level))) ** v[0]
        return np.array([v[0] * cumulative / t]), np.exp(-cumulative)

    total = sum(
        n * by_scipy(lambda v, t, x=x: law(v, t, x), v, 1.0) for x, n in ((0, units + 6), (2, units + 18))
    )
    for name, variance in zip(names, np.diag(np.linalg.inv(total)), strict=True):
        found = fit.interval(
            cr.parameter("a", name), information="expected", design=cr.TypeI(1), scale="plain"
        )
        assert found.upper - found.estimate == pytest.approx(Z * np.sqrt(variance), rel=1e-4)
        assert not any("Monte Carlo" in note for note in found.notes)


@pytest.mark.parametrize("removals", [[0, 0, 0, 6], [4, 0, 1, 1], [0, 6, 0, 0]])
def test_a_progressive_scheme_follows_the_chain_of_its_failures(removals):
    running = 10 - np.cumsum([0, *np.add(removals, 1)[:-1]])
    generator = np.diag(-running) + np.diag(running[:-1], 1)
    expected = by_scipy(weibull_law, TWO, 6.0, lambda _, s: linalg.expm(-np.log(s) * generator)[0] @ running)
    assert_matches(expected, WEIBULL, weibulls, TWO, 10, cr.Progressive(removals), 0.25)


@pytest.mark.parametrize(
    ("scheme", "n", "failures"),
    [
        (cr.Hybrid(time=0.3, failures=18, at_least=12), 30, lambda seen: np.clip(seen, 12, 18)),
        (cr.Hybrid(time=0.3, failures=30, at_least=9), 30, lambda seen: np.maximum(seen, 9)),
        (cr.Hybrid(time=0.3, failures=800, at_least=730), 2000, lambda seen: np.clip(seen, 730, 800)),
        (cr.TypeII(failures=2), 5_000_000, lambda seen: 2 + 0 * seen),
    ],
)
def test_counted_failures_need_no_simulation(scheme, n, failures):
    point, design = true_point(EXPONENTIAL, RATES), cr.Design(scheme)
    cov, error = covariance_at(point, life_tests(point.layout, design, [n]), design)
    seen = np.arange(n + 1)
    expected = stats.binom.pmf(seen, n, -np.expm1(-1.5 * 0.3)) @ failures(seen)
    assert np.trace(np.linalg.inv(cov[0])) == pytest.approx(expected, rel=2e-5)
    assert error[0] == 0


@slow
def test_random_censoring_may_end_nearly_all_lives():
    v = np.array([6.0, 1.0, 2.0, 4.0])
    expected = 50 * by_scipy(weibull_law, v, 0.5, lambda t, survival: survival * np.exp(-300 * t))
    scheme = cr.RandomCensoring("exponential", {"rate": 300})
    assert_matches(expected, WEIBULL, weibulls, v, 50, scheme, 0.25)


@slow
def test_each_level_is_a_test_of_its_own():
    model, truth = SLOPED
    options = {"censoring": cr.TypeII(failures=6), "levels": {"x": [0.0, 1.0, 3.0]}}
    fit = cr.fit(cr.simulate(model, {"a": truth["a"]}, n=10, replicates=1, **options)[0], model)
    found = fit.interval(cr.parameter("a", "life:x"), information="expected")
    assert found.upper - found.estimate == pytest.approx(Z / np.sqrt(18 * np.var([0, 1, 3])), rel=1e-6)


@slow
def test_steps_and_many_distinct_conditions():
    model, v = cr.Model("weibull", life="x + z"), np.array([1.5, 2.0, -0.8, 0.3])
    z = np.linspace(-1, 1, 3001)

    def law(v, t, z):
        pace = np.exp(-v[3] * z - v[2] * np.array([0.0, 1.0])) / v[1]
        age = pace[0] * min(t, 0.6) + pace[1] * max(t - 0.6, 0)
        return np.array([v[0] * age ** (v[0] - 1) * pace[int(t > 0.6)]]), np.exp(-(age ** v[0]))

    # It is smooth in z, so a polynomial through a few values gives it for all the units.
    few = np.cos(np.linspace(0, np.pi, 8))
    each = [by_scipy(lambda v, t, z=own: law(v, t, z), v, 1.2, breaks=[0.6]).ravel() for own in few]
    expected = (np.vander(z, 8) @ np.polyfit(few, each, 7)).sum(axis=0).reshape(4, 4)

    def truth(v):
        return {"a": dict(zip(("shape", "scale", "life:x", "life:z"), v, strict=True))}

    covariates = {"x": cr.Steps(at=[0.6], values=[0, 1]), "z": z}
    assert_matches(expected, model, truth, v, len(z), cr.TypeI(1.2), covariates=covariates)


@slow
def test_a_copula_whose_tau_is_estimated():
    def law(v, t):
        hazards, strength = weibull_law(v, t, 0.0)[0][:2], 2 * v[4] / (1 - v[4])
        powers = np.exp(strength * (t / v[1:4:2]) ** v[0:4:2])
        own = hazards * powers / (powers.sum() - 1)
        return np.append(0.75 * own, 0.25 * own.sum()), (powers.sum() - 1) ** (-1 / strength)

    v, model = np.append(TWO, 0.4), cr.Model("weibull", dependence=cr.Copula("clayton"))
    expected = 40 * by_scipy(law, v, 1.7)
    assert_matches(expected, model, lambda v: weibulls(v) | {"tau": v[4]}, v, 40, cr.TypeI(1.7), 0.25)


@slow
def test_estimated_masking_with_a_second_stage():
    def law(v, t):
        hazards, survival = weibull_law(v, t, 0.0)
        hidden = v[4:] * hazards[:2]
        return np.concatenate([hazards[:2] - hidden, 0.3 * hidden, [0.7 * hidden.sum()]]), survival

    def truth(v):
        return weibulls(v) | {"masking": {"?": {"a": v[4], "b": v[5]}}}

    v, model = np.append(TWO, [0.5, 0.15]), cr.Model("weibull", masking="estimated")
    masking = cr.Masking({"a": 0.5, "b": 0.15}, resolved=0.3)
    assert_matches(40 * by_scipy(law, v, 1.7), model, truth, v, 40, cr.TypeI(1.7), masking)


def test_a_model_that_ignores_unequal_masking_has_none():
    with pytest.raises(cr.InputError, match="depends on the cause"):
        information(EXPONENTIAL, RATES, 20, None, cr.Masking({"a": 0.5, "b": 0.1}))


@slow
def test_right_truncation():
    def law(v, t):
        """The densities take the intensities' place, and then no unit is at risk but by them."""
        intensities, survival = weibull_law(v, t)
        return intensities * survival / (1 - weibull_law(v, 0.9)[1]), 1.0

    assert_matches(30 * by_scipy(law, TWO, 0.9), WEIBULL, weibulls, TWO, 30, None, 0.25, until=0.9)


@slow
def test_a_defective_life_watched_for_ever():
    def law(v, t):
        cumulative = (t / v[1]) ** v[0]
        survival = 1 + v[2] * np.expm1(-cumulative)
        return np.array([v[2] * v[0] * cumulative / t * np.exp(-cumulative) / survival]), survival

    def truth(v):
        return {"a": dict(zip(("shape", "scale", "share"), v, strict=True))}

    v = np.array([1.4, 2.0, 0.03])
    assert_matches(25 * by_scipy(law, v, 30.0), cr.Model("limited_weibull"), truth, v, 25, tolerance=2e-5)


@slow
def test_twenty_causes():
    rates = np.linspace(0.1, 2.0, 20)
    truth, shares = {f"c{j:02}": {"rate": rate} for j, rate in enumerate(rates)}, rates / rates.sum()
    # Of the log rates: the causes' multinomial, and the total rate's share of the geometric time to an inspection.
    of_causes, of_total = 0.7 * (np.diag(shares) - np.outer(shares, shares)), np.outer(shares, shares)
    step, failing = 0.02 * rates.sum(), -np.expm1(-0.06 * rates.sum())
    for scheme, efficiency in (
        (cr.TypeI(0.06), 1.0),
        (cr.Inspection([0.02, 0.04, 0.06]), (step / 2 / np.sinh(step / 2)) ** 2),
    ):
        expected = 90 * failing * (of_causes + efficiency * of_total)
        assert_close(information(EXPONENTIAL, truth, 90, scheme, 0.3), expected, 1e-6)


@slow
@pytest.mark.parametrize("rule", [{"removals": [5]}, {"withdraw": [0.4]}])
def test_removals_at_inspections_allow_for_rounding_and_for_too_few_survivors(rule):
    survivors = np.arange(10)
    left = np.maximum(survivors - 5, 0) if "removals" in rule else survivors - 2 * survivors // 5
    second = stats.binom.pmf(survivors, 9, np.exp(-0.5)) @ left
    expected = 9 * 0.5**2 / special.expm1(0.5) + second * 1.5**2 / special.expm1(1.5)
    found = information(EXPONENTIAL, {"a": {"rate": 1.0}}, 9, cr.Inspection([0.5, 2.0], **rule))
    assert found[0, 0] == pytest.approx(expected, rel=1e-9)


def variance_of_scores(model, truth, n, tests=6000, **options):
    point = true_point(model, truth)
    rows = batch_rows(
        cr.simulate(model, truth, n=n, replicates=tests, seed=5, **options), point.layout.causes
    )
    active = np.broadcast_to(point.active, (tests, 1)).astype(rows.candidates.dtype)

    def logliks(x, rows):
        theta = jnp.concatenate([x, point.layout.fixed])[:, None] + jnp.zeros((1, tests))
        return LogLikelihood().value(Sample.of(point.layout.structure, rows, jnp.asarray(active)), theta)

    with jax.enable_x64(True):
        return np.cov(np.asarray(jax.jit(jax.jacfwd(logliks))(point.x[0], rows)).T)


SLOPED = cr.Model("exponential", life="x"), {cause: own | {"life:x": -0.9} for cause, own in RATES.items()}
UNLIKE = {"covariates": {"x": np.linspace(-1, 1, 12)}}


@slow
@pytest.mark.parametrize(
    ("model", "truth", "options"),
    [
        (*SLOPED, {"censoring": cr.Progressive([3, 0, 0, 2, 0, 1]), "masking": 0.3} | UNLIKE),
        (
            *SLOPED,
            {"censoring": cr.Inspection([0.2, 0.6, 1.5], withdraw=[0.3, 0.5]), "masking": 0.3} | UNLIKE,
        ),
        (EXPONENTIAL, RATES, {"censoring": cr.Inspection([0.3, 1.0], once=True), "masking": 0.3}),
        (EXPONENTIAL, RATES, {"censoring": cr.Inspection([0.3, 1.0, 2.0]), "masking": 0.3, "until": 2.0}),
    ],
)
def test_it_is_the_variance_of_simulated_scores(model, truth, options):
    assert_close(
        information(model, truth, 12, **options), variance_of_scores(model, truth, 12, **options), 0.06
    )


class Staggered(cr.Censoring):
    def censor(self, key, times):
        return jax.random.uniform(key, times.shape, maxval=2.0)


@slow
def test_a_simulated_scheme_meets_its_stated_error_though_failures_are_rare():
    n = 4000
    fit = cr.fit(cr.Data([0.4, 1.3, 1.0], ["a", "a", "censored"], count=[1, 1, n - 2]), EXPONENTIAL)
    rate = fit.params["a"]["rate"]
    found = fit.interval(cr.parameter("a", "rate"), information="expected", design=Staggered())
    stated = float(re.search(r"Monte Carlo error of up to about ([\d.]+)%", " ".join(found.notes))[1]) / 100
    failures = n * (1 + np.expm1(-2 * rate) / (2 * rate))
    assert 0 < stated < 0.005
    assert np.log(found.upper / rate) == pytest.approx(Z / np.sqrt(failures), rel=4 * stated)


def as_function(point):
    return lambda x, tests: expected_information(point.layout.structure, x, point.active[0], tests)


@slow
def test_the_shortcut_equals_the_expected_rows(monkeypatch):
    model = cr.Model({"a": "weibull", "b": "exponential", "c": "weibull"}, shared=["shape"], life="x")
    truth = {"a": {"shape": 2, "scale": 1}, "b": {"rate": 0.4}, "c": {"shape": 2, "scale": 1.5}}
    truth = {cause: own | {"life:x": 0.3} for cause, own in truth.items()}
    masking = cr.Masking(0.1, sets={"a|b": 0.3, "b|c": 0.2})
    point, tests, _ = planned(model, truth, 12, cr.TypeI(1.4), masking, **UNLIKE)
    with jax.enable_x64(True):
        quick = np.asarray(jax.jit(as_function(point))(point.x[0], tests))
        monkeypatch.setattr(features.Scope, "covers", lambda *_: False)
        assert_close(quick, np.asarray(jax.jit(as_function(point))(point.x[0], tests)), 1e-10)


@slow
@pytest.mark.parametrize(
    ("scheme", "times"),
    [
        (cr.TypeI(0.8), "log_end"),
        (cr.Hybrid(time=0.8, failures=7, type=2), "log_switch"),
        (cr.Inspection([0.4, 1.1], removals=[4]), "times"),
    ],
)
def test_it_has_derivatives_in_the_parameters_and_the_times(scheme, times):
    point, (test,), _ = planned(WEIBULL, {"a": {"shape": 1.6, "scale": 1.0}}, 12, scheme)
    own = np.asarray(getattr(test.scheme, times))

    def criterion(v):
        moved = replace(test, scheme=replace(test.scheme, **{times: v[2:].reshape(own.shape)}))
        return jnp.linalg.slogdet(as_function(point)(v[:2], [moved]))[1]

    with jax.enable_x64(True):
        v, both = np.append(point.x[0] + 0.1, own), jax.jit(jax.value_and_grad(criterion))
        np.testing.assert_allclose(both(v)[1], slopes_of(lambda v: float(both(v)[0]), v), atol=2e-5)
