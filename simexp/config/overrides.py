"""Applying `path=value` changes, from the command line or from Python, to a config."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from simexp.base.convert import convert_parameter, unknown_parameter
from simexp.base.registry import Registry, installed
from simexp.config.grid import Grid, name_of
from simexp.config.interpolation import is_referred_to, own_keys, resolve
from simexp.config.scenarios import with_named_levels, without_tables
from simexp.config.schema import ADDED_KEYS, KEYS, PARAMETERS, SUBJECT_KEYS
from simexp.config.tree import DELETE, Tree, assign, children, expand_fields, is_reference
from simexp.errors import ConfigError

_OTHER_TOOLS = {
    **dict.fromkeys(("reps", "nsim", "n_sim", "n_sims", "iterations"), "replicates"),
    **dict.fromkeys(("n_jobs", "ncores", "cores"), "workers"),
}
_SOURCES = ("path", "dataset", "frame")


class Change(NamedTuple):
    """One override. `value` may be `DELETE`, and `add` allows a new key, as `+` does."""

    path: str
    value: object
    add: bool = False


def registry_for(tree: Mapping[str, object]) -> Registry:
    files = resolve({"plugins": tree.get("plugins") or []})["plugins"]
    paths = convert_parameter(PARAMETERS["plugins"], files)
    return installed().with_files(os.path.abspath(os.path.expanduser(path)) for path in paths)


def read_grid(written: object, tree: Tree, registry: Registry) -> Any:
    """A grid as `Grid` reads it, with its tables and its named levels written out."""
    return with_named_levels(without_tables(written), tree, registry)


def apply(config: Mapping[str, object], changes: Iterable[Change] = ()) -> Tree:
    """The config, written out in full, with the changes made. Outer keys are changed first."""
    changes = sorted(changes, key=lambda change: change.path.removesuffix(".name").count("."))
    tree = dict(config)
    for change in changes:
        if change.path == "plugins":
            tree["plugins"] = [] if change.value is DELETE else change.value
    registry = registry_for(tree)
    own = own_keys({**tree, **{f" {n}": change.value for n, change in enumerate(changes)}})
    ours = {key: parameter for key, parameter in PARAMETERS.items() if key not in own}
    given = {key: value for key, value in tree.items() if key in ours and value is not None}
    helpers = {key: value for key, value in tree.items() if key not in (*ours, "grid")}
    tree = {**helpers, **expand_fields(ours, given, "", registry), "grid": tree.get("grid")}
    named = {c.path.split(".")[0] for c in changes if c.value is not None and c.value is not DELETE}
    if any(tree.get(key) is None for key in named.intersection(SUBJECT_KEYS)):
        # One subject replaces another.
        tree |= {key: None for key in SUBJECT_KEYS if key not in named}
    for change in changes:
        if change.path != "plugins":
            tree["grid"] = read_grid(tree["grid"], tree, registry)
            tree = _apply_one(tree, change, registry)
    tree["grid"] = read_grid(tree["grid"], tree, registry)
    users = [key for key in tree if key not in (*ours, "grid")]
    unused = [key for key in users if not is_referred_to(str(key), tree)]
    for key in unused:  # a key of the user's own may have lost its last reference to a change
        if key in named or not is_referred_to(str(key), config):
            raise unknown_parameter(key, KEYS, "")
    return {key: value for key, value in tree.items() if key not in unused}


def set_path(tree: Tree, change: Change, registry: Registry) -> Tree:
    """The tree with one change made, leaving its grid as it is."""
    head, *rest = change.path.split(".")
    if head not in PARAMETERS and head not in tree and not change.add:
        model = tree.get("model")
        if isinstance(model, Mapping) and not is_reference(model["name"]):
            _refuse_bare(head, model, registry)
        if head in _OTHER_TOOLS:
            raise ConfigError(f"no such key; did you mean {_OTHER_TOOLS[head]!r}?", head)
        raise unknown_parameter(head, [*KEYS, "experiment"], "")
    if head == "data" and rest and rest[0] in _SOURCES and tree.get(head):
        # One source replaces another.
        tree = {**tree, head: {**tree[head], **dict.fromkeys(_SOURCES)}}
    is_ours = head in PARAMETERS and not (head in ADDED_KEYS and head in own_keys(tree))
    hint = PARAMETERS[head].hint if is_ours else Any
    value = change.value
    if not rest and (value is DELETE or value is None):
        value = PARAMETERS[head].default if is_ours else None
    try:
        return {**tree, head: assign(hint, tree.get(head), rest, value, registry, change.add)}
    except ConfigError as error:
        raise error.under(head) from None


def _refuse_bare(name: str, model: Mapping[str, object], registry: Registry) -> None:
    """Say so if a key that does not exist is a parameter of the model."""
    paths = [f"{key}.{name}" for key, x in model.items() if isinstance(x, Mapping) and name in x]
    if name in children(PARAMETERS["model"].hint, model, registry, [name])[0]:
        paths.insert(0, name)
    if paths:
        raise ConfigError(f"no such key; did you mean 'model.{paths[0]}'?", name)


def _apply_one(tree: Tree, change: Change, registry: Registry) -> Tree:
    """The tree with one change made, in the grid if that varies the same path."""
    path, value = change.path, None if change.value is DELETE else change.value
    if path == "grid":
        value = without_tables(value)
        if change.add and value:
            value = {**(tree["grid"] or {}), **value}
        return {**tree, "grid": value}
    if path in ("grid.zip", "grid.exclude"):
        written = {**(tree["grid"] or {}), path.removeprefix("grid."): value}
        written = {key: item for key, item in written.items() if item is not None}
        return {**tree, "grid": written or None}
    if not tree["grid"] and not path.startswith("grid."):
        return set_path(tree, change, registry)

    grid = Grid.read(tree["grid"])
    if path.startswith("grid."):
        factor = path.removeprefix("grid.").removeprefix("zip.")
        if value is None and factor not in grid.factors:
            raise unknown_parameter(factor, grid.factors, "").under("grid")
        levels = read_grid({factor: value}, tree, registry)[factor]
        return {**tree, "grid": grid.with_levels(factor, levels).to_config()}
    if (
        isinstance(value, Mapping)
        and "name" not in value
        and any(factor.startswith(f"{path}.") for factor in grid.factors)
    ):
        for key, item in value.items():
            tree = _apply_one(tree, Change(f"{path}.{key}", item, change.add), registry)
        return tree
    # The grid is laid over the config, so it would undo this change unless it holds it too.
    path = path.removesuffix(".name")
    if any(path == factor or path.startswith(f"{factor}.") for factor in grid.factors):
        if any(path in axis and len(axis) > 1 for axis in grid.axes):
            rule = "is linked to other factors; set the levels of each with grid.PATH=[...]"
            raise ConfigError(rule, path)
        chosen = [x for x in grid.factors.get(path, []) if name_of(x) and name_of(x) == str(value)]
        return {**tree, "grid": grid.with_levels(path, chosen or [value]).to_config()}
    return set_path(tree, change, registry)
