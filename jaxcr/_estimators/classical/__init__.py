"""The papers' algorithms for single fits: EM, and the fixed-point iteration for Weibulls of one shape."""

from .iterations import ESTIMATORS as ESTIMATORS
