"""Fingerprints of plugin code, so that results of different code are never mixed.

A fingerprint covers a function's or class's bytecode and what it refers to: helper functions,
constants and arrays. Comments, docstrings, line numbers and the rest of its file do not count.
Code in another installed library counts by that library's version.
"""

from __future__ import annotations

import contextlib
import dataclasses
import dis
import functools
import hashlib
import inspect
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from simexp.core.formula import Formula
from simexp.core.functions import FunctionPlugin, function_name
from simexp.core.plugin import Notation, Plugin, Record

_LIBRARY_FOLDERS = tuple({sysconfig.get_path(key) for key in ("stdlib", "platstdlib")})
_MUTATORS = {"append", "add", "update", "extend", "setdefault", "pop", "clear", "insert"}
_CLASS_NOISE = {"_parameters", "_abc_impl", "example", "example_study"}


def code_objects(value: Any) -> Iterator[Any]:
    """The classes and functions that a plugin is made of, nested ones included."""
    if isinstance(value, FunctionPlugin):
        yield value.function
        yield from code_objects(value.keywords)
    elif isinstance(value, Record):
        if isinstance(value, Plugin):
            yield type(value)
        yield from code_objects(value.arguments())
    elif isinstance(value, Formula):
        yield from code_objects(value.source)
    elif isinstance(value, Notation):
        yield from code_objects(vars(value))
    elif isinstance(value, Mapping | list | tuple):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from code_objects(item)
    elif callable(value):
        yield value


def is_built_in(code: Any) -> bool:
    return str(getattr(code, "__module__", "")).startswith("simexp.")


class Fingerprints:
    """Computes fingerprints, each once in a run."""

    def __init__(self) -> None:
        self._known: dict[int, tuple[Any, str]] = {}

    def of(self, *plugins: Any) -> dict[str, str]:
        """Name -> fingerprint for each piece of code in the plugins."""
        found: dict[str, list[str]] = {}
        for code in code_objects(plugins):
            if id(code) not in self._known:
                walker = _Walker(str(getattr(code, "__module__", "")).split(".")[0])
                walker.visit(code)
                self._known[id(code)] = (code, walker.hash.hexdigest()[:16])
            name = (
                code.name
                if isinstance(code, type) and issubclass(code, Plugin)
                else function_name(code)
            )
            found.setdefault(name, []).append(self._known[id(code)][1])
        return {name: "+".join(dict.fromkeys(prints)) for name, prints in found.items()}


class _Walker:
    def __init__(self, package: str) -> None:
        self.package = package
        self.hash = hashlib.sha256()
        self._seen: dict[int, Any] = {}

    def _note(self, *facts: Any) -> None:
        self.hash.update(repr(facts).encode())

    def _is_followed(self, module_name: str | None) -> bool:
        name = module_name or "__main__"
        if name.split(".")[0] == "simexp":
            return name.startswith(("simexp.plugins.", "simexp.numerics."))
        file = getattr(sys.modules.get(name), "__file__", None) or ""
        if name.split(".")[0] in sys.stdlib_module_names and name != "__main__":
            return False
        installed = "-packages" in file or file.startswith(_LIBRARY_FOLDERS)
        is_own = name.split(".")[0] == self.package and self.package not in ("numpy", "scipy")
        return is_own or not installed

    def _note_library(self, module_name: str | None, name: str) -> None:
        top = (module_name or "").split(".")[0]
        unversioned = top in ("simexp", "numpy", "scipy")  # the manifest has these
        self._note(
            name, None if unversioned else getattr(sys.modules.get(top), "__version__", None)
        )

    def visit(self, value: Any) -> None:
        if value is None or isinstance(value, bool | int | float | complex | str | bytes | range):
            return self._note(value)
        if id(value) in self._seen and not isinstance(value, tuple | frozenset):
            return None
        self._seen[id(value)] = value
        if isinstance(value, set | frozenset):
            self._note(sorted(map(repr, value)))
        elif isinstance(value, Mapping | list | tuple):
            self._note(len(value))
            for item in value.items() if isinstance(value, Mapping) else value:
                self.visit(item)
        elif isinstance(value, functools.partial):
            self.visit((value.func, value.args, value.keywords))
        elif isinstance(value, property | functools.cached_property):
            self.visit(value.fget if isinstance(value, property) else value.func)
        elif inspect.ismethod(value):
            self.visit((value.__func__, value.__self__))
        elif isinstance(value, ModuleType):
            self._note_library(value.__name__, "")
        elif isinstance(value, type):
            self._visit_class(value)
        elif isinstance(value, FunctionType):
            self._visit_function(value)
        elif "__wrapped__" in dir(value):
            self.visit(value.__wrapped__)
        else:
            self._visit_object(value)
        return None

    def _visit_class(self, cls: type) -> None:
        if not self._is_followed(cls.__module__):
            return self._note_library(cls.__module__, cls.__name__)
        self.visit(cls.__bases__)
        if dataclasses.is_dataclass(cls):
            for item in dataclasses.fields(cls):
                if item.default_factory is not dataclasses.MISSING:
                    self.visit(item.default_factory())
        for name, member in vars(cls).items():
            code = getattr(member, "__code__", None)
            written = code is not None and name in ("__init__", "__call__", "__post_init__")
            generated = written and name == "__init__" and dataclasses.is_dataclass(cls)
            if (written and not generated) or not (name.startswith("__") or name in _CLASS_NOISE):
                self.visit((name, member))
        return None

    def _visit_function(self, function: FunctionType) -> None:
        if not self._is_followed(function.__module__):
            return self._note_library(function.__module__, function.__name__)
        scope = dict(function.__globals__)
        for name, cell in zip(
            function.__code__.co_freevars, function.__closure__ or (), strict=True
        ):
            with contextlib.suppress(ValueError):
                scope[name] = cell.cell_contents
        steps = list(_instructions(function.__code__))
        state = _state_names(steps)
        self.visit((function.__defaults__, function.__kwdefaults__))
        holder = None
        for step in steps:
            operand = step.argval
            if step.opname in ("LOAD_CONST", "RETURN_CONST"):
                self.visit(None if isinstance(operand, CodeType) else operand)
            else:
                self._note(step.opname, operand if isinstance(operand, str | tuple) else step.arg)
            if step.opname in ("LOAD_GLOBAL", "LOAD_DEREF") and operand not in state:
                holder = scope.get(operand)
                self.visit(holder)
            elif step.opname in ("LOAD_ATTR", "LOAD_METHOD") and isinstance(holder, ModuleType):
                holder = vars(holder).get(operand) if self._is_followed(holder.__name__) else None
                self.visit(holder)
            else:
                holder = None
        return None

    def _visit_object(self, value: Any) -> None:
        self._visit_class(type(value))
        if isinstance(value, Record):
            self.visit(value.arguments())
        elif self._is_followed(type(value).__module__) and hasattr(value, "__dict__"):
            self.visit(vars(value))
        elif isinstance(value, np.ndarray) and not value.dtype.hasobject:
            self._note(value.shape, value.dtype.str)
            self.hash.update(value.tobytes())
        elif type(value).__module__.startswith("pandas"):
            self._note(value.to_csv() if hasattr(value, "to_csv") else repr(value))
        elif hasattr(value, "get_params"):  # a scikit-learn model: its settings, not its last fit
            self.visit(value.get_params())
        elif hasattr(value, "dist") and hasattr(value, "kwds"):  # a frozen SciPy distribution
            self.visit((value.dist.name, value.args, value.kwds))
        elif isinstance(value, np.generic):
            self._note(value)
        else:
            self._note(getattr(value, "__name__", None))


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    for step in dis.get_instructions(code):
        if step.opname == "KW_NAMES":
            step = step._replace(opname="LOAD_CONST", argval=code.co_consts[step.arg or 0])
        yield step
        if isinstance(step.argval, CodeType):
            yield from _instructions(step.argval)


def _state_names(steps: list[dis.Instruction]) -> set[str]:
    """Outer variables that the code itself changes, such as counters and caches."""
    names = {step.argval for step in steps if step.opname in ("STORE_GLOBAL", "STORE_DEREF")}
    for first, second, third, fourth in zip(*(steps[k:] for k in range(4)), strict=False):
        if first.opname in ("LOAD_GLOBAL", "LOAD_DEREF") and (
            (second.opname in ("LOAD_ATTR", "LOAD_METHOD") and second.argval in _MUTATORS)
            or third.opname == "STORE_SUBSCR"
            or third.opname == fourth.opname == "COPY"  # counts[key] += 1
        ):
            names.add(first.argval)
    return names
