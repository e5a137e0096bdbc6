"""Covariates, inspections, a copula and masking at once, through each way of using a model."""

import jax
import numpy as np
import pytest
from scipy import integrate

import jaxcr as cr

pytestmark = pytest.mark.slow

MODEL = cr.Model("exponential", life={"a": "x"}, dependence=cr.Copula("clayton", tau=1 / 3))
TRUTH = {"a": {"rate": 0.6, "life:x": 0.5}, "b": {"rate": 0.4}}
DESIGN = {
    "n": 150,
    "levels": {"x": [0, 1]},
    "censoring": cr.Inspection([0.5, 1, 2], removals=[5, 5]),
    "masking": 0.2,
}
TARGET = cr.survival(0.3, given={"x": -0.5})


def loglik(data, params):
    """With tau = 1/3, the joint survival is 1 / (exp(H_a) + exp(H_b) - 1)."""
    total = 0.0
    for row in data.to_frame().itertuples():
        rates = {"a": params["a"]["rate"] * np.exp(-params["a"]["life:x"] * row.x), "b": params["b"]["rate"]}

        def survival(t, rates=rates):
            return 1 / (sum(np.exp(rate * t) for rate in rates.values()) - 1)

        def density(t, rates=rates, row=row):
            suspects = [rate for name, rate in rates.items() if row.cause in (name, "?")]
            return sum(rate * np.exp(rate * t) for rate in suspects) * survival(t) ** 2

        chance = (
            survival(row.time) if row.cause == "censored" else integrate.quad(density, row.after, row.time)[0]
        )
        total += row.count * np.log(chance)
    return total


@pytest.fixture(scope="module")
def fits():
    return cr.fit_many(cr.simulate(MODEL, TRUTH, replicates=400, **DESIGN), MODEL)


def test_a_batch_has_the_likelihood_of_quadrature(fits):
    assert fits.converged.all()
    for fit in fits[:3]:
        assert fit.loglik == pytest.approx(loglik(fit.data, fit.params), abs=1e-7)


def test_a_study_is_the_batch_and_covers_and_resumes(fits, tmp_path):
    options = {
        "replicates": 400,
        "targets": {"s": TARGET},
        "intervals": ["wald"],
        "checkpoint": tmp_path,
    } | DESIGN
    result = cr.study(MODEL, TRUTH, **options)
    np.testing.assert_allclose(result.estimates()["s"], fits.estimate(TARGET), rtol=1e-7)
    assert result.coverage["coverage"].between(0.915, 0.98).all()
    assert cr.study(MODEL, TRUTH, **options).table.equals(result.table)
    with pytest.raises(cr.InputError, match="checkpoint"):
        cr.study(MODEL, TRUTH, **options | {"levels": {"x": [0, 2]}})


@pytest.mark.parametrize(
    "options",
    [
        {"information": "expected"},
        {"method": "profile"},
        {"method": "boot-t", "resamples": 999},
        {"method": "bca", "resamples": 999, "resampling": "units"},
    ],
    ids=str,
)
def test_with_300_units_the_interval_methods_agree(fits, options):
    target = cr.parameter("a", "life:x")
    wald, found = fits[0].interval(target), fits[0].interval(target, **options)
    assert (found.lower, found.upper) == pytest.approx(
        (wald.lower, wald.upper), abs=0.1 * (wald.upper - wald.lower)
    )


def test_the_pure_functions_simulate_and_score_under_jit():
    functions = cr.pure(MODEL, causes=["a", "b"])
    with jax.enable_x64(True):
        x = functions.pack(TRUTH)
        score = jax.jit(jax.vmap(lambda key: functions.score(x, functions.simulate(key, x, **DESIGN))))
        scores = np.array(score(jax.random.split(jax.random.key(0), 100)))
    assert (np.abs(scores.mean(axis=0)) < 0.35 * scores.std(axis=0)).all()
