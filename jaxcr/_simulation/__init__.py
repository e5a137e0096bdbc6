"""Simulated tests and resamples."""
