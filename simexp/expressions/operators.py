"""The operators of formulas, on numbers and on texts. A test gives 1 or 0, or is missing."""

from __future__ import annotations

import ast
import contextlib
import math
import operator
import re
import warnings
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from simexp.base.arrays import Array
from simexp.base.column_texts import AS_WRITTEN, order_of, texts_of
from simexp.base.row_layout import label_numbers
from simexp.errors import SimexpWarning, StudyError

_MIRRORED: dict[type, type] = {ast.Lt: ast.Gt, ast.Gt: ast.Lt, ast.LtE: ast.GtE, ast.GtE: ast.LtE}
_MOST_LISTED = 12
_ISO_DATE = re.compile(r"\d{4}(-\d\d(-\d\d([ T][\d:.]+)?)?)?")
_DATE = re.compile(r"\d{4}$|\d+[-/. ]\w|[A-Za-z]{3,9}[-/. ]\d")


def _logical(test: Callable[..., object]) -> Callable[..., Array]:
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


OPERATORS: dict[type, Callable[..., Array]] = {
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
    """Three-valued `or` (if `decisive` is true) or `and`: NaN unless the known operands decide."""
    stacked = np.array(np.broadcast_arrays(*operands), dtype=float)
    missing = np.isnan(stacked)
    is_decided = (~missing & ((stacked != 0) == decisive)).any(axis=0)
    return np.where(is_decided, decisive, np.where(missing.any(axis=0), np.nan, not decisive))


def equality(op: type, name: str, number: float) -> Callable[[Array], Array]:
    """`== number` or `!= number`, with a warning where only rounding keeps every row from it."""

    def apply(x: Array) -> Array:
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


class TextTest(NamedTuple):
    """A comparison of a value, on the left, with a quoted text."""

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

    def apply(self, column: Array, values: Mapping[str, object]) -> Array:
        """1, 0 or NaN for each row. Numbers are compared by how the file wrote them."""
        column, wanted = np.asarray(values.get(self.name + AS_WRITTEN, column)), self.text
        labels, test = texts_of(self.name), OPERATORS[self.op]
        if column.dtype.kind == "M":
            return test(self._time_since(column), 0.0)
        if column.dtype.kind in "fiub":
            found = self._on_numbers(column, labels)
        elif self.is_of_order and (levels := order_of(self.name)):
            found = self._on_levels(column, levels)
        else:
            present = ~np.isnan(label_numbers(column))
            if self.is_of_order:
                self._check_letters(set(column[present].tolist()))
            found = np.where(present, test(np.where(present, column, wanted), wanted), np.nan)
        if not self.is_of_order and not (found == (self.op is ast.Eq)).any():
            _warn_of_no_match(self.name, repr(wanted), column, labels)
        return np.asarray(found)

    def _time_since(self, column: Array) -> Array:
        if not _ISO_DATE.fullmatch(self.text):
            raise StudyError(f"{self.name} holds dates, so write {self.text!r} as in '2020-03-31'")
        since = (column - np.datetime64(self.text)).astype(np.int64)
        return np.where(np.isnat(column), np.nan, since)

    def _on_numbers(self, column: Array, labels: Mapping[float, str]) -> Array:
        number = _number_for(self.text, labels)
        if self.is_of_order and number is None:
            raise ValueError(f"{self.name} holds numbers, and {self.text!r} is not one of them")
        sharing = [code for code, label in labels.items() if label == self.text]
        if len(sharing) > 1:
            column = np.where(np.isin(column, sharing), sharing[0], column)
        return np.asarray(OPERATORS[self.op](column, math.inf if number is None else number))

    def _on_levels(self, column: Array, levels: Sequence[str]) -> Array:
        if self.text not in levels:
            raise StudyError(f"{self.text!r} is no level of {self.name}: {' < '.join(levels)}")
        ranks = {level: rank for rank, level in enumerate(levels)}
        places = np.array([ranks.get(value, np.nan) for value in column.flat], dtype=float)
        return np.asarray(OPERATORS[self.op](places.reshape(column.shape), ranks[self.text]))

    def _check_letters(self, values: Collection[Any]) -> None:
        """Refuse to order dates or numbers by their letters, unless they are ISO dates."""
        if not all(isinstance(value, str) for value in values):
            raise StudyError(
                f"{self.name} holds both numbers and text, so it has no order; list the text in "
                "the data's `na`, and compare it with a number"
            )
        are_iso = all(re.match(r"\d{4}-\d\d", value) for value in values)
        if are_iso and _ISO_DATE.fullmatch(self.text):
            return
        if are_iso or (_DATE.match(self.text) and any(map(_DATE.search, values))):
            raise StudyError(
                f"{self.name} holds text, which would be compared by its letters; for dates, give "
                f"the data `types: {{{self.name}: date}}`, and write the limit as in '2020-03-31'"
            )
        message = f"{self.name} holds text, so it is compared with {self.text!r} by its letters"
        warnings.warn(message, SimexpWarning, stacklevel=2)


def _number_for(text: str, labels: Mapping[float, str]) -> float | None:
    for number, label in labels.items():
        if label == text or label.lower() == text.lower() in ("true", "false"):
            return number
    with contextlib.suppress(ValueError):
        number = float(text)
        # If 7 is written 007, then '7' is another label.
        return None if math.isnan(number) or labels.get(number, "").isdigit() else number
    return None


def _warn_of_no_match(name: str, wanted: str, column: Array, labels: Mapping[float, str]) -> None:
    codes = label_numbers(column).ravel()
    firsts = np.unique(codes, return_index=True)[1]
    levels = column.ravel()[firsts[~np.isnan(codes[firsts].astype(float))]].tolist()
    shown = [_shown(level, labels) for level in levels[:_MOST_LISTED]]
    listed = ", ".join([*shown, *["..."] * (len(levels) > _MOST_LISTED)]) or "none"
    message = f"no row of {name} is {wanted}; its levels are {listed}"
    warnings.warn(message, SimexpWarning, stacklevel=2)


def _shown(level: object, labels: Mapping[float, str]) -> str:
    if type(level) is float:
        return repr(labels[level]) if level in labels else f"{level:.15g}"
    return repr(str(level))
