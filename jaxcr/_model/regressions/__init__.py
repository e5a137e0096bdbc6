"""Covariates, formulas, and how their terms change a life."""
