"""Reading and writing study files, with YAML 1.2's scalars and within limits."""

from __future__ import annotations

import bisect
import enum
import re
import unicodedata
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import yaml

from simexp.base.plain_functions import function_name
from simexp.errors import ConfigError, SimexpWarning, show
from simexp.tables.encoding import decode

_SPACES = "\t\xa0\u1680\u2000-\u200a\u202f\u205f\u2800\u3000\u3164"
_NO_WIDTH = "\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x84\x86-\x9f\xad\u200b\u2060-\u2064\ufeff"
_IN_SCRIPTS = "\u200c-\u200f\u202a-\u202e\u2066-\u2069"
"""Joiners and marks of direction, which some scripts and emoji need within a word."""
_INVISIBLE = re.compile(f"[{_SPACES}{_NO_WIDTH}{_IN_SCRIPTS}]")
_ANY = _INVISIBLE.pattern
_STRAY = re.compile(f"^{_ANY}|{_ANY}(?=#|$)|[{_NO_WIDTH}]|(?<=[!-~])[{_IN_SCRIPTS}]")

_MAX_BYTES = 1_000_000
_MAX_DEPTH = 30
_MAX_VALUES = 50_000
# YAML 1.1 reads 010 as 8, `no` as false, 1:30 as 90, and 1e5 and -.5 as text.
_SCALARS = {
    "null": r"~|null|Null|NULL|",
    "bool": r"true|True|TRUE|false|False|FALSE",
    "int": r"[-+]?[0-9][0-9_]*",
    "float": r"[-+]?(\.[0-9]+|[0-9][0-9_]*(\.[0-9]*)?)([eE][-+]?[0-9]+)?|[-+]?\.?(inf|Inf|INF)",
    "merge": r"<<",
}


class _Stray(NamedTuple):
    """An invisible character in a study file."""

    position: int
    is_fatal: bool
    """Whether it changes a key or the structure, and not just a value."""

    def describe(self, text: str) -> str:
        character = text[self.position]
        name = "tab" if character == "\t" else unicodedata.name(character, "control character")
        line = text.count("\n", 0, self.position) + 1
        column = self.position - text.rfind("\n", 0, self.position)
        remedy = "type spaces instead" if _visible(character) else "delete it"
        return (
            f"line {line}: column {column} has an invisible {name.lower()} "
            f"(U+{ord(character):04X}); {remedy}, or put the text in quotes if it is meant"
        )


class _Structure(NamedTuple):
    events: list[type]
    problem: str | None = None
    reach: float = float("inf")
    """The line of the problem."""


def _find_stray(text: str) -> _Stray | None:
    """An invisible character that changes how the text is read, as none in a comment does."""
    positions = [found.start() for found in _INVISIBLE.finditer(text)]
    if not positions:
        return None
    actual, meant = _structure(text), _structure(_visible(text))
    if actual != meant and meant.reach >= actual.reach:

        def matters(position: int) -> bool:
            return _structure(text[: position + 1] + _visible(text[position + 1 :])) != meant

        return _Stray(positions[bisect.bisect_left(positions, True, key=matters)], True)
    return None if actual.problem else _in_scalars(text)


def _visible(text: str) -> str:
    return _INVISIBLE.sub("", re.sub(f"[{_SPACES}]", " ", text))


def _structure(text: str) -> _Structure:
    try:
        return _Structure([type(event) for event in yaml.parse(text, yaml.SafeLoader)])
    except yaml.MarkedYAMLError as error:
        return _Structure([], error.problem, error.problem_mark.line if error.problem_mark else 0)
    except yaml.YAMLError:
        return _Structure([], "a character that is not allowed", 0)


def _in_scalars(text: str) -> _Stray | None:
    """The first invisible character in an unquoted key, or else in an unquoted value."""
    strays, is_key = [], False
    for token in yaml.scan(text, yaml.SafeLoader):
        if isinstance(token, yaml.ScalarToken) and token.plain:
            start = token.start_mark.index
            if found := _STRAY.search(text[start : token.end_mark.index]):
                strays.append(_Stray(start + found.start(), is_key))
        is_key = isinstance(token, yaml.KeyToken)
    return max(strays, key=lambda stray: stray.is_fatal, default=None)


class Verbatim(str):
    """A text whose `${` was escaped, and so is no reference."""

    def escaped(self) -> str:
        return re.sub(r"(\\*)\$\{", lambda found: f"{found[1] * 2}\\${{", self)


class _Loader(yaml.SafeLoader):
    yaml_implicit_resolvers: dict[Any, Any] = {}  # noqa: RUF012

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value:
            if str(key.value) in seen:
                raise yaml.MarkedYAMLError(
                    None, None, f"{key.value!r} is given twice", key.start_mark
                )
            seen.add(str(key.value))
        return super().construct_mapping(node, deep)


class _Dumper(yaml.SafeDumper):
    def ignore_aliases(self, data: object) -> bool:
        return True

    def represent_scalar(self, tag: str, value: str, style: str | None = None) -> yaml.ScalarNode:
        return super().represent_scalar(tag, value, '"' if _INVISIBLE.search(value) else style)


for _tag, _pattern in _SCALARS.items():
    for _side in (_Loader, _Dumper):
        _side.add_implicit_resolver(
            f"tag:yaml.org,2002:{_tag}", re.compile(f"(?:{_pattern})$"), None
        )
_Loader.add_constructor("tag:yaml.org,2002:int", lambda _, n: int(n.value.replace("_", "")))
_Loader.add_constructor(
    "tag:yaml.org,2002:float",
    lambda _, n: float(n.value.replace("_", "").lower().replace(".inf", "inf")),
)


def read_study(path: Path, warns: bool = True) -> tuple[str, dict[str, Any]]:
    """A study file's text and content. A reading that another will follow need not warn."""
    try:
        with path.open("rb") as file:
            raw = file.read(_MAX_BYTES + 1)
    except OSError as error:
        raise ConfigError(f"cannot read {path}: {error.strerror}") from None
    if len(raw) > _MAX_BYTES:
        raise ConfigError(f"{path} is larger than the limit of {_MAX_BYTES:,} bytes")
    text, is_guessed = decode(raw)
    if is_guessed and warns:
        odd = next(k for k, line in enumerate(text.split("\n"), 1) if not line.isascii())
        message = (
            f"{path} is not sound Unicode, so its encoding is a guess, and text such as that of "
            f"line {odd} may be garbled; save it as UTF-8"
        )
        warnings.warn(message, SimexpWarning, stacklevel=2)
    if stray := _find_stray(text):
        if stray.is_fatal:
            raise ConfigError(f"{path}, {stray.describe(text)}")
        if warns:
            warnings.warn(f"{path}, {stray.describe(text)}", SimexpWarning, stacklevel=2)
    return text, parse(text, path)


def parse(text: str, path: Path) -> dict[str, Any]:
    """The mapping that a YAML text holds. `path` is for messages."""
    try:
        _check_size(text)
        content = yaml.load(text, _Loader)
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        hint = "; put a value that starts with a backtick in quotes" * ("'`'" in str(error.problem))
        raise ConfigError(f"{path}{line}: {error.problem}{hint}") from None
    except (yaml.YAMLError, ValueError) as error:
        raise ConfigError(f"{path}: {str(error).splitlines()[0]}") from None
    if not isinstance(content, dict):
        raise ConfigError(f"{path} must hold a mapping of keys to values, not {show(content)}")
    return content


def _check_size(text: str) -> None:
    """Count values and depth as they would be with aliases written out, building nothing."""
    count = 0
    anchored: dict[str | None, tuple[int, int]] = {}
    open_nodes: list[list[Any]] = [[None, 0, 0]]  # anchor, count at its start, height so far
    for event in yaml.parse(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader)):
        size, height = 1, 0
        if isinstance(event, yaml.CollectionStartEvent):
            open_nodes.append([event.anchor, count, 0])
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, before, below = open_nodes.pop()
            size, height = 0, below + 1
            anchored[anchor] = (count - before, height)
        elif isinstance(event, yaml.AliasEvent):
            if any(event.anchor == node[0] for node in open_nodes):
                raise ValueError(f"the alias *{event.anchor} contains itself")
            size, height = anchored.get(event.anchor, (1, 0))
        count += size
        open_nodes[-1][2] = max(open_nodes[-1][2], height)
        if len(open_nodes) - 1 + height > _MAX_DEPTH:
            raise ValueError(f"is nested deeper than the limit of {_MAX_DEPTH} levels")
        if count > _MAX_VALUES:
            raise ValueError(f"holds more than the limit of {_MAX_VALUES:,} values")


def plain(value: object) -> Any:
    """A config tree as YAML can hold it. A Python object becomes `<python NAME>`."""
    if isinstance(value, np.ndarray) and value.size > _MAX_VALUES:
        return "<python array>"  # a study file could not hold it
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [plain(item) for item in value]
    if isinstance(value, Verbatim):
        return value.escaped()
    if isinstance(value, enum.Enum):
        return plain(value.value) if isinstance(value, int | str) else f"<python {value}>"
    if value is None or isinstance(value, bool | int | float | str):
        return value
    return str(value) if isinstance(value, Path) else f"<python {function_name(value)}>"


def dump(tree: Mapping[str, object]) -> str:
    return yaml.dump(plain(tree), Dumper=_Dumper, sort_keys=False, allow_unicode=True, width=100)
