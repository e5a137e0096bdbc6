"""The studies whose files are in tests/stored. Those were written by released versions, from these very calls."""

import jax
import jax.numpy as jnp

import jaxcr as cr


class Staggered(cr.Censoring):
    def censor(self, key, times):
        return jax.random.uniform(key, times.shape, minval=0.5, maxval=2.0)


def plain(**options):
    return cr.study(
        "exponential", {"a": {"rate": 1.0}, "b": {"rate": 2.0}}, n=30, replicates=40, masking=0.1,
        censoring=cr.TypeII(censored=0.2), targets={"mean": lambda p: 1 / p["a"]["rate"]}, intervals=["wald"],
        **options,
    )  # fmt: skip


def with_users_functions(**options):
    family = cr.Family("mine", params=["rate"], cdf=lambda t, rate: 1 - jnp.exp(-rate * t**2))
    return cr.study(
        family, {"a": {"rate": 1.0}, "b": {"rate": 2.0}}, n=30, replicates=20, masking=0.1,
        censoring=[Staggered(), cr.RandomCensoring("weibull", {"shape": 2, "scale": 2})],
        targets={"sum": lambda p: p["a"]["rate"] + p["b"]["rate"], "b10": cr.quantile(0.1)}, **options,
    )  # fmt: skip


def with_resamples(replicates=12, **options):
    intervals = {"units": "boot-p", "simulated": {"method": "boot-t", "resampling": "parametric"}}
    return cr.study(
        "exponential", {"a": {"rate": 1.0}, "b": {"rate": 2.0}}, n=30, replicates=replicates, masking=0.1,
        targets={}, intervals=intervals, resamples=9999, tests={"alike": cr.Model("exponential", shared=["rate"])},
        **options,
    )  # fmt: skip


def closed_form(rows):
    """Each cause's failures over the time on test, where none is masked."""
    rates = (rows.count[:, None] * rows.candidates).sum(axis=0) / (rows.count @ rows.time)
    return {"a": {"rate": rates[0]}, "b": {"rate": rates[1]}}


def with_estimators(replicates=40, **options):
    prior = {"rate": cr.prior.gamma(1, 0.5)}
    estimators = {
        "mle": cr.MLE(), "mps": cr.MPS(), "bayes": cr.Bayes(prior), "linex": cr.Bayes(prior, loss=cr.Linex(2)),
        "mine": closed_form,
    }  # fmt: skip
    defaults = {"estimators": estimators, "tests": {"alike": cr.Model("exponential", shared=["rate"])}}
    return cr.study(
        "exponential", {"a": {"rate": 1.0}, "b": {"rate": 2.0}}, n=[20, 30], replicates=replicates,
        censoring=cr.Hybrid(time=0.5, censored=0.2, at_least=12), targets={"life": cr.mean_life()},
        intervals=["wald", "equal-tailed"], **defaults | options,
    )  # fmt: skip
