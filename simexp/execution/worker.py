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

from simexp.execution.conditions import process_conditions
from simexp.execution.steps import TRAIL_BYTES, Step, Trail
from simexp.execution.tasks import Outcome, Task, Workplace
from simexp.execution.unpacking import Shipment

_PR_SET_PDEATHSIG = 1
_trail = Trail()
_held = contextlib.ExitStack()
_workplace: Workplace | None = None


def start(parent: int, trail_file: str, start_method: str) -> None:
    global _trail
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    with open(trail_file, "r+b") as file:
        _trail = Trail(mmap.mmap(file.fileno(), TRAIL_BYTES))
    os.unlink(trail_file)
    _die_with(parent)
    multiprocessing.set_start_method(start_method, force=True)  # for pools inside a method
    sys.meta_path.insert(0, _ImportPulse())
    # loky would replace a worker that has grown by 300 MB, unseen by its supervisor.
    vars(sys.modules["joblib.externals.loky.process_executor"])["_MAX_MEMORY_LEAK_SIZE"] = 2**62
    _held.enter_context(process_conditions())


def receive(shipment: Shipment) -> None:
    global _workplace
    _workplace = Workplace(shipment)


def work(task: Task, doomed: Mapping[Step, Exception]) -> Outcome:
    assert _workplace is not None
    _trail.doomed = doomed
    try:
        return _workplace.run(task, _trail)
    finally:
        _trail.rest()
        sys.stdout.flush()


def _die_with(parent: int) -> None:
    if sys.platform == "linux":  # the kernel acts even when compiled code holds the interpreter
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)

    def watch() -> None:
        while os.getppid() == parent:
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
