"""The paths of files and folders in a config."""

from __future__ import annotations

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from simexp.config.tree import UNSET, Tree

_PATH_KEYS = ("plugins", "out", "data", "data.path", "grid", "grid.zip")


def rebased(content: Tree, folder: Path) -> Tree:
    """A study file's content, with its relative paths taken from the file's own folder."""
    return with_paths(content, lambda path: os.path.normpath(folder / os.path.expanduser(path)))


def with_paths(content: Tree, change: Callable[[str], str]) -> Tree:
    """A config with each path of a file or folder changed."""

    def changed(value: Any) -> Any:
        if isinstance(value, list):
            return [changed(item) for item in value]
        if isinstance(value, str) and value.strip() and not value.startswith(("${", UNSET)):
            return change(value)
        return value

    def walk(node: Any, key: str) -> Any:
        if isinstance(node, dict):
            return {name: walk(item, f"{key}.{name}".lstrip(".")) for name, item in node.items()}
        return changed(node) if {key, key.removeprefix("grid.")} & {*_PATH_KEYS} else node

    return dict(walk(content, ""))
