"""Four families for irradiated mice under Type-I progressive hybrid censoring: that paper's Tables 1 to 4.

The sample has the two times that the published fits used. docs/papers.md describes the paper and explains where the
two columns differ.
"""

import warnings

import jaxcr as cr

FAMILIES = ["exponential", "gen_exponential", "weibull_rate", "exp_weibull"]
# By stopping time and family: log-likelihood, AIC, relative risk of sarcoma, p-value against exp_weibull.
MEASURES = {
    700: [
        (-216.195, 436.391, 0.28, 0.00002),
        (-203.736, 415.471, 0.5605, 0.486),
        (-207.272, 422.544, 0.4525, 0.014),
        (-203.015, 418.03, 0.5559),
    ],
    600: [
        (-184.294, 372.587, 0.19, 0.00471),
        (-177.074, 362.149, 0.5062, 0.876),
        (-178.354, 364.708, 0.3828, 0.244),
        (-176.942, 365.883, 0.5172),
    ],
}
# The same way, for sarcoma and then for the other causes.
ESTIMATES = {
    700: [
        {"rate": (0.0002417, 0.0006215)},
        {"rate": (0.0049, 0.0011), "power": (28.2304, 1.5537)},
        {"shape": (2.59885, 1.45196), "rate": (1e-8, 0.00003909)},
        {"shape": (2.10138, 1.96923), "power": (4.81897, 0.70163)},
    ],
    600: [
        {"rate": (0.0001966, 0.0008355)},
        {"rate": (0.00318, 0.00104), "power": (12.1317, 1.4729)},
        {"rate": (1e-8, 0.00005788)},
        {"shape": (2.04481, 1.95180), "power": (3.57287, 0.67474)},
    ],
}

cr.use_cores()
warnings.simplefilter("ignore", cr.FitWarning)  # each fit's status is printed instead
for stop in (700, 600):
    data = cr.datasets.mice(stop=stop, as_fitted=True)
    fits = [cr.fit(data, family) for family in FAMILIES]
    print(f"\nStopped at day {stop}: {data}")
    for family, fit, measures, estimates in zip(FAMILIES, fits, MEASURES[stop], ESTIMATES[stop], strict=True):
        print(f"\n{f'{family}: {fit.status}':32}{'jaxcr':>12}{'published':>12}   our 95% interval")
        for name, pair in estimates.items():
            for cause, published in zip(["sarcoma", "other"], pair, strict=True):
                ours = fit.interval(cr.parameter(cause, name), scale="plain")
                limits = f"({ours.lower:.4g}, {ours.upper:.4g})"
                print(f"  {f'{name} of {cause}':30}{ours.estimate:12.6g}{published:12.6g}   {limits}")
        found = {"log-likelihood": fit.loglik, "AIC": fit.aic}
        found["relative risk of sarcoma"] = fit.estimate(cr.relative_risk("sarcoma"))
        if fit is not fits[-1]:
            found["p-value against exp_weibull"] = cr.lr_test(fit, fits[-1]).pvalue
        for (name, value), published in zip(found.items(), measures, strict=True):
            print(f"  {name:30}{value:12.6g}{published:12.6g}")
    print(f"\nBest by AIC: {cr.compare(data, FAMILIES).index[0]} (published: gen_exponential)")
print("\nWhere exp_weibull has no maximum, its log-likelihood is a supremum and the p-values are rough.")
