"""From values as users write them to the typed values that plugins hold."""

from __future__ import annotations

import collections.abc as abc
import contextlib
import functools
import math
import os
import types
from collections.abc import Mapping
from typing import Any, Literal

import numpy as np

from simexp.base.arrays import Array, unmasked
from simexp.base.blueprint import (
    MAPPINGS,
    SEQUENCES,
    Blueprint,
    is_subclass,
    split_hint,
    union_members,
)
from simexp.base.copies import is_frame, plain_container
from simexp.base.levels import Inherited
from simexp.base.methods import Checker, Estimator
from simexp.base.model import Model
from simexp.base.notation import Notation, parse_call
from simexp.base.parameters import Parameter, class_parameters
from simexp.base.plugin import Plugin, Record, convert_fields_with
from simexp.base.registry import Registry, installed
from simexp.errors import ConfigError, out_of_memory, suggest

_TRUTHS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


def _float(value: Any) -> float:
    if isinstance(value, Inherited):
        return value
    if not isinstance(value, bool | np.bool_ | bytes) and getattr(value, "ndim", 0) == 0:
        with contextlib.suppress(TypeError, ValueError, OverflowError):
            number = float(value)
            if not math.isnan(number):
                return number
    raise ConfigError.about("", value, "must be a number")


def _int(value: object) -> int:
    if isinstance(value, int | np.integer) and not isinstance(value, bool):
        return int(value)
    with contextlib.suppress(ConfigError):
        number = _float(value)
        if number.is_integer():
            return int(value) if isinstance(value, str) and value.isdecimal() else int(number)
    raise ConfigError.about("", value, "must be a whole number")


def _bool(value: object) -> bool:
    if isinstance(value, bool | np.bool_ | str) and str(value).lower() in _TRUTHS:
        return _TRUTHS[str(value).lower()]
    raise ConfigError.about("", value, "must be true or false")


def _str(value: object) -> str:
    if isinstance(value, str | os.PathLike | int) and not isinstance(value, bool):
        return str(value)
    raise ConfigError.about("", value, "must be text")


def _array(value: object) -> Array:
    if value is not None and not isinstance(value, bool):
        with contextlib.suppress(TypeError, ValueError):
            array = np.asarray(unmasked(value), dtype=float)
            if array.size:
                return array
    raise ConfigError.about("", value, "must be numbers, in rows of equal length")


SCALARS = {float: _float, int: _int, bool: _bool, str: _str, np.ndarray: _array}


def convert_parameter(parameter: Parameter, value: object, registry: Registry | None = None) -> Any:
    """`value` in the parameter's type and range, or an error that names the parameter."""
    try:
        if parameter.presets and value is not None and not isinstance(value, Plugin):
            origin, members = split_hint(parameter.hint)
            base = members[0] if members else origin
            blueprint, given = read_plugin(base.kind, value, registry)
            required = {name for name, p in blueprint.parameters.items() if p.required}
            presets = {k: v for k, v in parameter.presets.items() if k in required}
            value = {"name": blueprint.target, **presets, **given}
            if is_subclass(blueprint.target, Model):
                for name in blueprint.target._also_required(given):
                    if name in parameter.presets and given.get(name) is None:
                        value[name] = parameter.presets[name]
        converted = convert(parameter.hint, value, registry)
        parameter.check_range(converted)
    except ConfigError as error:
        raise error.under(parameter.name) from None
    except MemoryError as error:
        raise ConfigError(f"is too large; {out_of_memory(error)}", parameter.name) from None
    return converted


def convert(hint: object, value: object, registry: Registry | None = None) -> Any:
    """A written value as the type `hint`: a number, container, plugin, record or formula."""
    origin, arguments = split_hint(hint)
    value = as_list_if_typed(hint, value)
    if origin is types.UnionType:
        return _convert_union(arguments, value, registry)
    if origin in SCALARS:
        return SCALARS[origin](value)
    if origin is Literal:
        if not ((isinstance(value, str) or np.isscalar(value)) and value in arguments):
            raise ConfigError.about("", value, f"is not a choice; {suggest(value, arguments)}")
        return value
    if origin in SEQUENCES:
        return _convert_sequence(origin, arguments, value, registry)
    if origin in MAPPINGS:
        item = arguments[1] if arguments else Any
        pairs = as_mapping(item, value).items()
        return {k: convert_parameter(Parameter(k, item), v, registry) for k, v in pairs}
    if origin is Estimator and isinstance(value, Checker):  # one that is a `Wrapper` is both
        raise ConfigError(f"the checker {value.name} cannot be used as an estimator")
    if origin is Any or not isinstance(origin, type) or isinstance(value, origin):
        return value
    if issubclass(origin, Plugin):
        blueprint, given = read_plugin(origin.kind, value, registry)
        values = convert_all(blueprint.parameters, given, blueprint.name, registry)
        plugin = blueprint.create(values)
        if not isinstance(plugin, origin):
            raise ConfigError(f"the {origin.kind} {blueprint.name} cannot be used here")
        return plugin
    if issubclass(origin, Record):
        given = read_record(origin, value)
        return origin(**convert_all(class_parameters(origin), given, "", registry))
    if issubclass(origin, Notation):
        return origin.from_config(value, registry)
    raise ConfigError.about("", value, f"must be of type {origin.__name__}")


def as_list_if_typed(hint: object, value: object) -> Any:
    """A ListConfig as a list. A function's own parameter gets what it was given."""
    is_list_config = type(value).__name__ == "ListConfig" and hint not in (Any, type(value))
    return plain_container(value) if is_list_config else value


def convert_all(
    parameters: Mapping[str, Parameter],
    given: Mapping[str, object],
    owner: str,
    registry: Registry | None,
) -> dict[str, Any]:
    """The given values, each converted. An unknown or a missing parameter is refused."""
    for name in given:
        if name not in parameters:
            raise unknown_parameter(name, parameters, owner)
    values = {k: convert_parameter(parameters[k], v, registry) for k, v in given.items()}
    for name, parameter in parameters.items():
        if parameter.required and name not in given:
            raise ConfigError(f"is required by {owner}" if owner else "is required", name)
    return values


def unknown_parameter(name: object, known: abc.Iterable[str], owner: str) -> ConfigError:
    what = f"{owner} has no such parameter" if owner else "no such key"
    return ConfigError(f"{what}; {suggest(name, known)}", str(name))


def read_plugin(
    kind: str, value: object, registry: Registry | None
) -> tuple[Blueprint, dict[str, Any]]:
    """Any written form of a plugin as its blueprint and the values given for it."""
    blueprint, given = _read_plugin(kind, value, registry)
    return blueprint.taking(given), given


def _read_plugin(
    kind: str, value: object, registry: Registry | None
) -> tuple[Blueprint, dict[str, object]]:
    if isinstance(value, Plugin):
        if value.kind != kind:
            raise ConfigError(f"{value.name} is a {value.kind}, where a {kind} is needed")
        return Blueprint.of(value), dict(getattr(value, "keywords", value.arguments()))
    if isinstance(value, Mapping):
        if "name" not in value:
            raise ConfigError(f"is required, to say which {kind} this is", "name")
        blueprint, given = read_plugin(kind, value["name"], registry)
        return blueprint, {**given, **{k: v for k, v in value.items() if k != "name"}}
    if isinstance(value, functools.partial) and not value.args:
        return Blueprint.checked(kind, value.func), dict(value.keywords)
    if not isinstance(value, str):
        return Blueprint.checked(kind, value), {}
    if registry is None:
        registry = installed()
    name, positional, named = parse_call(value)
    blueprint = registry.find(kind, name)
    in_order = [key for key, parameter in blueprint.parameters.items() if parameter.positional]
    leading = dict(zip(in_order, positional, strict=False))
    if len(leading) < len(positional) or leading.keys() & named.keys():
        rule = f"{name} takes ({', '.join(in_order)}), each once"
        by_name = [key for key in blueprint.parameters if key not in in_order]
        if by_name:
            rule += f", and by name {', '.join(by_name)}"
        raise ConfigError.about("", value, rule)
    return blueprint, {**leading, **named}


def read_record(cls: type[Record], value: object) -> dict[str, Any]:
    """Any written form of a record as the values given for its fields."""
    if isinstance(value, cls):
        return value.arguments()
    if isinstance(value, Mapping):
        return dict(value)
    if is_frame(value) and "frame" in class_parameters(cls):
        return {"frame": value}
    if cls.shorthand is None or value is None:
        raise ConfigError.about(
            "", value, f"must be a mapping of {', '.join(class_parameters(cls))}"
        )
    return {cls.shorthand: value}


def as_mapping(item_hint: Any, value: object) -> dict[str, Any]:
    """A mapping with text keys. A list of plugins becomes one, labelled by their names."""
    if isinstance(value, Mapping):
        return {str(key): item for key, item in value.items()}
    if not is_subclass(item_hint, Plugin):
        raise ConfigError.about("", value, "must be a mapping")
    labelled: dict[str, object] = {}
    items = value if isinstance(value, list | tuple) else [value]
    for item in items:
        name = item.get("name", "") if isinstance(item, Mapping) else item
        if not isinstance(name, str):
            name = read_plugin(item_hint.kind, name, None)[0].name
        if name in labelled:
            raise ConfigError(f"lists {name!r} twice; give each a label, as in {{a: ..., b: ...}}")
        labelled[name] = item
    return labelled


def _convert_union(members: tuple[object, ...], value: object, registry: Registry | None) -> object:
    if value is None and types.NoneType in members:
        return value
    if type(value) in members and type(value) is not float:
        return value
    errors: list[ConfigError] = []
    for member in union_members(members, value):
        try:
            return convert(member, value, registry)
        except ConfigError as error:
            if isinstance(value, str) and is_subclass(member, Notation):
                errors.insert(0, error)  # text that is no number was meant as a formula
            else:
                errors.append(error)
    raise errors[0]


def _convert_sequence(
    origin: object, arguments: tuple[object, ...], value: Any, registry: Registry | None
) -> object:
    if value is None:
        raise ConfigError.about("", value, "must be a list")
    is_list = isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) > 0
    items = list(value) if is_list else [value]
    hints = [arguments[0] if arguments else Any] * len(items)
    if origin is tuple and arguments and arguments[-1] is not ...:
        if len(items) != len(arguments):
            raise ConfigError.about("", value, f"must be a list of {len(arguments)}")
        hints = list(arguments)
    converted = [
        convert_parameter(Parameter(str(i) if is_list else "", hint), item, registry)
        for i, (hint, item) in enumerate(zip(hints, items, strict=True))
    ]
    return converted if origin is list else tuple(converted)


convert_fields_with(convert_parameter)
