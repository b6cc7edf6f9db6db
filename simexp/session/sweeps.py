"""A sweep: jobs that each run in a folder of their own, and are then read as one."""

from __future__ import annotations

import shutil
import warnings
from collections.abc import Sequence
from pathlib import Path

from simexp.config.study import Study
from simexp.core.convert import convert
from simexp.core.errors import SimexpError, SimexpWarning, StoreError
from simexp.report.text import to_csv
from simexp.session.finish import check_something_worked, write_report
from simexp.session.loading import load_sweep
from simexp.session.run import Run
from simexp.session.runner import Runner
from simexp.store.compatibility import describe_cell
from simexp.store.files import locked, write_whole
from simexp.store.folder import DERIVED, MANIFEST, RESULTS, SUMMARY_CSV
from simexp.store.sweep_folder import Job, read_index, write_index
from simexp.store.writer import take_up


def prepare(folder: Path, name: str, jobs: list[Job], overwrite: bool) -> None:
    """Check the jobs against what a locked sweep folder holds, then record them in it."""
    _, earlier = read_index(folder) or ("", [])
    wanted = {job.folder: job for job in jobs}
    stored = [job for job in earlier if any((folder / job.folder / RESULTS).glob("part-*"))]
    if overwrite and earlier:
        _try_any(jobs, name)  # a sweep that cannot run at all must not cost the old results
        for job in (job for job in earlier if (folder / job.folder).exists()):
            with locked(folder / job.folder):
                shutil.rmtree(folder / job.folder)
    else:
        for job in stored:
            if job.folder not in wanted:
                raise StoreError(
                    f"out = '{folder}' holds the job {describe_cell(job.factors)}, which this "
                    "sweep lacks. Choose another `out`, or replace its results with overwrite=true."
                )
            runner = Runner(Study.read(wanted[job.folder].config), name)
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", SimexpWarning)  # the job itself names damaged parts
                take_up(folder / job.folder, runner.rows, runner.manifest)
    for derived in DERIVED:
        (folder / derived).unlink(missing_ok=True)
    write_index(folder, name, jobs)


def _try_any(jobs: Sequence[Job], name: str) -> None:
    for position, job in enumerate(jobs, 1):
        try:
            Runner(Study.read({**job.config, "replicates": 1, "until": None}), name).run()
        except SimexpError:
            if position == len(jobs):
                raise
        else:
            return


def run_job(folder: Path, name: str, job: Job, workers: int | None = None) -> Run:
    """Run or resume one job. It never overwrites, so that a requeued job keeps its work."""
    config = {**job.config, "overwrite": False, "report": False}
    if config.get("workers") is None:
        config["workers"] = workers
    run = Runner(Study.read(config), name).run(folder / job.folder)
    check_something_worked(run)
    return run


def gather(folder: Path, name: str, jobs: list[Job]) -> Run | None:
    """Write the combined summary and report. None if no job has any results."""
    if not any((folder / job.folder / MANIFEST).exists() for job in jobs):
        return None
    sweep = load_sweep(folder, name, jobs)
    write_whole(folder / SUMMARY_CSV, to_csv(sweep.summary))
    if convert(bool, jobs[0].config.get("report", True)):
        write_report(sweep)
    return sweep
