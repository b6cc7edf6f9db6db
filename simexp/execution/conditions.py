"""The conditions under which plugins run, made the same in every process, thread and call.

Each call starts with every warning going to its row, and with NumPy's usual handling of
floating-point errors. What it changes lasts until it returns. An import happens once in a
process, so what it changes is undone at once, and its warnings belong to no row.
"""

from __future__ import annotations

import contextlib
import threading
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from simexp.errors import describe
from simexp.execution import python_internals, thread_pools
from simexp.execution.python_internals import FLOATING_POINT_ERRORS, WARN, WARNING_SETTINGS

# These concern code, not a replicate, and most come only once in a process.
_ABOUT_CODE = (DeprecationWarning, PendingDeprecationWarning, ImportWarning, ResourceWarning)
_FILTERS = [
    *(("ignore", None, category, None, 0) for category in _ABOUT_CODE),
    ("always", None, Warning, None, 0),
]


class _Thread(threading.local):
    caught: list[str] | None = None
    """The warnings of the task or the import that this thread is in."""


_thread = _Thread()
_process_settings: dict[str, Any] = {}


class Conditions:
    """This thread's warning settings and floating-point settings, as they are now."""

    def __init__(self) -> None:
        self._namespace = python_internals.warnings_namespace()
        self._settings = {name: self._namespace[name] for name in WARNING_SETTINGS}
        self._filters = list(self._namespace["filters"])
        self._show, self._warn = self._namespace["showwarning"], self._namespace["warn"]
        self._errors = FLOATING_POINT_ERRORS.get()
        self.caught: list[str] = []
        """The warnings that have been given under them."""

    def restore(self) -> None:
        """This runs before every call of a plugin, so it only looks unless there is a change."""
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


class _Hold:
    """A change to the whole process, which lasts while any thread is inside."""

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
def _for_process() -> Iterator[None]:
    # Freeing one large array makes glibc keep freed memory of that size. Otherwise it
    # hands each block's arrays back to the system, and page faults can double the time.
    np.empty(2**21)
    usual = warnings.showwarning

    def route(message: Any, category: type[Warning], *where: Any, **more: Any) -> None:
        if _thread.caught is None:
            usual(message, category, *where, **more)
        else:
            _thread.caught.append(describe(message))

    _process_settings.update(showwarning=route, warn=WARN)
    with (
        thread_pools.limit_process(),
        _routed_warnings(),
        python_internals.logging_shows_warnings_by(route),
        python_internals.around_imports(_for_import),
    ):
        yield


process_conditions = _Hold(_for_process)
_warnings_by_thread = _Hold(python_internals.warnings_by_thread)


@contextlib.contextmanager
def task_conditions() -> Iterator[Conditions]:
    """The conditions of a task in this thread, which are to be restored before each call."""
    with contextlib.ExitStack() as stack:
        stack.enter_context(process_conditions())
        stack.enter_context(thread_pools.limit_thread())
        is_main = threading.current_thread() is threading.main_thread()
        if python_internals.THREADS_CAN_HAVE_OWN_WARNINGS and not is_main:
            stack.enter_context(_warnings_by_thread())
            stack.enter_context(python_internals.own_warnings_namespace())
        yield stack.enter_context(_catching())


def _for_import() -> contextlib.AbstractContextManager[object]:
    return contextlib.nullcontext() if _thread.caught is None else _catching()


@contextlib.contextmanager
def _catching() -> Iterator[Conditions]:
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
    """For work outside a task, whose warnings are left to the caller."""
    with thread_pools.limit_process(), thread_pools.limit_thread():
        yield
