"""The copies of the user's source files in a run folder, and what has changed since."""

from __future__ import annotations

import hashlib
import os
import re
from collections.abc import Iterator, Mapping
from pathlib import Path

from simexp.engine.usercode.inventory import NOTEBOOK, Inventory, Source, meaning
from simexp.engine.usercode.origins import NUMERICAL, installed_version
from simexp.errors import StoreError
from simexp.store import names
from simexp.store.files import beside, make_folder
from simexp.store.manifest import Manifest, SourceRecord


def copy_name(path: str, content: bytes) -> str:
    """The name of a file's copy. It holds a hash of the content, so none is written over."""
    name = re.sub(r"[^\w.-]+", "", os.path.basename(path), flags=re.ASCII)[-80:].rstrip(".")
    return f"{hashlib.sha256(content).hexdigest()[:10]}-{name if '.' in name else name + '.py'}"


def keep(folder: Path, sources: Mapping[str, Source]) -> dict[str, SourceRecord]:
    """Copy files into a run folder. A compiled module is known by its hash, and not copied."""
    records: dict[str, SourceRecord] = {}
    for path, source in sources.items():
        name = copy_name(path, source.content)
        records[path] = {"copy": name}
        if source.edited_under:
            records[path]["edited_under"] = source.edited_under
        copy = folder / names.SOURCES / name
        if b"\0" not in source.content and _read(copy) != source.content:
            _write(copy, source.content)
    return records


def _write(copy: Path, content: bytes) -> None:
    """Write a copy without waiting for the disk: its name tells whether it is whole."""
    try:
        make_folder(copy.parent)
        copy.write_bytes(content)
    except OSError as error:
        raise StoreError(f"cannot write {copy}: {error.strerror}") from error


def _read(copy: Path) -> bytes | None:
    try:
        return copy.read_bytes()
    except OSError:
        return None


class SourceChanges:
    """How the source files and libraries differ from those of a stored run.

    What the run had imported, and this process has not yet, is added to the inventory.
    """

    def __init__(self, folder: Path, stored: Manifest, inventory: Inventory) -> None:
        self._folder, self._inventory = folder, inventory
        self._records = {}
        for path, record in (stored.sources or {}).items():
            if os.path.isabs(path):
                path = beside(path, stored.folder, os.path.abspath(folder)) or path
                inventory.add_files([path])
            self._records[path] = record
        self.upgrades = list(self._upgrades(stored.libraries or {}))
        """The libraries whose version has changed, as phrases."""
        self.edits = ["the folder holds no copy of the code that made it"]
        """The files that have changed, as phrases."""
        if stored.sources is not None:
            self.edits = list(self._edits())

    def _upgrades(self, libraries: Mapping[str, str]) -> Iterator[str]:
        current = self._inventory.libraries
        for name, was in libraries.items():
            if version := current.get(name) or installed_version(name):
                current[name] = version
            if version != was and name not in NUMERICAL:
                yield f"{name} was {was} and is now {version or 'not found'}"

    def _edits(self) -> Iterator[str]:
        sources = self._inventory.sources
        gone = [path for path in self._records if path not in sources]
        for path, source in sources.items():
            if path in self._records:
                if not self._is_same(path, source):
                    yield f"{_shown(path)} has changed"
                elif self._records[path].get("edited_under") not in (None, source.edited_under):
                    yield f"{_shown(path)} was saved after the process that ran it had begun"
            elif former := next((old for old in self._records if self._is_same(old, source)), None):
                gone = [other for other in gone if other != former]  # it was renamed
            else:
                yield f"{_shown(path)} is new"
        for path in gone:
            yield f"{_shown(path)} is gone"

    def _is_same(self, path: str, source: Source) -> bool:
        name = self._records[path]["copy"]
        if name == copy_name(path, source.content):
            return True
        copy = _read(self._folder / names.SOURCES / os.path.basename(name))
        if copy is None or name != copy_name(path, copy):
            return False
        return meaning(copy, path == NOTEBOOK) == meaning(source.content, path == NOTEBOOK)


def _shown(path: str) -> str:
    if not os.path.isabs(path):
        return f"the code of the {path.strip('<>')}"
    here = os.path.join(os.getcwd(), "")
    return path.removeprefix(here)
