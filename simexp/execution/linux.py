"""Two helps that Linux alone offers. Elsewhere they do nothing."""

from __future__ import annotations

import ctypes
import sys

_PR_SET_PDEATHSIG, _SIGKILL = 1, 9
_F_SETPIPE_SZ = 1031


def die_with_parent() -> None:
    """The kernel acts even when compiled code holds the interpreter."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, _SIGKILL)


def widen_pipe(descriptor: int) -> None:
    """Results cross a larger pipe in fewer reads."""
    if sys.platform == "linux":
        ctypes.CDLL(None).fcntl(descriptor, _F_SETPIPE_SZ, 2**20)
