"""What any Python value consists of: a fact about itself, and the values inside it."""

from __future__ import annotations

import contextlib
import contextvars
import copyreg
import ctypes
import functools
import gc
import inspect
import os
import random
import threading
import types
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from simexp.base import random_variables, scipy_distributions
from simexp.base.copies import ATOMS, is_frame, is_series
from simexp.base.plugin import Record
from simexp.engine.usercode.origins import is_own, package_of
from simexp.expressions.formula import Formula

GENERATORS = (
    np.random.Generator,
    np.random.RandomState,
    np.random.BitGenerator,
    np.random.SeedSequence,
    random.Random,
)
_CLASS_NOISE = {"_parameters", "_abc_impl", "example", "example_study"}
_TOOLS = {"_thread", "asyncio", "concurrent", "logging", "rich", "threading", "tqdm"}
"""Packages whose objects hold no value, but locks, counts and clocks."""
_HANDLES = {"_io", "multiprocessing", "queue", "socket", "sqlite3", "subprocess", "tempfile"}
"""Packages whose objects lead to values that are kept elsewhere."""
_METHODS = (types.FunctionType, staticmethod, classmethod, property)


class Contents(NamedTuple):
    fact: object
    """Plain data, or an array whose bytes count."""
    inside: Sequence[object] = ()
    is_whole: bool = True
    """False if the value holds more than can be read, as a connection to a database does."""


def of_class(cls: type) -> Contents:
    members = []
    for name, member in vars(cls).items():
        is_special = name.startswith("__") and not isinstance(member, _METHODS)
        if not is_special and name not in _CLASS_NOISE:
            members.append((name, member))
    return Contents(
        cls.__name__, [type(cls), cls.__bases__, *sorted(members, key=lambda pair: pair[0])]
    )


def captured(function: types.FunctionType) -> list[object]:
    """What a function carries with it, other than its code and its globals."""
    values: list[object] = [function.__defaults__, function.__kwdefaults__, vars(function)]
    for cell in function.__closure__ or ():
        with contextlib.suppress(ValueError):  # not yet assigned
            values.append(cell.cell_contents)
    return values


def is_plain_class(cls: type) -> bool:
    """Whether it is wholly the user's, and its instances are no more than their attributes."""
    special = {"__slots__", "__getstate__", "__reduce__", "__reduce_ex__"}
    bases = cls.__mro__[:-1]
    return bool(bases) and all(is_own(b.__module__) and not special & vars(b).keys() for b in bases)


def of_container(value: Any) -> Contents:
    if not isinstance(value, list | tuple):
        return Contents("dict", [list(value), list(value.values())])
    if len(value) > 100 and ATOMS.issuperset(map(type, value)):
        return Contents(value)
    return Contents((type(value).__name__, len(value)), value)


def of_value(value: Any) -> Contents | None:
    """The contents of an array or another value of a known kind; None for any other."""
    kind = type(value)
    if kind is types.MappingProxyType:
        return of_container(value)
    if kind in (np.ndarray, np.memmap):
        if value.dtype.hasobject or value.dtype.kind == "T":
            return Contents(value.shape, [value.tolist()])
        return Contents(value)
    if isinstance(value, np.generic | np.dtype):
        return Contents((str(getattr(value, "dtype", "")), str(value)))
    if isinstance(value, os.PathLike):
        return Contents("path", [str(value)])
    return _of_wrapper(value) or _of_known_object(value)


def _of_wrapper(value: object) -> Contents | None:
    """The contents of a property, a bound method or the like; None for anything else."""
    if isinstance(value, property):
        return Contents("property", [value.fget, value.fset])
    if isinstance(value, functools.cached_property):
        return Contents("property", [value.func])
    if isinstance(value, types.MethodType):
        return Contents("method", [value.__func__, value.__self__])
    if isinstance(value, types.BuiltinFunctionType):
        return Contents(value.__name__, [value.__self__])
    if isinstance(value, np.vectorize):
        return Contents("vectorize", [value.pyfunc, value.otypes, value.excluded, value.signature])
    if isinstance(value, np.ufunc):  # one from `frompyfunc` hides its function
        hidden = [item for item in gc.get_referents(value) if inspect.isfunction(item)]
        return Contents(value.__name__, hidden)
    return None


def _of_known_object(value: Any) -> Contents | None:
    """The contents of an object whose pickle holds caches or varies by version, or None."""
    if isinstance(value, Formula):
        return Contents("formula", [value.source])
    if isinstance(value, Record):
        return Contents("record", [type(value), value.arguments()])
    if scipy_distributions.is_frozen(value):
        return Contents("frozen", [value.dist, scipy_distributions.frozen_parameters(value)])
    if scipy_distributions.is_named_family(value):
        return Contents((value.name, float(value.a), float(value.b)), [value.random_state])
    description = scipy_distributions.described(value)
    if description is not None and type(value).__module__.startswith("scipy."):
        inside = [description, getattr(value, "random_state", None)]
        if scipy_distributions.is_random_variable(value):
            inside += random_variables.unprinted(value)
        return Contents("distribution", inside)
    if is_frame(value):
        columns = [column.array for _, column in value.items()]
        return Contents("frame", [type(value), value.index, value.columns, columns, value.attrs])
    if is_series(value):
        return Contents("series", [type(value), value.index, value.name, value.array])
    if type(value).__module__.startswith("pandas.") and hasattr(type(value), "to_numpy"):
        levels = getattr(value.dtype, "categories", None) if hasattr(value, "dtype") else None
        names = list(getattr(value, "names", ()))
        return Contents(str(getattr(value, "dtype", "")), [value.to_numpy(), levels, names])
    if isinstance(value, contextvars.ContextVar):
        return Contents(value.name, [_setting(value)])
    if isinstance(value, threading.local):
        return Contents("local", [{k: v for k, v in vars(value).items() if type(v) in ATOMS}])
    if type(value).__module__.startswith("scipy.spatial.") and hasattr(value, "query_ball_point"):
        return Contents("tree", [value.data, value.boxsize])  # its nodes hold addresses
    if isinstance(value, ctypes.CDLL):
        file = Path(str(value._name))
        return Contents("compiled library", [file.read_bytes() if file.is_file() else str(file)])
    package = package_of(type(value).__module__)
    if value is os.environ or package in _TOOLS or package in _HANDLES:
        return Contents("resource", [type(value)], is_whole=package in _TOOLS)
    return None


def _setting(variable: contextvars.ContextVar[object]) -> object:
    try:
        return variable.get()
    except LookupError:
        return None


def of_any_object(value: Any) -> Contents:
    """What pickle would store of it; failing that, its attributes."""
    kind = type(value)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            reducer = copyreg.dispatch_table.get(kind)
            reduced: Any = reducer(value) if reducer else value.__reduce_ex__(4)
        if isinstance(reduced, str):  # pickled by its name, which says nothing of its state
            return Contents(reduced, [kind, _attributes(value)])
        padded = (*reduced, None, None, None)  # only the first two are required
        maker, arguments, state, items, pairs = padded[:5]
        inside = [maker, arguments, _less_caches(kind, state), list(items or ()), list(pairs or ())]
    except Exception:
        return Contents("unpicklable", [kind, _attributes(value)], is_whole=False)
    return Contents("object", [kind, *inside])


def _attributes(value: object) -> object:
    try:
        return object.__getstate__(value)
    except TypeError:
        return getattr(value, "__dict__", None)


def _less_caches(kind: type, state: object) -> object:
    """An object's state without `_cache`, where pandas and statsmodels keep derived values."""
    if type(state) is dict and kind.__module__.startswith(("pandas.", "statsmodels.")):
        return {key: item for key, item in state.items() if key != "_cache"}
    return state
