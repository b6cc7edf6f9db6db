"""What a plugin is, as plain data: the basis of stream keys and of comparisons between runs."""

from __future__ import annotations

import argparse
import dataclasses
import datetime
import enum
import hashlib
import json
import math
import numbers
import os
import types
from collections.abc import Mapping
from typing import Any

import numpy as np

from simexp.base import scipy_distributions
from simexp.base.blueprint import Blueprint
from simexp.base.convert import convert_parameter
from simexp.base.notation import Notation
from simexp.base.parameters import Parameter, class_parameters
from simexp.base.plain_functions import function_name
from simexp.base.plugin import Plugin, Record
from simexp.errors import ConfigError

Spec = dict[str, Any]
"""The identity of a plugin or a record: its name, and the parameters that are not defaults."""

_LISTED_VALUES = 64
_LONGEST_LABEL = 200


def identity(value: object) -> Any:
    """JSON data that is equal for values that mean the same.

    Parameters at their defaults are left out, so that one added later moves no stream, and 2
    and 2.0 are alike.
    """
    if value is None or isinstance(value, bool | str):
        return value
    if isinstance(value, np.generic):
        return identity(value.item())
    if isinstance(value, int):
        return value
    if isinstance(value, float):
        if value.is_integer():
            return int(value)
        return value if math.isfinite(value) else str(value)
    if isinstance(value, Plugin):
        return {"name": value.name, **_changed(value, Blueprint.of(value).parameters)}
    if isinstance(value, Record):
        return _changed(value, class_parameters(type(value)))
    if isinstance(value, Notation):
        return identity(value.identity())
    if isinstance(value, Mapping):
        return {str(key): identity(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [identity(item) for item in value]
    return _opaque(value)


def _opaque(value: object) -> object:
    """The identity of an array, a path, a function or any other object that is not plain data."""
    if isinstance(value, np.ndarray) and (value.size <= _LISTED_VALUES or value.dtype.hasobject):
        return identity(value.tolist())
    if isinstance(value, np.ndarray):
        content = hashlib.sha256(value.dtype.str.encode() + value.tobytes()).hexdigest()[:32]
        return f"array of shape {value.shape}, hash {content}"
    if isinstance(value, os.PathLike):
        return str(value)
    if hasattr(value, "get_params") and not isinstance(value, type):
        # A scikit-learn model is its settings. Its last fit must not move a stream.
        return {"name": type(value).__name__, **identity(value.get_params(deep=False))}
    if callable(value):
        return f"function {function_name(value)}"
    description = scipy_distributions.described(value)
    if description is not None:
        return identity(description)
    from simexp.base.object_hash import object_hash

    try:
        return f"{type(value).__name__}, hash {object_hash(value)}"
    except Exception as error:
        rule = f"a parameter's value must be picklable, to key its stream ({type(error).__name__})"
        raise ConfigError.about("", value, rule) from None


def legible(value: object) -> Any:
    """An identity for people to read: an object that is keyed by a hash shows its content."""
    if isinstance(value, Mapping):
        return {str(key): legible(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [legible(item) for item in value]
    if scipy_distributions.is_family(value):
        return identity(scipy_distributions.described_family(value))
    plain = identity(value)
    if not (isinstance(plain, str) and plain.startswith(f"{type(value).__name__}, hash ")):
        return plain
    content = _content(value)
    return content if content and len(content) <= _LONGEST_LABEL else plain


def _content(value: object) -> str | None:
    if isinstance(value, enum.Enum):
        return f"{type(value).__name__}.{value.name}"
    if isinstance(value, numbers.Number | datetime.date | datetime.timedelta):
        return str(value)
    if isinstance(value, set | frozenset):
        return "{" + ", ".join(sorted(call_form(legible(item)) for item in value)) + "}"
    if dataclasses.is_dataclass(value):
        fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    elif isinstance(value, types.SimpleNamespace | argparse.Namespace):
        fields = vars(value)
    else:
        return None
    inside = ", ".join(f"{name}={call_form(legible(item))}" for name, item in fields.items())
    return f"{type(value).__name__}({inside})"


def _changed(record: Record, parameters: Mapping[str, Parameter]) -> Spec:
    """The identities of those parameters that differ from their defaults."""
    changed = {}
    for name, value in record.arguments().items():
        parameter = parameters[name]
        if value is parameter.default:
            continue
        plain = identity(value)
        if parameter.required or plain != identity(convert_parameter(parameter, parameter.default)):
            changed[name] = plain
    return changed


def digest(plain: object) -> bytes:
    """A stable 128-bit hash of an identity. The order of keys does not count."""
    return hashlib.sha256(json.dumps(plain, sort_keys=True).encode()).digest()[:16]


def call_form(plain: object) -> str:
    """An identity on one line, such as `t(df=2)`."""
    if isinstance(plain, Mapping):
        if "name" not in plain:
            return "{" + ", ".join(f"{k}: {call_form(v)}" for k, v in plain.items()) + "}"
        inside = ", ".join(f"{k}={call_form(v)}" for k, v in plain.items() if k != "name")
        return f"{plain['name']}({inside})" if inside else str(plain["name"])
    if isinstance(plain, list):
        return "[" + ", ".join(map(call_form, plain)) + "]"
    return plain if isinstance(plain, str) else json.dumps(plain)
