"""Telling named levels, `{low: 1, high: 2}`, from a grid's nested keys, `{n: [..], sd: [..]}`."""

from __future__ import annotations

import dis
import inspect
import itertools
from collections.abc import Mapping
from typing import Any

from simexp.config.grid import is_list, named
from simexp.config.schema import PARAMETERS
from simexp.config.tree import Tree, children, is_reference, narrowed
from simexp.errors import ConfigError
from simexp.interfaces.plugin import Plugin, Record
from simexp.interfaces.sampler import Sampler
from simexp.registry.convert import read_plugin
from simexp.registry.hints import MAPPINGS, is_subclass
from simexp.registry.lookup import Registry
from simexp.registry.notation import Notation

_OF_A_DICT = ("items", "keys", "values", "get")


def with_named_levels(written: Any, tree: Tree, registry: Registry, prefix: str = "") -> Any:
    """A grid in which each mapping of named levels has become a list."""
    if isinstance(written, list | tuple):
        return [with_named_levels(link, tree, registry) for link in written]
    if not isinstance(written, Mapping):
        return written
    grid = dict(written)
    for key, value in written.items():
        path = f"{prefix}{key}"
        if path == "zip":
            grid[key] = with_named_levels(value, tree, registry)
        elif path != "exclude" and isinstance(value, Mapping) and "name" not in value:
            if _are_names(value, path, tree, registry):
                grid[key] = [named(name, level) for name, level in value.items()]
            else:
                grid[key] = with_named_levels(value, tree, registry, f"{path}.")
    return grid


def _are_names(written: Mapping[Any, Any], path: str, tree: Tree, registry: Registry) -> bool:
    """Keys that could be a path further down are that."""
    try:
        hint, node, owner = _place(path, tree, registry)
    except (ConfigError, KeyError):  # another factor may make the place
        return len(written) > 1 and path.count(".") > 1 and not _has_lists(written)
    if len(written) < 2 or path == "truth":
        return False
    origin, arguments = narrowed(hint, {} if node is None else node)
    if is_subclass(origin, Notation):
        try:
            node = origin.unfold(node, registry)
            hint = origin = Sampler
        except ConfigError:
            return not _has_lists(written)
    known = children(hint, node, registry)[0]
    if any(str(key).split(".")[0] in known for key in written):
        return False
    levels = written.values()
    if is_subclass(origin, Record):
        return all(isinstance(x, str | Mapping | Record) or callable(x) for x in levels)
    if origin in MAPPINGS:
        holds_plugins = bool(arguments) and is_subclass(arguments[-1], Plugin)
        return bool(node) and not holds_plugins and all(isinstance(x, Mapping) for x in levels)
    if hint is Any and (node is None or (isinstance(node, Mapping) and not node)):
        takes_a_dict = node is not None or _takes_a_dict(owner, path.rpartition(".")[2])
        return not takes_a_dict
    return True


def _has_lists(written: Mapping[Any, Any]) -> bool:
    return any(is_list(value) or is_reference(value) for value in written.values())


def _place(path: str, tree: Tree, registry: Registry) -> tuple[Any, Any, Any]:
    """The hint and the value at a path, and the class or function whose parameter it is."""
    head, *rest = path.split(".")
    hint = PARAMETERS[head].hint if head in PARAMETERS else Any
    node, owner = tree[head] if hint is Any else tree.get(head), None
    for key in rest:
        origin = narrowed(hint, {} if node is None else node)[0]
        if is_subclass(origin, Notation):
            node = origin.unfold(node, registry)
            hint = origin = Sampler
        is_plugin = is_subclass(origin, Plugin) and isinstance(node, Mapping)
        owner = read_plugin(origin.kind, node, registry)[0].target if is_plugin else None
        hint = Any if head == "truth" else children(hint, node, registry, [key])[0][key].hint
        node = node[int(key)] if isinstance(node, list) else (node or {}).get(key)
    return hint, node, owner


def _takes_a_dict(function: Any, name: str) -> bool:
    """Whether a function's code treats an argument as one: `**x`, `x["key"]` or `x.items()`."""
    function = inspect.unwrap(function) if callable(function) else None
    if not inspect.isfunction(function):
        return False
    if any(word in str(function.__annotations__.get(name)).lower() for word in ("dict", "mapping")):
        return True
    for load, then in itertools.pairwise(dis.get_instructions(function)):
        loaded = load.argval[-1] if isinstance(load.argval, tuple) and load.argval else load.argval
        if load.opname.startswith(("LOAD_FAST", "LOAD_DEREF")) and loaded == name:
            is_keyed = then.opname == "LOAD_CONST" and isinstance(then.argval, str)
            if then.opname == "DICT_MERGE" or then.argval in _OF_A_DICT:
                return True
            if is_keyed and _is_subscript(function, then):
                return True
    return False


def _is_subscript(function: Any, key: dis.Instruction) -> bool:
    after = next(step for step in dis.get_instructions(function) if step.offset > key.offset)
    return after.opname == "BINARY_SUBSCR" or after.argrepr == "[]"
