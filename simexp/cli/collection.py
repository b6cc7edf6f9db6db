"""Pausing the garbage collector during imports, where it takes a fifth of a short command.

Nothing here acts until `take_over` has said that the process is simexp's own.
"""

from __future__ import annotations

import gc

_is_own_process = False


def take_over() -> None:
    global _is_own_process
    _is_own_process = gc.isenabled()
    pause()


def pause() -> None:
    """Stop collecting, before a stretch that is mostly imports."""
    if _is_own_process:
        gc.disable()


def resume() -> None:
    """Collect again, before long work. The objects made so far are never examined, even at exit."""
    if _is_own_process and not gc.isenabled():
        gc.freeze()
        gc.enable()
