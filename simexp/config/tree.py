"""Config trees: every plugin written out as a mapping, so that a dotted path reaches anywhere.

Trees are never changed in place. An edit copies the path that it touches and shares the rest.
"""

from __future__ import annotations

import os
import types
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeGuard

from simexp.base.blueprint import MAPPINGS, SEQUENCES, is_subclass, split_hint, union_members
from simexp.base.convert import (
    as_list_if_typed,
    as_mapping,
    read_plugin,
    read_record,
    unknown_parameter,
)
from simexp.base.levels import Inherited
from simexp.base.notation import Notation
from simexp.base.parameters import Parameter, class_parameters
from simexp.base.plugin import Plugin, Record
from simexp.base.registry import Registry
from simexp.config.yaml_files import Verbatim, plain
from simexp.errors import ConfigError, suggest

Tree = dict[str, Any]
"""A config, by its top-level keys."""

DELETE = object()
"""As a new value, it removes the key."""
UNSET = "???"
"""Hydra's mark for a value that must be given."""

_PATH_KEYS = ("plugins", "out", "data", "data.path", "grid", "grid.zip")


def is_reference(value: object) -> TypeGuard[str]:
    """Whether it is a text with an interpolation, `${...}`."""
    return isinstance(value, str) and "${" in value and not isinstance(value, Verbatim)


def is_unset(value: object) -> bool:
    return isinstance(value, str) and value == UNSET


def narrowed(hint: object, value: object) -> tuple[Any, tuple[Any, ...]]:
    """A hint's origin and arguments; for a union, those of the member that fits the value."""
    origin, arguments = split_hint(hint)
    if origin is types.UnionType:
        return split_hint(union_members(arguments, value)[0])
    return origin, arguments


def expand(hint: object, value: object, registry: Registry) -> Any:
    """`value` with its plugins and records written out, defaults included."""
    if value is None or is_reference(value) or is_unset(value):
        return value
    value = as_list_if_typed(hint, value)
    if isinstance(value, Notation):
        return value.to_config()
    origin, arguments = narrowed(hint, value)
    if is_subclass(origin, Plugin):
        if isinstance(value, Mapping) and is_reference(value.get("name")):
            return value
        blueprint, given = read_plugin(origin.kind, value, registry)
        known = any(b.target is blueprint.target for b in registry.blueprints)
        filled = expand_fields(blueprint.parameters, given, blueprint.name, registry)
        return {"name": blueprint.name if known else blueprint.target, **filled}
    if is_subclass(origin, Record):
        return expand_fields(class_parameters(origin), read_record(origin, value), "", registry)
    if origin in MAPPINGS and arguments:
        items = as_mapping(arguments[1], value)
        parameters = {key: Parameter(key, arguments[1]) for key in items}
        return expand_fields(parameters, items, "", registry)
    if origin in SEQUENCES and arguments and isinstance(value, list | tuple):
        return [expand(arguments[0], item, registry) for item in value]
    return value


def expand_fields(
    parameters: Mapping[str, Parameter], given: Mapping[str, object], owner: str, registry: Registry
) -> dict[str, Any]:
    """The `given` values and the defaults of the other parameters, each written out."""
    for name in given:
        if name not in parameters:
            raise unknown_parameter(name, parameters, owner)
    tree = {}
    for name, parameter in parameters.items():
        if name in given or not parameter.required:
            try:
                value = expand(parameter.hint, given.get(name, parameter.default), registry)
            except ConfigError as error:
                raise error.under(name) from None
            if not isinstance(value, Inherited) and (name in given or _is_plain(value)):
                tree[name] = value
    return tree


def _is_plain(value: object) -> bool:
    """Whether YAML gives this default back as it is."""
    if isinstance(value, str):
        return type(value) is str
    return repr(plain(value)) == repr(value)


def children(
    hint: object, node: object, registry: Registry, wanted: Sequence[str] = ()
) -> tuple[dict[str, Parameter], str]:
    """The parameters that a path may name below an expanded node, and whose they are.

    A function with `**parameters` has the `wanted` ones too.
    """
    origin, arguments = narrowed(hint, {} if node is None else node)
    if is_subclass(origin, Plugin) and isinstance(node, Mapping):
        blueprint, _ = read_plugin(origin.kind, node["name"], registry)
        given = [key for key in (*node, *wanted) if key != "name"]
        return blueprint.taking(given).parameters, blueprint.name
    if is_subclass(origin, Record) and not is_subclass(origin, Plugin):
        return class_parameters(origin), ""
    item = arguments[-1] if origin in MAPPINGS and arguments else Any
    if isinstance(node, Mapping):
        return {str(key): Parameter(str(key), item) for key in node}, ""
    if isinstance(node, list):
        item = arguments[0] if origin in SEQUENCES and arguments else Any
        return {str(i): Parameter(str(i), item) for i in range(len(node))}, ""
    return {}, ""


def assign(
    hint: Any, node: Any, path: Sequence[str], value: Any, registry: Registry, add: bool = False
) -> Any:
    """`node` with the value at `path` replaced, or removed if it is `DELETE`.

    Naming a plugin swaps it, and the old one's parameters go with it. A new key in a mapping of
    plain values needs `add`, since it may be a typo.
    """
    if is_unset(node):
        node = None
    if path:
        origin, arguments = narrowed(hint, {} if node is None else node)
    else:
        origin, arguments = narrowed(hint, value)
    is_plugin = is_subclass(origin, Plugin)
    if not path or (is_plugin and list(path) == ["name"]):
        merges = is_plugin and isinstance(value, Mapping) and "name" not in value
        if isinstance(value, Mapping) and node is not None and (merges or add):
            for key, item in value.items():
                node = assign(hint, node, [str(key)], item, registry, add)
            return node
        return expand(hint, value, registry)
    if is_subclass(origin, Notation):
        node = origin.unfold(node, registry)
        add = True  # the notation checks its own keys when it is read
    if is_reference(node) or (is_plugin and node is None):
        raise ConfigError.about("", node, f"has no {path[0]!r} to set; name a plugin here first")

    key, rest = path[0], path[1:]
    parameters, owner = children(hint, node, registry, [key])
    if key not in parameters:
        item = arguments[-1] if origin in MAPPINGS and arguments else Any
        is_open = not is_subclass(origin, Record) and isinstance(node, Mapping | None)
        is_new_label = is_subclass(item, Plugin) and not rest
        if not is_open or value is DELETE or not (add or is_new_label or not node):
            if is_open and not rest and value is not DELETE:
                hint_text = f"{suggest(key, parameters)} (put + before a key to add it)"
                raise ConfigError(f"no such key; {hint_text}", key)
            raise unknown_parameter(key, parameters, owner)
        parameters = {key: Parameter(key, item)}

    copy: Any = list(node) if isinstance(node, list) else dict(node or {})
    index = int(key) if isinstance(node, list) else key
    old = copy[index] if isinstance(node, list) else copy.get(key)
    drops_label = value is None and origin in MAPPINGS and is_subclass(parameters[key].hint, Plugin)
    if not rest and (value is DELETE or drops_label):
        if isinstance(node, list) or key in copy:
            del copy[index]
        return copy
    try:
        copy[index] = assign(parameters[key].hint, old, rest, value, registry, add)
    except ConfigError as error:
        raise error.under(key) from None
    return copy


def rebased(content: Tree, folder: Path) -> Tree:
    """A study file's content, with its relative paths taken from the file's own folder."""
    return with_paths(content, lambda path: os.path.normpath(folder / os.path.expanduser(path)))


def with_paths(content: Tree, change: Callable[[str], str]) -> Tree:
    """A config with each path of a file or folder changed."""

    def changed(value: object) -> object:
        if isinstance(value, list):
            return [changed(item) for item in value]
        if isinstance(value, str) and value.strip() and not value.startswith(("${", UNSET)):
            return change(value)
        return value

    def walk(node: object, key: str) -> Any:
        if isinstance(node, dict):
            return {name: walk(item, f"{key}.{name}".lstrip(".")) for name, item in node.items()}
        return changed(node) if {key, key.removeprefix("grid.")} & {*_PATH_KEYS} else node

    return dict(walk(content, ""))
