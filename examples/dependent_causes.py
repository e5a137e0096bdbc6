"""How far does the gain from removing a failure mode rest on the modes being independent?

First failures cannot reveal dependence, so this fits the bundled appliances at several strengths of it.
"""

import jaxcr as cr

COPULA, TAUS = "clayton", [0, 0.15, 0.3, 0.5, 0.7]  # try "gumbel" and "frank" too

fit = cr.fit(cr.datasets.appliances(), "weibull")
today = cr.sensitivity(fit, cr.quantile(0.5), copula=COPULA, tau=TAUS)["estimate"]
table = cr.sensitivity(fit, cr.quantile(0.5, without="mode9"), copula=COPULA, tau=TAUS)
table.insert(1, "today", today)
table["gain"] = table["estimate"] / today
table = table.round({"today": 0, "estimate": 0, "lower": 0, "upper": 0, "gain": 2})

print(f"Median life in cycles under a {COPULA.capitalize()} copula, with 95% limits")
print(table.rename(columns={"estimate": "without mode9"}).to_string(index=False))
print("\nThe closer the modes' lives are tied, the sooner the others take the place of the one removed.")
print("The log-likelihoods are no guide to tau: they differ only through the Weibull's shape.")
