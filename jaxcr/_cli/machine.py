"""All cores, and a compilation cache that lasts from one run to the next."""

import os
import sys
import tempfile
import warnings
from contextlib import suppress
from pathlib import Path

from .._errors import InputError

_CACHE_BYTES = 1_000_000_000


def set_up() -> None:
    import jax

    from .._engine.devices import use_cores

    with suppress(InputError):  # a program that calls `main` may have set up its devices already
        use_cores()
    folder = cache_folder()
    jax.config.update("jax_compilation_cache_dir", folder)
    defaults = {"jax_persistent_cache_min_compile_time_secs": 0}
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ:  # nothing is ever removed from a folder of the user's
        defaults["jax_compilation_cache_max_size"] = _CACHE_BYTES
    for name, value in defaults.items():
        if name.upper() not in os.environ:
            jax.config.update(name, value)
    # A full disk or a damaged entry costs only a compilation.
    warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")


def cache_folder() -> str | None:
    """Where compiled programs are kept, or None if they cannot be."""
    given = os.environ.get("JAX_COMPILATION_CACHE_DIR")
    if given is not None and (not given or "://" in given):
        return given or None
    try:
        folder = Path(given) if given else _user_cache() / "jaxcr"
        # Whoever can write an entry can run code as the user.
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        if not given:
            tempfile.TemporaryFile(dir=folder).close()
    except (OSError, RuntimeError):
        return None
    return str(folder)


def _user_cache() -> Path:
    chosen = os.environ.get("LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME", "")
    if os.path.isabs(chosen):
        return Path(chosen)
    return Path.home() / ("Library/Caches" if sys.platform == "darwin" else ".cache")
