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


Step = Callable[[Scope], Array]
"""One node of a compiled formula."""


def look_up(name: str, values: Mapping[str, object]) -> Array:
    if name in CONSTANTS and name not in values:
        return np.asarray(CONSTANTS[name])
    value = np.asarray(values[name])
    return value.astype(float) if value.dtype.kind in "biu" else value


def applying(function: Callable[..., Array], *operands: Step) -> Step:
    """The step that applies an elementwise function to its operands."""

    def step(scope: Scope) -> Array:
        arguments = [operand(scope) for operand in operands]
        if scope.layout is not None:
            arguments = scope.layout.aligned(arguments)
        return function(*arguments)

    return step


def joining(op: type, steps: list[Step]) -> Step:
    """The step that folds its operands with one operator, as in `a and b and c`."""
    return applying(lambda *xs: functools.reduce(OPERATORS[op], xs), *steps)


def component(operand: Step, index: int) -> Step:
    """The step for `x[index]`: a vector's component, or else the value in that row."""

    def step(scope: Scope) -> Array:
        x, layout = operand(scope), scope.layout
        if layout is None or not layout.is_by_row(x):
            return x[..., index]
        if len(layout.shape) == 1:
            raise StudyError(f"[{index}] takes a component of something that is not a vector")
        return _along_last_axis("", lambda rows: rows[..., index, None], [x], layout)

    return step


def along_rows(name: str, function: Callable[..., Array], operands: list[Step]) -> Step:
    """The step for a function such as `cumsum`, along the rows or a vector's components."""

    def step(scope: Scope) -> Array:
        arguments = [operand(scope) for operand in operands]
        if name in ("rank", "sort", "cummax") and not np.ndim(arguments[0]):
            raise ValueError(f"{name} needs a column or a vector, not one number")
        return _along_last_axis(name, function, arguments, scope.layout)

    return step


def by_group(name: str, function: Callable[..., Array], operands: list[Step]) -> Step:
    """The step for a function such as `group_mean`, whose last operand holds the labels."""

    def step(scope: Scope) -> Array:
        arguments, layout = [operand(scope) for operand in operands], scope.layout
        if layout is None:
            return function(*arguments)
        if any(map(layout.is_vector, arguments)):
            raise StudyError(f"{name} takes no vector; take one component, as in z[0]")
        return function(*map(layout.filled, arguments), counts=layout.counts)

    return step


def reducing(name: str, function: Callable[..., Array], operands: list[Step], lags: bool) -> Step:
    """The step for a function such as `mean`. With `lags`, it skips the empty first rows."""

    def step(scope: Scope) -> Array:
        def reduced(*arguments: Array) -> Array:
            result = function(*(after_lags(*arguments) if lags else arguments))
            return result[..., None] if scope.keepdims else result

        arguments = [operand(scope) for operand in operands]
        return _along_last_axis(name, reduced, arguments, scope.layout)

    return step


def _along_last_axis(
    name: str, function: Callable[..., Array], arguments: list[Array], layout: Layout | None
) -> Array:
    if layout is None or not any(map(layout.is_by_row, arguments)):
        return function(*arguments)
    if any(map(layout.is_vector, arguments)):
        raise StudyError(f"{name} cannot take both a vector and a variable that is not one")
    if layout.counts is None:
        return function(*arguments)
    by_place = {str(place): argument for place, argument in enumerate(arguments)}
    return layout.by_rectangles(lambda part, own: function(*own.values()), by_place)
