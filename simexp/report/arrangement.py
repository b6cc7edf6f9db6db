"""The tables of a short view of a summary, and the remarks under them."""

from __future__ import annotations

import copy
from collections.abc import Callable, Sequence
from typing import NamedTuple

import pandas as pd

from simexp.errors import counted
from simexp.report import selection
from simexp.report.choice import Choice, Columns, Pair
from simexp.report.selection import Footnotes, TextTable
from simexp.report.text import listed
from simexp.summary.measures import DIFFERENCES, MEASURES, OF_FAMILIES

_MOST_COLUMNS = 6
_TESTS = {
    "power": "power is the rejection_rate where the truth is not the null value",
    "size": "size is the rejection_rate where the truth is the null value",
}


class ArrangedTables(NamedTuple):
    tables: list[TextTable]
    remarks: list[str]
    notes: Footnotes


class Arrangement:
    """`fits` says whether there is room for a table. `side_by_side` is the most pairs of one cell
    that get a column each, with every measure.
    """

    def __init__(
        self, choice: Choice, fits: Callable[[TextTable], bool], most_rows: int, side_by_side: int
    ) -> None:
        self._choice, self._fits = choice, fits
        self._most_rows, self._side_by_side = most_rows, side_by_side
        self._labels = selection.method_labels(choice.summary)
        self._notes = Footnotes()
        self._titles: set[str] = set()
        self._unshown: dict[str, None] = {}
        self._compared: list[str] = []
        self._rows_left_out = 0

    def laid(self) -> ArrangedTables:
        tables = self._by_measure() or [*self._by_group(), *self._differences()]
        return ArrangedTables(tables, self._remarks(), self._notes)

    def _titled(self, names: Sequence[str], pairs: Sequence[Pair]) -> dict[str, str]:
        return {name: self._choice.title(name, pairs) for name in names}

    def _by_measure(self) -> list[TextTable]:
        choice, pairs = self._choice, self._choice.shown
        rows = choice.rows_of(pairs)
        is_plain = not choice.measures and not any("share" in choice.has[pair] for pair in pairs)
        if not is_plain or not selection.is_small(rows, self._side_by_side):
            return []
        present = set(rows["measure"])
        names = [name for name in (*choice.own_measures, *MEASURES) if name in present]
        titles, notes = self._titled(names, pairs), Footnotes()
        table = selection.by_measure(rows, titles, self._labels, notes)
        if not self._fits(table):
            return []
        self._notes = notes
        self._titles.update(titles.values())
        return [table]

    def _by_group(self) -> list[TextTable]:
        choice, tables, room = self._choice, [], self._most_rows
        for pairs in choice.parts():
            rows, left_out = selection.first_groups(choice.rows_of(pairs), room)
            self._rows_left_out += left_out
            if len(rows):
                own = self._tables(rows, pairs, choice.columns(pairs))
                room -= len(own[0].rows)
                tables += own
        return tables

    def _differences(self) -> list[TextTable]:
        """Those from the reference, if it is to be named, and the focus does not hold them."""
        choice = self._choice
        if not choice.reference:
            return []
        rows = choice.rows_of(choice.shown)
        wanted = [name for name in DIFFERENCES if name in choice.measures] or DIFFERENCES
        names = [DIFFERENCES[name] for name in wanted if DIFFERENCES[name] not in self._titles]
        rows = rows[rows["measure"].isin(names)]
        if rows.empty:
            return []
        rows, left_out = selection.first_groups(rows, self._most_rows)
        self._rows_left_out += left_out
        self._compared = [name for name in names if (rows["measure"] == name).any()]
        return self._tables(rows, choice.shown, Columns(self._compared, []))

    def _tables(self, rows: pd.DataFrame, pairs: list[Pair], columns: Columns) -> list[TextTable]:
        """As many as the needed measures take. The last is filled up with the optional ones."""
        needed, optional = columns
        titles = self._titled([*needed, *optional], pairs)

        def table(names: Sequence[str], notes: Footnotes) -> TextTable:
            return selection.by_group(
                rows, {name: titles[name] for name in names}, self._labels, notes
            )

        def fits(names: Sequence[str]) -> bool:
            is_few = len(names) <= _MOST_COLUMNS
            return is_few and self._fits(table(names, copy.deepcopy(self._notes)))

        sets: list[list[str]] = [[]]
        for name in titles:
            if not sets[-1] or fits([*sets[-1], name]):
                sets[-1].append(name)
            elif name in needed:
                sets.append([name])
            else:
                break
        shown = [name for names in sets for name in names]
        self._titles.update(titles[name] for name in shown)
        if "share" not in shown:  # nothing else says more of zeros and ones
            others = (*titles, *rows["measure"])
            self._unshown.update(dict.fromkeys(name for name in others if name not in shown))
        return [table(names, self._notes) for names in sets]

    def _remarks(self) -> list[str]:
        remarks = [selection.BRACKETS]
        tests = [
            text
            for title, text in _TESTS.items()
            if title in self._titles - set(self._choice.own_measures)
        ]
        if tests:
            remarks.append(f"Here {', and '.join(tests)}, which is 0 unless a method states one.")
        if self._choice.reference and self._titles & set(DIFFERENCES.values()):
            remarks.append(
                f"A difference is the method's less that of {self._choice.reference}, on the same "
                "data sets."
            )
        if self._titles & set(OF_FAMILIES):
            remarks.append("An error of many tests is over all of a method's that have truths.")
        if unmet := self._choice.unmet:
            remarks.append(f"Of the focus, there is nothing to show for {listed(unmet)}.")
        parts = []
        if terms := self._choice.left_out:
            parts.append(f"the term{'s' if len(terms) > 1 else ''} {listed(terms)}")
        if names := [name for name in self._unshown if name not in self._compared]:
            parts.append(f"the measure{'s' if len(names) > 1 else ''} {listed(names, 3)}")
        if self._rows_left_out:
            parts.append(counted(self._rows_left_out, "more row"))
        if parts:
            how = "`focus` chooses terms and measures, and the summary has them all."
            remarks.append(f"Left out: {'; '.join(parts)}. {how}")
        return remarks
