"""Signals that end a run, made certain to end it, and never to pass for a plugin's failure."""

from __future__ import annotations

import contextlib
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from types import FrameType

_Handler = Callable[[int, FrameType | None], object]
_ENDING = ("SIGINT", "SIGTERM", "SIGHUP", "SIGUSR1", "SIGUSR2", "SIGXCPU")
_SIGNALS = [getattr(signal, name) for name in _ENDING if hasattr(signal, name)]
_pending: list[KeyboardInterrupt] = []
_handled: list[int] = []
_forking = threading.local()


class Terminated(KeyboardInterrupt):
    """SIGTERM, handled as Ctrl-C is."""


class _Relayed(KeyboardInterrupt):
    """Carries what another's handler raised past the code that turns exceptions into rows."""


@contextlib.contextmanager
def interruptible() -> Iterator[None]:
    """A launcher that handles a signal itself, as submitit does, keeps its handler.

    Whatever that handler raises is an interruption. It comes out of this block as it was raised,
    even if a library has caught it, or has failed in its own way on being cut short.
    """
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    is_outermost = not _handled
    usual = {number: signal.getsignal(number) for number in _SIGNALS}
    taken = []
    try:
        for number, handler in usual.items():
            if number == signal.SIGTERM and handler == signal.SIG_DFL:
                handler = _terminate
            if callable(handler) and not isinstance(handler, _Relay):
                signal.signal(number, _Relay(handler))
                taken.append(number)
                _handled.append(number)
        try:
            yield
        except Exception:
            raise_if_swallowed()
            raise
        raise_if_swallowed()
    except _Relayed as relayed:
        _pending.clear()
        raise relayed.args[0] from None
    finally:
        for number in taken:
            signal.signal(number, usual[number])
        del _handled[len(_handled) - len(taken) :]
        if is_outermost:
            _pending.clear()


def _terminate(number: int, frame: FrameType | None) -> None:
    raise Terminated


class _Relay:
    def __init__(self, handler: _Handler) -> None:
        self._handler = handler

    def __call__(self, number: int, frame: FrameType | None) -> None:
        try:
            self._handler(number, frame)
        except KeyboardInterrupt as interrupt:
            _pending.append(interrupt)
            raise
        except BaseException as error:
            error.add_note(f"It was interrupted by {signal.Signals(number).name}.")
            _pending.append(_Relayed(error))
            raise _pending[-1] from None


def raise_if_swallowed() -> None:
    """A bare `except`, or a callback from C, can swallow an interrupt and spoil a result."""
    if _pending:
        raise _pending[-1]


if sys.platform != "win32":

    def _before_fork() -> None:
        """A signal that reaches a new child before it has its own handlers would be lost."""
        _forking.mask = signal.pthread_sigmask(signal.SIG_BLOCK, _handled) if _handled else None

    def _after_fork() -> None:
        if _forking.mask is not None:
            signal.pthread_sigmask(signal.SIG_SETMASK, _forking.mask)

    def _in_child() -> None:
        """A process pool ends its children with SIGTERM, and waits for ever if they handle it."""
        for number in _handled:
            is_ctrl_c = number == signal.SIGINT
            signal.signal(number, signal.default_int_handler if is_ctrl_c else signal.SIG_DFL)
        _handled.clear()
        _pending.clear()
        _after_fork()

    if hasattr(os, "register_at_fork"):
        os.register_at_fork(
            before=_before_fork, after_in_parent=_after_fork, after_in_child=_in_child
        )
