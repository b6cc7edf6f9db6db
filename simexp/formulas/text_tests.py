"""Comparing a column with a text, as in `arm == 'treated'`."""

from __future__ import annotations

import ast
import contextlib
import math
import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from simexp.errors import SimexpWarning
from simexp.formulas.operators import OPERATORS
from simexp.numerics.labelled_rows import label_numbers
from simexp.values.arrays import Array
from simexp.values.written import AS_WRITTEN, texts_of

_MIRRORED: dict[type, type] = {ast.Lt: ast.Gt, ast.Gt: ast.Lt, ast.LtE: ast.GtE, ast.GtE: ast.LtE}
_MOST_LISTED = 12


class TextTest(NamedTuple):
    """A value on the left, and a text on the right."""

    name: str
    """Of the column, or the value as it is written."""
    op: type
    text: str

    @classmethod
    def of(cls, name: str, op: type, text: str, is_text_first: bool) -> TextTest:
        return cls(name, _MIRRORED.get(op, op) if is_text_first else op, text)

    @property
    def is_of_order(self) -> bool:
        return self.op in _MIRRORED

    def apply(self, column: Any, values: Mapping[str, Any]) -> Array:
        """A column that was read as numbers is compared by how the file wrote them."""
        column, wanted = np.asarray(values.get(self.name + AS_WRITTEN, column)), self.text
        labels, test = texts_of(self.name), OPERATORS[self.op]
        if column.dtype.kind in "fiub":
            number = _number_for(wanted, labels)
            if self.is_of_order and number is None:
                raise ValueError(f"{self.name} holds numbers, and {wanted!r} is not one of them")
            found = test(column, math.inf if number is None else number)
        elif column.dtype.kind == "M":
            return test(
                np.where(
                    np.isnat(column), np.nan, (column - np.datetime64(wanted)).astype(np.int64)
                ),
                0.0,
            )
        else:
            present = ~np.isnan(label_numbers(column))
            found = np.where(present, test(np.where(present, column, wanted), wanted), np.nan)
        if not self.is_of_order and not (found == (self.op is ast.Eq)).any():
            warn_of_no_match(self.name, repr(wanted), column, labels)
        return np.asarray(found)


def _number_for(text: str, labels: Mapping[float, str]) -> float | None:
    for number, label in labels.items():
        if label == text or label.lower() == text.lower() in ("true", "false"):
            return number
    with contextlib.suppress(ValueError):
        number = float(text)
        # If 7 is written 007, then '7' is another label.
        return None if math.isnan(number) or labels.get(number, "").isdigit() else number
    return None


def warn_of_no_match(name: str, wanted: str, column: Array, labels: Mapping[float, str]) -> None:
    codes = label_numbers(column).ravel()
    firsts = np.unique(codes, return_index=True)[1]
    levels = column.ravel()[firsts[~np.isnan(codes[firsts].astype(float))]].tolist()
    shown = [_shown(level, labels) for level in levels[:_MOST_LISTED]]
    listed = ", ".join([*shown, *["..."] * (len(levels) > _MOST_LISTED)]) or "none"
    message = f"no row of {name} is {wanted}; its levels are {listed}"
    warnings.warn(message, SimexpWarning, stacklevel=2)


def _shown(level: Any, labels: Mapping[float, str]) -> str:
    if type(level) is float:
        return repr(labels[level]) if level in labels else f"{level:.15g}"
    return repr(str(level))
