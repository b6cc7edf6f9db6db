"""The `grid` key: products of factors, linked factors and exclusions."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from simexp.errors import ConfigError, suggest

Factors = dict[str, Any]
"""A cell's level of each factor, by dotted path."""

MAX_CELLS = 100_000
SCENARIO = "scenario"
"""A linked factor of this name only labels its rows."""


def named(name: object, level: object) -> dict[str, object]:
    """A level that the results call by a name."""
    return {"level_name": str(name), "level_value": level}


def name_of(level: Any) -> str | None:
    """The name of a level that `named` made; None for any other level."""
    is_named = isinstance(level, Mapping) and level.keys() == {"level_name", "level_value"}
    return str(level["level_name"]) if is_named else None


def value_of(level: Any) -> Any:
    return level if name_of(level) is None else level["level_value"]


def is_list(value: object) -> bool:
    return isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) > 0


@dataclass(frozen=True)
class Grid:
    """Axes that are crossed. Each axis is one factor, or several that move together."""

    axes: tuple[dict[str, list[Any]], ...] = ()
    exclude: tuple[dict[str, list[Any]], ...] = ()

    @classmethod
    def read(cls, written: object) -> Grid:
        if written is None:
            return cls()
        if not isinstance(written, Mapping) or not written:
            rule = "must map at least one dotted path to its levels, or be a table; null is no grid"
            raise ConfigError.about("grid", written, rule)
        axes = []
        for key, value in written.items():
            if key == "zip":
                axes += [_factors(group, "grid.zip") for group in _mappings(value, "grid.zip")]
            elif key != "exclude":
                axes += [{p: levels} for p, levels in _factors({key: value}, "grid").items()]
        rules = _mappings(written.get("exclude") or [], "grid.exclude")
        grid = cls(tuple(axes), tuple(_factors(rule, "grid.exclude") for rule in rules))
        grid._check()
        return grid

    @property
    def factors(self) -> dict[str, list[Any]]:
        return {path: levels for axis in self.axes for path, levels in axis.items()}

    def _check(self) -> None:
        paths = [path for axis in self.axes for path in axis]
        for path in paths:
            if paths.count(path) > 1:
                raise ConfigError("is in the grid twice", f"grid.{path}")
        for axis in self.axes:
            if len({len(levels) for levels in axis.values()}) > 1:
                counts = ", ".join(f"{path} has {len(levels)}" for path, levels in axis.items())
                raise ConfigError(f"linked factors need equally many levels: {counts}", "grid.zip")
        count = math.prod(len(next(iter(axis.values()))) for axis in self.axes)
        if count > MAX_CELLS:
            raise ConfigError(f"has {count:,} cells; the limit is {MAX_CELLS:,}", "grid")
        for rule in self.exclude:
            for path in rule:
                if path not in paths:
                    raise ConfigError(
                        f"is not a factor; {suggest(path, paths)}", f"grid.exclude.{path}"
                    )

    def points(self) -> Iterator[Factors]:
        """Every combination of levels, exclusions not yet applied. The last axis moves fastest."""
        steps = [
            [dict(zip(axis, levels, strict=True)) for levels in zip(*axis.values(), strict=True)]
            for axis in self.axes
        ]
        for combination in itertools.product(*steps):
            yield {path: level for step in combination for path, level in step.items()}

    def with_levels(self, path: str, levels: object) -> Grid:
        """The grid with other levels for one factor, or without it if they are None."""
        new = {} if levels is None else _factors({path: levels}, "grid")
        axes = [
            {p: new.get(p, old) for p, old in axis.items() if p != path or new}
            for axis in self.axes
        ]
        if path not in self.factors:
            axes.append(new)
        kept = [name_of(level) or level for level in new.get(path, [])]
        rules = []
        for rule in self.exclude:
            if path in rule:
                rule = {**rule, path: [v for v in rule[path] if v in kept]}
            if all(rule.values()):
                rules.append(rule)
        return Grid(tuple(axis for axis in axes if axis), tuple(rules))

    def to_config(self) -> dict[str, object] | None:
        written: dict[str, Any] = {}
        for axis in self.axes:
            if len(axis) > 1:
                written.setdefault("zip", []).append(axis)
            else:
                written.update(axis)
        if self.exclude:
            written["exclude"] = list(self.exclude)
        return written or None


def _mappings(value: Any, key: str) -> list[Mapping[str, object]]:
    items = list(value) if isinstance(value, list | tuple) else [value]
    if not all(isinstance(item, Mapping) and item for item in items):
        raise ConfigError.about(key, value, "must be a mapping of factors, or a list of them")
    return items


def _factors(written: Mapping[str, Any], key: str, prefix: str = "") -> dict[str, list[object]]:
    """Dotted path -> levels, from flat or nested keys. A lone value is one level."""
    factors = {}
    for name, value in written.items():
        path = f"{prefix}{name}"
        if isinstance(value, Mapping) and value and "name" not in value:
            factors.update(_factors(value, key, f"{path}."))
            continue
        if value is None or (hasattr(value, "__len__") and not len(value)):
            raise ConfigError.about(f"{key}.{path}", value, "must list at least one level")
        if is_list(value) and len(value) > MAX_CELLS:
            raise ConfigError(
                f"has {len(value):,} levels; the limit is {MAX_CELLS:,}", f"{key}.{path}"
            )
        levels = value.tolist() if hasattr(value, "tolist") else value
        factors[path] = list(levels) if is_list(value) else [levels]
    return factors
