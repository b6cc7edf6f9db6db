"""Reading a result of another library, through the hook `simexp_terms`."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Iterator, Mapping
from contextvars import ContextVar
from types import SimpleNamespace
from typing import Any

import pluggy

from simexp.errors import ShapeError
from simexp.interfaces import hooks
from simexp.registry.lookup import Readers, installed
from simexp.values.levels import level_of
from simexp.values.outputs import UNNAMED_TERM
from simexp.values.terms import FIELDS, ReplicateTerms, replicate_terms

_current: ContextVar[Readers | None] = ContextVar("readers", default=None)


@contextlib.contextmanager
def read_by(readers: Readers) -> Iterator[None]:
    token = _current.set(readers)
    try:
        yield
    finally:
        _current.reset(token)


def terms_of(output: Any) -> ReplicateTerms:
    """A result for one replicate. The hook is asked only about what cannot be read without it."""
    try:
        return replicate_terms(output)
    except ShapeError:
        converted = _converted(output)
        if converted is None and not isinstance(output, Mapping):
            if isinstance(output, tuple):
                raise ShapeError(
                    'returned a tuple; name its parts, as in {"estimate": b, "std_error": se}'
                ) from None
            raise
    return _part_by_part(output) if converted is None else replicate_terms(converted)


def _part_by_part(output: Mapping[Any, Any]) -> ReplicateTerms:
    """A dict that holds such results. The terms of each follow its key and a dot."""
    own, inner = {}, {}
    for key, value in output.items():
        converted = None if key in FIELDS or _is_readable(key, value) else _converted(value)
        if converted is None:
            own[key] = value
            continue
        for term, fields in replicate_terms(converted).items():
            inner[str(key) if term == UNNAMED_TERM else f"{key}.{term}"] = fields
    terms = replicate_terms(own) if own or not inner else {}
    if twice := sorted(terms.keys() & inner.keys()):
        raise ShapeError(f"returned the term {twice[0]!r} twice")
    return terms | inner


def _is_readable(key: object, value: object) -> bool:
    try:
        replicate_terms({key: value})
    except ShapeError:
        return False
    return True


def _converted(result: object) -> Any:
    readers = _current.get() or installed().readers
    return _manager(readers).hook.simexp_terms(result=result, level=level_of())


@functools.lru_cache(maxsize=8)
def _manager(readers: Readers) -> pluggy.PluginManager:
    manager = pluggy.PluginManager("simexp")
    manager.add_hookspecs(hooks)
    for reader in readers:
        manager.register(SimpleNamespace(simexp_terms=reader), str(len(manager.list_name_plugin())))
    return manager
