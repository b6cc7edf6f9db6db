"""The built-in plugins. They register through the same hooks as anyone's.

Each module in a kind's folder is registered: its public plugin classes, that is.
"""

from __future__ import annotations

import importlib
import pkgutil
from typing import Any

import simexp
from simexp.plugins.results import containers, fitted_models, hypothesis_tests


def _classes(folder: str, base: type) -> list[type]:
    package = importlib.import_module(f"simexp.plugins.{folder}")
    names = [m.name for m in pkgutil.iter_modules(package.__path__) if not m.name.startswith("_")]
    modules = [importlib.import_module(f"{package.__name__}.{name}") for name in names]
    return [
        value
        for module in modules
        for name, value in vars(module).items()
        if isinstance(value, type) and issubclass(value, base)
        if value.__module__ == module.__name__ and not name.startswith("_")
    ]


@simexp.hookimpl
def simexp_generators() -> list[type]:
    return _classes("generators", simexp.Generator)


@simexp.hookimpl
def simexp_samplers() -> list[type]:
    return _classes("samplers", simexp.Sampler)


@simexp.hookimpl
def simexp_models() -> list[type]:
    return _classes("models", simexp.Model)


@simexp.hookimpl
def simexp_integrators() -> list[type]:
    return _classes("integrators", simexp.Integrator)


@simexp.hookimpl
def simexp_estimators() -> list[type]:
    return _classes("estimators", simexp.Estimator)


@simexp.hookimpl
def simexp_checkers() -> list[type]:
    return _classes("checkers", simexp.Checker)


@simexp.hookimpl
def simexp_terms(result: Any, level: float) -> Any:
    for library in (fitted_models, hypothesis_tests):
        if (terms := library.terms(result, level)) is not None:
            return terms
    return containers.terms(result, level)
