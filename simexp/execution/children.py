"""Ending a worker together with the programs that it started."""

from __future__ import annotations

import contextlib

import psutil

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
