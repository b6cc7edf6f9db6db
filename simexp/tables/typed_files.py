"""Files whose columns come with their types: of Parquet, Feather, Stata, SPSS, SAS and R."""

from __future__ import annotations

import datetime
import importlib
import io
import tempfile
from numbers import Real
from pathlib import Path
from types import ModuleType

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.feather
import pyarrow.parquet

from simexp.errors import ConfigError
from simexp.tables.cells import Notes
from simexp.tables.r_files import SECONDS_A_DAY, TypedFrame, read_r
from simexp.tables.settings import ReadOptions

_LONG_INTEGERS = {pa.int64(): pd.Int64Dtype(), pa.uint64(): pd.UInt64Dtype()}
"""Beside a null they would otherwise become floats, which have fewer digits."""

_SAS = b"\x00" * 12 + b"\xc2\xea\x81\x60"
_R_FILES = (b"X\n\x00", b"A\n2\n", b"A\n3\n", b"RDX2\n", b"RDX3\n", b"RDA2\n", b"RDA3\n")


def _read_parquet(raw: bytes) -> pd.DataFrame:
    return _frame(pyarrow.parquet.read_table(pa.BufferReader(raw)))


def _read_feather(raw: bytes) -> pd.DataFrame:
    return _frame(pyarrow.feather.read_table(pa.BufferReader(raw)))


def read_folder(path: Path, notes: Notes) -> pd.DataFrame:
    """A folder of Parquet parts as one frame, with each part's range index written out."""
    dataset = pyarrow.parquet.ParquetDataset(path)
    frame = _frame(dataset.read())
    name = _range_of(dataset.schema).name
    if name is None:
        return frame
    parts = dataset.fragments
    ranges = [_range_of(part.physical_schema) for part in parts]
    if list(map(len, ranges)) == [part.count_rows() for part in parts]:
        return frame.set_axis(pd.Index(np.concatenate(ranges), name=name))
    notes.add(f"left out the index {name}, which the parts do not store; save it as a column")
    return frame.reset_index(drop=True)


def _frame(table: pa.Table) -> pd.DataFrame:
    frame: pd.DataFrame = table.to_pandas(types_mapper=_LONG_INTEGERS.get)
    return frame


def _range_of(schema: pa.Schema) -> pd.RangeIndex:
    """The index that pandas stored as a range in a schema; empty if it stored none so."""
    for index in (schema.pandas_metadata or {}).get("index_columns", ()):
        if isinstance(index, dict):
            return pd.RangeIndex(index["start"], index["stop"], index["step"], name=index["name"])
    return pd.RangeIndex(0)


def read_typed(
    raw: bytes, name: str, choice: str | None, options: ReadOptions, notes: Notes
) -> TypedFrame | None:
    """The table in a file that stores its columns' types; None if it is of no such format."""
    if raw.startswith(b"PAR1"):
        return TypedFrame(with_index(_read_parquet(raw)), {})
    if raw.startswith(b"ARROW1"):
        return TypedFrame(with_index(_read_feather(raw)), {})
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
        return TypedFrame(with_index(frame), labels)
    return None


def with_index(frame: pd.DataFrame) -> pd.DataFrame:
    """The frame with its index as columns, unless that has no name and only counts the rows."""
    if any(name is not None for name in frame.index.names):
        return frame.reset_index(allow_duplicates=True)
    columns = frame.reset_index(drop=True)
    if frame.index.nlevels == 1 and frame.index.dtype.kind not in "iu" and len(frame.columns):
        columns.insert(0, "", frame.index, allow_duplicates=True)
    return columns


def _library(name: str, maker: str) -> ModuleType:
    try:
        return importlib.import_module(name)
    except ImportError:
        raise ConfigError(
            f"a file from {maker} needs the package {name}, which is in the extra `formats`: pip "
            f"install {name}"
        ) from None


def _stata(raw: bytes) -> TypedFrame:
    with pd.read_stata(io.BytesIO(raw), convert_categoricals=False, iterator=True) as reader:
        frame, tables = reader.read(), reader.value_labels()
        sets = reader._lbllist  # which table each column uses; pandas does not offer it otherwise
    labels = {
        str(name): {float(code): str(text) for code, text in tables[own].items()}
        for name, own in zip(frame.columns, sets, strict=True)
        if own in tables
    }
    return TypedFrame(frame, labels)


def _by_readstat(
    raw: bytes, reader: str, maker: str, options: ReadOptions, notes: Notes
) -> TypedFrame:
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
        elif ((stored[name] < 0) | (stored[name] >= SECONDS_A_DAY)).any():
            frame[name] = stored[name]
            notes.add(f"read the durations in {name} as seconds")
        else:
            notes.add(f"{name} holds times of day (for seconds, set `types` to number)", usual=True)
    labels = {
        name: {float(code): str(text) for code, text in table.items() if isinstance(code, Real)}
        for name, table in about.variable_value_labels.items()
    }
    return TypedFrame(frame, labels)


def _holds_times(column: pd.Series) -> bool:
    return column.dtype == object and any(isinstance(x, datetime.time) for x in column.dropna()[:1])
