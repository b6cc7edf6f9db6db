"""Every use of a private name of joblib or of its loky. A test checks each one."""

from __future__ import annotations

import re

import joblib
from joblib.externals.loky import process_executor


def worker_ids(executor: process_executor.ProcessPoolExecutor) -> list[int]:
    return list(executor._processes or ())


def result_pipe(executor: process_executor.ProcessPoolExecutor) -> int:
    return int(executor._result_queue._reader.fileno())


def keep_grown_worker() -> None:
    """Stop loky from replacing a worker that has grown by 300 MB, unseen by its supervisor."""
    process_executor._MAX_MEMORY_LEAK_SIZE = 2**62


def exit_code(error: BaseException) -> int | None:
    """The exit code of the worker whose death broke a pool, if loky's message gives it."""
    found = re.search(r"exit codes of the workers are \{\w+\((-?\d+)\)", str(error))
    return int(found[1]) if found else None


def enclosing_config() -> dict[str, object]:
    """What the `joblib.parallel_config` around this thread has set."""
    return dict(getattr(joblib.parallel._backend, "config", {}))
