"""Writing files whole or not at all, and holding a folder against other processes."""

from __future__ import annotations

import contextlib
import json
import os
import re
import sys
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from simexp.errors import SimexpWarning, StoreError

FORMAT = 1
LOCK = ".lock"
TEMPORARY = ".tmp-"
UNFINISHED = ".partial"
_DELETED_WHILE_OPEN = (".nfs", ".fuse_hidden")
_WINDOWS_DEVICE = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\.|$)", re.IGNORECASE)
_HYDRAS = ".hydra"
_WAITS_FOR_READERS = (0.01, 0.1, 0.5, 1.0, 2.0)
_open_locks: set[IO[str]] = set()


class NotJson(StoreError):
    """A file that should hold JSON is damaged."""


@contextlib.contextmanager
def replacing(path: Path, outside: bool = False) -> Iterator[Path]:
    """Gives a hidden file to write, which takes the place of `path` once it is safely on disk.

    With `outside`, it is not in the same folder, all of which another program may be reading.
    """
    temporary = path.with_name(TEMPORARY + path.name + UNFINISHED)
    try:
        make_folder(path.parent)
        if outside and not (path.parent.is_symlink() or os.path.ismount(path.parent)):
            temporary = path.parent.with_name(temporary.name)
        yield temporary
        with temporary.open("r+b") as file:
            os.fsync(file.fileno())
        _replace(temporary, path)
        sync(path.parent)
    except OSError as error:
        with contextlib.suppress(OSError):
            temporary.unlink()
        cause = os.strerror(error.errno) if error.errno else error
        raise StoreError(f"cannot write {path}: {cause}") from error


def _replace(temporary: Path, path: Path) -> None:
    """Rename over a file, waiting while Windows refuses because a program is reading it."""
    for seconds in _WAITS_FOR_READERS:
        try:
            temporary.replace(path)
        except PermissionError:
            time.sleep(seconds)
        else:
            return
    temporary.replace(path)


def is_portable(name: str) -> bool:
    """Whether Windows allows a name whose characters are all allowed there."""
    return not (name.endswith(".") or _WINDOWS_DEVICE.match(name))


def beside(path: str, was_at: str | None, here: str) -> str | None:
    """Where `path` is now, if it moved along with a run folder from `was_at` to `here`."""
    if was_at is None:
        return None
    try:
        candidate = os.path.normpath(os.path.join(here, os.path.relpath(path, was_at)))
    except ValueError:  # on Windows, they were on two drives
        return None
    return candidate if os.path.isfile(candidate) else None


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
    if (folder / _HYDRAS).is_dir() or _is_hydras_output(folder):
        others = [name for name in others if name != _HYDRAS and not name.endswith(".log")]
    if others:
        raise StoreError(
            f"out = '{folder}': holds other files ({', '.join(others[:3])}) and is not a simexp "
            f"{what}; choose a new or empty folder"
        )


def _is_hydras_output(folder: Path) -> bool:
    """Whether it is the folder of the Hydra job that is running, which puts its log there."""
    module = sys.modules.get("hydra.core.hydra_config")
    if module is None or not module.HydraConfig.initialized():
        return False
    place = module.HydraConfig.get().runtime.get("output_dir")
    return bool(place) and Path(place).resolve() == folder.resolve()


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
    import filelock

    try:
        is_ours = filelock.lock_descriptor(file.fileno(), blocking=False)
    except OSError as error:
        message = (
            f"the file system of `out` cannot lock files ({error.strerror}), so nothing stops "
            "two runs from writing one folder at once; do not start a second"
        )
        warnings.warn(message, SimexpWarning, stacklevel=2)
        return
    if not is_ours:
        raise StoreError(f"out = '{folder}': another process is writing it; wait for that to end")


def remove_if_empty(folder: Path) -> None:
    """Remove a folder that holds at most its lock, which must be closed for NFS's sake."""
    with contextlib.suppress(OSError):
        if [path.name for path in folder.iterdir()] == [LOCK]:
            (folder / LOCK).unlink()
        folder.rmdir()


def _let_go_in_child() -> None:
    """Close the locks in a forked child, which would hold them for as long as it lives."""
    while _open_locks:
        _open_locks.pop().close()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_let_go_in_child)
