"""What a plugin is made of: the plugins nested in it, their code, and their parameters' values."""

from __future__ import annotations

import dataclasses
import functools
import os
from collections.abc import Iterator
from typing import Any

import numpy as np

from simexp.base.blueprint import Blueprint
from simexp.base.copies import ATOMS
from simexp.base.notation import Notation
from simexp.base.plain_functions import FunctionPlugin
from simexp.base.plugin import Plugin, Record
from simexp.expressions.formula import Formula
from simexp.expressions.laws import Law
from simexp.stats.simulation.statistics import Statistic
from simexp.tables.data import Table


def parts_of(value: Any) -> Iterator[object]:
    """Walk a value, and yield each plugin in it and each parameter that is not plain data."""
    if type(value) in ATOMS or isinstance(value, np.generic | os.PathLike):
        return
    if type(value) in (dict, list, tuple):
        items = value.values() if type(value) is dict else value
        if not ATOMS.issuperset(map(type, items)):
            for item in items:
                yield from parts_of(item)
    elif isinstance(value, FunctionPlugin):
        yield value
        yield value.function
        yield from parts_of(value.keywords)
    elif isinstance(value, Record):
        yield value
        yield from parts_of(value.arguments())
    elif isinstance(value, Law):
        yield value
        yield value.blueprint.target
        yield from parts_of(value.arguments)
    elif isinstance(value, Formula):
        yield value
        yield from parts_of(value.source)
    elif isinstance(value, Notation | Statistic):
        yield type(value)
        yield from parts_of(vars(value))
    else:
        yield value


def is_built_in(code: object) -> bool:
    return str(getattr(code, "__module__", "")).startswith("simexp.")


def is_built_in_method(method: object) -> bool:
    """Whether a method is simexp's own. A user's plain function in simexp's wrapper is not."""
    return is_built_in(type(method)) and not isinstance(method, FunctionPlugin)


def code_objects(value: object) -> Iterator[object]:
    """The classes, functions and other objects that decide what a plugin does."""
    for part in parts_of(value):
        if isinstance(part, FunctionPlugin | Formula | Law | Table):
            continue
        if isinstance(part, Record | type):
            cls = part if isinstance(part, type) else type(part)
            if issubclass(cls, Plugin) or not is_built_in(cls):
                yield cls
        elif not isinstance(part, np.ndarray) or part.dtype.hasobject:
            yield part


def own_plugins(value: object) -> Iterator[Record | Law]:
    """The plugins in a value that run the user's code."""
    for part in parts_of(value):
        if isinstance(part, Law):
            code = part.blueprint.target
        elif isinstance(part, Record):
            code = part.function if isinstance(part, FunctionPlugin) else type(part)
        else:
            continue
        if not is_built_in(code):
            yield part


def parameter_values(plugin: Record | Law) -> Iterator[tuple[str, object]]:
    """The names and values of a plugin's parameters and other attributes, less its caches."""
    if isinstance(plugin, Law):
        yield from plugin.arguments.items()
    elif isinstance(plugin, FunctionPlugin):
        for name, parameter in Blueprint.of(plugin).parameters.items():
            value = plugin.keywords.get(name, parameter.default)
            if not _is_cache(name, parameter.default, value):
                yield name, value
        if isinstance(plugin.function, functools.partial):
            for value in plugin.function.args:
                yield plugin.name, value
    else:
        fields = {field.name for field in dataclasses.fields(plugin)}
        for name, value in vars(plugin).items():
            if name in fields or not _is_cache(name, value, value):
                yield name, value


def _is_cache(name: str, default: object, value: object) -> bool:
    """Whether a mutable default is a cache, meant to last, as in `def fit(data, seen={})`."""
    if type(default) not in (dict, list, set):
        return False
    return value is default and (not default or "cache" in name or "memo" in name)
