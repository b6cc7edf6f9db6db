"""A summary as plain text that fits a terminal."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence

import pandas as pd
from rich.cells import cell_len

from simexp.report import selection
from simexp.report.arrangement import Arrangement
from simexp.report.choice import Choice
from simexp.report.selection import Footnotes, TableCell, TextTable
from simexp.report.text import printable, shortened

MAX_ROWS = 60
_GAP = "  "


def summary_text(choice: Choice, width: int = 80) -> str:
    if choice.summary.empty:
        return "No results yet."

    def fits(table: TextTable) -> bool:
        """A table of up to three measures may move its factors into headings to fit."""
        is_narrow = len(table.header) - table.labels <= 3
        return _is_within(_render(table, table.labels - 1 if is_narrow else 0, width), width)

    tables, remarks, notes = Arrangement(choice, fits, MAX_ROWS, 3).arrange()
    lines = []
    for table in tables:
        lines += [*table_lines(table, width), ""]
    lines += [line for remark in remarks for line in wrapped(remark, width)]
    return "\n".join(lines + footnotes(notes, width))


def table_lines(table: TextTable, width: int) -> list[str]:
    lines = _render(table)
    return lines if _is_within(lines, width) else _render(table, table.labels - 1, width)


def _is_within(lines: list[str], width: int) -> bool:
    return max(map(cell_len, lines)) <= width


def coefficients_text(results: pd.DataFrame, width: int = 80) -> str:
    notes = Footnotes()
    table = selection.coefficients(results.head(4 * MAX_ROWS), notes)
    lines = _fitted_lines(table, width)
    if len(results) > 4 * MAX_ROWS:
        lines.append(f"... and {len(results) - 4 * MAX_ROWS:,} more rows.")
    if notes.marks:
        lines.append("")
    return "\n".join(lines + footnotes(notes, width))


def wrapped(text: str, width: int, first: str = "") -> list[str]:
    return textwrap.wrap(
        printable(text), width, initial_indent=first, subsequent_indent=" " * len(first)
    )


def footnotes(notes: Footnotes, width: int) -> list[str]:
    return [line for mark, note in notes.lines() for line in wrapped(note, width, f"{mark}  ")]


def _fitted_lines(table: TextTable, width: int) -> list[str]:
    """The table within the width if it can be: with labels as headings, then without intervals."""
    for headings in range(table.labels):
        lines = _render(table, headings, width)
        if _is_within(lines, width):
            return lines
    if "interval" in table.header and "std_error" in table.header:
        drop = table.header.index("interval")
        header = [name for name in table.header if name != "interval"]
        rows = [row[:drop] + row[drop + 1 :] for row in table.rows]
        return _fitted_lines(TextTable(header, rows, table.labels), width)
    return lines


def _aligned(cells: Sequence[TableCell]) -> list[str]:
    """A column of numbers, with values, errors and marks each under one another."""
    parts = [(c.text, c.error and f" ({c.error})", c.mark and f" {c.mark}") for c in cells]
    widths = [max(len(part[k]) for part in parts) for k in range(3)]
    return [a.rjust(widths[0]) + b.ljust(widths[1]) + c.ljust(widths[2]) for a, b, c in parts]


def _render(table: TextTable, headings: int = 0, width: int = 80) -> list[str]:
    """Lines of aligned columns. The first `headings` columns become lines of their own."""
    columns = [
        [shortened(cell.text, 34) for cell in cells] if k < table.labels else _aligned(cells)
        for k, cells in enumerate(zip(*table.rows, strict=True))
    ][headings:]
    header = [shortened(name, 34) for name in table.header[headings:]]
    widths = [
        max(map(cell_len, (name, *cells))) for name, cells in zip(header, columns, strict=True)
    ]

    def line(row: Sequence[str]) -> str:
        padded = (cell + " " * (w - cell_len(cell)) for cell, w in zip(row, widths, strict=True))
        return _GAP.join(padded).rstrip()

    lines = [line(header), _GAP.join("-" * w for w in widths)]
    previous: list[TableCell] = []
    for full, row in zip(table.rows, zip(*columns, strict=True), strict=True):
        if headings and full[:headings] != previous[:headings]:
            pairs = zip(table.header[:headings], full, strict=False)
            lines += wrapped(", ".join(f"{name}={cell.text}" for name, cell in pairs), width, "# ")
        repeated = next((k for k in range(table.labels) if full[: k + 1] != previous[: k + 1]), 0)
        blanked = max(repeated - headings, 0)
        lines.append(line([""] * blanked + list(row[blanked:])))
        previous = full
    return lines
