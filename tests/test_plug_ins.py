"""Every implementation of each plug-in point keeps its contract, and a new one needs nothing else changed."""

from dataclasses import dataclass, replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize, stats
from stored_studies import Staggered

import jaxcr as cr
from jaxcr._choices import FAMILY_NAMES, INTERVAL_METHODS
from jaxcr._data.preparation import prepare
from jaxcr._engine.tracing import run_once
from jaxcr._estimators.classical import ESTIMATORS
from jaxcr._estimators.maximiser import MAXIMUM_LIKELIHOOD, Maximiser
from jaxcr._families.family import as_family
from jaxcr._likelihood.frames import Frame
from jaxcr._likelihood.likelihood import LogLikelihood
from jaxcr._likelihood.objective import Arithmetic, Objective, Sample
from jaxcr._model.dependence import Dependence
from jaxcr._simulation.samplers import Sampler
from jaxcr._targets.evaluation import evaluate
from jaxcr._targets.targets import resolve

DATA = cr.Data([1.0, 2, 3, 4, 6, 7, 9], ["a", "b", "a", "?", "b", "a", "b"])
RATES = {"a": {"rate": 1.0}, "b": {"rate": 2.0}}


@dataclass(frozen=True)
class Penalised(Objective):
    """As if each cause had one more failure, in 5 more units of time."""

    def value(self, sample, theta):
        return LogLikelihood().value(sample, theta) + (theta - 5 * jnp.exp(theta)).sum(axis=0)


@dataclass(frozen=True)
class Frailty(Dependence):
    """A gamma frailty of variance 1, so that the system's survival is 1 / (1 + the sum of the H)."""

    def joint(self, log_rates, cumulatives):
        system = jnp.log1p(sum(stack.sum(axis=0) for stack in cumulatives))
        return [stack - system[None] for stack in log_rates], system


def penalised_rate(data, cause):
    return ((data.count * (data.cause == cause)).sum() + 1) / (data.count @ data.time + 5)


def test_a_new_objective_runs_in_a_fit_a_batch_a_bootstrap_and_a_study():
    estimator, rate = Maximiser(Penalised()), cr.parameter("b", "rate")
    data = cr.Data([100.0, 300, 400], ["a", "a", "censored"], causes=["a", "b"])
    fit = cr.fit(data, "exponential", estimator=estimator)
    assert fit.converged  # though the likelihood would call b absent
    assert (fit.estimate(rate), fit.se["b"]["rate"]) == pytest.approx((1 / 805, 1 / 805))
    assert "Status: converged" in repr(fit)

    batch = cr.simulate("exponential", RATES, n=12, replicates=40)
    exact = [penalised_rate(one, "b") for one in batch]
    assert cr.fit_many(batch, "exponential", estimator=estimator).estimate(rate) == pytest.approx(exact)
    resamples = (
        cr.fit(batch[0], "exponential", estimator=estimator)
        .interval(rate, method="boot-t", resamples=99)
        .bootstrap
    )
    assert resamples.estimate(rate) == pytest.approx(
        [penalised_rate(one, "b") for one in resamples.fits.batch]
    )
    result = cr.study(
        "exponential",
        RATES,
        n=12,
        replicates=40,
        estimators={"penalised": estimator},
        targets={},
        intervals=["wald"],
    )
    assert result.estimates()["b.rate"].tolist() == pytest.approx(exact)

    for needs_likelihood in (
        lambda: fit.aic,
        lambda: fit.interval(rate, method="profile"),
        lambda: fit.interval(rate, information="expected", design=cr.TypeI(400)),
        lambda: cr.lr_test(cr.fit(data, cr.Model("exponential", shared=["rate"])), fit),
    ):
        with pytest.raises(cr.InputError, match="likelihood"):
            needs_likelihood()


def test_a_new_dependence_gets_no_shortcut_and_reaches_fits_targets_and_samples():
    layout, rows = prepare(DATA, cr.Model("exponential"))
    layout = replace(layout, structure=replace(layout.structure, dependence=Frailty()))

    def loss(x):
        rates = np.exp(x)
        candidates = np.select([DATA.cause == "a", DATA.cause == "b"], rates, rates.sum())
        return -np.log(candidates / (1 + rates.sum() * DATA.time) ** 2).sum()

    solution, best = MAXIMUM_LIKELIHOOD.estimate(layout, rows), optimize.minimize(loss, [-1, -1], tol=1e-9)
    assert (*solution.x[0], solution.objective_value[0]) == pytest.approx((*best.x, -best.fun), abs=1e-5)
    total = np.exp(solution.x).sum()
    assert evaluate(solution, resolve(cr.quantile(0.5), layout)).value.item() == pytest.approx(1 / total)
    times = Sampler(layout, [500], cr.Design()).from_truth(solution, 0, np.arange(1)).time.ravel()
    assert stats.kstest(times, stats.lomax(1, scale=1 / total).cdf).pvalue > 0.01
    with pytest.raises(cr.InputError, match="independent"):
        ESTIMATORS["em"].estimate(layout, rows)


@pytest.mark.parametrize(
    "family", [*FAMILY_NAMES, cr.Family("mine", params=["a"], survival=lambda t, a: 1 / (1 + a * t))]
)
def test_a_familys_hazard_is_the_slope_of_its_cumulative_hazard(family):
    family, x = as_family(family), np.linspace(0.1, 1.5, 5)
    point = [np.full(1, u - 0.1) for u in family.reference]
    (log_rate, cumulative), (_, slope) = run_once(
        lambda x: jax.jvp(lambda x: family.hazards(x, point), (x,), (1 + 0 * x,)), x
    )
    assert len(family.params) == len(family.transforms) and (np.diff(cumulative) > 0).all()
    np.testing.assert_allclose(np.exp(log_rate), slope, rtol=1e-8)


@pytest.mark.parametrize("objective", [LogLikelihood(), Penalised()], ids=repr)
def test_an_objectives_derivatives_are_those_of_its_value(objective):
    data = cr.Data(DATA.time, DATA.cause, entry=DATA.time / 3)
    layout, rows = prepare(data, cr.Model({"a": "weibull", "b": "exponential"}))

    def both(theta):
        sample, log_unit = Sample.of(layout.structure, rows, jnp.full((1, 1), 3, "int8")), jnp.ones(1)
        expansion, offset = objective.for_solver(sample, Frame(log_unit, {}, {}), Arithmetic())
        value, *slopes = (part[..., 0] for part in expansion(theta[:, None]))

        def plain(theta):
            return objective.value(sample, layout.structure.convert(theta[:, None], log_unit))[0]

        return (value + jnp.sum(offset), *slopes), (
            plain(theta),
            jax.grad(plain)(theta),
            -jax.hessian(plain)(theta),
        )

    for found, expected in zip(*run_once(both, np.array([0.3, 0.5, -0.4])), strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-10, atol=1e-12)


@pytest.mark.parametrize("name", ESTIMATORS)
def test_an_estimator_gives_the_closed_form_and_can_refit(name):
    solution = ESTIMATORS[name].estimate(*prepare(DATA, cr.Model("exponential")))
    assert solution.estimator.name == name
    for found, rate in (
        (solution, 3.5 / 32),
        (solution.refit(solution.rows._replace(time=2 * solution.rows.time)), 3.5 / 64),
    ):
        np.testing.assert_allclose(np.exp(found.x), [[rate, rate]], rtol=1e-7)
        assert found.cov.shape == (1, 2, 2) and not found.status.any()


SCHEMES = [
    cr.TypeI(0.3),
    cr.TypeII(failures=8),
    cr.Hybrid(time=0.3, failures=8),
    cr.Progressive("even", failures=8),
    cr.ProgressiveHybrid("first", failures=8, time=0.3, type=2),
    cr.AdaptiveProgressive("even", failures=8, time=0.2),
    cr.RandomCensoring("exponential", {"rate": 1}),
    Staggered(),
]


@pytest.mark.parametrize("scheme", SCHEMES, ids=lambda scheme: type(scheme).__name__)
def test_a_scheme_keeps_every_unit_and_the_score_centred(scheme):
    batch = cr.simulate("exponential", RATES, n=12, replicates=3000, censoring=scheme)
    score = (batch.cause != "censored").sum(axis=1) - 3 * batch.time.sum(axis=1)
    assert (batch.time > 0).all() and (batch.cause == "censored").any()
    assert abs(score.mean()) < 4 * stats.sem(score)


TARGETS = {
    cr.parameter("b", "rate"): 2,
    cr.relative_risk("a"): 1 / 3,
    cr.incidence("a", 1): -np.expm1(-3) / 3,
    cr.survival(1, without="a"): np.exp(-2),
    cr.hazard(1): 3,
    cr.density(1): 3 * np.exp(-3),
    cr.quantile(0.5, cause="a"): np.log(2),
    cr.mean_life(): 1 / 3,
    cr.Target(lambda p: p["a"]["rate"] / p["b"]["rate"], bounds=(0, None)): 0.5,
}


@pytest.mark.parametrize("target", TARGETS, ids=repr)
def test_a_target_is_the_same_at_given_parameters_and_as_a_pure_function(target):
    fn = cr.pure("exponential", causes=["a", "b"])
    assert cr.value_at(target, "exponential", RATES) == pytest.approx(TARGETS[target], rel=1e-7)
    assert fn.target(target)(fn.pack(RATES)) == pytest.approx(TARGETS[target], rel=1e-7)


@pytest.mark.parametrize("method", INTERVAL_METHODS)
def test_an_interval_method_nests_its_levels_and_is_the_same_in_a_batch(method):
    data, rate = cr.simulate("exponential", RATES, n=30)[0], cr.parameter("a", "rate")
    fit, options = cr.fit(data, "exponential"), {"method": method, "resamples": 199}
    wide, narrow = fit.interval(rate, **options), fit.interval(rate, level=0.8, **options)
    assert 0 < wide.lower < narrow.lower < wide.estimate < narrow.upper < wide.upper < np.inf
    assert fit.interval(rate, level=0.975, side="lower", **options).lower == pytest.approx(wide.lower)
    assert cr.fit_many([data, data], "exponential").interval(rate, **options).upper[0] == pytest.approx(
        wide.upper
    )
