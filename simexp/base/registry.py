"""Finding plugins by kind and name. A registry is a value: nothing is registered globally."""

from __future__ import annotations

import functools
import importlib
import importlib.metadata
import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pluggy

from simexp.base import hooks
from simexp.base.blueprint import KINDS, Blueprint
from simexp.base.plugin_files import implied_hooks, import_file
from simexp.compat.names import RELEASED
from simexp.errors import ConfigError, SimexpError, SimexpWarning, describe, suggest

BUILT_IN = "simexp"

Readers = tuple[Callable[..., Any], ...]
"""Implementations of the hook `simexp_terms`. The last is asked first."""


@dataclass(frozen=True)
class Registry:
    """The plugins, config packages and result readers that a study may use."""

    blueprints: tuple[Blueprint, ...] = ()
    config_packages: tuple[str, ...] = ()
    readers: Readers = ()

    @functools.cached_property
    def _index(self) -> dict[tuple[str, str], Blueprint]:
        return {(item.kind, item.name): item for item in self.blueprints}

    def of_kind(self, kind: str) -> list[Blueprint]:
        return sorted((b for b in self.blueprints if b.kind == kind), key=lambda b: b.name)

    def find(self, kind: str, name: str) -> Blueprint:
        if (kind, name) in self._index:
            return self._index[kind, name]
        hint = suggest(name, [item.name for item in self.of_kind(kind)])
        raise ConfigError.about("", name, f"no such {kind}; {hint}")

    def joined(self, other: Registry) -> Registry:
        """Both registries in one. A name that two plugins of one kind claim is an error.

        But a built-in that was added after the first release gives way.
        """
        index = dict(self._index)
        for item in other.blueprints:
            first = index.setdefault((item.kind, item.name), item)
            if first.target is item.target:
                continue
            if is_added(first) and item.provider != BUILT_IN:
                index[item.kind, item.name] = item
            else:
                raise SimexpError(
                    f"two {item.kind}s are named {item.name!r}: one from {first.provider} and "
                    f"one from {item.provider}; rename or remove one"
                )
        packages = self.config_packages + other.config_packages
        return Registry(tuple(index.values()), packages, self.readers + other.readers)

    def with_blueprint(self, blueprint: Blueprint) -> Registry:
        """This registry with one more plugin, which hides any other of its name."""
        return Registry((*self.blueprints, blueprint), self.config_packages, self.readers)

    def with_files(self, paths: Iterable[str]) -> Registry:
        """This registry and the plugins of some local .py files."""
        registry = self
        for path in dict.fromkeys(paths):
            module = import_file(Path(path))
            try:
                provided = _collect(implied_hooks(module), path)
            except Exception as error:
                raise ConfigError.about("plugins", Path(path).name, _cause(error)) from error
            registry = registry.joined(provided)
        return registry


def is_added(blueprint: Blueprint) -> bool:
    """Whether it is a built-in whose name a user may have had first."""
    return blueprint.provider == BUILT_IN and blueprint.name not in RELEASED[blueprint.kind]


@functools.cache
def installed() -> Registry:
    """The built-ins and the plugins of every installed package."""
    registry = Registry().joined(_collect(importlib.import_module("simexp.plugins"), BUILT_IN))
    for entry in sorted(importlib.metadata.entry_points(group="simexp"), key=lambda e: e.name):
        provider = entry.dist.name if entry.dist else entry.name
        try:
            provided = _collect(entry.load(), provider)
        except (Exception, SystemExit) as error:
            message = f"the plugins of {provider} ({entry.value}) are left out: {_cause(error)}"
            warnings.warn(message, SimexpWarning, stacklevel=2)
        else:
            registry = registry.joined(provided)
    return registry


def _cause(error: BaseException) -> str:
    return str(error) if isinstance(error, SimexpError) else describe(error)


def _collect(source: object, provider: str) -> Registry:
    """Call one provider's hooks, apart from all others, so that it alone is blamed."""
    manager = pluggy.PluginManager("simexp")
    manager.add_hookspecs(hooks)
    manager.register(source, provider)
    try:
        manager.check_pending()
    except pluggy.PluginValidationError:
        known = [name for name in vars(hooks) if name.startswith("simexp_")]
        wrong = next(name for name in vars(manager.hook) if name not in known)
        raise SimexpError(f"there is no hook {wrong}; {suggest(wrong, known)}") from None

    def provided(hook: str) -> list[Any]:
        answers = getattr(manager.hook, hook)()
        if not all(isinstance(answer, list | tuple) for answer in answers):
            raise SimexpError(f"the hook {hook} must return a list")
        return [item for answer in answers for item in answer]

    make = Blueprint if provider == BUILT_IN else Blueprint.checked  # the tests check ours
    blueprints = [
        make(kind, target, provider) for kind in KINDS for target in provided(f"simexp_{kind}s")
    ]
    packages = tuple(provided("simexp_configs"))
    for package in packages:
        importlib.import_module(package)  # so that a wrong name is blamed on its provider
    readers = tuple(found.function for found in manager.hook.simexp_terms.get_hookimpls())
    return Registry(tuple(blueprints), packages, readers)
