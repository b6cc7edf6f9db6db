"""What runs inside a worker process."""

from __future__ import annotations

import contextlib
import ctypes
import mmap
import multiprocessing
import os
import signal
import sys
import threading
import time
from collections.abc import Mapping
from typing import Any

import psutil

from simexp.engine.backends import joblib_internals
from simexp.engine.evaluate import log_records
from simexp.engine.evaluate.conditions import process_conditions
from simexp.engine.evaluate.steps import TRAIL_BYTES, Heartbeat, Step
from simexp.engine.evaluate.tasks import Outcome, Task, TaskRunner
from simexp.engine.usercode.unpacking import Shipment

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


_trail = Heartbeat()
_held = contextlib.ExitStack()
_workplace: TaskRunner | None = None
_initargs: tuple[Any, ...] = ()


def start(parent: int, trail_file: str, start_method: str, initargs: tuple[Any, ...]) -> None:
    """`initargs` come now, since a lock or a queue can be sent only as a process starts."""
    global _trail, _initargs
    _initargs = initargs
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    with open(trail_file, "r+b") as file:
        _trail = Heartbeat(mmap.mmap(file.fileno(), TRAIL_BYTES))
    _die_with(parent)
    multiprocessing.set_start_method(start_method, force=True)  # for pools inside a method
    sys.meta_path.insert(0, _ImportPulse())
    joblib_internals.keep_grown_worker()
    _held.enter_context(process_conditions())


def receive(shipment: Shipment) -> None:
    global _workplace
    _workplace = TaskRunner(shipment, initargs=_initargs)


def work(task: Task, doomed: Mapping[Step, Exception]) -> Outcome:
    assert _workplace is not None
    _trail.doomed = doomed
    log_records.keep_for(task.listening)
    try:
        outcome = _workplace.run(task, _trail)
        outcome.records = log_records.kept()
        return outcome
    finally:
        _trail.rest()
        sys.stdout.flush()


def _die_with(parent: int) -> None:
    die_with_parent()

    def watch() -> None:
        with contextlib.suppress(psutil.NoSuchProcess):
            process = psutil.Process(parent)
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


class _ImportPulse:
    """Restarts the timeout at each new import, which is a cost of the worker, not the replicate."""

    def __init__(self) -> None:
        self._seen: set[str] = set()

    def find_spec(self, name: str, path: object = None, target: object = None) -> None:
        if name not in self._seen:
            self._seen.add(name)
            _trail.touch()
