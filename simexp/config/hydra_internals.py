"""Every use of a private name of Hydra or OmegaConf, for Hydra 1.3 and 1.4. A test checks each."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Protocol

from hydra import __version__, version
from hydra._internal import config_loader_impl
from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.core_plugins.bash_completion import BashCompletion
from hydra._internal.core_plugins.basic_sweeper import BasicSweeper
from hydra._internal.core_plugins.file_config_source import FileConfigSource
from hydra._internal.core_plugins.importlib_resources_config_source import (
    ImportlibResourcesConfigSource as PackageSource,
)
from hydra._internal.hydra import Hydra
from hydra._internal.sources_registry import SourcesRegistry
from hydra._internal.utils import create_config_search_path, get_args_parser
from hydra.core.config_search_path import ConfigSearchPath
from hydra.core.default_element import ResultDefault
from hydra.core.override_parser.types import Override
from hydra.core.utils import setup_globals
from hydra.plugins.config_source import ConfigResult, ConfigSource
from hydra.types import RunMode
from omegaconf import Container, DictConfig

__all__ = [
    "BasicSweeper",
    "ConfigGroups",
    "FileConfigSource",
    "Hydra",
    "LoaderBase",
    "PackageSource",
    "SourcesRegistry",
    "create_config_search_path",
    "get_args_parser",
    "group_completions",
    "header_of",
    "key_completions",
    "name_the_job",
    "place_of",
]

_IS_1_3 = __version__.startswith("1.3.")


class ConfigGroups(Protocol):
    """What simexp asks of Hydra's repository of configs."""

    def group_exists(self, config_path: str) -> bool: ...
    def get_group_options(self, group_name: str) -> list[str]: ...


class LoaderBase(ConfigLoaderImpl):
    """Hydra's loader, with the three steps that simexp changes under names of its own."""

    def __init__(self, path: ConfigSearchPath) -> None:
        if _IS_1_3 and version.VersionBase.instance().getbase() in (None, version._UNSPECIFIED_):
            version.setbase("1.3")
        setup_globals()
        super().__init__(path)

    def arrange(self, sources: list[ConfigSource]) -> None:
        """Change the places where configs are looked for."""
        raise NotImplementedError

    def combine(self, own: DictConfig, files: list[tuple[str, ConfigResult]]) -> DictConfig:
        """Join Hydra's own node and the other files, each with its path in the search path."""
        raise NotImplementedError

    def load(
        self,
        overrides: list[Override],
        repository: ConfigGroups,
        run_mode: RunMode,
        compose: Callable[[list[Override]], DictConfig],
    ) -> DictConfig:
        """The whole config. `compose` has Hydra compose the files, under some of the overrides."""
        raise NotImplementedError

    def _load_configuration_impl(
        self,
        config_name: str | None,
        overrides: list[str],
        run_mode: RunMode,
        from_shell: bool = True,
        validate_sweep_overrides: bool = True,
        **more: object,
    ) -> DictConfig:
        more.pop("parsed_overrides", None)
        parsed, repository = self._parse_overrides_and_create_caching_repo(config_name, overrides)
        if validate_sweep_overrides:
            self.validate_sweep_overrides_legal(parsed, run_mode, from_shell)
        hydras = super()._load_configuration_impl

        def compose(chosen: list[Override]) -> DictConfig:
            lines = [str(override.input_line) for override in chosen]
            return hydras(config_name, lines, run_mode, from_shell, False, **more)

        return self.load(parsed, repository, run_mode, compose)

    def _process_config_searchpath(
        self, config_name: str | None, overrides: list[Override], repo: Any
    ) -> None:
        super()._process_config_searchpath(config_name, overrides, repo)
        self.arrange(repo.get_sources())

    def _compose_config_from_defaults_list(
        self, defaults: list[ResultDefault], repo: Any
    ) -> DictConfig:
        hydras = [d for d in defaults if (d.config_path or "").startswith("hydra/")]
        own = super()._compose_config_from_defaults_list(hydras, repo)
        files = [(str(d.config_path), self._load_single_config(d, repo)) for d in defaults]
        return self.combine(own, files)


def name_the_job(config: DictConfig, overrides: list[Override]) -> None:
    """Set `hydra.job.override_dirname`. Hydra 1.4 works it out when it is asked for."""
    if _IS_1_3:
        naming = config.hydra.job.config.override_dirname
        config.hydra.job.override_dirname = config_loader_impl.get_overrides_dirname(
            overrides, naming.exclude_keys, naming.item_sep, naming.kv_sep
        )


def header_of(text: str) -> dict[str, str | None]:
    """What the `# @package` line at the top of a file says."""
    return ConfigSource._get_header_dict(text[:512])


def group_completions(loader: LoaderBase, word: str, name: str, overrides: list[str]) -> list[str]:
    return BashCompletion(loader)._query_config_groups(word, name, overrides)[0]


def key_completions(config: DictConfig, word: str) -> list[str]:
    return BashCompletion._get_matches(config, word)


def place_of(node: Container) -> tuple[Container, list[str]]:
    """The config that a node is part of, and the keys that lead to it."""
    keys: list[str] = []
    while (parent := node._get_parent()) is not None:
        keys.insert(0, str(node._key()))
        node = parent  # type: ignore[assignment]
    return node, keys
