"""A whole config, checked: its settings and the design of every cell."""

from __future__ import annotations

import os
import warnings
from collections.abc import Mapping
from dataclasses import dataclass

from simexp.base.convert import convert_all
from simexp.base.identity import identity
from simexp.base.registry import Readers
from simexp.config.grid import Factors, Grid
from simexp.config.grid_expansion import designs_of
from simexp.config.interpolation import own_keys, refuse_unset, resolve_outside_cells
from simexp.config.overrides import apply, read_grid, registry_for
from simexp.config.schema import SETTINGS, Settings, StudyDesign
from simexp.config.tree import Tree, is_reference
from simexp.errors import ConfigError, SimexpWarning

MODEL_REPLICATES = 1000


@dataclass(frozen=True)
class Study:
    tree: Tree
    """The resolved config. Running it again gives the same results."""
    settings: Settings
    replicates: int
    designs: tuple[tuple[Factors, StudyDesign], ...]
    """Under `solve`, those at the lowest value."""
    readers: Readers = ()

    @classmethod
    def read(cls, config: Mapping[str, object]) -> Study:
        calls: dict[str, object] = {}
        tree = resolve_outside_cells(apply(config), calls)
        registry = registry_for(tree)
        tree["grid"] = read_grid(tree["grid"], tree, registry)  # a reference may have stood for it
        solve = tree.get("solve")
        solved_for = [str(solve.get("vary"))] if isinstance(solve, dict) else []
        refuse_unset(tree, [*Grid.read(tree["grid"]).factors, *solved_for])
        own = own_keys(tree)
        given = {key: tree[key] for key in SETTINGS if key in tree and key not in own}
        settings = Settings(**convert_all(SETTINGS, given, "", registry))
        laid = tree
        if solve := settings.solve:
            tree = {**tree, "grid": _grid_without(solve.vary, tree)}
            lowest = Grid.read(tree["grid"]).with_levels(solve.vary, [identity(solve.between[0])])
            laid = {**tree, "grid": lowest.to_config()}
        designs = tuple(designs_of(laid, registry, calls))
        first = designs[0][1]
        replicates = settings.replicates or (MODEL_REPLICATES if first.model else 1)
        files = [os.path.abspath(os.path.expanduser(path)) for path in settings.plugins]
        tree = {**tree, "replicates": replicates, "plugins": files}
        if settings.fail_on:
            tree["fail_on"] = [getattr(item, "__name__", item) for item in settings.fail_on]
        if "resolved" not in own:
            tree["resolved"] = calls
        if first.data and first.data.path and not is_reference(tree["data"]["path"]):
            path = tree["data"]["path"]
            if path:
                path = os.path.abspath(os.path.expanduser(path))
            tree["data"] = {**tree["data"], "path": path}
        return cls(tree, settings, replicates, designs, registry.readers)


def _grid_without(path: str, tree: Tree) -> Tree | None:
    """The grid less the factor that `solve` varies."""
    if path.split(".")[0] in {"seed", "grid", *SETTINGS} - own_keys(tree):
        raise ConfigError.about("solve.vary", path, "must be a parameter of the study")
    grid = Grid.read(tree["grid"])
    if path not in grid.factors:
        written: Tree | None = tree["grid"]
        return written
    if any(path in axis and len(axis) > 1 for axis in grid.axes):
        raise ConfigError.about("solve.vary", path, "is linked to other factors in grid.zip")
    message = f"the grid's levels of {path} are not used, since `solve` chooses them"
    warnings.warn(message, SimexpWarning, stacklevel=4)
    return grid.with_levels(path, None).to_config()
