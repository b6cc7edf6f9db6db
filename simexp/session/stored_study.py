"""Rebuilding a study from its run folder. This runs the study's plugin files."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from simexp.config.yaml_files import read_study
from simexp.core.errors import StoreError
from simexp.store.files import read_marker
from simexp.store.folder import CONFIG, MANIFEST


def stored_config(path: Path) -> tuple[str, dict[str, Any]]:
    """A run's name and config."""
    manifest = read_marker(path / MANIFEST)
    if manifest is None:
        raise StoreError(f"{path} is not a run folder: it has no {MANIFEST} of simexp's")
    text, config = read_study(path / CONFIG)
    if "<python " in text:
        raise StoreError(
            f"{path} was run from Python with objects that a config cannot name; call simexp.run "
            "again with the same `out`, which resumes it and returns a run that can replay"
        )
    return manifest["name"], config
