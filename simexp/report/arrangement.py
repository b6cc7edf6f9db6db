"""Laying out the short view of a summary: tables that fit their space, and remarks under them."""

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
    """Splits what a `Choice` shows into tables, each of which passes the test `fits`.

    One cell with at most `side_by_side` methods and terms gets a column for each, and a row for
    each measure. Otherwise the measures are the columns, and there are at most `most_rows` rows.
    """

    def __init__(
        self, choice: Choice, fits: Callable[[TextTable], bool], most_rows: int, side_by_side: int
    ) -> None:
        self._choice, self._fits = choice, fits
        self._most_rows, self._side_by_side = most_rows, side_by_side
        self._labels = selection.method_labels(choice.summary)
        self._notes = Footnotes()
        self._titles: set[str] = set()
        self._omitted_measures: dict[str, None] = {}
        self._shown_differences: list[str] = []
        self._rows_left_out = 0

    def arrange(self) -> ArrangedTables:
        tables = self._by_measure() or [*self._by_group(), *self._differences()]
        return ArrangedTables(tables, self._remarks(), self._notes)

    def _headings(self, names: Sequence[str], pairs: Sequence[Pair]) -> dict[str, str]:
        return {name: self._choice.title(name, pairs) for name in names}

    def _by_measure(self) -> list[TextTable]:
        choice, pairs = self._choice, self._choice.shown
        rows = choice.rows_of(pairs)
        is_plain = not choice.measures and not any(
            "share" in choice.measures_of[pair] for pair in pairs
        )
        if not is_plain or not selection.is_small(rows, self._side_by_side):
            return []
        present = set(rows["measure"])
        names = [name for name in (*choice.custom_measures, *MEASURES) if name in present]
        titles, notes = self._headings(names, pairs), Footnotes()
        table = selection.by_measure(rows, titles, self._labels, notes)
        if not self._fits(table):
            return []
        self._notes = notes
        self._titles.update(titles.values())
        return [table]

    def _by_group(self) -> list[TextTable]:
        choice, tables, room = self._choice, [], self._most_rows
        for pairs in choice.groups():
            rows, left_out = selection.first_groups(choice.rows_of(pairs), room)
            self._rows_left_out += left_out
            if len(rows):
                own = self._tables(rows, pairs, choice.columns(pairs))
                room -= len(own[0].rows)
                tables += own
        return tables

    def _differences(self) -> list[TextTable]:
        """Tables of the paired differences from the reference method that are not yet shown."""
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
        self._shown_differences = [name for name in names if (rows["measure"] == name).any()]
        return self._tables(rows, choice.shown, Columns(self._shown_differences, []))

    def _tables(self, rows: pd.DataFrame, pairs: list[Pair], columns: Columns) -> list[TextTable]:
        """As many tables as the needed measures take. Optional measures fill up the last."""
        needed, optional = columns
        titles = self._headings([*needed, *optional], pairs)

        def table(names: Sequence[str], notes: Footnotes) -> TextTable:
            headings = {name: titles[name] for name in names}
            return selection.by_group(rows, headings, self._labels, notes)

        def fits(names: Sequence[str]) -> bool:
            is_few = len(names) <= _MOST_COLUMNS
            return is_few and self._fits(table(names, copy.deepcopy(self._notes)))

        column_sets: list[list[str]] = [[]]
        for name in titles:
            if not column_sets[-1] or fits([*column_sets[-1], name]):
                column_sets[-1].append(name)
            elif name in needed:
                column_sets.append([name])
            else:
                break
        shown = [name for names in column_sets for name in names]
        self._titles.update(titles[name] for name in shown)
        if "share" not in shown:  # nothing else says more of zeros and ones
            others = (*titles, *rows["measure"])
            self._omitted_measures.update(
                dict.fromkeys(name for name in others if name not in shown)
            )
        return [table(names, self._notes) for names in column_sets]

    def _remarks(self) -> list[str]:
        remarks = [selection.BRACKETS]
        built_in = self._titles - set(self._choice.custom_measures)
        tests = [text for title, text in _TESTS.items() if title in built_in]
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
        if names := [
            name for name in self._omitted_measures if name not in self._shown_differences
        ]:
            parts.append(f"the measure{'s' if len(names) > 1 else ''} {listed(names, 3)}")
        if self._rows_left_out:
            parts.append(counted(self._rows_left_out, "more row"))
        if parts:
            how = "`focus` chooses terms and measures, and the summary has them all."
            remarks.append(f"Left out: {'; '.join(parts)}. {how}")
        return remarks
