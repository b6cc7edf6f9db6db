"""The thread limits and warning settings under which plugins run, the same on every backend.

BLAS and OpenMP get one thread. Each call starts with every warning going to its row, and with
NumPy's usual handling of floating-point errors. What it changes lasts until it returns. An import
happens once in a process, so what it changes is undone at once, and its warnings belong to no row.
"""

from __future__ import annotations

import contextlib
import functools
import os
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from threadpoolctl import LibController, ThreadpoolController

from simexp.engine.evaluate import python_internals
from simexp.engine.evaluate.python_internals import FLOATING_POINT_ERRORS, WARN, WARNING_SETTINGS
from simexp.errors import describe

ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL", "BLIS")}
ONE_THREAD["VECLIB_MAXIMUM_THREADS"] = "1"

# These concern code, not a replicate, and most come only once in a process.
_IGNORED_WARNINGS = (DeprecationWarning, PendingDeprecationWarning, ImportWarning, ResourceWarning)
_FILTERS = [
    *(("ignore", None, category, None, 0) for category in _IGNORED_WARNINGS),
    ("always", None, Warning, None, 0),
]
_process_settings: dict[str, object] = {}


@contextlib.contextmanager
def _limit_process_threads() -> Iterator[None]:
    """Limit BLAS to one thread in the whole process.

    A library first imported by a plugin takes its count from the environment, and is given NumPy's
    count afterwards.
    """
    _thread_pools.cache_clear()
    before = _thread_pools(len(sys.modules))
    usual = max((library.num_threads for library in before), default=1)
    saved = {name: os.environ.get(name) for name in ONE_THREAD}
    os.environ.update(ONE_THREAD)
    try:
        with _single_threaded([library for library in before if library.user_api != "openmp"]):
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
                _set_num_threads(library, usual)


def _limit_this_thread() -> contextlib.AbstractContextManager[None]:
    """Limit every pool again in this thread: OpenMP counts by thread, and an import may add any."""
    return _single_threaded(_thread_pools(len(sys.modules)))


@functools.lru_cache(maxsize=1)
def _thread_pools(modules_imported: int) -> list[LibController]:
    """The loaded BLAS and OpenMP libraries. Finding them is slow, so is cached until an import."""
    return list(ThreadpoolController().lib_controllers)


@contextlib.contextmanager
def _single_threaded(libraries: list[LibController]) -> Iterator[None]:
    with contextlib.ExitStack() as stack:
        for library in libraries:
            if (count := library.num_threads) not in (1, None):
                stack.callback(_set_num_threads, library, count)
                _set_num_threads(library, 1)
        yield


def _set_num_threads(library: LibController, count: int) -> None:
    """From 3.8, threadpoolctl ignores every thread but the first that set OpenBLAS's count."""
    release = getattr(library, "clear_controlling_thread", lambda force: None)
    release(force=True)
    library.set_num_threads(count)
    release(force=True)


class _CaughtWarnings(threading.local):
    caught: list[str] | None = None
    """The warnings of the task or the import that this thread is in."""


_thread = _CaughtWarnings()


class Conditions:
    """A snapshot of this thread's warning and floating-point settings, which `restore` resets."""

    def __init__(self) -> None:
        self._namespace = python_internals.warnings_namespace()
        self._settings = {name: self._namespace[name] for name in WARNING_SETTINGS}
        self._filters = list(self._namespace["filters"])
        self._show, self._warn = self._namespace["showwarning"], self._namespace["warn"]
        self._errors = FLOATING_POINT_ERRORS.get()
        self.caught: list[str] = []
        """The warnings that have been given under them."""

    def restore(self) -> None:
        """Undo any change to the settings. It runs before every call, so it compares first."""
        now = self._namespace
        if (
            now["filters"] != self._filters
            or now["showwarning"] is not self._show
            or now["warn"] is not self._warn
            or FLOATING_POINT_ERRORS.get() is not self._errors
        ):
            now.update(self._settings, filters=list(self._filters))
            python_internals.forget_shown_warnings()
            FLOATING_POINT_ERRORS.set(self._errors)


class _SharedContext:
    """A reference-counted context manager: the first thread in enters it, and the last exits."""

    def __init__(self, change: Callable[[], contextlib.AbstractContextManager[None]]) -> None:
        self._change = change
        self._lock, self._users, self._stack = threading.Lock(), 0, contextlib.ExitStack()

    @contextlib.contextmanager
    def __call__(self) -> Iterator[None]:
        with self._lock:
            if not self._users:
                self._stack.enter_context(self._change())
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if not self._users:
                    self._stack.close()


@contextlib.contextmanager
def _process_setup() -> Iterator[None]:
    # Freeing one large array makes glibc keep freed memory of that size. Otherwise it
    # hands each block's arrays back to the system, and page faults can double the time.
    np.empty(2**21)
    usual = warnings.showwarning

    def route(message: Warning, category: type[Warning], *where: Any, **more: Any) -> None:
        if _thread.caught is None:
            usual(message, category, *where, **more)
        else:
            _thread.caught.append(describe(message))

    _process_settings.update(showwarning=route, warn=WARN)
    with (
        _limit_process_threads(),
        _routed_warnings(),
        python_internals.logging_shows_warnings_by(route),
        python_internals.around_imports(_import_conditions),
    ):
        yield


process_conditions = _SharedContext(_process_setup)
_warnings_by_thread = _SharedContext(python_internals.warnings_by_thread)


@contextlib.contextmanager
def task_conditions() -> Iterator[Conditions]:
    """Set the conditions for a task in this thread. Restore the result before each plugin call."""
    with contextlib.ExitStack() as stack:
        stack.enter_context(process_conditions())
        stack.enter_context(_limit_this_thread())
        is_main = threading.current_thread() is threading.main_thread()
        if python_internals.THREADS_CAN_HAVE_OWN_WARNINGS and not is_main:
            stack.enter_context(_warnings_by_thread())
            stack.enter_context(python_internals.own_warnings_namespace())
        yield stack.enter_context(_catch_warnings())


def _import_conditions() -> contextlib.AbstractContextManager[object]:
    return contextlib.nullcontext() if _thread.caught is None else _catch_warnings()


@contextlib.contextmanager
def _catch_warnings() -> Iterator[Conditions]:
    outer = _thread.caught
    with _routed_warnings(), np.errstate(all="warn", under="ignore"):
        conditions = Conditions()
        _thread.caught = conditions.caught
        try:
            yield conditions
        finally:
            _thread.caught = outer


@contextlib.contextmanager
def _routed_warnings() -> Iterator[None]:
    namespace = python_internals.warnings_namespace()
    saved = {name: namespace[name] for name in WARNING_SETTINGS}
    try:
        namespace.update(_process_settings, filters=list(_FILTERS))
        python_internals.forget_shown_warnings()
        yield
    finally:
        namespace.update(saved)
        python_internals.forget_shown_warnings()


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit BLAS and OpenMP for work outside a task, whose warnings are left to the caller."""
    with _limit_process_threads(), _limit_this_thread():
        yield
