"""Giving the value of a worksheet's merged cell to each of its rows."""

from __future__ import annotations

import numpy as np

from simexp.reading.written_cells import Body, Cells, Notes, line_ranges
from simexp.values.arrays import Array


def fill_merged(table: Body, body: Body, notes: Notes) -> list[Cells]:
    """The columns of `table`, which is some rows of `body`.

    This follows the choice of rows, so that a merged title or note, or a record that is two lines
    high, does not become several rows.
    """
    sources: dict[int, Array] = {}
    filled: list[int] = []
    wide: list[int] = []
    for merge in body.merges:
        rows = slice(*np.searchsorted(table.lines, [merge.line, merge.last + 1]))
        lines, first = table.lines[rows], merge.line - int(body.lines[0])
        if not len(lines) or not body.columns[merge.column].texts[first].as_py():
            continue
        if merge.is_wide:
            wide.extend(lines)
        if lines[-1] > merge.line:
            if merge.column not in sources:
                sources[merge.column] = table.lines - body.lines[0]
            sources[merge.column][rows] = first
            filled.extend(lines)
    if filled:
        notes.add(f"gave a merged cell's value to each of its rows, in {line_ranges(filled)}")
    if wide:
        notes.add(f"gave a merged cell's value only to its first column, in {line_ranges(wide)}")
    return [
        body.columns[k].take(sources[k]) if k in sources else column
        for k, column in enumerate(table.columns)
    ]
