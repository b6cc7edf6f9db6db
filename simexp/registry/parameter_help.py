"""Parameters in words, for `simexp show` and the plugin reference."""

from __future__ import annotations

import types
from typing import Any, Literal

import numpy as np

from simexp.interfaces.parameters import Parameter, class_parameters
from simexp.interfaces.plugin import Plugin, Record
from simexp.registry.hints import MAPPINGS, SEQUENCES, is_subclass, split_hint
from simexp.registry.identity import call_form, identity

_WORDS = {
    float: "number",
    int: "integer",
    str: "text",
    bool: "true or false",
    np.ndarray: "array",
    Any: "any",
}


def type_name(hint: Any) -> str:
    origin, arguments = split_hint(hint)
    if origin is types.UnionType:
        return " or ".join(type_name(a) for a in arguments if a is not types.NoneType)
    if origin is Literal:
        return " or ".join(map(str, arguments))
    if origin in SEQUENCES:
        return f"list of {type_name(arguments[0])}" if arguments else "list"
    if origin in MAPPINGS:
        return f"mapping to {type_name(arguments[1])}" if arguments else "mapping"
    if is_subclass(origin, Plugin):
        return str(origin.kind)
    if is_subclass(origin, Record):
        return "{" + ", ".join(class_parameters(origin)) + "}"
    return _WORDS.get(origin) or str(getattr(origin, "__name__", origin)).lower()


def parameter_facts(parameter: Parameter) -> tuple[str, str]:
    """Its type and range, and its default."""
    kind = ", ".join(filter(None, (type_name(parameter.hint), parameter.range)))
    if parameter.required:
        return kind, "required"
    default = identity(parameter.default)
    return kind, "optional" if default in (None, "", [], {}) else f"default {call_form(default)}"
