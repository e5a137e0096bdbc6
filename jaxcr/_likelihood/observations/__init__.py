"""Observation terms: what each thing that was seen of a unit adds to the log-likelihood."""
