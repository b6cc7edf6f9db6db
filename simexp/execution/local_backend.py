"""The backends on this machine: lanes that each take one task at a time from a shared queue."""

from __future__ import annotations

import contextlib
import contextvars
import functools
import queue
import threading
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

from simexp.execution.backend_base import Backend, Done
from simexp.execution.conditions import process_conditions
from simexp.execution.interrupts import raise_if_swallowed
from simexp.execution.packing import Packer
from simexp.execution.tasks import Outcome, Task, Workplace

if TYPE_CHECKING:
    from simexp.execution.supervisor import Supervisor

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
        self._workplace = Workplace(packer.cells, threads)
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
            from simexp.execution.supervisor import Supervisor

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
