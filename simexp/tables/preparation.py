"""The steps from a table as it was read to the columns that methods get."""

from __future__ import annotations

import hashlib
import warnings
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from simexp.base.arrays import Array, Columns
from simexp.base.column_texts import AS_WRITTEN, ColumnTexts, Spelled, written_as
from simexp.base.datasets import find_name
from simexp.errors import ConfigError, SimexpWarning, StudyError
from simexp.expressions.formula import Formula
from simexp.expressions.regressors import warn_of_misread_names
from simexp.tables.column import Column

if TYPE_CHECKING:
    from simexp.tables.sheet import Sheet


class Preparation:
    """Orders a sheet's rows, derives columns, and chooses the columns and rows to keep."""

    def __init__(self, sheet: Sheet, order_by: str | None) -> None:
        self._sheet, self._start = sheet, 0
        self._order: Array | slice = slice(None)
        if order_by is not None:
            self._order = sheet.ordering(sheet.find(order_by, "order_by"))
        self._made: Columns = {}

    def _numbers(self, name: str, key: str) -> Array:
        if name in self._made:
            return self._made[name]
        return self._sheet.numbers(self._sheet.find(name, key))[self._order]

    def _column(self, name: str, key: str) -> Column:
        if name in self._made:
            return Column(self._made[name], "derived")
        return self._sheet.column(self._sheet.find(name, key)).only(self._order)

    def derive(self, name: str, formula: Formula) -> None:
        key, known = f"derive.{name}", [*self._sheet.names, *self._made]
        warn_of_misread_names(formula, known)
        takes_text = formula.compares_text or callable(formula.source)
        inputs: Columns = {}
        labels, orders = {}, {}
        for used in [*formula.names, *filter(formula.uses, known)]:
            if takes_text or used in formula.label_names:
                column = self._column(used, key)
                inputs[used], labels[used] = column.values, column.labels
                orders[used] = column.order
            else:
                inputs[used] = self._numbers(used, key)
        inputs |= self._as_written(formula, inputs, key)
        try:
            with written_as(ColumnTexts(labels, (), orders)):
                value = formula.evaluate(inputs)
            self._made[name] = np.array(np.broadcast_to(value, self._sheet.size))
        except (TypeError, ValueError, StudyError) as error:
            raise ConfigError.about(key, str(formula), f"gives no column: {error}") from None

    def _as_written(self, formula: Formula, inputs: Columns, key: str) -> Columns:
        """The columns that a formula compares with texts, as they were written or as dates.

        So a text that it names is found, even if it would otherwise count as missing.
        """
        found = {}
        for name in {test.name for test in formula.text_tests} & inputs.keys() - self._made.keys():
            tests = [test for test in formula.text_tests if test.name == name]
            column, texts = self._sheet.find(name, key), [test.text for test in tests]
            is_of_order = any(test.is_of_order for test in tests)
            values = None if is_of_order else self._sheet.as_written(column, texts)
            if values is None:
                values = self._sheet.as_dates(column, texts, is_of_order)
            if values is not None:
                found[name + AS_WRITTEN] = values[self._order]
        return found

    def log_returns(self, name: str, source: str) -> None:
        prices = self._numbers(source, f"log_returns.{name}")
        if (prices <= 0).any():
            rule = f"has the price {np.nanmin(prices):g}"
            raise ConfigError.about(f"log_returns.{name}", source, rule)
        self._made[name] = np.diff(np.log(prices), prepend=np.nan)
        self._start = 1  # the first price has no return, and is not "missing"

    def choose(self, listed: Sequence[str]) -> tuple[dict[str, Column], dict[str, Column]]:
        """The columns to keep; and if none are listed, the unnamed ones, less row numbers."""
        sheet, unnamed = self._sheet, []
        names = [name.strip("`") for name in listed]
        if not listed:
            own = [name for name in sheet.names if find_name(name, self._made) is None]
            names = [*(name for name in own if name not in sheet.unnamed), *self._made]
            unnamed = [n for n in own if n in sheet.unnamed and not sheet.numbers_the_rows(n)]
        rest = slice(self._start, None)
        kept, others = (
            {name: self._column(name, "columns").only(rest) for name in group}
            for group in (names, unnamed)
        )
        if not kept or not len(next(iter(kept.values())).values):
            raise ConfigError(f"{sheet.source} has no rows")
        for name, column in kept.items():
            if column.values.dtype.kind == "f" and np.isinf(column.values).any():
                row = np.isinf(column.values).argmax() + 1
                raise ConfigError(
                    f"the column {name!r} is infinite in row {row}; if that means missing, list "
                    "it in `na`"
                )
        if not listed:
            filled = {name: column for name, column in kept.items() if not column.gaps().all()}
            if empty := kept.keys() - filled.keys() if filled else None:
                sheet.notes.add(f"left out {', '.join(sorted(empty)[:6])}, with no values")
            kept = filled or kept
        return kept, others

    def rows_to_keep(
        self, columns: Mapping[str, Column], drops: bool, are_listed: bool
    ) -> tuple[Array | slice, bool]:
        """The rows to keep, and whether any were dropped from between others."""
        gaps = {name: column.gaps() for name, column in columns.items()}
        counts = {name: int(where.sum()) for name, where in gaps.items() if where.any()}
        if not (drops and counts):
            return slice(None), False
        keep, source = ~np.any(list(gaps.values()), axis=0), self._sheet.source
        listed = ", ".join(f"{count:,} in {name}" for name, count in counts.items())
        if not keep.any():
            raise ConfigError(
                f"no row of {source} is complete (missing: {listed}); list the `columns` that "
                "you use, or set `missing` to keep"
            )
        hint = "" if are_listed else "; list the `columns` that you use to keep more"
        message = (
            f"dropped {keep.size - keep.sum():,} of {keep.size:,} rows of {source} for missing "
            f"values ({listed}){hint}"
        )
        warnings.warn(message, SimexpWarning, stacklevel=2)
        return keep, bool((np.diff(np.flatnonzero(keep)) > 1).any())


def digest(columns: Columns) -> str:
    """The SHA-256 of the columns. A number's spelling does not count, and so moves no stream."""
    found = hashlib.sha256()
    for name, x in columns.items():
        found.update(repr(name).encode())
        if x.dtype.hasobject and any(isinstance(item, Spelled) for item in x[:1000]):
            x = x.astype(float)
        if x.dtype.kind == "f":  # with one pattern of bits for NaN, and one for 0
            plain = x + 0.0
            plain[np.isnan(plain)] = np.nan
            found.update(plain.data)
        else:
            found.update(repr(x.tolist()).encode())
    return found.hexdigest()
