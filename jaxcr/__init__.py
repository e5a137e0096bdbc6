"""Parametric competing-risks models for masked and censored life tests, in JAX."""

import lazy_loader

from . import _forks as _forks  # it must be watching before any fork

# The public names are listed in __init__.pyi and load on first use, so that `jaxcr --help` is instant.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
