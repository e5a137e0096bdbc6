"""What the user brings to a Bayesian analysis."""
