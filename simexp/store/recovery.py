"""Rebuilding a damaged manifest or cells.json from the parts and the config."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pyarrow.parquet as pq

from simexp.config.schema import METHOD_KEYS, SETTINGS
from simexp.config.yaml_files import parse
from simexp.core.errors import ConfigError
from simexp.plan.fingerprint import BUILT_IN, OWN
from simexp.store.compatibility import Conflict, describe_cell
from simexp.store.files import FORMAT
from simexp.store.parts import Part
from simexp.store.rows import CellRecord
from simexp.store.segments import factor_table

if TYPE_CHECKING:
    from simexp.store.folder import Folder


def config_of(text: str) -> dict[str, Any]:
    """A stored config's content; empty if that is damaged too."""
    try:
        return parse(text, Path("config.yaml"))
    except ConfigError:
        return {}


def rebuilt_manifest(path: Path, config: Mapping[str, Any], parts: list[Part]) -> dict[str, Any]:
    """The name, the versions and the timing are lost."""
    held = max((segment.stop for part in parts for segment in part.segments), default=1)
    replicates = config.get("replicates")
    return {
        "tool": "simexp",
        "format": FORMAT,
        "name": path.resolve().name,
        "description": config.get("description", ""),
        "state": "complete",  # loading compares that with what the parts hold
        "seed": config.get("seed"),
        "replicates": max(replicates, held) if isinstance(replicates, int) else held,
        "until": config.get("until"),
        "summary": {"reference": config.get("reference"), "level": config.get("level", 0.95)},
        "counts": {},
        "versions": {},
        "plugins": {},
        "data": [],
        "timing": {"seconds": 0.0},
    }


def rebuilt_cells(config: Mapping[str, Any], parts: list[Part]) -> list[CellRecord]:
    """The cells with their factors and methods. Their specs and fingerprints are lost."""
    kinds = {label: key[:-1] for key in METHOD_KEYS for label in config.get(key) or {}}
    order = {label: position for position, label in enumerate(kinds)}
    factors: dict[int, dict[str, Any]] = {}
    labels: dict[int, set[str]] = {}
    for part in parts:
        names = part.schema.names[: part.schema.names.index("replicate")]
        table, offset = pq.read_table(part.path, columns=names), 0
        for segment in part.segments:
            if segment.cell not in factors:
                factors[segment.cell] = {name: table[name][offset].as_py() for name in names}
            labels.setdefault(segment.cell, set()).add(segment.method)
            offset += segment.size
    cells = []
    for number in sorted(factors):
        in_order = sorted(labels[number], key=lambda label: (order.get(label, len(order)), label))
        methods: dict[str, dict[str, Any]] = {
            label: {"kind": kinds.get(label, "model"), "spec": None, "code": {}}
            for label in in_order
        }
        seed = factors[number].get("seed", config.get("seed"))
        cells.append(CellRecord(number, factors[number], {"seed": seed}, {}, methods))
    return cells


def adopt_specs(stored: Folder, wanted: Sequence[CellRecord], config: str) -> None:
    """Give rebuilt cells the specs of a study whose config is the one that was stored."""
    was, current = config_of(stored.config_text()), config_of(config)
    labels = {label for cell in stored.rows.cells for label in cell.methods}
    lost = "its cells.json is lost"
    if not was:
        raise Conflict(f"{lost}, and so is its config.yaml, so nothing says what its rows are of")
    if _design(was, labels) != _design(current, labels):
        raise Conflict(
            f"{lost}, and this study is not the one in its config.yaml; run that one first, "
            f"as `simexp resume {stored.path}` does"
        )
    columns = {
        name: levels.to_pylist()
        for name, levels in factor_table([cell.factors for cell in wanted]).items()
    }
    by_levels = {
        frozenset((name, levels[row]) for name, levels in columns.items()): cell
        for row, cell in enumerate(wanted)
    }
    for old in stored.rows.cells:
        new = by_levels.get(frozenset(old.factors.items()))
        if new is None:
            raise Conflict(
                f"it holds the cell {describe_cell(old.factors)}, which this config lacks"
            )
        old.factors, old.spec, old.code = new.factors, new.spec, _as_stored(new.code, stored.code)
        for label in old.methods.keys() & new.methods.keys():
            method = new.methods[label]
            old.methods[label] = {**method, "code": _as_stored(method["code"], stored.code)}


def _design(config: Mapping[str, Any], labels: set[str]) -> dict[str, Any]:
    """What decides the rows of these methods, other than the grid and the place of the data."""
    design = {key: value for key, value in config.items() if key not in (*SETTINGS, "grid")}
    for key in METHOD_KEYS:
        design[key] = {k: v for k, v in (config.get(key) or {}).items() if k in labels}
    if isinstance(design.get("data"), dict):
        design["data"] = {**design["data"], "path": None}
    return design


def _as_stored(code: Mapping[str, str], known: Mapping[str, Any]) -> dict[str, str]:
    """The fingerprints that code.json confirms. Version 0.1 wrote no such file."""
    if not known:
        return {}
    confirmed = {}
    for name, fingerprint in code.items():
        if fingerprint in known:
            confirmed[name] = fingerprint
        elif fingerprint.startswith(BUILT_IN):
            start = fingerprint.rstrip("0123456789")
            confirmed[name] = next((key for key in known if key.startswith(start)), "")
        else:
            confirmed[name] = OWN
    return confirmed
