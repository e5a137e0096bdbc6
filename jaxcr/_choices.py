"""The names that users choose from. They stand apart from their code, so that `jaxcr --help` need not load JAX."""

FAMILY_NAMES = (
    "exponential", "weibull", "weibull_rate", "rayleigh", "gen_exponential", "exp_weibull", "lognormal",
    "loglogistic", "gamma", "gompertz", "weibull3", "limited_weibull",
)  # fmt: skip
# weibull_rate is weibull under other parameters. A threshold, or units that never fail, is the user's claim to make.
RIVAL_FAMILIES = tuple(
    name for name in FAMILY_NAMES if name not in ("weibull_rate", "weibull3", "limited_weibull")
)
DEPENDENCES = ("clayton", "gumbel", "frank", "common-shock")
INTERVAL_METHODS = ("wald", "profile", "boot-p", "boot-t", "bca", "inversion", "weibayes")
SIDES = ("both", "lower", "upper")
CRITERIA = ("aic", "bic")
RESAMPLINGS = ("units", "stratified", "parametric")
PRECISIONS = ("float64", "float32")
ROLES = (
    "time",
    "cause",
    "status",
    "count",
    "group",
    "entry",
    "removed",
    "after",
    "until",
    "reported",
    "start_date",
    "end_date",
)
