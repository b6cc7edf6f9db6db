"""Saying what is wrong with a formula, in the user's own terms."""

from __future__ import annotations

import ast
from collections.abc import Mapping
from typing import Any

import numpy as np

from simexp.errors import counted
from simexp.numerics.row_layout import Layout


def what_is_allowed(node: ast.expr) -> str:
    match node:
        case ast.Attribute():
            return f"if it is a name, write it in backticks: `{ast.unparse(node)}`"
        case ast.Constant(str(text)):
            return f"a text can only be compared; for a name, use backticks: `{text}`"
        case ast.Yield() | ast.YieldFrom():
            return "if yield is a name, write it in backticks: `yield`"
        case ast.Subscript():
            return (
                "an index is a whole number from 0, as in x[0]; a value for each group is a "
                "variable of the model's `groups`, which its rows use with no index"
            )
    return "a formula holds numbers, names, arithmetic, comparisons and listed functions"


def misfit(text: str, values: Mapping[str, Any], layout: Layout | None) -> ValueError:
    """In place of NumPy's error on arrays that do not broadcast."""
    lengths = []
    for name, value in values.items():
        if np.ndim(value) and layout is not None and layout.is_by_row(value):
            lengths.append(f"{name} has a value for each row")
        elif np.ndim(value):
            lengths.append(f"{name} has {counted(np.shape(value)[-1], 'value')}")
    known = f": {', '.join(lengths)}" if lengths else ""
    return ValueError(f"the lengths in `{text}` do not fit together{known}")
