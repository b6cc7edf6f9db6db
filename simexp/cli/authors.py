"""`simexp new-plugin` and `simexp check-plugin`."""

from __future__ import annotations

import importlib.resources
import keyword
import os
import re
from pathlib import Path
from string import Template

from simexp.base.blueprint import KINDS
from simexp.base.registry import installed
from simexp.cli import console
from simexp.cli.catalog import add_plugins_option
from simexp.config.gallery import gallery
from simexp.config.named_studies import find_config
from simexp.config.tree import Tree
from simexp.conformance.examine import examine
from simexp.errors import SimexpError
from simexp.store.files import write_whole
from simexp.version import __version__

_RESERVED = ("montecarlo", "none", "null", "true", "false")


def new_plugin(arguments: list[str]) -> int:
    parser = console.Parser(
        "new-plugin", "Write a small package with one plugin, an experiment and a test."
    )
    parser.add_argument("name", help="the plugin's name, in snake case")
    parser.add_argument("--kind", choices=list(KINDS), default="estimator")
    options = parser.parse_args(arguments)
    name, kind = options.name.replace("-", "_"), options.kind
    is_snake_case = re.fullmatch(r"[a-z][a-z0-9]*(_[a-z0-9]+)*", name)
    if not is_snake_case or keyword.iskeyword(name) or len(name) > 40:
        raise SimexpError(
            f"the name {options.name!r} must be lower-case words joined by _, such as my_fit"
        )
    if name in (*_RESERVED, *gallery(), *(item.name for item in installed().blueprints)):
        raise SimexpError(f"the name {name!r} is taken; choose another")
    folder = Path(name)
    if folder.exists():
        raise SimexpError(f"{folder} exists; choose another name, or another folder to work in")

    values = {"name": name, "kind": kind, "package": f"simexp_{name}", "version": __version__}
    values["distribution"] = f"simexp-{name.replace('_', '-')}"
    values["cls"] = name.title().replace("_", "")
    templates = importlib.resources.files("simexp.cli.templates")
    text = "".join((templates / f"{part}.txt").read_text("utf-8") for part in ("package", kind))
    _, *pieces = re.split(r"^--- (.*)\n", Template(text).substitute(values), flags=re.MULTILINE)
    for path, content in zip(pieces[::2], pieces[1::2], strict=True):
        write_whole(folder / path, content)
    console.out(
        f"Wrote {folder}/. The {kind} is in {folder}/src/{values['package']}/plugin.py. Next:\n\n"
        f"  pip install -e './{folder}[test]'\n  simexp experiment={name}\n  pytest {folder}"
    )
    return 0


def check_plugin(arguments: list[str]) -> int:
    parser = console.Parser("check-plugin", "Run the conformance checks on a plugin.")
    parser.add_argument("plugin", help="a name, or a call such as 't(df=5)'")
    parser.add_argument("--kind", choices=list(KINDS))
    parser.add_argument("--model", help="for an estimator or checker: the model to check it on")
    parser.add_argument(
        "--study", metavar="FILE", help="a study file with the subject to check it on"
    )
    add_plugins_option(parser)
    options = parser.parse_args(arguments)
    study: Tree = find_config(options.study)[1] if options.study else {}
    listed = study.get("plugins") or []
    listed = [listed] if isinstance(listed, str) else listed
    study["plugins"] = [*listed, *map(os.path.abspath, options.plugins)]
    if options.model:
        study |= {"model": options.model, "data": None}
    failed = 0
    for title, verdicts in examine(options.plugin, options.kind, study):
        console.out("\n".join([title, *(f"  {verdict}" for verdict in verdicts)]))
        failed += sum(bool(verdict.problem) for verdict in verdicts)
    return int(failed > 0)
