"""Labels for functions that are levels of one factor, and whose names do not tell them apart."""

from __future__ import annotations

import ast
import contextlib
import functools
import inspect
import linecache
from collections.abc import Sequence
from types import CodeType
from typing import Any

from simexp.interfaces.plain_functions import function_name
from simexp.registry.identity import call_form, legible

_LONGEST = 80


def told_apart(functions: Sequence[Any]) -> list[str]:
    """By their source and the values that they hold, and failing that by their order."""
    labels = [_described(function) for function in functions]
    if len(set(labels)) == len(labels) and max(map(len, labels)) <= _LONGEST:
        return labels
    return [f"{function_name(function)} {place}" for place, function in enumerate(functions, 1)]


def _described(function: Any) -> str:
    if isinstance(function, functools.partial):
        given = [*map(_value, function.args), *_pairs(function.keywords)]
        name = _described(function.func)
        return f"({name})({', '.join(given)})" if " " in name else f"{name}({', '.join(given)})"
    if inspect.isfunction(function):
        name = _lambda_source(function.__code__) or function_name(function)
        held = dict(inspect.getclosurevars(function).nonlocals) if function.__closure__ else {}
        if "<locals>" in function.__qualname__ or function.__name__ == "<lambda>":
            arguments = inspect.signature(function).parameters.values()
            held |= {p.name: p.default for p in arguments if p.default is not p.empty}
    else:
        name, held = function_name(function), getattr(function, "__dict__", {})
    simple = {
        key: value
        for key, value in held.items()
        if isinstance(value, int | float | str | tuple) and not key.startswith("_")
    }
    return f"{name} ({', '.join(_pairs(simple))})" if simple else name


def _pairs(values: dict[str, Any]) -> list[str]:
    return [f"{key}={_value(value)}" for key, value in values.items()]


def _value(value: object) -> str:
    return function_name(value) if callable(value) else call_form(legible(value))


def _lambda_source(code: CodeType) -> str | None:
    """Several may stand on one line, so it is found by the place of its instructions."""
    if code.co_name != "<lambda>":
        return None
    places = {
        ((line, start), (last, end))
        for line, last, start, end in code.co_positions()
        if line and last and end and start is not None
    }
    with contextlib.suppress(SyntaxError, ValueError):
        for node in ast.walk(ast.parse("".join(linecache.getlines(code.co_filename)))):
            if isinstance(node, ast.Lambda) and node.lineno == code.co_firstlineno:
                body = node.body
                if (
                    (body.lineno, body.col_offset),
                    (body.end_lineno, body.end_col_offset),
                ) in places:
                    return ast.unparse(node)
    return None
