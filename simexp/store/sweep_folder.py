"""A sweep's folder: an index of jobs, and one run folder for each."""

from __future__ import annotations

import hashlib
import json
import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa

from simexp.base.identity import call_form
from simexp.config.grid import Factors
from simexp.config.tree import Tree, with_paths
from simexp.config.yaml_files import plain
from simexp.errors import StoreError
from simexp.store import files, names, replaced
from simexp.store.folder import is_run, read_manifest
from simexp.store.segments import factor_table

INDEX = "sweep.json"
ERRORS = "errors"


@dataclass(frozen=True)
class Job:
    """One run of a sweep: its levels of the swept keys, and its whole config."""

    factors: Factors
    config: Tree
    keeps_first_name: bool = False
    """Whether its folder is from version 0.1, under a name that Windows does not allow."""

    @property
    def folder(self) -> str:
        """Its folder's name. That follows from its factors, so a longer sweep finds it again."""
        name = self._first_name()
        if self.keeps_first_name or files.is_portable(name):
            return name
        return f"_{name}-{self._tag()}"

    def _first_name(self) -> str:
        pairs = sorted(self.factors.items())
        exact = ",".join(f"{key}={call_form(value)}" for key, value in pairs) or "job"
        safe = re.sub(r"[^a-z0-9_.,=+-]+", "_", exact.lower())[:100]
        if safe == exact and not any(isinstance(v, str) and v[:1].isdigit() for _, v in pairs):
            return safe
        return f"{safe}-{self._tag()}"

    def _tag(self) -> str:
        return hashlib.sha256(json.dumps(sorted(self.factors.items())).encode()).hexdigest()[:8]

    def as_stored_in(self, folder: Path) -> Job:
        name = self._first_name()
        is_kept = not files.is_portable(name) and is_run(folder / name)
        return Job(self.factors, self.config, is_kept)


class Index(NamedTuple):
    name: str
    jobs: list[Job]
    written_at: str | None


class DamagedIndex(StoreError):
    """A sweep's index cannot be read. Its jobs' own folders are not affected."""


def write_index(folder: Path, name: str, jobs: list[Job]) -> None:
    entries = []
    for job in jobs:
        config = plain(with_paths(job.config, _absolute))
        entries.append({"folder": job.folder, "factors": job.factors, "config": config})
    content = {"tool": "simexp", "format": files.FORMAT, "name": name, "jobs": entries}
    files.write_json(folder / INDEX, {**content, "folder": os.path.abspath(folder)}, indent=1)


def _absolute(path: str) -> str:
    return os.path.abspath(os.path.expanduser(path))


def read_index(folder: Path) -> Index | None:
    """A sweep's name and jobs; None if the folder is not a sweep."""
    try:
        if (content := files.read_marker(folder / INDEX)) is None:
            return None
        jobs = [Job(job["factors"], job["config"]).as_stored_in(folder) for job in content["jobs"]]
        return Index(content["name"], jobs, content.get("folder"))
    except (files.NotJson, KeyError, TypeError):
        raise DamagedIndex(
            f"{folder / INDEX} is damaged; run the sweep's own command again, which writes it "
            "anew and keeps the jobs' results"
        ) from None


def readable_index(folder: Path) -> Index | None:
    try:
        return read_index(folder)
    except DamagedIndex:
        return None


def swept_columns(run: Path) -> dict[str, pa.Array]:
    """For a job's folder, its level of each swept key, in the type that holds every job's."""
    index = readable_index(run.parent)
    jobs = index.jobs if index else []
    for position, job in enumerate(jobs):
        if job.folder == run.name:
            table = factor_table([other.factors for other in jobs])
            return {name: levels.slice(position, 1) for name, levels in table.items()}
    return {}


def earlier_jobs(folder: Path, jobs: list[Job]) -> list[Job]:
    """The jobs that a folder may hold: those of its index, or if that is lost, any of these."""
    index = readable_index(folder)
    return index.jobs if index else jobs


def refuse_foreign(folder: Path, jobs: list[Job]) -> None:
    if readable_index(folder) is None and not any(is_run(folder / job.folder) for job in jobs):
        files.refuse_foreign(folder, "sweep")


def error_note(folder: Path, job: Job) -> Path:
    return folder / ERRORS / f"{job.folder}.txt"


def stale_mark(folder: Path, job: Job) -> Path:
    """The file that exists while a job's stored rows are known not to be its code's."""
    return folder / ERRORS / f"{job.folder}.stale"


def has_results(folder: Path, job: Job) -> bool:
    return is_run(folder / job.folder) and not stale_mark(folder, job).exists()


def spread_doubt(folder: Path, jobs: list[Job]) -> None:
    """If one job's stored rows proved stale, mark those that passed only a sample's check."""
    stale = [job for job in jobs if stale_mark(folder, job).exists()]
    if not stale:
        return
    for job in jobs:
        manifest = read_manifest(folder / job.folder)
        if job in stale or manifest is None or not manifest.counts.get("reused"):
            continue
        if manifest.checked is None or manifest.checked.get("share") != 1:
            cause = f"its stored rows are in doubt, since those of {stale[0].folder} were refused"
            files.write_whole(stale_mark(folder, job), cause)
            files.write_whole(error_note(folder, job), cause)


def set_aside(folder: Path, name: str, jobs: list[Job]) -> None:
    """Empty the jobs' folders, and keep in `replaced/` the last sweep that was not a successor.

    The index of that sweep is written there once all its jobs are, and before any is deleted.
    """
    aside = folder / names.REPLACED
    runs = {job.folder: folder / job.folder for job in jobs if (folder / job.folder).is_dir()}
    if (aside / INDEX).exists() and all(replaced.is_finished(folder / job.folder) for job in jobs):
        drop_replaced(folder)
    if not (aside / INDEX).exists():
        for job_name, run in runs.items():
            with files.locked(run):
                replaced.set_aside(run, aside / job_name)
        if kept := [job for job in jobs if replaced.holds(aside / job.folder)]:
            write_index(
                aside, name, [j for j in kept if not stale_mark(folder, j).exists()] or kept
            )
    for run in runs.values():
        with files.locked(run):
            replaced.remove_run(run)
        files.remove_if_empty(run)
    for job in jobs:
        error_note(folder, job).unlink(missing_ok=True)
        stale_mark(folder, job).unlink(missing_ok=True)


def holds_rows(folder: Path, job: Job) -> bool:
    """Whether a sweep that lacks the job would cost results: its own, or those it replaces."""
    has_own = names.files_in(folder / job.folder, names.RESULTS)
    return bool(has_own) or replaced.holds(folder / names.REPLACED / job.folder)


def drop_replaced(folder: Path) -> None:
    """Delete the overwritten results. Call it once every job of the sweep is complete."""
    aside = folder / names.REPLACED
    if aside.is_dir():
        (aside / INDEX).unlink(missing_ok=True)
        for run in list(aside.iterdir()):
            replaced.drop(run)
        files.remove_if_empty(aside)
