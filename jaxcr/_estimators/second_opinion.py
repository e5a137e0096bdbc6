"""OLD NAME of restarts.py."""

from .restarts import N_OUTWARD as N_OUTWARD
from .restarts import STRETCHES as STRETCHES
