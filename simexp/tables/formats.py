"""Reading a table from a file of any format, which is known by its content and not its name."""

from __future__ import annotations

import hashlib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import pandas as pd

from simexp.errors import ConfigError, describe
from simexp.tables.archives import is_zip, require_within_limit, unpacked
from simexp.tables.cells import Notes
from simexp.tables.delimited import read_text
from simexp.tables.settings import ReadOptions
from simexp.tables.sheet import Sheet
from simexp.tables.table_rows import table_rows
from simexp.tables.typed_files import read_folder, read_typed, with_index
from simexp.tables.workbooks import fill_merged, read_workbook

_OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"


def read_sheet(path: Path, options: ReadOptions | None = None, **keys: Any) -> Sheet:
    """The table in a file or a Parquet folder. The options come as a record, or by their keys."""
    options = options or ReadOptions(**keys)
    try:
        if path.is_dir():
            notes = Notes()
            return of_frame(with_index(read_folder(path, notes)), str(path), options, notes=notes)
        with path.open("rb") as file:
            if file.read(4) != b"PAR1":
                require_within_limit(path.stat().st_size)
        raw = path.read_bytes()
        with ThreadPoolExecutor(1) as other_thread:
            digest = other_thread.submit(hashlib.sha256, raw)
            sheet = _read(raw, path, options)
        sheet.sha256 = digest.result().hexdigest()
        return sheet
    except OSError as error:
        raise ConfigError(f"cannot read {path}: {error.strerror or error}") from None
    except ConfigError as error:
        if error.key:
            raise
        raise ConfigError(f"cannot read {path}: {error}") from None
    except Exception as error:  # each library has its own errors for a file that is not sound
        raise ConfigError(f"cannot read {path}: {describe(error)}") from error


def of_frame(frame: pd.DataFrame, source: str, options: ReadOptions, **more: object) -> Sheet:
    """A frame as a sheet, without its index. Options that are for text files are refused."""
    for key in ("header", "skip"):
        if getattr(options, key) is not None:
            raise ConfigError(f"is for text files and workbooks, and {source} is neither", key)
    _refuse_widths(options, source)
    return Sheet.of(frame.iloc[: options.rows], source, options=options, **more)


def _refuse_widths(options: ReadOptions, source: str) -> None:
    if options.widths:
        raise ConfigError(f"is for text files, and {source} is not one", "widths")


def _read(raw: bytes, path: Path, options: ReadOptions) -> Sheet:
    notes, separator = Notes(), None
    raw, name, choice = unpacked(raw, path.name, options.sheet)
    if not path.name.startswith(name):
        notes.add(f"the file in it is {name}", usual=True)
    if found := read_typed(raw, name, choice, options, notes):
        return of_frame(found.frame, str(path), options, notes=notes, codes=found.labels)
    if is_zip(raw) or raw.startswith(_OLD_WORKBOOK):
        _refuse_widths(options, str(path))
        header, body = read_workbook(raw, choice, options, notes)
    else:
        header, body, separator = read_text(raw, options, notes)
    notes.skipped(options.skipped, "by `skip`", usual=True)
    table = table_rows(header, body, options, notes)
    columns = fill_merged(table, body, notes)
    return Sheet(columns, header.names, str(path), options, notes, table.lines, separator)
