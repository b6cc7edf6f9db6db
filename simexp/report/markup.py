"""HTML fragments. Every piece of text passes through `text`."""

from __future__ import annotations

import html
from collections.abc import Iterable, Sequence

import pandas as pd

from simexp.report import selection
from simexp.report.arrangement import Arrangement
from simexp.report.choice import Choice
from simexp.report.selection import Footnotes, TableCell, TextTable
from simexp.report.text import printable


def text(value: object) -> str:
    """A value as escaped HTML text."""
    # A notebook would typeset whatever stands between two dollar signs of one text node.
    return html.escape(printable(value)).replace("$", "<span>$</span>")


def attribute(value: object) -> str:
    return html.escape(printable(value))


def tag(name: str, content: str, style_class: str = "") -> str:
    """An element around `content`, which is HTML already."""
    opening = f"{name} class={style_class}" if style_class else name
    return f"<{opening}>{content}</{name}>"


def table(content: TextTable) -> str:
    def cell(item: TableCell, position: int) -> str:
        inside = text(item.text)
        if item.error:
            inside += f" <small>({text(item.error)})</small>"
        if item.mark:
            inside += tag("sup", item.mark)
        return tag("td", inside, "number" if position >= content.labels else "")

    head = "".join(
        tag("th", text(h), "number" if k >= content.labels else "")
        for k, h in enumerate(content.header)
    )
    rows = ("".join(cell(item, k) for k, item in enumerate(row)) for row in content.rows)
    body = "".join(tag("tr", row) for row in rows)
    return tag("div", tag("table", tag("thead", tag("tr", head)) + tag("tbody", body)), "scroll")


def plain_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    cells = [[TableCell(printable(value)) for value in row] for row in rows]
    return table(TextTable(list(header), cells, len(header)))


def footnotes(notes: Footnotes, *remarks: str) -> str:
    lines = [text(remark) for remark in remarks if remark]
    lines += [f"<sup>{mark}</sup> {text(note)}" for mark, note in notes.lines()]
    return tag("p", "<br>".join(lines), "notes") if lines else ""


def summary_tables(choice: Choice, most: int) -> str:
    if choice.summary.empty:
        return tag("p", "No results yet.")
    arrangement = Arrangement(choice, lambda table: len(table.header) - table.labels <= 5, most, 5)
    tables, remarks, notes = arrangement.arrange()
    return "".join(map(table, tables)) + footnotes(notes, *remarks)


def coefficient_table(results: pd.DataFrame, most: int) -> str:
    notes = Footnotes()
    shown = table(selection.coefficients(results.head(most), notes))
    remark = f"{len(results) - most:,} more rows are in the results." if len(results) > most else ""
    return shown + footnotes(notes, remark)
