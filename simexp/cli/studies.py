"""The Hydra application: `simexp KEY=VALUE ...` and `simexp run FILE`."""

from __future__ import annotations

import argparse
import contextlib
import os
from pathlib import Path
from typing import cast

from hydra.core.global_hydra import GlobalHydra
from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.types import RunMode
from omegaconf import DictConfig

from simexp.cli import collection
from simexp.cli.completion import query
from simexp.cli.hydra_flags import loader_for, parse_flags
from simexp.cli.quoting import quote_override
from simexp.config.hydra_internals import Hydra, get_args_parser
from simexp.config.loader import NO_FOLDER, Loader, WantsSweep, short_errors, study_tree
from simexp.errors import SimexpError


def run_gallery(arguments: list[str]) -> int:
    return _run(parse_flags(arguments), None)


def run_file(arguments: list[str]) -> int:
    options = parse_flags(arguments)
    if not options.overrides or (
        "=" in options.overrides[0] and not os.path.exists(options.overrides[0])
    ):
        raise SimexpError(
            "`simexp run` needs a study file first: simexp run study.yaml [KEY=VALUE ...]"
        )
    return _run(options, options.overrides.pop(0))


def _run(options: argparse.Namespace, file: str | None) -> int:
    if options.shell_completion and any(o.startswith("query=") for o in options.overrides):
        return query(options.overrides)
    if options.experimental_rerun:
        raise SimexpError("--experimental-rerun is not supported; use `simexp resume DIR`")
    for override in options.overrides:
        if "=" not in override and not override.startswith("~"):
            raise SimexpError(f"{override!r} must have the form KEY=VALUE")
    loader, config_name = loader_for(options, file)
    overrides = [quote_override(override) for override in options.overrides]
    app = Hydra("simexp", loader)
    name = Path(file or options.config_name).stem if file or options.config_name else None
    GlobalHydra.instance().initialize(app)
    try:
        with short_errors():
            if options.hydra_help:
                app.hydra_help(config_name, get_args_parser(), options)
            elif options.cfg:
                app.show_cfg(config_name, overrides, options.cfg, options.package, options.resolve)
            elif options.shell_completion:
                app.shell_completion(config_name, overrides)
            elif options.info:
                app.show_info(options.info, config_name, overrides)
            else:
                return _launch(app, config_name, overrides, name, options.multirun)
        return 0
    finally:
        GlobalHydra.instance().clear()


def _launch(
    app: Hydra, config_name: str, overrides: list[str], name: str | None, multirun: bool
) -> int:
    if not multirun and not _has_sweep(overrides):
        loader = cast(Loader, app.config_loader)
        loader.expects_one_run = True  # asking Hydra for the mode would compose it all twice
        with contextlib.suppress(WantsSweep):
            return _launch_one(app, config_name, overrides, name)
        loader.expects_one_run = False
    if multirun or _mode(app, config_name, overrides) == RunMode.MULTIRUN:
        from simexp.cli.multirun import sweep

        collection.resume()
        return sweep(app, config_name, overrides, name)
    return _launch_one(app, config_name, overrides, name)


def _mode(app: Hydra, config_name: str, overrides: list[str]) -> RunMode | None:
    config = app.config_loader.load_configuration(
        config_name, overrides, RunMode.MULTIRUN, validate_sweep_overrides=False
    )
    mode: RunMode | None = config.hydra.mode
    return mode


def _has_sweep(overrides: list[str]) -> bool:
    parsed = OverridesParser.create().parse_overrides(overrides)
    return any(override.is_sweep_override() for override in parsed)


def _launch_one(app: Hydra, config_name: str, overrides: list[str], name: str | None) -> int:
    def task(config: DictConfig) -> int | SimexpError:
        from simexp.cli.single import run_and_print

        collection.resume()
        hydra = HydraConfig.get()
        tree = study_tree(config)
        if tree.get("out") is None and hydra.run.dir != NO_FOLDER:
            tree["out"] = hydra.runtime.output_dir
        try:
            return run_and_print(tree, name or hydra.runtime.choices.get("experiment") or "study")
        except SimexpError as error:
            if hydra.callbacks:  # they must see that the job has failed
                raise
            return error  # raised through Hydra, it would get a line of Hydra's before it

    outcome = app.run(config_name, task, overrides).return_value
    if isinstance(outcome, SimexpError):
        raise outcome
    return int(outcome)
