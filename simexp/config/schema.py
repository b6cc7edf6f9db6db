"""The top-level keys of a config, each with its type, its effect and the release that added it."""

from __future__ import annotations

import math
from dataclasses import dataclass, fields
from typing import Any, Literal

from simexp.base.methods import Checker, Estimator, Integrator, Method
from simexp.base.model import Model
from simexp.base.parameters import class_parameters, param
from simexp.base.plugin import Record
from simexp.base.sampler import Generator
from simexp.errors import ConfigError
from simexp.expressions.formula import Formula
from simexp.stats.integration.integral import Integral
from simexp.tables.data import Data

SUBJECT_KEYS = ("model", "data", "integral")
METHOD_KEYS = ("estimators", "checkers", "integrators")


def _key(effect: Literal["rows", "run", "launch"], added: str, doc: str, **options: Any) -> Any:
    """Declare a top-level key as `param` does, with its effect and the release that added it.

    - "rows": it changes rows, and so is part of what identifies a cell or a method.
    - "run": it says how much is run, where, or how it is summarised.
    - "launch": it holds for one launch, and is neither stored nor resumed.
    """
    declared = param(doc, **options)
    declared.metadata = {**declared.metadata, "effect": effect, "added": added}
    return declared


@dataclass(frozen=True)
class StudyDesign(Record):
    """What one cell computes. A grid may vary any of it."""

    seed: int = _key("rows", "0.1", "Root of every stream.", default=1, at_least=0, below=2**128)
    generator: Generator = _key("rows", "0.1", "Source of the random bits.", default="pcg64")
    model: Model | None = _key("rows", "0.1", "Simulates the data sets.", default=None)
    data: Data | None = _key("rows", "0.1", "A real data set, in place of a model.", default=None)
    integral: Integral | None = _key(
        "rows", "0.1", "An integral, in place of a model.", default=None
    )
    estimators: dict[str, Estimator] = _key(
        "rows", "0.1", "Label -> estimator, or a list.", default={}
    )
    checkers: dict[str, Checker] = _key("rows", "0.1", "Label -> checker, or a list.", default={})
    integrators: dict[str, Integrator] = _key(
        "rows", "0.1", "Label -> integrator, or a list.", default={}
    )
    truth: dict[str, Formula] | Formula = _key(
        "rows",
        "0.1",
        "Term -> true value, as a number or a formula of the model's parameters.",
        default={},
    )

    @property
    def methods(self) -> dict[str, Method]:
        return {**self.estimators, **self.checkers, **self.integrators}

    def validate(self) -> None:
        given = [key for key in SUBJECT_KEYS if getattr(self, key) is not None]
        if len(given) != 1:
            found = f", not {' and '.join(given)}" if given else ""
            raise ConfigError(f"a study needs one of `model`, `data` and `integral`{found}")
        for key in METHOD_KEYS:
            if getattr(self, key) and (key == "integrators") != (self.integral is not None):
                raise ConfigError(f"do not go with `{given[0]}`; remove them with ~{key}", key)
        if not self.methods:
            raise ConfigError("a study needs `estimators`, `checkers` or `integrators`")
        for label in self.checkers:
            if label in self.estimators:
                raise ConfigError("this label is also an estimator's", f"checkers.{label}")


@dataclass(frozen=True)
class BackendSettings(Record):
    """Where the work runs."""

    shorthand = "name"
    name: str = param(
        "auto, sequential, loky, threading, dask or any joblib backend.", default="auto"
    )
    address: str | None = param("The scheduler of a running Dask cluster.", default=None)

    def validate(self) -> None:
        if self.address is not None and self.name != "dask":
            raise ConfigError.about("address", self.address, "needs backend=dask")


@dataclass(frozen=True)
class Until(Record):
    """The precision at which a cell stops."""

    measure: str = param("The measure to watch.")
    mcse: float = param("Its largest acceptable Monte Carlo error.", above=0)
    term: str | None = param("Watch this term alone.", default=None)


@dataclass(frozen=True)
class Focus(Record):
    """What the study is about, and so what is shown of it."""

    terms: tuple[str, ...] = param("The terms to show, the main one first.", default=())
    measures: tuple[str, ...] = param("The measures to show, the main one first.", default=())


@dataclass(frozen=True)
class Solve(Record):
    """The search for the value of a parameter at which a measure reaches a target."""

    vary: str = param("The parameter, by its dotted path.")
    between: tuple[float, ...] = param("Its lowest and highest values.")
    measure: str = param("It must move one way as the parameter grows.")
    target: float = param("The value that the measure is to have.")
    term: str | None = param("The term, unless only one can be meant.", default=None)
    step: float | None = param(
        "Try only the lowest value plus multiples of this; 1 for a count unless given.",
        default=None,
        above=0,
    )

    def validate(self) -> None:
        if len(self.between) != 2 or not -math.inf < self.between[0] < self.between[1] < math.inf:
            raise ConfigError.about("between", list(self.between), "must be [low, high], rising")
        if self.step and self.step > self.between[1] - self.between[0]:
            raise ConfigError.about("step", self.step, "must be no longer than the range")
        if not math.isfinite(self.target):
            raise ConfigError.about("target", self.target, "must be finite")


@dataclass(frozen=True)
class Settings(Record):
    """The keys that hold for a whole study, which a grid cannot vary."""

    description: str = _key("run", "0.1", "A line on what the study asks.", default="")
    replicates: int | None = _key(
        "run",
        "0.1",
        "Replicates in each cell: 1,000 for a model and otherwise 1 unless given.",
        default=None,
        at_least=1,
        at_most=1e12,
    )
    until: Until | None = _key(
        "run", "0.1", "Stop each cell at a precision, up to `replicates`.", default=None
    )
    plugins: tuple[str, ...] = _key("run", "0.1", "Local .py files to register.", default=())
    workers: int | None = _key(
        "run",
        "0.1",
        "Processes to use; -1 is every core, and -2 all but one. By default, every core once the "
        "job proves long.",
        default=None,
        at_least=-4096,
        at_most=4096,
    )
    backend: BackendSettings = _key("run", "0.1", "Where the work runs.", default="auto")
    on_error: Literal["record", "continue", "raise"] = _key(
        "run",
        "0.1",
        "record: a failure is a row, and a method that always fails stops the run. "
        "continue: never stop. raise: stop at the first.",
        default="record",
    )
    fail_on: tuple[str | type, ...] = _key(
        "rows",
        "0.2",
        "Texts or classes of warnings. A row whose warning holds one is a failure.",
        default=(),
    )
    timeout: float | None = _key(
        "run", "0.1", "Seconds that one call of a model or method may take.", default=None, above=0
    )
    out: str | None = _key("launch", "0.1", "The run folder.", default=None)
    overwrite: bool = _key("launch", "0.1", "Replace the results in `out`.", default=False)
    report: bool = _key("run", "0.1", "Write report.html.", default=True)
    reference: str | None = _key(
        "run", "0.1", "The method that others are compared with.", default=None
    )
    level: float = _key(
        "run",
        "0.1",
        "Level of the intervals, for methods not given their own; tests reject at 1 - level.",
        default=0.95,
        above=0,
        below=1,
    )
    measures: dict[str, Formula] = _key("run", "0.1", "Name -> a measure of your own.", default={})
    focus: Focus | None = _key("run", "0.2", "The terms and measures to show.", default=None)
    solve: Solve | None = _key(
        "run", "0.2", "Find the value at which a measure hits a target.", default=None
    )
    common_draws: bool = _key(
        "rows", "0.2", "Give every cell the same underlying draws.", default=False
    )
    reuse: bool = _key(
        "launch",
        "0.2",
        "Keep the rows in `out` although the code has changed, if those computed again agree.",
        default=False,
    )
    resolved: dict[str, Any] = _key(
        "run",
        "0.2",
        "What the resolvers of a script gave. A stored config.yaml has it, to run without them.",
        default={},
    )

    def validate(self) -> None:
        if self.out is not None and not self.out.strip():
            raise ConfigError.about("out", self.out, "must name a folder")
        if self.workers == 0:
            raise ConfigError.about("workers", 0, "must be at least 1, or -1 for every core")
        for item in self.fail_on:
            if not (item.strip() if isinstance(item, str) else issubclass(item, Warning)):
                raise ConfigError.about("fail_on", item, "must be a text or a class of warning")
        if self.solve and self.until:
            raise ConfigError("does not go with `solve`, which decides the replicates", "until")

    def row_spec(self) -> dict[str, object]:
        """The settings that change rows and are on, as plain data for a cell's spec."""
        fail_on = sorted(
            {item if isinstance(item, str) else item.__name__ for item in self.fail_on}
        )
        values = {**self.arguments(), "fail_on": fail_on}
        return {key: values[key] for key in ROW_SETTINGS if values[key]}


DESIGN = class_parameters(StudyDesign)
SETTINGS = class_parameters(Settings)
PARAMETERS = {**DESIGN, **SETTINGS}
KEYS = (*PARAMETERS, "grid")

_DECLARED = {item.name: item.metadata for item in (*fields(StudyDesign), *fields(Settings))}
ADDED_KEYS = tuple(key for key in PARAMETERS if _DECLARED[key]["added"] != "0.1")
"""Keys that came after the first release. A user's own key of such a name keeps its meaning."""
ROW_SETTINGS = tuple(sorted(key for key in SETTINGS if _DECLARED[key]["effect"] == "rows"))
"""Settings that change rows. Each is off by default, and is recorded only where it is on."""
LAUNCH_KEYS = frozenset(key for key in SETTINGS if _DECLARED[key]["effect"] == "launch")
