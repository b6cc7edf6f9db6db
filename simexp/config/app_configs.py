"""A study that is part of the config of the user's own Hydra application."""

from __future__ import annotations

import re
from collections.abc import Collection
from typing import Any

from omegaconf import Container, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from simexp.config.hydra_internals import place_of
from simexp.config.tree import Tree, is_reference
from simexp.config.yaml_files import Verbatim

_REFERENCE = re.compile(r"(?<!\\)\$\{\s*(\.*)(\w[\w.]*)\s*\}")


def whole_study(config: Any) -> Tree:
    """A `DictConfig` as a plain tree, less Hydra's own node."""
    keys = [str(key) for key in config if key != "hydra"]
    tree = _Detacher(config, place_of(config)[1], keys).plain()
    return {key: item for key, item in tree.items() if key != "hydra"}


def one_key(key: str, node: Any, beside: Collection[str]) -> object:
    """One keyword's node as plain data. References to the keywords `beside` it are kept."""
    place = place_of(node)[1]
    return _Detacher(node, place[:-1], beside if place[-1:] == [key] else ()).plain()


class _Detacher:
    """Makes a node plain. References within the study are kept for each cell; others resolve."""

    def __init__(self, node: Container, study: list[str], keys: Collection[str]) -> None:
        self._node, self._study, self._keys = node, study, keys
        self._root, self._place = place_of(node)

    def plain(self) -> Any:
        return self._walk(OmegaConf.to_container(self._node), self._node, self._place)

    def _walk(self, written: Any, node: Any, place: list[str]) -> Any:
        keys = written if isinstance(written, dict) else range(len(written))
        for key in keys:
            if isinstance(written[key], dict | list):
                self._walk(written[key], node[key], [*place, str(key)])
            elif is_reference(written[key]):
                written[key] = self._leaf(written[key], node, key, place)
        return written

    def _leaf(self, text: str, parent: Any, key: Any, place: list[str]) -> Any:
        if any(self._inside(_target(found, place)) for found in _REFERENCE.finditer(text)):
            return _REFERENCE.sub(lambda found: self._rewritten(found, place), text)
        try:
            value = parent[key]
        except OmegaConfBaseException:  # it may name a key as the study does
            return text
        if isinstance(value, Container):
            return _Detacher(value, self._study, self._keys).plain()
        return Verbatim(value) if is_reference(value) else value

    def _inside(self, target: list[str]) -> list[str]:
        """The path within the study; empty if it leads elsewhere."""
        depth = len(self._study)
        within = target[depth:] if target[:depth] == self._study else []
        return within if within and within[0] in self._keys else []

    def _rewritten(self, found: re.Match[str], place: list[str]) -> str:
        target = _target(found, place)
        if within := self._inside(target):
            return "${" + ".".join(within) + "}"
        return str(OmegaConf.select(self._root, ".".join(target), default=found[0]))


def _target(found: re.Match[str], place: list[str]) -> list[str]:
    dots, keys = len(found[1]), found[2].split(".")
    return [*place[: len(place) + 1 - dots], *keys] if dots else keys
