"""Sparing the garbage collector the libraries, which take it a fifth of a short command."""

from __future__ import annotations

import gc

_is_paused = False


def pause() -> None:
    """For the start of a process that is simexp's own."""
    global _is_paused
    _is_paused = gc.isenabled()
    gc.disable()


def resume() -> None:
    """Before any long work. What has been made so far is never examined, nor at the exit."""
    global _is_paused
    if _is_paused:
        _is_paused = False
        gc.freeze()
        gc.enable()
