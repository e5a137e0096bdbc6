"""Priors for one parameter, on its natural scale and in the data's unit of time."""

from ._posteriors.priors_and_losses.priors import (
    beta,
    flat,
    gamma,
    inverse_gamma,
    log_flat,
    lognormal,
    normal,
    uniform,
)

__all__ = ["beta", "flat", "gamma", "inverse_gamma", "log_flat", "lognormal", "normal", "uniform"]
