"""Rows at the foot of a table that sum up the others, and are no observations."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np
import pyarrow.compute as pc

from simexp.errors import ConfigError
from simexp.reading.numbers import is_number, read_number
from simexp.reading.written_cells import Body, Notes, line_ranges, mask
from simexp.values.arrays import Array

_TOTAL = re.compile(r"(grand |sub-?)?totals?:?", re.IGNORECASE)
_SUMMARY = re.compile(
    r"(grand |sub-?)?totals?\b.*|(sum|summe|gesamt|mean|average|all):?", re.IGNORECASE
)
_SUBTOTAL = r"(?i) total$|^sub-?total\b"
_LAST_ROWS = 4
_SHORT_TABLE = 2000


class _Foot(NamedTuple):
    """A row's number in one column, beside the numbers above it."""

    value: float
    slack: float
    """What its rounding allows."""
    above: Array

    def is_near(self, other: float) -> bool:
        return abs(other - self.value) <= self.slack + 1e-9 * abs(self.value)

    @property
    def is_sum(self) -> bool:
        return len(self.above) > 1 and self.is_near(self.above.sum())

    @property
    def is_mean(self) -> bool:
        return len(self.above) > 1 and self.is_near(self.above.mean())

    @property
    def is_plainly_a_sum(self) -> bool:
        is_large = abs(self.value) > 2 * np.abs(self.above).max(initial=0)
        return (
            self.is_sum and is_large and abs(self.value) >= 20 * self.slack + 10 * (not self.slack)
        )

    @property
    def chance(self) -> float:
        """That an ordinary row would hit the mean."""
        spread = float(self.above.std())
        return min(max(2 * self.slack, float(not self.slack)) / (2.5 * spread), 1) if spread else 1


def refuse_totals(table: Body, numeric: list[int], notes: Notes) -> None:
    """By a label that no other row has, or by sums. Means without such a label get a note."""
    count = len(table.lines)
    for place in range(max(count - _LAST_ROWS, 1), count):
        if _is_labelled_total(table, place, numeric):
            raise _refusal(table, place)
    if count < 5 or not (count <= _SHORT_TABLE or _stands_out(table, numeric)):
        return
    feet = _feet(table, count - 1, numeric)
    if _most([foot.is_sum for foot in feet]) and any(foot.is_plainly_a_sum for foot in feet):
        raise _refusal(table, count - 1)
    if feet and all(foot.is_mean for foot in feet) and np.prod([f.chance for f in feet]) < 0.003:
        notes.add(
            f"kept line {table.lines[-1]}, though it holds the means of those above (to drop it, "
            f"set `rows` to {count - 1})"
        )


def _is_labelled_total(table: Body, place: int, numeric: list[int]) -> bool:
    """Unless the label is just "Total", or stands among numbers, the numbers must agree."""
    for k, cell in enumerate(table.row(place)):
        if not _SUMMARY.fullmatch(cell):
            continue
        if pc.sum(pc.equal(table.columns[k].texts, cell)).as_py() > 1:
            continue
        if k in numeric or (place == len(table.lines) - 1 and _TOTAL.fullmatch(cell)):
            return True
        if _most([foot.is_sum or foot.is_mean for foot in _feet(table, place, numeric)]):
            return True
    return False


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


def _stands_out(table: Body, numeric: list[int]) -> bool:
    """The quick test for a long table: is a number in its last row far above the first rows'?"""
    count = len(table.lines)
    sample = table.only(np.append(np.arange(0, count - 1, count // 200), count - 1))
    feet = _feet(sample, len(sample.lines) - 1, numeric)
    return any(abs(foot.value) > 3 * np.abs(foot.above).max(initial=0) for foot in feet)


def _feet(table: Body, place: int, numeric: list[int]) -> list[_Foot]:
    feet = []
    for k in numeric:
        if k >= len(table.columns) or not is_number(table.columns[k].texts[place].as_py()):
            continue
        texts = table.columns[k].texts.slice(0, place + 1).to_pylist()
        mark = "." if read_number(texts[-1], ".") is not None else ","
        values = np.array([read_number(text, mark) for text in texts], dtype=float)
        digits = len(texts[-1].partition(mark)[2])
        slack = 0.5 * 10.0**-digits if digits or abs(values[-1]) >= 20 else 0
        feet.append(_Foot(values[-1], slack, values[:-1][np.isfinite(values[:-1])]))
    return feet
