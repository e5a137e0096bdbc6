"""Plots. Each draws on the matplotlib axes `ax=`, or on those of a new figure, and returns them."""

from ._plots.checks import incidence, survival
from ._plots.lives import density, distribution, hazard
from ._plots.paper import probability
from ._plots.posteriors import posterior
from ._plots.residuals import residuals
from ._plots.sensitivity import sensitivity
from ._plots.stresses import life_stress
from ._plots.studies import bias, coverage, mse
from ._plots.uncertainty import bootstrap, profile

__all__ = [
    "bias",
    "bootstrap",
    "coverage",
    "density",
    "distribution",
    "hazard",
    "incidence",
    "life_stress",
    "mse",
    "posterior",
    "probability",
    "profile",
    "residuals",
    "sensitivity",
    "survival",
]
