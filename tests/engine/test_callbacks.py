"""Users' functions that differ only in what a trace does not show."""

import threading

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxcr as cr

TIMES = np.array([0.3, 0.4, 1.1, 2.0, 7.7])
DATA = cr.Data(TIMES, ["a"] * 5)
TRUTH = {"a": {"rate": 1.0}}


def in_python(function, value, shape=()):
    return jax.pure_callback(
        function, jax.ShapeDtypeStruct(shape, value.dtype), value, vmap_method="sequential"
    )


def estimator_from(centre):
    return lambda rows: {"a": {"rate": in_python(lambda t: 1 / centre(np.asarray(t)), rows.time)}}


def constant_from(number):
    return in_python(lambda _: np.float64(number), jnp.zeros(()))


def test_each_estimator_gets_its_own_callback_with_all_its_digits():
    batch = cr.simulate("exponential", TRUTH, n=5, replicates=40)
    for centre in (np.mean, np.max):
        fits = cr.fit_many(batch, "exponential", estimator=estimator_from(centre))
        np.testing.assert_allclose(fits.params["a"]["rate"], 1 / centre(batch.time, axis=-1), rtol=1e-14)


def test_a_callback_whose_surroundings_changed_does_not_stand_in_for_another():
    def reading(settings):
        return estimator_from(lambda t: settings["scale"] * t.mean())

    first = {"scale": 1.0}
    cr.fit(DATA, "exponential", estimator=reading(first))
    first["scale"] = 5.0
    fit = cr.fit(DATA, "exponential", estimator=reading({"scale": 1.0}))
    assert fit.params["a"]["rate"] == pytest.approx(1 / TIMES.mean())


def test_targets_differ_by_a_callback_or_by_a_rule_for_the_derivative():
    fit = cr.fit(DATA, "exponential")
    rate, plain = fit.params["a"]["rate"], fit.interval(lambda p: p["a"]["rate"])
    for factor in (2.0, 3.0):
        assert fit.estimate(lambda p, k=factor: constant_from(k) * p["a"]["rate"]) == pytest.approx(
            factor * rate
        )
        steeper = jax.custom_jvp(lambda x: x)
        steeper.defjvps(lambda tangent, _, x, k=factor: k * tangent)
        found = fit.interval(lambda p, f=steeper: f(p["a"]["rate"]))
        assert found.upper - found.lower == pytest.approx(factor * (plain.upper - plain.lower))


def test_a_callback_without_a_derivative_is_refused_where_one_is_needed():
    with pytest.raises(cr.InputError, match="custom_jvp"):
        cr.fit(DATA, "exponential").interval(lambda p: in_python(np.log, p["a"]["rate"]))


@pytest.mark.slow
def test_families_may_call_back_in_their_values_and_derivatives():
    def family(power):
        @jax.custom_jvp
        def raised(t):
            return in_python(lambda t: np.asarray(t) ** power, t)

        raised.defjvps(lambda tangent, value, t: tangent * power * value / t)
        return cr.Family("power", params=["rate"], cumulative_hazard=lambda t, rate: rate * raised(t))

    with np.errstate(all="ignore"):
        for power in (0.5, 0.75):
            found = cr.fit(DATA, family(power)).params["a"]["rate"]
            assert found == pytest.approx(5 / (TIMES**power).sum(), rel=1e-9)


@pytest.mark.slow
def test_priors_and_schemes_get_their_own_callbacks():
    class StopsAt(cr.Censoring):
        def __init__(self, time):
            self.time = time

        def censor(self, key, times):
            return constant_from(self.time)

    for number in (0.25, 0.5):
        batch = cr.simulate("exponential", TRUTH, n=30, replicates=2, censoring=StopsAt(number))
        assert batch.time.max() == pytest.approx(number)
        posterior = cr.posterior(
            DATA, "exponential", prior=lambda p, b=number: -8 * constant_from(b) * p["a"]["rate"]
        )
        assert posterior.estimate(cr.parameter("a", "rate")) == pytest.approx(
            6 / (TIMES.sum() + 8 * number), rel=5e-3
        )


@pytest.mark.slow
def test_a_checkpoint_knows_its_callback(tmp_path):
    def study(centre):
        estimators = {"own": estimator_from(centre)}
        return cr.study("exponential", TRUTH, n=5, replicates=8, estimators=estimators, checkpoint=tmp_path)

    def capped(cap):  # no trial value shows the cap
        return lambda t: min(t.mean(), cap)

    first = study(capped(1e6))
    assert study(capped(1e6)).table["mean"].tolist() == first.table["mean"].tolist()
    with pytest.raises(cr.InputError, match="another study"):
        study(capped(1e7))
    lock = threading.Lock()
    with pytest.raises(cr.InputError, match="cannot be saved"):
        study(lambda t: lock and t.mean())
