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

import psutil

from simexp.engine.backends import joblib_internals
from simexp.engine.evaluate import log_records
from simexp.engine.evaluate.conditions import process_conditions
from simexp.engine.evaluate.steps import HEARTBEAT_BYTES, Heartbeat, Step
from simexp.engine.evaluate.tasks import Outcome, Task, TaskRunner
from simexp.engine.usercode.unpacking import Shipment

_PR_SET_PDEATHSIG, _SIGKILL = 1, 9
_F_SETPIPE_SZ = 1031
_heartbeat = Heartbeat()
_until_exit = contextlib.ExitStack()
_runner: TaskRunner | None = None
_initargs: tuple[object, ...] = ()


def _die_with_parent() -> None:
    """Have Linux kill this process when its parent dies, even while compiled code holds the GIL."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, _SIGKILL)


def widen_pipe(descriptor: int) -> None:
    """Enlarge a pipe to 1 MiB on Linux, so that results cross it in fewer reads."""
    if sys.platform == "linux":
        ctypes.CDLL(None).fcntl(descriptor, _F_SETPIPE_SZ, 2**20)


def start(parent: int, file_name: str, start_method: str, initargs: tuple[object, ...]) -> None:
    """Set up a new worker. `initargs` may hold a lock or a queue, which cannot be sent later."""
    global _heartbeat, _initargs
    _initargs = initargs
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    with open(file_name, "r+b") as file:
        _heartbeat = Heartbeat(mmap.mmap(file.fileno(), HEARTBEAT_BYTES))
    _die_with_parent()
    threading.Thread(target=_exit_once_orphaned, args=(parent,), daemon=True).start()
    multiprocessing.set_start_method(start_method, force=True)  # for pools inside a method
    sys.meta_path.insert(0, _ImportPulse())
    joblib_internals.keep_grown_worker()
    _until_exit.enter_context(process_conditions())


def receive(shipment: Shipment) -> None:
    global _runner
    _runner = TaskRunner(shipment, initargs=_initargs)


def work(task: Task, fatal_steps: Mapping[Step, Exception]) -> Outcome:
    assert _runner is not None
    _heartbeat.fatal_steps = fatal_steps
    log_records.start_capture(task.log_levels)
    try:
        outcome = _runner.run(task, _heartbeat)
        outcome.records = log_records.captured()
        return outcome
    finally:
        _heartbeat.rest()
        sys.stdout.flush()


def _exit_once_orphaned(parent: int) -> None:
    with contextlib.suppress(psutil.NoSuchProcess):
        process = psutil.Process(parent)
        while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
            time.sleep(0.5)
    os._exit(1)


class _ImportPulse:
    """Restarts the timeout at each new import, which is a cost of the worker, not the replicate."""

    def __init__(self) -> None:
        self._seen: set[str] = set()

    def find_spec(self, name: str, path: object = None, target: object = None) -> None:
        if name not in self._seen:
            self._seen.add(name)
            _heartbeat.touch()
