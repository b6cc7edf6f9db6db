"""The backend for any of joblib's other than those that simexp has its own for."""

from __future__ import annotations

import queue
import threading
from typing import Any

from simexp.execution.backend_base import Backend, Done
from simexp.execution.local_backend import _POLL
from simexp.execution.packing import Packer
from simexp.execution.tasks import Outcome, Task, Workplace
from simexp.execution.unpacking import Shipment

_workplaces: dict[str, Workplace] = {}
_opening = threading.Lock()


class JoblibBackend(Backend):
    """Any other joblib backend, given a wave of tasks at a time.

    It has no way to reach each worker once, so the shipment goes with every task.
    """

    def __init__(self, packer: Packer, backend: Any, width: int) -> None:
        self._packer, self._backend, self.width = packer, backend, width
        self._queue: queue.SimpleQueue[tuple[Task, Done]] = queue.SimpleQueue()
        self._shipment = packer.shipment()
        # For a backend that works in this process, or in forks of it.
        _workplaces[self._shipment.key] = Workplace(packer.cells, threads=True)

    def submit(self, task: Task, done: Done) -> None:
        self._queue.put((task.packed(self._packer.payload), done))

    def serve(self, finished: threading.Event) -> None:
        import joblib

        run = joblib.delayed(_run_shipped)
        with joblib.Parallel(self.width, backend=self._backend, batch_size=1) as parallel:
            while not finished.wait(_POLL if self._queue.empty() else 0):
                wave = [self._queue.get() for _ in range(self._queue.qsize())]
                outcomes = parallel(run(task, self._shipment) for task, _ in wave) if wave else []
                for (_, done), outcome in zip(wave, outcomes, strict=True):
                    done(outcome)

    def close(self) -> None:
        _workplaces.pop(self._shipment.key, None)


def _run_shipped(task: Task, shipment: Shipment) -> Outcome:
    with _opening:
        if shipment.key not in _workplaces:
            _workplaces.clear()  # this worker is done with the study before
            _workplaces[shipment.key] = Workplace(shipment, threads=True)
        workplace = _workplaces[shipment.key]
    return workplace.run(task)
