"""The Dask backend.

It uses Dask's own futures, since joblib's Dask backend hangs on a task that always kills its
worker. Each Dask thread runs tasks in a supervised child process, so that a replicate that
crashes or hangs does not take a node of the cluster with it.
"""

from __future__ import annotations

import contextlib
import logging
import time
from collections.abc import Callable, Iterator
from typing import Any

from simexp.engine.backends.coordinator import Backend, Done
from simexp.engine.evaluate.tasks import Task
from simexp.engine.usercode.packing import Packer
from simexp.engine.usercode.unpacking import version_differences
from simexp.errors import ConfigError, RunError, describe

_CONNECT_SECONDS = 20
_LOST_TASK_RETRIES = 3


class Dask(Backend):
    def __init__(
        self, packer: Packer, address: str | None, workers: int, client: Any = None
    ) -> None:
        self._resources = contextlib.ExitStack()
        self._client = client or self._connect(address, workers)
        self._packer, self._shipment = packer, packer.shipment()
        self._futures: set[object] = set()
        self._last_count = 0.0
        try:
            self._send_shipment()
            self.adapt(0.0, lambda: None)
        except BaseException:
            self.close()
            raise

    def _send_shipment(self) -> None:
        """Check each worker's library versions, and have the scheduler give it the study."""
        from simexp.engine.backends.dask_worker import WorkerCache, check_versions

        answers = self._client.run(version_differences, self._shipment.versions, on_error="return")
        for address, answer in answers.items():
            if isinstance(answer, BaseException):
                problem = describe(answer)
                raise RunError(f"the Dask worker {address} cannot run this simexp: {problem}")
            check_versions(address, answer)
        self._client.register_plugin(WorkerCache(self._shipment), name=self._shipment.key)

    def _connect(self, address: str | None, workers: int) -> Any:
        try:
            import distributed
        except ImportError:
            rule = "needs Dask: pip install 'dask[distributed]'"
            raise ConfigError.about("backend", "dask", rule) from None
        self._resources.enter_context(_quiet_dask_log())
        target = address or self._resources.enter_context(
            distributed.LocalCluster(  # type: ignore[no-untyped-call]
                n_workers=1,
                threads_per_worker=workers,
                processes=False,  # the work is in child processes already
                protocol="tcp://",
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",
                scheduler_kwargs={"dashboard": False},
                memory_limit=None,
                silence_logs=logging.ERROR,
            )
        )
        try:
            client = distributed.Client(target, timeout=_CONNECT_SECONDS, set_as_default=False)  # type: ignore[no-untyped-call]
        except (OSError, ValueError) as error:
            self._resources.close()
            rule = f"no Dask scheduler answers there ({describe(error)})"
            raise ConfigError.about("backend.address", address, rule) from None
        self._resources.callback(client.close)
        return client

    def adapt(self, elapsed: float, seconds_left: Callable[[], float | None]) -> None:
        if self._client.status != "running":
            raise RunError("the connection to the Dask scheduler is lost")
        if time.monotonic() - self._last_count > 2:  # workers come and go
            self._last_count = time.monotonic()
            try:
                self.workers = max(sum(self._client.nthreads().values()), 1)
            except OSError as error:
                raise RunError("the connection to the Dask scheduler is lost") from error

    def submit(self, task: Task, done: Done, retries: int = _LOST_TASK_RETRIES) -> None:
        from simexp.engine.backends.dask_worker import run_supervised

        packed = task.packed(self._packer.payload)
        future = self._client.submit(run_supervised, packed, self._shipment.key, pure=False)
        self._futures.add(future)

        def collect(future: Any) -> None:
            self._futures.discard(future)
            try:
                done(future.result())
            except BaseException as error:
                if type(error).__name__ == "KilledWorker" and retries:
                    self.submit(task, done, retries - 1)
                else:
                    known = isinstance(error, RunError)
                    done(error if known else RunError(f"Dask lost a task: {describe(error)}"))

        future.add_done_callback(collect)

    def close(self) -> None:
        with self._resources, contextlib.suppress(Exception):  # the cluster may be gone
            if self._client.status == "running":
                self._client.cancel(list(self._futures))
                self._client.unregister_worker_plugin(self._shipment.key)


@contextlib.contextmanager
def _quiet_dask_log() -> Iterator[None]:
    """Silence Dask's log if its level is INFO, which Dask sets; any other is the user's choice."""
    logger = logging.getLogger("distributed")
    level = logger.level
    if level == logging.INFO:
        logger.setLevel(logging.ERROR)
    try:
        yield
    finally:
        logger.setLevel(level)
