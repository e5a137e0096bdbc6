"""Faster ways to the same numbers, for the features that `features.py` lists for each. Tests hold them equal."""
