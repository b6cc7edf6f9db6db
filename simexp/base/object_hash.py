"""The hash that keys a stream by a parameter which is not plain data."""

from __future__ import annotations

import pickle
from types import FunctionType
from typing import Any

from joblib.hashing import NumpyHasher

from simexp.base import scipy_distributions
from simexp.base.copies import global_generators
from simexp.compat.paths import released_name


def object_hash(value: object) -> str:
    """`joblib.hash`, less whatever differs between two processes or between two uses."""
    return str(_Hasher().hash(value))


class _Hasher(NumpyHasher):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__()
        self._global = {id(generator) for generator in global_generators()}

    def save(self, obj: object) -> None:
        if id(obj) in self._global:
            obj = "the global random state"
        elif (description := scipy_distributions.described(obj)) is not None:
            obj = description
        elif isinstance(obj, set | frozenset) and _order_follows_hashes(obj):
            obj = [type(obj).__name__, *sorted(map(object_hash, obj))]
        if isinstance(obj, type | FunctionType) and _has_moved(obj):
            self._save_under_released_name(obj)
        else:
            super().save(obj)

    def _save_under_released_name(self, code: type | FunctionType) -> None:
        """A pickle names each class by its module, and moving a class must not move a stream."""
        if id(code) in self.memo:
            self.write(self.get(self.memo[id(code)][0]))
        else:
            name = "\n".join([*released_name(code.__module__, code.__qualname__), ""])
            self.write(pickle.GLOBAL + name.encode())
            self.memoize(code)


def _has_moved(code: type | FunctionType) -> bool:
    name = (str(code.__module__), code.__qualname__)
    return released_name(*name) != name


def _order_follows_hashes(items: set[Any] | frozenset[Any]) -> bool:
    """Python hashes text anew in each process, and joblib orders only a set that it can sort."""
    if all(isinstance(item, int | float) for item in items):
        return False
    try:
        sorted(items)
    except TypeError:
        return True
    return isinstance(items, frozenset) or any(isinstance(item, frozenset) for item in items)
