"""From a gallery name or a file's path to its config."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

from simexp.config.gallery import gallery
from simexp.config.yaml_files import read_study
from simexp.core.errors import ConfigError, suggest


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

    def absolute(value: Any) -> Any:
        if isinstance(value, list):
            return [absolute(item) for item in value]
        if isinstance(value, str) and value.strip() and not value.startswith("${"):
            return os.path.normpath(folder / os.path.expanduser(value))
        return value

    def walk(node: Any, path: str) -> Any:
        if path.removeprefix("grid.") in ("plugins", "out", "data", "data.path") and not isinstance(
            node, dict
        ):
            return absolute(node)
        if isinstance(node, dict):
            return {key: walk(item, f"{path}.{key}".lstrip(".")) for key, item in node.items()}
        return node

    return dict(walk(content, ""))
