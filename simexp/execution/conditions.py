"""The conditions under which plugins run, made the same in every process and thread."""

from __future__ import annotations

import contextlib
import os
import threading
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from simexp.errors import describe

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
# These concern code, not a replicate, and most come only once in a process.
_ABOUT_CODE = (DeprecationWarning, PendingDeprecationWarning, ImportWarning, ResourceWarning)

_local = threading.local()
_lock = threading.Lock()
_users = 0
_shared = contextlib.ExitStack()


@contextlib.contextmanager
def process_conditions() -> Iterator[None]:
    """One BLAS thread, and every warning shown. Both are global, so threads share one hold."""
    global _users
    with _lock:
        if not _users:
            # Freeing one large array makes glibc keep freed memory of that size. Otherwise it
            # hands each block's arrays back to the system, and page faults can double the time.
            np.empty(2**21)
            _shared.enter_context(one_blas_thread())
            _shared.enter_context(_routed_warnings())
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if not _users:
                _shared.close()


@contextlib.contextmanager
def task_conditions() -> Iterator[list[str]]:
    """Gives the list to which this thread's warnings are added."""
    outer = getattr(_local, "caught", None)
    _local.caught = []
    try:
        with np.errstate(all="warn", under="ignore"):
            yield _local.caught
    finally:
        _local.caught = outer


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    """The thread count changes the last bits of a dot product.

    A library first imported by a plugin takes its count from the environment, and is given
    NumPy's count afterwards.
    """
    before = ThreadpoolController()
    usual = max((library.num_threads for library in before.lib_controllers), default=1)
    saved = {name: os.environ.get(name) for name in ONE_THREAD}
    os.environ.update(ONE_THREAD)
    try:
        with before.limit(limits=1):
            yield
    finally:
        for name, value in saved.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value
        known = {library.filepath for library in before.lib_controllers}
        for library in ThreadpoolController().lib_controllers:
            if library.filepath not in known:
                library.set_num_threads(usual)


@contextlib.contextmanager
def _routed_warnings() -> Iterator[None]:
    with warnings.catch_warnings():
        usual = warnings.showwarning

        def route(message: Any, category: type[Warning], *where: Any, **more: Any) -> None:
            caught = getattr(_local, "caught", None)
            if caught is None:
                usual(message, category, *where, **more)
            else:
                caught.append(describe(message))

        warnings.simplefilter("always")
        for category in _ABOUT_CODE:
            warnings.simplefilter("ignore", category)
        warnings.showwarning = route
        yield
