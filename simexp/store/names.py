"""The files that simexp writes in a run folder. It reads and deletes no others."""

from __future__ import annotations

import re
from pathlib import Path

from simexp.compat.folders import half_deleted
from simexp.store.files import TEMPORARY, UNFINISHED, remove_if_empty

MANIFEST = "manifest.json"
CONFIG = "config.yaml"
CELLS = "cells.json"
CODE = "code.json"
RESULTS = "results"
CHARTS = "charts"
FAILURES = "failures"
DAMAGED = "damaged"
SOURCES = "source"
REPLACED = "replaced"
SUMMARY_CSV = "summary.csv"
SUMMARY = "summary.parquet"
REPORT = "report.html"
DERIVED = (SUMMARY_CSV, SUMMARY, REPORT)
RECORDS = (CELLS, CODE, CONFIG, MANIFEST)

_PART = r"part-\d{7,}\.parquet"
_INSIDE = {
    RESULTS: _PART,
    CHARTS: r"(\d{6,}|rows)-[0-9a-f]{10}\.json",
    FAILURES: r"[0-9a-f]{10}\.txt",
    DAMAGED: _PART,
    SOURCES: r"[0-9a-f]{10}-[\w.-]+",
}


def files_in(run: Path, folder: str) -> list[Path]:
    """simexp's own files in one of a run's folders, such as `RESULTS`."""
    return _matching(run / folder, _INSIDE[folder])


def _matching(folder: Path, pattern: str) -> list[Path]:
    if not folder.is_dir():
        return []
    return sorted(path for path in folder.iterdir() if re.fullmatch(pattern, path.name))


def row_files(run: Path) -> list[Path]:
    """The parts, and all that goes with their rows."""
    return [file for folder in _INSIDE for file in files_in(run, folder)]


def all_files(run: Path) -> list[Path]:
    tops = [run / name for name in (*DERIVED, *RECORDS)]
    return [*row_files(run), *(path for path in tops if path.is_file())]


def remove_leftovers(run: Path) -> None:
    """Remove what a process that was killed had not finished writing, and any empty folders."""
    for file in _unfinished(run, "|".join([*map(re.escape, (*DERIVED, *RECORDS)), _PART])):
        file.unlink()
    for folder, pattern in _INSIDE.items():
        for file in _unfinished(run / folder, pattern):
            file.unlink()
        for renamed, files in half_deleted(run, folder, pattern):
            for file in files:
                file.unlink()
            remove_if_empty(renamed)
        remove_if_empty(run / folder)


def _unfinished(folder: Path, pattern: str) -> list[Path]:
    """The temporary files of those that match. Version 0.1 gave them no ending of their own."""
    return _matching(folder, f"{re.escape(TEMPORARY)}({pattern})({re.escape(UNFINISHED)})?")
