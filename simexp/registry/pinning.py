"""Holding the user's source files as they were first read, whatever is saved over them later."""

from __future__ import annotations

import contextlib
import importlib.machinery
import os
import sys
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from types import CodeType, ModuleType

Sources = dict[str, bytes]
"""By absolute path."""

IMPORTED_AT = time.time()
"""A file that was saved since may differ from what this process has loaded of it."""

_held: list[Sources] = []


@contextlib.contextmanager
def pinned(sources: Sources) -> Iterator[None]:
    """Within this, plugin files and imports come from `sources`. Plugin files join them."""
    finder = _Finder(sources)
    _held.append(sources)
    sys.meta_path.insert(0, finder)
    try:
        yield
    finally:
        sys.meta_path.remove(finder)
        _held.pop()


def source_of(path: Path | str) -> bytes:
    if not _held:
        return Path(path).read_bytes()
    sources, key = _held[0], os.path.abspath(path)
    if key not in sources:
        sources[key] = Path(path).read_bytes()
    return sources[key]


class _Finder:
    def __init__(self, sources: Sources) -> None:
        self._sources = sources

    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: ModuleType | None = None
    ) -> importlib.machinery.ModuleSpec | None:
        for finder in sys.meta_path:
            if isinstance(finder, _Finder) or not hasattr(finder, "find_spec"):
                continue
            spec = finder.find_spec(name, path, target)
            if spec is None:
                continue
            source = self._sources.get(os.path.abspath(spec.origin)) if spec.origin else None
            if spec.origin and source:
                spec.loader = _Loader(name, spec.origin, source)
            return spec
        return None


class _Loader(importlib.machinery.SourceFileLoader):
    def __init__(self, name: str, path: str, source: bytes) -> None:
        super().__init__(name, path)
        self._source = source

    def get_code(self, fullname: str) -> CodeType:
        return compile(self._source, self.path, "exec", dont_inherit=True)
