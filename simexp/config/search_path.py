"""Where Hydra finds configs: the gallery, installed packages and the user's own folders."""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path

from hydra.core.config_search_path import ConfigSearchPath, SearchPathQuery
from hydra.plugins.config_source import ConfigResult, ConfigSource
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from simexp.base.registry import installed
from simexp.compat.names import RELEASED_EXPERIMENTS
from simexp.config.gallery import OWN_PACKAGE
from simexp.config.hydra_internals import (
    FileConfigSource,
    PackageSource,
    SourcesRegistry,
    create_config_search_path,
    header_of,
)
from simexp.config.interpolation import in_plain_words
from simexp.config.tree import rebased
from simexp.config.yaml_files import read_study
from simexp.errors import ConfigError

DEFAULT_CONFIG = "simexp"
STUDY_CONFIG = "_study_"
"""The name under which Hydra loads a study file, whatever the file is called."""


class _GallerySource(PackageSource):
    """The gallery, whose experiments added since the first release yield to `later` sources."""

    def __init__(self, own: ConfigSource, later: list[ConfigSource]) -> None:
        super().__init__(own.provider, own.full_path())
        self._later = later

    def is_config(self, config_path: str) -> bool:
        group, _, name = config_path.removesuffix(".yaml").rpartition("/")
        is_added = group == "experiment" and name not in RELEASED_EXPERIMENTS
        if is_added and any(source.is_config(config_path) for source in self._later):
            return False
        return super().is_config(config_path)


def let_gallery_give_way(sources: list[ConfigSource]) -> None:
    """Replace the gallery among Hydra's sources with one that yields its added names."""
    for place, source in enumerate(sources):
        if source.full_path() == f"pkg://{OWN_PACKAGE}":
            later = [other for other in sources[place + 1 :] if other.path != source.path]
            sources[place] = _GallerySource(source, later)


class StudySource(FileConfigSource):
    """A folder of the user's configs, read in any common encoding.

    Given a file, it serves the file's folder, and the file itself as `STUDY_CONFIG`.
    """

    def __init__(self, provider: str, path: str) -> None:
        super().__init__(provider, path)
        self.study = None if os.path.isdir(self.path) else Path(self.path)
        if self.study:
            self.path = str(self.study.parent)

    @staticmethod
    def scheme() -> str:
        return "study"

    def _file(self, config_path: str) -> Path:
        if self.study and config_path.removesuffix(".yaml") == STUDY_CONFIG:
            return self.study
        stem = os.path.join(self.path, config_path.removesuffix(".yaml"))
        return Path(stem + (".yaml" if os.path.isfile(stem + ".yaml") else ".yml"))

    def is_config(self, config_path: str) -> bool:
        return self._file(config_path).is_file()

    def load_config(self, config_path: str) -> ConfigResult:
        file = self._file(config_path)
        text, content = read_study(file)
        try:
            config = OmegaConf.create(rebased(content, file.parent))
        except OmegaConfBaseException as error:
            raise ConfigError(f"{file}: {in_plain_words(error)}", error.full_key or "") from None
        return ConfigResult(
            provider=self.provider,
            path=f"{self.scheme()}://{self.path}",
            config=config,
            header=header_of(text),
        )


def search_path(own: Sequence[str] = ()) -> ConfigSearchPath:
    """Hydra's search path. `own` holds a study file or folders, which come before the gallery."""
    path = create_config_search_path(None)
    SourcesRegistry.instance().register(StudySource)
    places = [("user", f"study://{os.path.abspath(place)}") for place in own]
    places += [("simexp", f"pkg://{p}") for p in ("simexp.conf", *installed().config_packages)]
    for provider, place in places:
        path.prepend(provider, place, anchor=SearchPathQuery(provider="schema"))
    return path
