"""What runs in a Dask worker: it holds a run's shipment, and a child process for each thread."""

from __future__ import annotations

import asyncio
import threading

import distributed

from simexp.engine.backends.supervisor import Supervisor
from simexp.engine.evaluate.tasks import Outcome, Task
from simexp.engine.usercode.unpacking import Shipment, version_differences
from simexp.errors import RunError


class WorkerCache(distributed.WorkerPlugin):
    """One run's state in a Dask worker. The scheduler also sends it to workers that join later."""

    def __init__(self, shipment: Shipment) -> None:
        self.shipment = shipment
        self.supervisors: dict[int, Supervisor] = {}

    async def teardown(self, worker: distributed.Worker) -> None:
        for supervisor in list(self.supervisors.values()):
            await asyncio.to_thread(supervisor.close)


def check_versions(address: str, differences: list[str]) -> None:
    if differences:
        raise RunError(
            f"the Dask worker {address} has other library versions ({'; '.join(differences)}), "
            "so its rows could differ; install the same versions on every worker"
        )


def run_supervised(task: Task, key: str) -> Outcome:
    worker = distributed.get_worker()
    cache = worker.plugins.get(key)
    if not isinstance(cache, WorkerCache):
        raise RunError(f"the Dask worker {worker.address} did not receive the study")
    check_versions(worker.address, version_differences(cache.shipment.versions))
    supervisor = cache.supervisors.setdefault(threading.get_ident(), Supervisor())
    return supervisor.run(task, cache.shipment)
