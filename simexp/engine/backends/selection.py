"""Choosing a backend from the settings and from any enclosing `joblib.parallel_config`."""

from __future__ import annotations

import multiprocessing
import os
import sys
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from simexp.config.schema import Settings
from simexp.engine.backends.coordinator import Backend
from simexp.engine.backends.dask import Dask
from simexp.engine.backends.local import JoblibBackend, LocalBackend
from simexp.engine.evaluate.python_internals import THREADS_CAN_HAVE_OWN_WARNINGS
from simexp.engine.plan.cells import Cell
from simexp.engine.usercode.packing import Packer, Unsendable
from simexp.errors import ConfigError, SimexpWarning, suggest

_JOBLIB_NAMES = {
    "LokyBackend": "loky",
    "ThreadingBackend": "threading",
    "SequentialBackend": "sequential",
    "DaskDistributedBackend": "dask",
}
_OWN_BACKENDS = ("auto", "sequential", "loky", "threading", "dask")


@dataclass(frozen=True)
class _BackendChoice:
    """A backend's name and its number of workers, with what a joblib config adds to them."""

    name: str
    workers: int | None
    joblib_backend: object = None
    initializer: Callable[..., object] | None = None
    initargs: tuple[object, ...] = ()
    environment: dict[str, str] = field(default_factory=dict)


def _choice_from_joblib(workers: int | None, needs_processes: bool) -> _BackendChoice:
    """The backend that an enclosing `joblib.parallel_config` asks for, or "auto" if none does.

    With `needs_processes`, a mere preference for threads gives way.
    """
    if "joblib" not in sys.modules:
        return _BackendChoice("auto", workers)
    import joblib

    from simexp.engine.backends.joblib_internals import enclosing_config

    config = enclosing_config()
    overridden = {"prefer": None} if needs_processes else {}
    try:
        backend, _ = joblib.parallel.get_active_backend(**overridden)
    except ValueError as error:
        raise ConfigError(str(error), "joblib.parallel_config") from None
    if backend.nesting_level:  # this is a joblib worker: the cores are already in use
        name = "threading" if config.get("require") == "sharedmem" else "auto"
        return _BackendChoice(name, workers or 1)
    if workers is None and isinstance(n_jobs := config.get("n_jobs"), int):
        workers = max(int(joblib.effective_n_jobs(n_jobs)), 1)
    if backend is not config.get("backend") and not getattr(backend, "uses_threads", False):
        return _BackendChoice("auto", workers)  # joblib's default

    inner = getattr(backend, "inner_max_num_threads", None)
    if inner not in (None, 1):
        warnings.warn(
            f"joblib's inner_max_num_threads={inner} does not apply to BLAS and OpenMP, which "
            "run on one thread so that the rows are the same on every backend",
            SimexpWarning,
            stacklevel=2,
        )
    name = _JOBLIB_NAMES.get(type(backend).__name__, type(backend).__name__)
    options = getattr(backend, "backend_kwargs", {})
    has_pool_initializer = name == "MultiprocessingBackend" and options.get("initializer")
    if has_pool_initializer and multiprocessing.get_context().get_start_method() != "fork":
        name = "loky"  # the study would arrive after the initializer, and undo what that had set
    if name != "loky":  # joblib itself serves the options of any other backend that has them
        return _BackendChoice(name, workers, backend)
    environment = dict.fromkeys(backend.MAX_NUM_THREADS_VARS, str(inner)) if inner else {}
    initargs = tuple(options.get("initargs", ()))
    return _BackendChoice(name, workers, backend, options.get("initializer"), initargs, environment)


def usable_cores() -> int:
    """The cores that this process may use, by affinity, container limits and Slurm."""
    import joblib

    granted = os.environ.get("SLURM_CPUS_PER_TASK") or os.environ.get("SLURM_CPUS_ON_NODE") or ""
    return min(int(joblib.cpu_count()), int(granted) if granted.isdigit() else sys.maxsize)


def open_backend(settings: Settings, cells: Sequence[Cell], on_disk: bool) -> Backend:
    """Start the backend that the settings ask for. `on_disk` says that the run has a folder."""
    name, workers = settings.backend.name, settings.workers
    if workers is not None and workers < 0:
        workers = max(usable_cores() + 1 + workers, 1)
    choice = _BackendChoice(name, workers)
    if name == "auto":
        choice = _choice_from_joblib(workers, needs_processes=bool(settings.timeout))
    name, workers, enclosing = choice.name, choice.workers, choice.joblib_backend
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
    workers = workers or usable_cores()
    if name == "dask":
        return Dask(packer, settings.backend.address, workers, getattr(enclosing, "client", None))
    if name == "loky":
        initargs, environment = choice.initargs, choice.environment
        return LocalBackend(packer, workers, initargs=initargs, environment=environment)
    from joblib.parallel import BACKENDS

    if enclosing is None and name not in BACKENDS:
        hint = suggest(name, dict.fromkeys([*_OWN_BACKENDS, *BACKENDS]))
        raise ConfigError.about("backend", name, f"no such backend; {hint}")
    return JoblibBackend(packer, enclosing or name, workers)
