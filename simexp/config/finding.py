"""From a gallery name or a file's path to its config."""

from __future__ import annotations

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from simexp.config.gallery import gallery
from simexp.config.yaml_files import read_study
from simexp.core.errors import ConfigError, suggest

_PATH_KEYS = ("plugins", "out", "data", "data.path")


def find_config(source: str) -> tuple[str, dict[str, Any]]:
    """A study's name and config. Hydra is loaded only for a file that has a defaults list."""
    path = Path(source).expanduser()
    is_file = path.suffix.lower() in (".yaml", ".yml") or len(path.parts) > 1
    if not is_file:
        if source not in (known := gallery()):
            raise ConfigError.about("experiment", source, f"not found; {suggest(source, known)}")
        path = Path(str(known[source]))
    content = read_study(path)[1]
    if "defaults" not in content:
        content.pop("hydra", None)
        return path.stem, rebased(content, path.absolute().parent)
    from simexp.config.loader import compose

    return path.stem, compose(path if is_file else source)


def rebased(content: dict[str, Any], folder: Path) -> dict[str, Any]:
    """A study file's content, with its relative paths taken from the file's own folder."""
    return with_paths(content, lambda path: os.path.normpath(folder / os.path.expanduser(path)))


def with_paths(content: dict[str, Any], change: Callable[[str], str]) -> dict[str, Any]:
    """A config with each path of a file or folder changed."""

    def changed(value: Any) -> Any:
        if isinstance(value, list):
            return [changed(item) for item in value]
        if isinstance(value, str) and value.strip() and not value.startswith("${"):
            return change(value)
        return value

    def walk(node: Any, key: str) -> Any:
        if isinstance(node, dict):
            return {name: walk(item, f"{key}.{name}".lstrip(".")) for name, item in node.items()}
        return changed(node) if key.removeprefix("grid.") in _PATH_KEYS else node

    return dict(walk(content, ""))
