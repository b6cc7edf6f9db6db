"""Choosing a backend from the settings and from any enclosing `joblib.parallel_config`."""

from __future__ import annotations

import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from simexp.config.schema import Settings
from simexp.errors import ConfigError, SimexpWarning, suggest
from simexp.execution.backend_base import Backend
from simexp.execution.dask_backend import Dask
from simexp.execution.joblib_backend import JoblibBackend
from simexp.execution.local_backend import LocalBackend
from simexp.execution.packing import Packer, Unsendable
from simexp.plan.cells import Cell

_OWN = ("auto", "sequential", "loky", "threading", "dask")
_JOBLIB_NAMES = {
    "LokyBackend": "loky",
    "ThreadingBackend": "threading",
    "SequentialBackend": "sequential",
    "DaskDistributedBackend": "dask",
}


def usable_cores() -> int:
    """The cores that this process may use, by affinity, container limits and Slurm."""
    import joblib

    granted = os.environ.get("SLURM_CPUS_PER_TASK") or os.environ.get("SLURM_CPUS_ON_NODE") or ""
    return min(int(joblib.cpu_count()), int(granted) if granted.isdigit() else sys.maxsize)


def open_backend(settings: Settings, cells: Sequence[Cell], on_disk: bool) -> Backend:
    name, workers = settings.backend.name, settings.workers
    if workers is not None and workers < 0:
        workers = max(usable_cores() + 1 + workers, 1)
    enclosing = None
    if name == "auto" and "joblib" in sys.modules:
        name, workers, enclosing = _enclosing(workers)
    if settings.timeout and name not in ("auto", "loky", "dask"):
        rule = f"needs a process that can be ended, which the backend {name} does not give"
        raise ConfigError.about("timeout", settings.timeout, rule)
    packer = Packer(cells)
    if name == "sequential" or (name == "auto" and workers == 1 and not settings.timeout):
        return LocalBackend(packer, here=True)
    if name == "threading":
        return LocalBackend(packer, workers or usable_cores(), threads=True)

    own_code = any(cell.has_own_code for cell in cells)
    try:
        if own_code:
            packer.shipment()  # before any of it runs here
    except Unsendable as error:
        if name != "auto" or workers or settings.timeout:
            raise
        warnings.warn(f"running on one core, since {error}", SimexpWarning, stacklevel=2)
        return LocalBackend(packer, here=True)
    if name == "auto":
        # This process works too, which saves a start and a transfer. But a run must survive a
        # crash in the user's code, so that runs here only for a small job that is not on disk.
        trusted = not (settings.timeout or own_code)
        if workers:
            return LocalBackend(packer, workers, here=trusted)
        here = trusted or not (settings.timeout or on_disk)
        return LocalBackend(packer, here=here, stay=trusted, grow_to=usable_cores)
    width = workers or usable_cores()
    if name == "dask":
        return Dask(packer, settings.backend.address, width, getattr(enclosing, "client", None))
    if name == "loky":
        return LocalBackend(packer, width)
    from joblib.parallel import BACKENDS

    if enclosing is None and name not in BACKENDS:
        hint = suggest(name, dict.fromkeys([*_OWN, *BACKENDS]))
        raise ConfigError.about("backend", name, f"no such backend; {hint}")
    return JoblibBackend(packer, enclosing or name, width)


def _enclosing(workers: int | None) -> tuple[str, int | None, Any]:
    """The backend's name, the number of workers and the backend of an enclosing joblib config."""
    import joblib

    from simexp.execution.joblib_internals import enclosing_config

    config = enclosing_config()
    backend, n_jobs = config.get("backend"), config.get("n_jobs")
    if not isinstance(backend, joblib.parallel.ParallelBackendBase):
        backend = None
    if backend is not None and backend.nesting_level:
        return "auto", workers or 1, None  # this is a joblib worker: the cores are already in use
    if workers is None and isinstance(n_jobs, int):
        workers = max(int(joblib.effective_n_jobs(n_jobs)), 1)
    if backend is None:
        return "auto", workers, None
    kind = type(backend).__name__
    return _JOBLIB_NAMES.get(kind, kind), workers, backend
