"""The Python API."""

from __future__ import annotations

import contextlib
import os
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from simexp.base.convert import convert, convert_parameter
from simexp.base.copies import is_omegaconf, plain_container
from simexp.base.outputs import NUMBERS, TEXTS, Estimate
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


def run(config: str | os.PathLike[str] | Mapping[str, Any] | None = None, /, **keys: Any) -> Run:
    """Run a study: a gallery name, a YAML file or a dict, with any keys changed or added.

    A keyword may be a dotted path, as in `**{"model.n": 50}`. Without `out` nothing is written.
    """
    name, tree = "study", {}
    if is_omegaconf(config) or any(map(is_omegaconf, keys.values())):
        config, keys = _detached(config, keys)
    if isinstance(config, Mapping):
        tree = dict(config)
    elif isinstance(config, str | os.PathLike):
        name, tree = find_config(os.fspath(config))
    elif config is not None:
        raise ConfigError.about("config", config, "must be a gallery name, a YAML file or a dict")
    if "model" in keys:
        sets_parameters = isinstance(keys["model"], Mapping) and "name" not in keys["model"]
        if not sets_parameters:
            tree.pop("model", None)
    study = Study.read(apply(tree, [Change(key, value) for key, value in keys.items()]))
    runner = Runner(study, name, on_disk=bool(study.settings.out))
    with _explaining(runner):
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


def _detached(config: Any, keys: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
    from simexp.config.app_configs import one_key, whole_study

    if is_omegaconf(config) and isinstance(config, Mapping):
        config = whole_study(config)
    nodes = {key: value for key, value in keys.items() if key in KEYS and is_omegaconf(value)}
    return config, keys | {key: one_key(key, node, nodes) for key, node in nodes.items()}


@contextlib.contextmanager
def _explaining(runner: Runner) -> Iterator[None]:
    """Say what was kept. IPython shows that in place of an interrupt's traceback."""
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


def load(path: str | os.PathLike[str], *, focus: Mapping[str, Any] | None = None) -> Run:
    """Open a run folder or a sweep folder, complete or not. None of its code is run.

    `focus` takes the place of the study's own.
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
    measures: Mapping[str, str | Callable[..., Any]] | None = None,
    **columns: str,
) -> pd.DataFrame:
    """Summarise a frame of results made by simexp or by any other tool.

    `by` names the factors. `truth` is a number, a column, or a mapping from terms. Other keywords
    name the columns that go by other names, as in `estimate="b", replicate="dataset"`.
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
    function: str | Callable[..., Any] | None = None,
    bounds: Mapping[str, Sequence[float]] | Sequence[float] | None = None,
    *,
    integrator: Any = "crude",
    seed: int = 1,
    level: float = 0.95,
    **integral: Any,
) -> Estimate:
    """One integral, with its standard error and its interval at `level`.

    Other keywords are keys of `integral`, such as `variables`, `draws` and `tolerance`. For one
    variable, `bounds` may be just `(low, high)`.
    """
    if function is not None:
        integral["function"] = function
    bounds = plain_container(bounds)
    if isinstance(bounds, Sequence):
        formula = convert(Formula, integral.get("function") or integral.get("log_function"))
        free = [name for name in formula.names if name not in integral.get("parameters", {})]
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
