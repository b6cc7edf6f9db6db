"""All that a piece of code can reach: helpers, constants, objects, modules and libraries.

The user's own code and every object count by content. A library's code counts by its name.
"""

from __future__ import annotations

import functools
import gc
import hashlib
import importlib
import importlib.util
import inspect
import os
import re
import sys
from collections import deque
from collections.abc import Iterable
from types import FunctionType, ModuleType, SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from simexp.base.copies import ATOMS, global_generators
from simexp.base.plugin import Plugin, Record
from simexp.engine.usercode import bytecode, contents
from simexp.engine.usercode.contents import GENERATORS, Contents
from simexp.engine.usercode.origins import is_own, package_of

CachedFunction = type(functools.cache(print))
_OF_THE_INTERPRETER = re.compile(r"__.*|_i*\d*|_[dio]h|In|Out|open")  # IPython's history too


class GlobalName(NamedTuple):
    """A global name in the user's own code."""

    namespace: dict[str, Any]
    name: str

    @property
    def module(self) -> str:
        return str(self.namespace.get("__name__") or "__main__")


class Reach:
    """Follows values, and gathers what it meets on the way.

    With `hashing` off it skips the cost of digests, and also looks where generators may hide.
    With `lenient`, an object that a library made and only pickle could read counts by its type.
    """

    def __init__(self, hashing: bool = True, lenient: bool = False) -> None:
        self.variables: list[tuple[GlobalName, str]] = []
        """Each global that is read, with the digest of its value."""
        self.definitions: list[GlobalName] = []
        """Where the functions and classes that were met are defined."""
        self.modules: dict[str, None] = {}
        """The user's own modules that are used as objects or imported by a function."""
        self.packages: dict[str, None] = {}
        self.built_ins: dict[type, None] = {}
        self.generators: dict[int, tuple[str, object]] = {}
        """Sources of randomness other than the global ones, each with the name that led to it."""
        self.names: set[str] = set()
        """The globals and attributes that the user's code names."""
        self.files: dict[str, None] = {}
        """Where the user's functions were compiled from."""
        self.unreadable: dict[str, type] = {}
        """The names that lead to an object whose content cannot be read, each with its type."""
        self._classes: dict[type, None] = {}
        self._plain: dict[type, bool] = {}
        self._hashing, self._lenient = hashing, lenient
        self._global = {id(generator) for generator in global_generators()}
        self._waiting: deque[GlobalName] = deque()
        self._asked: set[tuple[int, str]] = set()
        self._arrays: dict[int, tuple[object, str]] = {}
        self._name = self._folder = ""
        self._is_in_a_set = False

    def follow(self, value: object, name: str) -> str:
        """The digest of a value. The globals that its code reads are added to `variables`."""
        self._name, self._folder = name, ""
        digest = self._digest(value)
        self._take_subclasses()
        while self._waiting:
            variable = self._waiting.popleft()
            self.variables.append((variable, self.digest_of(variable)))
            if not self._waiting:
                self._take_subclasses()
        return digest

    def _take_subclasses(self) -> None:
        if "__subclasses__" not in self.names:
            return
        for cls in list(self._classes):
            subclasses: list[type] = type.__subclasses__(cls)
            for subclass in subclasses:
                namespace = getattr(sys.modules.get(subclass.__module__), "__dict__", {})
                if namespace.get(subclass.__name__) is subclass:
                    self._ask(namespace, subclass.__name__)

    def digest_of(self, variable: GlobalName) -> str:
        """The digest of one global, with the other globals that it reads counted by name alone."""
        value = variable.namespace[variable.name]
        if _is_own_module(value):
            self._take_module(value)
            return _module_digest(value)
        file = variable.namespace.get("__file__")
        self._name = variable.name
        self._folder = os.path.dirname(os.path.abspath(file)) if isinstance(file, str) else ""
        return self._digest(value)

    def _digest(self, root: object) -> str:
        digest = hashlib.sha256()
        # Holding each value keeps its id from being reused.
        seen: dict[int, tuple[int, object]] = {}
        stack = [root]
        while stack:
            value = stack.pop()
            inside: Iterable[object] = ()
            if type(type(value)) is type and type(value) in ATOMS:
                text = self._text(self._less_folder(value) if type(value) is str else value)
            elif id(value) in seen:
                text = self._text(("again", seen[id(value)][0]))
            else:
                if type(value) not in (tuple, frozenset):  # the compiler shares these as it likes
                    seen[id(value)] = (len(seen), value)
                text, inside = self._read(value)
            if self._hashing:
                digest.update(text.encode(errors="backslashreplace") + b"\0")
            stack.extend(inside)
        return digest.hexdigest()[:16]

    def _read(self, value: object) -> tuple[str, Iterable[object]]:
        """A value's own fact as text, and the values inside it. If it raises, it is unreadable."""
        try:
            fact, inside, is_whole = self._contents(value)
            text = self._text(fact)
        except (Exception, SystemExit):
            text, inside, is_whole = "unreadable", [type(value)], False
        if not is_whole:
            self.unreadable.setdefault(self._name, type(value))
        return text, inside

    def _less_folder(self, text: str) -> str:
        """A text with the code's own folder masked, so that a moved project keeps its digest."""
        if len(self._folder) > 1 and f"{text}{os.sep}".startswith(f"{self._folder}{os.sep}"):
            return f"<folder>{text.removeprefix(self._folder)}"
        return text

    def _text(self, fact: object) -> str:
        if not self._hashing:
            return ""
        if type(fact) is int:
            return hex(fact)  # `repr` refuses one of over 4,300 digits
        if not isinstance(fact, np.ndarray):
            return repr(fact)
        if id(fact) not in self._arrays:
            raw = np.ascontiguousarray(fact).reshape(-1).view(np.uint8)
            text = f"{fact.shape} {fact.dtype.descr} {hashlib.sha256(raw.data).hexdigest()}"
            self._arrays[id(fact)] = (fact, text)
        return self._arrays[id(fact)][1]

    def _contents(self, value: Any) -> Contents:
        kind = type(value)
        if kind in (list, tuple, dict):
            return contents.of_container(value)
        if kind not in self._plain:
            self._plain[kind] = contents.is_plain_class(kind)
        if self._plain[kind]:  # there may be very many of these
            return Contents(list(vars(value)), [kind, *vars(value).values()])
        if issubclass(kind, ModuleType):
            self._take_module(value)
            return Contents(("module", value.__name__))
        if issubclass(kind, type):
            return self._of_class(value)
        if kind is FunctionType:
            return self._of_function(value)
        if issubclass(kind, GENERATORS):
            return self._of_generator(value)
        if kind in (set, frozenset):
            return self._of_set(value)
        if kind is CachedFunction and not self._hashing:
            return Contents("cache", gc.get_referents(value))
        if issubclass(kind, Record) and not self._hashing:
            return Contents("record", [kind, vars(value)])
        if callable(value) or kind is classmethod:
            wrapped = inspect.getattr_static(value, "__wrapped__", None)
            if wrapped is not None and kind is not np.vectorize and not is_own(kind.__module__):
                return Contents("wrapper", [kind, value.__wrapped__])  # a cache or a compiler
        if known := contents.of_value(value):
            return known
        if self._lenient and not is_own(kind.__module__) and kind is not SimpleNamespace:
            return Contents("object", [kind])
        return contents.of_any_object(value)

    def _of_set(self, items: set[object] | frozenset[object]) -> Contents:
        """A set's order differs between processes, so each member is digested by itself."""
        if ATOMS.issuperset(map(type, items)):
            return Contents(sorted(map(repr, items)))
        if not self._hashing:
            return Contents("set", list(items))
        if self._is_in_a_set:  # in a graph, that would be once for each path
            return Contents(("set", len(items)), is_whole=False)
        self._is_in_a_set = True
        try:
            return Contents(sorted(self._digest(item) for item in items))
        finally:
            self._is_in_a_set = False

    def _of_generator(self, generator: object) -> Contents:
        """Note a generator. Its state does not count, since each replicate seeds it."""
        if id(generator) in self._global:
            return Contents("the global random state")
        self.generators.setdefault(id(generator), (self._name, generator))
        return Contents("generator", [type(generator)])

    def _of_class(self, cls: type) -> Contents:
        if not is_own(cls.__module__):
            if issubclass(cls, Plugin):
                self.built_ins[cls] = None
            return Contents(self._library_name(cls.__module__, cls.__qualname__))
        self._note_definition(cls)
        self._classes[cls] = None
        return contents.of_class(cls)

    def _of_function(self, function: FunctionType) -> Contents:
        namespace, code = function.__globals__, function.__code__
        if not is_own(namespace.get("__name__")):
            name = self._library_name(namespace.get("__name__"), code.co_qualname)
            is_made = "<locals>" in code.co_qualname  # by a decorator, say, around the user's own
            if is_made and is_own(function.__module__):
                self._note_definition(function)
                if registry := vars(function).get("registry"):  # functools.singledispatch
                    return Contents(name, [registry])
            elif "__wrapped__" in vars(function) and "<locals>" not in function.__qualname__:
                return Contents(self._library_name(function.__module__, function.__qualname__))
            return Contents(name, contents.captured(function) if is_made else ())
        self._note_definition(function)
        self.files[code.co_filename] = None
        reading = bytecode.read(code)
        for path in reading.paths:
            self._take_path(namespace, path)
        self.names |= reading.names
        if reading.names & bytecode.LOOK_UP_BY_TEXT:
            for name in sorted(namespace):
                if not _OF_THE_INTERPRETER.fullmatch(name) and _may_be_looked_up(namespace[name]):
                    self._ask(namespace, name)
        for wanted in reading.imports:
            self._take_import(namespace, wanted)
        return Contents(reading.digest, contents.captured(function))

    def _library_name(self, module: object, name: str) -> str:
        """A library's name for its code, less the private modules that it moves code among."""
        self.packages[package_of(module)] = None
        if package_of(module) == "simexp":
            return name
        return f"{str(module).partition('._')[0]}.{name}"

    def _note_definition(self, code: type | FunctionType) -> None:
        namespace = getattr(sys.modules.get(code.__module__), "__dict__", {})
        name = code.__qualname__.partition(".")[0]
        self.packages[package_of(code.__module__)] = None
        if name in namespace and "<" not in code.__qualname__:
            self.definitions.append(GlobalName(namespace, name))

    def _ask(self, namespace: dict[str, object], name: str) -> None:
        if name in namespace and (id(namespace), name) not in self._asked:
            self._asked.add((id(namespace), name))
            self._waiting.append(GlobalName(namespace, name))

    def _take_path(self, namespace: dict[str, object], path: tuple[str, ...]) -> None:
        """Follow a dotted name. Of `settings.EFFECT`, that value counts, not the whole module."""
        name, rest = path[0], path[1:]
        value: Any = namespace.get(name)
        is_attribute = bool(rest) and not rest[0].startswith("__")
        if is_attribute and _is_own_module(value) and rest[0] in vars(value):
            self.modules[value.__name__] = None
            self.packages[package_of(value.__name__)] = None
            self.variables.append((GlobalName(namespace, name), _module_digest(value)))
            self._take_path(vars(value), rest)
        elif not name.startswith("__"):
            self._ask(namespace, name)

    def _take_module(self, module: ModuleType) -> None:
        self.packages[package_of(module.__name__)] = None
        if is_own(module.__name__):
            self.modules[module.__name__] = None
            for name in sorted(vars(module)):
                if not name.startswith("__"):
                    self._ask(vars(module), name)

    def _take_import(self, namespace: dict[str, Any], wanted: bytecode.Import) -> None:
        """Follow an import inside a function. The user's module is imported now, once."""
        try:
            name = importlib.util.resolve_name(wanted.name, namespace.get("__package__"))
        except (ImportError, ValueError):
            return
        if not is_own(name):
            self.packages[package_of(name)] = None
            return
        for each in (name, package_of(name), *(f"{name}.{member}" for member in wanted.members)):
            try:
                module = importlib.import_module(each)
            except (Exception, SystemExit):  # the function will meet the same error
                continue
            self._take_module(module)


def _may_be_looked_up(value: Any) -> bool:
    """Whether a global is code or plain data, which `eval` or `globals` may be after."""
    if issubclass(type(value), FunctionType | type | CachedFunction | functools.partial):
        return True
    if type(value) in (list, tuple, dict):
        return ATOMS.issuperset(map(type, value.values() if type(value) is dict else value))
    return type(value) in ATOMS or issubclass(type(value), np.generic | np.ndarray)


def _is_own_module(value: Any) -> bool:
    return issubclass(type(value), ModuleType) and is_own(getattr(value, "__name__", "simexp"))


def _module_digest(module: ModuleType) -> str:
    return f"module {module.__name__}"
