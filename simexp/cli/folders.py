"""The commands that take a run folder: `resume` and `replay`."""

from __future__ import annotations

import contextlib
import dataclasses
import pdb
import traceback
import warnings
from pathlib import Path

import pandas as pd

from simexp.base.arrays import DataSet
from simexp.base.datasets import as_columns
from simexp.base.plugin_files import pinned
from simexp.cli import console, multirun
from simexp.cli.hydra_flags import read_overrides
from simexp.cli.single import run_and_print
from simexp.config.interpolation import own_keys
from simexp.config.loader import change_of
from simexp.config.overrides import Change, apply
from simexp.config.schema import LAUNCH_KEYS, SETTINGS
from simexp.config.yaml_files import plain
from simexp.engine.evaluate.one_replicate import rebuild
from simexp.errors import SimexpError, SimexpWarning, StoreError
from simexp.report.terminal import coefficients_text
from simexp.report.text import to_csv
from simexp.session import sweeps
from simexp.session.loading import load
from simexp.session.replay import choose, compute, position_of
from simexp.session.stored_study import relocated, stored_config
from simexp.store import replaced
from simexp.store.files import locked, write_whole
from simexp.store.sweep_folder import Job, read_index


def resume(arguments: list[str]) -> int:
    parser = console.Parser("resume", "Compute what a run or a sweep still lacks, on this machine.")
    parser.add_argument("folder", type=Path, metavar="DIR")
    parser.add_argument(
        "overrides", nargs="*", metavar="KEY=VALUE", help="such as workers=8 or replicates=1e6"
    )
    options = parser.parse_args(arguments)
    folder = options.folder
    parsed = read_overrides(options.overrides)
    if any(override.is_sweep_override() or override.key_or_group == "out" for override in parsed):
        raise SimexpError("`simexp resume` takes one value for a key, and no `out`")
    changes = [change_of(override) for override in parsed]
    index = read_index(folder)
    if index is None:
        name, config = stored_config(folder)
        return run_and_print({**apply(config, changes), "out": str(folder)}, name)

    name, jobs = index.name, index.jobs
    for change in changes:
        if any(f"{key}.".startswith(f"{change.path}.") for key in jobs[0].factors):
            raise SimexpError(
                f"{change.path} is swept; to add values, run the sweep's command with them"
            )
    with pinned({}), locked(folder), replaced.noting_where(folder):
        jobs = [_resumed(job, changes, index.written_at, folder) for job in jobs]

        def one_by_one() -> None:
            for job in jobs:
                multirun.attempt(folder, name, job)

        sweeps.pin_sources(jobs)
        sweeps.prepare(folder, name, jobs, overwrite=jobs[0].config["overwrite"] is True)
        return multirun.finish(folder, name, jobs, one_by_one)


def _resumed(job: Job, changes: list[Change], written_at: str | None, folder: Path) -> Job:
    """A stored job with these changes, less its last launch's `overwrite` and `reuse`."""
    config = relocated(job.config, written_at, folder)
    for key in LAUNCH_KEYS - own_keys(config):
        config[key] = SETTINGS[key].default
    return dataclasses.replace(job, config=plain(apply(config, changes)))


def replay(arguments: list[str]) -> int:
    parser = console.Parser("replay", "Rebuild one replicate's data and call a method on it here.")
    parser.add_argument("folder", type=Path, metavar="DIR")
    parser.add_argument("--replicate", type=int, required=True, metavar="I")
    parser.add_argument("--method", metavar="LABEL")
    parser.add_argument(
        "--cell", action="append", default=[], metavar="FACTOR=LEVEL", help="once for each factor"
    )
    parser.add_argument("--pdb", action="store_true", help="debug the failure, if there is one")
    parser.add_argument(
        "--save", type=Path, metavar="FILE", help="write the data set, as .parquet or .csv"
    )
    options = parser.parse_args(arguments)
    if options.save and (options.save.exists() or options.save.suffix not in (".csv", ".parquet")):
        raise SimexpError(f"--save {options.save}: must be a new .parquet or .csv file")
    levels = {}
    for text in options.cell:
        factor, _, level = text.partition("=")
        levels[factor] = _level(level)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SimexpWarning)  # a partial run replays as well as any
        run = load(options.folder)
    cell, label = choose(run, options.replicate, options.method, levels)
    record = run.rows.cells[position_of(run, levels)]
    try:
        if options.save:
            _save(rebuild(cell, options.replicate).data, options.save)
        replayed = compute(cell, label, options.replicate, record)
    except StoreError:
        raise
    except Exception as error:
        console.say("".join(traceback.format_exception(error)).rstrip())
        if options.pdb:
            pdb.post_mortem(error.__traceback__)
        return 1
    console.out(coefficients_text(replayed.results, console.width()))
    return int(replayed.results["error"].notna().any())


def _save(data: DataSet, path: Path) -> None:
    try:
        frame = pd.DataFrame(as_columns(data))
    except (ValueError, AttributeError):
        raise StoreError("--save needs a data set whose columns are of one length") from None
    write_whole(path, frame.to_parquet() if path.suffix == ".parquet" else to_csv(frame))


def _level(text: str) -> float | str:
    for number in (int, float):
        with contextlib.suppress(ValueError):
            return number(text)
    return text
