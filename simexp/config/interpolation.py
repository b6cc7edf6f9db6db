"""`${...}` in a config. A reference between keys is resolved in each cell, after the grid."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Iterator, Mapping
from typing import TYPE_CHECKING, Any

from simexp.config.schema import ADDED_KEYS, DESIGN, KEYS
from simexp.config.tree import UNSET, Tree, is_reference, is_unset
from simexp.config.yaml_files import Verbatim, plain
from simexp.errors import ConfigError

if TYPE_CHECKING:
    from omegaconf.errors import OmegaConfBaseException

_OUTSIDE = re.compile(r"(?<!\\)\$\{\s*(?:oc\.env|now|hydra|python_version):[^${}]*\}")
_OWN_RESOLVER = re.compile(r"\$\{\s*(?!oc\.|now:|hydra:|python_version:)([\w.-]+)\s*:")
_CLOCK = re.compile(r"\$\{\s*now:[^${}]*\}")
_LEAVES = (str, int, float, bool, type(None))
_Keys = tuple[str | int, ...]
"""The keys and indices that lead to a node."""


def references(tree: object) -> Iterator[str]:
    """Every text in the tree that holds an interpolation."""
    if isinstance(tree, Mapping | list):
        items = tree.values() if isinstance(tree, Mapping) else tree
        for item in items:
            yield from references(item)
    elif is_reference(tree):
        yield tree


def is_referred_to(key: str, tree: Mapping[str, object]) -> bool:
    pattern = re.compile(rf"\$\{{\s*\.*{re.escape(key)}\b")
    return any(pattern.search(text) for text in references(tree))


def own_keys(tree: Mapping[str, object]) -> set[str]:
    """The keys that a config uses as its own, though simexp has since given them a meaning."""
    return {key for key in ADDED_KEYS if is_referred_to(key, tree)}


def resolve(tree: Tree, calls: dict[str, object] | None = None) -> Tree:
    """The tree with every interpolation replaced by its value.

    What a user's own resolver gives is added to `calls`, by the call with its arguments filled
    in. Where that resolver is not registered, the tree's `resolved` supplies the same.
    """
    if next(references(tree), None) is None:
        return tree
    if not any(map(_calls_own_resolver, references(tree))):
        return _resolve(tree)
    try:
        written = _resolve(_mapped(tree, _as_plain_call))
    except ConfigError:  # something looks inside what the resolver gives
        return _resolve(tree)
    leaves = [path for path, leaf in _leaves(tree) if _calls_own_resolver(leaf)]
    known = {} if "resolved" in own_keys(tree) else tree.get("resolved") or {}
    filled = _mapped(tree, lambda leaf: leaf)
    for path in leaves:
        if _at(written, path) in known and not _is_registered(_at(tree, path)):
            _at(filled, path[:-1])[path[-1]] = known[_at(written, path)]
    resolved = _resolve(filled)
    if calls is not None:
        calls.update({_at(written, path): plain(_at(resolved, path)) for path in leaves})
    return resolved


def _calls_own_resolver(leaf: object) -> bool:
    return is_reference(leaf) and _OWN_RESOLVER.search(leaf) is not None


def _as_plain_call(leaf: object) -> object:
    """`${twice:${k}}` as `{twice:${k}}`, which resolves to text such as `{twice:3}`."""
    return _OWN_RESOLVER.sub(r"{\1:", leaf) if is_reference(leaf) else leaf


def _is_registered(leaf: str) -> bool:
    from omegaconf import OmegaConf

    return all(map(OmegaConf.has_resolver, _OWN_RESOLVER.findall(leaf)))


def _leaves(tree: object, path: _Keys = ()) -> Iterator[tuple[_Keys, object]]:
    if isinstance(tree, Mapping | list):
        pairs = tree.items() if isinstance(tree, Mapping) else enumerate(tree)
        for key, item in pairs:
            yield from _leaves(item, (*path, key))
    else:
        yield path, tree


def _at(tree: Any, path: _Keys) -> Any:
    for key in path:
        tree = tree[key]
    return tree


def _resolve(tree: Tree) -> Tree:
    from omegaconf import OmegaConf
    from omegaconf.errors import OmegaConfBaseException

    if not OmegaConf.has_resolver("now") and any(map(_OUTSIDE.search, references(tree))):
        from hydra.core.utils import setup_globals

        setup_globals()
    objects: dict[str, object] = {}  # OmegaConf would take dataclasses apart, so they wait here

    def hide(value: object) -> object:
        if type(value) in _LEAVES:
            return value
        if isinstance(value, Verbatim):
            return value.escaped()
        token = f"<object {len(objects)}>"
        objects[token] = value
        return token

    def restore(value: object) -> object:
        if is_reference(value):
            return Verbatim(value)
        return objects.get(value, value) if isinstance(value, str) else value

    try:
        resolved = OmegaConf.to_container(OmegaConf.create(_mapped(tree, hide)), resolve=True)
    except OmegaConfBaseException as error:
        raise ConfigError(in_plain_words(error), str(error.full_key or "")) from None
    return dict(_mapped(resolved, restore))


def in_plain_words(error: OmegaConfBaseException) -> str:
    """The message for one of OmegaConf's errors."""
    escape = "for a plain ${, write \\${"
    if type(error).__name__ == "GrammarParseError":
        return f"${{ starts a reference to another key, and this is not one; {escape}"
    cause = str(error).splitlines()[0]
    return f"{cause}; {escape}" if error.full_key == "description" else cause


def at_one_time(trees: list[Tree]) -> list[Tree]:
    """The trees with one reading of the clock in place of each `${now:...}`."""
    calls = [*{call for text in references(trees) for call in _CLOCK.findall(text)}]
    times = dict(zip(calls, resolve({"times": calls})["times"], strict=True))

    def pinned(value: object) -> object:
        if not is_reference(value):
            return value
        return _CLOCK.sub(lambda found: times[found[0]], value)

    return [_mapped(tree, pinned) for tree in trees]


def refuse_unset(tree: Tree, supplied: Collection[str]) -> None:
    """A `???` must have been given a value, unless one of the `supplied` paths gives it."""
    for path, leaf in _leaves(tree):
        key = ".".join(map(str, path))
        if not is_unset(leaf) or key.startswith("data.na"):
            continue
        if not any(f"{key}.".startswith(f"{p.removesuffix('.name')}.") for p in supplied):
            raise ConfigError(f"is {UNSET}, and so must be given, as in {key}=...", key)


def resolve_outside_cells(tree: Tree, calls: dict[str, object] | None = None) -> Tree:
    """Resolve all that a grid cannot change: settings, levels, the environment and the clock."""
    ours = set(KEYS) - own_keys(tree)
    has_cells = tree.get("grid") or ("solve" in ours and tree.get("solve"))
    if not has_cells or next(references(tree), None) is None:
        return {key: value for key, value in resolve(tree).items() if key in ours}

    def pinned(value: object) -> object:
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
    resolved = resolve({**blank, **fixed}, calls)
    tree = {**tree, **{key: resolved[key] for key in fixed if key in ours}}
    return {key: value for key, value in tree.items() if key in ours or is_referred_to(key, tree)}


def _mapped(tree: object, change: Callable[[object], object]) -> Any:
    """A copy of the tree with `change` applied to each leaf."""
    if isinstance(tree, Mapping):
        return {key: _mapped(item, change) for key, item in tree.items()}
    if isinstance(tree, list):
        return [_mapped(item, change) for item in tree]
    return change(tree)
