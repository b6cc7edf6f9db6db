"""Rebuilding a damaged manifest or cells.json from the parts and the config."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pyarrow.parquet as pq

from simexp.config.grid import Factors, Grid
from simexp.config.schema import METHOD_KEYS
from simexp.config.tree import Tree
from simexp.config.yaml_files import parse
from simexp.errors import ConfigError
from simexp.store.manifest import Manifest
from simexp.store.parts import Part
from simexp.store.rows import CellRecord, MethodRecord


def config_of(text: str) -> Tree:
    """A stored config's content; empty if that is damaged too."""
    try:
        return parse(text, Path("config.yaml"))
    except ConfigError:
        return {}


def rebuilt_manifest(path: Path, config: Tree, parts: list[Part]) -> Manifest:
    """A manifest from the config and the parts, without name, versions or timing."""
    held = max((segment.stop for part in parts for segment in part.segments), default=1)
    replicates = config.get("replicates")
    return Manifest(
        name=path.resolve().name,
        description=config.get("description", ""),
        state="complete",  # loading compares that with what the parts hold
        seed=config.get("seed"),
        replicates=max(replicates, held) if isinstance(replicates, int) else held,
        until=config.get("until"),
        summary={"reference": config.get("reference"), "level": config.get("level", 0.95)},
        timing={"seconds": 0.0},
    )


def rebuilt_cells(config: Tree, parts: list[Part]) -> list[CellRecord]:
    """The cells with their factors and methods. Their specs and fingerprints are lost."""
    kinds = {label: key[:-1] for key in METHOD_KEYS for label in config.get(key) or {}}
    order = {label: position for position, label in enumerate(kinds)}
    factors: dict[int, Factors] = {}
    origins: dict[int, dict[str, str | None]] = {}
    for part in parts:
        names = part.schema.names[: part.schema.names.index("replicate")]
        if config:  # the parts of a sweep's job hold the swept keys too
            names = [name for name in names if name in _varied(config)]
        with pq.ParquetFile(part.path) as file:  # `read_table` takes a job's `n=5` for a column
            table, offset = file.read(columns=names), 0
        for segment in part.segments:
            if segment.cell not in factors:
                factors[segment.cell] = {name: table[name][offset].as_py() for name in names}
            origins.setdefault(segment.cell, {}).setdefault(segment.method, segment.origin)
            offset += segment.size
    cells = []
    for number in sorted(factors):
        in_order = sorted(origins[number], key=lambda label: (order.get(label, len(order)), label))
        methods: dict[str, MethodRecord] = {
            label: {"kind": kinds.get(label, "model"), "spec": None, "code": {}}
            for label in in_order
        }
        for label, origin in origins[number].items():
            if origin:
                methods[label]["origin"] = origin
        seed: Any = factors[number].get("seed", config.get("seed"))
        cells.append(CellRecord(number, factors[number], {"seed": seed}, {}, methods))
    return cells


def _varied(config: Tree) -> set[str]:
    solve = config.get("solve")
    solved_for = [solve["vary"]] if isinstance(solve, Mapping) and "vary" in solve else []
    return {*Grid.read(config.get("grid")).factors, *solved_for}
