"""Hydra's flags, and the config loader that they ask for."""

from __future__ import annotations

import argparse
import os
from pathlib import Path
from typing import NoReturn

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override

from simexp.cli.quoting import quote_override
from simexp.config.hydra_internals import get_args_parser
from simexp.config.loader import Loader, short_errors
from simexp.config.search_path import DEFAULT_CONFIG, STUDY_CONFIG
from simexp.config.yaml_files import read_study
from simexp.errors import SimexpError


def parse_flags(arguments: list[str]) -> argparse.Namespace:
    def refuse(message: str) -> NoReturn:
        raise SimexpError(f"{message} (see `simexp --help`)")

    parser = get_args_parser()
    parser.error = refuse  # type: ignore[method-assign]
    return parser.parse_intermixed_args(arguments)


def loader_for(options: argparse.Namespace, file: str | None) -> tuple[Loader, str]:
    """The loader that the flags ask for, and the name of its primary config."""
    folders = [folder for folder in (options.config_path, options.config_dir) if folder]
    for folder in folders:
        if not os.path.isdir(folder):
            raise SimexpError(f"there is no config folder {folder}")
    if file is None and options.config_name and os.path.isfile(options.config_name):
        file = options.config_name
    if file is None:
        return Loader(folders), options.config_name or DEFAULT_CONFIG
    read_study(Path(file), warns=False)
    return Loader([file, *folders]), STUDY_CONFIG


def read_overrides(texts: list[str]) -> list[Override]:
    """KEY=VALUE arguments as they were typed, for a command that Hydra does not run."""
    with short_errors():
        return OverridesParser.create().parse_overrides([*map(quote_override, texts)])
