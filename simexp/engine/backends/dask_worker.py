"""What runs in a Dask worker: it holds a run's shipment, and a child process for each thread."""

from __future__ import annotations

import asyncio
import threading
from typing import Any

import distributed

from simexp.engine.backends.supervisor import Supervisor
from simexp.engine.evaluate.tasks import Outcome, Task
from simexp.engine.usercode.unpacking import Shipment, version_differences
from simexp.errors import RunError


class WorkerCache(distributed.WorkerPlugin):
    """The scheduler sends this once to each worker, also to those that join later."""

    def __init__(self, shipment: Shipment) -> None:
        self.shipment = shipment
        self.supervisors: dict[int, Supervisor] = {}

    async def teardown(self, worker: distributed.Worker) -> None:
        for supervisor in list(self.supervisors.values()):
            await asyncio.to_thread(supervisor.close)


def refuse(address: str, differences: list[str]) -> None:
    if differences:
        raise RunError(
            f"the Dask worker {address} has other library versions ({'; '.join(differences)}), "
            "so its rows could differ; install the same versions on every worker"
        )


def run_supervised(task: Task, key: str) -> Outcome:
    worker = distributed.get_worker()
    supply: Any = worker.plugins.get(key)
    if supply is None:
        raise RunError(f"the Dask worker {worker.address} did not receive the study")
    refuse(worker.address, version_differences(supply.shipment.versions))
    supervisor = supply.supervisors.setdefault(threading.get_ident(), Supervisor())
    outcome: Outcome = supervisor.run(task, supply.shipment)
    return outcome
