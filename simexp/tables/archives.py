"""Unpacking compressed files, with the limit on size applied to what comes out."""

from __future__ import annotations

import bz2
import gzip
import io
import lzma
import zipfile
from collections.abc import Callable
from typing import IO

from simexp.errors import ConfigError, suggest

MAX_BYTES = 2**29
_CHUNK = 2**24
_OPENERS: dict[bytes, Callable[[IO[bytes]], io.BufferedIOBase]] = {
    b"\x1f\x8b": gzip.open,
    **{b"BZh%d1AY&SY" % level: bz2.open for level in range(1, 10)},
    b"\xfd7zXZ\x00": lzma.open,
}
_WORKBOOK_PARTS = {"[Content_Types].xml", "content.xml"}
_NO_TABLES = (".pdf", ".md", ".html", ".doc", ".docx", ".png", ".jpg", ".json", ".xml")


def require_within_limit(size: int, unpacked: bool = False) -> None:
    if size > MAX_BYTES:
        when = " when it is unpacked" if unpacked else ""
        raise ConfigError(f"it is over the limit of {MAX_BYTES >> 20} MB{when}; save it as Parquet")


def is_zip(raw: bytes) -> bool:
    return raw[:2] == b"PK" and raw[2:3] < b" "


def unpacked(raw: bytes, name: str, choice: str | None) -> tuple[bytes, str, str | None]:
    """The content and name of the file inside, and `choice` unless that has picked the file.

    A workbook, or a file that is not compressed, stays as it is.
    """
    for _ in range(2):  # such as a gzip file in a zip
        opener = next((op for mark, op in _OPENERS.items() if raw.startswith(mark)), None)
        if opener:
            raw, name = _expanded(opener, raw), name.removesuffix(".gz").removesuffix(".bz2")
        elif is_zip(raw):
            with zipfile.ZipFile(io.BytesIO(raw)) as archive:
                if _WORKBOOK_PARTS & set(archive.namelist()):
                    break
                member, choice = _member(archive, choice)
                require_within_limit(member.file_size, unpacked=True)  # no more than that is read
                raw, name = archive.read(member), member.filename
    if raw[257:262] == b"ustar":
        raise ConfigError("it is a tar archive; unpack it, and give the file inside")
    return raw, name, choice


def _expanded(opener: Callable[[IO[bytes]], io.BufferedIOBase], raw: bytes) -> bytes:
    """The decompressed bytes. They are counted first, so that a refused file takes no memory."""
    with opener(io.BytesIO(raw)) as file:
        first = file.read(4 * _CHUNK)
        size = len(first)
        while chunk := file.read(_CHUNK):
            size += len(chunk)
            require_within_limit(size, unpacked=True)
        if size == len(first):
            return first
        file.seek(len(first))
        return first + file.read()


def _member(archive: zipfile.ZipFile, choice: str | None) -> tuple[zipfile.ZipInfo, str | None]:
    """The zip's chosen or only table, notes and metadata aside; and `choice` if it is unused."""
    files = {
        info.filename: info
        for info in archive.infolist()
        if not info.is_dir() and not info.filename.rpartition("/")[2].startswith(".")
    }
    for name, info in files.items():
        if choice in (name, name.rpartition("/")[2]):
            return info, None
    tables = [name for name in files if not _is_aside(name)] or list(files)
    if not tables:
        raise ConfigError("it is an empty archive")
    if len(tables) == 1:
        return files[tables[0]], choice
    if choice is not None:
        raise ConfigError(f"it has no file {choice!r}; {suggest(choice, files)}")
    raise ConfigError(f"it has the files {', '.join(tables[:20])}; choose one with `sheet`")


def _is_aside(path: str) -> bool:
    name = path.rpartition("/")[2].lower()
    return name.startswith(("readme", "metadata_", "licen")) or name.endswith(_NO_TABLES)
