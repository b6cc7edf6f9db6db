"""A sweep: jobs that each run in a folder of their own, and are then read as one."""

from __future__ import annotations

import contextlib
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path

from simexp.base.convert import convert
from simexp.base.plugin_files import source_of
from simexp.config.overrides import registry_for
from simexp.config.study import Study
from simexp.engine.usercode.origins import is_own
from simexp.engine.usercode.reach import Reach
from simexp.errors import RunError, SimexpError, SimexpWarning
from simexp.report.text import to_csv
from simexp.session.finish import Tell, check_something_worked, tell_and_report
from simexp.session.loading import load_sweep
from simexp.session.reuse import Mismatch
from simexp.session.runner import HOPELESS_AFTER, Runner
from simexp.session.state import RunState
from simexp.store import names, sweep_folder
from simexp.store.compatibility import describe_cell
from simexp.store.files import write_whole
from simexp.store.sweep_folder import Job


def pin_sources(jobs: Sequence[Job]) -> None:
    """Read the jobs' plugin files, and the user's modules that they import, also in functions."""
    reach = Reach(hashing=False)
    by_plugins = {repr(job.config.get("plugins")): job.config for job in jobs}
    for config in by_plugins.values():
        with contextlib.suppress(SimexpError):  # the job itself will say what is wrong
            reach.follow([blueprint.target for blueprint in registry_for(config).blueprints], "")
    for name, module in list(sys.modules.items()):
        file = getattr(module, "__dict__", {}).get("__file__")
        if isinstance(file, str) and file.endswith(".py") and is_own(name):
            with contextlib.suppress(OSError):
                source_of(Path(file))


def prepare(folder: Path, name: str, jobs: list[Job], overwrite: bool, quick: bool = True) -> None:
    """Check the jobs against what a locked sweep folder holds, then record them in it.

    With `quick`, one replicate of each method is computed again, and the jobs check the rest.
    """
    held = sweep_folder.earlier_jobs(folder, jobs)
    stored = [job for job in held if sweep_folder.holds_rows(folder, job)]
    if overwrite:
        if stored:
            _try_any(jobs, name)  # a sweep that cannot run at all must not touch the old results
        sweep_folder.set_aside(folder, name, held)
    else:
        wanted = {job.folder: job for job in jobs}
        for job in stored:
            if job.folder not in wanted:
                raise Mismatch(
                    f"out = '{folder}' holds the job {describe_cell(job.factors) or job.folder}, "
                    "which this sweep lacks. Choose another `out`, or replace its results with "
                    "overwrite=true."
                )
            if not names.files_in(folder / job.folder, names.RESULTS):
                continue
            runner = Runner(Study.read(wanted[job.folder].config), name)
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", SimexpWarning)  # the job itself will give them
                runner.examine(folder / job.folder, quick)
    for derived in names.DERIVED:
        (folder / derived).unlink(missing_ok=True)
    sweep_folder.write_index(folder, name, jobs)


def _try_any(jobs: Sequence[Job], name: str) -> None:
    failures = []
    for job in jobs:
        for count in (1, HOPELESS_AFTER):
            try:
                _try(job, name, count)
            except RunError as error:  # perhaps only these replicates fail
                failure: SimexpError = error
            except SimexpError as error:
                failure = error
                break
            else:
                return
        failures.append(failure)
    raise RunError(f"the stored results are kept, since no job of this sweep runs: {failures[0]}")


def _try(job: Job, name: str, count: int) -> None:
    count = min(count, Study.read(job.config).replicates)
    runner = Runner(Study.read({**job.config, "replicates": count, "until": None}), name)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SimexpWarning)
        run = runner.run()
    if runner.settings.on_error != "continue" or not any(s.succeeded for s in run.rows.segments()):
        check_something_worked(run)


def run_job(folder: Path, name: str, job: Job, workers: int | None = None) -> RunState:
    """Run or resume one job. It never overwrites, so that a requeued job keeps its work."""
    config = {**job.config, "overwrite": False, "report": False}
    if config.get("workers") is None:
        config["workers"] = workers
    mark = sweep_folder.stale_mark(folder, job)
    try:
        run = Runner(Study.read(config), name).run(folder / job.folder, in_sweep=True)
    except Mismatch as error:
        write_whole(mark, str(error))
        raise
    mark.unlink(missing_ok=True)
    check_something_worked(run)
    return run


def gather(folder: Path, name: str, jobs: list[Job], tell: Tell) -> RunState | None:
    """Load the jobs as one run, and write its summary and report. None if none has results."""
    sweep_folder.spread_doubt(folder, jobs)
    if not any(sweep_folder.has_results(folder, job) for job in jobs):
        return None
    sweep = load_sweep(folder, name, jobs)
    write_whole(folder / names.SUMMARY_CSV, to_csv(sweep.summary))
    tell_and_report(sweep, tell, convert(bool, jobs[0].config.get("report", True)))
    return sweep
