"""`--multirun`: Hydra's sweeper and launcher run the jobs, which are then gathered."""

from __future__ import annotations

import contextlib
import itertools
import shlex
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hydra._internal.core_plugins.basic_sweeper import BasicSweeper
from hydra._internal.hydra import Hydra
from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from simexp.cli import console
from simexp.cli.single import content_of, default_folder, print_run
from simexp.config.designs import level_label
from simexp.config.grid import Grid
from simexp.config.interpolation import resolve_outside_cells
from simexp.config.loader import NO_FOLDER, study_tree
from simexp.config.overrides import Change, registry_for, set_path
from simexp.config.schema import PARAMETERS
from simexp.config.study import Study
from simexp.core.convert import convert_parameter
from simexp.core.errors import ConfigError, SimexpError, describe
from simexp.core.identity import call_form, identity
from simexp.session import sweeps
from simexp.session.runner import Runner
from simexp.store.compatibility import describe_cell
from simexp.store.files import locked, refuse_foreign, write_whole
from simexp.store.sweep_folder import INDEX, Job, read_index

MAX_JOBS = 10_000
JOB_ERRORS = "errors"


@dataclass(frozen=True)
class JobTask:
    """What a launcher calls for each job. It holds no configs: it finds them in the folder."""

    folder: Path
    workers: int | None

    def __call__(self, config: DictConfig) -> None:
        index = read_index(self.folder)
        assert index is not None
        name, jobs = index
        attempt(self.folder, name, jobs[HydraConfig.get().job.num], self.workers)


def attempt(folder: Path, name: str, job: Job, workers: int | None = None) -> None:
    """Run a job. Its failure goes into a file, where the sweep finds it whatever the launcher."""
    note = folder / JOB_ERRORS / f"{job.folder}.txt"
    note.unlink(missing_ok=True)
    try:
        sweeps.run_job(folder, name, job, workers)
    except Exception as error:
        write_whole(note, str(error) if isinstance(error, SimexpError) else describe(error))


def sweep(app: Hydra, config_name: str, overrides: list[str], name: str | None) -> int:
    overrides = [*overrides, "hydra.mode=MULTIRUN"]
    master = app.compose_config(config_name, overrides, RunMode.MULTIRUN, False)
    HydraConfig.instance().set_config(master)
    parsed = _sweep_overrides(app, master)
    swept = [o.key_or_group for o in parsed if o.is_sweep_override()]
    name = (
        name
        or ("sweep" if "experiment" in swept else master.hydra.runtime.choices.get("experiment"))
        or "sweep"
    )
    configs = [
        app.config_loader.load_sweep_config(master, list(lines)) for lines in _combinations(parsed)
    ]
    trees = [resolve_outside_cells(study_tree(config)) for config in configs]

    out = trees[0].get("out") or (master.hydra.sweep.dir != NO_FOLDER and master.hydra.sweep.dir)
    if "out" in swept:
        raise ConfigError("cannot be swept; each job gets a folder inside it", "out")
    folder = (
        Path(out).expanduser()
        if out
        else default_folder(name, [swept, *(_content(t, name) for t in trees)])
    )
    refuse_foreign(folder, INDEX, "sweep")
    overwrite = convert_parameter(PARAMETERS["overwrite"], trees[0].get("overwrite", False))
    if not overwrite and (
        index := read_index(folder)
    ):  # a key with one value left is still a factor
        given = {override.key_or_group for override in parsed}
        swept = list(dict.fromkeys([*(k for k in index[1][0].factors if k in given), *swept]))
    jobs = [
        Job(_factors(c, tree, swept), {**tree, "out": None})
        for c, tree in zip(configs, trees, strict=True)
    ]
    if len({job.folder for job in jobs}) < len(jobs):
        raise ConfigError("the sweep has a job twice; the values of a key must differ")

    # The joblib launcher already fills the cores with jobs.
    workers = 1 if "joblib" in master.hydra.launcher._target_.lower() else None
    absolute = folder.resolve()
    quoted = "'" + str(absolute).replace("'", "\\'").replace("${", "\\${") + "'"
    with locked(folder):
        sweeps.prepare(folder, name, jobs, overwrite)
        task = JobTask(absolute, workers)
        return finish(
            folder,
            name,
            jobs,
            lambda: app.multirun(config_name, task, [*overrides, f"hydra.sweep.dir={quoted}"]),
        )


def finish(folder: Path, name: str, jobs: list[Job], launch: Callable[[], Any]) -> int:
    """Launch the jobs, then gather whatever they left, and name those that failed."""
    lost = "it did not finish"
    try:
        launch()
    except KeyboardInterrupt as interrupt:
        interrupt.add_note(
            f"Finished work is kept; to go on: simexp resume {shlex.quote(str(folder))}"
        )
        raise
    except Exception as error:  # the launcher lost a job, or could not start any
        lost = f"it did not finish ({describe(error).splitlines()[0]})"
    else:
        for pickled in folder.glob(".submitit/**/*.pkl"):
            pickled.unlink()
    run = sweeps.gather(folder, name, jobs)
    if run is not None:
        print_run(run)
    failed = 0
    for job in jobs:
        label, note = (
            describe_cell(job.factors) or job.folder,
            folder / JOB_ERRORS / f"{job.folder}.txt",
        )
        if note.exists() or run is None or label in run.manifest["unfinished"]:
            cause = note.read_text("utf-8") if note.exists() else lost
            console.say(f"error: the job {label} failed: {cause}")
            failed += 1
    if failed:
        console.say(f"{failed} of {len(jobs)} jobs failed.")
    return int(failed > 0)


def _sweep_overrides(app: Hydra, master: DictConfig) -> list[Override]:
    if not master.hydra.sweeper._target_.endswith(".BasicSweeper"):
        raise ConfigError(
            "a simexp sweep needs all its jobs in advance: use basic", "hydra/sweeper"
        )
    params = master.hydra.sweeper.params
    from_file: Any = OmegaConf.to_container(params, resolve=True) if params else {}
    lines = [f"{key}={values}" for key, values in from_file.items()] + list(
        master.hydra.overrides.task
    )
    return OverridesParser.create(app.config_loader).parse_overrides(lines)


def _combinations(parsed: list[Override]) -> list[list[str]]:
    count = 1
    for override in parsed:
        if override.is_discrete_sweep():
            count *= sum(1 for _ in itertools.islice(override.sweep_iterator(), MAX_JOBS + 1))
    if not 0 < count <= MAX_JOBS:
        raise ConfigError(f"a sweep has from 1 to {MAX_JOBS:,} jobs; for more cells use `grid`")
    return BasicSweeper.split_arguments(parsed, None)[0]


def _factors(config: DictConfig, tree: dict[str, Any], swept: list[str]) -> dict[str, Any]:
    parsed = OverridesParser.create().parse_overrides(list(config.hydra.overrides.task))
    values = {override.key_or_group: override.value() for override in parsed}
    registry = registry_for(tree)
    gridded = {path: levels[0] for path, levels in Grid.read(tree["grid"]).factors.items()}
    factors = {}
    for key in swept:
        laid = tree
        if key in gridded:  # the override went into the grid, as a factor with one level
            for path in sorted((p for p in gridded if f"{key}.".startswith(f"{p}.")), key=len):
                laid = set_path(laid, Change(path, gridded[path]), registry)
        is_plain = key in config.hydra.runtime.choices or key.startswith("grid.")
        factors[key] = (
            call_form(identity(values[key]))
            if is_plain
            else level_label(laid, key, values[key], registry)
        )
    return factors


def _content(tree: dict[str, Any], name: str) -> Any:
    with contextlib.suppress(SimexpError):
        return content_of(Runner(Study.read(tree), name))
    return repr(tree)
