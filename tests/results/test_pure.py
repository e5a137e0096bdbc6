"""The pure functions, under each of JAX's transformations."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.sharding import Mesh, PartitionSpec
from scipy import stats
from stored_studies import Staggered

import jaxcr as cr

LOMAX = cr.Family("lomax", params=["a", "b"], cdf=lambda t, a, b: 1 - (1 + t / b) ** -a)
CASES = {
    "built in": (
        cr.Model({"wear": "weibull", "shock": "exponential"}),
        {"wear": {"shape": 2.5, "scale": 3000}, "shock": {"rate": 2e-4}},
    ),
    "user's": (
        cr.Model({"wear": "rayleigh", "shock": LOMAX}, fixed={"a": 2}),
        {"wear": {"sigma": 2000}, "shock": {"a": 2, "b": 6000}},
    ),
}
DESIGN = {"n": 40, "censoring": cr.TypeII(censored=0.2), "masking": 0.1}
B10 = cr.quantile(0.1)


@pytest.fixture(autouse=True)
def x64():
    with jax.enable_x64(True):
        yield


@pytest.fixture(params=["built in", pytest.param("user's", marks=pytest.mark.slow)])
def case(request):
    model, truth = CASES[request.param]
    fn = cr.pure(model)
    return fn, fn.pack(truth), model, cr.simulate(model, truth, replicates=50, **DESIGN)


def slope(function, at, direction, step=1e-5):
    return (function(at + step * direction) - function(at - step * direction)) / (2 * step)


@pytest.mark.core
def test_a_fit_that_is_not_doubtful_is_that_of_fit_many(case):
    fn, _, model, batch = case
    out, fits = jax.jit(jax.vmap(fn.fit))(fn.rows(batch)), cr.fit_many(batch, model)
    sure = np.asarray(out.converged & ~out.doubtful)
    assert sure.sum() > 20
    np.testing.assert_allclose(out.loglik[sure], fits.loglik[sure], rtol=1e-10)
    np.testing.assert_allclose(jax.vmap(fn.target(B10))(out.x)[sure], fits.estimate(B10)[sure], rtol=1e-8)
    values = np.exp(out.x)
    np.testing.assert_allclose(
        (values[:, None] * out.cov * values[:, :, None])[sure], fits.cov[sure], rtol=1e-6
    )


@pytest.mark.core
def test_gradients_through_a_fit_against_differences(case):
    fn, _, _, batch = case
    rows = fn.rows(batch[0])

    def numbers(columns):
        out = fn.fit(rows._replace(time=columns[0], count=columns[1]))
        return jnp.stack([fn.target(B10)(out.x), out.loglik, out.cov[0, 0]])

    at = jnp.stack([rows.time, rows.count])
    direction = at * np.random.default_rng(0).normal(size=at.shape)
    found = (jax.jit(jax.jacrev(numbers))(at) * direction[None]).sum(axis=(1, 2))
    np.testing.assert_allclose(found, slope(numbers, at, direction, 1e-4), rtol=2e-3)


@pytest.mark.slow
def test_a_whole_study_under_shard_map_and_grad(case):
    fn, x, *_ = case
    keys = jax.random.split(jax.random.key(1), 4)

    def study(keys, x):
        rows = jax.vmap(lambda key: fn.simulate(key, x, **DESIGN))(keys)
        targets = [fn.target(target) for target in (B10, cr.relative_risk("wear"), cr.mean_life())]
        fitted = jax.vmap(fn.fit)(rows).x
        lives = sum(jnp.log(jax.vmap(target)(fitted)) for target in targets)
        return lives, jax.vmap(fn.score, (None, 0))(x, rows)

    sets = PartitionSpec("sets")
    mesh = Mesh(np.array(jax.devices()), ("sets",))
    sharded = jax.shard_map(study, mesh=mesh, in_specs=(sets, PartitionSpec()), out_specs=sets)
    plain = jax.jit(study)
    for found, expected in zip(jax.jit(sharded)(keys, x), plain(keys, x), strict=True):
        assert np.isfinite(expected).all()
        np.testing.assert_allclose(found, expected, rtol=1e-8)
    gradient, direction = jax.jit(jax.grad(lambda x: sharded(keys, x)[0].sum()))(x), np.linspace(1, 2, len(x))
    assert float(gradient @ direction) == pytest.approx(
        float(slope(lambda x: plain(keys, x)[0].sum(), x, direction)), rel=1e-4
    )


@pytest.mark.core
def test_simulated_tests_follow_the_law_and_the_design():
    fn, keys = cr.pure("exponential", causes=["a", "b"]), jax.random.split(jax.random.key(0), 400)
    x = fn.pack({"a": {"rate": 1.0}, "b": {"rate": 3.0}})
    rows = jax.vmap(lambda key: fn.simulate(key, x, n=10, masking=0.2))(keys)
    assert stats.kstest(rows.time.ravel(), stats.expon(scale=0.25).cdf).pvalue > 0.01
    assert rows.candidates.mean(axis=(0, 1)) == pytest.approx(np.array([0.4, 0.8]), abs=0.025)
    staggered = jax.vmap(lambda key: fn.simulate(key, x - 2, n=10, censoring=Staggered()))(keys)
    left = ~staggered.candidates.any(axis=-1)
    assert left.any() and ((staggered.time[left] > 0.5) & (staggered.time[left] < 2)).all()


@pytest.mark.core
def test_groups_entries_and_counts():
    data = cr.Data(
        [2.0, 3, 5, 7, 1, 4], ["a", "b", "?", "censored", "b", "a"], group=list("xxxyyy"), count=[1, 2, 1, 3, 1, 2],
        entry=[0, 1, 0, 2, 0, 1],
    )  # fmt: skip
    model = cr.Model("exponential", pooled={"rate": ["a"]})
    fn, fit = cr.pure(model, causes=["b", "a"], groups=["x", "y"]), cr.fit(data, model)
    out = fn.fit(fn.rows(data))
    assert out.loglik == pytest.approx(fit.loglik) == fn.loglik(out.x, fn.rows(data))
    assert fn.unpack(out.x)["y"]["b"]["rate"] == pytest.approx(1 / 22)
    assert fn.simulate(jax.random.key(0), out.x, n={"x": 2, "y": 1}).group.tolist() == [0, 0, 1]


@pytest.mark.core
def test_no_maximum_and_senseless_rows_give_no_number():
    fn = cr.pure("weibull", causes=["a", "b"])
    out = fn.fit(fn.rows(cr.Data([1, 2, 3, 4.0], ["a", "a", "a", "b"])))
    assert not out.converged and out.doubtful and np.isnan([*out.x, out.loglik, fn.target(B10)(out.x)]).all()
    rows = fn.rows(cr.Data([1, 2, 3, 4.0], ["a", "b", "a", "b"]))
    assert fn.fit(rows).converged
    for bad in (
        rows._replace(time=rows.time.at[0].set(-1)),
        rows._replace(count=rows.count.at[0].set(jnp.nan)),
    ):
        assert not fn.fit(bad).converged and np.isnan(fn.loglik(np.zeros(4), bad))


@pytest.mark.core
def test_refusals():
    fn, data = cr.pure("exponential", causes=["a"]), cr.Data([1.0, 3.0], ["a", "a"])
    with pytest.raises(cr.InputError, match="vmap"):
        fn.fit(fn.rows(cr.Batch([[1.0]], [["a"]])))
    with pytest.raises(cr.InputError, match="causes="):
        fn.rows(cr.Data([1.0], ["b"]))
    with jax.enable_x64(False):
        assert fn.fit(fn.rows(data)).x.dtype == np.float64
        for traced in (
            lambda: jax.jit(fn.fit)(fn.rows(data)),
            jax.jit(lambda: fn.loglik([0.0], fn.rows(data))),
        ):
            with pytest.raises(cr.InputError, match="x64"):
                traced()
