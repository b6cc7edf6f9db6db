"""The gallery as Hydra sees it: a study added after the first release gives way to a user's."""

from __future__ import annotations

from hydra.plugins.config_source import ConfigSource

from simexp.config.gallery import OWN_PACKAGE
from simexp.config.hydra_internals import PackageSource
from simexp.registry.released_names import RELEASED_EXPERIMENTS


class _GallerySource(PackageSource):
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
    """Change Hydra's sources in place, so that those after the gallery win for its added names."""
    for place, source in enumerate(sources):
        if source.full_path() == f"pkg://{OWN_PACKAGE}":
            later = [other for other in sources[place + 1 :] if other.path != source.path]
            sources[place] = _GallerySource(source, later)
