"""Reading a run folder. Nothing here runs a plugin or needs one."""

from __future__ import annotations

import io
import warnings
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from simexp.core.errors import SimexpWarning, StoreError
from simexp.store.files import read_json, read_marker, write_whole
from simexp.store.parts import ColumnCache, Damaged, Part
from simexp.store.rows import CellRecord, Rows

MANIFEST = "manifest.json"
CONFIG = "config.yaml"
CELLS = "cells.json"
RESULTS = "results"
CHARTS = "charts"
FAILURES = "failures"
DAMAGED = "damaged"
SUMMARY_CSV = "summary.csv"
SUMMARY = "summary.parquet"
REPORT = "report.html"
DERIVED = (SUMMARY_CSV, SUMMARY, REPORT)


@dataclass
class Folder:
    path: Path
    manifest: dict[str, Any]
    rows: Rows
    parts: list[Part] = field(default_factory=list)
    unusable: list[Path] = field(default_factory=list)
    """Parts that are damaged, or that repeat another's rows."""
    cache: ColumnCache = field(default_factory=ColumnCache)

    @classmethod
    def read(cls, path: Path) -> Folder:
        manifest = read_marker(path / MANIFEST)
        if manifest is None:
            reason = (
                f"it has no {MANIFEST} of simexp's" if path.is_dir() else "there is no such folder"
            )
            raise StoreError(f"{path} is not a run folder: {reason}")
        files = sorted((path / RESULTS).glob("part-*.parquet"))
        try:
            listed = read_json(path / CELLS) if files or (path / CELLS).exists() else []
            cells = {entry["id"]: CellRecord(**entry) for entry in listed}
        except (TypeError, KeyError):
            raise StoreError(f"{path / CELLS} is damaged") from None
        folder = cls(path, manifest, Rows(cells.values()))
        held = {(i, label): cell.held(label) for i, cell in cells.items() for label in cell.methods}
        for file in files:
            try:
                part = Part.open(file, folder.cache)
                for s in part.segments:
                    if (s.cell, s.method) not in held or held[s.cell, s.method].overlaps(
                        s.start, s.stop
                    ):
                        raise Damaged(f"{file} repeats rows or is from another run")
            except Damaged as error:
                message = f"{error}; its rows are left out, and resuming computes what is missing"
                warnings.warn(message, SimexpWarning, stacklevel=2)
                folder.unusable.append(file)
                continue
            folder.parts.append(part)
            for segment in part.segments:
                held[segment.cell, segment.method].add(segment.start, segment.stop)
                cells[segment.cell].add(segment)
        return folder

    def charts(self) -> list[dict[str, Any]]:
        return [c for file in sorted((self.path / CHARTS).glob("*.json")) for c in read_json(file)]

    def config_text(self) -> str:
        path = self.path / CONFIG
        return path.read_text("utf-8", "replace") if path.is_file() else ""


def write_summary(folder: Path, summary: pd.DataFrame, csv: str, rows: int) -> None:
    """Store a summary with the number of rows behind it, by which a stale one is known."""
    stamped = summary.copy(deep=False)
    stamped.attrs = {"rows": rows}
    stamped.to_parquet(buffer := io.BytesIO(), index=False)
    write_whole(folder / SUMMARY, buffer.getvalue())
    write_whole(folder / SUMMARY_CSV, csv)


def read_summary(folder: Path, rows: int) -> pd.DataFrame | None:
    try:
        summary = pd.read_parquet(folder / SUMMARY)
    except (OSError, ValueError):
        return None
    return summary if summary.attrs.pop("rows", None) == rows else None
