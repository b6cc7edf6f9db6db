"""Merging config files as Hydra does, except that a plugin of another name replaces the old one.

Only the parameters that were written beside the old name go with it. Those of a file that names
no plugin, as a config group's often does, are meant for whichever is chosen.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Sequence
from typing import Any

from simexp.base.convert import read_plugin
from simexp.base.registry import Registry
from simexp.config.tree import UNSET, Tree, is_reference, is_unset
from simexp.errors import ConfigError

_Layer = tuple[int, Any]
"""A file's position, and what it says at some path."""


class Merger:
    """Merges the files' trees in order, the later over the earlier."""

    def __init__(self, files: Sequence[Tree], registry: Callable[[], Registry]) -> None:
        self._files, self._registry = list(enumerate(files)), registry

    def tree(self) -> Tree:
        return self._joined(self._files, ())

    def _joined(self, mappings: list[_Layer], path: tuple[str, ...]) -> Tree:
        keys = dict.fromkeys(key for _, mapping in mappings for key in mapping)
        return {
            key: self._merged([(at, m[key]) for at, m in mappings if key in m], (*path, key))
            for key in keys
        }

    def _merged(self, layers: list[_Layer], path: tuple[str, ...]) -> object:
        value: object = UNSET
        mappings: list[_Layer] = []
        for at, new in layers:
            if is_unset(new):
                continue
            if isinstance(new, dict):
                earlier = mappings or self._as_mappings(value, new, at, path)
                mappings = [*self._left_for(new, earlier), (at, new)]
                continue
            plugin = self._plugin(new, _loose_keys(mappings))
            mappings = [*self._loose(mappings, plugin[1]), (at, plugin[0])] if plugin else []
            value = new
        return self._joined(mappings, path) if mappings else value

    def _as_mappings(self, old: object, new: Tree, at: int, path: tuple[str, ...]) -> list[_Layer]:
        """A name, a call or a reference as a mapping, so that `new` can be merged into it."""
        if is_reference(old):
            found = re.fullmatch(r"\$\{([\w.]+)\}", old)
            return self._referred_to(found[1].split("."), at, path) if found else []
        if not isinstance(old, str) or is_unset(old) or path == ("truth",):
            return []
        if not new or "name" in new:
            return []
        plugin = self._plugin(old, new)
        return [(at, plugin[0] if plugin else {"name": old})]

    def _referred_to(self, keys: list[str], before: int, path: tuple[str, ...]) -> list[_Layer]:
        layers = self._files[:before]
        for key in keys:
            layers = [(at, m[key]) for at, m in layers if isinstance(m, dict) and key in m]
        target = self._merged(layers, path)
        return [(before, target)] if isinstance(target, dict) else []

    def _left_for(self, new: Tree, earlier: list[_Layer]) -> list[_Layer]:
        """The earlier layers that survive `new`: all, unless it names another plugin."""
        names = [mapping["name"] for _, mapping in earlier if _is_named(mapping)]
        if not (names and _is_named(new)) or names[-1] == new["name"]:
            return earlier
        plugin = self._plugin(new["name"], _loose_keys(earlier))
        return self._loose(earlier, plugin[1]) if plugin else []

    def _loose(self, mappings: list[_Layer], taken: Collection[str]) -> list[_Layer]:
        """The layers that name no plugin, with only their keys in `taken`."""
        return [
            (at, {key: item for key, item in mapping.items() if key in taken})
            for at, mapping in mappings
            if not _is_named(mapping)
        ]

    def _plugin(
        self, written: object, keys: Collection[str]
    ) -> tuple[Tree, Collection[str]] | None:
        """A name or a call as a mapping, with its parameters, if it takes one of the keys."""
        if not keys or not isinstance(written, str):
            return None
        registry, name = self._registry(), written.partition("(")[0].strip()
        for found in registry.blueprints:
            parameters = found.taking(keys).parameters if found.name == name else {}
            if any(key in parameters for key in keys):
                try:
                    given = read_plugin(found.kind, written, registry)[1]
                except ConfigError:
                    continue
                return {"name": name, **given}, parameters
        return None


def _is_named(mapping: Tree) -> bool:
    return "name" in mapping and not is_unset(mapping["name"])


def _loose_keys(mappings: list[_Layer]) -> list[str]:
    return [key for _, mapping in mappings if not _is_named(mapping) for key in mapping]
