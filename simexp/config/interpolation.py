"""`${...}` in a config. A reference between keys is resolved in each cell, after the grid."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from typing import Any

from simexp.config.schema import DESIGN, KEYS
from simexp.config.tree import is_reference
from simexp.core.errors import ConfigError

_OUTSIDE = re.compile(r"\$\{\s*(?:oc\.env|now|hydra|python_version):[^${}]*\}")
_LEAVES = (str, int, float, bool, type(None))


def references(tree: Any) -> Iterator[str]:
    """Every text in the tree that holds an interpolation."""
    if isinstance(tree, Mapping | list):
        for item in tree.values() if isinstance(tree, Mapping) else tree:
            yield from references(item)
    elif is_reference(tree):
        yield tree


def is_referred_to(key: str, tree: Mapping[str, Any]) -> bool:
    pattern = re.compile(rf"\$\{{\s*\.*{re.escape(key)}\b")
    return any(pattern.search(text) for text in references(tree))


def resolve(tree: dict[str, Any]) -> dict[str, Any]:
    """The tree with every interpolation replaced by its value."""
    if next(references(tree), None) is None:
        return tree
    from omegaconf import OmegaConf
    from omegaconf.errors import OmegaConfBaseException

    objects: dict[str, Any] = {}  # OmegaConf would take dataclasses apart, so they wait here

    def hide(value: Any) -> Any:
        if type(value) in _LEAVES:
            return value
        objects[token := f"<object {len(objects)}>"] = value
        return token

    try:
        resolved = OmegaConf.to_container(OmegaConf.create(_mapped(tree, hide)), resolve=True)
    except OmegaConfBaseException as error:
        raise ConfigError(str(error).splitlines()[0], str(error.full_key or "")) from None
    return dict(_mapped(resolved, lambda v: objects.get(v, v) if isinstance(v, str) else v))


def resolve_outside_cells(tree: dict[str, Any]) -> dict[str, Any]:
    """Resolve all that a grid cannot change: settings, levels, the environment and the clock."""
    if not tree.get("grid") or next(references(tree), None) is None:
        return {key: value for key, value in resolve(tree).items() if key in KEYS}

    def pinned(value: Any) -> Any:
        if is_reference(value) and _OUTSIDE.fullmatch(value):
            return resolve({"value": value})["value"]
        if is_reference(value):
            return _OUTSIDE.sub(lambda found: str(pinned(found[0])), value)
        return value

    tree = _mapped(tree, pinned)
    fixed = {key: tree[key] for key in tree if key == "grid" or key not in DESIGN}
    # A key that only the grid gives has no value yet; a stand-in keeps the rest resolvable.
    blank = {
        k: _mapped(tree[k], lambda v: None if is_reference(v) else v) for k in DESIGN if k in tree
    }
    resolved = resolve({**blank, **fixed})
    tree = {**tree, **{key: resolved[key] for key in fixed if key in KEYS}}
    return {key: value for key, value in tree.items() if key in KEYS or is_referred_to(key, tree)}


def _mapped(tree: Any, change: Any) -> Any:
    if isinstance(tree, Mapping):
        return {key: _mapped(item, change) for key, item in tree.items()}
    if isinstance(tree, list):
        return [_mapped(item, change) for item in tree]
    return change(tree)
