"""A parameter's value as it was, so that a change in place can be seen and undone."""

from __future__ import annotations

import argparse
import collections
import functools
import sys
import types
from typing import Any, Protocol

import numpy as np

from simexp.base.arrays import Array
from simexp.base.copies import ATOMS, is_frame, is_series
from simexp.base.notation import Notation
from simexp.base.plugin import Record
from simexp.engine.usercode.origins import package_of

SMALL = 512
"""The weight up to which comparing a value takes a few microseconds."""
_NUMBERS_IN_A_UNIT = 8
_NAMESPACES = (
    types.SimpleNamespace,
    argparse.Namespace,
    collections.UserDict,
    collections.UserList,
)
_CODE = (type, types.FunctionType, types.ModuleType, Record, Notation)


class _Held(Protocol):
    """One container, without the containers inside it."""

    weight: int
    inside: list[Any]

    def changed(self) -> bool: ...
    def restore(self) -> None: ...


class Snapshot:
    def __init__(self, value: object) -> None:
        self._held: list[_Held] = []
        seen, stack = {}, [value]
        while stack:
            item = stack.pop()
            if type(item) in ATOMS or id(item) in seen:
                continue
            seen[id(item)] = item
            if isinstance(item, tuple):
                stack.extend(item)
            for held in _hold(item):
                self._held.append(held)
                stack.extend(held.inside)
        self.is_empty = not self._held
        self.is_small = sum(held.weight + 4 for held in self._held) <= SMALL
        self.in_use = False
        """Whether the user's code has been seen to change it."""

    def changed(self) -> bool:
        for held in self._held:  # noqa: SIM110 (this runs for each call, and `any` is slower)
            if held.changed():
                return True
        return False

    def restore(self) -> None:
        for held in self._held:
            if held.changed():
                held.restore()


def _hold(value: Any) -> list[_Held]:
    if isinstance(value, np.ma.MaskedArray):
        return [_Array(value.data), _Mapping(vars(value))]
    if isinstance(value, np.ndarray):
        return [_Array(value)] if value.flags.writeable and not isinstance(value, np.memmap) else []
    if is_frame(value) or is_series(value):
        return [_Frame(value)]
    if isinstance(value, dict):
        return [_Mapping(value)]
    if isinstance(value, list | set | collections.deque | bytearray):
        return [_Collection(value)]
    if not hasattr(value, "__dict__") or not _has_attributes_to_hold(value.__class__):
        return []
    return [_Attributes(value)]


@functools.lru_cache(maxsize=256)
def _has_attributes_to_hold(cls: type) -> bool:
    if issubclass(cls, _CODE) or cls.__module__.startswith("scipy.stats."):
        return False
    # Other objects of the standard library are such as loggers, locks and files.
    return issubclass(cls, _NAMESPACES) or package_of(cls.__module__) not in sys.stdlib_module_names


@functools.lru_cache(maxsize=256)
def _cached_properties(cls: type) -> frozenset[str]:
    members = [pair for base in cls.__mro__ for pair in vars(base).items()]
    return frozenset(k for k, member in members if isinstance(member, functools.cached_property))


def _same(first: list[Any], second: list[Any]) -> bool:
    """Lists compare their items by identity first, so what was not replaced is not looked into."""
    try:
        return first == second
    except Exception:  # as when an array is compared with the one that replaced it
        return False


class _Array:
    def __init__(self, array: Array) -> None:
        self._array, self._shape = array, array.shape
        self._values = np.array(array)
        self.weight = array.size // _NUMBERS_IN_A_UNIT
        self.inside = list(array.flat) if array.dtype == object else []
        is_quick = self.weight <= SMALL or array.dtype.kind not in "fiub" or array.itemsize > 8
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


class _Frame:
    def __init__(self, frame: Any) -> None:
        self._frame, self._copy = frame, frame.copy()
        self.weight = frame.size // _NUMBERS_IN_A_UNIT
        columns = [frame] if is_series(frame) else [column for _, column in frame.items()]
        self.inside = [item for column in columns if column.dtype == object for item in column]

    def changed(self) -> bool:
        return not self._frame.equals(self._copy)

    def restore(self) -> None:
        self._frame.__init__(self._copy.copy())


class _Collection:
    def __init__(self, items: Any) -> None:
        self._items = items
        self.inside = self._saved = list(items)
        self.weight = len(items)

    def changed(self) -> bool:
        return not _same(list(self._items), self._saved)

    def restore(self) -> None:
        self._items.clear()
        add = self._items.update if isinstance(self._items, set) else self._items.extend
        add(self._saved)
        self._saved = list(self._items)  # a set may now have another order


class _Mapping:
    def __init__(self, mapping: dict[Any, Any]) -> None:
        self._mapping = mapping
        self._saved = self._pairs()
        self.inside = [value for _, value in self._saved]
        self.weight = len(mapping)

    def _pairs(self) -> list[tuple[Any, Any]]:
        return list(self._mapping.items())

    def changed(self) -> bool:
        return not _same(self._pairs(), self._saved)

    def restore(self) -> None:
        for key, _ in self._pairs():
            del self._mapping[key]
        for key, value in self._saved:
            self._mapping[key] = value


class _Attributes(_Mapping):
    """An object's attributes, less its caches, which are meant to last."""

    def __init__(self, holder: Any) -> None:
        self._caches = _cached_properties(holder.__class__)
        super().__init__(vars(holder))

    def _pairs(self) -> list[tuple[Any, Any]]:
        return [
            (name, value)
            for name, value in self._mapping.items()
            if name not in self._caches and "_cache" not in name
        ]
