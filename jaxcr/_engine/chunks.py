"""How sets are laid out for a kernel: in chunks that suit a device, at widths that similar lengths share.

An *entry* is one row of one set. Sizes are chosen so that a chunk, or a call, holds about so many entries.
"""

import math
from typing import NamedTuple

from .devices import chunk_entries, local_devices, on_cpu

# The most entries and sets in a call to a CPU. A call costs about as much as 200 fits, so it should be large. But
# the memory for all of its results must be cleared, even if it holds only one set.
_CALL_ENTRIES, _CALL_SETS = 2**20, 2**13
# Work at no more points than this is mostly compiling, and goes in chunks of the second size.
_FEW_POINTS, _POINTS_A_CHUNK = 32, 8
# Sets enough to fill the vector registers in work that is done once a set.
_FINE_CHUNK = 32
# An accelerator's sizes of chunk differ by this factor. One is used if the sets fill this share of their chunks.
_SIZE_RATIO, _FULL_ENOUGH = 8, 0.75
# A single set's width starts from the first, which costly rows lower as far as the second. It is multiplied by 4 up
# to the third, and by 2 after that.
_SINGLE_WIDTH, _LEAST_SINGLE_WIDTH, _WIDE_SINGLE = 512, 32, 2048
# The most entries and chunks in a call for a single set, whose restarts are the chunks.
_SINGLE_CALL_ENTRIES, _SINGLE_DEPTH = 2**15, 8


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
            if count >= _FULL_ENOUGH * _rounded_up(count, chunk * self.n_devices):
                break
            chunk //= _SIZE_RATIO
        return self._replace(chunk=chunk)

    def for_points(self, count: int) -> "Chunking":
        """For work on so many values of the parameters, and on no rows."""
        return self._replace(chunk=_POINTS_A_CHUNK, n_devices=1, brief=True) if count <= _FEW_POINTS else self


def chunking(rows: int, *, cost: int = 1, single: bool = False, block: int = 1, finer: int = 1) -> Chunking:
    """How to lay out sets for a kernel. Widths are rounded up, so that similar lengths share a compilation.

    Args:
        rows: The number of rows in a set.
        cost: The memory that a row takes, in plain rows.
        single: Whether there is one set. Its width is rounded coarsely, as padding costs nothing beside compiling.
        block: A width past this is a multiple of it.
        finer: Divides a CPU's chunks, so that fewer sets wait for a slow one. It suits a kernel that pays little
            for each chunk.
    """
    devices = local_devices()
    if single:
        width = _single_width(rows, cost)
        depth = max(1, min(_SINGLE_DEPTH, _SINGLE_CALL_ENTRIES // (width * cost)))
        return Chunking(chunk=1, depth=depth, width=width, n_devices=1)
    width = _batch_width(rows, block)
    chunk = _power_of_two_within(chunk_entries(devices[0]) // (width * cost))
    if finer > 1 and on_cpu():
        chunk = max(1, min(chunk // finer, _FINE_CHUNK))
    depth = max(1, min(_CALL_ENTRIES // (width * cost), _CALL_SETS) // chunk) if on_cpu() else 1
    return Chunking(chunk=chunk, depth=depth, width=width, n_devices=len(devices))


def call_entries() -> int:
    """The entries that one full call takes to a device."""
    return _CALL_ENTRIES if on_cpu() else chunk_entries(local_devices()[0])


def _single_width(rows: int, cost: int) -> int:
    width = max(_LEAST_SINGLE_WIDTH, _SINGLE_WIDTH // _power_of_two_within(cost))
    while width < rows:
        width *= 4 if width < _WIDE_SINGLE else 2
    return width


def _batch_width(rows: int, block: int) -> int:
    """The widths are 16, 32, and then four in each doubling: 40, 48, 56, 64, 80 and so on."""
    step = 16 if rows <= 32 else _power_of_two_within(rows) // 4
    if rows > block > 1:
        step = max(step, block)
    return _rounded_up(max(rows, 1), step)


def _power_of_two_within(number: int) -> int:
    """The largest that is no greater, and at least 1."""
    return 1 << max(0, number.bit_length() - 1)


def _rounded_up(number: int, step: int) -> int:
    return math.ceil(number / step) * step
