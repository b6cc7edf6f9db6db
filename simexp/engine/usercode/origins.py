"""Whose a module is. The user's own counts by its content, and a library by its version."""

from __future__ import annotations

import functools
import importlib
import importlib.metadata
import importlib.util
import json
import os
import re
import sys
import sysconfig
from pathlib import Path
from typing import Any, NamedTuple

NUMERICAL = ("numpy", "scipy")
"""The libraries whose upgrades are judged by the rows that they give, and not by their version."""
_OF_EXTENSIONS = re.compile("^_|_runtime|_builtins")  # modules that compiled code makes up
_SITE = re.compile(r".*[/\\](site|dist)-packages[/\\]")
_STANDARD_FOLDERS = tuple({sysconfig.get_path(key) for key in ("stdlib", "platstdlib")})


def package_of(module_name: object) -> str:
    return str(module_name or "__main__").partition(".")[0]


def is_own(module_name: object) -> bool:
    """Whether a module is the user's: not installed, or installed from a folder of theirs."""
    package = package_of(module_name)
    if package in ("simexp", *NUMERICAL):
        return False
    if package in ("__main__", "__mp_main__"):
        return True
    place = _place(package)
    if place is None:
        return package not in sys.stdlib_module_names and not _OF_EXTENSIONS.search(package)
    return _is_own_place(package, place)


def _place(package: str) -> str | None:
    """The file or folder of a top-level module, imported or not."""
    if package in sys.modules:
        members = getattr(sys.modules[package], "__dict__", {})
        return members.get("__file__") or next(iter(members.get("__path__", ())), None)
    try:
        spec = importlib.util.find_spec(package)
    except (ImportError, ValueError):
        return None
    if spec is None:
        return None
    if spec.has_location:
        return spec.origin
    return next(iter(spec.submodule_search_locations or ()), None)


@functools.cache
def _is_own_place(package: str, place: str) -> bool:
    if is_standard(place):
        return False
    found = _installer_of(place) or (_distribution(package) if _SITE.match(place) else None)
    return found is None or _is_from_a_folder(found)


def is_standard(file: str) -> bool:
    return file.startswith(_STANDARD_FOLDERS) and not _SITE.match(file)


@functools.cache
def _is_from_a_folder(distribution: importlib.metadata.Distribution) -> bool:
    by_conda = (distribution.read_text("INSTALLER") or "").strip() == "conda"  # it builds so
    return "dir_info" in _direct_url(distribution) and not by_conda


class Library(NamedTuple):
    name: str
    version: str


@functools.cache
def library_of(file: str, module: str | None) -> Library | None:
    """The distribution that installed a file; None if the file is the user's own."""
    found = _installer_of(file)
    if found is None and module and _SITE.match(file):  # Debian's packages list no files
        found = _distribution(package_of(module))
    if found is None:
        return None
    is_own_file = _is_from_a_folder(found) and not os.path.basename(file).startswith("__editable")
    return None if is_own_file else _library(found)


def _installer_of(file: str) -> importlib.metadata.Distribution | None:
    """The distribution whose list of files has this one. Several may share a package."""
    if match := _SITE.match(file):
        site = match[0]
    else:  # as after `pip install --target`
        folders = (os.path.join(os.path.abspath(entry), "") for entry in sys.path)
        site = max(filter(file.startswith, folders), key=len, default="")
    try:
        installers = _installed_files(site, os.stat(site).st_mtime_ns)
    except OSError:
        return None
    return installers.get(file.removeprefix(site).replace(os.sep, "/"))


@functools.lru_cache(maxsize=32)
def _installed_files(site: str, changed_at: int) -> dict[str, importlib.metadata.Distribution]:
    installers: dict[str, importlib.metadata.Distribution] = {}
    for folder in sorted(Path(site).glob("*.dist-info")):
        distribution = importlib.metadata.Distribution.at(folder)
        for line in (distribution.read_text("RECORD") or "").splitlines():
            installers[line.partition(",")[0]] = distribution
    return installers


@functools.cache
def _library(distribution: importlib.metadata.Distribution) -> Library:
    metadata = distribution.metadata
    commit = _direct_url(distribution).get("vcs_info", {}).get("commit_id")
    version = f"{metadata['Version']} at {commit[:8]}" if commit else metadata["Version"]
    return Library(re.sub(r"[-_.]+", "-", str(metadata["Name"])).lower(), version)


def installed_version(name: str) -> str | None:
    try:
        return _library(importlib.metadata.distribution(name)).version
    except importlib.metadata.PackageNotFoundError:
        return None


def _direct_url(distribution: importlib.metadata.Distribution) -> dict[str, Any]:
    """Where a package came from, if not from an index (PEP 610)."""
    try:
        return dict(json.loads(distribution.read_text("direct_url.json") or "{}"))
    except ValueError:
        return {}


@functools.cache
def _providers() -> dict[str, list[str]]:
    return dict(importlib.metadata.packages_distributions())


@functools.cache
def _distribution(package: str) -> importlib.metadata.Distribution | None:
    try:
        return importlib.metadata.distribution(package)
    except importlib.metadata.PackageNotFoundError:
        names = sorted(_providers().get(package, ()))  # as scikit-learn provides sklearn
        return importlib.metadata.distribution(names[0]) if names else None


def version_of(package: str) -> str | None:
    """A top-level module's version; None for the standard library and for what has none."""
    if package in ("simexp", *NUMERICAL):
        return str(importlib.import_module(package).__version__)
    if package in sys.stdlib_module_names or _place(package) is None:
        return None
    if is_own(package):
        version = getattr(sys.modules.get(package), "__dict__", {}).get("__version__")
        return version if isinstance(version, str) else None
    found = _distribution(package)
    is_namespace = os.path.isdir(_place(package) or "")
    if is_namespace and len(names := sorted(set(_providers().get(package, ())))) > 1:
        return ", ".join(f"{name} {installed_version(name)}" for name in names)
    return _library(found).version if found else None


class NewModules:
    """Reports each module that this process imports, once."""

    def __init__(self) -> None:
        self._told: set[str] = set()
        self._count = 0

    def since_last_asked(self) -> dict[str, str]:
        """The file of each module that has one, by name."""
        if len(sys.modules) == self._count:
            return {}
        modules = sys.modules.copy()
        self._count = len(modules)
        files = {name: _file_of(modules[name]) for name in modules if name not in self._told}
        self._told.update(files)
        return {name: os.path.abspath(file) for name, file in files.items() if file}


def _file_of(module: object) -> str | None:
    """A module's file, read in a way that does not make a lazy module load."""
    try:
        file = object.__getattribute__(module, "__dict__").get("__file__")
    except AttributeError:
        return None
    return file if isinstance(file, str) else None
