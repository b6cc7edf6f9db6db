"""Holding BLAS and OpenMP to one thread, since the count changes the last bits of a sum."""

from __future__ import annotations

import contextlib
import functools
import os
import sys
from collections.abc import Iterator
from typing import Any

from threadpoolctl import ThreadpoolController

ONE_THREAD = dict.fromkeys(
    (
        "OMP_NUM_THREADS",
        "OPENBLAS_NUM_THREADS",
        "MKL_NUM_THREADS",
        "BLIS_NUM_THREADS",
        "VECLIB_MAXIMUM_THREADS",
    ),
    "1",
)


@contextlib.contextmanager
def limit_process() -> Iterator[None]:
    """The limits that all threads share.

    A library first imported by a plugin takes its count from the environment, and is given
    NumPy's count afterwards.
    """
    _libraries.cache_clear()
    before = _libraries(len(sys.modules))
    usual = max((library.num_threads for library in before), default=1)
    saved = {name: os.environ.get(name) for name in ONE_THREAD}
    os.environ.update(ONE_THREAD)
    try:
        with _limited([library for library in before if library.user_api != "openmp"]):
            yield
    finally:
        for name, value in saved.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value
        known = {library.filepath for library in before}
        for library in ThreadpoolController().lib_controllers:
            if library.filepath not in known:
                _set_count(library, usual)


def limit_thread() -> contextlib.AbstractContextManager[None]:
    """Inside `limit_process`. OpenMP has a count for each thread, and an import may raise any."""
    return _limited(_libraries(len(sys.modules)))


@functools.lru_cache(maxsize=1)
def _libraries(modules_imported: int) -> list[Any]:
    """Finding them takes milliseconds, so it is done again only after an import."""
    return list(ThreadpoolController().lib_controllers)


@contextlib.contextmanager
def _limited(libraries: list[Any]) -> Iterator[None]:
    with contextlib.ExitStack() as stack:
        for library in libraries:
            if (count := library.num_threads) not in (1, None):
                stack.callback(_set_count, library, count)
                _set_count(library, 1)
        yield


def _set_count(library: Any, count: int) -> None:
    """From 3.8, threadpoolctl ignores every thread but the first that set OpenBLAS's count."""
    release = getattr(library, "clear_controlling_thread", lambda force: None)
    release(force=True)
    library.set_num_threads(count)
    release(force=True)
