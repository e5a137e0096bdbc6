"""The JAX settings under which jaxcr traces and runs, whatever the user's are. They last for one block."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext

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
def standard_arithmetic() -> Iterator[None]:
    """For work on the user's own JAX values, which stay on the user's mesh of devices."""
    before_jax_work()
    with ExitStack() as stack:
        for name, value in _SETTINGS.items():
            if hasattr(jax, name):
                stack.enter_context(getattr(jax, name)(value))
        yield


@contextmanager
def standard_settings() -> Iterator[None]:
    """For jaxcr's own programs. They choose their devices, so any mesh that the user has set is put aside."""
    with standard_arithmetic(), _without_mesh():
        yield


def _without_mesh() -> AbstractContextManager[None]:
    if jax.sharding.get_abstract_mesh().empty:
        return nullcontext()
    try:
        return jax.set_mesh(None)
    except ValueError:  # inside a trace, only the mesh that types refer to can be changed
        return jax.sharding.use_abstract_mesh(jax.sharding.AbstractMesh((), ()))
