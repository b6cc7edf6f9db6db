"""From a gallery name or a file's path to its config."""

from __future__ import annotations

from pathlib import Path

from simexp.config.gallery import gallery
from simexp.config.tree import Tree, rebased
from simexp.config.yaml_files import read_study
from simexp.errors import ConfigError, suggest


def find_config(source: str) -> tuple[str, Tree]:
    """A study's name and config. Hydra is loaded only for a file that has a defaults list."""
    path = Path(source).expanduser()
    is_file = path.suffix.lower() in (".yaml", ".yml") or len(path.parts) > 1
    if not is_file:
        known = gallery()
        if source not in known:
            raise ConfigError.about("experiment", source, f"not found; {suggest(source, known)}")
        path = Path(str(known[source]))
    content = read_study(path)[1]
    if "defaults" not in content:
        content.pop("hydra", None)
        return path.stem, rebased(content, path.absolute().parent)
    from simexp.config.loader import compose

    return path.stem, compose(path if is_file else source)
