"""`simexp list` and `simexp show`."""

from __future__ import annotations

import os
import re
import textwrap
import types
from collections.abc import Iterator, Mapping
from importlib.resources.abc import Traversable
from pathlib import Path
from typing import Any, Literal

import numpy as np

from simexp.base.blueprint import KINDS, MAPPINGS, SEQUENCES, Blueprint, is_subclass, split_hint
from simexp.base.identity import call_form, identity
from simexp.base.parameters import Parameter, class_parameters
from simexp.base.plugin import Plugin, Record
from simexp.base.registry import BUILT_IN, Registry, installed
from simexp.cli import console
from simexp.cli.data_files import add_reading_options, describe_table, read_table
from simexp.config.gallery import gallery
from simexp.config.schema import PARAMETERS
from simexp.errors import SimexpError, suggest

_TYPE_NAMES = {
    float: "number",
    int: "integer",
    str: "text",
    bool: "true or false",
    np.ndarray: "array",
    Any: "any",
}


def _type_name(hint: object) -> str:
    origin, arguments = split_hint(hint)
    if origin is types.UnionType:
        return " or ".join(_type_name(a) for a in arguments if a is not types.NoneType)
    if origin is Literal:
        return " or ".join(map(str, arguments))
    if origin in SEQUENCES:
        return f"list of {_type_name(arguments[0])}" if arguments else "list"
    if origin in MAPPINGS:
        return f"mapping to {_type_name(arguments[1])}" if arguments else "mapping"
    if is_subclass(origin, Plugin):
        return str(origin.kind)
    if is_subclass(origin, Record):
        return "{" + ", ".join(class_parameters(origin)) + "}"
    return _TYPE_NAMES.get(origin) or str(getattr(origin, "__name__", origin)).lower()


def parameter_facts(parameter: Parameter) -> tuple[str, str]:
    """A parameter's type and range, and its default, in words."""
    kind = ", ".join(filter(None, (_type_name(parameter.hint), parameter.range)))
    if parameter.required:
        return kind, "required"
    default = identity(parameter.default)
    return kind, "optional" if default in (None, "", [], {}) else f"default {call_form(default)}"


def add_plugins_option(parser: console.Parser) -> None:
    text = "a local .py file to register"
    parser.add_argument("--plugins", action="append", default=[], metavar="FILE", help=text)


def _registry_with(files: list[str]) -> Registry:
    return installed().with_files(map(os.path.abspath, files))


def list_plugins(arguments: list[str]) -> int:
    parser = console.Parser("list", "List the plugins and the gallery's experiments.")
    parser.add_argument("kind", nargs="?", help=", ".join([*KINDS, "experiment"]))
    add_plugins_option(parser)
    options = parser.parse_args(arguments)
    kinds = [*KINDS, "experiment"]
    if options.kind:
        if options.kind.removesuffix("s") not in kinds:
            raise SimexpError(f"there is no kind {options.kind!r}; {suggest(options.kind, kinds)}")
        kinds = [options.kind.removesuffix("s")]
    registry = _registry_with(options.plugins)
    lines = []
    for kind in kinds:
        if kind == "experiment":
            entries = {name: _description(file) for name, file in gallery().items()}
        else:
            entries = {item.name: _one_line(item) for item in registry.of_kind(kind)}
        lines += ["", f"{kind}s" if entries else f"{kind}s: none"]
        for name, text in entries.items():
            lines += _hanging_indent(f"  {name:<23} ", text, 26)
    console.out("\n".join(lines[1:]))
    return 0


def _hanging_indent(head: str, text: str, indent: int) -> list[str]:
    wrapped = textwrap.wrap(
        text, console.width(), initial_indent=head, subsequent_indent=" " * indent
    )
    return wrapped or [head.rstrip()]


def _one_line(item: Blueprint) -> str:
    summary = " ".join(item.doc.split("\n\n")[0].split())
    provider = "" if item.provider == BUILT_IN else f"[{os.path.basename(item.provider)}] "
    return provider + summary


def _description(file: Traversable) -> str:
    found = re.search(r"^description: *(.*)$", file.read_text("utf-8-sig"), re.MULTILINE)
    return found[1].strip("\"' \r") if found else ""


def show(arguments: list[str]) -> int:
    parser = console.Parser(
        "show",
        "Show a plugin's parameters, an experiment, the config's keys, or how a file is read.",
    )
    parser.add_argument("name", help="a plugin, an experiment, `config`, or a data file")
    add_plugins_option(parser)
    add_reading_options(parser)
    options = parser.parse_args(arguments)
    registry, experiments = _registry_with(options.plugins), gallery()
    pages = [
        "\n".join(_plugin_page(item)) for item in registry.blueprints if item.name == options.name
    ]
    if options.name in experiments:
        pages.append(experiments[options.name].read_text("utf-8-sig").rstrip())
    if options.name == "config":
        pages.append("\n".join(_parameter_lines(PARAMETERS)))
    path = Path(options.name).expanduser()
    if not pages and path.suffix in (".yaml", ".yml"):
        raise SimexpError(f"{path} is a study; `simexp run {path} --cfg job` shows it")
    if not pages and (path.exists() or path.suffix or len(path.parts) > 1):
        pages.append(describe_table(read_table(path, options)))
    if not pages:
        names = [*(item.name for item in registry.blueprints), *experiments, "config"]
        raise SimexpError(f"nothing is named {options.name!r}; {suggest(options.name, names)}")
    console.out("\n\n".join(pages))
    return 0


def _plugin_page(item: Blueprint) -> Iterator[str]:
    yield f"{item.name} ({item.kind}, from {item.provider})"
    for paragraph in filter(None, item.doc.split("\n\n")):
        yield ""
        if paragraph.startswith(" "):
            yield paragraph
        else:
            yield textwrap.fill(" ".join(paragraph.split()), console.width())
    if item.example:
        yield ""
        yield from _hanging_indent("For example: ", item.example, 4)
    yield ""
    if item.parameters:
        yield from _parameter_lines(item.parameters)
    else:
        yield "It has no parameters."


def _parameter_lines(parameters: Mapping[str, Parameter]) -> Iterator[str]:
    for name, parameter in parameters.items():
        yield from _hanging_indent(f"  {name}: ", "; ".join(parameter_facts(parameter)), 6)
        if parameter.doc:
            yield from _hanging_indent(" " * 6, parameter.doc, 6)
