"""Work inside a user's mesh of devices, and on inputs that are sharded over one."""

import contextlib

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.sharding import AxisType, NamedSharding, PartitionSpec

import jaxcr as cr
from jaxcr._engine import programs

pytestmark = pytest.mark.core


@pytest.mark.parametrize(("kind", "n"), [(AxisType.Explicit, 600), (AxisType.Auto, 2100)])
def test_a_first_fit_works_inside_a_mesh_and_after_it(kind, n):
    data = cr.Data(np.arange(1.0, n + 1), ["a"] * n)
    with jax.set_mesh(jax.make_mesh((2,), ("mine",), axis_types=(kind,))):
        inside = cr.fit(data, "exponential").estimate(lambda p: 1 / p["a"]["rate"])
        assert not jax.sharding.get_abstract_mesh().empty
    assert inside == pytest.approx((n + 1) / 2)
    assert cr.fit(data, "exponential").params["a"]["rate"] == pytest.approx(2 / (n + 1))


@pytest.mark.slow
@pytest.mark.parametrize("is_set", [True, False])
def test_pure_functions_map_over_an_explicit_axis_and_keep_it_sharded(is_set):
    mesh, fn = jax.make_mesh((2,), ("mine",)), cr.pure("exponential", causes=["a"])

    def replicate(key):
        rows = fn.simulate(key, [0.0], n=6)
        mean_life = fn.target(lambda p: jnp.where(p["a"]["rate"] > 0, 1 / p["a"]["rate"], 0.0))
        return mean_life(fn.fit(rows).x), rows.time.mean()

    with jax.enable_x64(True), jax.set_mesh(mesh) if is_set else contextlib.nullcontext():
        keys = jax.device_put(
            jax.random.split(jax.random.key(3), 4), NamedSharding(mesh, PartitionSpec("mine"))
        )
        fitted, means = jax.jit(jax.vmap(replicate))(keys)
    np.testing.assert_allclose(fitted, means, rtol=1e-9)
    assert fitted.sharding.spec == PartitionSpec("mine")


def test_a_failed_compilation_is_tried_again(monkeypatch):
    def out_of_memory(*_, **__):
        raise MemoryError

    def estimate():
        fit = cr.fit(
            cr.Data([2.0], ["a"]), "exponential", estimator=lambda rows: {"a": {"rate": 0.7 / rows.time[0]}}
        )
        return fit.params["a"]["rate"]

    with monkeypatch.context() as patch:
        patch.setattr(programs, "compile_for_devices", out_of_memory)
        with pytest.raises(MemoryError):
            estimate()
    assert estimate() == pytest.approx(0.35)
