"""The steps that a formula is compiled to, and how each treats rows and vectors."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from simexp.base.arrays import Array
from simexp.base.row_layout import Layout
from simexp.errors import StudyError
from simexp.expressions.functions import CONSTANTS, after_lags
from simexp.expressions.operators import OPERATORS


class Scope(NamedTuple):
    values: Mapping[str, Any]
    keepdims: bool
    layout: Layout | None = None


Step = Callable[[Scope], Any]


def look_up(name: str, values: Mapping[str, Any]) -> Array:
    if name in CONSTANTS and name not in values:
        return np.asarray(CONSTANTS[name])
    value = np.asarray(values[name])
    return value.astype(float) if value.dtype.kind in "biu" else value


def applying(function: Callable[..., Any], *operands: Step) -> Step:
    """A function of each element."""

    def step(scope: Scope) -> Any:
        arguments = [operand(scope) for operand in operands]
        if scope.layout is not None:
            arguments = scope.layout.aligned(arguments)
        return function(*arguments)

    return step


def joining(op: type, steps: list[Step]) -> Step:
    return applying(lambda *xs: functools.reduce(OPERATORS[op], xs), *steps)


def component(operand: Step, index: int) -> Step:
    """A vector's component; of a model's other variables, the value in that row."""

    def step(scope: Scope) -> Any:
        x, layout = operand(scope), scope.layout
        if layout is None or not layout.is_by_row(x):
            return x[..., index]
        if len(layout.shape) == 1:
            raise StudyError(f"[{index}] takes a component of something that is not a vector")
        return _along_last_axis("", lambda rows: rows[..., index, None], [x], layout)

    return step


def along_rows(name: str, function: Callable[..., Any], operands: list[Step]) -> Step:
    """A function such as `cumsum`, along the rows or a vector's components."""

    def step(scope: Scope) -> Any:
        arguments = [operand(scope) for operand in operands]
        if name in ("rank", "sort", "cummax") and not np.ndim(arguments[0]):
            raise ValueError(f"{name} needs a column or a vector, not one number")
        return _along_last_axis(name, function, arguments, scope.layout)

    return step


def by_group(name: str, function: Callable[..., Any], operands: list[Step]) -> Step:
    def step(scope: Scope) -> Any:
        arguments, layout = [operand(scope) for operand in operands], scope.layout
        if layout is None:
            return function(*arguments)
        if any(map(layout.is_vector, arguments)):
            raise StudyError(f"{name} takes no vector; take one component, as in z[0]")
        return function(*map(layout.filled, arguments), counts=layout.counts)

    return step


def reducing(name: str, function: Callable[..., Any], operands: list[Step], lags: bool) -> Step:
    """A function such as `mean`, over the rows or a vector's components."""

    def step(scope: Scope) -> Any:
        def reduced(*arguments: Array) -> Any:
            result = function(*(after_lags(*arguments) if lags else arguments))
            return result[..., None] if scope.keepdims else result

        arguments = [operand(scope) for operand in operands]
        return _along_last_axis(name, reduced, arguments, scope.layout)

    return step


def _along_last_axis(
    name: str, function: Callable[..., Any], arguments: list[Any], layout: Layout | None
) -> Any:
    if layout is None or not any(map(layout.is_by_row, arguments)):
        return function(*arguments)
    if any(map(layout.is_vector, arguments)):
        raise StudyError(f"{name} cannot take both a vector and a variable that is not one")
    if layout.counts is None:
        return function(*arguments)
    by_place = {str(place): argument for place, argument in enumerate(arguments)}
    return layout.by_rectangles(lambda part, own: function(*own.values()), by_place)
