"""Writing a run folder: taking up what it holds, and checkpointing new rows."""

from __future__ import annotations

import contextlib
import hashlib
import os
import secrets
import time
from collections.abc import Mapping, Sequence
from pathlib import Path

from simexp.base.charts import StoredChart
from simexp.engine.evaluate.batch import Failure
from simexp.engine.usercode.inventory import Inventory
from simexp.errors import StoreError
from simexp.store import names, replaced, sources
from simexp.store.code_changes import CodeFile
from simexp.store.files import make_folder, sync, write_json, write_whole
from simexp.store.folder import Folder
from simexp.store.manifest import Manifest, Status
from simexp.store.parts import ColumnCache, Part
from simexp.store.rows import Rows
from simexp.store.segments import Segment, table_of
from simexp.store.sweep_folder import swept_columns

CHECKPOINT_SECONDS = 2.0
PART_ROWS = 2**18
MAX_TRACEBACKS = 200
# A slow run adds a few rows at each checkpoint. They join the last part until it has this many
# rows or segments, which keeps both the number of files and the cost of a checkpoint bounded.
_SMALL_ROWS, _SMALL_SEGMENTS = 20_000, 1000


class Writer:
    """The one writer of a locked folder. It adds to `stored`, or else sets aside what is there.

    Nothing in the folder changes until the first checkpoint.
    """

    def __init__(
        self,
        path: Path,
        rows: Rows,
        manifest: Manifest,
        config: str,
        code: CodeFile,
        inventory: Inventory,
        stored: Folder | None,
    ) -> None:
        self.path, self.rows, self.manifest, self._config = path, rows, manifest, config
        self._stored, self._inventory = stored, inventory
        self._swept = swept_columns(path)
        self._cache = stored.cache if stored else ColumnCache()
        earlier = stored.code if stored else {}
        self._code: CodeFile = {
            key: {**earlier.get(key, {}), **entry} for key, entry in code.items()
        }
        self._token = secrets.token_hex(4)
        if stored is None or stored.manifest.writers is not None:
            manifest.writers = [*((stored and stored.manifest.writers) or []), self._token]
        manifest.folder = os.path.abspath(self.path)
        kept = {
            (cell.id, label)
            for cell in rows.cells
            for label in cell.segments
            if 0 in cell.held(label)
        }
        charts = self._stored.charts() if self._stored else []
        self.kept_charts = [chart for chart in charts if (chart["cell"], chart["method"]) in kept]
        self._pending: list[Segment] = []
        self._pending_rows = 0
        self._extras: dict[Path, str | list[StoredChart]] = {}
        self._tracebacks: set[str] = set()
        self._small: Part | None = None
        self._next_number = 0
        self._written = time.monotonic()
        self.begun = self.has_set_aside = False
        self.note_cells()

    def note_cells(self) -> None:
        """Take in the cells that have been added, before they have rows."""
        for_each_cell = [0] * len(self.rows.cells)
        swept = {name: level.take(for_each_cell) for name, level in self._swept.items()}
        self._factors = {**swept, **self.rows.factors}
        self._row_of_cell = {cell.id: row for row, cell in enumerate(self.rows.cells)}
        for cell in self.rows.cells:
            for label in cell.methods:
                cell.mark(label, self._token)
        if self.begun:
            self._write_cells()

    def _write_cells(self) -> None:
        write_json(self.path / names.CELLS, [cell.to_json() for cell in self.rows.cells])

    def add(self, segment: Segment, charts: Sequence[StoredChart]) -> None:
        self._pending.append(segment)
        self._pending_rows += segment.size
        if charts:
            self.add_charts(f"{segment.cell:06d}", segment.method, charts)

    def add_charts(self, prefix: str, method: str, charts: Sequence[StoredChart]) -> None:
        self._extras[self.path / names.CHARTS / f"{prefix}-{_tag(method)}.json"] = list(charts)

    def add_failure(self, failure: Failure, group: str, heading: str) -> None:
        name = traceback_name(failure.method, group)
        if name not in self._tracebacks and len(self._tracebacks) < MAX_TRACEBACKS:
            self._tracebacks.add(name)
            self._extras[self.path / names.FAILURES / name] = f"{heading}\n\n{failure.traceback}"

    @property
    def due(self) -> bool:
        overdue = time.monotonic() - self._written >= CHECKPOINT_SECONDS
        return bool(self._pending) and (overdue or self._pending_rows >= PART_ROWS)

    def checkpoint(self, status: Status | None = None) -> None:
        """Put every row so far on disk, and then the manifest with this status."""
        self.begin()
        for path, content in self._extras.items():
            if isinstance(content, str):
                write_whole(path, content)
            else:
                write_json(path, content)
        self._extras = {}
        self._note_code()
        if self._pending:
            self._write_pending()
        if status:
            self.manifest.update(status)
        self._write_manifest()
        self._written = time.monotonic()

    @property
    def has_unwritten_rows(self) -> bool:
        return bool(self._pending)

    def _write_manifest(self) -> None:
        write_json(self.path / names.MANIFEST, self.manifest.to_json(), indent=1)

    def _note_code(self) -> None:
        """Copy the source files that are new, and put them and the libraries in the manifest."""
        self.manifest.libraries = dict(sorted(self._inventory.libraries.items()))
        recorded = self.manifest.sources or {}
        new = {path: s for path, s in self._inventory.sources.items() if path not in recorded}
        self.manifest.sources = recorded | sources.keep(self.path, new)

    def _write_pending(self) -> None:
        segments = sorted(
            self._pending, key=lambda s: (self._row_of_cell[s.cell], s.method, s.start)
        )
        if self._small:  # rows are only ever appended, so a reader's offsets stay true
            part = self._write(self._small.path, self._small.segments + segments)
        else:
            part = self._write(
                self.path / names.RESULTS / f"part-{self._next_number:07d}.parquet", segments
            )
            self._next_number += 1
        self._pending, self._pending_rows = [], 0
        is_small = part.size < _SMALL_ROWS and len(part.segments) < _SMALL_SEGMENTS
        self._small = part if is_small else None
        if not is_small:
            for segment in part.segments:
                for slab in segment.slabs.values():
                    slab.columns = None

    def _write(self, path: Path, segments: list[Segment]) -> Part:
        for segment in segments:
            cell = self.rows.cells[self._row_of_cell[segment.cell]]
            segment.origin = cell.methods[segment.method].get("origin")
        table = table_of(segments, self._factors, self._row_of_cell)
        return Part.write(path, segments, table, self._cache)

    def begin(self) -> None:
        """Bring the folder in line with this study, in an order that a crash cannot spoil."""
        if self.begun:
            return
        stored = self._stored
        try:
            if stored is None:
                replaced.set_aside(self.path, self.path / names.REPLACED)
                self.has_set_aside = True
            for name in names.DERIVED:
                (self.path / name).unlink(missing_ok=True)
            names.remove_leftovers(self.path)
            if stored is None:
                self._clear()
            else:
                self._tidy(stored)
        except OSError as error:
            raise StoreError(f"cannot write {self.path}: {error.strerror}") from error
        self._write_manifest()  # first, since it marks the folder as ours
        write_whole(self.path / names.CONFIG, self._config)
        write_json(self.path / names.CODE, self._code)
        self._write_cells()
        self._note_code()
        self._write_manifest()
        self.begun = True

    def note_what_was_left(self, left: Mapping[str, str]) -> None:
        """Store each fingerprint as the run left it, with caches filled, say."""
        if self.begun and left:
            for before, after in left.items():
                self._code[before]["left"] = after
            with contextlib.suppress(StoreError):  # it only spares a later question
                write_json(self.path / names.CODE, self._code)

    def _clear(self) -> None:
        """Delete the old rows for good, before the new study's records are written."""
        files = names.row_files(self.path)
        for file in files:
            file.unlink()
        for folder in {file.parent for file in files}:
            sync(folder)
        names.remove_leftovers(self.path)

    def _tidy(self, stored: Folder) -> None:
        """Set damaged parts aside, drop superseded failures, and update the factor columns."""
        files = [part.path for part in stored.parts] + stored.unusable
        numbers = [f.stem.removeprefix("part-") for f in files]
        self._next_number = 1 + max((int(n) for n in numbers if n.isdigit()), default=-1)
        for file in stored.unusable:
            make_folder(self.path / names.DAMAGED)
            (self.path / names.RESULTS / file.name).replace(self.path / names.DAMAGED / file.name)
        kept = set(self.rows.segments())
        wanted = [(name, levels.type) for name, levels in self._factors.items()]
        levels = {cell.id: cell.factors for cell in self.rows.cells}
        renamed = {cell.id for cell in stored.rows.cells if cell.factors != levels.get(cell.id)}
        for part in stored.parts:
            pieces = [piece for s in part.segments for piece in stored.remnants.get(s, [s])]
            segments = [piece for piece in pieces if piece in kept]
            fields = [(field.name, field.type) for field in part.schema]
            if not segments:
                part.path.unlink()
            elif (
                segments != part.segments
                or fields[: part.schema.names.index("replicate")] != wanted
                or any(segment.cell in renamed for segment in segments)
            ):
                self._write(part.path, segments)
        sync(self.path / names.RESULTS)


def traceback_name(method: str, message: str) -> str:
    return f"{_tag(method + message)}.txt"


def _tag(text: str) -> str:
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()[:10]
