"""Hydra's config loader, taught what a plugin is.

Hydra merges mappings key by key and refuses keys that a file does not have. A plugin must be
swapped whole, and takes any of its parameters. So Hydra composes the files, and the overrides
of a study's own keys are applied here. Launchers send this loader to their workers.
"""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from hydra import version
from hydra._internal.config_loader_impl import ConfigLoaderImpl, get_overrides_dirname
from hydra._internal.config_repository import CachingConfigRepository, IConfigRepository
from hydra.core.default_element import ResultDefault
from hydra.core.override_parser.types import Override
from hydra.core.utils import setup_globals
from hydra.errors import HydraException, MissingConfigException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf, open_dict

from simexp.config.gallery_source import let_gallery_give_way
from simexp.config.overrides import Change, apply
from simexp.config.schema import KEYS
from simexp.config.search_path import DEFAULT_CONFIG, STUDY_CONFIG, search_path
from simexp.config.tree import DELETE, Tree
from simexp.config.yaml_files import plain
from simexp.errors import ConfigError, suggest
from simexp.registry.pinning import Sources, pinned

NO_FOLDER = "."
_LOGGING = {
    "version": 1,
    "formatters": {"plain": {"format": "%(message)s"}},
    "handlers": {
        "console": {
            "class": "logging.StreamHandler",
            "formatter": "plain",
            "stream": "ext://sys.stderr",
        }
    },
    "root": {"level": "WARNING", "handlers": ["console"]},
    "disable_existing_loggers": False,
}


class WantsSweep(Exception):
    """A config that was composed for a single run sets `hydra.mode` to MULTIRUN."""


class Loader(ConfigLoaderImpl):
    def __init__(self, own: Sequence[str] = ()) -> None:
        if version.VersionBase.instance().getbase() in (None, version._UNSPECIFIED_):
            version.setbase("1.3")
        setup_globals()
        super().__init__(search_path(own))
        self.expects_one_run = False
        self.sources: Sources = {}
        """The user's code as it was first read. It travels with this loader to a sweep's jobs."""

    def compose_files(self, config_name: str, groups: list[str]) -> Tree:
        """What the files say, not yet checked: keyword arguments may still complete it."""
        return study_tree(super()._load_configuration_impl(config_name, groups, RunMode.RUN))

    def _load_configuration_impl(
        self,
        config_name: str | None,
        overrides: list[str],
        run_mode: RunMode,
        from_shell: bool = True,
        validate_sweep_overrides: bool = True,
    ) -> DictConfig:
        parsed, repository = self._parse_overrides_and_create_caching_repo(config_name, overrides)
        if validate_sweep_overrides:
            self.validate_sweep_overrides_legal(parsed, run_mode, from_shell)
        is_hydras = [_is_hydras(override, repository) for override in parsed]
        theirs = [line for line, yes in zip(overrides, is_hydras, strict=True) if yes]
        ours = [override for override, yes in zip(parsed, is_hydras, strict=True) if not yes]
        config = super()._load_configuration_impl(config_name, theirs, run_mode, from_shell, False)

        if self.expects_one_run and config.hydra.mode == RunMode.MULTIRUN:
            raise WantsSweep

        tree = study_tree(config)
        changes = [change_of(override) for override in ours if not override.is_sweep_override()]
        # A sweep's master config is only part of each job's. The jobs report what is wrong.
        excused = [ConfigError] if run_mode == RunMode.MULTIRUN else []
        with pinned(self.sources), contextlib.suppress(*excused):
            tree = plain(apply(tree, changes))
        with open_dict(config):
            for key in list(config):
                if key != "hydra":
                    del config[key]
            config.update(tree)

        task = [override for override in parsed if not override.is_hydra_override()]
        config.hydra.overrides.task = [override.input_line for override in task]
        naming = config.hydra.job.config.override_dirname
        config.hydra.job.override_dirname = get_overrides_dirname(
            task, naming.exclude_keys, naming.item_sep, naming.kv_sep
        )
        return config

    def _process_config_searchpath(
        self, config_name: str | None, overrides: list[Override], repo: CachingConfigRepository
    ) -> None:
        super()._process_config_searchpath(config_name, overrides, repo)
        let_gallery_give_way(repo.get_sources())

    def _compose_config_from_defaults_list(
        self, defaults: list[ResultDefault], repo: IConfigRepository
    ) -> DictConfig:
        hydras = [d for d in defaults if (d.config_path or "").startswith("hydra/")]
        config = super()._compose_config_from_defaults_list(hydras, repo)
        # simexp writes the run folder itself, and standard output is for results.
        config.hydra.run.dir = config.hydra.sweep.dir = config.hydra.sweep.subdir = NO_FOLDER
        config.hydra.output_subdir = None
        config.hydra.job.name = "simexp"
        for default in hydras:
            group, _, option = str(default.config_path).removeprefix("hydra/").partition("/")
            if group.endswith("_logging") and option == "default":
                config.hydra[group] = _LOGGING
        tree: Tree = {}
        for default in defaults:
            if default not in hydras:
                loaded: Any = OmegaConf.to_container(self._load_single_config(default, repo).config)
                config.hydra.merge_with(loaded.pop("hydra", None) or {})
                tree = _merged(tree, {k: v for k, v in loaded.items() if k != "defaults"})
        with open_dict(config):
            config.update(tree)
        return config


def _merged(old: Any, new: Any) -> Any:
    """Hydra's merge, except that a plugin of another name replaces the old one."""
    if not isinstance(new, dict):
        return new
    if isinstance(old, str) and new and "name" not in new and "${" not in old:
        return {"name": old, **new}
    if not isinstance(old, dict) or new.get("name", old.get("name")) != old.get("name"):
        return new
    return {**old, **{key: _merged(old.get(key), item) for key, item in new.items()}}


def _is_hydras(override: Override, repository: IConfigRepository) -> bool:
    """Whether an override sets one of Hydra's keys or picks from a config group."""
    key = override.key_or_group
    if override.is_hydra_override() or override.package is not None or "/" in key:
        return True
    if not repository.group_exists(key):
        return False
    if key not in KEYS:
        return True
    options = repository.get_group_options(key)
    if override.is_sweep_override():
        return override.is_discrete_sweep() and all(
            value in options for value in override.sweep_string_iterator()
        )
    return override.value() in options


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
