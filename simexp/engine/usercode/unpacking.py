"""Opening a shipment in a worker, and making sure that it then holds what the caller holds."""

from __future__ import annotations

import importlib
import io
import pickle
import sys
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from types import ModuleType
from typing import Any, NamedTuple

import cloudpickle
import numpy as np

from simexp.base.arrays import Array
from simexp.base.copies import global_generators
from simexp.engine.plan.cells import Cell
from simexp.engine.usercode.origins import version_of
from simexp.engine.usercode.reach import GlobalName, Reach
from simexp.errors import RunError, describe

_stub_modules: dict[str, ModuleType] = {}
_replaced: list[ModuleType] = []  # the worker's own `__main__` is still running


class ModuleLocation(NamedTuple):
    """A user's module, with the `__file__`, `__package__` and `__path__` it has in the caller."""

    name: str
    importable: bool
    attributes: dict[str, object]


class ExpectedGlobal(NamedTuple):
    """A global of an importable module, with the digest of its value in the caller."""

    module: str
    name: str
    digest: str
    is_sent: bool
    """False if it holds what cannot be pickled, such as a connection, so is compared leniently."""


class Pickled(NamedTuple):
    content: bytes
    buffers: list[int]
    by_value: list[str]
    """The modules whose code is inside."""


@dataclass(frozen=True)
class Shipment:
    """All that a worker gets once in a run: what the cells share, and what to check it against."""

    key: str
    versions: dict[str, str]
    expected: list[ExpectedGlobal]
    variants: list[Pickled]
    """The shared objects with importable code by name, and as a fallback with it by value."""
    buffers: list[bytes]
    """The bytes of the arrays, which both variants share."""


def python_version() -> str:
    return f"{sys.version_info.major}.{sys.version_info.minor}"


def version_differences(wanted: Mapping[str, str]) -> list[str]:
    found = []
    for package, version in wanted.items():
        here = python_version() if package == "Python" else version_of(package)
        if here != version:
            found.append(f"{package} {here or 'missing'} there and {version} here")
    return found


def open_shipment(shipment: Shipment, initargs: tuple[object, ...]) -> list[object]:
    """The objects that the cells share.

    A joblib config's initializer runs last, so that the caller's globals do not undo its work.
    """
    *shared, initializer = _shared_objects(shipment)
    if initializer is not None:
        try:
            initializer(*initargs)
        except (Exception, SystemExit) as error:
            raise RunError(f"joblib's initializer failed in a worker: {describe(error)}") from error
    return shared


def _shared_objects(shipment: Shipment) -> list[Any]:
    if differences := version_differences(shipment.versions):
        raise RunError(
            f"a worker has other library versions ({'; '.join(differences)}); if they were "
            "upgraded while this process ran, start it again"
        )
    for pickled in shipment.variants:
        try:
            shared, differing = _load(pickled, shipment)
        except Exception as error:
            problem = describe(error)
            continue
        if not differing:
            return shared
        problem = (
            f"`{differing[0].module}.{differing[0].name}` is not as its file makes it, and "
            "cannot be sent; create it inside the function that uses it, or set workers=1"
        )
    raise RunError(f"a worker could not take up the study: {problem}")


def _load(pickled: Pickled, shipment: Shipment) -> tuple[list[Any], list[ExpectedGlobal]]:
    """The shared objects, and the globals that still differ from the caller's."""
    buffers = {number: bytearray(shipment.buffers[number]) for number in pickled.buffers}
    in_order = [buffers[number] for number in pickled.buffers]
    _, shared, values = _ReferenceUnpickler(pickled.content, _imported_global, in_order).load()
    imported = [
        item
        for item in shipment.expected
        if item.module not in pickled.by_value or (item.module, item.name) not in values
    ]
    stale = {(item.module, item.name): item for item in _differing(imported)}
    for (module, name), value in values.items():
        if module in pickled.by_value or (module, name) in stale:
            vars(sys.modules[module])[name] = value
    # Data has now been replaced. Code that came by its name may be the same wrong code again.
    doubtful = [item for key, item in stale.items() if key not in values or callable(values[key])]
    return list(shared), _differing(doubtful)


def _imported_global(reference: tuple[str, str]) -> object:
    module, name = reference
    return getattr(sys.modules[module], name)


def _differing(expected: list[ExpectedGlobal]) -> list[ExpectedGlobal]:
    strict, lenient, found = Reach(), Reach(lenient=True), []
    for item in expected:
        variable = GlobalName(vars(sys.modules[item.module]), item.name)
        hasher = strict if item.is_sent else lenient
        if item.name not in variable.namespace or hasher.digest_of(variable) != item.digest:
            found.append(item)
    return found


def load_cell(payload: bytes, shared: list[object]) -> Cell:
    return _ReferenceUnpickler(payload, shared.__getitem__).load()


class _ReferenceUnpickler(pickle.Unpickler):
    def __init__(
        self, content: bytes, look_up: Callable[..., object], buffers: Iterable[bytearray] = ()
    ) -> None:
        super().__init__(io.BytesIO(content), buffers=buffers)
        self._look_up = look_up

    def persistent_load(self, reference: object) -> object:
        return self._look_up(reference)


def module_at(location: ModuleLocation) -> ModuleType:
    """Import one of the user's modules, or else register an empty stub under its name.

    So an import inside a function finds it, and so does the pickling that a process pool does.
    """
    if location.name in _stub_modules:
        return _stub_modules[location.name]
    if location.importable:
        try:
            return importlib.import_module(location.name)
        except (Exception, SystemExit):  # it is not on this machine, or is being edited
            pass
    module = _stub_modules[location.name] = ModuleType(location.name)
    vars(module).update({k: value for k, value in location.attributes.items() if value is not None})
    if location.name in sys.modules:
        _replaced.append(sys.modules[location.name])
    sys.modules[location.name] = module
    cloudpickle.register_pickle_by_value(module)  # for any joblib workers that a method starts
    parent, _, name = location.name.rpartition(".")
    if parent:
        package = ModuleLocation(parent, False, {"__path__": []})
        setattr(sys.modules.get(parent) or module_at(package), name, module)
    return module


def namespace_at(location: ModuleLocation) -> dict[str, object]:
    return vars(module_at(location))


def global_generator(index: int) -> object:
    return global_generators()[index]


def decorated(decorator: Callable[[], Callable[[object], object]], function: object) -> object:
    return decorator()(function)


def strided(values: Array, strides: tuple[int, ...]) -> Array:
    """The values, laid out in memory with these strides."""
    extents = [(length - 1) * stride for length, stride in zip(values.shape, strides, strict=True)]
    offset = -sum(extent for extent in extents if extent < 0)
    memory = np.empty(sum(map(abs, extents)) + values.itemsize, np.uint8)
    array = np.ndarray(values.shape, values.dtype, memory, offset, strides)
    array[...] = values
    return array
