"""Rebuilding a study from its run folder. This runs the study's plugin files."""

from __future__ import annotations

from pathlib import Path

from simexp.config.tree import Tree
from simexp.config.yaml_files import read_study
from simexp.errors import ConfigError, StoreError
from simexp.session.moved import relocated
from simexp.store.folder import read_manifest, require_run
from simexp.store.names import CONFIG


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
