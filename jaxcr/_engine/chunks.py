"""How sets are laid out for a kernel: in chunks that suit a device, at widths that similar lengths share."""

import math
from typing import NamedTuple

from .devices import chunk_entries, local_devices, on_cpu

# A call to a CPU. Each costs about as much as 200 fits, but all of its results must be cleared, even for one set.
_CALL_ENTRIES, _CALL_SETS = 2**20, 2**13
_FEW_POINTS = 32
_FINE_CHUNK = 32  # sets enough to fill the vectors in work that is done once a set
_SIZE_RATIO, _FULL_ENOUGH = 8, 0.75


class Chunking(NamedTuple):
    chunk: int  # sets in a chunk
    depth: int  # chunks in a call, for each device
    width: int  # rows, once padded
    n_devices: int
    brief: bool = False  # whether compiling well would take longer than it saves

    def for_sets(self, count: int) -> "Chunking":
        """An accelerator's chunks come in a few sizes. This takes the largest that so many sets would mostly fill."""
        chunk = self.chunk
        while not on_cpu() and chunk >= _SIZE_RATIO**2:
            grain = chunk * self.n_devices
            if count >= _FULL_ENOUGH * grain * math.ceil(count / grain):
                break
            chunk //= _SIZE_RATIO
        return self._replace(chunk=chunk)

    def for_points(self, count: int) -> "Chunking":
        """For work on parameters and no rows. At a few points, compiling is nearly all of it."""
        return self._replace(chunk=8, n_devices=1, brief=True) if count <= _FEW_POINTS else self


def chunking(rows: int, *, cost: int = 1, single: bool = False, block: int = 1, finer: int = 1) -> Chunking:
    """How to lay out sets of this many rows, each of which takes `cost` times the memory of a plain one.

    Widths are rounded up so that similar lengths share a compilation: coarsely for a set that is
    `single`, where padding costs nothing beside a compilation. Past `block`, they are multiples of it. A kernel
    that pays little for each chunk may ask for a CPU's to be `finer`, so that fewer sets wait for a slow one.
    """
    devices = local_devices()
    if single:
        width = max(32, 512 >> (cost.bit_length() - 1))
        while width < rows:
            width *= 4 if width < 2048 else 2
        return Chunking(1, max(1, min(8, 2**15 // (width * cost))), width, 1)
    grain = 8 if 32 < rows < 64 else max(16, 1 << max(0, rows.bit_length() - 3))
    if rows > block > 1:
        grain = max(grain, block)
    width = max(1, -(-rows // grain)) * grain
    entries = chunk_entries(devices[0])
    chunk = 1 << max(0, (entries // (width * cost)).bit_length() - 1)
    if finer > 1 and on_cpu():
        chunk = max(1, min(chunk // finer, _FINE_CHUNK))
    depth = max(1, min(_CALL_ENTRIES // (width * cost), _CALL_SETS) // chunk) if on_cpu() else 1
    return Chunking(chunk, depth, width, len(devices))


def call_entries() -> int:
    """The row entries that one full call takes to a device."""
    return _CALL_ENTRIES if on_cpu() else chunk_entries(local_devices()[0])
