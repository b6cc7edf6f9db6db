"""Tab completion: Hydra's own, joined by commands, plugin names and every parameter."""

from __future__ import annotations

import contextlib
import os
import types
import warnings
from collections.abc import Iterator
from typing import Literal

from hydra.types import RunMode

from simexp.base.blueprint import KINDS, MAPPINGS, is_subclass, split_hint
from simexp.base.plugin import Plugin
from simexp.base.registry import Registry, installed
from simexp.cli.hydra_flags import loader_for, parse_flags
from simexp.cli.main import COMMANDS
from simexp.cli.quoting import quote_override
from simexp.config.gallery import gallery
from simexp.config.hydra_internals import group_completions, key_completions
from simexp.config.loader import study_tree
from simexp.config.overrides import registry_for
from simexp.config.schema import PARAMETERS
from simexp.config.tree import Tree, children


def query(overrides: list[str]) -> int:
    """Print the completions of the shell's COMP_LINE."""
    line = os.environ.get("COMP_LINE", "")
    point = os.environ.get("COMP_POINT", "")
    line = line[: int(point)] if point.isdigit() else line
    words = line.split()[1:]
    if line.endswith(" ") or not words:
        words.append("")
    found: set[str] = set()
    # A half-typed line may be wrong.
    with warnings.catch_warnings(), contextlib.suppress(Exception):
        warnings.simplefilter("ignore")
        found.update(_candidates(words[:-1], words[-1]))
    separator = "\n" if "query=fish" in overrides else " "
    print(separator.join(sorted(word for word in found if word.startswith(words[-1]))))
    return 0


def _candidates(before: list[str], word: str) -> Iterator[str]:
    command = before[0] if before and before[0] in COMMANDS else None
    if not before:
        yield from COMMANDS
    if command == "list":
        yield from (*KINDS, "experiment")
    elif command in ("show", "check-plugin"):
        yield from (item.name for item in installed().blueprints)
        if command == "show":
            yield from (*gallery(), "config")
    elif command is None or (command == "run" and len(before) > 1):
        options = parse_flags(before[1:] if command else before)
        loader, config_name = loader_for(options, options.overrides.pop(0) if command else None)
        overrides = [quote_override(override) for override in options.overrides]
        yield from group_completions(loader, word, config_name, overrides)
        config = loader.load_configuration(config_name, overrides, RunMode.MULTIRUN)
        if word.startswith("hydra"):
            yield from key_completions(config, word)
        yield from _keys_and_values(study_tree(config), word)


def _keys_and_values(tree: Tree, word: str) -> Iterator[str]:
    registry = registry_for(tree)
    path, equals, _ = word.partition("=")
    prefix = "grid." if path.startswith("grid.") else ""
    *parents, last = path.removeprefix(prefix).split(".")
    parameters, node = PARAMETERS, tree
    for key in parents:
        node = node[key]
        parameters = children(parameters[key].hint, node, registry)[0]
        prefix += f"{key}."
    if equals:
        yield from (f"{path}={value}" for value in _values(parameters[last].hint, registry))
        return
    yield "grid."
    for name, parameter in parameters.items():
        yield f"{prefix}{name}="
        if isinstance(node.get(name), dict) and children(parameter.hint, node[name], registry)[0]:
            yield f"{prefix}{name}."


def _values(hint: object, registry: Registry) -> Iterator[str]:
    origin, arguments = split_hint(hint)
    if origin is types.UnionType or origin in MAPPINGS:
        for member in arguments:
            yield from _values(member, registry)
    elif is_subclass(origin, Plugin):
        yield from (item.name for item in registry.of_kind(origin.kind))
    elif origin is Literal:
        yield from map(str, arguments)
    elif origin is bool:
        yield from ("true", "false")
