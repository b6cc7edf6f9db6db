"""Importing the local .py files that a config lists under `plugins`."""

from __future__ import annotations

import hashlib
import inspect
import sys
import traceback
from pathlib import Path
from types import ModuleType, SimpleNamespace
from typing import Any

from simexp.errors import ConfigError, describe
from simexp.interfaces.hooks import hookimpl
from simexp.interfaces.parameters import signature_of
from simexp.interfaces.plugin import Plugin
from simexp.registry.blueprint import KINDS
from simexp.registry.pinning import source_of

MODULE_PREFIX = "simexp_file_"
_KIND_BY_FIRST_ARGUMENT = {"rng": "model", "data": "estimator", "integral": "integrator"}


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
    hooks: dict[str, Any] = {
        k: v for k, v in members.items() if inspect.isfunction(v) and hasattr(v, "simexp_impl")
    }
    if hooks.keys() - {"simexp_terms"}:
        return module
    found: dict[str, list[Any]] = {kind: [] for kind in KINDS}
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
