"""Which appliances move the estimated B10 life most? One gradient through the fit gives every unit's influence."""

import jax
import numpy as np

import jaxcr as cr

jax.config.update("jax_enable_x64", True)

data = cr.datasets.appliances()
fn = cr.pure("weibull", causes=data.causes)
rows, b10 = fn.rows(data), fn.target(cr.quantile(0.1))


def life(count):
    return b10(fn.fit(rows._replace(count=count)).x)


estimate, influence = jax.value_and_grad(life)(rows.count)
print(f"B10 life: {estimate:.2f} cycles\n\n  cycles  cause     influence  B10 without it")
for unit in np.argsort(-np.abs(influence))[:5]:
    without = life(rows.count.at[unit].add(-1))
    print(f"{data.time[unit]:8.0f}  {data.cause[unit]:8}  {influence[unit]:9.1f}  {without:14.1f}")
