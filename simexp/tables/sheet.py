"""A table that has been read, whose columns are typed when they are asked for."""

from __future__ import annotations

import functools
import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from simexp.base.arrays import Array
from simexp.base.datasets import find_name, no_such_column
from simexp.errors import ConfigError, SimexpWarning
from simexp.tables.cells import Cells, Notes, mask, text_of
from simexp.tables.column import Column
from simexp.tables.column_types import Levels, as_text, typed
from simexp.tables.dates import Dated
from simexp.tables.decimal_marks import DecimalMarks
from simexp.tables.numbers import is_word
from simexp.tables.series import cells_of, typed_series
from simexp.tables.settings import ReadOptions

_INDEX = "index"


@dataclass
class Sheet:
    columns: list[Cells | pd.Series]
    """A Series came with its type."""
    names: list[str]
    source: str = "the frame"
    options: ReadOptions = field(default_factory=ReadOptions)
    notes: Notes = field(default_factory=Notes)
    lines: Array | None = None
    """Each row's line in the file. None where the columns came with their types."""
    separator: str | None = None
    codes: Mapping[str, Mapping[float, str]] = field(default_factory=dict)
    """By column, the labels that the file gives its numbers."""
    sha256: str | None = None

    def __post_init__(self) -> None:
        self._typed: dict[str, Column] = {}
        self.unnamed: list[str] = []
        """The names that were made up for columns that had none."""
        self.repeated: set[str] = set()
        self._name_all()
        named = zip(self.names, self.columns, strict=True)
        witnesses = [column for name, column in named if self.options.type_of(name) != "text"]
        self._marks = DecimalMarks(witnesses, self.separator, self.options.decimal)
        for key in ("types", "na"):
            given = getattr(self.options, key)
            for name in given if isinstance(given, Mapping) else ():
                self.find(str(name), key)

    @classmethod
    def of(cls, frame: pd.DataFrame, source: str = "the frame", **more: Any) -> Sheet:
        """The sheet of a frame's columns, without its index."""
        names = [str(name).strip() for name in frame.columns]
        return cls([frame.iloc[:, k] for k in range(len(names))], names, source, **more)

    def _name_all(self) -> None:
        """Name the unnamed columns, drop those that are also empty, and number repeated names."""
        written, columns = self.names, self.columns
        self.names, self.columns, seen = [], [], dict.fromkeys(written, 0)
        for place, (name, column) in enumerate(zip(written, columns, strict=True)):
            if (
                not name
                and isinstance(column, Cells)
                and not pc.max(pc.binary_length(column.texts)).as_py()
            ):
                continue
            new = name or (f"column_{place + 1}" if self.names else _INDEX)
            if name and written.count(name) > 1:
                seen[name] += 1
                new = f"{name}_{seen[name]}"
                self.repeated.add(name)
            while new != name and (new in seen or new in self.names):
                new += "_"
            if not name:
                self.unnamed.append(new)
            self.names.append(new)
            self.columns.append(column)
        for name in sorted(self.repeated):
            self.notes.add(f"numbered the columns named {name}, from {name}_1")

    @property
    def size(self) -> int:
        first = self.columns[0] if self.columns else ()
        return len(first.texts if isinstance(first, Cells) else first)

    def find(self, name: str, key: str) -> str:
        """The column of this name, whatever its letter case."""
        found = find_name(name, self.names)
        if found is None and (twice := find_name(name, self.repeated)):
            rule = f"{self.source} has two columns of this name, which are {twice}_1 and {twice}_2"
            raise ConfigError.about(key, name, rule)
        if found is None:
            rule = f"{self.source} has no such column; {no_such_column(name, self.names)}"
            raise ConfigError.about(key, name, rule)
        return found

    def where(self, name: str, row: int) -> str:
        place = f"row {row + 1}" if self.lines is None else f"line {self.lines[row]}"
        return f"{self.source}, {place}, column {name!r}"

    def stored(self, name: str) -> Any:
        return self.columns[self.names.index(name)]

    def cells(self, name: str) -> Cells:
        """A column as texts, with a labelled number as its label."""
        column = self.stored(name)
        return column if isinstance(column, Cells) else cells_of(column, self.codes.get(name, {}))

    def column(self, name: str) -> Column:
        if name not in self._typed:
            self._typed[name] = self.typed(name)
        return self._typed[name]

    def tell(self) -> list[str]:
        """Warn in one line of all that was skipped or reinterpreted so far, and return that."""
        said = [*self.notes.telling, *self.reinterpreted]
        if said:
            warnings.warn(f"{self.source}: {'; '.join(said)}", SimexpWarning, stacklevel=2)
        return said

    @property
    def reinterpreted(self) -> list[str]:
        by_note: dict[str, list[str]] = {}
        for name, column in self._typed.items():
            for note in column.notes:
                by_note.setdefault(note, []).append(name)
        return [
            note.replace(" in {}", f" in {', '.join(names[:4])}{', ...' * (len(names) > 4)}")
            for note, names in by_note.items()
        ]

    def typed(self, name: str) -> Column:
        """As `column`, but what it reinterprets is not noted."""
        kind, na, stored = (
            self.options.type_of(name),
            self.options.missing_in(name),
            self.stored(name),
        )
        if kind == "text":
            return as_text(self.cells(name), na)
        column = (
            None
            if isinstance(stored, Cells)
            else typed_series(stored, self.codes.get(name, {}), na)
        )
        if kind not in (None, "number"):
            is_date = column is not None and column.values.dtype.kind == "M"
            return column if column and is_date else self.dated(name).column()
        if column is None:
            cells = self.cells(name)
            column = typed(
                cells,
                name,
                self._marks.of(cells, functools.partial(self.where, name)),
                na,
                forced=kind == "number",
            )
        if kind == "number":
            self._require_numbers(name, column.values)
        if column.kind == "text" and _is_ordered(stored):
            return column._replace(order=[text_of(level) for level in stored.cat.categories])
        return column

    def values(self, name: str) -> Array:
        """Floats, dates or text. In a column that is mostly numbers, only the rest stays text."""
        return self.column(name).values

    def numbers(self, name: str) -> Array:
        values = self.values(name)
        self._require_numbers(name, values)
        numbers = values.astype(float, copy=False)
        if self.column(name).kind == "identifier":
            present = ~np.isnan(numbers)
            if len(set(numbers[present])) < len(set(values[present])):
                self.notes.add(
                    f"took {name} as floats, which merges some of its values (to compare one "
                    "exactly, put it in quotes)"
                )
        return numbers

    def _require_numbers(self, name: str, values: Array) -> None:
        if values.dtype.kind in "mM":
            raise ConfigError(f"{self.source}, column {name!r}: holds dates, not numbers")
        if not values.dtype.hasobject:
            return
        words = [row for row, value in enumerate(values) if isinstance(value, str)]
        if words:
            row = next((row for row in words if is_word(values[row])), words[0])
            raise ConfigError(
                f"{self.where(name, row)}: {values[row]!r} is not a number; list it in `na` if it "
                "means that the value is missing, or its line in `skip`"
            )

    def as_written(self, name: str, wanted: Sequence[str]) -> Array | None:
        """The cells' own texts, with None for a missing one that is not `wanted`.

        None if no cell is one of those.
        """
        texts = self.cells(name).texts
        is_wanted = mask(pc.is_in(texts, pa.array(wanted, pa.string())))
        if not is_wanted.any() or self.options.missing_in(name) is not None:
            return None
        levels, column = Levels.of(texts), self.column(name)
        is_missing = column.gaps() & ~is_wanted
        if not is_missing.any():  # so nothing was taken as missing after all
            self._typed[name] = column._replace(
                notes=[n for n in column.notes if "as missing" not in n]
            )
        return np.where(is_missing, np.array(None), levels.spread(levels.texts))

    def as_dates(self, name: str, limits: Sequence[str], insists: bool) -> Array | None:
        """A column of text as dates, if it is compared with ISO dates or years.

        If it `insists` and they are dates, a column that cannot be read so is refused.
        """
        column = self.column(name)
        is_text = column.kind == "text" and not column.order and self.options.type_of(name) is None
        if not (is_text and all(re.fullmatch(r"\d{4}(-\d\d.*)?", limit) for limit in limits)):
            return None
        try:
            dates = self.dated(name).column()
        except ConfigError:
            if insists and not all(map(str.isdigit, limits)):
                raise
            return None
        self._typed[name] = column._replace(notes=[*column.notes, *dates.notes])
        return dates.values

    def numbers_the_rows(self, name: str) -> bool:
        """Whether a column holds row numbers, as R's or pandas' index does, even of a subset."""
        try:
            values = self.values(name)
        except ConfigError:
            return False
        if values.dtype.kind != "f" or self.column(name).labels:
            return False
        return bool(((values % 1 == 0) & (values >= 0) & (values < 100 + 20 * self.size)).all())

    def dated(self, name: str) -> Dated:
        where = functools.partial(self.where, name)
        return Dated(
            as_text(self.cells(name), self.options.missing_in(name)), name, self.options, where
        )

    def ordering(self, name: str) -> Array:
        """The rows in the order of a column of numbers or dates."""
        kind, stored = self.options.type_of(name), self.stored(name)
        is_text = isinstance(stored, Cells) or stored.dtype.kind == "O"
        if is_text and kind not in ("text", "number") and not _is_ordered(stored):
            order = self.dated(name).order_unless_numbers(self.notes)
            if order is not None:
                return order
        keys = self._keys(name)
        if (missing := pd.isna(keys)).any():
            raise ConfigError(
                f"{self.where(name, int(missing.argmax()))}: is missing, so the row has no place "
                "in the order; list its line in `skip`"
            )
        return np.argsort(keys, kind="stable")

    def _keys(self, name: str) -> Array:
        stored = self.stored(name)
        if self.options.type_of(name) == "text":
            return self.dated(name).texts
        if _is_ordered(stored):
            return np.where(stored.isna(), np.nan, stored.cat.codes)
        if isinstance(getattr(stored, "dtype", None), pd.DatetimeTZDtype):  # clocks are put back
            return np.asarray(stored.dt.tz_convert(None))
        column = self.column(name)
        if column.kind == "identifier":
            return np.array([None if x is None else int(x) for x in column.values], dtype=object)
        return self.numbers(name) if column.values.dtype.hasobject else column.values


def _is_ordered(stored: object) -> bool:
    return bool(getattr(getattr(stored, "dtype", None), "ordered", False))
