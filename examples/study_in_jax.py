"""A simulation study in ten lines of your own JAX: the bias and coverage of an estimated B10 life."""

import jax
import jax.numpy as jnp

import jaxcr as cr

jax.config.update("jax_enable_x64", True)

fn = cr.pure("weibull", causes=["wear", "shock"])
truth = fn.pack({"wear": {"shape": 3, "scale": 900}, "shock": {"shape": 1, "scale": 1500}})
b10 = fn.target(cr.quantile(0.1))


def replicate(key):
    out = fn.fit(fn.simulate(key, truth, n=200, censoring=cr.TypeII(censored=0.2), masking=0.1))
    error, slope = jax.value_and_grad(lambda x: jnp.log(b10(x) / b10(truth)))(out.x)
    return error, error**2 < 1.96**2 * slope @ out.cov @ slope, out.converged & ~out.doubtful


error, covered, sure = jax.jit(jax.vmap(replicate))(jax.random.split(jax.random.key(0), 2000))
print(
    f"{sure.sum()} sure fits: bias of log B10 {error[sure].mean():.3f}, coverage {covered[sure].mean():.2f}"
)
