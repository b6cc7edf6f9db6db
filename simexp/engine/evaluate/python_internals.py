"""Every use of a private name of the standard library or of NumPy. A test checks each one."""

from __future__ import annotations

import _warnings
import contextlib
import functools
import importlib
import logging
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from contextvars import ContextVar
from types import FunctionType, ModuleType
from typing import Any

from numpy._core import umath

FLOATING_POINT_ERRORS: ContextVar[object] = vars(umath)["_extobj_contextvar"]
"""What `np.seterr` sets. It is much quicker to read than `np.geterr`."""
WARN = _warnings.warn
"""`warnings.warn`, even where a script has replaced it."""
WARNING_SETTINGS = ("filters", "showwarning", "_showwarnmsg_impl", "warn")
"""The names in `warnings` that code rebinds."""
THREADS_CAN_HAVE_OWN_WARNINGS = sys.version_info < (3, 14)

_SHARED = vars(warnings)


class _ThreadState(threading.local):
    namespace = _SHARED


_thread = _ThreadState()


def warnings_namespace() -> dict[str, Any]:
    """The globals of `warnings`, as this thread sees them."""
    return _thread.namespace


def forget_shown_warnings() -> None:
    """Clear Python's record of the warnings that it has shown once, so that they come again."""
    _SHARED["_filters_mutated"]()


@contextlib.contextmanager
def own_warnings_namespace() -> Iterator[None]:
    """Under `warnings_by_thread`, what this thread sets in `warnings` holds for it alone."""
    outer = _thread.namespace
    _thread.namespace = {**outer, "filters": list(outer["filters"])}
    try:
        yield
    finally:
        _thread.namespace = outer


def _setting_by_thread(name: str) -> property:
    return property(
        lambda module: _thread.namespace[name],
        lambda module, value: _thread.namespace.update({name: value}),
    )


def _function_by_thread(function: FunctionType) -> Callable[..., object]:
    @functools.wraps(function)
    def call(*arguments: object, **keywords: object) -> object:
        namespace = _thread.namespace
        # All threads share the record of what was shown once, so none may add to it.
        if namespace is not _SHARED and arguments[:1] in (("default",), ("module",), ("once",)):
            arguments = ("always", *arguments[1:])
        return FunctionType(function.__code__, namespace)(*arguments, **keywords)

    return call


@contextlib.contextmanager
def warnings_by_thread() -> Iterator[None]:
    """Make `warnings` use the namespace of the thread that calls it.

    The interpreter and `catch_warnings` read its settings as attributes, and three of its
    functions read them as globals.
    """
    members: dict[str, object] = {name: _setting_by_thread(name) for name in WARNING_SETTINGS}
    members["__reduce__"] = lambda module: (importlib.import_module, ("warnings",))
    names = ("_add_filter", "_showwarnmsg", "resetwarnings")
    functions = {name: _function_by_thread(_SHARED[name]) for name in names}
    with _patched(warnings, __class__=type("module", (ModuleType,), members), **functions):
        yield


@contextlib.contextmanager
def logging_shows_warnings_by(show: Callable[..., None]) -> Iterator[None]:
    """Make `logging.captureWarnings` install `show`, whether it is turned on or off."""
    with _patched(logging, _showwarning=show, _warnings_showwarning=None):
        yield


@contextlib.contextmanager
def around_imports(context: Callable[[], AbstractContextManager[object]]) -> Iterator[None]:
    """Load each new module inside the context, by whatever means it is imported."""
    bootstrap = vars(importlib)["_bootstrap"]
    find_and_load = bootstrap._find_and_load

    def load(name: str, import_: object) -> object:
        with contextlib.nullcontext() if name in sys.modules else context():
            return find_and_load(name, import_)

    with _patched(bootstrap, _find_and_load=load):
        yield


@contextlib.contextmanager
def _patched(module: ModuleType, **values: object) -> Iterator[None]:
    with contextlib.ExitStack() as stack:
        for name, value in values.items():
            stack.callback(setattr, module, name, getattr(module, name))
            setattr(module, name, value)
        yield
