"""Giving cells that were rebuilt from the parts the specs of the study that made them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from simexp.config.schema import METHOD_KEYS, ROW_SETTINGS, SETTINGS
from simexp.config.tree import Tree
from simexp.engine.usercode.fingerprint import BUILT_IN, OWN
from simexp.store.code_changes import CodeFile
from simexp.store.compatibility import Conflict, describe_cell
from simexp.store.folder import Folder
from simexp.store.recovery import config_of
from simexp.store.rows import CellRecord
from simexp.store.segments import factor_table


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
            old.methods[label] |= {**method, "code": _as_stored(method["code"], stored.code)}


def _design(config: Tree, labels: set[str]) -> Tree:
    """What decides the rows of these methods, other than the grid and the place of the data."""
    design = {key: value for key, value in config.items() if key not in (*SETTINGS, "grid")}
    design |= {key: config.get(key) or None for key in ROW_SETTINGS}
    for key in METHOD_KEYS:
        design[key] = {k: v for k, v in (config.get(key) or {}).items() if k in labels}
    if isinstance(design.get("data"), dict):
        design["data"] = {**design["data"], "path": None}
    return design


def _as_stored(code: Mapping[str, str], known: CodeFile) -> dict[str, str]:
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
