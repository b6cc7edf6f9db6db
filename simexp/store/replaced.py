"""Results that are being overwritten. They stay whole in `replaced/` until their successor is.

They are linked there before anything is deleted, with the manifest last, and it goes first when
they are dropped. So a kill at any point leaves one whole copy.
"""

from __future__ import annotations

import contextlib
import os
import shutil
import warnings
from collections.abc import Iterator
from pathlib import Path

from simexp.errors import SimexpWarning, StoreError, counted
from simexp.store import files, names
from simexp.store.folder import Folder, is_run, read_manifest

_UNDER_WAY = f"{files.TEMPORARY}replacing"
"""Shows that what a kill leaves beside it is simexp's to delete."""


def holds(aside: Path) -> bool:
    """Whether results wait here. A run of the user's own that has this name does not count."""
    if not (aside / names.MANIFEST).is_file():
        return False
    if aside.parent.name == names.REPLACED:  # in a sweep's folder
        return True
    manifest = read_manifest(aside)
    return manifest is not None and bool(manifest.set_aside)


def _is_ours(aside: Path) -> bool:
    return holds(aside) or (aside / _UNDER_WAY).exists()


def notice(folder: Path) -> str:
    """Where a run's or a sweep's overwritten results are, if it still holds any."""
    aside = folder / names.REPLACED
    if holds(aside):
        return f"The results that were to be replaced are kept in {aside}."
    if count := sum(map(holds, aside.glob("*"))):
        return f"The earlier results of {counted(count, 'job')} are kept in {aside}."
    return ""


@contextlib.contextmanager
def noting_where(folder: Path) -> Iterator[None]:
    """Add to any error a note of where the overwritten results are."""
    try:
        yield
    except BaseException as error:
        if text := notice(folder):
            error.add_note(text)
        raise


def at_stake(run: Path, aside: Path) -> Folder | None:
    """The results that an overwrite must keep: the run's, unless it is an unfinished successor."""
    current = _quietly_read(run)
    if holds(aside) and not (current and _is_finished(current)):
        return _quietly_read(aside)
    return current


def _quietly_read(path: Path) -> Folder | None:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SimexpWarning)  # damage to what is to be replaced
        return Folder.read(path) if is_run(path) else None


def is_finished(run: Path) -> bool:
    folder = _quietly_read(run)
    return folder is not None and _is_finished(folder)


def _is_finished(folder: Folder) -> bool:
    held = sum(segment.stop - segment.start for segment in folder.rows.segments())
    is_whole = folder.manifest.is_complete and held == folder.manifest.counts.get("planned")
    return is_whole and not folder.rows.methods_without_success()


def set_aside(run: Path, aside: Path) -> None:
    """See that `aside` holds what is at stake. Nothing in `run` changes."""
    old = at_stake(run, aside) if names.files_in(run, names.RESULTS) else None
    if old is None or old.path == aside:
        return
    if names.all_files(aside) and not _is_ours(aside):
        raise StoreError(f"{aside} is where overwritten results wait, but it is in use; move it")
    _empty(aside)
    for file in names.all_files(run):
        if file.name != names.MANIFEST:
            _link(file, aside / file.relative_to(run))
    for folder in {file.parent for file in names.all_files(aside)}:
        files.sync(folder)
    old.manifest.set_aside = True
    files.write_json(aside / names.MANIFEST, old.manifest.to_json(), indent=1)
    (aside / _UNDER_WAY).unlink()


def _link(file: Path, copy: Path) -> None:
    try:
        files.make_folder(copy.parent)
        os.link(file, copy)
    except OSError:  # the file system has no links, or the file is on another
        with files.replacing(copy) as temporary:
            shutil.copyfile(file, temporary)


def drop(aside: Path) -> None:
    """Delete what was set aside, or what a kill has left of it."""
    if _is_ours(aside):
        _empty(aside)
        (aside / _UNDER_WAY).unlink()
        files.remove_if_empty(aside)


def _empty(aside: Path) -> None:
    try:
        files.make_folder(aside)
        (aside / _UNDER_WAY).touch()
    except OSError as error:
        raise StoreError(f"cannot write {aside}: {error.strerror}") from error
    remove_run(aside)


def remove_run(run: Path) -> None:
    """Delete simexp's own files."""
    try:
        (run / names.MANIFEST).unlink(missing_ok=True)
        files.sync(run)
        for file in names.all_files(run):
            file.unlink()
        names.remove_leftovers(run)
    except OSError as error:
        raise StoreError(f"cannot write {run}: {error.strerror}") from error
