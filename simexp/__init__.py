"""Monte Carlo experiments that are fast, reproducible, and honest about their error."""

from importlib import import_module
from typing import TYPE_CHECKING

from simexp.core.charts import Chart, Layer
from simexp.core.datasets import column
from simexp.core.errors import (
    ConfigError,
    RunError,
    SimexpError,
    SimexpWarning,
    StoreError,
    StudyError,
    suggest,
)
from simexp.core.formula import Formula
from simexp.core.functions import block
from simexp.core.hooks import hookimpl
from simexp.core.methods import Checker, Estimator, Integrator
from simexp.core.model import Model
from simexp.core.outputs import (
    P_MCSE,
    Array,
    Columns,
    Estimate,
    Real,
    Simulated,
    Terms,
    flag,
    joined,
)
from simexp.core.parameters import param
from simexp.core.plugin import Record
from simexp.core.sampler import Generator, Moments, Sampler, Shape
from simexp.numerics.integral import Integral

__version__ = "0.2.0"

# These bring in pandas and pyarrow, which workers and `simexp list` do without.
_LAZY = {
    "run": "simexp.api",
    "load": "simexp.api",
    "integrate": "simexp.api",
    "summarize": "simexp.api",
    "table": "simexp.report.tables",
    "Run": "simexp.session.run",
}
if TYPE_CHECKING:
    from simexp.api import integrate, load, run, summarize
    from simexp.report.tables import table
    from simexp.session.run import Run
else:

    def __getattr__(name: str) -> object:
        if name in ("plots", "testing"):
            return import_module(f"simexp.{name}")
        if name not in _LAZY:
            raise AttributeError(f"module 'simexp' has no attribute {name!r}")
        return getattr(import_module(_LAZY[name]), name)

    def __dir__() -> list[str]:
        return __all__


__all__ = [
    "P_MCSE",
    "Array",
    "Chart",
    "Checker",
    "Columns",
    "ConfigError",
    "Estimate",
    "Estimator",
    "Formula",
    "Generator",
    "Integral",
    "Integrator",
    "Layer",
    "Model",
    "Moments",
    "Real",
    "Record",
    "Run",
    "RunError",
    "Sampler",
    "Shape",
    "SimexpError",
    "SimexpWarning",
    "Simulated",
    "StoreError",
    "StudyError",
    "Terms",
    "block",
    "column",
    "flag",
    "hookimpl",
    "integrate",
    "joined",
    "load",
    "param",
    "run",
    "suggest",
    "summarize",
    "table",
]
