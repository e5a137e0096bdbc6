"""A whole paper: Burr XII causes under three modern schemes, with five estimators, intervals and LaTeX tables."""

import argparse

import jax.numpy as jnp

import jaxcr as cr

cr.use_cores()

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--replicates", type=int, default=1000)

burr = cr.Family("burr", params=["c", "k"], cumulative_hazard=lambda t, c, k: k * jnp.log1p(t**c))
prior = {"c": cr.prior.gamma(2, 1), "k": cr.prior.gamma(2, 2)}

result = cr.study(
    burr,
    {"wear": {"c": 2.5, "k": 1.2}, "shock": {"c": 1.2, "k": 0.8}},
    n=[30, 45, 60],
    replicates=parser.parse_args().replicates,
    censoring={
        "generalised hybrid": cr.ProgressiveHybrid("even", censored=0.2, time=0.9, at_least=15),
        "improved adaptive": cr.AdaptiveProgressive("even", censored=0.2, time=0.5, limit=1.2),
        "binomial": cr.Progressive("binomial", censored=0.2, chance=0.3),
    },
    masking=0.1,
    estimators={
        "likelihood": cr.MLE(),
        "spacings": cr.MPS(),
        "squared": cr.Bayes(prior),
        "LINEX": cr.Bayes(prior, loss=cr.Linex(0.5)),
        "entropy": cr.Bayes(prior, loss=cr.Entropy(0.5)),
    },
    targets={"R(0.5)": cr.survival(0.5)},
    intervals=["wald", "hpd"],
)
print(result.to_latex(measures=["bias", "mse"]))
print(result.to_latex(table="coverage"))
