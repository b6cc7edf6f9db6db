"""Opening a run folder or a sweep folder."""

from __future__ import annotations

import dataclasses
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from simexp.core.errors import SimexpWarning, StoreError
from simexp.plan.fingerprint import OWN
from simexp.session.run import Run
from simexp.store.compatibility import describe_cell
from simexp.store.folder import Folder, read_summary
from simexp.store.rows import CellRecord, Rows
from simexp.store.sweep_folder import Job, has_results, read_index
from simexp.summary.stored import cell_positions, factor_frame
from simexp.summary.table import COLUMNS, Options, summary_name


def load(path: Path) -> Run:
    index = read_index(path)
    run = load_run(path) if index is None else load_sweep(path, index.name, index.jobs)
    if not run.complete:
        counts = run.manifest["counts"]
        if index is None:
            holds = f"{counts['finished']:,} of {counts['planned']:,} replicates"
            holds += " (counted over all cells and methods)"
        else:
            missing = run.manifest["unfinished"]
            holds = f"{counts['jobs'] - len(missing)} of {counts['jobs']} jobs in full"
            holds += f" (not {'; '.join(missing[:3])})"
        message = f"{path} is incomplete: it holds {holds}; `simexp resume {path}` goes on"
        warnings.warn(message, SimexpWarning, stacklevel=3)
    return run


def load_run(path: Path) -> Run:
    folder = Folder.read(path)
    manifest, rows = folder.manifest, folder.rows
    # The parts are the truth. After a kill or a damaged part, the manifest is behind or ahead.
    finished = sum(segment.stop - segment.start for segment in rows.segments())
    capped = manifest["replicates"] * sum(len(cell.methods) for cell in rows.cells)
    is_settled = manifest["state"] == "complete" or not manifest["until"]
    planned = manifest["counts"].get("planned", capped) if is_settled else capped
    manifest["counts"] = {**manifest["counts"], "finished": finished, "planned": planned}
    if manifest["state"] == "complete" and finished < planned:
        manifest["state"] = "damaged"
    run = Run(
        rows, manifest, folder.config_text(), folder.charts(), path, Options(**manifest["summary"])
    )
    if (summary := read_summary(path, rows.size)) is not None:
        run.summary = summary
    return run


def load_sweep(path: Path, name: str, jobs: list[Job]) -> Run:
    """The jobs' runs as one, with the swept keys as further factors."""
    cells: list[CellRecord] = []
    runs, charts, unfinished = [], [], []
    inputs: dict[tuple[str, str], dict[str, str]] = {}
    for job in jobs:
        run = load_run(path / job.folder) if has_results(path, job) else None
        if run is None or not run.complete:
            unfinished.append(describe_cell(job.factors) or job.folder)
        if run is None:
            continue
        ids = {}
        for cell in run._rows.cells:
            ids[cell.id] = len(cells)
            factors = {**job.factors, **cell.factors}
            cells.append(dataclasses.replace(cell, id=len(cells), factors=factors))
        label = describe_cell(job.factors)
        charts += [{**c, "cell": ids.get(c["cell"]), "job": label} for c in run._charts]
        runs.append(run)
        for used, version in _inputs(job, run):
            inputs.setdefault(used, {}).setdefault(version, label)
    if not runs:
        raise StoreError(f"{path} is a sweep in which no job has results yet")
    for (what, _), versions in inputs.items():
        if len(versions) > 1:
            differing = " and ".join(list(versions.values())[:2])
            message = f"the jobs of {path} did not all run on the same {what}: {differing} differ"
            warnings.warn(message, SimexpWarning, stacklevel=2)
    manifest: dict[str, Any] = {
        **runs[0].manifest,
        "name": name,
        "state": "partial" if unfinished else "complete",
        "replicates": max(run.manifest["replicates"] for run in runs),
        "counts": {"jobs": len(jobs), "cells": len(cells)},
        "unfinished": unfinished,
        "timing": {"seconds": sum(run.manifest["timing"]["seconds"] for run in runs)},
    }
    sweep = Run(Rows(cells), manifest, runs[0]._config, charts, path, runs[0]._options)
    sweep._jobs = runs
    sweep.summary = _joined_summary(sweep)
    return sweep


def _inputs(job: Job, run: Run) -> Iterator[tuple[tuple[str, str], str]]:
    """The data files and the user's code that a job ran on, each with the hash that it had."""
    for origin in run.manifest.get("data", []):
        if origin.get("file_sha256"):
            place = str((job.config.get("data") or {}).get("path"))
            yield (f"content of {origin['source']}", place), origin["file_sha256"]
    for cell in run._rows.cells:
        for code in (cell.code, *(method["code"] for method in cell.methods.values())):
            for name, fingerprint in code.items():
                if fingerprint.startswith(OWN):
                    yield (f"code of {name!r}", str(job.config.get("plugins"))), fingerprint


def _joined_summary(sweep: Run) -> pd.DataFrame:
    """The jobs' own summaries, which hold their custom measures, under the sweep's factors."""
    positions: list[int] = []
    first = 0
    for run in sweep._jobs:
        positions += [first + position for position in cell_positions(run._rows, run.summary)]
        first += len(run._rows.cells)
    factors = factor_frame(sweep._rows).rename(columns=summary_name)
    factors = factors.iloc[positions].reset_index(drop=True)
    measures = pd.concat([run.summary[list(COLUMNS)] for run in sweep._jobs], ignore_index=True)
    return pd.concat([factors, measures], axis=1)
