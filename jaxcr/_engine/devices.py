"""Devices: how many there are, how much work suits one, and how to compile for them."""

import glob
import os
import shutil
import subprocess
import sys
from collections import Counter
from functools import cache
from typing import Any

import jax
from jax.stages import Compiled, Lowered

from .._errors import InputError, check_whole, warn
from .._forks import before_jax_work

# Row entries in one chunk on a CPU: a few float64 arrays of this size fit in a core's second-level cache.
_CPU_CHUNK = 8192
# Device memory that one row entry may need in the largest kernels, with room to spare.
_BYTES_AN_ENTRY = 1024
_MAX_ACCELERATOR_CHUNK = 2**22
# In bytes, for a device that does not report its own.
_ASSUMED_MEMORY = 2**31
# The compiler options that this release of XLA has refused.
_unknown_options: set[str] = set()


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def use_cores(cores: int | None = None) -> int:
    """Give each CPU core a JAX device of its own, and return their number.

    Call it before any other JAX work, which includes making a `Family`. It is the only call in jaxcr that
    changes a global setting.

    Args:
        cores: How many. By default, all that this process may use.

    Returns:
        The number of devices.

    Raises:
        InputError: If JAX has already set up other devices.

    >>> use_cores()  # doctest: +SKIP
    8
    """
    count = available_cores() if cores is None else check_whole(cores, "cores")
    try:
        jax.config.update("jax_num_cpu_devices", count)
    except RuntimeError:
        if len(jax.local_devices(backend="cpu")) != count:
            raise InputError(
                "JAX has already set up its devices. Call cr.use_cores() first, right after the imports."
            ) from None
    return count


def local_devices() -> list[jax.Device]:
    """The devices that share this process's work."""
    before_jax_work()
    devices = jax.local_devices()
    if devices[0].platform == "cpu":
        _warn_of_idle_gpu()
    return devices


def on_cpu() -> bool:
    return platform() == "cpu"


def platform() -> str:
    """What programs are shaped and compiled for."""
    return local_devices()[0].platform


def describe_devices() -> str:
    """Such as "2 CPU devices" or "4 NVIDIA A100 devices"."""
    kinds = Counter("CPU" if device.platform == "cpu" else device.device_kind for device in local_devices())
    return ", ".join(
        f"{count} {kind} {'devices' if count > 1 else 'device'}" for kind, count in kinds.items()
    )


@cache
def _warn_of_idle_gpu() -> None:
    was_chosen = any(map(jax.config.values.get, ["jax_platforms", "jax_platform_name"]))
    if not was_chosen and os.environ.get("CUDA_VISIBLE_DEVICES") not in ("", "-1") and _has_nvidia_gpu():
        cure = 'Install jaxcr with its extra "cuda13" or "cuda" (CUDA 12) to use the GPU'
        if sys.platform == "win32":
            cure = "JAX has no CUDA build for Windows itself. To use the GPU, run jaxcr under WSL2"
        warn(
            f"This machine has an NVIDIA GPU, but JAX is running on the CPU. {cure}, or set JAX_PLATFORMS=cpu to "
            "stay on the CPU."
        )


def _has_nvidia_gpu() -> bool:
    if glob.glob("/dev/nvidia[0-9]*"):
        return True
    if not (lister := shutil.which("nvidia-smi")):  # Windows and its Linux subsystem have no such files
        return False
    try:
        return b"GPU 0" in subprocess.run([lister, "-L"], capture_output=True, timeout=5).stdout
    except (OSError, subprocess.TimeoutExpired):
        return False


def chunk_entries(device: jax.Device) -> int:
    """How many row entries a device should work on at once: a cache-full, or a good part of free memory."""
    if on_cpu():
        return _CPU_CHUNK
    memory = device.memory_stats() or {}
    free = memory.get("bytes_limit", _ASSUMED_MEMORY) - memory.get("bytes_in_use", 0)
    # A power of two, so that small changes in free memory compile nothing.
    return min(_MAX_ACCELERATOR_CHUNK, 1 << (max(_CPU_CHUNK, free // _BYTES_AN_ENTRY).bit_length() - 1))


def compile_for_devices(lowered: Lowered, *, brief: bool = False) -> Compiled:
    """Compile with those of `compiler_options` that this release of XLA knows."""
    options = compiler_options(platform(), brief=brief)
    while True:
        known = {name: value for name, value in options.items() if name not in _unknown_options}
        try:
            return lowered.compile(known)
        except jax.errors.JaxRuntimeError as error:
            if not (refused := [name for name in known if name in str(error)]):
                raise
            _unknown_options.update(refused)


@cache
def has_old_emitter() -> bool:
    """Whether XLA can still be asked for the CPU emitter that vectorises a reduction of several arrays."""
    compile_for_devices(jax.jit(lambda: None).lower(), brief=True)
    return "xla_cpu_use_fusion_emitters" not in _unknown_options


def compiler_options(platform: str, *, brief: bool = False) -> dict[str, Any]:
    """Options for one compilation. None of them relaxes IEEE arithmetic. `brief` work is not worth optimising."""
    if platform != "cpu":
        return {}
    return {
        # Higher levels take half as long again to compile, and run no faster.
        "xla_backend_optimization_level": 0 if brief else 1,
        # XLA's older emitter vectorises a variadic sum over rows, making a Newton step three times faster.
        "xla_cpu_use_fusion_emitters": False,
        "xla_cpu_prefer_vector_width": 512,
        "xla_cpu_experimental_ynn_fusion_type": "",
        # The cores are already busy with other chunks.
        "xla_disable_hlo_passes": "cpu-parallel-task-assigner,tree_reduction_rewriter",
    }
