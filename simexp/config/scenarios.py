"""The other forms of a grid: a table with a row for each scenario, and named levels."""

from __future__ import annotations

import contextlib
import dis
import inspect
import itertools
import math
import os
import re
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from simexp.base.blueprint import MAPPINGS, is_subclass
from simexp.base.convert import read_plugin
from simexp.base.copies import is_frame, is_na, plain_container
from simexp.base.notation import Notation
from simexp.base.plugin import Plugin, Record
from simexp.base.registry import Registry
from simexp.base.sampler import Sampler
from simexp.config.grid import MAX_CELLS, SCENARIO, is_list, named
from simexp.config.schema import PARAMETERS
from simexp.config.tree import Tree, children, is_reference, narrowed
from simexp.config.yaml_files import parse
from simexp.errors import ConfigError, SimexpWarning

if TYPE_CHECKING:
    import pandas as pd

    from simexp.tables.column import Column

_TRUTH_WORDS = [
    set(pair.split("/"))
    for pair in (
        "t/f",
        "yes/no",
        "y/n",
        "wahr/falsch",
        "vrai/faux",
        "verdadero/falso",
        "vero/falso",
    )
]
_Table = dict[str, list[Any]]

_OF_A_DICT = ("items", "keys", "values", "get")


def without_tables(written: object) -> Any:
    """A grid with each table written out as linked factors."""
    written = plain_container(written)
    if _is_table(written) or (_is_records(written) and written):
        return {"zip": _columns(written, "grid")}
    if not isinstance(written, Mapping):
        return written
    grid = {key: _with_plain_lists(value) for key, value in written.items()}
    links = grid.get("zip")
    if _is_table(links) or _repeats_keys(links):
        grid["zip"] = _columns(links, "grid.zip")
    elif isinstance(links, list | tuple):
        grid["zip"] = [_columns(x, "grid.zip") if _is_table(x) else x for x in links]
    return grid


def _with_plain_lists(value: object) -> object:
    if type(value) is dict:
        return {key: _with_plain_lists(item) for key, item in value.items()}
    return plain_container(value)


def _is_table(value: object) -> bool:
    return is_frame(value) or (isinstance(value, str | os.PathLike) and not is_reference(value))


def _is_records(value: object) -> bool:
    return isinstance(value, list | tuple) and all(isinstance(row, Mapping) for row in value)


def _repeats_keys(links: Any) -> bool:
    """Whether mappings under `zip` share keys, and so are a table's rows and not several links."""
    return _is_records(links) and len(links) > 1 and bool(links[0].keys() & links[1].keys())


def _columns(table: Any, key: str) -> _Table:
    if is_frame(table):
        columns = _of_frame(table, key)
    elif _is_records(table):
        columns = _of_records(table)
    else:
        columns = _of_file(Path(table).expanduser(), key)
    if not columns or not all(columns.values()):
        raise ConfigError("is a table with no scenario in it", key)
    for name, levels in columns.items():
        for row, level in enumerate(levels, 1):
            if is_na(level) or (isinstance(level, float) and math.isnan(level)):
                raise ConfigError(f"row {row} of the table has no value for {name}", key)
    return columns


def _of_frame(frame: pd.DataFrame, key: str) -> _Table:
    if frame.columns.has_duplicates:
        twice = frame.columns[frame.columns.duplicated()][0]
        raise ConfigError(f"the table has two columns named {twice}", key)
    if any(frame.index.names):
        frame = frame.reset_index()
    elif frame.index.inferred_type == "string" and SCENARIO not in frame:
        frame = frame.reset_index(names=SCENARIO)
    return {str(name): frame[name].tolist() for name in frame.columns}


def _of_records(rows: Sequence[Mapping[str, object]]) -> _Table:
    flat = [_flattened(row) for row in rows]
    names = dict.fromkeys(name for row in flat for name in row)
    return {name: [row.get(name, math.nan) for row in flat] for name in names}


def _flattened(row: Mapping[str, object]) -> dict[str, object]:
    """A row with `{"model": {"n": 5}}` as `{"model.n": 5}`. Other mappings stay whole."""
    flat = {}
    for name, value in row.items():
        if name == "model" and isinstance(value, Mapping) and "name" not in value:
            flat.update({f"{name}.{inner}": item for inner, item in value.items()})
        else:
            flat[str(name)] = value
    return flat


def _of_file(path: Path, key: str) -> _Table:
    from simexp.tables.formats import read_sheet

    try:
        sheet = read_sheet(path)
    except ConfigError as error:
        raise ConfigError(f"is taken for a file of scenarios: {error}", key) from None
    if sheet.size > MAX_CELLS:
        raise ConfigError(f"{path} has {sheet.size:,} rows; the limit is {MAX_CELLS:,}", key)
    columns: _Table = {}
    for name in sheet.names:
        texts = [text or "" for text in sheet.cells(name).texts.to_pylist()]
        if name in sheet.unnamed:
            if not all(text.isdigit() for text in texts):  # row numbers say nothing
                columns.setdefault(SCENARIO, texts)
        elif name == SCENARIO:
            columns[name] = texts
        else:
            columns[name] = _levels(texts, sheet.typed(name))
            _warn_of_truth_words(path, name, texts)
    sheet.tell()
    return columns


def _warn_of_truth_words(path: Path, name: str, texts: list[str]) -> None:
    if {text.lower() for text in texts} in _TRUTH_WORDS:
        message = (
            f"{path}: {name} holds {' and '.join(dict.fromkeys(texts))}, which are read as texts, "
            "and so are all true in an `if`; for true and false, write TRUE and FALSE"
        )
        warnings.warn(message, SimexpWarning, stacklevel=2)


def _levels(texts: list[str], column: Column) -> list[object]:
    """A column of numbers as the file reader takes it; any other cell as a study file would."""
    numbers = column.values.tolist()
    if column.kind != "number" or any(map(math.isnan, numbers)):
        return [_level(text) for text in texts]
    has_fractions = any(re.search(r"[.,]\d*$", text) for text in texts)
    if has_fractions or not all(number.is_integer() for number in numbers):
        return list(numbers)
    return [int(t) if t.isdecimal() else int(x) for t, x in zip(texts, numbers, strict=True)]


def _level(text: str) -> object:
    if text in ("", "NA"):
        return math.nan
    with contextlib.suppress(ConfigError):
        value = parse(f"level: {text}", Path())["level"]
        if not isinstance(value, str) and "#" not in text:
            return value
    return text


def with_named_levels(written: object, tree: Tree, registry: Registry, prefix: str = "") -> Any:
    """A grid in which each mapping of named levels has become a list."""
    if isinstance(written, list | tuple):
        return [with_named_levels(link, tree, registry) for link in written]
    if not isinstance(written, Mapping):
        return written
    grid = dict(written)
    for key, value in written.items():
        path = f"{prefix}{key}"
        if path == "zip":
            grid[key] = with_named_levels(value, tree, registry)
        elif path != "exclude" and isinstance(value, Mapping) and "name" not in value:
            if _are_names(value, path, tree, registry):
                grid[key] = [named(name, level) for name, level in value.items()]
            else:
                grid[key] = with_named_levels(value, tree, registry, f"{path}.")
    return grid


def _are_names(written: Mapping[object, object], path: str, tree: Tree, registry: Registry) -> bool:
    """Whether a mapping's keys name levels. They do not if they could continue the path."""
    try:
        hint, node, owner = _place(path, tree, registry)
    except (ConfigError, KeyError):  # another factor may make the place
        return len(written) > 1 and path.count(".") > 1 and not _has_lists(written)
    if len(written) < 2 or path == "truth":
        return False
    origin, arguments = narrowed(hint, {} if node is None else node)
    if is_subclass(origin, Notation):
        try:
            node = origin.unfold(node, registry)
            hint = origin = Sampler
        except ConfigError:
            return not _has_lists(written)
    known = children(hint, node, registry)[0]
    if any(str(key).split(".")[0] in known for key in written):
        return False
    levels = written.values()
    if is_subclass(origin, Record):
        return all(isinstance(x, str | Mapping | Record) or callable(x) for x in levels)
    if origin in MAPPINGS:
        holds_plugins = bool(arguments) and is_subclass(arguments[-1], Plugin)
        return bool(node) and not holds_plugins and all(isinstance(x, Mapping) for x in levels)
    if hint is Any and (node is None or (isinstance(node, Mapping) and not node)):
        takes_a_dict = node is not None or _takes_a_dict(owner, path.rpartition(".")[2])
        return not takes_a_dict
    return True


def _has_lists(written: Mapping[object, object]) -> bool:
    return any(is_list(value) or is_reference(value) for value in written.values())


def _place(path: str, tree: Tree, registry: Registry) -> tuple[object, object, object]:
    """The hint and the value at a path, and the class or function whose parameter it is."""
    head, *rest = path.split(".")
    hint = PARAMETERS[head].hint if head in PARAMETERS else Any
    node, owner = tree[head] if hint is Any else tree.get(head), None
    for key in rest:
        origin = narrowed(hint, {} if node is None else node)[0]
        if is_subclass(origin, Notation):
            node = origin.unfold(node, registry)
            hint = origin = Sampler
        is_plugin = is_subclass(origin, Plugin) and isinstance(node, Mapping)
        owner = read_plugin(origin.kind, node, registry)[0].target if is_plugin else None
        hint = Any if head == "truth" else children(hint, node, registry, [key])[0][key].hint
        node = node[int(key)] if isinstance(node, list) else (node or {}).get(key)
    return hint, node, owner


def _takes_a_dict(function: object, name: str) -> bool:
    """Whether a function uses an argument as a dict: `**x`, `x["key"]` or `x.items()`."""
    function = inspect.unwrap(function) if callable(function) else None
    if not inspect.isfunction(function):
        return False
    if any(word in str(function.__annotations__.get(name)).lower() for word in ("dict", "mapping")):
        return True
    for load, then in itertools.pairwise(dis.get_instructions(function)):
        loaded = load.argval[-1] if isinstance(load.argval, tuple) and load.argval else load.argval
        if load.opname.startswith(("LOAD_FAST", "LOAD_DEREF")) and loaded == name:
            is_keyed = then.opname == "LOAD_CONST" and isinstance(then.argval, str)
            if then.opname == "DICT_MERGE" or then.argval in _OF_A_DICT:
                return True
            if is_keyed and _is_subscript(function, then):
                return True
    return False


def _is_subscript(function: Any, key: dis.Instruction) -> bool:
    after = next(step for step in dis.get_instructions(function) if step.offset > key.offset)
    return after.opname == "BINARY_SUBSCR" or after.argrepr == "[]"
