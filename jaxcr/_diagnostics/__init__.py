"""Checks of a fit: notes, tests, comparisons and nonparametric estimates."""
