"""A table's cells as they were written, before any is given a type."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from simexp.base.arrays import Array


class Cells(NamedTuple):
    """One column's cells, as texts."""

    texts: pa.StringArray
    """Trimmed, and with no nulls."""
    typed: Array | None = None
    """Marks the cells that the file holds as numbers, to which no decimal mark applies."""
    literal: Array | None = None
    """Marks each NA that the file holds as text, as by quotes, and not as a missing value."""

    def take(self, rows: Array) -> Cells:
        marks = (None if mark is None else mark[rows] for mark in (self.typed, self.literal))
        return Cells(self.texts.take(rows), *marks)

    def first(self, count: int) -> Cells:
        marks = (None if mark is None else mark[:count] for mark in (self.typed, self.literal))
        return Cells(self.texts.slice(0, count), *marks)

    @classmethod
    def of_objects(cls, objects: Sequence[object], keeps_na: bool = False) -> Cells:
        """The cells of Python's values, among which "" is an empty one."""
        texts = pa.array([text_of(item) for item in objects], pa.string())
        typed = np.fromiter(
            (type(item) is not bool and isinstance(item, int | float) for item in objects),
            bool,
            len(texts),
        )
        literal = mask(pc.equal(texts, "NA")) if keeps_na else None
        return cls(texts, typed if typed.any() else None, literal)


def text_of(item: object) -> str:
    return item.strip() if isinstance(item, str) else str(item)


def mask(booleans: pa.BooleanArray) -> Array:
    return np.asarray(booleans.to_numpy(zero_copy_only=False), dtype=bool)


class Line(NamedTuple):
    """A record near the top of a file, where the layout is settled."""

    number: int
    cells: list[str]
    last: int
    """The line on which it ends."""
    is_comment: bool = False
    is_quoted: bool = False
    """Whether it starts with a quote."""

    @property
    def filled(self) -> int:
        return sum(cell != "" for cell in self.cells)


class Merge(NamedTuple):
    """Cells of a worksheet that are merged into one, whose value is in the first."""

    line: int
    last: int
    column: int
    is_wide: bool
    """Whether it reaches into further columns."""


@dataclass
class Body:
    """All that lies under the header, a row for each record."""

    columns: list[Cells]
    lines: Array
    short: set[int] = field(default_factory=set)
    """The lines that have fewer fields than the header."""
    faults: dict[int, str] = field(default_factory=dict)
    """By line, what is wrong with it. That matters only if the line is a row of the table."""
    merges: list[Merge] = field(default_factory=list)

    def row(self, place: int) -> list[str]:
        return [column.texts[int(place)].as_py() for column in self.columns]

    def only(self, rows: Array) -> Body:
        """The rows at these places, which are in order."""
        if len(rows) and rows[-1] == len(rows) - 1:
            columns = [column.first(len(rows)) for column in self.columns]
        else:
            columns = [column.take(rows) for column in self.columns]
        return Body(columns, self.lines[rows], self.short, self.faults)


class Notes:
    """What the reader skipped or reinterpreted. A note that is `usual` needs no telling."""

    def __init__(self) -> None:
        self.all: dict[str, bool] = {}

    def add(self, text: str, usual: bool = False) -> None:
        self.all[text] = usual

    def skipped(self, lines: Collection[int], what: str, usual: bool = False) -> None:
        if len(lines):
            self.add(f"skipped {line_ranges(lines)} ({what})", usual)

    @property
    def telling(self) -> list[str]:
        return [text for text, usual in self.all.items() if not usual]


def line_ranges(lines: Collection[int]) -> str:
    """Line numbers for a message, as in `lines 1-3, 7`."""
    numbers = np.unique(np.asarray(list(lines) if isinstance(lines, set | frozenset) else lines))
    breaks = np.flatnonzero(np.diff(numbers) > 1)
    firsts, lasts = numbers[np.append(0, breaks + 1)], numbers[np.append(breaks, -1)]
    runs = [f"{a}" if a == b else f"{a}-{b}" for a, b in zip(firsts[:5], lasts[:5], strict=True)]
    more = f" and {int((numbers > lasts[4]).sum()):,} more" if len(firsts) > 5 else ""
    return f"line{'s' if len(numbers) > 1 else ''} {', '.join(runs)}{more}"
