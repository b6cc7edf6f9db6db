"""Ctrl-C and SIGTERM, made certain to end a run."""

from __future__ import annotations

import contextlib
import signal
import threading
from collections.abc import Iterator
from typing import Any

_pending: list[KeyboardInterrupt] = []


class Terminated(KeyboardInterrupt):
    """SIGTERM, handled as Ctrl-C is."""


@contextlib.contextmanager
def interruptible() -> Iterator[None]:
    """A launcher that handles a signal itself, as submitit does, keeps its handler."""

    def interrupt(number: int, frame: Any) -> None:
        _pending.append(Terminated() if number == signal.SIGTERM else KeyboardInterrupt())
        raise _pending[-1]

    defaults: dict[int, Any] = {
        signal.SIGTERM: signal.SIG_DFL,
        signal.SIGINT: signal.default_int_handler,
    }
    is_main = threading.current_thread() is threading.main_thread()
    ours = [
        number
        for number, usual in defaults.items()
        if is_main and signal.getsignal(number) == usual
    ]
    for number in ours:
        signal.signal(number, interrupt)
    try:
        yield
    finally:
        for number in ours:
            signal.signal(number, defaults[number])
        if ours:
            _pending.clear()


def raise_if_swallowed() -> None:
    """A bare `except`, or a callback from C, can swallow an interrupt and spoil a result."""
    if _pending:
        raise _pending[-1]
