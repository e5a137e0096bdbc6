"""Users' JAX settings, forks and idle GPUs."""

import multiprocessing
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from stored_studies import Staggered

import jaxcr as cr
from jaxcr._engine import devices

pytestmark = pytest.mark.core

TRUTH = {"a": {"rate": 1.0}, "b": {"rate": 2.0}}


def everything():
    family = cr.Family("mine", params=["rate"], cdf=lambda t, rate: 1 - jnp.exp(-rate * t**2))
    batch = cr.simulate(family, TRUTH, n=30, replicates=2, censoring=Staggered(), masking=0.1)
    fit, ratio = cr.fit(batch[0], family), lambda p: p["a"]["rate"] / p["b"]["rate"]
    lik = cr.likelihood(batch[0], family)
    limits = [fit.interval(ratio, method=method, **own).upper for method, own in METHODS.items()]
    study = cr.study(
        family, TRUTH, n=30, replicates=2, censoring=Staggered(), masking=0.1, targets={"r": ratio}
    )
    return [*batch.time.ravel(), *limits, np.asarray(lik.loglik(lik.pack(TRUTH))), *study.table["mean"]]


METHODS = {"wald": {}, "profile": {}, "boot-p": {"resamples": 50}}
SETTINGS = {
    "jax_disable_jit": True,
    "jax_numpy_dtype_promotion": "strict",
    "jax_transfer_guard": "disallow",
    "jax_threefry_partitionable": False,
    "jax_default_prng_impl": "rbg",
    "jax_debug_nans": True,
    "jax_enable_x64": True,
}


@pytest.mark.parametrize("name", [name for name in SETTINGS if name in jax.config.values])
def test_a_users_setting_changes_no_number(name):
    before, plain = jax.config.values[name], everything()
    jax.clear_caches()
    jax.config.update(name, SETTINGS[name])
    try:
        changed = everything()
    finally:
        jax.config.update(name, before)
    np.testing.assert_allclose(changed, plain, rtol=1e-12)


def fit_and_tell(connection):
    try:
        connection.send(cr.fit(cr.datasets.appliances(), "exponential").status)
    except cr.InputError as error:
        connection.send(str(error))


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
def test_a_fork_is_refused_with_the_cure():
    cr.fit(cr.datasets.appliances(), "exponential")
    ours, theirs = multiprocessing.Pipe()
    child = multiprocessing.get_context("fork").Process(target=fit_and_tell, args=[theirs])
    with warnings.catch_warnings(action="ignore"):
        child.start()
    try:
        assert ours.poll(120) and "spawn" in ours.recv()
    finally:
        child.kill()
        child.join()


def test_an_idle_gpu_is_reported_unless_the_user_chose_the_cpu(monkeypatch):
    monkeypatch.setattr(devices, "_has_nvidia_gpu", lambda: True)
    monkeypatch.setattr(devices, "_warn_of_idle_gpu", devices._warn_of_idle_gpu.__wrapped__)
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
    before = jax.config.values["jax_platforms"]
    try:
        jax.config.update("jax_platforms", None)
        with pytest.warns(cr.FitWarning, match="cuda13"):
            cr.fit(cr.datasets.appliances(), "exponential")
        jax.config.update("jax_platforms", "cpu")
        assert cr.fit(cr.datasets.appliances(), "exponential").converged
    finally:
        jax.config.update("jax_platforms", before)


def test_an_option_that_the_compiler_has_dropped_is_left_out(monkeypatch):
    monkeypatch.setattr(devices, "compiler_options", lambda *_, **__: {"xla_cpu_no_such_option": True})
    assert devices.compile_for_devices(jax.jit(jnp.square).lower(3.0))(3.0) == 9
