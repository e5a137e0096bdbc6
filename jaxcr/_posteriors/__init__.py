"""Priors, and weighted points that stand for posteriors."""
