"""Parquet and Feather files, and folders of Parquet parts."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.feather
import pyarrow.parquet

from simexp.reading.written_cells import Notes

_LONG_INTEGERS = {pa.int64(): pd.Int64Dtype(), pa.uint64(): pd.UInt64Dtype()}
"""Beside a null they would otherwise become floats, which have fewer digits."""


def read_parquet(raw: bytes) -> pd.DataFrame:
    return _frame(pyarrow.parquet.read_table(pa.BufferReader(raw)))


def read_feather(raw: bytes) -> pd.DataFrame:
    return _frame(pyarrow.feather.read_table(pa.BufferReader(raw)))


def read_folder(path: Path, notes: Notes) -> pd.DataFrame:
    """pandas stores an evenly spaced index as a range, which holds for one part only."""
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


def _frame(table: Any) -> pd.DataFrame:
    frame: pd.DataFrame = table.to_pandas(types_mapper=_LONG_INTEGERS.get)
    return frame


def _range_of(schema: Any) -> pd.RangeIndex:
    """Empty if the index is not stored as a range."""
    for index in (schema.pandas_metadata or {}).get("index_columns", ()):
        if isinstance(index, dict):
            return pd.RangeIndex(index["start"], index["stop"], index["step"], name=index["name"])
    return pd.RangeIndex(0)
