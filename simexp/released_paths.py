"""The import paths of earlier versions, which keep working after their code has moved."""

from __future__ import annotations

import importlib
import importlib.abc
import importlib.machinery
import sys
from types import ModuleType
from typing import Any

MOVED: dict[str, tuple[str, ...]] = {
    "config.designs": ("config.grid_expansion",),
    "config.finding": ("config.named_studies", "config.paths"),
    "config.sources": ("config.search_path",),
    "conformance.methods": ("conformance.method_checks",),
    "conformance.sources": ("conformance.drawing_checks",),
    "core": (),
    "core.blueprint": ("registry.blueprint",),
    "core.calling": ("calling.caller",),
    "core.charts": ("values.charts",),
    "core.convert": ("registry.convert", "registry.hints"),
    "core.datasets": ("values.datasets",),
    "core.encoding": ("reading.encoding",),
    "core.errors": ("errors",),
    "core.formula": ("formulas.formula",),
    "core.formula_functions": ("formulas.functions",),
    "core.functions": ("interfaces.plain_functions",),
    "core.hooks": ("interfaces.hooks",),
    "core.identity": ("registry.identity",),
    "core.manual": ("registry.parameter_help",),
    "core.methods": ("interfaces.methods",),
    "core.model": ("interfaces.model",),
    "core.outputs": ("values.outputs", "values.arrays"),
    "core.parameters": ("interfaces.parameters",),
    "core.plugin": ("interfaces.plugin", "registry.notation"),
    "core.plugin_files": ("registry.plugin_files",),
    "core.registry": ("registry.lookup",),
    "core.results": ("values.terms",),
    "core.sampler": ("interfaces.sampler", "interfaces.generator"),
    "core.syntax": ("registry.syntax",),
    "data": (),
    "data.dates": ("reading.dates",),
    "data.layout": ("reading.headers",),
    "data.numbers": ("reading.numbers",),
    "data.sheet": ("reading.sheet", "reading.formats"),
    "data.subject": ("subjects.data",),
    "execution.environment": ("execution.conditions",),
    "execution.lanes": ("execution.backend_base",),
    "execution.replay": ("execution.one_replicate",),
    "execution.subjects": ("execution.data_source",),
    "numerics.designs": ("subjects.point_designs",),
    "numerics.distance": (
        "optimisers.minimum_distance",
        "optimisers.weights",
        "optimisers.surfaces",
    ),
    "numerics.families": ("numerics.draws", "interfaces.scipy_family"),
    "numerics.fitting": (
        "fitting.fitter",
        "fitting.fitted_model",
        "calling.simulating",
        "calling.fixed_draws",
        "values.blocks",
    ),
    "numerics.free": ("optimisers.free_parameters",),
    "numerics.integral": ("subjects.integral", "subjects.integral_options"),
    "numerics.least_squares": (
        "numerics.regression.standardising",
        "numerics.regression.results",
        "numerics.regression.linear",
        "numerics.regression.generalised",
    ),
    "numerics.likelihood": ("optimisers.maximum_likelihood", "optimisers.likelihood"),
    "numerics.missing": ("numerics.complete_cases",),
    "numerics.mixing": ("numerics.mcmc", "interfaces.chains"),
    "numerics.performance": ("fitting.trials",),
    "numerics.regressors": ("formulas.regressors",),
    "numerics.resampling": ("fitting.resampling",),
    "numerics.rows": ("numerics.row_statistics",),
    "numerics.spans": ("subjects.bounds",),
    "numerics.statistics": ("formulas.statistics",),
    "numerics.student": ("numerics.intervals",),
    "numerics.supplies": ("subjects.points",),
    "numerics.truths": ("fitting.population",),
    "numerics.variables": ("formulas.variables", "formulas.laws"),
    "plan.fingerprint": ("inspection.fingerprint", "inspection.plugin_parts"),
    "report.layout": ("report.selection",),
    "summary.doubts": ("summary.caveats",),
}
"""Each released module, and those that hold its names now. One with none was a package."""

_ROOT = "simexp."
_RELEASED_HOMES = {_ROOT + new: _ROOT + old for old, homes in MOVED.items() for new in homes}


def released_home(module: str) -> str:
    """The name that a module's code went by when it was released."""
    return _RELEASED_HOMES.get(module, module)


def moved_submodule(package: str, name: str) -> ModuleType:
    """For a package's `__getattr__`, so that `simexp.numerics.student` needs no import."""
    if f"{package}.{name}".removeprefix(_ROOT) not in MOVED:
        raise AttributeError(f"module {package!r} has no attribute {name!r}")
    return importlib.import_module(f"{package}.{name}")


class _Aliases(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    def find_spec(self, name: str, path: Any = None, target: Any = None) -> Any:
        if not name.startswith(_ROOT) or name.removeprefix(_ROOT) not in MOVED:
            return None
        is_package = not MOVED[name.removeprefix(_ROOT)]
        return importlib.machinery.ModuleSpec(name, self, is_package=is_package)

    def exec_module(self, module: ModuleType) -> None:
        members = vars(module)
        for home in MOVED[module.__name__.removeprefix(_ROOT)]:
            for name, value in vars(importlib.import_module(_ROOT + home)).items():
                if not name.startswith("__"):
                    members.setdefault(name, value)
        members["__getattr__"] = lambda name: moved_submodule(module.__name__, name)


def install() -> None:
    """First in line, since a folder that an upgrade has left behind would pass for a package."""
    sys.meta_path.insert(0, _Aliases())
