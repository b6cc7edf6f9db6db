"""What an enclosing `joblib.parallel_config` asks of a run."""

from __future__ import annotations

import sys
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from simexp.errors import ConfigError, SimexpWarning

_NAMES = {
    "LokyBackend": "loky",
    "ThreadingBackend": "threading",
    "SequentialBackend": "sequential",
    "DaskDistributedBackend": "dask",
}


@dataclass(frozen=True)
class Choice:
    """A backend's name and its number of workers, with what a joblib config adds to them."""

    name: str
    workers: int | None
    backend: Any = None
    """joblib's own object."""
    initializer: Callable[..., object] | None = None
    initargs: tuple[Any, ...] = ()
    environment: dict[str, str] = field(default_factory=dict)


def enclosing_choice(workers: int | None, needs_processes: bool) -> Choice:
    """With `needs_processes`, a mere preference for threads gives way."""
    if "joblib" not in sys.modules:
        return Choice("auto", workers)
    import joblib

    from simexp.execution.joblib_internals import enclosing_config

    config = enclosing_config()
    try:
        backend, _ = joblib.parallel.get_active_backend(
            **{"prefer": None} if needs_processes else {}
        )
    except ValueError as error:
        raise ConfigError(str(error), "joblib.parallel_config") from None
    if backend.nesting_level:  # this is a joblib worker: the cores are already in use
        return Choice("threading" if config.get("require") == "sharedmem" else "auto", workers or 1)
    if workers is None and isinstance(n_jobs := config.get("n_jobs"), int):
        workers = max(int(joblib.effective_n_jobs(n_jobs)), 1)
    if backend is not config.get("backend") and not getattr(backend, "uses_threads", False):
        return Choice("auto", workers)  # joblib's default

    inner = getattr(backend, "inner_max_num_threads", None)
    if inner not in (None, 1):
        warnings.warn(
            f"joblib's inner_max_num_threads={inner} does not apply to BLAS and OpenMP, which "
            "run on one thread so that the rows are the same on every backend",
            SimexpWarning,
            stacklevel=2,
        )
    name = _NAMES.get(type(backend).__name__, type(backend).__name__)
    if name != "loky":  # joblib itself serves the options of any other backend that has them
        return Choice(name, workers, backend)
    options = getattr(backend, "backend_kwargs", {})
    environment = dict.fromkeys(backend.MAX_NUM_THREADS_VARS, str(inner)) if inner else {}
    initargs = tuple(options.get("initargs", ()))
    return Choice(name, workers, backend, options.get("initializer"), initargs, environment)
