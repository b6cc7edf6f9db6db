"""A parameter's value as it was, so that a change in place can be seen and undone."""

from __future__ import annotations

import argparse
import functools
import sys
import types
from collections import UserDict, UserList, deque
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from simexp.base.arrays import Array
from simexp.base.copies import ATOMS, is_frame, is_series
from simexp.base.notation import Notation
from simexp.base.plugin import Record
from simexp.engine.usercode.origins import package_of

if TYPE_CHECKING:
    import pandas as pd

SMALL = 512
"""The cost, in list items, up to which comparing a value takes a few microseconds."""
_NUMBERS_PER_ITEM = 8
_NAMESPACES = (types.SimpleNamespace, argparse.Namespace, UserDict, UserList)
_CODE = (type, types.FunctionType, types.ModuleType, Record, Notation)


class _SavedContainer(Protocol):
    """A shallow copy of one container. Its `children` are saved separately."""

    cost: int
    children: list[object]

    def changed(self) -> bool: ...
    def restore(self) -> None: ...


class Snapshot:
    def __init__(self, value: object) -> None:
        self._containers: list[_SavedContainer] = []
        seen, stack = {}, [value]
        while stack:
            item = stack.pop()
            if type(item) in ATOMS or id(item) in seen:
                continue
            seen[id(item)] = item
            if isinstance(item, tuple):
                stack.extend(item)
            for container in _save(item):
                self._containers.append(container)
                stack.extend(container.children)
        self.is_empty = not self._containers
        self.is_small = sum(container.cost + 4 for container in self._containers) <= SMALL
        self.in_use = False
        """Whether the user's code has been seen to change it."""

    def changed(self) -> bool:
        for container in self._containers:  # noqa: SIM110 (`any` is slower, on each call)
            if container.changed():
                return True
        return False

    def restore(self) -> None:
        for container in self._containers:
            if container.changed():
                container.restore()


def _save(value: object) -> list[_SavedContainer]:
    if isinstance(value, np.ma.MaskedArray):
        return [_SavedArray(value.data), _SavedMapping(vars(value))]
    if isinstance(value, np.ndarray):
        is_mutable = value.flags.writeable and not isinstance(value, np.memmap)
        return [_SavedArray(value)] if is_mutable else []
    if is_frame(value) or is_series(value):
        return [_SavedFrame(value)]
    if isinstance(value, dict):
        return [_SavedMapping(value)]
    if isinstance(value, list | set | deque | bytearray):
        return [_SavedCollection(value)]
    cls: type = value.__class__
    return [_SavedAttributes(value)] if hasattr(value, "__dict__") and _has_state(cls) else []


@functools.lru_cache(maxsize=256)
def _has_state(cls: type) -> bool:
    if issubclass(cls, _CODE) or cls.__module__.startswith("scipy.stats."):
        return False
    # Other objects of the standard library are such as loggers, locks and files.
    return issubclass(cls, _NAMESPACES) or package_of(cls.__module__) not in sys.stdlib_module_names


@functools.lru_cache(maxsize=256)
def _cached_properties(cls: type) -> frozenset[str]:
    members = [pair for base in cls.__mro__ for pair in vars(base).items()]
    return frozenset(k for k, member in members if isinstance(member, functools.cached_property))


def _equal_lists(first: Sequence[object], second: Sequence[object]) -> bool:
    """Whether two lists are equal. Identical items count as equal without being looked into."""
    try:
        return first == second
    except Exception:  # as when an array is compared with the one that replaced it
        return False


class _SavedArray:
    def __init__(self, array: Array) -> None:
        self._array, self._shape = array, array.shape
        self._values = np.array(array)
        self.cost = array.size // _NUMBERS_PER_ITEM
        self.children = list(array.flat) if array.dtype == object else []
        is_quick = self.cost <= SMALL or array.dtype.kind not in "fiub" or array.itemsize > 8
        self._bytes = array.tobytes() if is_quick else None

    def changed(self) -> bool:
        array = self._array
        if array.shape != self._shape:
            return True
        if self._bytes is not None:
            return bool(array.tobytes() != self._bytes)
        bits = f"u{array.itemsize}"  # so that NaN equals NaN
        return not np.array_equal(array.view(bits), self._values.view(bits))

    def restore(self) -> None:
        if self._array.shape != self._shape:
            self._array.resize(self._shape, refcheck=False)
        self._array[...] = self._values


class _SavedFrame:
    def __init__(self, frame: pd.DataFrame | pd.Series) -> None:
        self._frame, self._copy = frame, frame.copy()
        self.cost = frame.size // _NUMBERS_PER_ITEM
        columns = [frame] if is_series(frame) else [column for _, column in frame.items()]
        self.children = [item for column in columns if column.dtype == object for item in column]

    def changed(self) -> bool:
        return not self._frame.equals(self._copy)

    def restore(self) -> None:
        self._frame.__init__(self._copy.copy())


class _SavedCollection:
    def __init__(self, items: Any) -> None:
        self._items = items
        self.children = self._saved = list(items)
        self.cost = len(items)

    def changed(self) -> bool:
        return not _equal_lists(list(self._items), self._saved)

    def restore(self) -> None:
        self._items.clear()
        add = self._items.update if isinstance(self._items, set) else self._items.extend
        add(self._saved)
        self._saved = list(self._items)  # a set may now have another order


class _SavedMapping:
    def __init__(self, mapping: dict[Any, object]) -> None:
        self._mapping = mapping
        self._saved = self._pairs()
        self.children = [value for _, value in self._saved]
        self.cost = len(mapping)

    def _pairs(self) -> list[tuple[object, object]]:
        return list(self._mapping.items())

    def changed(self) -> bool:
        return not _equal_lists(self._pairs(), self._saved)

    def restore(self) -> None:
        for key, _ in self._pairs():
            del self._mapping[key]
        for key, value in self._saved:
            self._mapping[key] = value


class _SavedAttributes(_SavedMapping):
    """An object's attributes, less its caches, which are meant to last."""

    def __init__(self, holder: object) -> None:
        cls: type = holder.__class__
        self._caches = _cached_properties(cls)
        super().__init__(vars(holder))

    def _pairs(self) -> list[tuple[object, object]]:
        items = self._mapping.items()
        return [(k, value) for k, value in items if k not in self._caches and "_cache" not in k]
