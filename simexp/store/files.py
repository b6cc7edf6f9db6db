"""Writing files whole or not at all, and holding a folder against other processes."""

from __future__ import annotations

import contextlib
import errno
import fcntl
import json
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from simexp.core.errors import StoreError

FORMAT = 1
LOCK = ".lock"
TEMPORARY = ".tmp-"


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Gives a hidden file to write, which takes the place of `path` once it is safely on disk."""
    temporary = path.with_name(TEMPORARY + path.name)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield temporary
        with temporary.open("r+b") as file:
            os.fsync(file.fileno())
        temporary.replace(path)
    except OSError as error:
        with contextlib.suppress(OSError):
            temporary.unlink()
        cause = os.strerror(error.errno) if error.errno else error
        raise StoreError(f"cannot write {path}: {cause}") from error


def write_whole(path: Path, content: str | bytes) -> None:
    with replacing(path) as temporary:
        temporary.write_bytes(
            content.encode(errors="backslashreplace") if isinstance(content, str) else content
        )


def write_json(path: Path, content: Any, indent: int | None = None) -> None:
    write_whole(path, json.dumps(content, indent=indent) + "\n")


def read_json(path: Path) -> Any:
    try:
        return json.loads(path.read_bytes())
    except OSError as error:
        raise StoreError(f"cannot read {path}: {error.strerror}") from None
    except ValueError:
        raise StoreError(f"{path} is damaged: it is not JSON") from None


def read_marker(path: Path) -> dict[str, Any] | None:
    """A run's manifest or a sweep's index; None if there is none, or it is another tool's."""
    if not path.is_file():
        return None
    content = read_json(path)
    if not isinstance(content, dict) or content.get("tool") != "simexp":
        return None
    if not isinstance(content.get("format"), int) or content["format"] > FORMAT:
        raise StoreError(
            f"{path.parent} has format version {content.get('format')}, and this simexp reads "
            f"up to version {FORMAT}; upgrade simexp to open it"
        )
    return content


def refuse_foreign(folder: Path, marker: str, what: str) -> None:
    """Refuse a folder that holds anything but our own kind of content."""
    if folder.exists() and not folder.is_dir():
        raise StoreError(f"out = '{folder}': is a file; it must be a folder")
    if not folder.exists() or read_marker(folder / marker) is not None:
        return
    others = sorted(p.name for p in folder.iterdir() if not p.name.startswith((LOCK, TEMPORARY)))
    if others:
        raise StoreError(
            f"out = '{folder}': holds other files ({', '.join(others[:3])}) and is not a simexp "
            f"{what}; choose a new or empty folder"
        )


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Hold a folder. The system lets go of it when the process ends, however that happens."""
    created = not folder.exists()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        file = (folder / LOCK).open("a")
    except OSError as error:
        raise StoreError(f"out = '{folder}': cannot be written ({error.strerror})") from None
    with file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            if error.errno in (errno.EAGAIN, errno.EACCES):
                raise StoreError(
                    f"out = '{folder}': another process is writing it; wait for that to end"
                ) from None
            raise StoreError(
                f"out = '{folder}': its file system cannot lock files ({error.strerror})"
            ) from None
        try:
            yield
        finally:
            if created and [path.name for path in folder.iterdir()] == [LOCK]:
                (folder / LOCK).unlink()
                folder.rmdir()
