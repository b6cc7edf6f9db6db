"""What a run records about itself: its cells, its manifest and its config."""

from __future__ import annotations

import datetime
import functools
import hashlib
import importlib.metadata
import os
import platform
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import scipy

from simexp.base.identity import identity
from simexp.base.levels import STUDY_LEVEL
from simexp.base.methods import Method, Traits
from simexp.base.outputs import EVERY_TERM
from simexp.base.registry import BUILT_IN
from simexp.config.interpolation import own_keys
from simexp.config.overrides import registry_for
from simexp.config.schema import LAUNCH_KEYS, ROW_SETTINGS, Solve
from simexp.config.study import Study
from simexp.config.yaml_files import dump
from simexp.engine.plan.cells import Cell
from simexp.engine.plan.plugin_parts import code_objects
from simexp.engine.usercode.fingerprint import Fingerprints
from simexp.engine.usercode.inventory import Inventory
from simexp.session.state import focus_record
from simexp.store.code_changes import CodeFile
from simexp.store.manifest import Manifest
from simexp.store.rows import CellRecord, MethodRecord, Rows
from simexp.tables.data import Table
from simexp.version import __version__

_COMPUTING_PACKAGES = ("base", "expressions", "stats", "plugins")


class Records:
    """All that a run writes about itself: its cells, manifest, config and code.

    Fingerprints and source files are gathered only for a run that is `on_disk`.
    """

    def __init__(self, study: Study, cells: list[Cell], name: str, on_disk: bool) -> None:
        self.cells = cells
        self.prints = Fingerprints()
        self.rows = rows_for(cells, self.prints if on_disk else None)
        self.manifest = manifest_for(study, cells, name)
        self.manifest.build = _build() if self.prints.parts else None
        self.config = config_text(study)
        self.left: dict[str, str] = {}
        self.inventory = Inventory()
        if on_disk:
            self.inventory.add_this_process(any(cell.has_own_code for cell in cells))
            self.inventory.add_files(map(os.path.expanduser, study.settings.plugins))
            self.inventory.add_files(self.prints.files)

    @property
    def code(self) -> CodeFile:
        content: CodeFile = {fingerprint: {} for fingerprint in self.prints.corrections}
        for fingerprint, parts in self.prints.parts.items():
            content[fingerprint] = {"parts": parts}
        return content

    def add(self, cell: Cell, like: int) -> None:
        """Add a cell whose code is that of the one at `like`, as it was before any of it ran."""
        record, model = rows_for([cell], None).cells[0], self.rows.cells[like]
        record.id, record.code = 1 + max(other.id for other in self.rows.cells), model.code
        for label in record.methods.keys() & model.methods.keys():
            record.methods[label]["code"] = model.methods[label]["code"]
        self.cells.append(cell)
        self.rows.cells.append(record)

    def reorder(self, positions: Sequence[int]) -> None:
        self.cells[:] = [self.cells[position] for position in positions]
        self.rows.cells[:] = [self.rows.cells[position] for position in positions]

    def note_what_was_left(self) -> None:
        self.left = self.prints.after_run()


def rows_for(cells: Sequence[Cell], prints: Fingerprints | None) -> Rows:
    """An empty index of rows, with each cell's identity and the fingerprints of its code."""
    records = []
    for position, cell in enumerate(cells):
        methods: dict[str, MethodRecord] = {
            label: {
                "kind": method.kind if method else "model",
                "spec": cell.method_specs[label],
                "code": prints.of(method) if prints else {},
                "level": _level(method, cell),
                "truths": cell.truth_sources[label],
                "nulls": _nulls(method),
            }
            for label, method in cell.methods.items()
        }
        code = prints.of(cell.generator, cell.subject, *cell.own_readers) if prints else {}
        records.append(CellRecord(position, cell.factors, cell.spec, code, methods))
    return Rows(records)


def _nulls(method: Method | None) -> dict[str, list[Any]]:
    traits = Traits.of(method) if method else Traits()
    values = {EVERY_TERM: 0.0, **traits.null_values}
    return {term: [float(value), traits.alternative] for term, value in values.items()}


def _level(method: Method | None, cell: Cell) -> float | None:
    """That of a method's own intervals. It is not known for the user's code, unless it is given."""
    level = Traits.of(method).level if method else None
    return cell.level if level is STUDY_LEVEL else level


@functools.cache
def _build() -> str:
    """A hash of what may move last digits with no change of version: the processor and simexp."""
    features = np.show_config(mode="dicts").get("SIMD Extensions")
    digest = hashlib.sha256(repr((platform.machine(), features)).encode())
    for package in _COMPUTING_PACKAGES:
        for folder in importlib.import_module(f"simexp.{package}").__path__:
            for file in sorted(Path(folder).rglob("*.py")):
                digest.update(file.read_bytes())
    return digest.hexdigest()[:16]


def now() -> str:
    return datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds")


def manifest_for(study: Study, cells: Sequence[Cell], name: str) -> Manifest:
    settings = study.settings
    libraries = {module.__name__: module.__version__ for module in (np, scipy, pd, pa)}
    tables = [cell.subject for cell in cells if isinstance(cell.subject, Table)]
    return Manifest(
        name=name,
        description=settings.description,
        state="running",
        seed=cells[0].seed,
        replicates=study.replicates,
        until=identity(settings.until),
        summary={"reference": settings.reference, "level": settings.level},
        versions={"simexp": __version__, "python": platform.python_version(), **libraries},
        plugins=_providers(study, cells),
        data=list({table.spec["sha256"]: table.origin for table in tables}.values()),
        timing={"started": now(), "seconds": 0.0},
        focus=focus_record(settings.focus),
        solve=_solve_record(settings.solve),
    )


def _solve_record(solve: Solve | None) -> dict[str, Any] | None:
    return {**vars(solve), "between": list(solve.between)} if solve else None


def _providers(study: Study, cells: Sequence[Cell]) -> dict[str, str]:
    """`kind name` -> provider and version, for each registered plugin that the study uses."""
    parts = {id(p): p for c in cells for p in (c.generator, c.subject, *c.methods.values())}
    used = {id(code) for code in code_objects(list(parts.values()))}
    providers = {}
    for blueprint in registry_for(study.tree).blueprints:
        if id(blueprint.target) in used:
            provider = blueprint.provider
            if provider == BUILT_IN:
                provider += f" {__version__}"
            elif not provider.endswith(".py"):
                provider += f" {importlib.metadata.version(provider)}"
            providers[f"{blueprint.kind} {blueprint.name}"] = provider
    return providers


def config_text(study: Study) -> str:
    """The config without where it was stored, and without keys that say nothing."""
    unused = set(ROW_SETTINGS) - study.settings.row_spec().keys()
    left_out = (LAUNCH_KEYS | unused) - own_keys(study.tree)
    tree = {
        key: value
        for key, value in study.tree.items()
        if key not in left_out and not _is_empty(value)
    }
    if set(tree.get("backend", {}).items()) == {("name", "auto"), ("address", None)}:
        del tree["backend"]
    return dump(tree)


def _is_empty(value: object) -> bool:
    return value is None or (type(value) in (str, dict, list) and not value)
