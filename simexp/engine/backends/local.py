"""The backends other than Dask: threads or processes of this machine, and any backend of joblib."""

from __future__ import annotations

import contextlib
import contextvars
import functools
import queue
import threading
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING

from simexp.engine.backends.coordinator import Backend, Done
from simexp.engine.evaluate.conditions import process_conditions
from simexp.engine.evaluate.interrupts import raise_if_swallowed
from simexp.engine.evaluate.tasks import Outcome, Task, TaskRunner
from simexp.engine.usercode.packing import Packer
from simexp.engine.usercode.unpacking import Shipment

if TYPE_CHECKING:
    from simexp.engine.backends.supervisor import Supervisor

_POLL_SECONDS = 0.005
_runners: dict[str, TaskRunner] = {}
"""For `JoblibBackend`: the runner of this process's current study, by its shipment's key."""
_runners_lock = threading.Lock()


class LocalBackend(Backend):
    """A pool of `workers` supervised processes, or with `threads` threads of this process.

    With `here`, the caller's own thread counts as a worker. With `grow_to`, the pool grows to that
    size once the job proves long enough to repay starting processes; the caller's thread then goes
    on working only with `stay`. `initargs` and `environment` are for each process.
    """

    def __init__(
        self,
        packer: Packer,
        workers: int = 1,
        *,
        here: bool = False,
        stay: bool = True,
        threads: bool = False,
        grow_to: Callable[[], int] | None = None,
        initargs: tuple[object, ...] = (),
        environment: Mapping[str, str] | None = None,
    ) -> None:
        self._queue: queue.SimpleQueue[tuple[Task, Done] | None] = queue.SimpleQueue()
        self._supervisors: list[Supervisor] = []
        self._caller_works, self._caller_stays, self._grow_to = here, stay, grow_to
        self._closed = False
        self._packer, self._initargs, self._environment = packer, initargs, environment
        self._runner = TaskRunner(packer.cells, threads)
        self.workers = workers
        if threads:
            for _ in range(workers):
                # Libraries keep settings in the context, such as NumPy's print options.
                arguments = (self._work_loop, self._runner.run)
                context = contextvars.copy_context()
                threading.Thread(target=context.run, args=arguments, daemon=True).start()
        else:
            self._add_processes()

    def _add_processes(self) -> None:
        processes = self.workers - 1 if self._caller_works else self.workers
        while len(self._supervisors) < processes:
            from simexp.engine.backends.supervisor import Supervisor

            self._supervisors.append(Supervisor(self._initargs, self._environment))
            run = functools.partial(self._run_in_process, self._supervisors[-1])
            threading.Thread(target=self._work_loop, args=(run,), daemon=True).start()

    def _run_in_process(self, supervisor: Supervisor, task: Task) -> Outcome:
        return supervisor.run(task.packed(self._packer.payload), self._packer.shipment())

    def submit(self, task: Task, done: Done) -> None:
        self._queue.put((task, done))

    def _work_loop(self, run: Callable[[Task], Outcome]) -> None:
        while (item := self._queue.get()) and not self._closed:
            task, done = item
            try:
                done(run(task))
            except BaseException as error:
                done(error)

    def serve(self, finished: threading.Event) -> None:
        in_this_process = self._caller_works or not self._supervisors
        with process_conditions() if in_this_process else contextlib.nullcontext():
            while self._caller_works and not finished.is_set():
                try:
                    item = self._queue.get(timeout=_POLL_SECONDS)
                except queue.Empty:
                    continue
                if item:
                    task, done = item
                    outcome = self._runner.run(task)
                    raise_if_swallowed()
                    done(outcome)
            super().serve(finished)

    def adapt(self, elapsed: float, seconds_left: Callable[[], float | None]) -> None:
        if self._grow_to is None or elapsed < 0.3:
            return
        remaining = seconds_left()
        is_long = elapsed > 1.0 if remaining is None else remaining > 1.5
        if is_long:
            workers, self._grow_to = self._grow_to(), None
            if workers > self.workers:
                self._caller_works &= self._caller_stays
                self.workers = workers
                self._add_processes()

    def close(self) -> None:
        self._closed = True
        for supervisor in self._supervisors:
            supervisor.close()
        for _ in range(self.workers + 1):
            self._queue.put(None)


class JoblibBackend(Backend):
    """Any other joblib backend. Each call of `Parallel` takes all the tasks that are queued.

    It has no way to reach each worker once, so the shipment goes with every task.
    """

    def __init__(self, packer: Packer, backend: object, workers: int) -> None:
        self._packer, self._backend, self.workers = packer, backend, workers
        self._queue: queue.SimpleQueue[tuple[Task, Done]] = queue.SimpleQueue()
        self._shipment = packer.shipment()
        # For a backend that works in this process, or in forks of it.
        _runners[self._shipment.key] = TaskRunner(packer.cells, threads=True)

    def submit(self, task: Task, done: Done) -> None:
        self._queue.put((task.packed(self._packer.payload), done))

    def serve(self, finished: threading.Event) -> None:
        import joblib

        run = joblib.delayed(_run_shipped)
        with joblib.Parallel(self.workers, backend=self._backend, batch_size=1) as parallel:
            while not finished.wait(_POLL_SECONDS if self._queue.empty() else 0):
                batch = [self._queue.get() for _ in range(self._queue.qsize())]
                outcomes = parallel(run(task, self._shipment) for task, _ in batch) if batch else []
                for (_, done), outcome in zip(batch, outcomes, strict=True):
                    done(outcome)

    def close(self) -> None:
        _runners.pop(self._shipment.key, None)


def _run_shipped(task: Task, shipment: Shipment) -> Outcome:
    with _runners_lock:
        if shipment.key not in _runners:
            _runners.clear()  # this worker is done with the study before
            _runners[shipment.key] = TaskRunner(shipment, threads=True)
        runner = _runners[shipment.key]
    return runner.run(task)
