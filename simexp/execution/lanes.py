"""The backends on this machine: lanes that each take one task at a time from a shared queue."""

from __future__ import annotations

import queue
import threading
from collections.abc import Callable
from typing import Any

from simexp.execution.environment import process_conditions
from simexp.execution.tasks import Outcome, Packer, Task, run_task

Done = Callable[[Outcome | BaseException], None]
_POLL = 0.02


class Backend:
    """Takes tasks from the coordinator's thread, and calls back from any thread."""

    width = 1
    """How many tasks run at once."""

    def submit(self, task: Task, done: Done) -> None:
        raise NotImplementedError

    def serve(self, finished: threading.Event) -> None:
        """Called in the caller's own thread, to work or wait until the run is finished."""
        while not finished.wait(0.25):
            pass

    def consider(self, elapsed: float, seconds_left: Callable[[], float | None]) -> None:
        """Called now and then, for a backend that adapts to the job or to its cluster."""

    def close(self) -> None:
        pass


class Lanes(Backend):
    """Lanes in this thread, in other threads, or in supervised processes.

    It starts with `processes` and `threads` lanes, or with this thread alone if both are 0.
    With `grow_to`, it moves to that many processes once the job proves worth their start.
    """

    def __init__(self, processes: int = 0, threads: int = 0, grow_to: int = 0) -> None:
        self._queue: queue.SimpleQueue[tuple[Task, Done] | None] = queue.SimpleQueue()
        self._supervisors: list[Any] = []
        self._here = not (processes or threads)
        self._grow_to = grow_to
        self._closed = False
        self.packer = Packer()
        self.width = processes or threads or 1
        for _ in range(threads):
            threading.Thread(target=self._lane, args=(run_task,), daemon=True).start()
        self._add_processes(processes)

    def _add_processes(self, total: int) -> None:
        while len(self._supervisors) < total:
            from simexp.execution.supervisor import Supervisor

            self._supervisors.append(Supervisor())
            threading.Thread(target=self._lane, args=(self._supervisors[-1].run,), daemon=True).start()

    def submit(self, task: Task, done: Done) -> None:
        self._queue.put((self.packer.pack(task) if self._supervisors else task, done))

    def _lane(self, run: Callable[[Task], Outcome]) -> None:
        while (item := self._queue.get()) and not self._closed:
            task, done = item
            try:
                done(run(task))
            except BaseException as error:
                done(error)

    def serve(self, finished: threading.Event) -> None:
        if not self._supervisors:
            with process_conditions():
                while self._here and not finished.is_set():
                    try:
                        item = self._queue.get(timeout=_POLL)
                    except queue.Empty:
                        continue
                    if item:
                        item[1](run_task(item[0]))
                if not self._supervisors:
                    super().serve(finished)
        super().serve(finished)

    def consider(self, elapsed: float, seconds_left: Callable[[], float | None]) -> None:
        if self._grow_to <= self.width or elapsed < 0.3:
            return
        left = seconds_left()
        if (elapsed > 1.0) if left is None else (left > 1.5):
            waiting = []
            while not self._queue.empty():
                try:
                    waiting.append(self._queue.get_nowait())
                except queue.Empty:
                    break
            self._here, self.width = False, self._grow_to
            self._add_processes(self._grow_to)
            for item in filter(None, waiting):
                self.submit(*item)

    def close(self) -> None:
        self._closed = True
        for supervisor in self._supervisors:
            supervisor.close()
        for _ in range(self.width + 1):
            self._queue.put(None)


class Waves(Backend):
    """Any other joblib backend, given a wave of tasks at a time."""

    def __init__(self, backend: Any, width: int) -> None:
        self._backend, self.width = backend, width
        self._queue: queue.SimpleQueue[tuple[Task, Done]] = queue.SimpleQueue()
        self._packer = Packer()

    def submit(self, task: Task, done: Done) -> None:
        self._queue.put((self._packer.pack(task), done))

    def serve(self, finished: threading.Event) -> None:
        import joblib

        with joblib.Parallel(self.width, backend=self._backend, batch_size=1) as parallel:
            while not finished.wait(_POLL if self._queue.empty() else 0):
                wave = [self._queue.get() for _ in range(self._queue.qsize())]
                outcomes = parallel(joblib.delayed(run_task)(task) for task, _ in wave) if wave else []
                for (_, done), outcome in zip(wave, outcomes, strict=True):
                    done(outcome)
