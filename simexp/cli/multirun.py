"""`--multirun`: Hydra's sweeper and launcher run the jobs, which are then gathered."""

from __future__ import annotations

import contextlib
import itertools
import os
import re
import shlex
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override
from hydra.core.utils import env_override
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf, open_dict, read_write
from omegaconf.errors import OmegaConfBaseException

from simexp.base.convert import convert_parameter
from simexp.base.identity import call_form, identity
from simexp.base.plugin_files import Sources, pinned
from simexp.cli import console
from simexp.cli.quoting import quote_override
from simexp.cli.single import content_of, in_default_folder, print_place, print_run
from simexp.config.grid import Factors, Grid, name_of, value_of
from simexp.config.grid_expansion import level_label
from simexp.config.hydra_internals import BasicSweeper, Hydra
from simexp.config.interpolation import at_one_time, refuse_unset, resolve_outside_cells
from simexp.config.loader import NO_FOLDER, study_tree
from simexp.config.overrides import Change, registry_for, set_path
from simexp.config.schema import PARAMETERS
from simexp.config.study import Study
from simexp.config.tree import Tree
from simexp.engine.evaluate.interrupts import interruptible, raise_if_swallowed
from simexp.errors import ConfigError, RunError, SimexpError, describe
from simexp.session import sweeps
from simexp.session.runner import Runner
from simexp.store import names, replaced, sweep_folder
from simexp.store.compatibility import describe_cell
from simexp.store.files import locked, write_whole
from simexp.store.sweep_folder import Job, error_note, read_index

MAX_JOBS = 10_000


@dataclass(frozen=True)
class JobTask:
    """What a launcher calls for each job. It holds no configs: it finds them in the folder."""

    folder: Path
    workers: int | None
    sources: Sources

    def __call__(self, config: DictConfig) -> None:
        index = read_index(self.folder)
        assert index is not None
        hydra = HydraConfig.get()
        job = index.jobs[hydra.job.num]
        with pinned(self.sources):
            attempt(self.folder, index.name, job, self.workers)
        note = error_note(self.folder, job)
        if hydra.callbacks and note.exists():  # they must see that the job has failed
            raise RunError(note.read_text("utf-8"))


def attempt(folder: Path, name: str, job: Job, workers: int | None = None) -> None:
    """Run a job. Its failure goes into a file, where the sweep finds it whatever the launcher."""
    note = error_note(folder, job)
    note.unlink(missing_ok=True)
    try:
        sweeps.run_job(folder, name, job, workers)
    except Exception as error:
        raise_if_swallowed()
        cause = str(error) if isinstance(error, SimexpError) else describe(error)
        write_whole(note, " ".join([cause, *getattr(error, "__notes__", [])]))


def sweep(app: Hydra, config_name: str, overrides: list[str], name: str | None) -> int:
    loader: Any = app.config_loader
    with pinned(loader.sources):
        return _sweep(app, config_name, overrides, name, loader.sources)


def _sweep(
    app: Hydra, config_name: str, overrides: list[str], name: str | None, sources: Sources
) -> int:
    overrides = [*overrides, "hydra.mode=MULTIRUN"]
    master = app.compose_config(config_name, overrides, RunMode.MULTIRUN, False)
    HydraConfig.instance().set_config(master)
    listed = _listed_in_file(master)
    if (quoted_lines := [*map(quote_override, listed)]) != listed:  # calls, such as t(3),t(5)
        overrides = [*quoted_lines, *overrides, "hydra.sweeper.params=null"]
        master = app.compose_config(config_name, overrides, RunMode.MULTIRUN, False)
    parsed = _sweep_overrides(app, master)
    swept = [o.key_or_group for o in parsed if o.is_sweep_override()]
    if not name and "experiment" not in swept:
        name = master.hydra.runtime.choices.get("experiment")
    name = name or "sweep"
    configs = [
        app.config_loader.load_sweep_config(master, list(lines)) for lines in _combinations(parsed)
    ]
    trees = at_one_time([study_tree(config) for config in configs])
    if re.search(r"\$\{hydra[:.]job\.(num|id|override_dirname)", str(trees[0].get("out"))):
        rule = "is the whole sweep's folder, so it cannot name a job; each gets a folder inside it"
        raise ConfigError(rule, "out")
    for number, config in enumerate(configs):
        with _as_job(config, number):
            trees[number] = resolve_outside_cells(trees[number])
    HydraConfig.instance().set_config(master)

    refuse_unset({"out": trees[0].get("out")}, ())
    out = trees[0].get("out")
    if not out and master.hydra.sweep.dir != NO_FOLDER:
        out = master.hydra.sweep.dir
    if "out" in swept:
        raise ConfigError("cannot be swept; each job gets a folder inside it", "out")
    overwrite = convert_parameter(PARAMETERS["overwrite"], trees[0].get("overwrite", False))
    # The joblib launcher already fills the cores with jobs.
    workers = 1 if "joblib" in master.hydra.launcher._target_.lower() else None

    def run_in(folder: Path) -> int:
        factors = swept
        index = None if overwrite else sweep_folder.readable_index(folder)
        if index:
            given = {override.key_or_group for override in parsed}
            earlier = [key for key in index.jobs[0].factors if key in given]
            factors = list(dict.fromkeys([*earlier, *swept]))  # even with one value left
        jobs = [
            Job(_factors(config, tree, factors), {**tree, "out": None}).as_stored_in(folder)
            for config, tree in zip(configs, trees, strict=True)
        ]
        if len({job.folder for job in jobs}) < len(jobs):
            raise ConfigError("the sweep has a job twice; the values of a key must differ")
        sweep_folder.refuse_foreign(folder, jobs)
        sweeps.pin_sources(jobs)
        absolute = folder.resolve()
        quoted = "'" + absolute.as_posix().replace("'", "\\'").replace("${", "\\${") + "'"
        task = JobTask(absolute, workers, sources)
        lines = [*overrides, f"hydra.sweep.dir={quoted}"]
        with locked(folder), replaced.noting_where(folder):
            # A folder of our own choosing must be settled on before any job starts.
            sweeps.prepare(folder, name, jobs, overwrite, quick=bool(out))
            return finish(folder, name, jobs, lambda: app.multirun(config_name, task, lines))

    if out:
        return run_in(Path(out).expanduser())
    return in_default_folder(name, [swept, *(_content(tree, name) for tree in trees)], run_in)


@contextlib.contextmanager
def _as_job(config: DictConfig, number: int) -> Iterator[None]:
    """What `${hydra:...}` and `${oc.env:...}` will see in a job, set up before its launch."""
    hydra = config.hydra
    with read_write(hydra), open_dict(hydra):
        hydra.job.num, hydra.job.id = number, str(number)
        HydraConfig.instance().set_config(config)
        with contextlib.suppress(OmegaConfBaseException):  # it may rest on a key of the launcher's
            place = os.path.join(hydra.sweep.dir, str(hydra.sweep.subdir))
            with read_write(hydra.runtime):
                hydra.runtime.output_dir = os.path.abspath(place)
    HydraConfig.instance().set_config(config)
    with env_override(hydra.job.env_set):
        yield


def finish(folder: Path, name: str, jobs: list[Job], launch: Callable[[], object]) -> int:
    """Launch the jobs, then gather whatever they left, and name those that failed."""
    lost = "it did not finish"
    try:
        with interruptible():
            launch()
    except KeyboardInterrupt as interrupt:
        kept = _what_is_kept(folder, jobs)
        interrupt.add_note(f"{kept}; to go on: simexp resume {shlex.quote(str(folder))}")
        raise
    except Exception as error:  # the launcher lost a job, or could not start any
        lost = f"it did not finish ({describe(error).splitlines()[0]})"
    else:
        for pickled in folder.glob(".submitit/**/*.pkl"):
            pickled.unlink()
    run = sweeps.gather(folder, name, jobs, print_run)
    if run is not None:
        print_place(run)
    failed = []
    for job in jobs:
        label, note = describe_cell(job.factors) or job.folder, error_note(folder, job)
        if note.exists() or run is None or label in (run.manifest.unfinished or []):
            cause = note.read_text("utf-8") if note.exists() else lost
            console.say(f"error: the job {label} failed: {cause}")
            failed.append(job)
    if not failed:
        sweep_folder.drop_replaced(folder)
        return 0
    console.say(f"{len(failed)} of {len(jobs)} jobs failed. {_what_is_kept(folder, jobs)}.")
    if notice := replaced.notice(folder):
        console.say(notice)
    return 1


def _what_is_kept(folder: Path, jobs: list[Job]) -> str:
    if any(names.files_in(folder / job.folder, names.RESULTS) for job in jobs):
        return "The rows that have reached the disk are kept"
    return "No new rows have reached the disk"


def _listed_in_file(master: DictConfig) -> list[str]:
    params = master.hydra.sweeper.get("params")
    from_file: Any = OmegaConf.to_container(params, resolve=True) if params else {}
    return [f"{key}={values}" for key, values in from_file.items()]


def _sweep_overrides(app: Hydra, master: DictConfig) -> list[Override]:
    if not master.hydra.sweeper._target_.endswith(".BasicSweeper"):
        raise ConfigError(
            "a simexp sweep needs all its jobs in advance: use basic", "hydra/sweeper"
        )
    given: Any = OmegaConf.to_container(master.hydra.overrides.task)  # each job resolves its own
    lines = [*_listed_in_file(master), *given]
    return OverridesParser.create(app.config_loader).parse_overrides(lines)


def _combinations(parsed: list[Override]) -> list[list[str]]:
    count = 1
    for override in parsed:
        if override.is_discrete_sweep():
            count *= sum(1 for _ in itertools.islice(override.sweep_iterator(), MAX_JOBS + 1))
    if not 0 < count <= MAX_JOBS:
        raise ConfigError(f"a sweep has from 1 to {MAX_JOBS:,} jobs; for more cells use `grid`")
    return BasicSweeper.split_arguments(parsed, None)[0]


def _factors(config: DictConfig, tree: Tree, swept: list[str]) -> Factors:
    parsed = OverridesParser.create().parse_overrides(list(config.hydra.overrides.task))
    values = {override.key_or_group: override.value() for override in parsed}
    registry = registry_for(tree)
    gridded = {path: levels[0] for path, levels in Grid.read(tree["grid"]).factors.items()}
    factors = {}
    for key in swept:
        laid = tree
        if key in gridded:  # the override went into the grid, as a factor with one level
            for path in sorted((p for p in gridded if f"{key}.".startswith(f"{p}.")), key=len):
                laid = set_path(laid, Change(path, value_of(gridded[path])), registry)
        is_plain = key in config.hydra.runtime.choices or key.startswith("grid.")
        if is_plain:
            factors[key] = call_form(identity(values[key]))
        else:
            factors[key] = name_of(gridded.get(key)) or level_label(
                laid, key, values[key], registry
            )
    return factors


def _content(tree: Tree, name: str) -> object:
    with contextlib.suppress(SimexpError):
        return content_of(Runner(Study.read(tree), name))
    return repr(tree)
