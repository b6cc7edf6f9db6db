"""Steps: single calls of a model or method, each announced so that a crash can be pinned on it."""

from __future__ import annotations

import mmap
import struct
from collections.abc import Mapping

from simexp.errors import SimexpError

MODEL = -1
Step = tuple[int, int, int, int]
"""A call: the piece's index in its task, the method's (or MODEL), the replicate, 1 for a block."""

_LAYOUT = struct.Struct("5q")
HEARTBEAT_BYTES = _LAYOUT.size
_IDLE: Step = (-1, 0, 0, 0)


class WorkerDied(SimexpError):
    """The step ended its worker's process, twice."""


class Timeout(SimexpError):
    """The step ran past `timeout`."""


class Heartbeat:
    """The step that is running and a count of steps, in memory shared with the supervisor."""

    def __init__(self, memory: mmap.mmap | None = None) -> None:
        self._memory = bytearray(HEARTBEAT_BYTES) if memory is None else memory
        self._count = 0
        self.fatal_steps: Mapping[Step, Exception] = {}
        """Steps that crashed or timed out before, with the error to raise in their place."""

    def announce(self, step: Step) -> None:
        """Publish the step that is about to run. If it is one of `fatal_steps`, raise its error."""
        self._count += 1
        _LAYOUT.pack_into(self._memory, 0, self._count, *step)
        if self.fatal_steps and step in self.fatal_steps:
            raise self.fatal_steps[step]

    def rest(self) -> None:
        _LAYOUT.pack_into(self._memory, 0, self._count, *_IDLE)

    def touch(self) -> None:
        """Show a sign of life without leaving the step."""
        self._count += 1
        struct.pack_into("q", self._memory, 0, self._count)

    def read(self) -> tuple[int, Step | None]:
        count, piece, method, replicate, is_block = _LAYOUT.unpack_from(self._memory)
        return count, None if piece < 0 else (piece, method, replicate, is_block)
