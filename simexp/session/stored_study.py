"""Rebuilding a study from its run folder, which may have moved. This runs its plugin files."""

from __future__ import annotations

import os
import warnings
from pathlib import Path

from simexp.compat.folders import nearer_namesake
from simexp.config.tree import Tree, with_paths
from simexp.config.yaml_files import read_study
from simexp.errors import ConfigError, SimexpWarning, StoreError
from simexp.store.files import beside
from simexp.store.folder import read_manifest, require_run
from simexp.store.names import CONFIG


def relocated(config: Tree, was_at: str | None, folder: Path) -> Tree:
    """The config of a folder that was written at `was_at`, with its paths as they are now."""
    here = os.path.abspath(folder)

    def found(path: str) -> str:
        if not os.path.isabs(path):
            return path
        now = beside(path, was_at, here)
        if now is None:
            now = path if os.path.exists(path) else _near(path, here)
        rival = nearer_namesake(path, here) if was_at is None and now == path else None
        if rival:
            message = (
                f"the folder's study names {path}, and that is used; if the project was copied and "
                f"{rival} is meant, run the study's own command with this `out`"
            )
            warnings.warn(message, SimexpWarning, stacklevel=2)
        if now is None or os.path.realpath(now) == os.path.realpath(path):
            return path
        warnings.warn(
            f"the folder has moved, so {now} is taken for {path}", SimexpWarning, stacklevel=2
        )
        return now

    return with_paths(config, found)


def _near(path: str, here: str) -> str | None:
    """The longest end of the path that is found in or above the run folder."""
    parts = Path(path).parts[1:]
    for start in range(len(parts)):
        for above in (Path(here), *Path(here).parents):
            candidate = above.joinpath(*parts[start:])
            if candidate.is_file():
                return str(candidate)
    return None


def stored_config(path: Path) -> tuple[str, Tree]:
    """A run's name and config."""
    require_run(path)
    manifest = read_manifest(path)
    try:
        text, config = read_study(path / CONFIG)
    except ConfigError as error:
        raise StoreError(
            f"{error}; run the study's own command or script again with the same `out`, which "
            "writes it anew and keeps the results"
        ) from None
    if "<python " in text:
        raise StoreError(
            f"{path} was run from Python with objects that a config cannot name; call simexp.run "
            "again with the same `out`, which resumes it and returns a run that can replay"
        )
    if manifest is None:
        return path.resolve().name, relocated(config, None, path)
    return manifest.name, relocated(config, manifest.folder, path)
