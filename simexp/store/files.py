"""Writing files whole or not at all, and holding a folder against other processes."""

from __future__ import annotations

import contextlib
import errno
import fcntl
import json
import os
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from simexp.errors import StoreError

FORMAT = 1
LOCK = ".lock"
TEMPORARY = ".tmp-"
_DELETED_WHILE_OPEN = (".nfs", ".fuse_hidden")
_open_locks: set[IO[str]] = set()


class NotJson(StoreError):
    """A file that should hold JSON is damaged."""


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Gives a hidden file to write, which takes the place of `path` once it is safely on disk."""
    temporary = path.with_name(TEMPORARY + path.name)
    try:
        make_folder(path.parent)
        yield temporary
        with temporary.open("r+b") as file:
            os.fsync(file.fileno())
        temporary.replace(path)
        sync(path.parent)
    except OSError as error:
        with contextlib.suppress(OSError):
            temporary.unlink()
        cause = os.strerror(error.errno) if error.errno else error
        raise StoreError(f"cannot write {path}: {cause}") from error


def make_folder(folder: Path) -> None:
    if not folder.is_dir():
        folder.mkdir(parents=True, exist_ok=True)
        sync(folder.parent)


def sync(folder: Path) -> None:
    """Make a folder's new names last through a power cut, where its file system can."""
    with contextlib.suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def write_whole(path: Path, content: str | bytes) -> None:
    with replacing(path) as temporary:
        temporary.write_bytes(
            content.encode(errors="backslashreplace") if isinstance(content, str) else content
        )


def write_json(path: Path, content: object, indent: int | None = None) -> None:
    write_whole(path, json.dumps(content, indent=indent) + "\n")


def read_json(path: Path) -> Any:
    try:
        return json.loads(path.read_bytes())
    except OSError as error:
        raise StoreError(f"cannot read {path}: {error.strerror}") from None
    except ValueError:
        raise NotJson(f"{path} is damaged: it is not JSON") from None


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


def refuse_foreign(folder: Path, what: str) -> None:
    """Refuse a folder that is not known to be ours, unless it is new or empty."""
    if not folder.exists():
        return
    if not folder.is_dir():
        raise StoreError(f"out = '{folder}': is a file; it must be a folder")
    ignored = (LOCK, TEMPORARY, *_DELETED_WHILE_OPEN)
    others = sorted(path.name for path in folder.iterdir() if not path.name.startswith(ignored))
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
        make_folder(folder)
        file = (folder / LOCK).open("a")
    except OSError as error:
        raise StoreError(f"out = '{folder}': cannot be written ({error.strerror})") from None
    with file:
        _lock(file, folder)
        _open_locks.add(file)
        try:
            yield
        finally:
            _open_locks.discard(file)
            file.close()
            if created:
                remove_if_empty(folder)


def _lock(file: IO[str], folder: Path) -> None:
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


def remove_if_empty(folder: Path) -> None:
    """A lock does not count as content. It must be closed: NFS only renames an open file."""
    with contextlib.suppress(OSError):
        if [path.name for path in folder.iterdir()] == [LOCK]:
            (folder / LOCK).unlink()
        folder.rmdir()


def _let_go_in_child() -> None:
    """A process that a method forks would hold the lock for as long as it lives."""
    while _open_locks:
        _open_locks.pop().close()


os.register_at_fork(after_in_child=_let_go_in_child)
