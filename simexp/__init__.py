"""Monte Carlo experiments that are fast, reproducible, and honest about their error."""

from importlib import import_module
from typing import TYPE_CHECKING

from simexp.base.arrays import Array, Columns, Real
from simexp.base.charts import Chart, Layer
from simexp.base.datasets import column
from simexp.base.hooks import hookimpl
from simexp.base.methods import Checker, Estimator, Integrator, Traits, Wrapper
from simexp.base.model import Model
from simexp.base.outputs import P_MCSE, Estimate, Simulated, Terms, flag, joined
from simexp.base.parameters import param
from simexp.base.plain_functions import block
from simexp.base.plugin import Record
from simexp.base.sampler import Generator, Moments, Sampler, Shape
from simexp.compat import paths
from simexp.errors import (
    ConfigError,
    RunError,
    SimexpError,
    SimexpWarning,
    StoreError,
    StudyError,
    suggest,
)
from simexp.expressions.formula import Formula
from simexp.stats.integration.integral import Integral
from simexp.version import __version__ as __version__

paths.install()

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
    from simexp import plots as plots
    from simexp import testing as testing
    from simexp import toolkit as toolkit
    from simexp.api import integrate, load, run, summarize
    from simexp.report.tables import table
    from simexp.session.run import Run
else:

    def __getattr__(name: str) -> object:
        if name in ("plots", "testing", "toolkit"):
            return import_module(f"simexp.{name}")
        if name not in _LAZY:
            return paths.released_attribute(__name__, name)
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
    "Traits",
    "Wrapper",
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
