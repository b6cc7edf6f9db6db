"""Hydra's config loader, taught what a plugin is.

Hydra merges mappings key by key and refuses keys that a file does not have. A plugin must be
swapped whole, and takes any of its parameters. So Hydra composes the files, and the overrides
of a study's own keys are applied here. Launchers send this loader to their workers.
"""

from __future__ import annotations

import contextlib
import functools
import os
from collections.abc import Callable, Collection, Iterator, Sequence
from pathlib import Path
from typing import Any

from hydra.core.override_parser.types import Override, ValueType
from hydra.errors import HydraException, MissingConfigException
from hydra.plugins.config_source import ConfigResult, ConfigSource
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf, open_dict
from omegaconf.errors import OmegaConfBaseException

from simexp.base.plugin_files import Sources, pinned
from simexp.base.registry import Registry, installed
from simexp.config.hydra_internals import ConfigGroups, LoaderBase, name_the_job
from simexp.config.interpolation import in_plain_words
from simexp.config.merging import Merger
from simexp.config.overrides import Change, apply, registry_for
from simexp.config.schema import KEYS
from simexp.config.search_path import (
    DEFAULT_CONFIG,
    STUDY_CONFIG,
    let_gallery_give_way,
    search_path,
)
from simexp.config.tree import DELETE, Tree, with_paths
from simexp.config.yaml_files import plain
from simexp.errors import ConfigError, SimexpError, suggest

_USUAL_FILE = "${hydra.runtime.output_dir}/${hydra.job.name}.log"
_CONSOLE = {"class": "logging.StreamHandler", "formatter": "plain", "stream": "ext://sys.stderr"}
_FILE = {"class": "logging.FileHandler", "formatter": "simple", "filename": _USUAL_FILE}

NO_FOLDER = "."


def _quieten_logging(hydra: DictConfig, chosen: Collection[str]) -> None:
    """Send Hydra's default logging to standard error, unless `chosen` names another config."""
    if "hydra/hydra_logging/default" in chosen:
        hydra.hydra_logging = _logging(console=_CONSOLE)
    if "hydra/job_logging/default" in chosen:
        hydra.job_logging = _logging(console=_CONSOLE, file={**_FILE, "delay": True})


def _logging(**handlers: object) -> dict[str, object]:
    return {
        "version": 1,
        "formatters": {
            "plain": {"format": "%(message)s"},
            "simple": {"format": "[%(asctime)s][%(name)s][%(levelname)s] - %(message)s"},
        },
        "handlers": handlers,
        "root": {"level": "WARNING", "handlers": ["console"]},
        "disable_existing_loggers": False,
    }


def _log_to_named_file(hydra: DictConfig) -> None:
    """Give a job a log file, from the level INFO as under Hydra, if the config names one."""
    written: Any = OmegaConf.to_container(hydra.job_logging) if hydra.job_logging else {}
    file = (written.get("handlers") or {}).get("file") or {}
    is_named = file.get("delay") and file.get("filename") != _USUAL_FILE
    if is_named and (written.get("root") or {}).get("handlers") == ["console"]:
        root = hydra.job_logging.root
        root.handlers = ["console", "file"]
        if root.level == "WARNING":
            root.level = "INFO"


class WantsSweep(Exception):
    """A config that was composed for a single run sets `hydra.mode` to MULTIRUN."""


class Loader(LoaderBase):
    def __init__(self, own: Sequence[str] = ()) -> None:
        super().__init__(search_path(own))
        self.expects_one_run = False
        self.sources: Sources = {}
        """The user's code as it was first read. It travels with this loader to a sweep's jobs."""
        self._checks = True
        self._files: list[Tree] = []

    def compose_files(self, config_name: str, groups: list[str]) -> Tree:
        """What the files say, not yet checked: keyword arguments may still complete it."""
        self._checks = False
        return study_tree(self.load_configuration(config_name, groups, RunMode.RUN))

    def arrange(self, sources: list[ConfigSource]) -> None:
        let_gallery_give_way(sources)

    def combine(self, own: DictConfig, files: list[tuple[str, ConfigResult]]) -> DictConfig:
        # simexp writes the run folder itself.
        own.hydra.run.dir = own.hydra.sweep.dir = own.hydra.sweep.subdir = NO_FOLDER
        own.hydra.output_subdir = None
        own.hydra.job.name = "simexp"
        _quieten_logging(own.hydra, [name for name, _ in files])
        self._files = []
        for name, file in files:
            if not name.startswith("hydra/"):
                content: Any = OmegaConf.to_container(file.config)
                own.hydra.merge_with(content.pop("hydra", None) or {})
                content.pop("defaults", None)
                folder = Path(file.path.partition("://")[2], name).parent
                self._files.append(with_paths(content, functools.partial(_found_in, folder)))
        return own

    def load(
        self,
        overrides: list[Override],
        repository: ConfigGroups,
        run_mode: RunMode,
        compose: Callable[[list[Override]], DictConfig],
    ) -> DictConfig:
        ours = [override for override in overrides if not _is_hydras(override, repository)]
        config = compose([override for override in overrides if override not in ours])
        if self.expects_one_run and config.hydra.mode == RunMode.MULTIRUN:
            raise WantsSweep
        _log_to_named_file(config.hydra)

        changes = [change_of(override) for override in ours if not override.is_sweep_override()]
        # A sweep's master config is only part of each job's. The jobs report what is wrong.
        excused = [ConfigError] if run_mode == RunMode.MULTIRUN else []
        with pinned(self.sources):
            tree = Merger(self._files, functools.partial(_registry, self._files, changes)).tree()
            if self._checks:
                with contextlib.suppress(*excused), _naming_options(repository):
                    tree = plain(apply(tree, changes))
        try:
            with open_dict(config):
                config.update(tree)
        except OmegaConfBaseException as error:
            raise ConfigError(in_plain_words(error), error.full_key or "") from None

        task = [override for override in overrides if not override.is_hydra_override()]
        config.hydra.overrides.task = [override.input_line for override in task]
        name_the_job(config, task)
        return config


@contextlib.contextmanager
def _naming_options(repository: ConfigGroups) -> Iterator[None]:
    """Add a config group's options to the error for an unknown plugin under the same key."""
    try:
        yield
    except ConfigError as error:
        if not (error.key in KEYS and error.shown and repository.group_exists(error.key)):
            raise
        options = ", ".join(repository.get_group_options(error.key))
        rule = f"{error.rule}; the config group has {options}"
        raise ConfigError(rule, error.key, error.shown) from None


def _found_in(folder: Path, path: str) -> str:
    """A path from a group's file, taken from that file's folder if it is found only there."""
    is_beside = not os.path.exists(path) and (folder / path).is_file()
    return os.path.normpath(folder / path) if is_beside else path


def _registry(files: list[Tree], changes: list[Change]) -> Registry:
    lists = [file["plugins"] for file in files if "plugins" in file]
    lists += [c.value for c in changes if c.path == "plugins" and c.value is not DELETE]
    with contextlib.suppress(SimexpError):  # it is reported when the config is checked
        return registry_for({"plugins": lists[-1] if lists else []})
    return installed()


def _is_hydras(override: Override, repository: ConfigGroups) -> bool:
    """Whether an override sets one of Hydra's keys or picks from a config group."""
    key = override.key_or_group
    if override.is_hydra_override() or override.package is not None or "/" in key:
        return True
    if not repository.group_exists(key):
        return False
    if key not in KEYS or override.value_type == ValueType.GLOB_CHOICE_SWEEP:
        return True
    options = repository.get_group_options(key)

    def is_option(value: object) -> bool:
        items = value if isinstance(value, list) and value else [value]
        return all(str(getattr(item, "text", item)) in options for item in items)

    if override.is_sweep_override():
        return override.is_discrete_sweep() and all(map(is_option, override.sweep_iterator()))
    return is_option(override.value())


def change_of(override: Override) -> Change:
    value = DELETE if override.is_delete() else override.value()
    return Change(override.key_or_group, value, override.is_add() or override.is_force_add())


def study_tree(config: DictConfig) -> Tree:
    """A composed config as plain data, without Hydra's own node. Interpolations are kept."""
    keys = [str(key) for key in config if key != "hydra"]
    tree: Any = OmegaConf.to_container(OmegaConf.masked_copy(config, keys))
    return dict(tree)


@contextlib.contextmanager
def short_errors() -> Iterator[None]:
    """Turn Hydra's errors into one short message."""
    try:
        yield
    except MissingConfigException as error:
        group, _, name = (error.missing_cfg_file or "").rpartition("/")
        if not error.options:
            raise ConfigError(str(error).split("\n\n")[0].splitlines()[0]) from None
        raise ConfigError.about(group, name, f"not found; {suggest(name, error.options)}") from None
    except HydraException as error:
        text = str(error) or str(error.__cause__)
        lines = [line for line in text.splitlines() if line and "https://" not in line]
        raise ConfigError("\n".join(lines[:4]), getattr(error, "override", "")) from None


def compose(source: str | Path) -> Tree:
    """What a gallery experiment or a study file says, with its defaults list applied."""
    with short_errors():
        if isinstance(source, Path):
            return Loader([str(source)]).compose_files(STUDY_CONFIG, [])
        return Loader().compose_files(DEFAULT_CONFIG, [f"experiment={source}"])
