"""The experiments that simexp and installed packages provide."""

from __future__ import annotations

import importlib.resources
from importlib.resources.abc import Traversable

from simexp.registry.lookup import installed


def gallery() -> dict[str, Traversable]:
    files: dict[str, Traversable] = {}
    for package in ("simexp.conf", *installed().config_packages):
        folder = importlib.resources.files(package) / "experiment"
        if not folder.is_dir():
            continue
        for file in folder.iterdir():
            if file.name.endswith(".yaml"):
                files.setdefault(file.name.removesuffix(".yaml"), file)
    return dict(sorted(files.items()))
