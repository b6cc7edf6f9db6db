"""Reading a run folder. Nothing here runs a plugin or needs one."""

from __future__ import annotations

import io
import warnings
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from simexp.base.charts import StoredChart
from simexp.engine.plan.ranges import Ranges
from simexp.errors import SimexpWarning, StoreError
from simexp.store import names, recovery
from simexp.store.code_changes import CodeFile
from simexp.store.comparison import is_of_the_moment, whole_failures
from simexp.store.files import NotJson, read_json, read_marker, write_whole
from simexp.store.manifest import Manifest
from simexp.store.parts import ColumnCache, Damaged, Part, is_sealed
from simexp.store.rows import CellRecord, Rows
from simexp.store.segments import Segment


def read_manifest(path: Path) -> Manifest | None:
    """A folder's manifest; None if it is missing or damaged."""
    try:
        content = read_marker(path / names.MANIFEST)
    except NotJson:
        return None
    return Manifest.from_json(content) if content else None


def is_run(path: Path) -> bool:
    """Whether this is a run folder, if perhaps one whose manifest is damaged."""
    if read_manifest(path) is not None:
        return True
    return bool(_read_cells(path)) or any(map(is_sealed, names.files_in(path, names.RESULTS)))


def _read_cells(path: Path) -> list[CellRecord] | None:
    """None if the list is missing or damaged."""
    if not (path / names.CELLS).is_file():
        return None
    try:
        return [CellRecord(**entry) for entry in read_json(path / names.CELLS)]
    except (NotJson, TypeError):
        return None


def _read_extra(path: Path, kind: type) -> Any:
    """A JSON file that the rows can do without; an empty `kind` if it is missing or damaged."""
    try:
        content = read_json(path) if path.is_file() else kind()
    except NotJson:
        content = None
    if not isinstance(content, kind):
        _warn(f"{path} is damaged, and is left out")
        return kind()
    return content


@dataclass
class Folder:
    """A run folder as it was read: its manifest, and an index of the rows in its parts."""

    path: Path
    manifest: Manifest = field(init=False)
    rows: Rows = field(default_factory=lambda: Rows([]))
    code: CodeFile = field(default_factory=dict)
    """What each fingerprint is made of."""
    parts: list[Part] = field(default_factory=list)
    unusable: list[Path] = field(default_factory=list)
    """Parts that are damaged, are another run's, or repeat rows."""
    remnants: dict[Segment, list[Segment]] = field(default_factory=dict)
    """What is to stay of each segment that has replicates to be tried again."""
    lost_cells: bool = False
    """Whether the cells were rebuilt from the parts, and so lack their specs."""
    cache: ColumnCache = field(default_factory=ColumnCache)

    def __post_init__(self) -> None:
        self._place = self.path.absolute()

    @classmethod
    def read(cls, path: Path) -> Folder:
        require_run(path)
        folder = cls(path, code=_read_extra(path / names.CODE, dict))
        parts = folder._open_parts()
        manifest, cells = read_manifest(path), _read_cells(path)
        if manifest is None:
            _warn(f"{path / names.MANIFEST} is damaged or missing, and is rebuilt from the parts")
            config = recovery.config_of(folder.config_text())
            manifest = recovery.rebuilt_manifest(path, config, parts)
        if parts and not cells:
            _warn(f"{path / names.CELLS} is damaged or missing, and is rebuilt from the parts")
            own = [part for part in parts if _is_by(part, manifest.writers)]
            cells = recovery.rebuilt_cells(recovery.config_of(folder.config_text()), own)
            folder.lost_cells = True
        folder.manifest, folder.rows = manifest, Rows(cells or [])
        folder._index(parts)
        return folder

    def _open_parts(self) -> list[Part]:
        parts = []
        for file in names.files_in(self.path, names.RESULTS):
            try:
                parts.append(Part.open(file, self.cache))
            except Damaged as error:
                self._leave_out(file, str(error))
        return parts

    def _index(self, parts: list[Part]) -> None:
        cells = {cell.id: cell for cell in self.rows.cells}
        held = {(i, label): cell.held(label) for i, cell in cells.items() for label in cell.methods}
        for part in parts:
            if not all(
                (s.cell, s.method) in held and cells[s.cell].owns(s.method, s.origin)
                for s in part.segments
            ):
                self._leave_out(part.path, f"{part.path} is from another run")
                continue
            if any(held[s.cell, s.method].overlaps(s.start, s.stop) for s in part.segments):
                self._leave_out(part.path, f"{part.path} repeats rows or is from another run")
                continue
            self.parts.append(part)
            for segment in part.segments:
                held[segment.cell, segment.method].add(segment.start, segment.stop)
                cells[segment.cell].add(segment)

    def _leave_out(self, file: Path, why: str) -> None:
        _warn(f"{why}; its rows are left out, and resuming computes what is missing")
        self.unusable.append(file)

    def without_passing_failures(self, segments: list[Segment]) -> list[Segment]:
        """The segments less each replicate that timed out, crashed or the like."""
        kept = []
        for segment in segments:
            staying = Ranges()
            staying.add(segment.start, segment.stop)
            for replicate, error in whole_failures(segment):
                if is_of_the_moment(error):
                    staying.remove(replicate, replicate + 1)
            if staying.count < segment.stop - segment.start:
                self.remnants[segment] = [segment.cut(start, stop) for start, stop in staying]
            kept += self.remnants.get(segment, [segment])
        return kept

    def charts(self) -> list[StoredChart]:
        files = names.files_in(self._place, names.CHARTS)
        return [chart for file in files for chart in _read_extra(file, list)]

    def config_text(self) -> str:
        path = self.path / names.CONFIG
        return path.read_text("utf-8", "replace") if path.is_file() else ""


def _is_by(part: Part, writers: list[str] | None) -> bool:
    return writers is None or all((s.origin or "").endswith(tuple(writers)) for s in part.segments)


def require_run(path: Path) -> None:
    if is_run(path):
        return
    if not path.is_dir():
        reason = "there is no such folder"
    elif (path / names.MANIFEST).exists():
        reason = (
            f"its {names.MANIFEST} is damaged or another tool's, and it holds no results to "
            "rebuild it from; run the study again with a new `out`"
        )
    else:
        reason = f"it has no {names.MANIFEST} of simexp's"
    raise StoreError(f"{path} is not a run folder: {reason}")


def write_summary(folder: Path, summary: pd.DataFrame, csv: str, rows: int) -> None:
    """Store a summary with the number of rows behind it, by which a stale one is known."""
    stamped = summary.copy(deep=False)
    stamped.attrs = {"rows": rows}
    buffer = io.BytesIO()
    stamped.to_parquet(buffer, index=False)
    write_whole(folder / names.SUMMARY, buffer.getvalue())
    write_whole(folder / names.SUMMARY_CSV, csv)


def read_summary(folder: Path, rows: int) -> pd.DataFrame | None:
    try:
        summary = pd.read_parquet(folder / names.SUMMARY)
    except (OSError, ValueError):
        return None
    return summary if summary.attrs.pop("rows", None) == rows else None


def _warn(message: str) -> None:
    warnings.warn(message, SimexpWarning, stacklevel=3)
