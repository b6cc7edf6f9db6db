"""Pickling a study for workers, so that they run exactly what this process has in memory.

All that the cells share goes in one shipment, which each worker gets once. A module that a worker
can import is imported there, since that may set up a library, and is then compared with this
process's name by name. See `unpacking` for the other side.
"""

from __future__ import annotations

import contextlib
import functools
import io
import pickle
import sys
import threading
import uuid
from collections.abc import Callable, Collection, Iterator, Sequence
from types import FunctionType, ModuleType
from typing import Any

import cloudpickle
import numpy as np

from simexp.base import random_variables, scipy_distributions
from simexp.base.arrays import Array
from simexp.base.copies import global_generators
from simexp.base.plugin import Record
from simexp.engine.plan.cells import Cell
from simexp.engine.plan.plugin_parts import own_plugins, parts_of
from simexp.engine.usercode import unpacking
from simexp.engine.usercode.origins import NUMERICAL, is_own, version_of
from simexp.engine.usercode.reach import CachedFunction, GlobalName, Reach
from simexp.engine.usercode.unpacking import ExpectedGlobal, ModuleLocation, Pickled, Shipment
from simexp.errors import SimexpError, describe
from simexp.expressions.formula import Formula
from simexp.expressions.laws import Law

_SetAside = Callable[[pickle.PickleBuffer], None]
_registry = threading.Lock()  # cloudpickle's list of modules to send by value is global


class Unsendable(SimexpError):
    """A study cannot be pickled, so it can run in this process alone."""


class Packer:
    def __init__(
        self, cells: Sequence[Cell], initializer: Callable[..., object] | None = None
    ) -> None:
        self.cells, self._initializer = cells, initializer
        self._shared: dict[int, tuple[int, object]] = {}
        self._payloads: dict[int, bytes] = {}
        self._shipment: Shipment | None = None
        self._lock = threading.Lock()

    def shipment(self) -> Shipment:
        with self._lock:
            if self._shipment is None:
                shared = _shared_parts(self.cells)
                self._shared = {id(part): (index, part) for index, part in enumerate(shared)}
                self._shipment = _Shipper([*shared, self._initializer]).shipment()
            return self._shipment

    def payload(self, index: int) -> bytes:
        """One cell, with references to the shipment in place of what it shares."""
        self.shipment()
        if index not in self._payloads:
            file = io.BytesIO()
            pickler = _Referring(file, self._shared)
            with _as_unsendable():
                pickler.dump(self.cells[index])
            self._payloads[index] = file.getvalue()
        return self._payloads[index]


def _shared_parts(cells: Sequence[Cell]) -> list[Any]:
    """The user's plugins, and every array, data set, function and other object in any plugin."""
    plugins = list({id(plugin): plugin for cell in cells for plugin in cell.plugins}.values())
    parts = [part for part in parts_of(plugins) if not isinstance(part, Record | Formula | Law)]
    return list({id(part): part for part in (*parts, *own_plugins(plugins))}.values())


@contextlib.contextmanager
def _as_unsendable() -> Iterator[None]:
    try:
        yield
    except Exception as error:
        raise Unsendable(
            f"the study cannot be sent to a worker ({describe(error)}); create that "
            "object inside the function that uses it, or set workers=1"
        ) from error


class _Shipper:
    def __init__(self, shared: list[Any]) -> None:
        self._shared = shared
        self._reach = reach = Reach(hashing=False)
        reach.follow(shared, "")
        met = [*(variable for variable, _ in reach.variables), *reach.definitions]
        names = {*reach.modules, *(variable.module for variable in met)}
        self._modules = {
            name: sys.modules[name]
            for name in sorted(names)
            if isinstance(sys.modules.get(name), ModuleType) and not _is_compiled(name)
        }
        self._importable = {name for name, m in self._modules.items() if _is_importable(m)}
        self._variables = {
            (variable.module, variable.name): variable
            for variable in met
            if variable.module in self._modules
            and variable.namespace is vars(self._modules[variable.module])
        }
        self._left: set[tuple[str, str]] = set()
        self._buffers: dict[tuple[int, int], tuple[int, memoryview]] = {}

    def shipment(self) -> Shipment:
        with _as_unsendable():
            tries = [self._pickled(self._modules.keys() - self._importable)]
        if self._importable:
            with contextlib.suppress(Exception):  # needed only if a worker's files differ
                tries.append(self._pickled(self._modules.keys()))
        strict, lenient = Reach(), Reach(lenient=True)
        expected = []
        for key, variable in self._variables.items():
            if variable.module in self._importable:
                is_sent = key not in self._left
                digest = (strict if is_sent else lenient).digest_of(variable)
                expected.append(ExpectedGlobal(*key, digest, is_sent))
        packages = ["simexp", *NUMERICAL, *(p for p in self._reach.packages if not is_own(p))]
        versions = {"Python": unpacking.python_version()}
        for package in packages:
            if version := version_of(package):
                versions[package] = version
        buffers = [bytes(buffer) for _, buffer in self._buffers.values()]
        return Shipment(uuid.uuid4().hex, versions, expected, tries, buffers)

    def _pickled(self, by_value: Collection[str]) -> Pickled:
        """With the code of these modules inside. Other code goes by its name."""
        with _registry, _registered([self._modules[name] for name in by_value]):
            try:
                return self._dump(by_value, {})
            except Exception:
                left = self._unpicklable(by_value)
                if not left:
                    raise
                return self._dump(by_value, left)

    def _dump(self, by_value: Collection[str], left: dict[int, Any]) -> Pickled:
        values = {}
        for key, variable in self._variables.items():
            value = variable.namespace[variable.name]
            if id(value) not in left:
                values[key] = value
            else:
                self._left.add(key)
        numbers: list[int] = []

        def set_aside(buffer: pickle.PickleBuffer) -> None:
            raw = buffer.raw()
            place = (np.frombuffer(raw, np.uint8).ctypes.data, raw.nbytes)
            numbers.append(self._buffers.setdefault(place, (len(self._buffers), raw))[0])

        file = io.BytesIO()
        pickler = _Referring(file, left, set_aside) if left else _Pickler(file, set_aside)
        pickler.send(self._places(), by_value)
        modules = list(self._modules.values())
        pickler.dump((modules, self._shared, values))
        return Pickled(file.getvalue(), numbers, sorted(by_value))

    def _places(self) -> dict[str, ModuleLocation]:
        places = {}
        for name, module in self._modules.items():
            members = vars(module)
            facts = {key: members.get(key) for key in ("__file__", "__package__")}
            if "__path__" in members:
                facts["__path__"] = list(members["__path__"])
            places[name] = ModuleLocation(name, name in self._importable, facts)
        return places

    def _unpicklable(self, by_value: Collection[str]) -> dict[int, Any]:
        """Globals such as locks and loaded libraries, which a worker's own import must make."""
        left: dict[int, Any] = {}
        candidates = [v for v in self._variables.values() if v.module in self._importable]
        for variable in sorted(candidates, key=_is_code):
            value = variable.namespace[variable.name]
            pickler = _Referring(io.BytesIO(), left, lambda buffer: None)
            pickler.send(self._places(), by_value)
            try:
                pickler.dump(value)
            except Exception:
                left[id(value)] = ((variable.module, variable.name), value)
        return left


def _is_code(variable: GlobalName) -> bool:
    return isinstance(variable.namespace[variable.name], FunctionType | type)


def _is_compiled(name: str) -> bool:
    file = getattr(sys.modules.get(name), "__dict__", {}).get("__file__")
    return str(file).endswith((".so", ".pyd"))


def _is_importable(module: ModuleType) -> bool:
    """Whether a new process would find it by its name. It would not find pytest's modules."""
    spec = vars(module).get("__spec__")
    if module.__name__ == "__main__" or spec is None or getattr(spec, "_initializing", False):
        return False
    top, file = module.__name__.partition(".")[0], str(vars(module).get("__file__"))
    found = next(filter(None, (finder.find_spec(top, None) for finder in sys.meta_path)), None)
    if found is None or not file.endswith(".py") or not found.has_location:
        return found is not None
    return found.origin == file or file.startswith(tuple(found.submodule_search_locations or ()))


@contextlib.contextmanager
def _registered(modules: list[ModuleType]) -> Iterator[None]:
    already = cloudpickle.list_registry_pickle_by_value()
    ours = [module for module in modules if module.__name__ not in already]
    for module in ours:
        cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        for module in ours:
            cloudpickle.unregister_pickle_by_value(module)


class _Globals:
    """Stands for a module's namespace, which the functions sent by value then share."""

    def __init__(self, place: ModuleLocation) -> None:
        self._place = place

    def __reduce__(self) -> tuple[Any, ...]:
        return unpacking.namespace_at, (self._place,)


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def __init__(self, file: io.BytesIO, set_aside: _SetAside | None = None) -> None:
        super().__init__(file, protocol=5, buffer_callback=set_aside)
        self._generators = {id(item): index for index, item in enumerate(global_generators())}
        self._places: dict[str, ModuleLocation] = {}
        self._by_value: Collection[str] = ()

    def send(self, places: dict[str, ModuleLocation], by_value: Collection[str]) -> None:
        self._places, self._by_value = places, by_value
        for name in by_value:
            self.globals_ref[id(vars(sys.modules[name]))] = _Globals(places[name])

    def reducer_override(self, value: Any) -> Any:
        kind = type(value)
        if id(value) in self._generators:  # a copy would repeat its draws in every worker
            return unpacking.global_generator, (self._generators[id(value)],)
        if issubclass(kind, ModuleType) and value.__name__ in self._places:
            return unpacking.module_at, (self._places[value.__name__],)
        if kind is CachedFunction and value.__module__ in self._by_value:
            options = functools.partial(functools.lru_cache, **value.cache_parameters())
            return unpacking.decorated, (options, value.__wrapped__)
        if kind is np.ndarray and _is_scattered(value):
            return unpacking.strided, (value.copy(), value.strides)
        if scipy_distributions.is_random_variable(value):
            return random_variables.reduced(value)
        if issubclass(kind, type) and _is_compiled(value.__module__):
            return NotImplemented  # by name, even in a package that is sent by value
        return super().reducer_override(value)


def _is_scattered(array: Array) -> bool:
    """Pickle would close a view's gaps, and BLAS sums in another order where there are none."""
    return bool(array.dtype.kind in "fc" and array.size and not array.flags.forc)


class _Referring(_Pickler):
    """Writes a reference in place of some objects. They are given as id -> (reference, object)."""

    def __init__(
        self, file: io.BytesIO, known: dict[int, Any], set_aside: _SetAside | None = None
    ) -> None:
        super().__init__(file, set_aside)
        self._known = known

    def persistent_id(self, value: object) -> object:
        entry = self._known.get(id(value))
        return None if entry is None else entry[0]
