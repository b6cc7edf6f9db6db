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
from collections.abc import Callable, Mapping
from concurrent.futures import Future, wait
from typing import TypeVar

import psutil
from joblib.externals.loky import BrokenProcessPool, ProcessPoolExecutor

from simexp.engine.backends import joblib_internals, worker
from simexp.engine.evaluate.conditions import ONE_THREAD
from simexp.engine.evaluate.steps import HEARTBEAT_BYTES, Heartbeat, Step, Timeout, WorkerDied
from simexp.engine.evaluate.tasks import Outcome, Task
from simexp.engine.usercode.unpacking import Shipment
from simexp.errors import RunError, describe

_WORKER_TAG = "SIMEXP_WORKER"
"""An environment variable that identifies a worker's descendants, even orphaned ones."""
_T = TypeVar("_T")
_SEARCH_ROUNDS = 5
_DEATHS_AT_ONE_STEP = 2
_DEATHS_BETWEEN_STEPS = 4
_start_lock = threading.Lock()


def _kill_process_tree(workers: list[int], tag: str | None) -> None:
    """Kill the workers and their descendants. Orphans are found by `tag`, and spared without it.

    All are suspended before any is killed, so that none starts another or is lost from sight.
    """
    stopped: set[psutil.Process] = set()
    for _ in range(_SEARCH_ROUNDS):
        found = _process_tree(workers, tag) - stopped
        if not found:
            break
        for process in found:
            with contextlib.suppress(psutil.Error):
                process.suspend()
        stopped |= found
    for process in stopped:
        with contextlib.suppress(psutil.Error):
            process.kill()


def _process_tree(workers: list[int], tag: str | None) -> set[psutil.Process]:
    found = set()
    for pid in psutil.pids() if tag else workers:
        with contextlib.suppress(psutil.Error, OSError):
            process = psutil.Process(pid)
            if pid in workers or process.environ().get(_WORKER_TAG) == tag:
                found.add(process)
    for process in list(found):  # a child may have been given an environment of its own
        with contextlib.suppress(psutil.Error):
            found.update(process.children(recursive=True))
    return {process for process in found if not _is_resource_tracker(process)}


def _is_resource_tracker(process: psutil.Process) -> bool:
    """A pool's resource tracker removes its shared memory once the pool is gone, and then ends."""
    try:
        return any("resource_tracker import main" in word for word in process.cmdline())
    except psutil.Error:
        return False


class Supervisor:
    """Runs tasks in a single loky process, and restarts it after a crash or a timeout.

    Use it from one thread, which must outlive it: on Linux the worker dies with that thread.
    """

    def __init__(
        self, initargs: tuple[object, ...] = (), environment: Mapping[str, str] | None = None
    ) -> None:
        self._initargs, self._environment = initargs, environment or {}
        self._executor: ProcessPoolExecutor | None = None
        self._closed = self._has_shipment = self._is_busy = False
        self._lock = threading.RLock()

    def start(self) -> None:
        with self._lock:
            if self._closed:
                raise RunError("the run has ended")
            if self._executor is not None:
                return
            descriptor, self._heartbeat_file = tempfile.mkstemp(prefix="simexp-")
            os.ftruncate(descriptor, HEARTBEAT_BYTES)
            self._memory = mmap.mmap(descriptor, HEARTBEAT_BYTES)
            self._heartbeat = Heartbeat(self._memory)
            self._heartbeat.rest()
            os.close(descriptor)
            self._tag, self._has_shipment = uuid.uuid4().hex, False
            self._executor = ProcessPoolExecutor(
                1,
                initializer=worker.start,
                initargs=(os.getpid(), self._heartbeat_file, _start_method(), self._initargs),
                env={**self._environment, **ONE_THREAD, _WORKER_TAG: self._tag},
            )
            worker.widen_pipe(joblib_internals.result_pipe(self._executor))
            # Dask's workers are daemons, which may not have children lest they be orphaned.
            # Ours end with their parent.
            process = multiprocessing.current_process()
            with _start_lock:
                was_daemon, process.daemon = process.daemon, False
                try:
                    self._executor.submit(os.getpid)
                finally:
                    process.daemon = was_daemon

    def run(self, task: Task, shipment: Shipment) -> Outcome:
        """Run a task. If a step times out or crashes twice, run it again with that step failed."""
        fatal_steps: dict[Step, Exception] = {}
        deaths: Counter[Step | None] = Counter()
        while True:
            try:
                self._is_busy = True
                if self._executor is None or not self._has_shipment:
                    self._submit(worker.receive, shipment).result()
                    self._has_shipment = True
                future = self._submit(worker.work, task, fatal_steps)
                if step := self._overdue_step(future, task.timeout):
                    fatal_steps[step] = Timeout(f"ran for more than {task.timeout:g} s")
                    self._stop()
                    continue
                outcome = future.result()
                self._is_busy = False
                return outcome
            except BrokenProcessPool as error:
                step, cause = self._heartbeat.read()[1], _cause_of_death(error)
                self._stop()
                deaths[step] += 1
                if step is None and deaths[step] >= _DEATHS_BETWEEN_STEPS:
                    raise RunError(f"workers keep dying before any plugin runs: {cause}") from error
                if step is not None and deaths[step] >= _DEATHS_AT_ONE_STEP:
                    fatal_steps[step] = WorkerDied(cause)
            except RunError:
                raise
            except Exception as error:
                problem = describe(error)
                raise RunError(f"a worker could not take up the study: {problem}") from error

    def _submit(self, function: Callable[..., _T], *arguments: object) -> Future[_T]:
        with self._lock:
            self.start()
            assert self._executor is not None
            self._heartbeat.rest()
            return self._executor.submit(function, *arguments)

    def _overdue_step(self, future: Future[Outcome], timeout: float | None) -> Step | None:
        """Wait for the task. Return the first step to outlast the timeout, or None if none does."""
        last, since = self._heartbeat.read(), time.monotonic()
        while timeout and not wait([future], min(timeout / 10, 0.25)).done:
            now = self._heartbeat.read()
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
            _kill_process_tree(workers, self._tag if self._is_busy else None)
            executor.shutdown(wait=True)
            self._heartbeat = Heartbeat()
            self._memory.close()
            with contextlib.suppress(OSError):
                os.unlink(self._heartbeat_file)

    def close(self) -> None:
        """End the worker. Any thread may call this."""
        self._closed = True
        self._stop()


def _start_method() -> str:
    """The start method for a pool inside a method: the user's choice, not loky's or Dask's."""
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
