"""The backends on this machine, and the one for any other of joblib's."""

from __future__ import annotations

import contextlib
import contextvars
import functools
import queue
import threading
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

from simexp.engine.backends.coordinator import Backend, Done
from simexp.engine.evaluate.conditions import process_conditions
from simexp.engine.evaluate.interrupts import raise_if_swallowed
from simexp.engine.evaluate.tasks import Outcome, Task, TaskRunner
from simexp.engine.usercode.packing import Packer
from simexp.engine.usercode.unpacking import Shipment

if TYPE_CHECKING:
    from simexp.engine.backends.supervisor import Supervisor

_POLL = 0.005


class LocalBackend(Backend):
    """`width` lanes. They are supervised processes, or with `threads` threads of this process.

    With `here`, one lane is the caller's own thread. With `grow_to`, it widens to that count once
    the job proves worth their start; the caller's thread then stays a lane only with `stay`.
    `initargs` and `environment` are for each process.
    """

    def __init__(
        self,
        packer: Packer,
        width: int = 1,
        *,
        here: bool = False,
        stay: bool = True,
        threads: bool = False,
        grow_to: Callable[[], int] | None = None,
        initargs: tuple[Any, ...] = (),
        environment: Mapping[str, str] | None = None,
    ) -> None:
        self._queue: queue.SimpleQueue[tuple[Task, Done] | None] = queue.SimpleQueue()
        self._supervisors: list[Supervisor] = []
        self._here, self._stay, self._grow_to = here, stay, grow_to
        self._closed = False
        self._packer, self._initargs, self._environment = packer, initargs, environment
        self._workplace = TaskRunner(packer.cells, threads)
        self.width = width
        if threads:
            for _ in range(width):
                # Libraries keep settings in the context, such as NumPy's print options.
                arguments = (self._lane, self._workplace.run)
                context = contextvars.copy_context()
                threading.Thread(target=context.run, args=arguments, daemon=True).start()
        else:
            self._add_processes()

    def _add_processes(self) -> None:
        processes = self.width - 1 if self._here else self.width
        while len(self._supervisors) < processes:
            from simexp.engine.backends.supervisor import Supervisor

            self._supervisors.append(Supervisor(self._initargs, self._environment))
            run = functools.partial(self._supervised, self._supervisors[-1])
            threading.Thread(target=self._lane, args=(run,), daemon=True).start()

    def _supervised(self, supervisor: Supervisor, task: Task) -> Outcome:
        return supervisor.run(task.packed(self._packer.payload), self._packer.shipment())

    def submit(self, task: Task, done: Done) -> None:
        self._queue.put((task, done))

    def _lane(self, run: Callable[[Task], Outcome]) -> None:
        while (item := self._queue.get()) and not self._closed:
            task, done = item
            try:
                done(run(task))
            except BaseException as error:
                done(error)

    def serve(self, finished: threading.Event) -> None:
        in_this_process = self._here or not self._supervisors
        with process_conditions() if in_this_process else contextlib.nullcontext():
            while self._here and not finished.is_set():
                try:
                    item = self._queue.get(timeout=_POLL)
                except queue.Empty:
                    continue
                if item:
                    outcome = self._workplace.run(item[0])
                    raise_if_swallowed()
                    item[1](outcome)
            super().serve(finished)

    def consider(self, elapsed: float, seconds_left: Callable[[], float | None]) -> None:
        if self._grow_to is None or elapsed < 0.3:
            return
        left = seconds_left()
        is_long = elapsed > 1.0 if left is None else left > 1.5
        if is_long:
            width, self._grow_to = self._grow_to(), None
            if width > self.width:
                self._here, self.width = self._here and self._stay, width
                self._add_processes()

    def close(self) -> None:
        self._closed = True
        for supervisor in self._supervisors:
            supervisor.close()
        for _ in range(self.width + 1):
            self._queue.put(None)


_workplaces: dict[str, TaskRunner] = {}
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
        _workplaces[self._shipment.key] = TaskRunner(packer.cells, threads=True)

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
            _workplaces[shipment.key] = TaskRunner(shipment, threads=True)
        workplace = _workplaces[shipment.key]
    return workplace.run(task)
