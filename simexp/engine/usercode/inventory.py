"""The user's source files and the libraries that a study has loaded, and what counts as an edit."""

from __future__ import annotations

import ast
import functools
import os
import sys
import sysconfig
import time
import uuid
import warnings
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from simexp.base.plugin_files import IMPORTED_AT, MODULE_PREFIX, source_of
from simexp.engine.usercode.origins import NewModules, is_standard, library_of, package_of

NOTEBOOK = "<notebook>"
COMMAND = "<command>"
_THIS_PROCESS = uuid.uuid4().hex[:12]
_LAUNCHERS = tuple(
    os.path.join(sysconfig.get_path("scripts", scheme), "")
    for scheme in (sysconfig.get_default_scheme(), sysconfig.get_preferred_scheme("user"))
)


class Source(NamedTuple):
    content: bytes
    edited_under: str | None = None
    """The process, if the file was saved after it began: it may hold an earlier version."""


class Inventory:
    """The user's source files, and the version of each library, that a run has loaded."""

    def __init__(self) -> None:
        self.sources: dict[str, Source] = {}
        """By absolute path, or as `NOTEBOOK` or `COMMAND` for code that is in no file."""
        self.libraries: dict[str, str] = {}
        """The version of each distribution."""
        self._seen: set[str] = set()

    def add_this_process(self, with_modules: bool) -> None:
        """Add this process's script or notebook, and perhaps all that it has imported."""
        files = NewModules().since_last_asked()
        self.add_modules({k: file for k, file in files.items() if with_modules or k == "__main__"})
        if cells := _notebook_cells():
            self.sources[NOTEBOOK] = Source(cells.encode(errors="backslashreplace"))
        elif sys.argv[:1] == ["-c"] and len(sys.orig_argv) > len(sys.argv):
            self.sources[COMMAND] = Source(os.fsencode(sys.orig_argv[-len(sys.argv)]))

    def add_modules(self, files: Mapping[str, str]) -> None:
        """Add modules, given each one's file. Plugin files of any study are left to `add_files`."""
        for name, file in files.items():
            if package_of(name) != "simexp" and not name.startswith(MODULE_PREFIX):
                self._add(file, name)

    def add_files(self, files: Iterable[str]) -> None:
        for file in files:
            self._add(os.path.abspath(file), None)

    def _add(self, file: str, module: str | None) -> None:
        if file in self._seen or is_standard(file) or _is_launcher(file):
            return
        self._seen.add(file)
        if library := library_of(file, module):
            self.libraries[library.name] = library.version
        elif source := read_source(file):
            self.sources[file] = source


def _is_launcher(file: str) -> bool:
    """Whether a file is a command that pip has made, such as `simexp` itself."""
    return file.startswith(_LAUNCHERS) and not file.endswith(".py")


def read_source(file: str) -> Source | None:
    try:
        is_edited = IMPORTED_AT < os.stat(file).st_mtime <= time.time()
        return Source(source_of(file), _THIS_PROCESS if is_edited else None)
    except (OSError, ValueError):
        return None


def _notebook_cells() -> str:
    """All that IPython has run so far, with its magics as the calls that they stand for."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    history = getattr(getattr(shell, "history_manager", None), "input_hist_parsed", ())
    return "".join(f"# %%\n{cell}\n" for cell in history if cell)


@functools.lru_cache(maxsize=256)
def meaning(content: bytes, is_notebook: bool = False) -> object:
    """A value that is equal for texts that differ only in layout, comments or `run`'s keys."""
    cells = content.split(b"# %%\n") if is_notebook else [content]
    parsed = [_parse(cell) for cell in cells]
    if parsed == [None]:
        return content
    tree = ast.Module([statement for cell in parsed if cell for statement in cell.body], [])
    try:
        texts = [ast.dump(statement) for statement in _Pruner(_names_of_run(tree)).visit(tree).body]
    except (RecursionError, ValueError):  # it is nested too deep, or holds a vast integer
        return content
    if is_notebook:  # a cell is run many times, and its last time counts
        return list(dict.fromkeys(reversed(texts)))
    return texts


def _parse(content: bytes) -> ast.Module | None:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return ast.parse(content)
    except (SyntaxError, ValueError, RecursionError):
        return None


def _names_of_run(tree: ast.Module) -> set[str]:
    names = set()
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            for alias in node.names:
                if alias.name.partition(".")[0] == "simexp":
                    names.add(f"{alias.asname or 'simexp'}.run")
        elif isinstance(node, ast.ImportFrom) and node.module == "simexp":
            names.update(alias.asname or "run" for alias in node.names if alias.name == "run")
    return names


class _Pruner(ast.NodeTransformer):
    def __init__(self, names_of_run: set[str]) -> None:
        self._names_of_run = names_of_run

    def visit_Call(self, node: ast.Call) -> ast.AST:
        if _dotted(node.func) in self._names_of_run:
            return ast.Call(node.func, [], [])
        return self.generic_visit(node)

    def visit_Expr(self, node: ast.Expr) -> ast.AST | None:
        """Drop a docstring, or a bare name that a notebook is to show."""
        if isinstance(node.value, ast.Constant) or _dotted(node.value):
            return None
        return self.generic_visit(node)


def _dotted(node: ast.expr) -> str | None:
    if isinstance(node, ast.Attribute) and (owner := _dotted(node.value)):
        return f"{owner}.{node.attr}"
    return node.id if isinstance(node, ast.Name) else None
