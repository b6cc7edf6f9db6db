"""One worker process, watched so that a crash or a timeout costs one replicate at most."""

from __future__ import annotations

import contextlib
import mmap
import multiprocessing
import os
import signal
import tempfile
import threading
import time
import uuid
from collections import Counter
from collections.abc import Mapping
from concurrent.futures import Future, wait
from typing import Any

import psutil
from joblib.externals.loky import BrokenProcessPool, ProcessPoolExecutor

from simexp.engine.backends import joblib_internals, worker
from simexp.engine.backends.worker import widen_pipe
from simexp.engine.evaluate.conditions import ONE_THREAD
from simexp.engine.evaluate.steps import TRAIL_BYTES, Heartbeat, Step, Timeout, WorkerDied
from simexp.engine.evaluate.tasks import Outcome, Task
from simexp.engine.usercode.unpacking import Shipment
from simexp.errors import RunError, describe

MARK = "SIMEXP_WORKER"
"""In a worker's environment, and so in its descendants', even once their parent has gone."""
_ROUNDS = 5


def end_family(workers: list[int], mark: str | None) -> None:
    """With no `mark`, a program that has been set loose from its parent is left to run.

    Each is stopped before any is killed, so that none starts another or is lost from sight.
    """
    family: set[psutil.Process] = set()
    for _ in range(_ROUNDS):
        found = _family(workers, mark) - family
        if not found:
            break
        for process in found:
            with contextlib.suppress(psutil.Error):
                process.suspend()
        family |= found
    for process in family:
        with contextlib.suppress(psutil.Error):
            process.kill()


def _family(workers: list[int], mark: str | None) -> set[psutil.Process]:
    found = set()
    candidates = psutil.pids() if mark else workers
    for pid in candidates:
        with contextlib.suppress(psutil.Error, OSError):
            process = psutil.Process(pid)
            if pid in workers or process.environ().get(MARK) == mark:
                found.add(process)
    for process in list(found):  # a child may have been given an environment of its own
        with contextlib.suppress(psutil.Error):
            found.update(process.children(recursive=True))
    return {process for process in found if not _cleans_up(process)}


def _cleans_up(process: psutil.Process) -> bool:
    """A pool's resource tracker removes its shared memory once the pool is gone, and then ends."""
    try:
        return any("resource_tracker import main" in word for word in process.cmdline())
    except psutil.Error:
        return False


_DEATHS_AT_ONE_STEP = 2
_DEATHS_BETWEEN_STEPS = 4
_starting = threading.Lock()


class Supervisor:
    """Runs tasks in a loky process of its own, so that it knows whose death it sees.

    Use it from one thread, which must outlive it: on Linux the worker dies with that thread.
    """

    def __init__(
        self, initargs: tuple[Any, ...] = (), environment: Mapping[str, str] | None = None
    ) -> None:
        self._initargs, self._environment = initargs, environment or {}
        self._executor: Any = None
        self._closed = self._is_supplied = self._is_busy = False
        self._lock = threading.RLock()

    def start(self) -> None:
        with self._lock:
            if self._closed:
                raise RunError("the run has ended")
            if self._executor is not None:
                return
            descriptor, self._trail_file = tempfile.mkstemp(prefix="simexp-")
            os.ftruncate(descriptor, TRAIL_BYTES)
            self._memory = mmap.mmap(descriptor, TRAIL_BYTES)
            self._trail = Heartbeat(self._memory)
            self._trail.rest()
            os.close(descriptor)
            self._mark, self._is_supplied = uuid.uuid4().hex, False
            self._executor = ProcessPoolExecutor(
                1,
                initializer=worker.start,
                initargs=(os.getpid(), self._trail_file, _start_method(), self._initargs),
                env={**self._environment, **ONE_THREAD, MARK: self._mark},
            )
            widen_pipe(joblib_internals.result_pipe(self._executor))
            # Dask's workers are daemons, which may not have children lest they be orphaned.
            # Ours end with their parent.
            process = multiprocessing.current_process()
            with _starting:
                was_daemon, process.daemon = process.daemon, False
                try:
                    self._executor.submit(os.getpid)
                finally:
                    process.daemon = was_daemon

    def run(self, task: Task, shipment: Shipment) -> Outcome:
        doomed: dict[Step, Exception] = {}
        deaths: Counter[Step | None] = Counter()
        while True:
            try:
                self._is_busy = True
                if self._executor is None or not self._is_supplied:
                    self._submit(worker.receive, shipment).result()
                    self._is_supplied = True
                future = self._submit(worker.work, task, doomed)
                if step := self._overdue_step(future, task.timeout):
                    doomed[step] = Timeout(f"ran for more than {task.timeout:g} s")
                    self._stop()
                    continue
                outcome: Outcome = future.result()
                self._is_busy = False
                return outcome
            except BrokenProcessPool as error:
                step, cause = self._trail.read()[1], _cause_of_death(error)
                self._stop()
                deaths[step] += 1
                if step is None and deaths[step] >= _DEATHS_BETWEEN_STEPS:
                    raise RunError(f"workers keep dying before any plugin runs: {cause}") from error
                if step is not None and deaths[step] >= _DEATHS_AT_ONE_STEP:
                    doomed[step] = WorkerDied(cause)
            except RunError:
                raise
            except Exception as error:
                raise RunError(
                    f"a worker could not take up the study: {describe(error)}"
                ) from error

    def _submit(self, *call: Any) -> Future[Any]:
        with self._lock:
            self.start()
            self._trail.rest()
            return self._executor.submit(*call)

    def _overdue_step(self, future: Future[Outcome], timeout: float | None) -> Step | None:
        """Wait for the task's end, or until one step has lasted past the timeout."""
        last, since = self._trail.read(), time.monotonic()
        while timeout and not wait([future], min(timeout / 10, 0.25)).done:
            now = self._trail.read()
            if now != last:
                last, since = now, time.monotonic()
            elif now[1] is not None and time.monotonic() - since > timeout:
                return now[1]
        return None

    def _stop(self) -> None:
        with self._lock:
            if self._executor is None:
                return
            executor, self._executor = self._executor, None
            # loky's own kill_workers races with a task that has only just been submitted.
            workers = joblib_internals.worker_ids(executor)
            end_family(workers, self._mark if self._is_busy else None)
            executor.shutdown(wait=True)
            self._trail = Heartbeat()
            self._memory.close()
            with contextlib.suppress(OSError):
                os.unlink(self._trail_file)

    def close(self) -> None:
        """End the worker. Any thread may call this."""
        self._closed = True
        self._stop()


def _start_method() -> str:
    """How a pool inside a method starts: as the user has chosen, and not as loky or Dask has."""
    methods = multiprocessing.get_all_start_methods()
    chosen = multiprocessing.get_start_method(allow_none=True)
    return chosen if chosen in methods and multiprocessing.parent_process() is None else methods[0]


def _cause_of_death(error: BaseException) -> str:
    code = joblib_internals.exit_code(error)
    if code is None:
        return "its process ended"
    if code >= 0:
        return f"its process exited with code {code}"
    name = signal.Signals(-code).name if -code in list(signal.Signals) else f"signal {-code}"
    hint = " (out of memory?)" if name == "SIGKILL" else ""
    return f"its process was killed by {name}{hint}"
