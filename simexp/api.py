"""The Python API."""

from __future__ import annotations

import contextlib
import os
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Literal, TypeAlias, cast, overload

import pandas as pd

from simexp.base.convert import convert, convert_parameter
from simexp.base.copies import is_omegaconf, plain_container
from simexp.base.outputs import NUMBERS, TEXTS, Estimate
from simexp.base.plugin import Plugin, Record
from simexp.base.terms import Fields
from simexp.config.named_studies import find_config
from simexp.config.overrides import Change, apply
from simexp.config.schema import KEYS, SETTINGS
from simexp.config.study import Study
from simexp.errors import ConfigError, SimexpWarning, counted
from simexp.expressions.formula import Formula
from simexp.session import loading
from simexp.session.finish import check_something_worked
from simexp.session.progress import in_notebook
from simexp.session.run import Run, run_of
from simexp.session.runner import Runner
from simexp.summary.frames import summarize_sheet
from simexp.summary.table import SummarySettings
from simexp.tables.sheet import Sheet

_Path: TypeAlias = str | os.PathLike[str]
_Mapping: TypeAlias = Mapping[str, object]
_Formula: TypeAlias = str | float | Callable[..., object] | Formula
_Plugin: TypeAlias = str | _Mapping | Callable[..., object] | Plugin
_Plugins: TypeAlias = _Plugin | Sequence[object]


@overload
def run(
    config: _Path | _Mapping | None = None,
    /,
    *,
    seed: int | None = ...,
    generator: _Plugin | None = ...,
    model: _Plugin | None = ...,
    data: _Path | _Mapping | pd.DataFrame | Record | None = ...,
    integral: _Mapping | Record | None = ...,
    estimators: _Plugins | None = ...,
    checkers: _Plugins | None = ...,
    integrators: _Plugins | None = ...,
    truth: _Formula | _Mapping | None = ...,
    grid: _Path | _Mapping | Sequence[_Mapping] | pd.DataFrame | None = ...,
    description: str | None = ...,
    replicates: float | None = ...,
    until: _Mapping | None = ...,
    plugins: _Path | Sequence[_Path] | None = ...,
    workers: int | None = ...,
    backend: str | _Mapping | None = ...,
    on_error: Literal["record", "continue", "raise"] | None = ...,
    fail_on: str | type[Warning] | Sequence[object] | None = ...,
    timeout: float | None = ...,
    out: _Path | None = ...,
    overwrite: bool | None = ...,
    report: bool | None = ...,
    reference: str | None = ...,
    level: float | None = ...,
    measures: _Mapping | None = ...,
    focus: _Mapping | None = ...,
    solve: _Mapping | None = ...,
    common_draws: bool | None = ...,
    reuse: bool | None = ...,
    resolved: _Mapping | None = ...,
) -> Run: ...


# No key is called `_unpacked`, so only a call with `**mapping`, which might hold it, fits here.
@overload
def run(config: _Path | _Mapping | None = None, /, *, _unpacked: object, **keys: object) -> Run: ...


def run(config: _Path | _Mapping | None = None, /, **keys: object) -> Run:
    """Run a study, and return its results and their summary as a `Run`.

    `config` is a gallery name, a YAML file, a dict or a `DictConfig`. Keywords change or add its
    keys, and None gives a key its default. A plugin is written as a name, a call such as
    `"t(df=2)"`, a mapping with `name`, a function, a class or an instance.

    What is computed (give one of `model`, `data` and `integral`):

    - `model`: the plugin that simulates the data sets.
    - `data`: a real data set: a file, a DataFrame, or a mapping of options.
    - `integral`: a mapping with the integrand and its variables or bounds.
    - `estimators`, `checkers`, `integrators`: the methods, as a list or as label -> plugin.
    - `truth`: the true value, or term -> true value; a number, a formula or a function.
    - `grid`: dotted path -> its levels, which are crossed; or a table of scenarios.
    - `seed`: the root of every random stream; 1 by default.
    - `generator`: the source of the random bits; "pcg64" by default.
    - `common_draws`: whether every cell gets the same underlying draws.
    - `fail_on`: texts or classes of warnings that make a row a failure.
    - `plugins`: local .py files to register.

    How much, and where:

    - `replicates`: the number in each cell; by default 1,000 for a model and otherwise 1.
    - `until`: `{"measure": ..., "mcse": ...}` stops each cell at that Monte Carlo error.
    - `solve`: `{"vary": ..., "between": ..., "measure": ..., "target": ...}` finds the value of
      a parameter at which a measure reaches the target.
    - `workers`: the number of processes, or -1 for every core.
    - `backend`: "auto", "sequential", "loky", "threading", "dask" or any joblib backend.
    - `on_error`: "record" makes a failure a row, and stops if a method always fails; "continue"
      never stops; "raise" stops at the first.
    - `timeout`: the seconds that one call of a model or method may take.

    What is summarised and kept:

    - `level`: the level of the intervals, 0.95 by default; tests reject at 1 - level.
    - `reference`: the label of the method that the others are compared with.
    - `measures`: name -> a formula or function, for measures of your own.
    - `focus`: `{"terms": [...], "measures": [...]}`, those to show.
    - `description`: a line on what the study asks.
    - `out`: the run folder. Without it nothing is written; with it, the same call resumes.
    - `overwrite`: whether to replace the results in `out`.
    - `reuse`: whether to keep the rows in `out` although the code has changed, if those that are
      computed again agree.
    - `report`: whether to write report.html in `out`; true by default.
    - `resolved`: what a script's resolvers gave, as a stored config.yaml records it.

    Pass a dotted path, or a key of your own, by unpacking: `**{"model.n": 50}`. Type checkers
    leave the keywords of such a call unchecked.

    An unknown key or a bad value raises `ConfigError`. Replicates that fail or warn are marked in
    the columns `error` and `warning` of the results, and told in a `SimexpWarning`.
    """
    name, tree = "study", {}
    if is_omegaconf(config) or any(map(is_omegaconf, keys.values())):
        config, keys = _without_omegaconf(config, keys)
    if isinstance(config, Mapping):
        tree = dict(config)
    elif isinstance(config, str | os.PathLike):
        name, tree = find_config(os.fspath(config))
    elif config is not None:
        raise ConfigError.about("config", config, "must be a gallery name, a YAML file or a dict")
    if "model" in keys:
        model = keys["model"]
        sets_parameters = isinstance(model, Mapping) and "name" not in model
        if not sets_parameters:
            tree.pop("model", None)
    study = Study.read(apply(tree, [Change(key, value) for key, value in keys.items()]))
    runner = Runner(study, name, on_disk=bool(study.settings.out))
    with _saying_what_is_kept(runner):
        result = runner.run()
        if study.settings.on_error != "continue":
            check_something_worked(result)
    if failed := [trouble for trouble in result.troubles if trouble.kind != "warning"]:
        first = failed[0]
        message = (
            f"{sum(t.count for t in failed):,} results failed or are not finite; see the column "
            f"`error`. The most common, in {first.method!r}: {first.text}"
        )
        warnings.warn(message, SimexpWarning, stacklevel=2)
    warned = [trouble for trouble in result.troubles if trouble.kind == "warning"]
    for trouble in warned[:3]:
        message = (
            f"{trouble.method!r} warned in {counted(trouble.count, 'replicate')}: {trouble.text}"
        )
        warnings.warn(message, SimexpWarning, stacklevel=2)
    return run_of(result)


def _without_omegaconf(
    config: _Path | _Mapping | None, keys: dict[str, object]
) -> tuple[_Path | _Mapping | None, dict[str, object]]:
    from simexp.config.app_configs import one_key, whole_study

    if is_omegaconf(config) and isinstance(config, Mapping):
        config = whole_study(config)
    nodes = {key: value for key, value in keys.items() if key in KEYS and is_omegaconf(value)}
    return config, keys | {key: one_key(key, node, nodes) for key, node in nodes.items()}


@contextlib.contextmanager
def _saying_what_is_kept(runner: Runner) -> Iterator[None]:
    """If the run stops, note what was kept. IPython shows that, not an interrupt's traceback."""
    out = runner.settings.out
    again = "the same call, without overwrite" if runner.settings.overwrite else "the same call"
    try:
        if out:
            with runner.saying_what_is_kept(Path(out).expanduser(), f"make {again}."):
                yield
        else:
            yield
    except KeyboardInterrupt as interrupt:
        if not out:
            interrupt.add_note("Nothing is kept, since the run has no `out`.")
        kept = " ".join(interrupt.__notes__)
        if in_notebook():
            interrupt.args = (kept,)
        vars(interrupt)["_render_traceback_"] = lambda: [f"Interrupted. {kept}"]
        raise


def load(path: _Path, *, focus: _Mapping | None = None) -> Run:
    """Open a run folder or a sweep folder, complete or not, and return it as a `Run`.

    None of the study's code is run, and none of its plugins is needed.

    - `path`: the folder that was the study's `out`. A sweep's keys become factor columns.
    - `focus`: `{"terms": [...], "measures": [...]}` to show, in place of the study's own.

    A folder that holds no run, or cannot be read, raises `StoreError`.
    """
    state = loading.load(Path(path).expanduser())
    if focus is not None:
        state.focus_on(convert_parameter(SETTINGS["focus"], focus))
    return run_of(state)


def summarize(
    frame: pd.DataFrame,
    by: str | Sequence[str] | None = None,
    *,
    reference: str | None = None,
    truth: float | str | Mapping[str, float] | None = None,
    level: float = 0.95,
    measures: Mapping[str, _Formula] | None = None,
    **columns: str,
) -> pd.DataFrame:
    """Performance measures, with Monte Carlo errors, of results made by simexp or any other tool.

    - `frame`: a row for each cell, replicate, method and term. It needs at least one of the
      columns `estimate`, `p_value`, `conf_low` and `conf_high`.
    - `by`: the columns of the factors. By default none, or in simexp's own results all of them.
    - `reference`: the method that the others are compared with; by default the first.
    - `truth`: a number, a column, or term -> number; by default the column `truth`, if any.
    - `level`: the level of the intervals; tests reject at 1 - level.
    - `measures`: name -> a formula or function, for measures of your own.
    - `columns`: the frame's own names for any of `replicate`, `method`, `term`, `estimate`,
      `std_error`, `conf_low`, `conf_high`, `p_value` and `error`, as in `estimate="b"`.

    Returns a frame like `Run.summary`: a row for each cell, method, term and measure, with the
    factors, `method`, `term`, `measure`, `value`, `mcse`, `n` and `note`.
    """
    if not isinstance(frame, pd.DataFrame):
        raise ConfigError.about("frame", frame, "must be a DataFrame")
    options = SummarySettings(
        None if reference is None else str(reference),
        convert_parameter(SETTINGS["level"], level),
        convert_parameter(SETTINGS["measures"], measures or {}),
    )
    by, truth = plain_container(by), plain_container(truth)
    sheet = Sheet.of(frame.reset_index(drop=not any(frame.index.names)))
    return summarize_sheet(sheet, [by] if isinstance(by, str) else by, columns, truth, options)


def integrate(
    function: _Formula | None = None,
    bounds: Mapping[str, Sequence[float]] | Sequence[float] | None = None,
    *,
    integrator: _Plugin = "crude",
    seed: int = 1,
    level: float = 0.95,
    **integral: object,
) -> Estimate:
    """Estimate one integral or expectation by Monte Carlo.

    - `function`: the integrand, as a formula or as a function of arrays.
    - `bounds`: variable -> `(low, high)`, or just `(low, high)` for one variable. An end may be
      infinite.
    - `integrator`: the method, as in `"sobol"` or `{"name": "importance", "proposal": ...}`.
    - `seed`: the root of the random streams.
    - `level`: the level of the interval.
    - `integral`: any other key of a study's `integral`, such as `variables` (name ->
      distribution, for an expectation), `parameters`, `draws` and `tolerance`.

    Returns an `Estimate` with `estimate`, `std_error`, `conf_low` and `conf_high`.
    """
    if function is not None:
        integral["function"] = function
    bounds = plain_container(bounds)
    if isinstance(bounds, Sequence):
        formula = convert(Formula, integral.get("function") or integral.get("log_function"))
        constants = cast(_Mapping, integral.get("parameters", {}))
        free = [name for name in formula.names if name not in constants]
        bounds = {free[0] if free else "x": bounds}
    if bounds is not None:
        integral["bounds"] = bounds
    rows = run(
        integral=integral, integrators={"integral": integrator}, seed=seed, level=level, workers=1
    ).results
    first = rows.iloc[0]
    fields: Fields = {}
    for name in (*NUMBERS, *TEXTS):
        value = first[name]
        if pd.isna(value):
            fields[name] = None
        else:
            fields[name] = value if name in TEXTS else float(value)
    return Estimate(**fields)
