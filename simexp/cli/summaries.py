"""`simexp report` and `simexp summarize`."""

from __future__ import annotations

import argparse
import contextlib
from pathlib import Path

import pandas as pd

from simexp.base.convert import convert_parameter
from simexp.cli import collection, console
from simexp.cli.data_files import add_reading_options, read_table
from simexp.cli.hydra_flags import read_overrides
from simexp.config.loader import change_of
from simexp.config.overrides import apply
from simexp.config.schema import SETTINGS, Focus
from simexp.errors import SimexpError
from simexp.report import overview
from simexp.report.choice import Choice
from simexp.report.tables import FORMATS, table
from simexp.report.terminal import summary_text
from simexp.report.text import to_csv
from simexp.session.finish import write_report
from simexp.session.loading import load
from simexp.store.files import write_whole
from simexp.summary.frames import ROLES, summarize_sheet
from simexp.summary.table import SummarySettings


def _names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",")]


def _add_table_options(parser: console.Parser) -> None:
    parser.add_argument("--table", choices=FORMATS, help="print the summary as a wide table")
    parser.add_argument("--measures", type=_names, metavar="A,B", help="the table's columns")


def _print_table(summary: pd.DataFrame, options: argparse.Namespace) -> None:
    text = table(summary, options.table or "markdown", options.measures)
    console.out(text.replace("\r\n", "\n").rstrip("\n"))


def report(arguments: list[str]) -> int:
    parser = console.Parser("report", "Write report.html for a run or a sweep, or print a table.")
    parser.add_argument("folder", type=Path, metavar="DIR")
    parser.add_argument(
        "focus", nargs="*", metavar="focus.KEY=VALUE", help="such as focus.terms=[arm]"
    )
    _add_table_options(parser)
    options = parser.parse_intermixed_args(arguments)
    run = load(options.folder)
    if options.focus:
        run.focus_on(_changed_focus(run.manifest.focus, options.focus))
    if options.table or options.measures:
        _print_table(run.focused_summary(), options)
        return 0
    if options.focus:
        console.out(overview.as_text(run.view, console.width()) + "\n")
    collection.pause()
    console.out(str(write_report(run)))
    return 0


def _changed_focus(stored: dict[str, list[str]] | None, overrides: list[str]) -> Focus:
    parsed = read_overrides(overrides)
    for override in parsed:
        if override.key_or_group.split(".")[0] != "focus" or override.is_sweep_override():
            raise SimexpError(
                f"{override.input_line}: `simexp report` sets only the focus, as in "
                "focus.terms=[a,b]; `simexp resume` takes the other keys"
            )
    tree = apply({"focus": stored}, [change_of(override) for override in parsed])
    focus: Focus = convert_parameter(SETTINGS["focus"], tree["focus"] or {})
    return focus


def summarize(arguments: list[str]) -> int:
    parser = console.Parser("summarize", "Summarise a table of results made by any tool.")
    parser.add_argument("file", type=Path, metavar="FILE", help="a table, in any format of `data`")
    parser.add_argument(
        "--by", type=_names, action="extend", metavar="A,B", help="the factors' columns"
    )
    parser.add_argument("--truth", metavar="VALUE", help="a number, or a column")
    parser.add_argument(
        "--reference", metavar="METHOD", help="for relative_precision (default: the first)"
    )
    parser.add_argument("--level", default=0.95, help="of the normal intervals (default: 0.95)")
    for role in ROLES:
        parser.add_argument(
            f"--{role.replace('_', '-')}", metavar="COLUMN", help=f"the column for {role}"
        )
    add_reading_options(parser)
    parser.add_argument(
        "--out", type=Path, metavar="FILE", help="write the whole summary to a new CSV file"
    )
    _add_table_options(parser)
    options = parser.parse_args(arguments)
    if options.out and options.out.exists():
        raise SimexpError(f"--out {options.out} exists; choose a new name")
    truth = options.truth
    with contextlib.suppress(TypeError, ValueError):
        truth = float(truth)
    named = {role: getattr(options, role) for role in ROLES if getattr(options, role)}
    level = convert_parameter(SETTINGS["level"], options.level)
    sheet = read_table(options.file, options)
    settings = SummarySettings(options.reference, level)
    summary = summarize_sheet(sheet, options.by, named, truth, settings)
    if options.out:
        write_whole(options.out, to_csv(summary))
    if options.table or options.measures:
        _print_table(summary, options)
    else:
        console.out(summary_text(Choice(summary, level=level), console.width()))
    return 0
