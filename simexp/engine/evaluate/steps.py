"""Steps: single calls of a model or method, each announced so that a crash can be pinned on it."""

from __future__ import annotations

import mmap
import struct
from collections.abc import Mapping

from simexp.errors import SimexpError

MODEL = -1
Step = tuple[int, int, int, int]
"""The piece in its task, the method in its piece (or MODEL), the replicate, and 1 for a block."""

_LAYOUT = struct.Struct("5q")
TRAIL_BYTES = _LAYOUT.size
_IDLE: Step = (-1, 0, 0, 0)


class WorkerDied(SimexpError):
    """The step ended its worker's process, twice."""


class Timeout(SimexpError):
    """The step ran past `timeout`."""


class Heartbeat:
    """The step now running and a count of steps, in memory that a supervisor can share."""

    def __init__(self, memory: mmap.mmap | None = None) -> None:
        self._memory = bytearray(TRAIL_BYTES) if memory is None else memory
        self._count = 0
        self.doomed: Mapping[Step, Exception] = {}
        """Steps not to take again, with the error to give in their place."""

    def announce(self, step: Step) -> None:
        """Raises the error of a step that is doomed."""
        self._count += 1
        _LAYOUT.pack_into(self._memory, 0, self._count, *step)
        if self.doomed and step in self.doomed:
            raise self.doomed[step]

    def rest(self) -> None:
        _LAYOUT.pack_into(self._memory, 0, self._count, *_IDLE)

    def touch(self) -> None:
        """Show a sign of life without leaving the step."""
        self._count += 1
        struct.pack_into("q", self._memory, 0, self._count)

    def read(self) -> tuple[int, Step | None]:
        count, piece, method, replicate, is_block = _LAYOUT.unpack_from(self._memory)
        return count, None if piece < 0 else (piece, method, replicate, is_block)
