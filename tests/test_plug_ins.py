"""Every implementation of each plug-in point keeps its contract, and a new one needs nothing else changed."""

from dataclasses import dataclass, replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize, special, stats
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
from jaxcr._model.laws.copulas import GENERATORS
from jaxcr._model.laws.dependent_causes import Archimedean
from jaxcr._model.laws.system_law import SystemLaw
from jaxcr._model.masking import MaskingChances
from jaxcr._model.model import layout_of
from jaxcr._model.regressions.formulas import TRANSFORMS
from jaxcr._model.regressions.regression import HAZARD, LIFE
from jaxcr._posteriors.priors_and_losses.priors import KINDS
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
class Frailty(SystemLaw):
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


@pytest.mark.parametrize("name", TRANSFORMS)
def test_a_transform_is_the_same_on_the_host_and_in_a_trace_and_keeps_values_apart(name):
    values = np.array([0.5, 20.0, 300.0])
    on_host = TRANSFORMS[name](values, np)
    np.testing.assert_allclose(
        run_once(lambda traced: TRANSFORMS[name](traced, jnp), values), on_host, rtol=1e-13
    )
    assert abs(np.sign(np.diff(on_host)).sum()) == 2
    assert cr.pure(cr.Model("exponential", life=f"{name}(x)"), causes=["a"]).names[1] == f"a.life:{name}(x)"


@pytest.mark.parametrize("family", ["weibull", "lognormal"])
@pytest.mark.parametrize("role", [LIFE, HAZARD])
def test_a_predictor_keeps_the_hazard_the_slope_of_h_and_absorbs_only_what_it_can(family, role):
    regression = layout_of(cr.Model(family, **{role: "x"}), ["a"], (), (("x", None),)).structure.families[0]
    x, predictors = np.linspace(-1, 1, 5), [np.full(1, value) for value in (0.2, -0.1, 0.7)]

    def hazards(x):
        found, (_, slope) = jax.jvp(lambda x: regression.hazards_under(x, predictors), (x,), (1 + 0 * x,))
        point, *left = regression.absorbed(predictors)
        return found, slope, regression.baseline.hazards(x, point)[1], sum(map(len, left))

    (log_rate, cumulative), slope, of_baseline, n_left = run_once(hazards, x)
    np.testing.assert_allclose(np.exp(log_rate), slope, rtol=1e-10)
    assert regression.absorbs(role) == (n_left == 0) == np.allclose(of_baseline, cumulative)


@pytest.mark.parametrize("name", GENERATORS)
def test_a_copula_inverts_its_generator_and_its_short_form_is_the_long_one(name):
    generator, cumulatives = GENERATORS[name], np.array([[0.01, 0.5, 3.0], [0.2, 0.4, 0.1]])

    def both(cumulatives):
        theta, top = generator.theta(jnp.full((1, 1), 0.4)), cumulatives.max(axis=0, keepdims=True)
        back = generator.inverse(theta, generator.phi(theta, top, top), top) / top
        return back, generator.slopes(theta, [cumulatives]), generator.quick_slopes(theta, [cumulatives])

    back, precise, quick = run_once(both, cumulatives)
    np.testing.assert_allclose(back, 1, rtol=1e-12)
    for long, short in zip(jax.tree.leaves(precise), jax.tree.leaves(quick), strict=True):
        np.testing.assert_allclose(short, long, rtol=1e-9, atol=1e-12)


BLOCKS = [
    Archimedean("frank", 2),
    MaskingChances.over([-1, 0b011, 0b110], 3),
    MaskingChances.over([-1, 0b011], 3, equal=True),
]


@pytest.mark.parametrize("block", BLOCKS, ids=repr)
def test_a_parameter_block_describes_each_parameter_and_takes_back_what_it_shows(block):
    causes, count = ["a", "b", "c"], len(block.transforms)
    assert len(set(block.names(causes))) == len(block.starts) == len(block.owners) == count
    assert all(len(start) == count for start in block.trial_starts)
    values = [
        own.value(u + 0.1 * index)
        for index, (own, u) in enumerate(zip(block.transforms, block.starts, strict=True))
    ]
    shown = block.nested(values, causes)
    assert block.is_given_by(shown) and not block.is_given_by({"rate": 1.0})
    assert dict(block.flattened(shown, causes)) == pytest.approx(dict(enumerate(values)))


PRIOR_ARGUMENTS = {"flat": (), "log_flat": (), "uniform": (0.1, 0.9)}


@pytest.mark.parametrize("name", KINDS)
def test_a_priors_density_is_the_slope_of_its_distribution_function(name):
    kind, arguments, value, step = KINDS[name], PRIOR_ARGUMENTS.get(name, (1.5, 2.0)), 0.4, 1e-5
    assert getattr(cr.prior, name)(*arguments).kind == name
    assert kind.support(*arguments).lower < value < kind.support(*arguments).upper
    density = np.exp(run_once(lambda v: kind.log_density(v, jnp.log(v), *arguments), np.array(value)))
    if kind.cdf is not None:
        rise = kind.cdf(special, value + step, *arguments) - kind.cdf(special, value - step, *arguments)
        assert density == pytest.approx(rise / (2 * step), rel=1e-7)


def test_each_estimate_minimises_the_expected_loss():
    posterior = cr.posterior(cr.Data([1.0, 3.0], ["a", "a"]), "exponential", {"rate": cr.prior.gamma(3, 1)})
    values = stats.gamma(5, scale=1 / 5).ppf((np.arange(20_000) + 0.5) / 20_000)
    costs = {
        "squared": lambda guess: (guess - values) ** 2,
        "median": lambda guess: np.abs(guess - values),
        cr.Linex(1.5): lambda guess: np.exp(1.5 * (guess - values)) - 1.5 * (guess - values),
        cr.Entropy(0.5): lambda guess: (guess / values) ** 0.5 - 0.5 * np.log(guess / values),
    }
    for loss, cost in costs.items():
        best = optimize.minimize_scalar(lambda guess, cost=cost: cost(guess).mean(), bounds=(0.1, 3)).x
        assert posterior.estimate(cr.parameter("a", "rate"), loss=loss) == pytest.approx(best, rel=5e-3)
