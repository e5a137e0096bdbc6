import atexit
import os
import tempfile
from pathlib import Path

import jax
import pytest
from hypothesis import HealthCheck, settings

import jaxcr as cr
from jaxcr._engine import programs

# Two devices, so that the sharded path is the one under test. engine/test_devices.py covers one device.
cr.use_cores(2)
jax.config.update("jax_numpy_rank_promotion", "raise")

# Compiling is most of a run, so its workers and their subprocesses share a cache, which is new for each run.
if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
    _cache = tempfile.TemporaryDirectory(prefix="jaxcr-tests-", ignore_cleanup_errors=True)
    atexit.register(_cache.cleanup)
    os.environ.update(JAX_COMPILATION_CACHE_DIR=_cache.name, JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS="0")
    jax.config.update("jax_compilation_cache_dir", _cache.name)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=25,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

PUBLIC_DATA = Path(
    os.environ.get("JAXCR_PUBLIC_DATA", Path(__file__).parents[2] / "shared" / "data" / "public")
)


@pytest.fixture(scope="session")
def public():
    """The folder of published data sets that the project may not ship."""
    if not PUBLIC_DATA.is_dir():
        pytest.skip("the published data sets are absent: set JAXCR_PUBLIC_DATA to their folder")
    return PUBLIC_DATA


@pytest.fixture(autouse=True, scope="module")
def light_compilation(request):
    """Skip LLVM's optimisations, which take longer than most tests' work, unless a module is marked `optimised`.

    Even there, single fits go without. The subprocesses of test_devices.py and test_cli.py compile as users do.
    """
    plain, optimised = programs.compiled, request.node.get_closest_marker("optimised")

    def compiled(signature):
        shape = signature.chunking
        kept = shape if optimised and shape.n_devices > 1 else shape._replace(brief=True)
        return plain(signature._replace(chunking=kept))

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(programs, "compiled", compiled)
        programs.compiled.cache_info, programs.compiled.__wrapped__ = plain.cache_info, plain.__wrapped__
        yield
