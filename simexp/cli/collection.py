"""Sparing the garbage collector the libraries, which take it a fifth of a short command.

Nothing here acts unless the process is simexp's own.
"""

from __future__ import annotations

import gc

_is_own_process = False


def take_over() -> None:
    global _is_own_process
    _is_own_process = gc.isenabled()
    pause()


def pause() -> None:
    """For a stretch that is mostly imports."""
    if _is_own_process:
        gc.disable()


def resume() -> None:
    """Before any long work. What has been made so far is never examined, nor at the exit."""
    if _is_own_process and not gc.isenabled():
        gc.freeze()
        gc.enable()
