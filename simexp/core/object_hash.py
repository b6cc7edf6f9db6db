"""The hash that keys a stream by a parameter which is not plain data."""

from __future__ import annotations

from typing import Any

from joblib.hashing import NumpyHasher

from simexp.core import distributions
from simexp.core.copies import global_generators


def object_hash(value: Any) -> str:
    """`joblib.hash`, less whatever differs between two processes or between two uses."""
    return str(_Hasher().hash(value))


class _Hasher(NumpyHasher):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__()
        self._global = {id(generator) for generator in global_generators()}

    def save(self, obj: Any) -> None:
        if id(obj) in self._global:
            obj = "the global random state"
        elif (description := distributions.described(obj)) is not None:
            obj = description
        elif isinstance(obj, set | frozenset) and _order_follows_hashes(obj):
            obj = [type(obj).__name__, *sorted(map(object_hash, obj))]
        super().save(obj)


def _order_follows_hashes(items: set[Any] | frozenset[Any]) -> bool:
    """Python hashes text anew in each process, and joblib orders only a set that it can sort."""
    if all(isinstance(item, int | float) for item in items):
        return False
    try:
        sorted(items)
    except TypeError:
        return True
    return isinstance(items, frozenset) or any(isinstance(item, frozenset) for item in items)
