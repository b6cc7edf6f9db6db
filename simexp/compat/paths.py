"""The import paths and names of earlier releases, which keep working after their code has moved.

`modules.json` lists each module of 0.2 that has changed: the modules that hold its names now, and
those names, written `Old>New` where one was renamed.
"""

from __future__ import annotations

import functools
import importlib
import importlib.abc
import importlib.machinery
import json
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from types import ModuleType

MODULES: dict[str, dict[str, str]] = json.loads(
    Path(__file__).with_name("modules.json").read_bytes()
)

FIRST_MODULES: dict[str, tuple[str, ...]] = {
    "config.designs": ("config.grid_expansion",),
    "config.finding": ("config.named_studies", "config.paths"),
    "config.sources": ("config.search_path",),
    "conformance.methods": ("conformance.method_checks",),
    "conformance.sources": ("conformance.drawing_checks",),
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
"""Each module of 0.1 that 0.2 lacks, and those of 0.2 that held its names."""

_ROOT = "simexp."
_PACKAGES = {path.rpartition(".")[0] for path in (*MODULES, *FIRST_MODULES)}


def names_in(module: str) -> Iterator[tuple[str, str, str]]:
    """Each name of a module of 0.2, with the module and the name that it has now."""
    for home, entries in MODULES.get(module, {}).items():
        for entry in entries.split():
            old, _, new = entry.partition(">")
            yield old, _ROOT + home, new or old


@functools.cache
def _released_names() -> dict[tuple[str, str], tuple[str, str]]:
    return {(home, new): (m, old) for m in MODULES for old, home, new in names_in(m)}


def released_name(module: str, qualified_name: str) -> tuple[str, str]:
    """The module and the name that a class or a function went by when it was first released."""
    name, dot, inner = qualified_name.partition(".")
    if not module.startswith(_ROOT):
        return module, qualified_name
    path, name = _released_names().get((module, name), (module.removeprefix(_ROOT), name))
    path = next((first for first, homes in FIRST_MODULES.items() if path in homes), path)
    return _ROOT + path, name + dot + inner


def released_attribute(module: str, name: str) -> object:
    """For a module's `__getattr__`: a name or a submodule that it had in a release."""
    path = module.removeprefix(_ROOT)
    sources = FIRST_MODULES.get(path, (path,))
    for source in sources:
        for old, home, new in names_in(source):
            if old == name:
                return getattr(importlib.import_module(home), new)
    inner = f"{module}.{name}".removeprefix(_ROOT)
    if inner in MODULES or inner in FIRST_MODULES or inner in _PACKAGES:
        return importlib.import_module(_ROOT + inner)
    raise AttributeError(f"module {module!r} has no attribute {name!r}")


class _Finder:
    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: ModuleType | None = None
    ) -> importlib.machinery.ModuleSpec | None:
        inner = name.removeprefix(_ROOT)
        if inner == name or not (inner in MODULES or inner in FIRST_MODULES or inner in _PACKAGES):
            return None
        spec = importlib.machinery.PathFinder.find_spec(name, path)
        if spec is not None and spec.origin:  # a folder that an upgrade has left has no origin
            if type(spec.loader) is importlib.machinery.SourceFileLoader:
                spec.loader = _Present(name, spec.origin)
            return spec
        return importlib.machinery.ModuleSpec(name, _Gone(), is_package=inner in _PACKAGES)


class _Present(importlib.machinery.SourceFileLoader):
    """Loads a module that is still there, but has lost or renamed some of its names."""

    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        vars(module).setdefault("__getattr__", functools.partial(released_attribute, self.name))


class _Gone(importlib.abc.Loader):
    """Makes a module that is no longer there, from those that hold its code."""

    def exec_module(self, module: ModuleType) -> None:
        members, path = vars(module), module.__name__.removeprefix(_ROOT)
        sources = FIRST_MODULES.get(path, (path,))
        for source in sources:
            for old, home, new in names_in(source):
                members.setdefault(old, getattr(importlib.import_module(home), new))
        for source in sources:  # and what it had imported
            for home in MODULES.get(source, () if source == path else (source,)):
                for name, value in vars(importlib.import_module(_ROOT + home)).items():
                    if not name.startswith("__"):
                        members.setdefault(name, value)
        members["__getattr__"] = functools.partial(released_attribute, module.__name__)


def install() -> None:
    """First in line, since a folder that an upgrade has left behind would pass for a package."""
    sys.meta_path.insert(0, _Finder())
