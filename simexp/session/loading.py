"""Opening a run folder or a sweep folder."""

from __future__ import annotations

import dataclasses
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from simexp.base.charts import StoredChart
from simexp.engine.usercode.fingerprint import OWN
from simexp.errors import SimexpWarning, StoreError
from simexp.session.state import RunState
from simexp.store import replaced
from simexp.store.compatibility import describe_cell
from simexp.store.folder import Folder, read_summary
from simexp.store.manifest import SolutionRecord
from simexp.store.rows import CellRecord, Rows
from simexp.store.sweep_folder import Job, has_results, read_index
from simexp.summary.stored import cell_positions, factor_frame
from simexp.summary.table import COLUMNS, SummarySettings, summary_name


def load(path: Path) -> RunState:
    index = read_index(path)
    run = load_run(path) if index is None else load_sweep(path, index.name, index.jobs)
    if not run.manifest.is_complete:
        counts = run.manifest.counts
        if index is None:
            holds = f"{counts['finished']:,} of {counts['planned']:,} replicates"
            holds += " (counted over all cells and methods)"
        else:
            missing = run.manifest.unfinished or []
            holds = f"{counts['jobs'] - len(missing)} of {counts['jobs']} jobs in full"
            holds += f" (not {'; '.join(missing[:3])})"
        way = "running its script again" if "<python " in run.config else f"`simexp resume {path}`"
        message = f"{path} is incomplete: it holds {holds}; {way} goes on"
        message = ". ".join(filter(None, (message, replaced.notice(path))))
        warnings.warn(message, SimexpWarning, stacklevel=3)
    return run


def load_run(path: Path) -> RunState:
    folder = Folder.read(path)
    manifest, rows = folder.manifest, folder.rows
    # The parts are the truth. After a kill or a damaged part, the manifest is behind or ahead.
    finished = sum(segment.stop - segment.start for segment in rows.segments())
    capped = manifest.replicates * sum(len(cell.methods) for cell in rows.cells)
    is_settled = manifest.is_complete or not manifest.until
    planned = manifest.counts.get("planned", capped) if is_settled else capped
    manifest.counts = {**manifest.counts, "finished": finished, "planned": planned}
    if manifest.is_complete and finished < planned:
        manifest.state = "damaged"
    run = RunState(
        rows,
        manifest,
        folder.config_text(),
        folder.charts(),
        path,
        SummarySettings(**manifest.summary),
    )
    if (summary := read_summary(path, rows.size)) is not None:
        run.summary = summary
    return run


def load_sweep(path: Path, name: str, jobs: list[Job]) -> RunState:
    """The jobs' runs as one, with the swept keys as further factors."""
    cells: list[CellRecord] = []
    runs: list[RunState] = []
    charts: list[StoredChart] = []
    unfinished = []
    solutions: list[SolutionRecord] = []
    inputs: dict[tuple[str, str], dict[str, str]] = {}
    for job in jobs:
        run = load_run(path / job.folder) if has_results(path, job) else None
        if run is None or not run.manifest.is_complete:
            unfinished.append(describe_cell(job.factors) or job.folder)
        if run is None:
            continue
        ids: dict[int | None, int] = {}
        for cell in run.rows.cells:
            ids[cell.id] = len(cells)
            factors = {**job.factors, **cell.factors}
            cells.append(dataclasses.replace(cell, id=len(cells), factors=factors))
        label = describe_cell(job.factors)
        charts += [{**c, "cell": ids.get(c["cell"]), "job": label} for c in run.charts]
        runs.append(run)
        for found in run.manifest.solution or []:
            solutions.append({**found, "factors": {**job.factors, **found["factors"]}})
        for used, version in _inputs(job, run):
            inputs.setdefault(used, {}).setdefault(version, label)
    if not runs:
        message = f"{path} is a sweep in which no job has results yet"
        raise StoreError(". ".join(filter(None, (message, replaced.notice(path)))))
    for (what, _), versions in inputs.items():
        if len(versions) > 1:
            differing = " and ".join(list(versions.values())[:2])
            message = f"the jobs of {path} did not all run on the same {what}: {differing} differ"
            warnings.warn(message, SimexpWarning, stacklevel=2)
    manifest = dataclasses.replace(
        runs[0].manifest,
        name=name,
        state="partial" if unfinished else "complete",
        replicates=max(run.manifest.replicates for run in runs),
        counts={"jobs": len(jobs), "cells": len(cells)},
        unfinished=unfinished,
        solution=solutions or None,
        solve=_shared([run.manifest.solve for run in runs]),
        timing={"seconds": sum(run.manifest.seconds for run in runs)},
    )
    sweep = RunState(
        Rows(cells), manifest, runs[0].config, charts, path, runs[0].options, jobs=runs
    )
    sweep.summary = _joined_summary(sweep)
    return sweep


def _shared(settings: list[dict[str, Any] | None]) -> dict[str, Any] | None:
    """The jobs' settings of `solve`, with None for any that was swept."""
    given = [own for own in settings if own]
    if not given:
        return None
    return {k: v if all(own[k] == v for own in given) else None for k, v in given[0].items()}


def _inputs(job: Job, run: RunState) -> Iterator[tuple[tuple[str, str], str]]:
    """The data files and the user's code that a job ran on, each with the hash that it had."""
    for origin in run.manifest.data:
        if content := origin.get("file_sha256"):
            place = str((job.config.get("data") or {}).get("path"))
            yield (f"content of {origin['source']}", place), content
    for cell in run.rows.cells:
        for code in (cell.code, *(method["code"] for method in cell.methods.values())):
            for name, fingerprint in code.items():
                if fingerprint.startswith(OWN):
                    yield (f"code of {name!r}", str(job.config.get("plugins"))), fingerprint


def _joined_summary(sweep: RunState) -> pd.DataFrame:
    """The jobs' own summaries, which hold their custom measures, under the sweep's factors."""
    positions: list[int] = []
    first = 0
    for run in sweep.jobs:
        positions += [first + position for position in cell_positions(run.rows, run.summary)]
        first += len(run.rows.cells)
    factors = factor_frame(sweep.rows).rename(columns=summary_name)
    factors = factors.iloc[positions].reset_index(drop=True)
    measures = pd.concat([run.summary[list(COLUMNS)] for run in sweep.jobs], ignore_index=True)
    return pd.concat([factors, measures], axis=1)
