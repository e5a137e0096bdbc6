"""The JAX settings under which jaxcr traces and runs, whatever the user's are. They last for one block."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import jax

from ._forks import before_jax_work

# By the name of JAX's context manager. A release that has dropped one has nothing to override.
_SETTINGS = {
    "enable_x64": True,
    "disable_jit": False,
    "transfer_guard": "allow",
    "numpy_dtype_promotion": "standard",
    "numpy_rank_promotion": "allow",
    "threefry_partitionable": True,
    "default_prng_impl": "threefry2x32",
    # NaN and infinity are ordinary results here: they mark the estimates that do not exist.
    "debug_nans": False,
    "debug_infs": False,
}


@contextmanager
def standard_settings() -> Iterator[None]:
    before_jax_work()
    with ExitStack() as stack:
        for name, value in _SETTINGS.items():
            if hasattr(jax, name):
                stack.enter_context(getattr(jax, name)(value))
        yield
