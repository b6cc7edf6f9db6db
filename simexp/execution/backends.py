"""Choosing a backend from the settings and from any enclosing `joblib.parallel_config`."""

from __future__ import annotations

import os
import sys
import warnings
from collections.abc import Sequence

from simexp.config.schema import Settings
from simexp.errors import ConfigError, SimexpWarning, suggest
from simexp.execution.backend_base import Backend
from simexp.execution.dask_backend import Dask
from simexp.execution.joblib_backend import JoblibBackend
from simexp.execution.joblib_config import Choice, enclosing_choice
from simexp.execution.local_backend import LocalBackend
from simexp.execution.packing import Packer, Unsendable
from simexp.execution.python_internals import THREADS_CAN_HAVE_OWN_WARNINGS
from simexp.plan.cells import Cell

_OWN = ("auto", "sequential", "loky", "threading", "dask")


def usable_cores() -> int:
    """The cores that this process may use, by affinity, container limits and Slurm."""
    import joblib

    granted = os.environ.get("SLURM_CPUS_PER_TASK") or os.environ.get("SLURM_CPUS_ON_NODE") or ""
    return min(int(joblib.cpu_count()), int(granted) if granted.isdigit() else sys.maxsize)


def open_backend(settings: Settings, cells: Sequence[Cell], on_disk: bool) -> Backend:
    name, workers = settings.backend.name, settings.workers
    if workers is not None and workers < 0:
        workers = max(usable_cores() + 1 + workers, 1)
    choice = Choice(name, workers)
    if name == "auto":
        choice = enclosing_choice(workers, needs_processes=bool(settings.timeout))
    name, workers, enclosing = choice.name, choice.workers, choice.backend
    if settings.timeout and name not in ("auto", "loky", "dask"):
        rule = f"needs a process that can be ended, which the backend {name} does not give"
        if enclosing is not None:
            rule += "; the enclosing joblib.parallel_config chose that backend"
        raise ConfigError.about("timeout", settings.timeout, rule)
    packer = Packer(cells, choice.initializer)
    if name == "sequential" or (name == "auto" and workers == 1 and not settings.timeout):
        return LocalBackend(packer, here=True)
    if name == "threading":
        if not THREADS_CAN_HAVE_OWN_WARNINGS:
            warnings.warn(
                "on this version of Python, threads share their warning filters, so a row's "
                "warning may be lost and `fail_on` may miss it; use backend=loky",
                SimexpWarning,
                stacklevel=2,
            )
        return LocalBackend(packer, workers or usable_cores(), threads=True)

    own_code = any(cell.has_own_code for cell in cells)
    try:
        if own_code or choice.initializer:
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
        return LocalBackend(packer, width, initargs=choice.initargs, environment=choice.environment)
    from joblib.parallel import BACKENDS

    if enclosing is None and name not in BACKENDS:
        hint = suggest(name, dict.fromkeys([*_OWN, *BACKENDS]))
        raise ConfigError.about("backend", name, f"no such backend; {hint}")
    return JoblibBackend(packer, enclosing or name, width)
