"""What a run records about itself: its cells, its manifest and its config."""

from __future__ import annotations

import datetime
import importlib.metadata
import platform
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy

from simexp import __version__
from simexp.config.overrides import registry_for
from simexp.config.study import Study
from simexp.config.yaml_files import dump
from simexp.core.identity import identity
from simexp.core.registry import BUILT_IN
from simexp.plan.cells import Cell
from simexp.plan.fingerprint import Fingerprints, code_objects
from simexp.store.files import FORMAT
from simexp.store.rows import CellRecord, Rows


def rows_for(cells: Sequence[Cell], with_code: bool) -> Rows:
    """An empty index of rows, with each cell's identity and the fingerprints of its code."""
    fingerprint = Fingerprints().of if with_code else lambda *plugins: {}
    return Rows(
        CellRecord(
            id=position,
            factors=cell.factors,
            spec=cell.spec,
            code=fingerprint(cell.generator, cell.subject),
            methods={
                label: {
                    "kind": method.kind if method else "model",
                    "spec": cell.method_specs[label],
                    "code": fingerprint(method),
                }
                for label, method in cell.methods.items()
            },
        )
        for position, cell in enumerate(cells)
    )


def now() -> str:
    return datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds")


def manifest_for(study: Study, cells: Sequence[Cell], name: str) -> dict[str, Any]:
    import pandas
    import pyarrow

    settings = study.settings
    libraries = {m.__name__: m.__version__ for m in (np, scipy, pandas, pyarrow)}
    return {
        "tool": "simexp",
        "format": FORMAT,
        "name": name,
        "description": settings.description,
        "state": "running",
        "seed": cells[0].seed,
        "replicates": study.replicates,
        "until": identity(settings.until),
        "summary": {"reference": settings.reference, "level": settings.level},
        "counts": {},
        "versions": {"simexp": __version__, "python": platform.python_version(), **libraries},
        "plugins": _providers(study, cells),
        "data": list(
            {c.spec["data"]["sha256"]: c.subject.origin for c in cells if "data" in c.spec}.values()
        ),
        "timing": {"started": now(), "seconds": 0.0},
    }


def _providers(study: Study, cells: Sequence[Cell]) -> dict[str, str]:
    """`kind name` -> provider and version, for each registered plugin that the study uses."""
    parts = {id(p): p for c in cells for p in (c.generator, c.subject, *c.methods.values())}
    used = {id(code) for code in code_objects(list(parts.values()))}
    providers = {}
    for blueprint in registry_for(study.tree).blueprints:
        if id(blueprint.target) in used:
            provider = blueprint.provider
            if provider == BUILT_IN:
                provider += f" {__version__}"
            elif not provider.endswith(".py"):
                provider += f" {importlib.metadata.version(provider)}"
            providers[f"{blueprint.kind} {blueprint.name}"] = provider
    return providers


def config_text(study: Study) -> str:
    """The config without where it was stored, and without keys that say nothing."""
    empty: tuple[Any, ...] = (None, "", {}, [])
    tree = {
        key: value
        for key, value in study.tree.items()
        if key not in ("out", "overwrite")
        and not any(type(value) is type(e) and value == e for e in empty)
    }
    if set(tree.get("backend", {}).items()) == {("name", "auto"), ("address", None)}:
        del tree["backend"]
    return dump(tree)
