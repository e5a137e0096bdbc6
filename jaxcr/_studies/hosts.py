"""Messages between the processes of `jax.distributed`, through its coordinator's key-value store.

Collectives would make every process wait for the slowest at each block, and compile for each shape.
"""

import io
import itertools
import json
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import jax
import numpy as np

from .._errors import InputError, warn
from .._forks import before_jax_work
from .storage import archive

# A wait looks this often for another process's error. A dead process is noticed by JAX's own heartbeat.
_PATIENCE_MS, _TRANSFER_MS = 500, 600_000
_PIECE = 2**21
_studies = itertools.count()


class Hosts:
    """The processes of one study. All of them make the same studies in the same order.

    An error that leaves its `with` block in one process is raised in the others too.
    """

    def __init__(self) -> None:
        before_jax_work()
        self.index, self.count = jax.process_index(), jax.process_count()
        self.is_first = self.index == 0
        self._client: Any = _coordinator_client() if self.count > 1 else None
        self._prefix = f"jaxcr/{next(_studies)}" if self._client else ""
        if self.count > 1 and not self._client:
            warn(
                f"jaxcr cannot pass messages under JAX {jax.__version__}, so each process runs the whole study. "
                "Upgrade jaxcr."
            )
            self.index, self.count = 0, 1

    def __enter__(self) -> "Hosts":
        return self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        if error is not None and self._client:
            is_input = isinstance(error, InputError)
            message = str(error) if is_input else f"Process {self.index} failed: {error!r}"
            with suppress(jax.errors.JaxRuntimeError):  # the first error stands
                self._client.key_value_set(self._key("error", 0), json.dumps([is_input, message]))

    def send(
        self, topic: str, header: Mapping[str, object], arrays: Mapping[str, np.ndarray] | None = None
    ) -> None:
        stream = io.BytesIO()
        archive.dump(stream, "message", header, arrays or {})
        message = stream.getbuffer()
        starts = range(0, len(message), _PIECE)
        for piece, start in enumerate(starts):
            self._client.key_value_set_bytes(self._key(topic, piece), bytes(message[start : start + _PIECE]))
        self._client.key_value_set(self._key(topic, "pieces"), str(len(starts)))

    def receive(self, topic: str) -> archive.Contents:
        """Wait for a message and remove it: each has one reader."""
        while (pieces := self._look_up(self._key(topic, "pieces"), _PATIENCE_MS)) is None:
            self.raise_others_error()
        stream = io.BytesIO()
        for piece in range(int(pieces)):
            stream.write(self._client.blocking_key_value_get_bytes(self._key(topic, piece), _TRANSFER_MS))
        self._client.key_value_delete(self._key(topic, ""))
        return archive.read(stream, "message", "A message from another process")

    def raise_others_error(self) -> None:
        if self._client and (found := self._look_up(self._key("error", 0), 0)):
            is_input, message = json.loads(found)
            raise (InputError if is_input else RuntimeError)(message)

    def _look_up(self, key: str, patience_ms: int) -> str | None:
        try:
            if patience_ms:
                return self._client.blocking_key_value_get(key, patience_ms)
            return self._client.key_value_try_get(key)
        except jax.errors.JaxRuntimeError as error:
            if not str(error).startswith(("DEADLINE_EXCEEDED", "NOT_FOUND")):
                raise
            return None

    def _key(self, topic: str, part: int | str) -> str:
        return f"{self._prefix}/{topic}/{part}"


def _coordinator_client() -> Any:
    """JAX has no public name for it."""
    try:
        from jax._src.distributed import global_state
    except ImportError:
        return None
    client = getattr(global_state, "client", None)
    return client if hasattr(client, "key_value_try_get") else None
