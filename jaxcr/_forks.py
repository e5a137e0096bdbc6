"""Notice a fork of a process in which JAX has run. Its threads do not survive that, so the child would hang."""

import os
import sys

from ._errors import InputError

_has_run = _is_stranded = False


def before_jax_work() -> None:
    global _has_run
    if _is_stranded:
        raise InputError(
            "This process was forked from one that had already used JAX, and JAX would hang in it. Start "
            'workers with multiprocessing.get_context("spawn"), or give all the data sets to cr.fit_many, '
            "which uses every core."
        )
    _has_run = True


def _after_fork() -> None:
    global _is_stranded
    # Only this private record tells of the user's own JAX work. Without it, jaxcr still knows of its own.
    _is_stranded = _has_run or bool(getattr(sys.modules.get("jax._src.xla_bridge"), "_backends", None))


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
