"""The experiments that simexp and installed packages provide."""

from __future__ import annotations

import importlib.resources
from importlib.resources.abc import Traversable

from simexp.base.registry import installed
from simexp.compat.names import RELEASED_EXPERIMENTS

OWN_PACKAGE = "simexp.conf"


def gallery() -> dict[str, Traversable]:
    """The first package with a name has it, but simexp's later additions come last."""
    own = _experiments(OWN_PACKAGE)
    files = {name: file for name, file in own.items() if name in RELEASED_EXPERIMENTS}
    for package in installed().config_packages:
        files = {**_experiments(package), **files}
    return dict(sorted({**own, **files}.items()))


def _experiments(package: str) -> dict[str, Traversable]:
    folder = importlib.resources.files(package) / "experiment"
    if not folder.is_dir():
        return {}
    studies = [file for file in folder.iterdir() if file.name.endswith(".yaml")]
    return {file.name.removesuffix(".yaml"): file for file in studies}
