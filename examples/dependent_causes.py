"""How far does the gain from removing a failure mode rest on the modes being independent?

First failures cannot reveal dependence, so this fits the bundled appliances at several strengths of it.
"""

import jaxcr as cr

TAUS = [0, 0.15, 0.3, 0.5, 0.7]

fit = cr.fit(cr.datasets.appliances(), "weibull")
for copula in ("clayton", "gumbel"):
    today = cr.sensitivity(fit, cr.quantile(0.5), copula=copula, tau=TAUS)
    table = cr.sensitivity(fit, cr.quantile(0.5, without="mode9"), copula=copula, tau=TAUS)
    table.insert(1, "today", today["estimate"])
    table["gain"] = table["estimate"] / table["today"]
    table = table.rename(columns={"estimate": "without mode9"})
    print(f"Median life in cycles under a {copula.capitalize()} copula, with 95% limits")
    print(
        table.round({"today": 0, "without mode9": 0, "lower": 0, "upper": 0, "gain": 2}).to_string(
            index=False
        ),
        "\n",
    )

print("The closer the modes' lives are tied, the sooner the others take the place of the one removed.")
print("The log-likelihoods are no guide to tau: they differ only through the Weibull's shape.")
