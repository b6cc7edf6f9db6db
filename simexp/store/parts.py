"""Parquet parts. Each lists its own segments and carries its own checksum, so needs no index."""

from __future__ import annotations

import json
import mmap
import os
import threading
import zlib
from collections import OrderedDict
from collections.abc import Sequence
from pathlib import Path
from typing import BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from simexp.base.arrays import Array
from simexp.base.outputs import NUMBERS
from simexp.errors import StoreError
from simexp.store.files import replacing
from simexp.store.segments import Segment

ROW_GROUP = 2**17
_CACHED_COLUMNS = 192
_SMALL_READ = 2048
_SEAL = b"simexp-crc32:"
_UNSEALED = b"0" * 8
_SEGMENTS, _ORIGINS = b"simexp.segments", b"simexp.origins"


class Damaged(StoreError):
    """A part that is not as it was written."""


class ColumnCache:
    """The row groups read last. Many small cells share one, and are read one after another."""

    def __init__(self) -> None:
        self.items: OrderedDict[tuple[Path, int, str], Array] = OrderedDict()
        self.lock = threading.Lock()


class Part:
    """One Parquet file of results, whose columns are read a row group at a time."""

    def __init__(
        self, path: Path, segments: list[Segment], schema: pa.Schema, cache: ColumnCache
    ) -> None:
        self.path = path.absolute()
        self.segments, self.schema, self._cache = segments, schema, cache
        offset = 0
        for segment in segments:
            for slab in segment.slabs.values():
                slab.reader, slab.offset = self.read, offset
                offset += slab.size
        self.size = offset

    @classmethod
    def write(
        cls, path: Path, segments: Sequence[Segment], table: pa.Table, cache: ColumnCache
    ) -> Part:
        index = json.dumps([segment.to_json() for segment in segments], separators=(",", ":"))
        origins = json.dumps([segment.origin for segment in segments], separators=(",", ":"))
        with replacing(path, outside=True) as temporary:
            with pq.ParquetWriter(
                temporary,
                table.schema,
                compression="none",  # random doubles do not compress
                use_dictionary=[
                    name for name in table.column_names if name not in (*NUMBERS, "replicate")
                ],
                column_encoding={"replicate": "DELTA_BINARY_PACKED"},
                write_statistics=False,
                write_batch_size=16384,
                store_schema=False,
            ) as writer:
                writer.write_table(table, ROW_GROUP)
                writer.add_key_value_metadata(
                    {_SEGMENTS: index, _ORIGINS: origins, b"simexp.seal": _SEAL + _UNSEALED}
                )
            with temporary.open("r+b") as file:
                at, checksum = _seal(file)
                file.seek(at)
                file.write(checksum)
        with cache.lock:
            for key in list(cache.items):
                if key[0] == path:
                    del cache.items[key]
        return cls(path, list(segments), table.schema, cache)

    @classmethod
    def open(cls, path: Path, cache: ColumnCache) -> Part:
        try:
            with path.open("rb") as file:
                at, checksum = _seal(file)
                file.seek(at)
                if file.read(len(checksum)) != checksum:
                    raise Damaged(f"{path} is damaged")
                parquet = pq.ParquetFile(file)
                footer, schema = parquet.metadata.metadata, parquet.schema_arrow
        except OSError as error:
            raise StoreError(f"cannot read {path}: {error.strerror}") from None
        segments = [Segment.from_json(entry) for entry in json.loads(footer[_SEGMENTS])]
        if _ORIGINS in footer:
            for segment, origin in zip(segments, json.loads(footer[_ORIGINS]), strict=True):
                segment.origin = origin
        return cls(path, segments, schema, cache)

    def read(self, name: str, offset: int, size: int) -> Array:
        groups = range(offset // ROW_GROUP, (offset + size - 1) // ROW_GROUP + 1)
        pieces = [
            self._row_group(name, k)[max(offset - k * ROW_GROUP, 0) : offset + size - k * ROW_GROUP]
            for k in groups
        ]
        end = offset + size
        with self._cache.lock:  # rows are read in order, so a group read to its end is done with
            for k in groups:
                if size > _SMALL_READ and end >= min((k + 1) * ROW_GROUP, self.size):
                    self._cache.items.pop((self.path, k, name), None)
        return pieces[0] if len(pieces) == 1 else np.concatenate(pieces)

    def _row_group(self, name: str, group: int) -> Array:
        key, cache = (self.path, group, name), self._cache
        with cache.lock:
            if key in cache.items:
                cache.items.move_to_end(key)
                return cache.items[key]
        try:
            with pq.ParquetFile(self.path, memory_map=True, pre_buffer=False) as file:
                values: Array = file.read_row_group(group, [name], use_threads=False)[0].to_numpy()
        except (OSError, pa.ArrowException) as error:
            raise StoreError(
                f"{self.path} has changed since it was opened; load the run again"
            ) from error
        with cache.lock:
            cache.items[key] = values
            if len(cache.items) > _CACHED_COLUMNS:
                cache.items.popitem(last=False)
        return values


def is_sealed(path: Path) -> bool:
    """Whether a file is a part as simexp wrote it."""
    try:
        Part.open(path, ColumnCache())
    except StoreError:
        return False
    return True


def _seal(file: BinaryIO) -> tuple[int, bytes]:
    """Where the checksum stands in a file's footer, and the CRC-32 of every other byte."""
    if not os.fstat(file.fileno()).st_size:
        return 0, _UNSEALED
    with (
        mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content,
        memoryview(content) as view,
    ):
        at = content.rfind(_SEAL) + len(_SEAL)
        return min(at, len(view)), b"%08x" % zlib.crc32(view[at + 8 :], zlib.crc32(view[:at]))
