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

_References = dict[int, tuple[object, object]]
_BufferCallback = Callable[[pickle.PickleBuffer], None]
_registry_lock = threading.Lock()  # cloudpickle's list of modules to send by value is global


class Unsendable(SimexpError):
    """A study cannot be pickled, so it can run in this process alone."""


class Packer:
    """Pickles a study on demand: one `shipment` for each worker, and a `payload` for each cell."""

    def __init__(
        self, cells: Sequence[Cell], initializer: Callable[..., object] | None = None
    ) -> None:
        self.cells, self._initializer = cells, initializer
        self._shared: _References = {}
        self._payloads: dict[int, bytes] = {}
        self._shipment: Shipment | None = None
        self._lock = threading.Lock()

    def shipment(self) -> Shipment:
        with self._lock:
            if self._shipment is None:
                shared = _shared_parts(self.cells)
                self._shared = {id(part): (index, part) for index, part in enumerate(shared)}
                self._shipment = _ShipmentBuilder([*shared, self._initializer]).shipment()
            return self._shipment

    def payload(self, index: int) -> bytes:
        """A pickled cell, with references into the shipment in place of the objects it shares."""
        self.shipment()
        if index not in self._payloads:
            file = io.BytesIO()
            pickler = _ReferencePickler(file, self._shared)
            with _as_unsendable():
                pickler.dump(self.cells[index])
            self._payloads[index] = file.getvalue()
        return self._payloads[index]


def _shared_parts(cells: Sequence[Cell]) -> list[object]:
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


class _ShipmentBuilder:
    def __init__(self, shared: list[object]) -> None:
        self._shared = shared
        self._reach = reach = Reach(hashing=False)
        reach.follow(shared, "")
        reached = [*(variable for variable, _ in reach.variables), *reach.definitions]
        names = {*reach.modules, *(variable.module for variable in reached)}
        self._modules = {
            name: sys.modules[name]
            for name in sorted(names)
            if isinstance(sys.modules.get(name), ModuleType) and not _is_compiled(name)
        }
        self._importable = {name for name, m in self._modules.items() if _is_importable(m)}
        self._variables = {
            (variable.module, variable.name): variable
            for variable in reached
            if variable.module in self._modules
            and variable.namespace is vars(self._modules[variable.module])
        }
        self._unsent: set[tuple[str, str]] = set()
        self._buffers: dict[tuple[int, int], tuple[int, memoryview]] = {}

    def shipment(self) -> Shipment:
        with _as_unsendable():
            variants = [self._pickled(self._modules.keys() - self._importable)]
        if self._importable:
            with contextlib.suppress(Exception):  # needed only if a worker's files differ
                variants.append(self._pickled(self._modules.keys()))
        strict, lenient = Reach(), Reach(lenient=True)
        expected = []
        for key, variable in self._variables.items():
            if variable.module in self._importable:
                is_sent = key not in self._unsent
                digest = (strict if is_sent else lenient).digest_of(variable)
                expected.append(ExpectedGlobal(*key, digest, is_sent))
        packages = ["simexp", *NUMERICAL, *(p for p in self._reach.packages if not is_own(p))]
        versions = {"Python": unpacking.python_version()}
        versions |= {package: version for package in packages if (version := version_of(package))}
        buffers = [bytes(buffer) for _, buffer in self._buffers.values()]
        return Shipment(uuid.uuid4().hex, versions, expected, variants, buffers)

    def _pickled(self, by_value: Collection[str]) -> Pickled:
        """Pickle the shared objects, with the code of these modules by value and other by name."""
        with _registry_lock, _pickled_by_value([self._modules[name] for name in by_value]):
            try:
                return self._dump(by_value, {})
            except Exception:
                unsent = self._unpicklable(by_value)
                if not unsent:
                    raise
                return self._dump(by_value, unsent)

    def _dump(self, by_value: Collection[str], unsent: _References) -> Pickled:
        values = {}
        for key, variable in self._variables.items():
            value = variable.namespace[variable.name]
            if id(value) not in unsent:
                values[key] = value
            else:
                self._unsent.add(key)
        buffer_indices: list[int] = []

        def on_buffer(buffer: pickle.PickleBuffer) -> None:
            raw = buffer.raw()
            place = (np.frombuffer(raw, np.uint8).ctypes.data, raw.nbytes)
            buffer_indices.append(self._buffers.setdefault(place, (len(self._buffers), raw))[0])

        file = io.BytesIO()
        pickler = (
            _ReferencePickler(file, unsent, on_buffer) if unsent else _Pickler(file, on_buffer)
        )
        pickler.configure(self._locations(), by_value)
        pickler.dump((list(self._modules.values()), self._shared, values))
        return Pickled(file.getvalue(), buffer_indices, sorted(by_value))

    def _locations(self) -> dict[str, ModuleLocation]:
        locations = {}
        for name, module in self._modules.items():
            members = vars(module)
            attributes = {key: members.get(key) for key in ("__file__", "__package__")}
            if "__path__" in members:
                attributes["__path__"] = list(members["__path__"])
            locations[name] = ModuleLocation(name, name in self._importable, attributes)
        return locations

    def _unpicklable(self, by_value: Collection[str]) -> _References:
        """The globals, such as locks, that cannot be pickled and so come from a worker's import."""
        unsent: _References = {}
        candidates = [v for v in self._variables.values() if v.module in self._importable]
        for variable in sorted(candidates, key=_is_code):
            value = variable.namespace[variable.name]
            pickler = _ReferencePickler(io.BytesIO(), unsent, lambda buffer: None)
            pickler.configure(self._locations(), by_value)
            try:
                pickler.dump(value)
            except Exception:
                unsent[id(value)] = ((variable.module, variable.name), value)
        return unsent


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
def _pickled_by_value(modules: list[ModuleType]) -> Iterator[None]:
    already = cloudpickle.list_registry_pickle_by_value()
    ours = [module for module in modules if module.__name__ not in already]
    for module in ours:
        cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        for module in ours:
            cloudpickle.unregister_pickle_by_value(module)


class _ModuleNamespace:
    """Stands for a module's namespace, which the functions sent by value then share."""

    def __init__(self, location: ModuleLocation) -> None:
        self._location = location

    def __reduce__(self) -> tuple[object, ...]:
        return unpacking.namespace_at, (self._location,)


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def __init__(self, file: io.BytesIO, on_buffer: _BufferCallback | None = None) -> None:
        super().__init__(file, protocol=5, buffer_callback=on_buffer)
        self._generators = {id(item): index for index, item in enumerate(global_generators())}
        self._locations: dict[str, ModuleLocation] = {}
        self._by_value: Collection[str] = ()

    def configure(self, locations: dict[str, ModuleLocation], by_value: Collection[str]) -> None:
        self._locations, self._by_value = locations, by_value
        for name in by_value:
            self.globals_ref[id(vars(sys.modules[name]))] = _ModuleNamespace(locations[name])

    def reducer_override(self, value: Any) -> object:
        kind = type(value)
        if id(value) in self._generators:  # a copy would repeat its draws in every worker
            return unpacking.global_generator, (self._generators[id(value)],)
        if issubclass(kind, ModuleType) and value.__name__ in self._locations:
            return unpacking.module_at, (self._locations[value.__name__],)
        if kind is CachedFunction and value.__module__ in self._by_value:
            options = functools.partial(functools.lru_cache, **value.cache_parameters())
            return unpacking.decorated, (options, value.__wrapped__)
        if kind is np.ndarray and _is_noncontiguous(value):
            return unpacking.strided, (value.copy(), value.strides)
        if scipy_distributions.is_random_variable(value):
            return random_variables.reduced(value)
        if issubclass(kind, type) and _is_compiled(value.__module__):
            return NotImplemented  # by name, even in a package that is sent by value
        return super().reducer_override(value)


def _is_noncontiguous(array: Array) -> bool:
    """Whether it is a float view with gaps. Pickle closes them, which reorders BLAS's sums."""
    return bool(array.dtype.kind in "fc" and array.size and not array.flags.forc)


class _ReferencePickler(_Pickler):
    """Pickles some objects as references. They are given as id -> (reference, object)."""

    def __init__(
        self, file: io.BytesIO, by_id: _References, on_buffer: _BufferCallback | None = None
    ) -> None:
        super().__init__(file, on_buffer)
        self._references = by_id

    def persistent_id(self, value: object) -> object:
        entry = self._references.get(id(value))
        return None if entry is None else entry[0]
