"""Importing the user's plugin files, and holding their source as it was first read."""

from __future__ import annotations

import contextlib
import hashlib
import importlib.machinery
import inspect
import os
import sys
import time
import traceback
from collections.abc import Iterator, Sequence
from pathlib import Path
from types import CodeType, ModuleType, SimpleNamespace

from simexp.base.blueprint import KINDS
from simexp.base.hooks import hookimpl
from simexp.base.parameters import signature_of
from simexp.base.plugin import Plugin
from simexp.errors import ConfigError, describe

Sources = dict[str, bytes]
"""By absolute path."""

IMPORTED_AT = time.time()
"""A file that was saved since may differ from what this process has loaded of it."""

_held: list[Sources] = []

MODULE_PREFIX = "simexp_file_"
_KIND_BY_FIRST_ARGUMENT = {"rng": "model", "data": "estimator", "integral": "integrator"}


@contextlib.contextmanager
def pinned(sources: Sources) -> Iterator[None]:
    """Serve plugin files and imports from `sources`, and add each new plugin file to them."""
    finder = _PinnedFinder(sources)
    _held.append(sources)
    sys.meta_path.insert(0, finder)
    try:
        yield
    finally:
        sys.meta_path.remove(finder)
        _held.pop()


def source_of(path: Path | str) -> bytes:
    if not _held:
        return Path(path).read_bytes()
    sources, key = _held[0], os.path.abspath(path)
    if key not in sources:
        sources[key] = Path(path).read_bytes()
    return sources[key]


class _PinnedFinder:
    def __init__(self, sources: Sources) -> None:
        self._sources = sources

    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: ModuleType | None = None
    ) -> importlib.machinery.ModuleSpec | None:
        for finder in sys.meta_path:
            if isinstance(finder, _PinnedFinder) or not hasattr(finder, "find_spec"):
                continue
            spec = finder.find_spec(name, path, target)
            if spec is None:
                continue
            source = self._sources.get(os.path.abspath(spec.origin)) if spec.origin else None
            if spec.origin and source:
                spec.loader = _PinnedLoader(name, spec.origin, source)
            return spec
        return None


class _PinnedLoader(importlib.machinery.SourceFileLoader):
    def __init__(self, name: str, path: str, source: bytes) -> None:
        super().__init__(name, path)
        self._source = source

    def get_code(self, fullname: str) -> CodeType:
        return compile(self._source, self.path, "exec", dont_inherit=True)


def import_file(path: Path) -> ModuleType:
    """Run a file as a module, once for each content that it has."""
    try:
        source = source_of(path)
    except OSError as error:
        raise ConfigError(f"cannot read {path}: {error.strerror}", "plugins") from None
    name = MODULE_PREFIX + hashlib.sha256(bytes(path.resolve()) + source).hexdigest()[:16]
    if name in sys.modules:
        return sys.modules[name]
    module = sys.modules[name] = ModuleType(name)
    module.__file__ = str(path)
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))  # so that the file can import its neighbours
    try:
        exec(compile(source, str(path), "exec", dont_inherit=True), vars(module))
    except (Exception, SystemExit) as error:
        del sys.modules[name]
        lines = [
            f.lineno for f in traceback.extract_tb(error.__traceback__) if f.filename == str(path)
        ]
        where = f"{path}, line {lines[-1]}" if lines else str(path)
        raise ConfigError(f"{where}: {describe(error)}", "plugins") from error
    return module


def is_from_a_file(code: object) -> bool:
    return str(getattr(code, "__module__", "")).startswith(MODULE_PREFIX)


def implied_hooks(module: ModuleType) -> ModuleType | SimpleNamespace:
    """The module if it has hooks that register plugins; otherwise hooks for what it defines.

    Those are its plugin classes, and its public functions by their first argument: `rng` for a
    model, `data` for an estimator and `integral` for an integrator.
    """
    members = vars(module)
    hooks: dict[str, object] = {
        k: v for k, v in members.items() if inspect.isfunction(v) and hasattr(v, "simexp_impl")
    }
    if hooks.keys() - {"simexp_terms"}:
        return module
    found: dict[str, list[object]] = {kind: [] for kind in KINDS}
    for name, value in members.items():
        if name.startswith("_") or getattr(value, "__module__", None) != module.__name__:
            continue
        if isinstance(value, type) and issubclass(value, Plugin):
            found[value.kind].append(value)
        elif inspect.isfunction(value) and name not in hooks:
            if name.startswith("simexp_"):
                raise ConfigError(f"the hook {name} needs the decorator @simexp.hookimpl")
            first = next(iter(signature_of(value)), "")
            if first in _KIND_BY_FIRST_ARGUMENT:
                found[_KIND_BY_FIRST_ARGUMENT[first]].append(value)
    for kind, items in found.items():
        hooks[f"simexp_{kind}s"] = hookimpl(lambda items=items: items)
    return SimpleNamespace(**hooks)
