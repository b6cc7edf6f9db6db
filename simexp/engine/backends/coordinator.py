"""The loop that submits the schedule's tasks to a backend and hands their results to a listener.

The coordinator has a thread of its own. So finished work reaches disk even while a slow replicate
holds the caller's thread, and Ctrl-C never lands in the middle of a write.
"""

from __future__ import annotations

import functools
import queue
import threading
import time
from collections.abc import Callable
from typing import Protocol

from simexp.engine.evaluate import log_records
from simexp.engine.evaluate.batch import Evaluated, Failure
from simexp.engine.evaluate.tasks import Outcome, Task
from simexp.engine.plan.schedule import Schedule

Done = Callable[[Outcome | BaseException], None]
"""The callback that gets a task's outcome, or the error that lost it."""
TASK_SECONDS = 0.2
TICK_SECONDS = 0.1
_SECONDS_PER_TERM = 4e-4
"""Storing a task's rows costs time for each term, so thousands of terms call for longer tasks."""


class Backend:
    """Where tasks run. `submit` is called in the coordinator's thread, and `done` in any thread."""

    workers = 1
    """How many tasks run at once."""

    def submit(self, task: Task, done: Done) -> None:
        raise NotImplementedError

    def serve(self, finished: threading.Event) -> None:
        """Called in the caller's own thread, to work or wait until the run is finished."""
        while not finished.wait(0.25):
            pass

    def adapt(self, elapsed: float, seconds_left: Callable[[], float | None]) -> None:
        """Called at each tick, so that a backend can resize itself to the job or its cluster."""

    def close(self) -> None:
        pass


class Listener(Protocol):
    """Receives a run's results, in the coordinator's thread. An exception from it ends the run."""

    def take(self, evaluated: Evaluated) -> None: ...
    def review(self, evaluated: Evaluated) -> None:
        """Called after `take`, once the schedule has recorded the piece as done."""

    def stopped_by(self, failure: Failure) -> None: ...
    def tick(self) -> None: ...


class Coordinator:
    def __init__(
        self, schedule: Schedule, backend: Backend, listener: Listener, timeout: float | None
    ) -> None:
        self._schedule, self._backend = schedule, backend
        self._listener, self._timeout = listener, timeout
        self._events: queue.SimpleQueue[tuple[Task, Outcome | BaseException] | None]
        self._events = queue.SimpleQueue()
        self._finished = threading.Event()
        self._log_levels = log_records.current_levels()
        self._running = self._most_terms = 0
        self._error: BaseException | None = None

    def run(self) -> None:
        """Run the whole schedule. After an error, every result received has been passed on."""
        thread = threading.Thread(target=self._coordinate, name="simexp-coordinator", daemon=True)
        thread.start()
        try:
            self._backend.serve(self._finished)
        finally:
            self._events.put(None)
            while not self._finished.is_set():
                try:
                    self._finished.wait()
                except KeyboardInterrupt:
                    continue  # a second Ctrl-C must not cut the last write short
        if self._error is not None:
            raise self._error

    def _coordinate(self) -> None:
        try:
            self._loop()
        except BaseException as error:
            self._error = error
        finally:
            self._finished.set()

    def _loop(self) -> None:
        began = last_tick = time.monotonic()
        self._submit_tasks()
        while self._running:
            try:
                event = self._events.get(timeout=TICK_SECONDS)
            except queue.Empty:
                pass
            else:
                if event is None:
                    return
                self._running -= 1
                self._receive(*event)
            self._submit_tasks()
            if (now := time.monotonic()) - last_tick >= TICK_SECONDS:
                last_tick = now
                self._listener.tick()
                self._backend.adapt(now - began, self._schedule.seconds_left)

    def _submit_tasks(self) -> None:
        """Keep one task queued for each that runs, so that no worker idles during a write."""
        workers = self._backend.workers
        seconds = TASK_SECONDS * min(max(workers / 8, 1), 10)
        seconds = max(seconds, _SECONDS_PER_TERM * self._most_terms)
        while self._running < 2 * workers and (pieces := self._schedule.take(seconds)):
            task = Task(pieces, max(4 * seconds, 1.0), self._timeout, self._log_levels)
            self._backend.submit(task, functools.partial(self._post_result, task))
            self._running += 1

    def _post_result(self, task: Task, outcome: Outcome | BaseException) -> None:
        self._events.put((task, outcome))

    def _receive(self, task: Task, outcome: Outcome | BaseException) -> None:
        if isinstance(outcome, BaseException):
            raise outcome
        log_records.dispatch(outcome.records)
        if outcome.stop:
            self._listener.stopped_by(outcome.stop)
        for done in outcome.evaluated:
            self._listener.take(done)
            self._most_terms = max(self._most_terms, *(len(batch.terms) for batch in done.batches))
            self._schedule.record(done.piece, done.reached, done.seconds, done.block_seconds)
        for done in outcome.evaluated:
            self._listener.review(done)
        for piece in task.pieces[len(outcome.evaluated) :]:
            self._schedule.record(piece, piece.start, 0.0, 0.0)
