"""Files whose columns come with their types: of Parquet, Feather, Stata, SPSS, SAS and R."""

from __future__ import annotations

import datetime
import importlib
import io
import tempfile
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from simexp.errors import ConfigError
from simexp.reading.arrow_files import read_feather, read_parquet
from simexp.reading.r_files import read_r
from simexp.reading.settings import Reading
from simexp.reading.written_cells import Notes

_DAY = 86_400
_SAS = b"\x00" * 12 + b"\xc2\xea\x81\x60"
_R_FILES = (b"X\n\x00", b"A\n2\n", b"A\n3\n", b"RDX2\n", b"RDX3\n", b"RDA2\n", b"RDA3\n")


class Typed(NamedTuple):
    frame: pd.DataFrame
    labels: dict[str, dict[float, str]]
    """By column, the names of its codes."""


def read_typed(
    raw: bytes, name: str, choice: str | None, options: Reading, notes: Notes
) -> Typed | None:
    """None if it is of none of these formats."""
    if raw.startswith(b"PAR1"):
        return Typed(with_index(read_parquet(raw)), {})
    if raw.startswith(b"ARROW1"):
        return Typed(with_index(read_feather(raw)), {})
    if raw.startswith(b"<stata_dta>") or name.lower().endswith(".dta"):
        return _stata(raw)
    if raw.startswith((b"$FL2", b"$FL3")):
        return _by_readstat(raw, "read_sav", "SPSS", options, notes)
    if raw.startswith(_SAS):
        return _by_readstat(raw, "read_sas7bdat", "SAS", options, notes)
    if raw.startswith(b"HEADER RECORD*******LIB"):
        return _by_readstat(raw, "read_xport", "SAS", options, notes)
    if raw.startswith(_R_FILES):
        frame, labels = read_r(_library("rdata", "R"), raw, choice, options.encoding)
        return Typed(with_index(frame), labels)
    return None


def with_index(frame: pd.DataFrame) -> pd.DataFrame:
    """Its index becomes columns, unless it has no name and only counts the rows."""
    if any(name is not None for name in frame.index.names):
        return frame.reset_index(allow_duplicates=True)
    columns = frame.reset_index(drop=True)
    if frame.index.nlevels == 1 and frame.index.dtype.kind not in "iu" and len(frame.columns):
        columns.insert(0, "", frame.index, allow_duplicates=True)
    return columns


def _library(name: str, maker: str) -> Any:
    try:
        return importlib.import_module(name)
    except ImportError:
        raise ConfigError(
            f"a file from {maker} needs the package {name}, which is in the extra `formats`: pip "
            f"install {name}"
        ) from None


def _stata(raw: bytes) -> Typed:
    with pd.read_stata(io.BytesIO(raw), convert_categoricals=False, iterator=True) as reader:
        frame, tables = reader.read(), reader.value_labels()
        sets = reader._lbllist  # which table each column uses; pandas does not offer it otherwise
    labels = {
        str(name): {float(code): str(text) for code, text in tables[own].items()}
        for name, own in zip(frame.columns, sets, strict=True)
        if own in tables
    }
    return Typed(frame, labels)


def _by_readstat(raw: bytes, reader: str, maker: str, options: Reading, notes: Notes) -> Typed:
    read = getattr(_library("pyreadstat", maker), reader)
    with tempfile.TemporaryDirectory() as folder:  # older versions take only a path
        path = Path(folder, "table")
        path.write_bytes(raw)
        frame, about = read(str(path), encoding=options.encoding, dates_as_pandas_datetime=True)
        if times := [name for name in frame.columns if _holds_times(frame[name])]:
            stored, _ = read(
                str(path),
                encoding=options.encoding,
                usecols=times,
                disable_datetime_conversion=True,
            )
    for name in times:  # pyreadstat makes each a time of day, which drops the days and the sign
        if options.type_of(name) == "number":
            frame[name] = stored[name]
        elif ((stored[name] < 0) | (stored[name] >= _DAY)).any():
            frame[name] = stored[name]
            notes.add(f"read the durations in {name} as seconds")
        else:
            notes.add(f"{name} holds times of day (for seconds, set `types` to number)", usual=True)
    labels = {
        name: {float(code): str(text) for code, text in table.items() if isinstance(code, Real)}
        for name, table in about.variable_value_labels.items()
    }
    return Typed(frame, labels)


def _holds_times(column: pd.Series) -> bool:
    return column.dtype == object and any(isinstance(x, datetime.time) for x in column.dropna()[:1])
