"""Rows of a table that sum up the others, and are no observations."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np
import pyarrow.compute as pc

from simexp.base.arrays import Array
from simexp.errors import ConfigError
from simexp.tables.cells import Body, Notes, line_ranges, mask
from simexp.tables.numbers import is_number, plain_numbers, read_number

_TOTAL = re.compile(r"(grand |sub-?)?totals?:?", re.IGNORECASE)
_SUMMARY = re.compile(
    r"(grand |sub-?)?totals?\b.*|(sum|summe|gesamt|mean|average|all):?", re.IGNORECASE
)
_SUBTOTAL = r"(?i) total$|^sub-?total\b"
_LABEL = f"(?i)^(?:{_SUMMARY.pattern})$| total$"
_LAST_ROWS = 4
_MOST_LABELLED = 30
_SHORT_TABLE = 2000


class _Foot(NamedTuple):
    """A row's number in one column, beside the numbers that it may sum up."""

    value: float
    slack: float
    """What its rounding allows."""
    others: Array

    def is_near(self, other: float) -> bool:
        return abs(other - self.value) <= self.slack + 1e-9 * abs(self.value)

    @property
    def is_sum(self) -> bool:
        return len(self.others) > 1 and self.is_near(self.others.sum())

    @property
    def is_mean(self) -> bool:
        return len(self.others) > 1 and self.is_near(self.others.mean())

    @property
    def is_plainly_a_sum(self) -> bool:
        is_large = abs(self.value) > 2 * np.abs(self.others).max(initial=0)
        return (
            self.is_sum and is_large and abs(self.value) >= 20 * self.slack + 10 * (not self.slack)
        )

    @property
    def chance(self) -> float:
        """That an ordinary row would hit the mean."""
        spread = float(self.others.std())
        return min(max(2 * self.slack, float(not self.slack)) / (2.5 * spread), 1) if spread else 1


def refuse_totals(table: Body, numeric: list[int], notes: Notes) -> None:
    """Refuse a row of totals, known by its label or its sums. Unlabelled means get a note."""
    _refuse_last(table, numeric, notes)
    if lines := inner_totals(table, numeric, notes):
        are = (
            "look like totals, not observations; list them"
            if lines[1:]
            else ("looks like a total, not an observation; list it")
        )
        raise ConfigError(
            f"{line_ranges(lines)} {are} in `skip`, as in {lines[:5]}, or set `rows` to "
            f"{len(table.lines)} to keep every row"
        )


def inner_totals(table: Body, numeric: list[int], notes: Notes) -> list[int]:
    """The lines that are labelled as totals and hold the sums of the rows up to the next label, on
    either side, or of all. The first row needs no label. A lone label with no sums gets a note.
    """
    count = len(table.lines)
    is_labelled = np.zeros(count, dtype=bool)
    for k, column in enumerate(table.columns):
        if k == 0 or k not in numeric:
            is_labelled |= mask(pc.match_substring_regex(column.texts, _LABEL))
    places = np.flatnonzero(is_labelled)
    edges, tried = [-1, *places.tolist(), count], places[:_MOST_LABELLED].tolist()
    are_sums = []
    for k, place in enumerate(tried):
        groups = [np.arange(edges[k] + 1, place), np.arange(place + 1, edges[k + 2])]
        groups += [np.flatnonzero(~is_labelled)] * (k == 0)
        are_sums.append(any(_are_sums(_feet(table, place, numeric, rows)) for rows in groups))
    if 2 * sum(are_sums) >= max(len(tried), 1):
        others = [place for place, is_sum in zip(tried, are_sums, strict=True) if not is_sum]
        return [int(line) for line in table.lines[np.setdiff1d(places, others)]]
    if _are_plainly_sums(_edge_feet(table, 0, numeric)):
        return [int(table.lines[0])]
    for place in tried:
        for k, cell in enumerate(table.row(place)):
            is_total = _TOTAL.fullmatch(cell) or (place == 0 and _SUMMARY.fullmatch(cell))
            if is_total and _is_lone(table, k, cell):
                notes.add(
                    f"kept line {table.lines[place]}, though it is called {cell!r} (to drop it, "
                    "list it in `skip`)"
                )
    return []


def _refuse_last(table: Body, numeric: list[int], notes: Notes) -> None:
    count = len(table.lines)
    for place in range(max(count - _LAST_ROWS, 1), count):
        if _is_labelled_total(table, place, numeric):
            raise _refusal(table, place)
    feet = _edge_feet(table, count - 1, numeric)
    if _are_plainly_sums(feet):
        raise _refusal(table, count - 1)
    if feet and all(foot.is_mean for foot in feet) and np.prod([f.chance for f in feet]) < 0.003:
        notes.add(
            f"kept line {table.lines[-1]}, though it holds the means of those above (to drop it, "
            f"set `rows` to {count - 1})"
        )


def _is_labelled_total(table: Body, place: int, numeric: list[int]) -> bool:
    """Whether a row is a total by its label. A doubtful label needs the numbers to agree."""
    for k, cell in enumerate(table.row(place)):
        if not (_SUMMARY.fullmatch(cell) and _is_lone(table, k, cell)):
            continue
        if k in numeric or (place == len(table.lines) - 1 and _TOTAL.fullmatch(cell)):
            return True
        feet = _feet(table, place, numeric, np.arange(place))
        if _most([foot.is_sum or foot.is_mean for foot in feet]):
            return True
    return False


def _is_lone(table: Body, column: int, label: str) -> bool:
    return bool(pc.sum(pc.equal(table.columns[column].texts, label)).as_py() == 1)


def _are_sums(feet: list[_Foot]) -> bool:
    """Whether a labelled row's numbers are totals, allowing for zeros, years and rates."""
    agree = [foot.is_sum for foot in feet if foot.value]
    return _most(agree) or any(foot.is_plainly_a_sum for foot in feet)


def _are_plainly_sums(feet: list[_Foot]) -> bool:
    return _most([foot.is_sum for foot in feet]) and any(foot.is_plainly_a_sum for foot in feet)


def _refusal(table: Body, place: int) -> ConfigError:
    is_subtotal = np.zeros(place, dtype=bool)
    for column in table.columns:
        is_subtotal |= mask(pc.match_substring_regex(column.texts.slice(0, place), _SUBTOTAL))
    line, count = table.lines[place], len(table.lines)
    if is_subtotal.any():
        lines = [*table.lines[:place][is_subtotal].tolist(), int(line)]
        return ConfigError(
            f"{line_ranges(lines)} look like totals, not observations; list them in `skip`, or "
            f"set `rows` to {count} to keep them"
        )
    return ConfigError(
        f"line {line} looks like a total, not an observation; set `rows` to {place} to stop above "
        f"it, or to {count} to keep it"
    )


def _most(agree: list[bool]) -> bool:
    return bool(agree) and 2 * sum(agree) > len(agree) - (len(agree) > 2)


def _edge_feet(table: Body, place: int, numeric: list[int]) -> list[_Foot]:
    """Of the first or last row against all others. Empty if they are too few, or if the table is
    long and no number in that row is far above a sample of the others.
    """
    others = np.delete(np.arange(len(table.lines)), place)
    if len(others) >= _SHORT_TABLE:
        feet = _feet(table, place, numeric, others[:: len(table.lines) // 200])
        if not any(abs(foot.value) > 3 * np.abs(foot.others).max(initial=0) for foot in feet):
            return []
    return _feet(table, place, numeric, others) if len(others) >= 4 else []


def _feet(table: Body, place: int, numeric: list[int], others: Array) -> list[_Foot]:
    feet = []
    for k in numeric:
        if k >= len(table.columns) or not is_number(table.columns[k].texts[place].as_py()):
            continue
        texts = table.columns[k].texts.take(np.append(others, place))
        own = texts[-1].as_py()
        mark = "." if read_number(own, ".") is not None else ","
        values = plain_numbers(texts, mark)
        if values is None:
            values = np.array([read_number(text, mark) for text in texts.to_pylist()], dtype=float)
        digits = len(own.partition(mark)[2])
        slack = 0.5 * 10.0**-digits if digits or abs(values[-1]) >= 20 else 0
        feet.append(_Foot(values[-1], slack, values[:-1][np.isfinite(values[:-1])]))
    return feet
