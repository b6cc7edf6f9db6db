"""The operators of formulas. A test gives 1 or 0, or is missing."""

from __future__ import annotations

import ast
import operator
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from simexp.errors import SimexpWarning
from simexp.numerics.labelled_rows import label_numbers
from simexp.values.arrays import Array


def _logical(test: Callable[..., Any]) -> Callable[..., Array]:
    """A test that gives 1.0 or 0.0, and is missing where an operand is."""

    def apply(*operands: Array | str) -> Array:
        result = np.asarray(test(*operands), dtype=float)
        for operand in operands:
            if np.asarray(operand).dtype.kind not in "fO":
                continue
            missing = np.isnan(label_numbers(np.asarray(operand)))
            if missing.any():
                result = np.where(missing, np.nan, result)
        return result

    return apply


OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
    ast.Not: _logical(np.logical_not),
    ast.And: _logical(np.logical_and),
    ast.Or: _logical(np.logical_or),
    ast.Lt: _logical(operator.lt),
    ast.LtE: _logical(operator.le),
    ast.Gt: _logical(operator.gt),
    ast.GtE: _logical(operator.ge),
    ast.Eq: _logical(operator.eq),
    ast.NotEq: _logical(operator.ne),
}


def decided(decisive: bool, *operands: Array) -> Array:
    """`or` (where true decides) or `and`, missing only if no operand that is there decides it."""
    stacked = np.array(np.broadcast_arrays(*operands), dtype=float)
    missing = np.isnan(stacked)
    is_decided = (~missing & ((stacked != 0) == decisive)).any(axis=0)
    return np.where(is_decided, decisive, np.where(missing.any(axis=0), np.nan, not decisive))


def equality(op: type, name: str, number: float) -> Callable[[Any], Array]:
    """`== number` or `!= number`, with a warning where only rounding keeps every row from it."""

    def apply(x: Any) -> Array:
        found, values = OPERATORS[op](x, np.float64(number)), np.asarray(x)
        if values.dtype.kind == "f" and not (values == number).any():
            single = float(np.float32(number))
            if (values == single).any():
                message = (
                    f"no row of {name} is {number}, but some are {single:.12g}, which is that in "
                    f"single precision; test abs({name} - {number}) < 1e-6"
                )
                warnings.warn(message, SimexpWarning, stacklevel=2)
        return np.asarray(found)

    return apply
