"""Taking type hints apart."""

from __future__ import annotations

import collections.abc as abc
import functools
import types
import typing
from collections.abc import Mapping
from typing import Any

import numpy as np

from simexp.interfaces.plugin import Record

SEQUENCES = (tuple, list, abc.Sequence)
MAPPINGS = (dict, abc.Mapping)


@functools.cache
def split_hint(hint: Any) -> tuple[Any, tuple[Any, ...]]:
    """A type hint as its origin and arguments. Every union has the origin `types.UnionType`."""
    origin = typing.get_origin(hint) or hint
    if type(origin).__name__ == "TypeAliasType":  # a `type` statement, as NDArray is from NumPy 2.5
        return split_hint(origin.__value__)
    if origin is typing.Union:
        origin = types.UnionType
    return origin, typing.get_args(hint)


def is_subclass(hint: object, base: type) -> bool:
    return isinstance(hint, type) and issubclass(hint, base)


def union_members(members: tuple[Any, ...], value: object) -> list[Any]:
    """The members of a union, with those that have the value's form first."""
    is_list = isinstance(value, list | tuple | np.ndarray) and getattr(value, "ndim", 1) > 0

    def misfit(member: Any) -> bool:
        origin = split_hint(member)[0]
        if isinstance(value, Mapping):
            return not (origin in MAPPINGS or is_subclass(origin, Record))
        return origin in MAPPINGS or is_list != (origin in (*SEQUENCES, np.ndarray))

    return sorted((m for m in members if m is not types.NoneType), key=misfit)
